"""A tightened LCQP is the same problem, with a relaxation that is convex, valid and stronger."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy.optimize import linprog

import lcsoc
from lcsoc import LCQP, examples
from lcsoc.solver.stacking import RowOrder, to_scipy
from lcsoc.solver.tightening.convexify import convexify
from lcsoc.solver.tightening.cuts import add_cuts
from lcsoc.solver.tightening.form import Tightened
from lcsoc.solver.tightening.tighten import tighten
from tests.oracle import enumerate_optimum, in_other_units, random_lcqp, stacked

GOOD = 2 * np.eye(2), [[1, 0]], [[0, 1]]  # Q, L and R of a pair that can be convexified


def kernel_form(problem):
    return RowOrder(problem).stack(problem)


def as_lcqp(tightened, c0=0.0, relaxed=False):
    qp, n = tightened.qp, len(tightened.qp.g)
    C, pairs = to_scipy(qp.C, n), 0 if relaxed else qp.pairs
    data = {"L": None, "R": None}
    for name, rows in ("L", slice(pairs)), ("R", slice(pairs, 2 * pairs)), ("A", slice(2 * pairs, None)):
        if len(qp.lower[rows]):
            data |= {name: C[rows], "lb" + name: qp.lower[rows], "ub" + name: qp.upper[rows]}
    return LCQP(to_scipy(qp.Q, n), qp.g, c0=c0 + tightened.constant, **data)


def bound(problem, how=tighten):
    qp = kernel_form(problem)
    result = lcsoc.solve(as_lcqp(how(qp) or Tightened(qp, 0.0), problem.c0, relaxed=True))
    assert result.success or result.status is lcsoc.Status.UNBOUNDED
    return result.objective if result.success else -np.inf


def plain_bound(problem):
    return bound(problem, lambda qp: None)


def in_ranges(ocp):
    """The LCQP as the solver should hand it over: each signal in units of its range, and any factor on each row."""
    transcription = lcsoc.transcribe(ocp)
    p = transcription.lcqp
    signals = (np.abs(signal) for signal in transcription.unpack(lcsoc.solve(p).x))
    ranges = (np.where(s.max(axis=0) > 1e-9, s.max(axis=0), s.max()) + 0 * s for s in signals)
    d = transcription.pack(*ranges)
    D = sp.diags_array(d)
    p = p.replace(Q=D @ p.Q @ D, g=d * p.g, L=p.L @ D, R=p.R @ D, A=p.A @ D, lb=p.lb / d, ub=p.ub / d)
    return in_other_units(p, seed=0)[0]


def complementary_points(p, rng):
    """A random vertex of each feasible branch, within a box."""
    C, lower, upper = stacked(p)
    for sides in itertools.product((0, p.n_c), repeat=p.n_c):
        held, branch = np.arange(p.n_c) + np.array(sides, int), upper.copy()
        branch[held] = np.minimum(lower[held], upper[held])
        G, h = np.vstack([C, -C]), np.r_[branch, -lower]
        found = linprog(rng.normal(size=p.n), G[np.isfinite(h)], h[np.isfinite(h)], bounds=(-20, 20))
        if found.status == 0:
            yield found.x


def check_random_problem(seed):
    """Return whether the cost was changed, and whether rows were added."""
    rng, problem = np.random.default_rng(seed), random_lcqp(seed, max_pairs=3)
    qp = kernel_form(in_other_units(problem, seed)[0])
    for bounds in qp.lower, qp.upper:
        bounds *= 1 + 1e-13 * rng.uniform(-1, 1, len(bounds))
    qp.upper[:] = np.where(np.isclose(qp.lower, qp.upper), np.maximum(qp.lower, qp.upper), qp.upper)
    tightened = tighten(qp)
    if tightened is None:
        return False, False
    new, old = tightened.qp, len(qp.lower)
    Q, C = to_scipy(new.Q, problem.n).toarray(), to_scipy(new.C, problem.n).toarray()
    assert np.array_equal(C[:old], to_scipy(qp.C, problem.n).toarray()) and new.pairs == qp.pairs
    assert np.array_equal(new.lower[:old], qp.lower) and np.array_equal(new.upper[:old], qp.upper)
    size = max(np.abs(Q).max(), 1.0)
    assert np.array_equal(Q, Q.T) and np.linalg.eigvalsh(Q)[0] >= -2e-14 * size
    for x in complementary_points(problem, rng):
        assert (C[old:] @ x <= new.upper[old:] + 1e-12).all()
        cost = x @ problem.Q @ x / 2 + problem.g @ x
        error = tightened.rounding_error(x) + 1e-8 * (1 + np.abs(x).max())  # the weights magnify the bounds' noise
        assert x @ Q @ x / 2 + new.g @ x + tightened.constant == approx(cost, abs=error)
    relaxed, optimum = lcsoc.solve(as_lcqp(tightened, relaxed=True)), enumerate_optimum(problem)
    if relaxed.status is lcsoc.Status.INFEASIBLE:
        assert optimum == np.inf
    elif relaxed.status is lcsoc.Status.UNBOUNDED:
        assert plain_bound(problem) == -np.inf
    else:
        assert relaxed.success and relaxed.objective <= optimum + 1e-6 * (1 + abs(relaxed.objective))
    return new.Q is not qp.Q, len(C) > old


def test_random_problems_keep_their_points_and_costs():
    convexified, cut = np.sum([check_random_problem(seed) for seed in range(300)], axis=0)
    assert convexified > 100 and cut > 50


@pytest.mark.parametrize(
    ("ocp", "share"),
    [(examples.moving_masses(), 0.35), (examples.motor(), 0.63), (examples.cart_pole(), 1 - 1e-7)],
    ids=["masses", "motor", "cart-pole"],
)
def test_the_convexified_bound_closes_much_of_the_gap(ocp, share):
    problem, best = in_ranges(ocp), lcsoc.solve_ocp(ocp).cost
    plain = plain_bound(problem)
    assert share <= (bound(problem, convexify) - plain) / (best - plain) <= 1 + 1e-7


def test_the_rounding_error_covers_the_change_of_the_cost_and_falls_with_mu():
    problem = in_ranges(examples.moving_masses(20))
    qp, best, errors = kernel_form(problem), lcsoc.solve(problem), []
    for largest_mu in 1e2, 1e5:
        tightened, x = tighten(qp, largest_mu), best.x
        cost = x @ to_scipy(tightened.qp.Q, len(x)) @ x / 2 + tightened.qp.g @ x + tightened.constant
        errors.append(tightened.rounding_error(x))
        assert abs(cost - best.objective) <= errors[-1] < 1e-7 * best.objective
    assert errors[0] < errors[1] / 10


def test_the_factors_of_the_rows_do_not_matter():
    problem = lcsoc.transcribe(examples.moving_masses(15)).lcqp
    assert bound(in_other_units(problem, seed=1)[0]) == approx(bound(problem), rel=1e-3)


@pytest.mark.parametrize(
    ("Q", "L", "R"),
    [([0, 0], [1, 0], [0, 1]), ([1, 0], [1, 0], [0, 1]), ([[1, 1], [1, 1]], [1, 0], [0, 1]), (1, [1, 0], [-1, 0])],
    ids=["no curvature", "curvature on one side", "a flat diagonal direction", "a concave product"],
)
def test_other_pairs_leave_a_good_pair_its_weight(Q, L, R):
    """The good pair's cost is (x - 1)^2 + (y - 1)^2, which is 0 in the relaxation and 1 at best."""
    Q = np.array(Q) if np.ndim(Q) == 2 else np.eye(2) * Q
    Q, L, R = (sp.block_diag([good] + 20 * [np.atleast_2d(other)]) for good, other in zip(GOOD, (Q, L, R), strict=True))
    problem = LCQP(Q, np.r_[-2, -2, np.zeros(40)], L, R, c0=2)
    assert 0.98 < bound(problem, convexify) <= 1


def test_a_pair_that_is_convex_on_no_scale_gets_no_weight():
    """The cost (x + y)^2 is flat along (1, -1), where the product xy is concave."""
    assert convexify(kernel_form(LCQP([[1, 1], [1, 1]], [-1, -1], [1, 0], [0, 1]))) is None


def test_nothing_to_gain():
    assert tighten(kernel_form(LCQP(1, [1, 1], None, None))) is None
    assert tighten(kernel_form(LCQP(0, [1, 1], [1, 0], [0, 1]))) is None
    assert add_cuts(kernel_form(LCQP(0, 1, 1, -1, lbR=-1))) is None  # 0 <= x <= 1 is the hull of x = 0 and x = 1


def test_the_hull_of_a_pair_and_the_bound_of_one_side():
    hull = add_cuts(kernel_form(LCQP(0, [0, 0], [5, 0], [0, 0.1], ub=[2, 4])))
    assert to_scipy(hull.C, 2).toarray()[-1] / hull.upper[-1] == approx([1 / 2, 1 / 4])
    side = add_cuts(kernel_form(LCQP(0, [0, 0], [1, 0], [0, 1], A=[1, -1], ubA=3)))
    assert to_scipy(side.C, 2).toarray()[-1] == approx([1, 0]) and 3 < side.upper[-1] < 3 + 1e-9


def test_trade_with_a_grid_that_pays_more_than_it_charges_is_bounded():
    """The variables are charge, import, export and stored energy. Only the pairs forbid to buy and sell at once."""
    N = 5
    one, none, price = np.eye(N), np.zeros((N, N)), 0.3 + 0.2 * np.cos(np.arange(N))
    A = np.block([[-one, one, -one, none], [-one, none, none, one - np.eye(N, k=-1)]])
    g, b = np.r_[np.zeros(N), price, -price - 0.05, np.zeros(N)], np.r_[np.ones(N), 2, np.zeros(N - 1)]
    lb, ub = np.repeat([[-3, 0, 0, 0], [3, np.inf, np.inf, 6]], N, axis=1)
    problem = LCQP(0, g, np.eye(N, 4 * N, N), np.eye(N, 4 * N, 2 * N), A=A, lbA=b, ubA=b, lb=lb, ub=ub)
    optimum = enumerate_optimum(problem)
    assert plain_bound(problem) == -np.inf
    assert -np.inf < bound(problem) <= optimum + 1e-7
    proof = lcsoc.solve(as_lcqp(tighten(kernel_form(problem))), method="global")
    assert proof.is_global and proof.objective == approx(optimum, abs=1e-7)


def test_a_dense_equality_leaves_the_cost_sparse():
    n = 1000
    sides = sp.eye_array(n, format="csr")
    problem = LCQP(1, -np.ones(n), sides[::2], sides[1::2], A=np.ones(n), lbA=n / 2, ubA=n / 2)
    assert len(convexify(kernel_form(problem)).qp.Q.value) == 2 * n
