"""Run the LCQPow paper's benchmarks, and write a table, the raw times and the figures."""

import argparse
import csv
import time
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

import lcsoc
from benchmarks.ipopt import HOMOTOPIES, solve_ipopt
from benchmarks.problems import SETS
from benchmarks.report import draw_costs, draw_profile, summarise
from benchmarks.scip import solve_scip


def solve_ours(problem, time_limit, **options):
    """All of `solve` is timed, set-up included."""
    started = time.perf_counter()
    result = lcsoc.solve(problem, time_limit=time_limit, threads=1, **options)
    return result.x if result.success else None, time.perf_counter() - started


CONTESTANTS = {
    "default": solve_ours,
    **{f"lcqpow-{name}": partial(solve_ours, qp_solver=name) for name in ("native", "osqp", "dense")},
    **{f"ipopt-{name}": partial(solve_ipopt, variant=name) for name in HOMOTOPIES},
    "scip": solve_scip,
}


def judge(p, x):
    """The cost of any contestant's answer, or inf. The tolerances are loose enough for the least exact of them."""
    if x is None:
        return np.inf
    rows = ((p.A @ x, p.lbA, p.ubA), (p.L @ x, p.lbL, p.ubL), (p.R @ x, p.lbR, p.ubR), (x, p.lb, p.ub))
    violation = max(
        (np.maximum(lower - row, row - upper) / (1 + np.abs(row))).max(initial=0) for row, lower, upper in rows
    )
    overlap = np.abs((p.L @ x - p.lbL) * (p.R @ x - p.lbR)).sum()
    return x @ p.Q @ x / 2 + p.g @ x + p.c0 if violation <= 1e-6 and overlap <= 1e-5 else np.inf


def measure(cases, contestants, time_limit, title):
    """Costs and seconds, one row a case. The contestants take turns, so that all meet the same load."""
    costs, seconds = np.zeros((2, len(cases), len(contestants)))
    for i, case in enumerate(tqdm(cases, title)):
        for j, solve in enumerate(contestants):
            x, spent = solve(case.problem, time_limit=time_limit)
            # A short solve is repeated, whoever makes it, and its median counts.
            repeats = [solve(case.problem, time_limit=time_limit)[1] for _ in range(2 * (spent < 0.05))]
            costs[i, j], seconds[i, j] = judge(case.problem, x), np.median([spent, *repeats])
    return costs, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="folder with macmpec/*.mat and the best known costs")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--contestants", nargs="+", choices=CONTESTANTS, default=list(CONTESTANTS))
    parser.add_argument("--every", type=int, default=1, help="take every n-th problem of the control sets")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for each solve")
    parser.add_argument("--quick", action="store_true", help="three problems a set, and 1 s for each solve")
    parser.add_argument("--output", type=Path, default=Path("results"))
    given = parser.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    names, time_limit, report = given.contestants, 1.0 if given.quick else given.time_limit, []
    contestants = [CONTESTANTS[name] for name in names]
    measure([next(SETS["initial-value"](None))], contestants, 1.0, "loading")
    lcsoc.solve(lcsoc.LCQP(2, [-2, -2], [1, 0], [0, 1]))

    for title in given.sets:
        cases = list(SETS[title](given.data))
        if not cases:
            print(f"Skipping {title}: it needs the folder of .mat files.")
            continue
        cases = cases[:: 1 + len(cases) // 3 if given.quick else 1 if title == "macmpec" else given.every]
        costs, seconds = measure(cases, contestants, time_limit, title)
        known = np.array([case.best for case in cases])
        best = np.where(np.isfinite(known), known, costs.min(axis=1))
        with open(given.output / f"{title}.csv", "w", newline="") as file:
            rows = (
                (case.name, name, costs[i, j], seconds[i, j])
                for i, case in enumerate(cases)
                for j, name in enumerate(names)
            )
            csv.writer(file).writerows([("problem", "contestant", "cost", "seconds"), *rows])
        draw_profile(title, names, costs, seconds).savefig(given.output / f"{title}-profile.png", dpi=110)
        draw_costs(title, names, costs, best).savefig(given.output / f"{title}-cost.png", dpi=110)
        report.append(summarise(title, names, costs, seconds, best))
        (given.output / "table.md").write_text("\n\n".join(report) + "\n")
        print(report[-1], flush=True)


if __name__ == "__main__":
    main()
