"""One thread against all cores, in turns: further paths, starts, branch and bound, and the proof over modes."""

import argparse
import dataclasses
import time

import numpy as np

import lcsoc
from benchmarks import jobs, switched_problems
from lcsoc import examples
from lcsoc.base.threads import cores


def lcqp(ocp):
    return lcsoc.transcribe(ocp).lcqp


def binary(seed, n=22, rows=3):
    """The cheapest of the few 0-1 vectors that meet some equations."""
    rng = np.random.default_rng(seed)
    A = rng.integers(0, 30, (rows, n))
    b = A @ rng.integers(0, 2, n)
    return lcsoc.LCQP(1, rng.normal(size=n), np.eye(n), -np.eye(n), lbR=-1, A=A, lbA=b, ubA=b)


def cases():
    proof = {"method": "global"}
    yield "paths", "wagon as an LCQP", lcqp(jobs.wagon(0)), {}
    yield "paths", "bouncing ball as an LCQP", lcqp(examples.bouncing_ball()), {}
    yield "paths", "finger gaiting as an LCQP, effort 2", lcqp(examples.finger_gaiting()), {"effort": 2}
    yield "paths", "moving masses, N = 200, as an LCQP, effort 4", lcqp(examples.moving_masses(200)), {"effort": 4}
    yield "starts", "box", jobs.box(0), {}
    yield "starts", "two boxes", jobs.two_boxes(0), {}
    yield "starts", "finger gaiting", examples.finger_gaiting(), {}
    yield "branch and bound", "two boxes, N = 11", lcqp(jobs.two_boxes(0).replace(N=11)), proof
    yield "branch and bound", "wagon, N = 10", lcqp(jobs.wagon(0).replace(N=10)), proof
    yield "branch and bound", "22 binary variables", binary(0), proof
    yield "proof over modes", "gearbox, N = 18", switched_problems.gearbox(N=18), proof
    yield "proof over modes", "backlash, N = 30", switched_problems.backlash(N=30), proof


def timed(problem, **options):
    """The seconds, and all of the answer that must not depend on the threads."""
    started = time.perf_counter()
    is_ocp = isinstance(problem, lcsoc.OCP)
    result = lcsoc.solve_ocp(problem, **options).result if is_ocp else lcsoc.solve(problem, **options)
    seconds = time.perf_counter() - started
    return seconds, (result.status, result.x.tobytes(), result.objective, dataclasses.replace(result.stats, time=0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=cores(), help="by default one for each core")
    parser.add_argument("--repeats", type=int, default=5, help="the median counts")
    parser.add_argument("--kind", default="", help="only the kinds that begin so")
    given, differ = parser.parse_args(), []
    print(f"| kind | case | 1 thread [ms] | {given.threads} threads [ms] | ratio | same answer |")
    print("|---|---|--:|--:|--:|---|")
    for kind, name, problem, options in cases():
        if kind.startswith(given.kind):
            _, first = timed(problem, threads=1, **options)  # loads the kernels
            runs = [timed(problem, threads=count, **options) for count in (1, given.threads) * given.repeats]
            one, many = 1e3 * np.median(np.reshape([seconds for seconds, _ in runs], (-1, 2)), axis=0)
            is_same = all(answer == first for _, answer in runs)
            differ += [name] * (not is_same)
            cells = f"{one:.1f} | {many:.1f} | {one / many:.2f} | {'yes' if is_same else 'NO'}"
            print(f"| {kind} | {name} | {cells} |", flush=True)
    if differ:
        raise SystemExit(f"The answer depends on the threads: {', '.join(differ)}.")


if __name__ == "__main__":
    main()
