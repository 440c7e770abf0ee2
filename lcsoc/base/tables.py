"""A file that `save` wrote, in the forms in which numpy, pandas, csv and json load it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array
from lcsoc.base.errors import InputError
from lcsoc.base.labels import is_pandas


def as_columns(value: Any) -> Mapping[str, Any]:
    """By name: of a dict or an .npz, a DataFrame, a structured array, or a list of dicts. Anything else has none."""
    if isinstance(value, Mapping):
        return value
    if is_pandas(value) and value.ndim == 2:
        index = {} if value.index.name is None else {value.index.name: value.index}
        return index | dict(value.items())
    if isinstance(value, np.ndarray) and value.dtype.names:
        return {name: value[name] for name in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        return {name: [row.get(name) for row in value] for name in value[0]}
    return {}


def column_numbers(name: str, column: Any) -> Array:
    """The numbers above the empty cells in which a short column of a CSV file ends."""
    cells = np.atleast_1d(column).tolist() if isinstance(column, np.ndarray) else list(np.ravel(column))
    try:
        numbers = np.array([np.nan if str(cell) in ("", "None", "<NA>") else cell for cell in cells], float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers, not {cells!r:.60}.") from None
    return as_array(name, numbers[: np.flatnonzero(~np.isnan(numbers)).max(initial=-1) + 1])
