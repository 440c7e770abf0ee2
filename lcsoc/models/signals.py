"""Checks of the states, references and bounds that a control problem is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_rows, as_vector, check_bounds
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_number


def by_position(name: str, value: Any, names: Sequence[str], missing: Any) -> Any:
    """Turn {name: value} into a list in the order of `names`, and the None entries of a list into `missing`."""
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise unknown_name(f"name in {name}", key, names)
        entries = [missing if value.get(key) is None else value[key] for key in names]
        try:
            return np.stack(np.broadcast_arrays(*entries), axis=-1)
        except ValueError:
            raise InputError(f"{name} has entries of different lengths; each is a number or one per step.") from None
    if isinstance(value, list | tuple):
        return [missing if entry is None else entry for entry in value]
    return missing if value is None else value


def as_signal(name: str, value: Any, rows: int, names: Sequence[str], per: str) -> Array:
    """One row a step; whatever is left out is zero."""
    if isinstance(value, Mapping) or value is None:
        value = by_position(name, value, names, 0.0)
    return as_rows(name, value, rows, len(names), per)


def as_state(name: str, value: Any, names: Sequence[str]) -> Array:
    """A whole state. A dict by name leaves the others at zero."""
    value = by_position(name, value, names, 0.0) if isinstance(value, dict) else value
    return as_vector(name, value, len(names), "state")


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
    if not isinstance(value, Mapping) or not value or not all(isinstance(key, str) for key in value):
        raise InputError(f"{name} must be a name or a dict {{name: coefficient}}, not {value!r:.60}.")
    return {key: as_number(f"{name}[{key!r}]", coefficient) for key, coefficient in value.items()}
