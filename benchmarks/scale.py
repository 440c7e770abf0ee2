"""Long horizons, wide systems, sweeps, and where the time of one solve goes."""

import resource
import time
from collections import defaultdict

import numpy as np

import lcsoc
from lcsoc import examples
from lcsoc.base.jit import rare_kernel
from lcsoc.solver import driver, rescaling
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import fill
from lcsoc.solver.operations import homotopy_settings
from lcsoc.solver.stacking import RowOrder
from lcsoc.solver.workspace import Workspace


def masses(*arguments, **keywords):
    return lcsoc.transcribe(examples.moving_masses(*arguments, **keywords)).lcqp


def in_turn(jobs, repeats=5):
    """The median seconds of each job, and what it returned."""
    seconds, results = np.zeros((repeats, len(jobs))), [None] * len(jobs)
    for k in range(repeats):
        for j, job in enumerate(jobs):
            started = time.perf_counter()
            results[j] = job()
            seconds[k, j] = time.perf_counter() - started
    return np.median(seconds, axis=0), results


def horizons():
    lengths = 500, 5000, 50_000
    for free_end in True, False:
        problems = [masses(N, free_end=free_end) for N in lengths]
        seconds, results = in_turn([lambda p=problem: lcsoc.solve(p, threads=1) for problem in problems], 3)
        for N, spent, result in zip(lengths, seconds, results, strict=True):
            print(
                f"free_end={free_end}, N = {N}: {spent:.3f} s, {1e6 * spent / N:.0f} us a step, "
                f"{result.stats.factorisations} factorisations, {result.status}, "
                f"violation {max(result.residuals[:2]):.0e}"
            )
    print(f"peak memory of the process: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def wide():
    problem = lcsoc.transcribe(examples.moving_masses(masses=30).replace(x_final=None)).lcqp
    (seconds,), (result,) = in_turn([lambda: lcsoc.solve(problem, threads=1)])
    print(f"30 masses, N = 50, no terminal condition: {1e3 * seconds:.0f} ms, {result.status}")


def sweeps():
    problems = [masses(50 + k % 51, 2 + k / 500, free_end=False) for k in range(1000)]
    (one, two), results = in_turn(
        [lambda count=count: lcsoc.sweep(problems, workers=count, progress=False, threads=1) for count in (1, 2)]
    )
    solved = sum(result.success for result in results[1])
    print(f"sweep of 1000: {one:.2f} s on one core, {two:.2f} s on two, ratio {one / two:.2f}, {solved} solved")


@rare_kernel
def factorise_often(kkt: ldl.Kkt, n: int, count: int):
    for _ in range(count):
        ldl.load(kkt, n, 1e-7)
        fill(kkt.row_diagonal, -1e-3)
        ldl.factorise(kkt, n, 1e-7, 1e-9)


def breakdown():
    """Time the solver's operations over the moving masses, and the same number of bare factorisations."""
    problems, spent = (
        [masses(N, T, free_end=False) for N in range(50, 101, 10) for T in (2, 2.5, 3, 3.5, 4)],
        defaultdict(float),
    )

    def clocked(label, function):
        def wrapper(*arguments, **keywords):
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            spent[label] += time.perf_counter() - started
            return result

        return wrapper

    spaces = [Workspace(RowOrder(problem).stack(problem), 0.0) for problem in problems]
    for space in spaces:
        space.set_scaling(rescaling.own_scaling(space))
    kkts = [space.kkt for space in spaces]
    factorise_often(kkts[0], problems[0].n, 1)
    for label, owner, name in (
        ("ordering", Workspace, "__init__"),
        ("scaling", driver, "_take_own_scaling"),
        ("homotopy", homotopy_settings, "follow"),
        ("finish", homotopy_settings, "settle"),
        ("search", homotopy_settings, "improve"),
    ):
        setattr(owner, name, clocked(label, getattr(owner, name)))
    counts = []
    for problem, kkt in list(zip(problems, kkts, strict=True)) * 10:
        counts.append(clocked("all of solve", lcsoc.solve)(problem, threads=1).stats.factorisations)
        clocked("as many bare factorisations", factorise_often)(kkt, problem.n, counts[-1])
    print(f"moving masses, mean of {np.mean(counts):.0f} factorisations:")
    for label, seconds in spent.items():
        print(f"  {label:28} {1e3 * seconds / len(counts):5.2f} ms  {seconds / spent['all of solve']:4.0%}")


if __name__ == "__main__":
    lcsoc.solve(masses())
    horizons()
    wide()
    sweeps()
    breakdown()
