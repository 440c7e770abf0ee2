"""Modes and levels: the default and method="global" against SCIP, and MPC against the loop of exact optima."""

import argparse
import time

import numpy as np

import lcsoc
from benchmarks.hull import Answer, solve_hull, step_matrices, step_weight
from benchmarks.switched_problems import STARTS

AGREE = 5e-4  # two proofs to 0.01%, and SCIP's tolerance on each constraint


def ours(ocp, method, time_limit):
    started = time.perf_counter()
    solution = lcsoc.solve_ocp(ocp, method=method, time_limit=time_limit, threads=1)
    seconds = time.perf_counter() - started
    return Answer(solution.cost if solution.result.feasible else np.inf, solution.result.is_global, seconds)


def proofs(problems, time_limit):
    """A solve that proves nothing counts with the time that it took."""
    print("| problem | x0 | best cost | default's gap | default, s | global, s | SCIP, s | SCIP / global |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    gaps, pairs = [], []
    for make, x0 in problems:
        ocp = make(x0)
        lcsoc.solve_ocp(ocp, method="global", time_limit=0.1)  # loads the kernels
        default, proof, scip = (
            ours(ocp, "auto", time_limit),
            ours(ocp, "global", time_limit),
            solve_hull(ocp, time_limit),
        )
        best = proof.cost if proof.is_proved else min(default.cost, proof.cost, scip.cost)
        gaps.append((default.cost - best) / abs(best))
        pairs.append((proof, scip))
        least = min(default.cost, proof.cost, scip.cost)
        is_disputed = any(each.is_proved and each.cost > least + AGREE * abs(least) for each in (default, proof, scip))
        cost = f"{best:.7g}" + f" (disputed: SCIP has {scip.cost:.7g})" * is_disputed
        times = " | ".join(f"{each.seconds:.3g}{' (no proof)' * (not each.is_proved)}" for each in (proof, scip))
        ratio = scip.seconds / proof.seconds
        print(
            f"| {make.__name__} | {x0} | {cost} | {gaps[-1]:.2%} | {default.seconds:.3g} | {times} | {ratio:.1f} |",
            flush=True,
        )

    count, proved = len(gaps), np.sum([[each.is_proved for each in pair] for pair in pairs], axis=0)
    mean = np.exp(np.mean([np.log(scip.seconds / proof.seconds) for proof, scip in pairs]))
    print(
        f"\nThe default is within 1% on {np.sum(np.array(gaps) <= 0.01)} of {count}; its worst gap is {max(gaps):.2%}."
    )
    print(f"Within {time_limit:g} s, global proves {proved[0]} and SCIP {proved[1]}.")
    print(f"SCIP takes {mean:.1f} times as long, in the geometric mean.\n")


def best_first_step(ocp, x, option, age):
    """By rolling out every sequence of one decision, with no other control: its first option, next state and cost."""
    (decision,), steps = ocp.decisions, step_matrices(ocp)
    options, is_mode = np.arange(len(decision.labels)), decision.control is None
    x, last, age, total, first = x[None], np.array([option]), np.array([age]), np.zeros(1), None
    for k in range(ocp.N):
        parent, chosen = np.nonzero((options == last[:, None]) | (age[:, None] >= decision.dwell))
        u = np.zeros((len(chosen), 0)) if is_mode else decision.levels[chosen, None]
        inputs = np.hstack((x[parent], u, np.tile(np.append(1, ocp.disturbance[k]), (len(u), 1))))
        x_next = np.einsum("sij,sj->si", np.array(steps)[chosen * is_mode], inputs)
        error = x_next - ocp.x_ref[k + 1] if ocp.system.dt is None else x[parent] - ocp.x_ref[k]
        is_change = chosen != last[parent]
        total = total[parent] + step_weight(ocp) * ((error @ ocp.Q * error).sum(axis=1) + u @ ocp.r[k])
        total += decision.switch_cost * is_change
        first = np.column_stack((chosen, total, x_next)) if first is None else first[parent]
        keep = ((ocp.x_bounds[0][k + 1] <= x_next) & (x_next <= ocp.x_bounds[1][k + 1])).all(axis=1)
        age = np.where(is_change, 1, age[parent] + 1)
        x, last, age, total, first = (each[keep] for each in (x_next, chosen, age, total, first))
    chosen, cost, *x_next = first[total.argmin()]
    return int(chosen), np.array(x_next), cost


def exact_loop(ocp_at, steps):
    (decision,), x, total = ocp_at(0).decisions, ocp_at(0).x0, 0.0
    option, age = decision.previous, decision.dwell
    for k in range(steps):
        chosen, x, cost = best_first_step(ocp_at(k), x, option, age)
        option, age, total = chosen, age + 1 if chosen == option else 1, total + cost
    return total


def loops(steps):
    forecast, boost = lcsoc.examples.heat_pump(N=steps + 24), lcsoc.examples.boost_converter(N=14, dwell=3)
    preview = {name: getattr(forecast, name) for name in ("r", "disturbance", "x_bounds")}
    print("| loop | cost | above the exact loop | failed or relaxed steps | shortest stretch | median step, ms |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, ocp_at, ahead in (
        ("boost converter", lambda k: boost, None),
        ("heat pump", lambda k: lcsoc.examples.heat_pump(N=24, start=k), preview),
    ):
        ocp = ocp_at(0)
        loop = lcsoc.closed_loop(lcsoc.MPC(ocp, threads=1), ocp.x0, steps, preview=ahead, progress=False)
        applied = np.asarray(loop["pump"] if ahead else loop.modes["mode"])
        shortest = np.diff(np.flatnonzero(applied[1:] != applied[:-1])).min(initial=steps)
        failed = np.sum(np.array([status != lcsoc.Status.SOLVED for status in loop.statuses]) | loop.relaxed)
        excess, step = loop.cost / exact_loop(ocp_at, steps) - 1, 1e3 * np.median(loop.step_times)
        print(f"| {name} | {loop.cost:.6g} | {excess:.2%} | {failed} of {steps} | {shortest} | {step:.3g} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["proofs", "mpc"], help="both, if left out")
    parser.add_argument("--quick", action="store_true", help="one start a problem, and short loops")
    parser.add_argument("--time-limit", type=float, default=20.0, help="seconds for each solve (default 20)")
    given = parser.parse_args()
    if given.part != "mpc":
        problems = [(make, x0) for make, starts in STARTS.items() for x0 in starts[: 1 if given.quick else None]]
        proofs(problems, given.time_limit)
    if given.part != "proofs":
        loops(30 if given.quick else 144)


if __name__ == "__main__":
    main()
