"""Fine grids and many controls, where the search needs a start from the relaxation."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import minimize

import lcsoc
from lcsoc.control.switched.rounding import sum_up_rounding


def decision(count, **more):
    return lcsoc.OCP(lcsoc.LCS(1, B=1, dt=1), 9, x0=0, u_levels={"u": range(count)}, **more).decisions[0]


def test_rounding_stays_within_a_step_of_each_integral():
    rng = np.random.default_rng(0)
    shares, h = rng.dirichlet(np.ones(3), 200), rng.uniform(0.05, 0.1, 200)
    taken = np.eye(3)[sum_up_rounding(shares, decision(3), h)]
    assert np.abs(np.cumsum(h[:, None] * (shares - taken), axis=0)).max() <= 0.1


def test_rounding_keeps_the_dwell_and_the_wait():
    held = decision(2, dwell={"u": 4}, u_prev=0).after(1)
    options = sum_up_rounding(np.tile([0.7, 0.3], (100, 1)), held, 1.0)
    assert np.diff(np.flatnonzero(np.diff([0, 1, *options]))).min() >= 4
    assert abs(options.sum() - 30) <= 4


def test_a_fine_grid_comes_near_the_relaxed_optimum():
    matrices = np.array([[[-1.2, 0], [1, 1.8]], [[0.9, 1], [1, -2.2]], [[1, -1.1], [0.8, 1]]])
    x0, steps = np.array([0.6, 0.5]), 20

    def states(shares):
        flows = scipy.linalg.expm(np.einsum("ki,ijl->kjl", shares.reshape(steps, 3), matrices) / steps)
        return np.array([*itertools.accumulate(flows, lambda x, flow: flow @ x, initial=x0)])

    limits = [
        {"type": "eq", "fun": lambda shares: shares.reshape(steps, 3).sum(axis=1) - 1},
        {"type": "ineq", "fun": lambda shares: states(shares)[:, 1] - 0.4},
    ]
    relaxed = minimize(
        lambda shares: np.trapezoid((states(shares) ** 2).sum(axis=1), dx=1 / steps),
        np.full(3 * steps, 1 / 3),
        bounds=[(0, 1)] * (3 * steps),
        constraints=limits,
    )
    system = lcsoc.SwitchedSystem([lcsoc.Mode(f"m{i}", A) for i, A in enumerate(matrices)])
    plan = lcsoc.solve_ocp(lcsoc.OCP(system, 300, 1.0, x0=x0, Q=1, x_bounds=([-np.inf, 0.4], np.inf)))
    assert plan.success
    assert plan.cost <= 1.01 * relaxed.fun


def rooms(count, N, **more):
    kept, wanted = np.linspace(0.8, 0.95, count), np.linspace(1.5, 3, count)
    plant = lcsoc.LCS(np.diag(kept), B=np.eye(count), dt=1)
    levels = {name: [0, 1] for name in plant.control_names}
    return lcsoc.OCP(plant, N, x0=0, Q=1, x_ref=wanted, u_levels=levels, **more), kept, wanted


def costs_of_one_room(kept, wanted, N):
    sequences, x, cost = np.array([*itertools.product((0, 1), repeat=N)]), 0, 0
    for u in sequences.T:
        cost, x = cost + (x - wanted) ** 2, kept * x + u
    return sequences, cost


@pytest.mark.parametrize("count", [7, 18])
def test_independent_controls_each_reach_their_optimum(count):
    ocp, *each = rooms(count, 10)
    best = sum(costs_of_one_room(*room, 10)[1].min() for room in zip(*each, strict=True))
    assert lcsoc.solve_ocp(ocp).cost == pytest.approx(best, rel=1e-6)


def test_controls_that_share_a_supply_come_near_a_dual_bound():
    """A price on each step's supply leaves independent rooms, whose optima add up to a lower bound."""
    ocp, *each = rooms(15, 8, constraints=lcsoc.PathConstraint(u=np.ones((1, 15)), upper=6))
    tables, price, bound = [costs_of_one_room(*room, 8) for room in zip(*each, strict=True)], np.zeros(8), 0
    for count in range(300):
        picks = [(u[j := np.argmin(cost + u @ price)], cost[j]) for u, cost in tables]
        excess = sum(u for u, _ in picks) - 6
        bound = max(bound, sum(cost for _, cost in picks) + price @ excess)
        price = np.maximum(price + 2 * excess / (3 + count), 0)
    plan = lcsoc.solve_ocp(ocp)
    assert plan.success and plan.u.sum(axis=1).max() <= 6
    assert bound - 1e-6 <= plan.cost <= 1.01 * bound


def test_blocks_keep_a_periodic_end():
    plant = lcsoc.LCS(np.eye(14), B=np.eye(14), d=np.full(14, -0.5), dt=1)
    levels, wanted = {name: [0, 1] for name in plant.control_names}, np.linspace(-2, 2, 14)
    pumped = np.array([u for u in itertools.product((0, 1), repeat=8) if sum(u) == 4])
    x = np.cumsum(pumped - 0.5, axis=1) - (pumped - 0.5)
    best = sum(((x - each) ** 2).sum(axis=1).min() for each in wanted)
    plan = lcsoc.solve_ocp(lcsoc.OCP(plant, 8, x0=0, Q=1, x_ref=wanted, periodic=True, u_levels=levels))
    assert plan.cost == pytest.approx(best, rel=1e-6)
