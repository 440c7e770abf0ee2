"""The HiGHS in scipy prints a line for debugging that no option turns off."""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator

STRAY = re.compile(rb"HighsMipSolverData::[^\n]*\n")
_turn = threading.Lock()  # the threads of a process share one standard output


@contextlib.contextmanager
def without_stray_lines() -> Iterator[None]:
    """Hold back the standard output of the process, and then pass on all that others have written to it."""
    with _turn, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # there may be no standard output, or no folder to write to
            output = stack.enter_context(open(os.dup(1), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())

            @stack.callback
            def pass_on() -> None:
                os.dup2(output.fileno(), 1)
                held.seek(0)
                output.write(STRAY.sub(b"", held.read()))

            os.dup2(held.fileno(), 1)
        yield
