"""Nonlinear plans and MPC against Scholtes' relaxation in IPOPT, in one run.

Our times are those of whole calls. Of the baseline's, only the time inside the solver counts.
"""

import argparse
import time
import warnings

import casadi
import numpy as np

import lcsoc
from benchmarks.nonlinear_problems import CASES, GRAVITY, PI, obstacle, pendulum, walls

IPOPT = {
    "tol": 1e-8,
    "max_iter": 500,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0,
    "print_level": 0,
    "sb": "yes",
}
RELAXATIONS, COMPLEMENTARY = 10.0 ** -np.arange(10), 2e-9
LOOPS = [
    (walls, [0.3, 0, 0.8, 0], [0, 0, 0, 0]),
    (pendulum, [2.2, 2], [PI, 0]),
    (obstacle, [0, 0.1, 0, 0], [2, 0, 0, 0]),
]


def laws(problem, system, x, u, lam):
    """The rate and the gap. Each friction has two pairs: a level from 0 to 1, and the forward speed."""
    if problem is pendulum:
        return [x[1], u[0] - GRAVITY * casadi.sin(x[0]) + 0.8 * (1 - 2 * lam[0])], [lam[1] - x[1], 1 - lam[0]]
    if problem is obstacle:
        rate = [x[2], x[3], u[0] + 1 - 2 * lam[0], u[1] + 1 - 2 * lam[2]]
        return rate, [lam[1] - x[2], 1 - lam[0], lam[3] - x[3], 1 - lam[2]]
    x, u, lam = (np.array(casadi.vertsplit(each), object) for each in (x, u, lam))
    return system.rate(x, u, lam), system.gap(x, u, lam)


class Scholtes:
    """Each row of the unknowns is (x[k+1], u[k], lam[k])."""

    def __init__(self, problem, ocp):
        self.ocp, nx, nu = ocp, ocp.system.nx, ocp.system.nu
        nlam = 4 if problem is obstacle else 2
        z, x0, sigma = casadi.SX.sym("z", nx + nu + nlam, ocp.N), casadi.SX.sym("x0", nx), casadi.SX.sym("sigma")
        before, cost, rows, upper, products = x0, 0, [], [], []
        for k, h in enumerate(ocp.h):
            x, u, lam = casadi.vertsplit(z[:, k], [0, nx, nx + nu, nx + nu + nlam])
            rate, gap = (casadi.vertcat(*each) for each in laws(problem, ocp.system, x, u, lam))
            keep_out = [each.function(x, u) - float(np.ravel(each.lower)[0]) for each in ocp.constraints]
            rows += [x - before - h * rate, gap, sigma - lam * gap, *keep_out]
            upper += [0] * nx + [np.inf] * (2 * nlam + len(keep_out))
            cost += h * (casadi.bilin(ocp.Q, x - ocp.x_ref[k + 1]) + casadi.bilin(ocp.R, u))
            before, products = x, [*products, lam * gap]
        cost += casadi.bilin(ocp.QN, before - ocp.terminal_ref)
        program = {"x": casadi.vec(z), "p": casadi.vertcat(x0, sigma), "f": cost, "g": casadi.vertcat(*rows)}
        self.solver = casadi.nlpsol("scholtes", "ipopt", program, {"ipopt": IPOPT, "print_time": False})
        self.products = casadi.Function("products", [casadi.vec(z)], [casadi.vertcat(*products)])
        lbx, ubx = (
            np.hstack((ocp.x_bounds[side][1:], ocp.u_bounds[side], np.full((ocp.N, nlam), of_lam))).ravel()
            for side, of_lam in enumerate((0, np.inf))
        )
        self.bounds = {"lbx": lbx, "ubx": ubx, "lbg": 0, "ubg": upper}
        self.cold = np.tile(np.r_[ocp.x0, np.zeros(nu + nlam)], (ocp.N, 1))

    def solve(self, x0, guess, relaxations=RELAXATIONS):
        """The unknowns, the cost or NaN after a failure, and the seconds."""
        point, seconds = guess.ravel(), 0.0
        for sigma in relaxations:
            began = time.perf_counter()
            answer = self.solver(x0=point, p=np.r_[x0, sigma], **self.bounds)
            seconds += time.perf_counter() - began
            point = answer["x"].full().ravel()
            if is_complementary := self.products(point).full().max() < COMPLEMENTARY:
                break
        is_solved = is_complementary and self.solver.stats()["success"]
        return point.reshape(guess.shape), float(answer["f"]) if is_solved else np.nan, seconds


def compare_plans(cases):
    print("| problem | status | residual | above best | ms | IPOPT above best | IPOPT ms |\n|---|---|" + "--:|" * 5)
    ratios, near = [], 0
    for problem, x0, x_ref, best in cases:
        ocp = problem(x0, x_ref)
        lcsoc.solve_ocp(ocp)  # loads the kernels and builds the derivatives, as the baseline's set-up does
        began = time.perf_counter()
        plan = lcsoc.solve_ocp(ocp, threads=1)
        ours, baseline = time.perf_counter() - began, Scholtes(problem, ocp)
        _, cost, theirs = baseline.solve(ocp.x0, baseline.cold)
        ratios.append(theirs / ours)
        near += plan.success and plan.cost <= 1.01 * best
        cells = f"{max(plan.result.residuals[:2]):.0e} | {plan.cost / best - 1:.2%} | {1e3 * ours:.0f}"
        print(f"| {problem.__name__} | {plan.status} | {cells} | {cost / best - 1:.2%} | {1e3 * theirs:.0f} |")
    print(f"\n{near} of {len(cases)} within 1%, at {np.exp(np.log(ratios).mean()):.1f} times the baseline's speed.\n")


def close_loop(ocp, control, steps):
    """The cost, the failed steps and the median seconds. `control(x)` gives u, its success and its seconds."""
    x, h, cost, outcomes = ocp.x0, ocp.h[0], 0.0, []
    for _ in range(steps):
        u, *outcome = control(x)
        x = lcsoc.simulate(ocp.system, x, 1, h, u=u[None]).x[-1]
        cost += h * ((x - ocp.terminal_ref) @ ocp.Q @ (x - ocp.terminal_ref) + u @ ocp.R @ u)
        outcomes.append(outcome)
    successes, seconds = np.array(outcomes).T
    return cost, int(steps - successes.sum()), np.median(seconds)


def our_control(ocp, iterations):
    controller = lcsoc.MPC(ocp, iterations=iterations, threads=1)

    def control(x):
        step = controller.step(x)
        return step.u, step.success, step.time

    return control


def their_control(problem, ocp):
    """A warm step solves the tightest relaxation alone, from the shifted plan. If that fails it solves them all."""
    baseline, plan = Scholtes(problem, ocp), None

    def control(x):
        nonlocal plan
        guess, cost, seconds = baseline.cold, np.nan, 0.0
        if plan is not None:
            guess = np.vstack((plan[1:], plan[-1:]))
            plan, cost, seconds = baseline.solve(x, guess, RELAXATIONS[-1:])
        if np.isnan(cost):
            plan, cost, more = baseline.solve(x, guess)
            seconds += more
        return plan[0, len(x) : len(x) + ocp.system.nu], not np.isnan(cost), seconds

    return control


def compare_loops(loops, steps):
    print("| loop | controller | cost | failed steps | median ms | speed |\n|---|---|--:|--:|--:|--:|")
    speeds = {"IPOPT": [], "default": [], "iterations=1": []}
    for problem, x0, x_ref in loops:
        ocp = problem(x0, x_ref)
        controls = {"IPOPT": their_control(problem, ocp), "default": our_control(ocp, None)}
        for name, control in (controls | {"iterations=1": our_control(ocp, 1)}).items():
            cost, failed, seconds = close_loop(ocp, control, steps)
            if name == "IPOPT":
                theirs = seconds
            speeds[name].append(speed := theirs / seconds)
            print(f"| {problem.__name__} | {name} | {cost:.5g} | {failed} | {1e3 * seconds:.2f} | {speed:.1f} |")
    _, default, single = (np.exp(np.log(each).mean()) for each in speeds.values())
    print(f"\nSteps are {default:.1f} times as fast as the baseline's, and {single:.1f} times with iterations=1.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one case of each problem, and one short loop")
    is_quick = parser.parse_args().quick
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # of numpy's functions on symbols
    compare_plans(CASES[3::4] if is_quick else CASES)
    compare_loops(LOOPS[:1] if is_quick else LOOPS, 10 if is_quick else 60)


if __name__ == "__main__":
    main()
