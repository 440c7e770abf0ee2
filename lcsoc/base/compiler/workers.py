"""Compile on the other cores. numba holds a global lock, so that takes processes, which leave their work in the cache.

Whatever one of them fails to deliver is compiled by the caller, so no failure here is an error.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import numba

from lcsoc.base.threads import cores

START_UP = 6000  # of a process, as the bytes of bytecode that compile in the same time
MOST_PROCESSES = 8  # each takes 300 MB, and the largest kernel sets the time long before
PROGRAM = """
import gc, os, pkgutil, sys
gc.disable()
for name in sys.argv[1:]:
    pkgutil.resolve_name(name).compile()
    print(name, flush=True)
os._exit(0)
"""


def share_out(parts: dict[str, dict[object, int]]) -> list[list[str]]:
    """Given the size of each function in each kernel, the kernels of each process; this one's first.

    A process compiles a function once, however many of its kernels call it.
    """
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)
    count = min(cores(), MOST_PROCESSES) if is_python and not multiprocessing.parent_process() else 1
    shares: list[list[str]] = [[] for _ in range(count)]
    owned: list[dict[object, int]] = [{"start": START_UP * (k > 0)} for k in range(count)]
    for name in sorted(parts, key=lambda name: -sum(parts[name].values())):
        loads = [sum((functions | parts[name]).values()) for functions in owned]
        # Work that is done twice delays the kernels still to come.
        costs = [2 * load - sum(functions.values()) for load, functions in zip(loads, owned, strict=True)]
        chosen = costs.index(min(costs))
        shares[chosen].append(name)
        owned[chosen] |= parts[name]
    return shares


@contextlib.contextmanager
def compiling_elsewhere(shares: list[list[str]], report: Callable[[str], object]) -> Iterator[None]:
    """Start a process for each share, and wait for them at the end. `report` hears of each kernel that is done."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    environment["NUMBA_CACHE_DIR"] = os.fspath(numba.config.CACHE_DIR)
    processes, readers = [], []
    try:
        for share in filter(None, shares):
            with contextlib.suppress(OSError, RuntimeError):  # no more processes, or threads
                command, nowhere = [sys.executable, "-P", "-c", PROGRAM, *share], subprocess.DEVNULL
                process = subprocess.Popen(
                    command, env=environment, stdin=nowhere, stdout=subprocess.PIPE, stderr=nowhere, text=True
                )
                processes.append(process)
                reader = threading.Thread(target=_read, args=(process, report), daemon=True)
                reader.start()
                readers.append(reader)
        yield
        for reader in readers:
            while reader.is_alive():
                reader.join(0.1)  # in spells, as Ctrl-C does not end a wait on Windows
    finally:
        for process in processes:
            process.kill()
            process.wait()


def _read(process: subprocess.Popen, report: Callable[[str], object]) -> None:
    assert process.stdout is not None
    with process.stdout:
        for line in process.stdout:
            report(line.strip())
