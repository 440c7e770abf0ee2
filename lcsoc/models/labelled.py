"""Turn the labelled and masked arguments of an OCP and its constraints into plain ones that mean the same."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import as_array, unmasked
from lcsoc.base.errors import InputError
from lcsoc.base.labels import by_label, in_order, is_pandas, labels_of
from lcsoc.models.signals import bounds_by_label, by_position, with_free_entries


def plain_argument(name: str, value: Any, names: Sequence[str], outputs: Sequence[str], is_weight: bool) -> Any:
    """`names` are those of the states or of the controls, whichever the argument is about."""
    if name.endswith("bounds"):
        return bounds_by_label(name, value, [*names, *outputs])
    if is_weight and is_pandas(value) and value.ndim == 2:
        return _weight(name, value, names, outputs)
    value = by_label(name, value, [*names, *outputs] if labels_of(value) else names)
    return with_free_entries(value) if name in ("x0", "x_final", "periodic") else value


def _weight(name: str, table: Any, names: Sequence[str], outputs: Sequence[str]) -> Any:
    labels = labels_of(table, 0) or labels_of(table, 1)
    if labels is None:
        return in_order(name, table, None)
    if table.shape[0] != table.shape[1]:  # one row or one column, which is the diagonal
        return by_label(name, table, [*names, *outputs])
    for axis in 0, 1:  # a weight is symmetric, so the labels of one axis are those of both
        table = table if labels_of(table, axis) else table.set_axis(labels, axis=axis)
    known = [*names, *(output for output in outputs if output in labels)]
    matrix = in_order(name, table, known, known)
    if len(known) == len(names):
        return matrix
    if np.count_nonzero(matrix) > np.count_nonzero(matrix.diagonal()):
        raise InputError(f"{name} names the output {known[-1]!r}, so it must be diagonal.")
    return dict(zip(known, matrix.diagonal(), strict=True))


def constraint_parts(coefficients: Mapping[str, Any], lower: Any, upper: Any) -> tuple[list[Any], list[Any]]:
    """The coefficients and bounds of a PathConstraint, checked, and with labelled rows in one order.

    Coefficients with labelled columns keep those, until a system gives their order.
    """
    tables = [value for value in coefficients.values() if is_pandas(value) and value.ndim == 2]
    rows, parts, bounds = next(filter(None, map(labels_of, tables)), None), list[Any](), list[Any]()
    for name, value in coefficients.items():
        if not is_pandas(value):
            parts.append(None if value is None else as_array(name, value))
        elif value.ndim == 1:
            parts.append(value.copy() if labels_of(value) else in_order(name, value, None))
        else:
            matrix = in_order(name, value, rows)
            parts.append(type(value)(matrix, columns=value.columns) if labels_of(value, 1) else matrix)
    for name, value, absent in ("lower", lower, -np.inf), ("upper", upper, np.inf):
        if value is not None:
            value = by_position(name, value, rows, absent) if rows else unmasked(name, value, absent)
        bounds.append(None if value is None else as_array(name, value, infinite=True))
    return parts, bounds


def named_in(value: Any) -> set[Any]:
    """The names in a dict, or in a pair of dicts."""
    parts = value if isinstance(value, list | tuple) else [value]
    return {key for part in parts if isinstance(part, Mapping) for key in part}
