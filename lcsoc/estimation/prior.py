"""What is believed without measurements, and the scales that the noises set."""

import numpy as np
import scipy.linalg

from lcsoc.base.arrays import Array
from lcsoc.estimation.belief import CANCELLED, Belief
from lcsoc.estimation.model import NoisyModel

WIDE = 1000.0  # times what the noises resolve: a prior with a millionth of the weight of one measurement


def noise_scales(slope: Array, C: Array, noise: Array) -> tuple[Array, Array]:
    """For each state, the smaller and the larger of two sizes in its own unit, or the one of them that is not zero.

    They are the offset that would just show in the measurements, and what the process noise adds, both over as many
    steps of free motion as there are states. `slope` is that of one step, by (state, noise).
    """
    nz = len(slope)
    power, seen, added = np.eye(nz), np.zeros(nz), np.zeros(nz)
    for _ in range(nz):
        seen += np.square(C @ power / noise[:, None]).sum(axis=0)
        added += np.square(power @ slope[:, nz:]).sum(axis=1)
        power = slope[:, :nz] @ power
    smaller, larger = np.sort(np.sqrt([np.divide(1.0, seen, out=np.zeros(nz), where=seen > 0), added]), axis=0)
    return np.asarray(np.where(smaller > 0, smaller, larger)), larger


def diffuse_widths(model: NoisyModel, C: Array, noise: Array, coarse: Array, guess: Array) -> Array:
    """For each state, the length of its diffuse direction. It conditions the solves, and adds no information.

    Where free motion gives no `coarse` scale, a contact may. Failing that, the size of the guess is all there is.
    """
    if not coarse.all():
        scales = np.array([noise_scales(slope, C, noise)[1] for slope in model.contact_slopes()])
        least = np.where(scales > 0, scales, np.inf).min(axis=0)
        coarse = np.where(coarse > 0, coarse, np.where(np.isfinite(least), least, 0.0))
    return np.where(coarse > 0, WIDE * coarse, np.where(guess != 0, np.abs(guess), 1.0))


def translated(belief: Belief, model: NoisyModel, y: Array, C: Array, noise: Array) -> Belief:
    """The same belief, with its mean shifted towards the first readings in the ways that change no rate.

    Until the readings determine every state, the mean decides the rest. Two coupled masses of which one is seen far
    from the guess are then both taken to be there, and not to be tearing at their spring.
    """
    seen = ~np.isnan(y)
    if belief.diffuse is None or not seen.any():
        return belief
    columns = belief.diffuse[:, ~belief.diffuse[model.parameters()].any(axis=0)]
    if not columns.size:
        return belief
    rates = (model.system.A - np.eye(len(columns)) * (model.system.dt is not None)) @ columns
    sizes = np.abs(rates).max(axis=1, keepdims=True)
    shifts = scipy.linalg.null_space(rates / np.where(sizes > 0, sizes, 1.0), CANCELLED)
    shifts = columns @ np.where(np.abs(shifts) > CANCELLED, shifts, 0.0)
    effects = (C @ shifts / noise[:, None])[seen]
    if not effects.size or np.abs(effects).max() < 1:
        return belief
    amounts = np.linalg.lstsq(effects, ((y - C @ belief.mean) / noise)[seen], rcond=CANCELLED)[0]
    return belief._replace(mean=belief.mean + shifts @ amounts)
