"""The convex QPs of Maros and Mészáros: `lcsoc.solve` against Clarabel."""

import argparse
import time
from pathlib import Path

import clarabel
import numpy as np
import scipy.sparse as sp

from benchmarks.paper import measure, solve_ours
from benchmarks.problems import published
from benchmarks.report import excess

TOLERANCE = 1e-4  # on the cost, either side of the published optimum


def conic_form(p):
    """P, q, A, b and the cones, with Ax + s = b and s in the cones."""
    C, lower, upper = sp.vstack([p.A, sp.eye_array(len(p.g))], "csr"), np.r_[p.lbA, p.lb], np.r_[p.ubA, p.ub]
    equal = lower == upper
    below, above = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    A, b = sp.vstack([C[equal], C[below], -C[above]]), np.r_[upper[equal], upper[below], -lower[above]]
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
    return sp.csc_matrix(sp.triu(p.Q)), p.g, sp.csc_matrix(A), b, cones


def solve_clarabel(problem, time_limit):
    """With its default settings, on one thread. Set-up and solve are timed; the conversion is not."""
    data, settings = conic_form(problem), clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, time_limit
    started = time.perf_counter()
    answer = clarabel.DefaultSolver(*data, settings).solve()
    seconds = time.perf_counter() - started
    has_answer = answer.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return np.array(answer.x) if has_answer else None, seconds


CONTESTANTS = {"lcsoc": solve_ours, "Clarabel": solve_clarabel}


def list_each(cases, solved, seconds):
    print("| problem | variables | rows | lcsoc [ms] | Clarabel [ms] | ratio |\n|---|--:|--:|--:|--:|--:|")
    for case, passed, spent in zip(cases, solved, seconds, strict=True):
        times = (f"{1e3 * each:.2f}{'' if ok else ' (failed)'}" for each, ok in zip(spent, passed, strict=True))
        ratio = f"{spent[1] / spent[0]:.2f}" if passed.all() else ""
        print(f"| {case.name} | {len(case.problem.g)} | {len(case.problem.lbA)} | {' | '.join(times)} | {ratio} |")
    print()


def summarise(cases, solved, seconds):
    names, both = np.array([case.name for case in cases]), solved.all(axis=1)
    for contestant, passed in zip(CONTESTANTS, solved.T, strict=True):
        failures = "" if passed.all() else f"; not {', '.join(names[~passed])}"
        print(f"{contestant} solves {passed.sum()} of {len(cases)}{failures}.")
    if both.any():
        ratios = seconds[both, 1] / seconds[both, 0]
        print(
            f"On the {both.sum()} that both solve, Clarabel's time over ours is {np.exp(np.log(ratios).mean()):.2f} "
            f"in the geometric mean, and {ratios.min():.2f} at the least ({names[both][ratios.argmin()]})."
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder with maros_meszaros/*.mat and maros_meszaros/reference.csv")
    parser.add_argument("--every", type=int, default=1, help="take every n-th problem")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--quick", action="store_true", help="three problems, and 1 s for each solve")
    parser.add_argument("--list", action="store_true", help="print a line for each problem")
    given = parser.parse_args()
    cases = [case for case in published("maros_meszaros", given.data) if np.isfinite(case.best)]
    if not cases:
        parser.error(f"{given.data} has no .mat files with their optima in reference.csv")
    cases = cases[:: 1 + len(cases) // 3 if given.quick else given.every]
    measure(cases[:1], CONTESTANTS.values(), 1.0, "loading")
    costs, seconds = measure(cases, CONTESTANTS.values(), 1.0 if given.quick else given.time_limit, "QPs")
    solved = np.abs(excess(costs, np.array([case.best for case in cases]))) <= TOLERANCE
    if given.list:
        list_each(cases, solved, seconds)
    summarise(cases, solved, seconds)


if __name__ == "__main__":
    main()
