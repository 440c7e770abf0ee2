"""Checks of what an estimator is told about its sensors and noises, and the scales that those set."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_vector, frozen
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import by_label
from lcsoc.models.outputs import refuse_feedthrough
from lcsoc.models.signals import by_position
from lcsoc.models.systems import System


def sensor_rows(system: System, measured: Any) -> tuple[tuple[str, ...], Array]:
    """The names in `measured`, and the row over the states for each. Two sensors may measure the same."""
    names = tuple(measured) if isinstance(measured, Iterable) and not isinstance(measured, str) else (measured,)
    if not names or isinstance(measured, set | frozenset) or not all(isinstance(name, str) for name in names):
        raise InputError(f"measured must be a list of one or more names of states or outputs, not {measured!r:.60}.")
    rows = dict(zip(system.state_names, np.eye(system.nx), strict=True))
    rows |= {output.name: output.row for output in system.lcs.outputs}
    refuse_feedthrough("measured", names, system.lcs.feedthrough)
    for name in names:
        if name not in rows:
            raise unknown_name("name in measured", name, rows)
    return names, frozen(np.array([rows[name] for name in names]))


def as_spreads(name: str, value: Any, names: Sequence[str], per: str, default: Any = 0.0) -> Array:
    """Standard deviations: one for all, one each, or a dict by name. What is left out has the default."""
    if isinstance(value := by_label(name, value, names), Mapping):
        defaults = dict(zip(names, np.broadcast_to(default, len(names)), strict=True))
        value = by_position(name, defaults | dict(value), names, 0.0) if value else None
    spreads = as_vector(name, default if value is None else value, len(names), per)
    if (spreads < 0).any():
        k = int(spreads.argmin())
        raise InputError(f"{name} is {spreads[k]:g} for {names[k]}; a standard deviation cannot be negative.")
    return frozen(spreads)


def as_measurement(y: Any, names: Sequence[str]) -> Array:
    """One value for each name. NaN, None and what a dict leaves out are missing, and NaN in the result."""
    y = by_position("y", y, names, np.nan)
    try:
        is_missing = np.asarray(y) != np.asarray(y)
    except ValueError:
        raise InputError(f"y is ragged; it needs {len(names)} numbers, one per name in measured.") from None
    if is_missing.ndim == 0 and not is_missing and len(names) > 1:
        raise InputError(f"y is one value, but needs {len(names)} entries, one per name in measured.")
    values = as_vector("y", np.where(is_missing, 0.0, y) if is_missing.any() else y, len(names), "name in measured")
    return np.where(np.ravel(is_missing), np.nan, values)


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
