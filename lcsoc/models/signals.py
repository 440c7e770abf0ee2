"""Checks of the states, references and bounds that a control problem is given."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_rows, as_vector, check_bounds, unmasked
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import by_label, is_pandas, labels_of
from lcsoc.base.scalars import as_number

SIDES = (("lower", "upper"), ("min", "max"), ("lb", "ub"), ("low", "high"))


def by_position(name: str, value: Any, names: Sequence[str], missing: float) -> Any:
    """Turn {name: value} into a list in the order of `names`, and the None entries of a list into `missing`.

    pandas labels count as names. A masked entry is `missing` too if that stands for "none", as an infinite bound
    does; it is refused if `missing` is a number like any other.
    """
    value, masked = by_label(name, value, names), None if math.isfinite(missing) else missing
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise unknown_name(f"name in {name}", key, names)
        given = {key: unmasked(f"{name}[{key!r}]", entry, masked) for key, entry in value.items()}
        entries = [missing if given.get(key) is None else given[key] for key in names]
        try:
            return np.stack(np.broadcast_arrays(*entries), axis=-1)
        except ValueError:
            raise InputError(f"{name} has entries of different lengths; each is a number or one per step.") from None
    if isinstance(value, list | tuple):
        value = [missing if entry is None else entry for entry in _rows_by_position(name, value, names, missing)]
    return missing if value is None else unmasked(name, value, masked)


def _rows_by_position(name: str, rows: Sequence[Any], names: Sequence[str], missing: float) -> list[Any]:
    return [by_position(name, row, names, missing) if labels_of(row) else row for row in rows]


def as_signal(name: str, value: Any, rows: int, names: Sequence[str], per: str) -> Array:
    """One row a step; whatever is left out is zero."""
    if isinstance(value, list | tuple):
        value = _rows_by_position(name, value, names, 0.0)
    elif type(value) is not np.ndarray:
        value = by_position(name, value, names, 0.0)
    return as_rows(name, value, rows, len(names), per)


def as_state(name: str, value: Any, names: Sequence[str], per: str = "state") -> Array:
    """A whole state, or another vector with one entry `per` name. A dict or labels leave the others at zero."""
    if type(value) is np.ndarray:
        if value.shape == (len(names),) and value.dtype.char == "d" and math.isfinite(sum(value.tolist())):
            return value.astype(float)  # the usual case, which each step of MPC meets
    elif isinstance(value, dict) or is_pandas(value):
        value = by_position(name, value, names, 0.0)
    return as_vector(name, value, len(names), per)


def with_free_entries(value: Any) -> Any:
    """A state with None, which marks a free entry, for each that is masked."""
    if isinstance(value, Mapping):
        return {key: with_free_entries(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [with_free_entries(entry) for entry in value]
    return value.squeeze().tolist() if np.ma.is_masked(value) else value


def as_partial_state(name: str, value: Any, names: Sequence[str]) -> Array | None:
    """A state of which only some entries may be given. The free ones are NaN in the result."""
    if value is None:
        return None
    state = as_vector(name, by_position(name, value, names, 0.0), len(names), "state")
    if isinstance(value, Mapping | list | tuple):
        entries = [value.get(key) for key in names] if isinstance(value, Mapping) else value
        state[[k for k, entry in enumerate(entries) if entry is None]] = np.nan
    return state


def as_bounds(name: str, value: Any, rows: int, names: Sequence[str], per: str) -> tuple[Array, Array]:
    """(lower, upper), or {name: (lower, upper)}, as one row a step. None is no bound."""
    value = bounds_by_label(name, value, names)
    if isinstance(value, Mapping):
        pairs = {key: as_pair(f"{name}[{key!r}]", pair) for key, pair in value.items()}
        value = [{key: pair[side] for key, pair in pairs.items()} for side in range(2)]
    bounds = []
    for side, given in enumerate(as_pair(name, (None, None) if value is None else value)):
        label, absent = f"{name}[{side}]", np.inf if side else -np.inf
        bounds.append(as_rows(label, by_position(name, given, names, absent), rows, len(names), per, infinite=True))
        check_bounds(label, bounds[-1], is_upper=bool(side))
    lower, upper = bounds
    if (lower > upper).any():
        row, column = np.argwhere(lower > upper)[0]
        raise InputError(
            f"{name} has a lower bound of {lower[row, column]:g} above its upper bound of {upper[row, column]:g} "
            f"for {names[column]}; the order is (lower, upper)."
        )
    return lower, upper


def bounds_by_label(name: str, value: Any, names: Sequence[str]) -> Any:
    """As `by_label`, for a table of both sides, which may be labelled too, or for a pair of one a side."""
    if isinstance(value, list | tuple):
        return [by_label(f"{name}[{k}]", side, names) for k, side in enumerate(value)]
    for axis in 0, 1:
        labels = labels_of(value, axis) or []
        for sides in SIDES:
            if set(labels) == set(sides) and set(sides).isdisjoint(names):
                return bounds_by_label(name, [value.xs(side, axis=axis) for side in sides], names)
    value = by_label(name, value, names)
    return value.to_numpy() if is_pandas(value) else value


def as_pair(name: str, value: Any) -> tuple[Any, Any]:
    try:
        lower, upper = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (lower, upper), not {value!r:.60}.") from None
    return lower, upper


def as_combination(name: str, value: Any) -> dict[str, float]:
    """A name, or {name: coefficient}."""
    if isinstance(value, str):
        return {value: 1.0}
    value = by_label(name, value)
    if not isinstance(value, Mapping) or not value or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a name or a dict {{name: coefficient}}, not {value!r:.60}.")
    return {key: as_number(f"{name}[{key!r}]", coefficient) for key, coefficient in value.items()}
