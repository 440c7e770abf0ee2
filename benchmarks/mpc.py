"""MPC steps against a convex QP in OSQP, and against cold solves."""

import time

import numpy as np
import osqp
import scipy.sparse as sp

import lcsoc
from lcsoc import examples


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


def convex_baseline(ocp):
    """The same LCQP without orthogonality: set up once, warm started, and only x0 changes."""
    transcription = lcsoc.transcribe(ocp)
    problem = transcription.lcqp
    first = transcription.unpack(np.arange(problem.n))[0][0].astype(int)
    C = sp.csc_matrix(sp.vstack([sp.eye_array(problem.n, format="csr")[first], problem.A, problem.L, problem.R]))
    lower, upper = (
        np.r_[ocp.x0, problem.lbA, problem.lbL, problem.lbR],
        np.r_[ocp.x0, problem.ubA, problem.ubL, problem.ubR],
    )
    solver = osqp.OSQP()
    solver.setup(sp.csc_matrix(problem.Q), problem.g.copy(), C, lower, upper, eps_abs=1e-6, eps_rel=1e-6, verbose=False)

    def step(x):
        lower[: len(x)] = upper[: len(x)] = x
        solver.update(l=lower, u=upper)
        return solver.solve(raise_error=False)

    return step


def cart_pole():
    ocp = examples.cart_pole([0.3, 0, 0.3, 0], stiffness=50)
    mpc, baseline, times = lcsoc.MPC(ocp, threads=1), convex_baseline(ocp), []
    loop = lcsoc.closed_loop(mpc, ocp.x0, 800)
    mpc.reset()
    for x in loop.x[:-1]:  # in turn, so that both meet the same load on the machine
        times.append((timed(mpc.step, x)[1], timed(baseline, x)[1]))
    ours, convex = 1e3 * np.transpose(times)
    median, tail, reference = np.median(ours), np.percentile(ours, 99), np.median(convex)
    print(f"cart-pole: cost {loop.cost:.5f}, {np.count_nonzero(loop.lam.any(axis=1))} steps in contact, {loop.status}")
    print(f"  convex baseline, median {reference:.3f} ms")
    print(
        f"  step, median {median:.3f} ms ({median / reference:.2f} of it), p99 {tail:.3f} ms ({tail / reference:.2f})"
    )


def moving_masses(name, **changes):
    ocp = examples.moving_masses().replace(**changes)
    plant, mpc = examples.moving_masses(friction=0.33).system, lcsoc.MPC(ocp, threads=1)
    loop, times = lcsoc.closed_loop(mpc, ocp.x0, 100, plant=plant), []
    mpc.reset()
    for x in loop.x[:-1]:
        times.append(
            (timed(mpc.step, x)[1], timed(lcsoc.solve, lcsoc.transcribe(ocp.replace(x0=x)).lcqp, threads=1)[1])
        )
    hot, cold = 1e3 * np.median(times, axis=0)

    plan = []

    def cold_control(t, x):
        """After a failure, the last plan goes on."""
        solution = lcsoc.solve_ocp(ocp.replace(x0=x), threads=1)
        plan[:] = solution.u if solution.success else plan[1:] or plan
        return plan[0]

    run = lcsoc.simulate(plant, ocp.x0, N=100, T=100 * ocp.h[0], u=cold_control)
    failed = sum(status is not lcsoc.Status.SOLVED for status in loop.statuses)
    cold_cost = ocp.h[0] * (np.sum(run.x[1:] ** 2) + np.sum(run.u**2))
    print(f"moving masses, {name}: {failed} steps failed, cost {loop.cost / cold_cost - 1:+.2%} against cold solves")
    print(f"  step, median {hot:.3f} ms; cold solve {cold:.3f} ms ({cold / hot:.1f} times as long)")


def changing_model():
    """Gain scheduling: the friction changes at every step."""
    ocp = examples.moving_masses().replace(x_final=None, QN=10, u_bounds=(-2, 2))
    mpc, x, times = lcsoc.MPC(ocp, threads=1), ocp.x0, []
    for k in range(60):
        system = examples.moving_masses(friction=0.3 + 0.05 * np.sin(k / 9)).system
        fresh = ocp.replace(system=system, x0=x)
        step, hot = timed(lambda system=system, x=x: (mpc.update(system=system), mpc.step(x))[1])
        times.append((hot, timed(lcsoc.solve_ocp, fresh, threads=1)[1]))
        x = step.plan.x[1]
    hot, cold = 1e3 * np.median(times, axis=0)
    print(f"a new system at each step: update and step {hot:.2f} ms, solve_ocp {cold / hot:.1f} times as long")


def relaxed_steps():
    """A state far outside its bounds, against a cold solve from one inside them."""
    ocp = examples.moving_masses().replace(x_final=None, QN=10, u_bounds=(-2, 2), x_bounds=(-1.5, 1.5))
    mpc, random, times = lcsoc.MPC(ocp, threads=1), np.random.default_rng(0), []
    for x in random.uniform(-1, 1, (30, 4)):
        step, seconds = timed(mpc.step, 4 * x / np.abs(x).max())
        times.append((seconds if step.relaxed else np.nan, timed(lcsoc.solve_ocp, ocp.replace(x0=x / 2), threads=1)[1]))
    relaxed, cold = np.transpose(times)
    print(f"relaxed steps, in cold solves: median {np.median(relaxed) / np.median(cold):.1f},", end=" ")
    print(f"most {relaxed.max() / np.median(cold):.1f}")


def time_limits():
    ocp = examples.moving_masses(100, masses=3).replace(u_bounds=(-3, 3), x_bounds=(-2, 2))
    random = np.random.default_rng(0)
    for limit in 0.002, 0.01, 0.05:
        mpc = lcsoc.MPC(ocp, time_limit=limit, threads=1)
        longest = max(mpc.step(x).time for x in random.uniform(-1, 1, (40, 6)) * random.uniform(0, 3, (40, 1)))
        print(f"time_limit {limit} s: the longest step takes {longest / limit:.2f} of it")


if __name__ == "__main__":
    cart_pole()
    moving_masses("terminal weight", x_final=None, QN=10, u_bounds=(-2, 2))
    moving_masses("terminal condition", u_bounds=(-3, 3))
    changing_model()
    relaxed_steps()
    time_limits()
