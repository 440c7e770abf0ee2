"""Hand a function to numba.

`arguments`, `buffers`, `loops` and `pipeline` shorten the compilation through numba's internals, where a wrong guess
could crash the process. So they are imported only with the versions that they were tested on.
LCSOC_PLAIN_NUMBA=1 does without them on those too.
"""

import contextlib
import functools
import os
import sys
from typing import Any

import numba

TESTED = ((0, 68),)
IS_LEAN = tuple(numba.version_info.short) in TESTED and os.environ.get("LCSOC_PLAIN_NUMBA") != "1"


def dispatcher_for(function: Any, from_python: bool, cache: bool = False) -> Any:
    options: dict[str, Any] = {"nogil": from_python, "cache": cache, "error_model": "numpy"}
    options["fastmath"] = {"contract"}  # fused multiply-add only: full fastmath would drop the checks for NaN
    if IS_LEAN:
        from lcsoc.base.compiler.loops import with_lean_range
        from lcsoc.base.compiler.pipeline import lean_options

        function, options = with_lean_range(function), options | lean_options(from_python)
    return numba.njit(**options)(function)


def type_of(sample: Any) -> Any:
    """The type with which an argument like this one is compiled."""
    if IS_LEAN:
        from lcsoc.base.compiler.arguments import lean_type

        return lean_type(sample)
    return numba.typeof(sample)


@functools.cache
def say(notice: str) -> None:
    """Once in a process, and only if it has a console."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):  # a broken pipe, or a closed file
            print(f"lcsoc: {notice}", file=sys.stderr, flush=True)
