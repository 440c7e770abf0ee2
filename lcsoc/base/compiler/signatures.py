"""What a kernel takes, read from its annotations as `shapes` describes them. A sample value stands for each type."""

import functools
from typing import Annotated, Any, get_args, get_origin

import numpy as np

SCALARS = {bool: (bool, np.bool_), int: (int, np.integer), float: (float, int, np.floating, np.integer)}


def samples_of(function: Any) -> dict[str, Any]:
    """A sample of each argument, by name."""
    return {name: _sample(hint) for name, hint in function.__annotations__.items() if name != "return"}


@functools.cache
def _sample(hint: Any) -> Any:
    if hasattr(hint, "_fields"):
        return hint(*map(_sample, hint.__annotations__.values()))
    if hint in SCALARS:
        return hint()
    hint, note = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    if isinstance(note, np.dtype):
        return np.zeros(1, note) if hint is np.ndarray else np.zeros(1, note)[0]
    # `NDArray[scalar]` is `ndarray[shape, dtype[scalar]]` before numpy 2.5, and has the scalar alone since.
    last = get_args(hint)[-1]
    return np.zeros((1,) * note, get_args(last)[0] if get_origin(last) is np.dtype else last)


def mismatch(names: Any, samples: Any, values: Any) -> str | None:
    """Describe the first value that compiled code would misread."""
    for name, sample, value in zip(names, samples, values, strict=True):
        if isinstance(sample, np.ndarray):
            is_alike = isinstance(value, np.ndarray) and value.dtype == sample.dtype and value.ndim == sample.ndim
            if not (is_alike and value.flags.c_contiguous):
                return f"{name} must be a contiguous {sample.dtype}[{sample.ndim}d]."
        elif not isinstance(value, SCALARS.get(type(sample), type(sample))):
            return f"{name} must be of type {type(sample).__name__}, not {type(value).__name__}."
        elif isinstance(value, np.void) and value.dtype != sample.dtype:
            return f"{name} must be a record of {sample.dtype}."
        elif hasattr(sample, "_fields") and (inner := mismatch(sample._fields, sample, value)):
            return f"{name}.{inner}"
    return None
