"""Answers found without lcsoc's solver: enumeration of branches, and the optimality conditions in numpy."""

import itertools

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from lcsoc import LCQP


def stacked(p):
    C = sp.vstack([p.L, p.R, p.A, sp.eye_array(p.n)]).toarray()
    return C, np.r_[p.lbL, p.lbR, p.lbA, p.lb], np.r_[p.ubL, p.ubR, p.ubA, p.ub]


def convex_optimum(Q, g, C, lower, upper):
    """inf if infeasible, -inf if unbounded. HiGHS decides both, and Clarabel finds the value."""
    below, above = np.isfinite(upper), np.isfinite(lower)
    G, h = np.vstack([C[below], -C[above]]), np.r_[upper[below], -lower[above]]
    if linprog(0 * g, G, h, bounds=(None, None)).status == 2:
        return np.inf
    if linprog(g, G, 0 * h, Q, 0 * g, bounds=(-1, 1)).fun < -1e-7:
        return -np.inf
    equal = lower == upper
    below, above = below & ~equal, above & ~equal
    G, h = np.vstack([C[equal], C[below], -C[above]]), np.r_[lower[equal], upper[below], -lower[above]]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
    return clarabel.DefaultSolver(sp.csc_matrix(np.triu(Q)), g, sp.csc_matrix(G), h, cones, settings).solve().obj_val


def enumerate_optimum(p):
    C, lower, upper = stacked(p)
    best = np.inf
    for sides in itertools.product((0, p.n_c), repeat=p.n_c):
        held, branch = np.arange(p.n_c) + np.array(sides, int), upper.copy()
        branch[held] = np.minimum(lower[held], upper[held])
        best = min(best, convex_optimum(p.Q.toarray(), p.g, C, lower, branch))
    return best + p.c0


def violation(p, x):
    """The largest violation of any constraint, complementarity included."""
    C, lower, upper = stacked(p)
    overlap = np.minimum(p.L @ x - p.lbL, p.R @ x - p.lbR)
    return np.r_[lower - C @ x, C @ x - upper, overlap, 0].max()


def assert_stationary(p, result, tolerance=1e-9):
    """Check a result from scratch: feasibility, the stationarity equation, and the multipliers' signs."""
    assert result.success, result.message
    x, y = result.x, np.r_[result.y_L, result.y_R, result.y_A, result.y_x]
    C, lower, upper = stacked(p)
    scale = max(1, np.abs(p.Q @ x).max(), np.abs(p.g).max())
    assert violation(p, x) <= tolerance
    assert np.abs(p.Q @ x + p.g - C.T @ y).max() <= 1e-8 * scale
    assert np.isclose(result.objective, x @ p.Q @ x / 2 + p.g @ x + p.c0, rtol=1e-9, atol=1e-9)
    force, at_lower, at_upper = (
        y * np.abs(C).max(axis=1) / scale,
        C @ x - lower <= tolerance,
        upper - C @ x <= tolerance,
    )
    may_pull = at_upper | (at_lower & (np.arange(len(y)) < 2 * p.n_c))
    assert (force[~at_lower] <= 1e-8).all() and (force[~may_pull] >= -1e-8).all()
    if result.stationarity == "S":
        both_zero = np.tile(at_lower[: p.n_c] & at_lower[p.n_c : 2 * p.n_c], 2)
        assert (force[: 2 * p.n_c][both_zero & ~at_upper[: 2 * p.n_c]] >= -1e-8).all()


def random_lcqp(seed, max_pairs=4):
    """A small problem with whole numbers, which makes degeneracy common. Most have a planted feasible point."""
    rng = np.random.default_rng(seed)
    n, pairs, rows = rng.integers(1, 8), rng.integers(0, max_pairs + 1), rng.integers(0, 5)

    def matrix(height):
        return rng.integers(-3, 4, (height, n)) * (rng.random((height, n)) < 0.6)

    root, L, R, A = matrix(rng.choice([0, 1, n // 2, n, n + 2])), matrix(pairs), matrix(pairs), matrix(rows)
    if rng.random() < 0.4:
        L = np.eye(n)[rng.integers(0, n, pairs)]
    if rows > 1 and rng.random() < 0.5:
        A[-1] = rng.choice([A[0], A[0] - 2 * A[1], L[0] if pairs else 0 * A[0]])
    x = rng.integers(-2, 3, n)

    def around(values, finite):
        room = rng.integers(0, 3, (2, len(values))) - (rng.random((2, len(values))) < 0.03) * 2
        room = np.where(rng.random(room.shape) < finite, room, np.inf)
        return values - room[0], values + room[1]

    slacks = rng.integers(0, 3, (2, pairs))
    if rng.random() < 0.75:
        slacks[rng.integers(0, 2, pairs), np.arange(pairs)] = 0
    (lbA, ubA), (lb, ub) = around(A @ x, 0.7), around(x, rng.choice([0.0, 0.5, 1.0]))
    pair_bounds = {
        "lbL": L @ x - slacks[0],
        "lbR": R @ x - slacks[1],
        "ubL": around(L @ x, 0.15)[1],
        "ubR": around(R @ x, 0.15)[1],
    }
    return LCQP(root.T @ root, rng.integers(-5, 6, n), L, R, A=A, lbA=lbA, ubA=ubA, lb=lb, ub=ub, **pair_bounds)


def in_other_units(p, seed, rows=3.0, columns=0.0, cost=0.0):
    """The same problem with factors of up to 10**rows, 10**columns and 10**cost. Returns it and the last."""
    rng = np.random.default_rng(seed)
    d, weight = 10 ** rng.uniform(-columns, columns, p.n), 10 ** rng.uniform(-cost, cost)
    D, data = sp.diags_array(d), {}
    for name in "LRA":
        e = 10 ** rng.uniform(-rows, rows, getattr(p, name).shape[0])
        data[name] = getattr(p, name).multiply(e[:, None]) @ D
        data |= {bound + name: e * getattr(p, bound + name) for bound in ("lb", "ub")}
    return LCQP(weight * D @ p.Q @ D, weight * d * p.g, lb=p.lb / d, ub=p.ub / d, c0=weight * p.c0, **data), weight


def restated(p, seed, decades=6.0, shift=1e3):
    """The same problem in random units and about a random origin. Returns it, its x -> ours, and its cost over ours.

    `shift` is the largest move of the origin: one number, or one for each variable.
    """
    rng = np.random.default_rng(seed)
    d, weight = 10 ** rng.uniform(-decades, decades, p.n), 10 ** rng.uniform(-decades, decades)
    origin, data = shift * rng.uniform(-1, 1, p.n), {}

    def scaled(matrix, rows):
        values = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * d[matrix.indices]
        return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)

    def moved(bound, by):
        return np.where(np.abs(bound) >= 1e20, np.copysign(np.inf, bound), bound) - by

    for name in "LRA":
        matrix = getattr(p, name)
        e = 10 ** rng.uniform(-decades, decades, matrix.shape[0])
        data[name] = scaled(matrix, e)
        data |= {bound + name: e * moved(getattr(p, bound + name), matrix @ origin) for bound in ("lb", "ub")}
    data |= {"lb": moved(p.lb, origin) / d, "ub": moved(p.ub, origin) / d}
    c0 = p.c0 + origin @ (p.Q @ origin / 2 + p.g)
    problem = LCQP(scaled(p.Q, weight * d), weight * d * (p.g + p.Q @ origin), c0=weight * c0, **data)
    return problem, lambda z: d * z + origin, weight


def false_word(p, best, result, ours, weight):
    """What a result for a restatement of `p` claims that enumeration refutes, or None. `best` is p's optimum."""
    x, status, slack = ours(result.x), result.status.name, 1e-5 * (1 + abs(best)) if np.isfinite(best) else 0
    cost, size = x @ (p.Q @ x / 2 + p.g) + p.c0, max(1, np.abs(x).max())
    if (result.feasible or status in ("SOLVED", "UNBOUNDED")) and not violation(p, x) <= 1e-7 * size:
        return "feasible"
    if (status == "INFEASIBLE" and best != np.inf) or (status == "UNBOUNDED" and best != -np.inf):
        return status
    if status == "SOLVED" and not (best < np.inf and abs(result.objective / weight - cost) <= 1e-5 * (1 + abs(cost))):
        return status
    if result.is_global and not abs(cost - best) <= slack:
        return "is_global"
    return None if result.lower_bound / weight <= best + slack else "lower_bound"
