"""With NUMBA_DISABLE_JIT=1, run kernels as plain Python, for a debugger."""

from typing import Any

import numpy as np


def interpret(function: Any, *arguments: Any) -> Any:
    """Call it on views of its arguments that act as they do in numba."""
    with np.errstate(all="ignore"):
        return function(*map(_as_in_numba, arguments))


def _as_in_numba(value: Any) -> Any:
    if isinstance(value, tuple):
        parts = map(_as_in_numba, value)
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuV":
        return value.view(_Widening)
    if isinstance(value, np.void):
        return _Fields(value)
    if isinstance(value, float):
        return np.float64(value)  # which may be divided by zero
    return int(value) if isinstance(value, np.integer) else value


class _Widening(np.ndarray):
    """numba computes with 64 bits, where numpy would stay with the 8 or 32 of an entry, and overflow."""

    def __getitem__(self, index: Any) -> Any:
        return _as_in_numba(super().__getitem__(index))


class _Fields:
    """A numpy record with its fields as attributes."""

    _record: np.void

    def __init__(self, record: np.void) -> None:
        vars(self)["_record"] = record

    def __getitem__(self, name: str) -> Any:
        return _as_in_numba(self._record[name])

    def __setitem__(self, name: str, value: Any) -> None:
        self._record[name] = value

    __getattr__, __setattr__ = __getitem__, __setitem__
