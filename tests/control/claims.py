"""Seeded random problems for each planner, and the oracles that tell whether what it claims of them is true.

Each family takes a seed and returns one word: RIGHT, UNSOLVED for a feasible problem without a plan, UNDECIDED for an
infeasible one without a proof, or a phrase that begins with "false". No oracle uses lcsoc's transcription or solver.
"""

import dataclasses

import numpy as np
import scipy.linalg
from scipy.optimize import linprog

from lcsoc import LCS, OCP, NonlinearSystem, Status, solve_ocp
from tests.control.sequences import random_problem

RIGHT, RIGHTLY_INFEASIBLE, UNSOLVED, UNDECIDED = "right", "rightly infeasible", "unsolved", "undecided"
HOLDS = 1e-6  # of the terms of an equation
SAME_COST = 1e-5  # relative


def decades(rng, count, size=None):
    return 10 ** rng.uniform(-count / 2, count / 2, size)


def idle(rng, size):
    """Bounds that stand for none."""
    far = np.full(size, rng.choice([1e9, 1e12]))
    return [(-far, far), (-far, far * np.inf), (-far * np.inf, far)][rng.choice(3, p=[0.6, 0.2, 0.2])]


def misses(left, right, terms):
    """Whether equations with a row for each step fail, beside the largest terms that each has at any step."""
    return not (np.abs(left - right) <= HOLDS * np.max(terms, axis=0)).all()


def leaves(values, bounds):
    room = HOLDS * np.abs(values).max(axis=0)
    return not ((bounds[0] - room <= values) & (values <= bounds[1] + room)).all()


def word_on_cost(plan, cost, best, noise=0.0):
    """For a plan that keeps its constraints, whose true `cost` is known, and `best`, which a feasible plan has."""
    room = SAME_COST * abs(best) + noise
    if abs(plan.cost - cost) > SAME_COST * abs(cost) + noise:
        return "false cost"
    if plan.result.lower_bound > best + room:
        return "false bound"
    return "false proof" if plan.result.is_global and cost > best + room else RIGHT


def word_on_failure(plan, is_feasible):
    if plan.status is Status.INFEASIBLE:
        return "false INFEASIBLE" if is_feasible else RIGHTLY_INFEASIBLE
    return "false UNBOUNDED" if plan.status is Status.UNBOUNDED else UNSOLVED if is_feasible else UNDECIDED


def sampled(A, B, weights, h):
    """One step under a held control, over (x, u): the next state, and the roots of the cost at 24 Gauss points."""
    nx, nu = B.shape
    M = np.block([[A, B], [np.zeros((nu, nx + nu))]])
    points, shares = np.polynomial.legendre.leggauss(24)
    flows = scipy.linalg.expm(M * (h * (points + 1) / 2)[:, None, None])
    roots = np.sqrt(h / 2 * shares)[:, None, None] * np.sqrt(weights)[:, None] * flows
    return scipy.linalg.expm(M * h)[:nx], np.linalg.qr(np.vstack(roots), mode="r")


def riccati(step, roots, N, x0, must_rest):
    """The least cost, by Riccati's recursion in square roots. A weight of 1e24 on the last state stands for rest."""
    nx = len(x0)
    root = must_rest * 1e12 * np.abs(roots).max() * np.eye(nx)
    for _ in range(N):
        rows = np.vstack((root @ step, roots))
        rows = rows[np.argsort(-np.abs(rows).max(axis=1))]  # heavy rows first, which keeps the light ones' digits
        root = np.linalg.qr(np.roll(rows, -nx, axis=1), mode="r")[-nx:, -nx:]
    return float(np.square(root @ x0).sum())


def least_control(step, N, x0):
    """The least bound on |u| under which the state can come to rest."""
    nx, nu = len(x0), step.shape[1] - len(x0)
    later = np.eye(N * nx) - np.kron(np.eye(N, k=-1), step[:, :nx])
    equations = np.hstack((later[:, :-nx], -np.kron(np.eye(N), step[:, nx:]), np.zeros((N * nx, 1))))
    controls, peak = np.eye(N * nu, equations.shape[1], (N - 1) * nx), np.eye(equations.shape[1])[-1]
    rows, start = np.vstack((controls - peak, -controls - peak)), np.append(step[:, :nx] @ x0, np.zeros((N - 1) * nx))
    return linprog(peak, rows, np.zeros(len(rows)), equations, start, bounds=(None, None)).fun


def exact(seed):
    """Linear plants under `scheme="exact"`, against Riccati's recursion. Some grow by 1e9 over the horizon."""
    rng = np.random.default_rng([1, seed])
    nx, nu, N, T = rng.integers(1, 5), rng.integers(1, 3), int(rng.integers(8, 25)), rng.uniform(1, 8)
    A, B, x0 = rng.normal(size=(nx, nx)), rng.normal(size=(nx, nu)), rng.normal(size=nx)
    A += (rng.uniform(-10, 20) / T - np.linalg.eigvals(A).real.max()) * np.eye(nx)
    weights, must_rest = decades(rng, rng.choice([0, 4, 10]), nx + nu), rng.random() < 0.4
    kind = rng.choice(["fixed", "free time", "out of reach"], p=[0.8, 0.1, 0.1])
    X, U, second, coin = decades(rng, 6, nx), decades(rng, 6, nu), decades(rng, 4), decades(rng, 8)

    def least(T):
        return riccati(*sampled(A, B, weights, T / N), N, x0, must_rest)

    data = {"T": T * second, "x_final": 0 if must_rest else None}
    data |= {name: idle(rng, size) for name, size in (("x_bounds", nx), ("u_bounds", nu)) if rng.random() < 0.4}
    price = least(T) / T if kind == "free time" else 0.0
    if kind == "free time":
        longest = max(rng.choice([1e3, 1e6]), 4 * T * second)
        data |= {"T": (T * second / 4, longest), "time_weight": coin * price / second}
    if kind == "out of reach" and (peak := least_control(sampled(A, B, weights, T / N)[0], N, x0)):
        data |= {"x_final": 0, "u_bounds": (-0.9 * peak * U, 0.9 * peak * U)}
    system = LCS(X[:, None] * A / X / second, B=X[:, None] * B / U / second)
    scaled = coin * weights / np.append(X, U) ** 2 / second
    plan = solve_ocp(OCP(system, N, x0=X * x0, Q=scaled[:nx], R=scaled[nx:], scheme="exact", **data), threads=1)
    if not plan.success:
        return word_on_failure(plan, not (kind == "out of reach" and peak))

    x, T = plan.x / X, plan.T / second
    (step, roots), z = sampled(A, B, weights, T / N), np.hstack((x[:-1], plan.u / U))
    if misses(x[1:], z @ step.T, np.abs(z) @ np.abs(step).T) or misses(x[0], x0, np.abs(x)):
        return "false dynamics"
    if leaves(plan.u, plan.ocp.u_bounds) or (data["x_final"] == 0 and misses(x[-1], 0, np.abs(x))):
        return "false constraints"
    cost, best = np.square(z @ roots.T).sum() + price * T, least(T) + price * T
    if cost > best * (1 + SAME_COST):
        return "false SOLVED"  # at its own T the problem is convex, so a stationary plan is the optimum
    return word_on_cost(plan, coin * cost, coin * best)


def switched(seed):
    """Modes and levels, against enumeration."""
    rng = np.random.default_rng([2, seed])
    kind = rng.choice(["levels", "mixed levels", "modes", "tiles", "regions", "free modes", "modes and levels"])
    extra = rng.choice(["", "switch cost", "dwell", "rates", "prices", "prices", "soft", "end", "tight"])
    plain = random_problem(kind, extra, [3, seed], N=3 + (kind in ("levels", "tiles", "free modes")))
    data, spread = dict(plain.data), rng.choice([0, 4, 10])
    nu, growth = plain.modes[0][1].shape[1], rng.choice([1, 1, 2.5]) if extra != "end" else 1
    data |= {name: data[name] * decades(rng, spread, np.shape(data[name])) for name in ("Q", "R", "QN")}
    has_bounds = extra == "tight" or rng.random() < 0.3
    if not has_bounds:
        del data["x_bounds"]
    if extra == "prices" and rng.random() < 0.5:
        del data["q"]
    prices = plain.switch_cost
    if rng.random() < 0.3:
        prices = {key: 10 ** rng.uniform(3, 14) for key in plain.options()}
    modes = [(growth * A, *rest) for A, *rest in plain.modes]
    plain = dataclasses.replace(plain, modes=modes, data=data, switch_cost=prices)

    X, U, coin = decades(rng, 6, 2), decades(rng, 6, nu), decades(rng, 12)
    ocp = plain.restated(X, 0 * X, U, coin)[0].ocp()
    ocp = ocp if has_bounds else ocp.replace(x_bounds=idle(rng, 2))
    plan, best = solve_ocp(ocp, method=["auto", "global"][seed % 2], threads=1), plain.optimum()
    if not plan.success:
        return word_on_failure(plan, best < np.inf)

    x, u, steps = plan.x / X, plan.u / U, np.array(plain.steps())
    z, taken = np.c_[x[:-1], u, np.ones(plain.N)][..., None], steps[plan["mode"] if len(steps) > 1 else 0]
    if misses(x[1:], (taken @ z)[..., 0], (np.abs(taken) @ np.abs(z))[..., 0]) or misses(x[0], data["x0"], np.abs(x)):
        return "false dynamics"
    if leaves(plan.u, ocp.u_bounds) or leaves(plan.x[1:], [bound[1:] for bound in ocp.x_bounds]):
        return "false constraints"
    if "x_final" in data and misses(x[-1], data["x_final"], np.abs(x)):
        return "false constraints"
    chosen = {j: [min(values, key=lambda v: abs(v - each)) for each in u[:, j]] for j, values in plain.levels.items()}
    own = plain.cost_of(chosen | ({"mode": plan["mode"].tolist()} if len(steps) > 1 else {}), steps)
    noise = 1e-9 * sum(np.sum(np.abs(data.get(name, 0))) for name in ("Q", "R", "QN", "q", "r"))  # the oracle's
    if not abs(plan.cost / coin - own) <= SAME_COST * abs(own) + noise:
        return "false SOLVED"  # its own sequence has no plan, or a cheaper one
    return word_on_cost(plan, plan.cost, coin * best, coin * noise)


MACHINES = {  # the rate for parameters p near 1, with the numbers of states and controls
    "pendulum": (lambda x, u, p: [x[1], u[0] - 5 * p[0] * np.sin(x[0]) - 0.2 * p[1] * x[1]], 2, 1),
    "upright pole": (lambda x, u, p: [x[1], 3 * u[0] + 2 * p[0] * np.sin(x[0])], 2, 1),
    "van der Pol": (lambda x, u, p: [x[1], p[0] * (1 - x[0] ** 2) * x[1] - p[1] * x[0] + u[0]], 2, 1),
    "Duffing": (lambda x, u, p: [x[1], p[0] * x[0] - p[1] * x[0] ** 3 + u[0]], 2, 1),
    "saturating": (lambda x, u, p: [0.5 * p[0] * x[0] + p[1] * np.tanh(x[1]), u[0] - x[1]], 2, 1),
    "two motors": (lambda x, u, p: [u[0] - x[1] * x[2], u[1] + p[0] * x[0] * x[2], x[0] - p[1] * x[2]], 3, 2),
}


def nonlinear(seed):
    """Machines against their own equations. A roll-out shows that each problem is feasible."""
    rng = np.random.default_rng([4, seed])
    machine, nx, nu = list(MACHINES.values())[seed % len(MACHINES)]
    p, x0, N, T = decades(rng, 0.5, 2), rng.uniform(-1, 1, nx), int(rng.integers(12, 25)), rng.uniform(1, 3)
    X, U, second, coin = decades(rng, 6, nx), decades(rng, 6, nu), decades(rng, 4), decades(rng, 8)
    weights = coin * decades(rng, rng.choice([0, 4, 10]), nx + nu) / np.append(X, U) ** 2 / second
    end = x0
    for u in rng.uniform(-1, 1, (3, nu)).repeat(N, axis=0)[::3]:
        before = end
        for _ in range(60):  # implicit Euler's step, by a contraction
            end = before + T / N * np.array(machine(end, u, p))
    data = {"T": T * second, "x_final": X * end if rng.random() < 0.5 else None}
    data["x_bounds"] = idle(rng, nx) if rng.random() < 0.6 else None
    data["u_bounds"] = (-2 * U, 2 * U) if rng.random() < 0.6 else idle(rng, nu)
    if data["x_final"] is not None and rng.random() < 0.05:
        price = weights @ np.append(X, U) ** 2
        data |= {"T": (T * second / 4, max(rng.choice([1e3, 1e6]), 4 * T * second)), "time_weight": price}

    def rate(x, u, lam):
        rates = machine([x[i] / X[i] for i in range(nx)], [u[j] / U[j] for j in range(nu)], p)
        return [rates[i] * (X[i] / second) for i in range(nx)]

    system = NonlinearSystem(rate, states=int(nx), controls=int(nu))
    plan = solve_ocp(OCP(system, N, x0=X * x0, Q=weights[:nx], R=weights[nx:], **data), threads=1)
    if not plan.success:
        return word_on_failure(plan, True)
    x, u, h = plan.x / X, plan.u / U, plan.T / second / N
    if misses(np.diff(x, axis=0), h * np.array(machine(x[1:].T, u.T, p)).T, np.abs(x)) or misses(x[0], x0, np.abs(x)):
        return "false dynamics"
    if leaves(plan.u, plan.ocp.u_bounds) or (data["x_final"] is not None and misses(x[-1], end, np.abs(x))):
        return "false constraints"
    cost = plan.T / N * (np.hstack((plan.x[1:], plan.u)) ** 2 @ weights).sum() + data.get("time_weight", 0) * plan.T
    return "false proof" if plan.result.is_global else word_on_cost(plan, cost, cost)


FAMILIES = {"exact": exact, "switched": switched, "nonlinear": nonlinear}
