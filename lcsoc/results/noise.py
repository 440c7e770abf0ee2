"""How far from zero a computed trajectory may be where the exact one is zero, in any units and about any origin."""

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.base.errors import InputError
from lcsoc.models.systems import LCS
from lcsoc.transcription.scheme import explicit_step

ROUNDING = 2e-14  # of the terms of an equation: above what the simulator lets pass
NEGLIGIBLE = 1e-9  # of a variable's own range: above what a solver leaves, and what rounding adds up to


def stage_noise(lcs: LCS, theta: float, h: Array, x: Array, u: Array, lam: Array) -> Array:
    """One row (x, u, lam, 1) for each step. A range alone will not do: that of a part at rest is all noise."""
    noise = np.zeros((len(h), lcs.nx + lcs.nu + lcs.nlam + 1))
    if len(h) and lcs.nlam:
        x_size, u_size, lam_size = (np.abs(values).max(axis=0) for values in (x, u, lam))
        if lcs.steps is not None:
            noise[:] = _rounding(lcs, theta, h[:, None, None], x_size, u_size, lam_size)
        else:
            octaves = np.round(np.log2(h / h.max()))  # steps of about one length share an estimate
            for octave in np.unique(octaves):
                steps = octaves == octave
                noise[steps] = _rounding(lcs, theta, h[steps.argmax()], x_size, u_size, lam_size)
        noise += NEGLIGIBLE * np.concatenate((np.ptp(x, axis=0), np.ptp(u, axis=0), lam_size, [0.0]))
    return noise


def _rounding(lcs: LCS, theta: float, h: float | Array, x: Array, u: Array, lam: Array) -> Array:
    """Follow the errors of variables of these sizes through one step: to x, to the gaps, to lam and back to x."""
    try:
        P, D, G, M = map(np.abs, explicit_step(lcs, theta, h))
    except InputError:  # an OCP may have a step that its start does not determine
        P, D, G, M = map(np.abs, explicit_step(lcs, 0.0, h))
    rest = np.concatenate((u, np.zeros(lcs.nx), [1.0]))
    x_terms = np.maximum(x, P @ np.concatenate((x, rest)) + D @ lam)
    gap_terms = times(G[..., : lcs.nx], x_terms) + G[..., lcs.nx :] @ rest + M @ lam
    # lam is uncertain by what it takes to move its own gap; if it cannot, then the gap that it moves most readily.
    needed = np.divide(gap_terms[..., None], M, out=np.full(M.shape, np.inf), where=M > 0)
    lam_terms = np.where(M.diagonal(0, -2, -1) > 0, needed.diagonal(0, -2, -1), needed.min(axis=-2))
    felt = np.divide(x_terms[..., None], D, out=np.full(D.shape, np.inf), where=D > 0).min(axis=-2)
    lam_noise = ROUNDING * np.nan_to_num(np.where(M.any(axis=-2), lam_terms, felt), posinf=0.0)
    x_noise = ROUNDING * x_terms + times(D, np.minimum(lam_noise, lam))
    one = np.full((*x_noise.shape[:-1], 1), ROUNDING)
    return np.concatenate((x_noise, one * u, lam_noise, one), axis=-1)
