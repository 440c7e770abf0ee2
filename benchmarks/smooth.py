"""Smooth nonlinear plans against IPOPT on the same Euler steps, from no guess.

Our time is that of all of `solve_ocp`. Of IPOPT's, only its solver call counts. Each is the CPU time of the second
of two calls.
"""

import argparse
import time
import warnings

import casadi
import numpy as np

import lcsoc
from benchmarks.held_out_machines import HELD_OUT
from benchmarks.later_machines import LATER
from benchmarks.machines import MACHINES

IPOPT = {"print_level": 0, "sb": "yes", "max_iter": 1000, "bound_relax_factor": 0}


def drawn(machine, seed):
    """The OCP of one draw, with its rate and its arguments. From seed 3 on, the variables have random units."""
    rng = np.random.default_rng([seed, *machine.__name__.encode()])
    rate, data = machine(lambda value: value * rng.uniform(0.85, 1.15))
    nx = len(data["x0"])
    nu = next(nu for nu in range(1, 9) if _takes(rate, data["x0"], nu))
    X, U = (10.0 ** rng.integers(-2, 3, count) if seed >= 3 else np.ones(count) for count in (nx, nu))

    def restated(function, scale=1.0):
        def own(x, u=None, lam=None):
            arguments = [
                np.array([each[i] / unit[i] for i in range(len(unit))])
                for each, unit in ((x, X), (u, U))[: 1 + (u is not None)]
            ]
            return np.multiply(function(*arguments), scale)

        return own

    def scaled(value, unit):
        if isinstance(value, tuple):
            return tuple(scaled(each, unit) for each in value)
        return [
            None if v is None else v * a
            for v, a in zip(np.broadcast_to(np.array(value, object), len(unit)), unit, strict=True)
        ]

    units = dict.fromkeys(("x0", "x_final", "x_ref", "x_bounds"), X) | dict.fromkeys(("u_ref", "u_bounds"), U)
    units |= {"Q": X**-2, "QN": X**-2, "R": U**-2, "q": 1 / X, "qN": 1 / X, "r": 1 / U}
    data = {name: scaled(value, units[name]) if name in units else value for name, value in data.items()}
    data |= {name: restated(data[name]) for name in ("cost", "terminal_cost") if name in data}
    limits = [(restated(function), lower, upper) for function, lower, upper in data.pop("limits", [])]
    constraints = [lcsoc.PathConstraint(function, lower=lower, upper=upper) for function, lower, upper in limits]
    system = lcsoc.NonlinearSystem(restated(rate, X), states=nx, controls=nu)
    return lcsoc.OCP(system, constraints=constraints, **data), restated(rate, X), limits, data


def _takes(rate, x0, nu):
    try:
        with np.errstate(all="ignore"):
            return bool(rate(np.array(x0, float), np.ones(nu)))
    except IndexError:
        return False


class Ipopt:
    """The unknowns are x[k+1] and u[k] for each step, and then T."""

    def __init__(self, ocp, rate, limits, data):
        nx, N, self.ocp = ocp.system.nx, ocp.N, ocp
        z, T = casadi.SX.sym("z", nx + ocp.system.nu, N), casadi.SX.sym("T")
        before, cost, rows, lower, upper = casadi.DM(ocp.x0), ocp.time_weight * T, [], [], []
        for k in range(N):
            x, u = z[:nx, k], z[nx:, k]
            rows += [x - before - T / N * casadi.vertcat(*rate(x, u)), *(function(x, u) for function, *_ in limits)]
            lower += [0] * nx + [-np.inf if each[1] is None else each[1] for each in limits]
            upper += [0] * nx + [np.inf if each[2] is None else each[2] for each in limits]
            running = casadi.bilin(ocp.Q, x - ocp.x_ref[k + 1]) + casadi.bilin(ocp.R, u - ocp.u_ref[k])
            running += (
                casadi.dot(ocp.q[k + 1], x) + casadi.dot(ocp.r[k], u) + (data["cost"](x, u) if "cost" in data else 0)
            )
            cost, before = cost + T / N * running, x
        cost += casadi.bilin(ocp.QN, before - ocp.terminal_ref) + casadi.dot(ocp.qN, before)
        cost += data["terminal_cost"](before) if "terminal_cost" in data else 0
        program = {"x": casadi.vertcat(casadi.vec(z), T), "f": cost, "g": casadi.vertcat(*rows)}
        settings = {"print_time": False, "show_eval_warnings": False}
        self.solver = casadi.nlpsol("baseline", "ipopt", program, settings | {"ipopt": IPOPT})
        near = {"mu_init": 1e-7, "bound_push": 1e-7, "bound_frac": 1e-7}
        self._polisher = lambda: casadi.nlpsol("polisher", "ipopt", program, settings | {"ipopt": IPOPT | near})
        times, boxes = ocp.T_range or (ocp.T, ocp.T), []
        for side in 0, 1:
            box = np.hstack((ocp.x_bounds[side][1:], ocp.u_bounds[side]))
            if ocp.x_final is not None:
                box[-1, :nx] = np.where(np.isnan(ocp.x_final), box[-1, :nx], ocp.x_final)
            boxes.append(np.append(box, times[side]))
        self.bounds = {"lbx": boxes[0], "ubx": boxes[1], "lbg": lower, "ubg": upper}
        self.cold = np.append(np.hstack((np.tile(ocp.x0, (N, 1)), ocp.u_ref)), np.sqrt(times[0] * times[1]))

    def solve(self, plan=None):
        """The cost, or NaN after a failure, and the seconds. From a plan, it starts with next to no barrier."""
        solver = self.solver if plan is None else self._polisher()
        guess = self.cold if plan is None else np.append(np.hstack((plan.x[1:], plan.u)), plan.T)
        began = time.process_time()
        answer = solver(x0=guess, **self.bounds)
        return float(answer["f"]) if solver.stats()["success"] else np.nan, time.process_time() - began


def compare(machines, seeds, polishes=True):
    print("| machine | draw | status | above IPOPT | ms | IPOPT ms | notes |\n|---|--:|---|--:|--:|--:|---|")
    rows = []
    for machine in machines:
        for seed in seeds:
            ocp, *stated = drawn(machine, seed)
            baseline = Ipopt(ocp, *stated)
            for _ in range(2):
                began = time.process_time()
                plan = lcsoc.solve_ocp(ocp, threads=1, time_limit=20)
                ours, (best, theirs) = time.process_time() - began, baseline.solve()
            excess = (plan.cost - best) / abs(best) if plan.success else np.inf
            is_false = polishes and plan.success and baseline.solve(plan)[0] < plan.cost - 1e-4 * abs(plan.cost)
            rows.append((np.isfinite(best), excess <= 1e-3, theirs / ours, "IPOPT" in plan.message, is_false))
            notes = ", ".join(["last resort"] * rows[-1][3] + ["IPOPT improves it"] * bool(is_false))
            cells = f"{excess:.2%} | {1e3 * ours:.0f} | {1e3 * theirs:.0f} | {notes}"
            print(f"| {machine.__name__} | {seed} | {plan.status} | {cells} |", flush=True)
    solved, matched, ratios, resorts, false = np.array(rows).T
    print(
        f"\nOf {len(rows)} problems IPOPT solves {solved.sum():.0f}, and lcsoc matches {matched @ solved:.0f} of "
        f"those, at {np.exp(np.log(ratios) @ solved / solved.sum()):.2f} times its speed. The last resort was used "
        f"{resorts.sum():.0f} times, and IPOPT improves {false.sum():.0f} of the plans that were called solved.\n"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of machines; by default all")
    parser.add_argument("--draws", type=int, nargs="+", default=list(range(5)), help="their seeds")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # of numpy's functions on symbols
    sets = {"Machines used in development": MACHINES, "Held-out machines": HELD_OUT, "Later machines": LATER}
    for title, machines in sets.items():
        if chosen := [each for each in machines if each.__name__ in given.names or not given.names]:
            print(f"## {title}\n")
            compare(chosen, given.draws)


if __name__ == "__main__":
    main()
