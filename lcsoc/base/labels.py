"""Read the labels of pandas objects. pandas is never imported: whoever holds such an object has loaded it."""

import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array
from lcsoc.base.errors import InputError, unknown_name

TIME = re.compile(r"\d{4}-\d\d-\d\d\b.*|\d\d?:\d\d\b.*")  # as a date that was read from text and left unparsed
Names = Sequence[str] | None


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def labels_of(value: Any, axis: int = 0) -> list[Any] | None:
    """The names along an axis, or None where it has positions or times, or there is no such pandas axis."""
    if not is_pandas(value) or axis >= value.ndim or value.axes[axis].dtype.kind != "O":
        return None
    labels = list(value.axes[axis])
    parts = (part for label in labels for part in (label if isinstance(label, tuple) else (label,)))
    return labels if any(isinstance(part, str) and not TIME.fullmatch(part) for part in parts) else None


def by_label(name: str, value: Any, names: Sequence[Any] = ()) -> Any:
    """A labelled Series or DataFrame as a dict, and anything else as it is.

    A DataFrame gives its columns, unless only its rows are labelled, or only those are among `names`.
    """
    if not is_pandas(value):
        return value
    rows, columns = labels_of(value, 0), labels_of(value, 1)
    if rows is None and columns is None:
        if value.shape[-1] == len(names):
            _check_order(name, value.axes[-1])
        return value
    by_rows = columns is None or (rows is not None and set(names).isdisjoint(columns) and set(rows) <= set(names))
    labels, table = (rows, _entries(value)) if by_rows else (columns, _entries(value).T)
    if labels == list(names) and len(set(names)) < len(names):  # two sensors may share a name
        return table.T
    _check_distinct(name, labels or [])
    entries = table[:, 0] if table.shape[1:] == (1,) else table
    return dict(zip(labels or [], entries, strict=True))


def _entries(value: Any) -> np.ndarray:
    """With pandas' own marks for a missing value masked. NaN stays what it is in any array."""
    if all(isinstance(kind, np.dtype) and kind.kind != "O" for kind in np.ravel([value.dtypes])):
        return np.array(value)
    table, absent = np.array(value.astype(object)), sys.modules["pandas"].NA
    mask = np.reshape([entry is None or entry is absent for entry in table.flat], table.shape)
    return np.ma.array(np.where(mask, 0.0, table), mask=mask) if mask.any() else table


def _check_distinct(name: str, labels: list[Any]) -> None:
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"{name} has the label {twice!r} twice; labels must differ.")


def _check_order(name: str, index: Any) -> None:
    if index.dtype.kind in "iu" and not index.is_monotonic_increasing:
        raise InputError(f"{name} has the labels {list(index)!r:.60}, which are not in order; sort them, or use names.")


def in_order(name: str, value: Any, rows: Names, columns: Names = None) -> Any:
    """A vector or matrix with its labelled axes in the order of these names. What the labels leave out is zero."""
    if not is_pandas(value):
        return value
    axes = [rows, columns]
    if value.ndim == 1:  # a column, unless its labels tell that it is a row
        axes = [columns if columns and not set(labels_of(value) or ()) <= set(rows or ()) else rows]
    array: Array = as_array(name, value)
    for axis, names in enumerate(axes):
        if (labels := labels_of(value, axis)) is None:
            _check_order(name, value.axes[axis])
        elif names is not None:
            _check_distinct(name, labels)
            for label in labels:
                if label not in names:
                    raise unknown_name(f"label in {name}", label, names)
            padded = np.insert(array, len(labels), 0.0, axis)
            array = padded.take([labels.index(key) if key in labels else -1 for key in names], axis)
    return array


def aligned(matrices: Mapping[str, tuple[Any, str]], **given: Any) -> tuple[list[Any], dict[str, Any]]:
    """Matrices that share axes, each `in_order`, and the names along each kind of axis.

    Each comes with a letter for the kind of each axis, as in {"B": (B, "xu")}. The names of a kind are those given
    for its letter, or else the first labels along such an axis.
    """
    names = dict(given)
    labelled = [(value, kinds) for value, kinds in matrices.values() if is_pandas(value)]
    if not labelled:
        return [value for value, _ in matrices.values()], names
    for kind, each in given.items():
        names[kind] = list(each) if isinstance(each, Iterable) and not isinstance(each, str) else each and [each]
    for value, kinds in labelled:
        for axis, kind in enumerate(kinds if value.ndim == len(kinds) else ()):
            names[kind] = names.get(kind) or labels_of(value, axis)
    return [in_order(name, value, *map(names.get, kinds)) for name, (value, kinds) in matrices.items()], names
