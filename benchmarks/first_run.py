"""The time to the first solution with an empty cache, of this checkout and of another to compare it with."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SOLVE = ["-c", "import lcsoc; assert lcsoc.solve_ocp(lcsoc.examples.moving_masses()).success"]
COMPILE_ALL = ["-c", "from lcsoc.cli import main; main(['compile'])"]


def seconds(checkout, arguments, cache, one_core=False):
    """Of a whole new process."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
    confine = (lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])) if one_core else None
    command, started = [sys.executable, "-P", *arguments], time.perf_counter()
    subprocess.run(command, env=environment, check=True, capture_output=True, preexec_fn=confine)
    return time.perf_counter() - started


def first_and_later(checkout, arguments, one_core):
    with tempfile.TemporaryDirectory() as cache:
        return [seconds(checkout, arguments, cache, one_core) for _ in range(2)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout of another version")
    parser.add_argument("--repeats", type=int, default=3)
    options, here = parser.parse_args(), Path(__file__).parents[1]
    cases = {"first solution": (here, SOLVE, False), "lcsoc compile": (here, COMPILE_ALL, False)}
    if hasattr(os, "sched_setaffinity"):
        cases["first solution, on one core"] = here, SOLVE, True
    if options.other:
        cases["other"] = options.other.resolve(), SOLVE, False
    times = np.median([[first_and_later(*case) for case in cases.values()] for _ in range(options.repeats)], axis=0)
    for name, (first, later) in zip(cases, times, strict=True):
        share = f", {first / times[-1, 0]:.2f} of the other's" if options.other and name != "other" else ""
        print(f"{name}: {first:.1f} s{share}; {later:.2f} s with the cache filled")


if __name__ == "__main__":
    main()
