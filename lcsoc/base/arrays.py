"""Turn what users pass into checked float arrays. Each function returns a copy."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_dimension, check_entries

Array = NDArray[np.float64]


def as_array(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A dense real array of any shape, with no NaN, and finite unless `infinite`."""
    if type(value) is np.ndarray and value.dtype == float and value.size < 10_000 and _is_finite(value):
        return value.copy()  # the usual case, which each step of MPC meets
    if sp.issparse(value):
        check_entries(name, int(np.prod(value.shape, dtype=object)))
        value = value.toarray()
    value = unmasked(name, value)
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged; its rows must be numbers and have one length.") from None
    check_entries(name, given.size)
    if given.dtype.kind == "c":
        raise InputError(f"{name} is complex; it must be real.")
    try:
        if given.dtype.kind not in "fiubO" or value is None:
            raise TypeError
        array = given.astype(np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, not {value!r:.60}.") from None
    if not np.isfinite(array).all():
        _refuse(name, np.isnan(array), "NaN")
        if not infinite:
            _refuse(name, np.isinf(array), "infinite")
    return array


def unmasked(name: str, value: Any, missing: float | None = None) -> Any:
    """With `missing` for each masked entry, in nested lists too. Without a `missing`, such an entry is refused."""
    if isinstance(value, list | tuple):
        is_plain = set(map(type, value)) <= {float, int, np.float64, np.ndarray}
        return value if is_plain else [unmasked(f"{name}[{k}]", entry, missing) for k, entry in enumerate(value)]
    if not isinstance(value, np.ma.MaskedArray) or value.dtype.names:
        return value
    mask = np.ma.getmaskarray(value)
    if missing is None:
        _refuse(name, mask, "masked")
    elif mask.any() and value.dtype.kind in "fiubO":
        return np.where(mask, missing, value.data)
    return value.data


def _is_finite(array: Array) -> bool:
    """A sum that overflows only sends the caller the long way round."""
    if array.ndim == 1 and len(array) < 50:
        return math.isfinite(sum(array.tolist()))
    return np.count_nonzero(np.isfinite(array)) == array.size


def _refuse(name: str, wrong: NDArray[np.bool_], what: str) -> None:
    if wrong.any():
        place = f"[{', '.join(map(str, np.argwhere(wrong)[0]))}]" if wrong.ndim else ""
        raise InputError(f"{name}{place} is {what}; it must be a {'finite ' * (what == 'infinite')}number.")


def as_vector(name: str, value: Any, size: int, per: str, *, infinite: bool = False) -> Array:
    """A vector with one entry `per` something. A scalar is repeated; a row or a column passes."""
    array = as_array(name, value, infinite=infinite)
    if array.shape == (size,):
        return array
    if array.ndim == 0:
        return np.full(size, array)
    if array.size != size or (size and max(array.shape) != size):
        raise InputError(f"{name} has shape {array.shape}, but needs {size} entries, one per {per}.")
    return array.reshape(size)


def as_dense(name: str, value: Any, rows: int | None = None, columns: int | None = None, why: str = "") -> Array:
    """A dense matrix. A flat list is a row or a column, whichever fits; the scalar 0 fits any shape."""
    array = as_array(name, value)
    if array.ndim == 0 and array == 0 and rows is not None and columns is not None:
        return np.zeros((rows, columns))
    if array.size == 0 and not (rows and columns) and (array.ndim < 2 or array.shape == (0, 0)):
        return np.zeros((rows or 0, columns or 0))
    if array.ndim < 2:
        is_column = columns == 1 if rows is None else rows == array.size
        array = array.reshape((-1, 1) if is_column else (1, -1))
    _check_shape(name, array.shape, rows, columns, why)
    return array


def as_sparse(name: str, value: Any, rows: int | None, columns: int | None, why: str = "") -> sp.csr_array:
    """A sparse matrix in canonical form: sorted, with no duplicate and no stored zero."""
    if not sp.issparse(value) or value.ndim != 2:
        return sp.csr_array(as_dense(name, value, rows, columns, why))
    check_dimension(name, max(value.shape))
    check_entries(name, value.nnz)
    _check_shape(name, value.shape, rows, columns, why)
    if value.dtype.kind == "c":
        raise InputError(f"{name} is complex; it must be real.")
    matrix = sp.csr_array(value, dtype=np.float64, copy=True)
    try:
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name} is a damaged sparse matrix: {error}.") from None
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        k = int(np.argmin(np.isfinite(entries.data)))
        what = "NaN" if np.isnan(entries.data[k]) else "infinite"
        raise InputError(f"{name}[{entries.row[k]}, {entries.col[k]}] is {what}; it must be a finite number.")
    return matrix


def _check_shape(name: str, shape: tuple[int, ...], rows: int | None, columns: int | None, why: str) -> None:
    if len(shape) != 2:
        raise InputError(f"{name} has shape {shape}, but must be a matrix.")
    for found, needed, what in ((shape[0], rows, "rows"), (shape[1], columns, "columns")):
        if needed is not None and found != needed:
            raise InputError(f"{name} has {found} {what}, but needs {needed}{'; ' * bool(why)}{why}.")


def as_square(name: str, value: Any) -> Array:
    """A dense square matrix with at least one row."""
    matrix = as_dense(name, value)
    if matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise InputError(f"{name} is {matrix.shape[0]} x {matrix.shape[1]}, but must be square and not empty.")
    return matrix


def as_rows(name: str, value: Any, rows: int, size: int, per: str, *, infinite: bool = False) -> Array:
    """A signal over time, as `rows` rows of `size`. A scalar or a vector is constant in time."""
    array = as_array(name, value, infinite=infinite)
    if size == 1 and array.shape == (rows,):
        array = array[:, None]
    if array.shape == (rows, size):
        return array
    if array.ndim == 0 or array.shape in ((size,), (1, size), (size, 1)):
        constant = np.empty((rows, size))
        constant[:] = array.ravel()
        return constant
    raise InputError(
        f"{name} has shape {array.shape}, but needs {size} entries, or {rows} rows of {size}, one per {per}."
    )


def check_bounds(name: str, bound: Array, is_upper: bool) -> None:
    """Refuse a lower bound of +inf or an upper bound of -inf. Crossed finite bounds are an infeasible problem."""
    wrong = -np.inf if is_upper else np.inf
    if (bound == wrong).any():
        raise InputError(f"{name} is {wrong:+}, which no point satisfies; use {-wrong:+} for no bound.")


def times(matrix: Array, vectors: Array) -> Array:
    """The matrix times each of a stack of vectors. A stack of matrices has one for each vector."""
    return vectors @ matrix.T if matrix.ndim == 2 else (matrix @ vectors[..., None])[..., 0]


def joined(matrices: Sequence[Array]) -> Array:
    """One below the other. If one is a stack, the others repeat."""
    steps = max(matrix.shape[:-2] for matrix in matrices)
    return np.concatenate([np.broadcast_to(m, (*steps, *m.shape[-2:])) for m in matrices] if steps else matrices, -2)


def frozen(array: Array) -> Array:
    """The same array, made read-only."""
    array.setflags(write=False)
    return array
