"""Checks of what an estimator is told about its sensors and noises."""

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


def is_stated(value: Any, names: Sequence[str]) -> np.ndarray:
    """For each name, whether the `value` of `as_spreads` gives its spread."""
    return np.array([name in value if isinstance(value, Mapping) else value is not None for name in names], dtype=bool)


def as_measurement(y: Any, names: Sequence[str]) -> Array:
    """One value for each name. NaN, None, NA, masked values and names left out are missing, and NaN in the result."""
    y = by_position("y", _with_nan(_by_label(y, names)), names, np.nan)
    try:
        is_missing = np.asarray(y) != np.asarray(y)
    except ValueError:
        raise InputError(f"y is ragged; it needs {len(names)} numbers, one per name in measured.") from None
    if is_missing.ndim == 0 and not is_missing and len(names) > 1:
        raise InputError(f"y is one value, but needs {len(names)} entries, one per name in measured.")
    values = as_vector("y", np.where(is_missing, 0.0, y) if is_missing.any() else y, len(names), "name in measured")
    return np.where(np.ravel(is_missing), np.nan, values)


def _by_label(y: Any, names: Sequence[str]) -> Any:
    """A pandas Series as a dict, unless its labels only count its entries."""
    if isinstance(y, Mapping) or not hasattr(y, "keys") or getattr(y, "ndim", None) != 1:
        return y
    labels, values = list(y.keys()), list(y)
    if labels == list(names) or not any(isinstance(label, str) for label in labels):
        return values
    if len(set(labels)) < len(labels):
        raise InputError(f"y repeats a label; its labels must then be {', '.join(names)}, in that order.")
    return dict(zip(labels, values, strict=True))


def _with_nan(y: Any) -> Any:
    """The readings with NaN for every other way to say that one is missing."""
    if y is None or type(y).__name__ == "NAType":
        return np.nan
    if isinstance(y, np.ma.MaskedArray):
        return _with_nan(y.tolist())
    if isinstance(y, Mapping):
        return {name: _with_nan(value) for name, value in y.items()}
    if isinstance(y, list | tuple):
        return [_with_nan(value) for value in y]
    if hasattr(y, "dtype") and not isinstance(y, np.generic) and (array := np.asarray(y)).dtype == object:
        return _with_nan(array.tolist()) if array.ndim or array.item() is not y else y
    return y
