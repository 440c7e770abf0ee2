"""Problems that HiGHS settles, against enumeration and against programs that are written out by hand."""

import itertools
import os

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import Bounds, LinearConstraint, milp

import lcsoc
from lcsoc import Status
from lcsoc.control.switched.milp import _sides
from lcsoc.control.switched.quiet import without_stray_lines
from tests.control.sequences import random_problem

HIGHS = "mixed-integer linear program"
KINDS = "levels", "mixed levels", "two levels", "modes", "tiles", "regions", "modes and levels"


def linear_problem(kind, extra, seed):
    """In random units, with its optimum."""
    plain, rng = random_problem(kind, extra, seed, N=3), np.random.default_rng(seed)
    nu = plain.modes[0][1].shape[1]
    plain.data |= {"q": rng.normal(size=2), "r": rng.normal(size=(3, nu))} | dict.fromkeys(
        ("Q", "R", "QN", "R_du"), 0.0
    )
    plain.soft = plain.soft and (*plain.soft[:3], 0.0)
    scale, money = 10 ** rng.uniform(-3, 3, 2), 10 ** rng.uniform(-4, 4)
    restated, shift = plain.restated(scale, 30 * scale * rng.normal(size=2), 10 ** rng.uniform(-3, 3, nu), money)
    return restated.ocp(), money * plain.optimum(), shift


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("extra", ["tight", "dwell", "rates", "soft", "end"])
def test_without_the_search_against_enumeration(kind, extra, monkeypatch, capfd):
    monkeypatch.setattr("lcsoc.control.switched.planner.fits_search", lambda problem: False)
    ocp, best, shift = linear_problem(kind, extra, seed=len(kind + extra))
    plan = lcsoc.solve_ocp(ocp, method="global")
    assert HIGHS in plan.result.stats.stages
    assert capfd.readouterr().out == ""
    if best == np.inf:
        assert plan.status is Status.INFEASIBLE
    else:
        assert plan.result.is_global
        assert plan.cost - shift == pytest.approx(best, rel=1e-5)


PIECES = np.array([(0, 0, 0, 0), (0.5, 2, 0.7, 0), (2, 4, 0.9, -0.3), (-2, -0.4, 1.35, 0), (-4, -2, 1.1, -0.4)])


def store_by_hand(price):
    """For each step and piece, an indicator and then a power."""
    N, (low, high, slope, offset) = len(price), PIECES.T
    each, one, zero = np.eye(N), np.eye(5), np.zeros(5)
    charge, end = np.kron(np.tri(N), np.r_[offset, slope]), np.arange(N) == N - 1
    rows = [
        LinearConstraint(np.kron(each, np.r_[zero + 1, zero]), 1, 1),
        LinearConstraint(np.kron(each, np.hstack((-np.diag(low), one))), 0, np.inf),
        LinearConstraint(np.kron(each, np.hstack((-np.diag(high), one))), -np.inf, 0),
        LinearConstraint(charge, np.where(end, 0, -3), np.where(end, 0, 6)),
    ]
    is_indicator = np.tile(np.arange(10) < 5, N)
    bounds = Bounds(np.where(is_indicator, 0, -4), np.where(is_indicator, 1, 4))
    return milp(np.kron(price, np.r_[zero, zero + 1]), integrality=is_indicator, bounds=bounds, constraints=rows).fun


@pytest.mark.parametrize("method", ["auto", "global"])
def test_a_store_with_an_efficiency_curve(method):
    """Only the regions bound the power."""
    price = np.random.default_rng(3).uniform(0, 0.4, 18)
    modes = [
        lcsoc.Mode(f"piece {i}", 1, slope, offset, where=([[0], [0]], [[1], [-1]], [high, -low]))
        for i, (low, high, slope, offset) in enumerate(PIECES)
    ]
    ocp = lcsoc.OCP(lcsoc.SwitchedSystem(modes, dt=1), 18, x0=3, r=price[:, None], x_bounds=(0, 9), x_final=3)
    plan, best = lcsoc.solve_ocp(ocp, method=method), store_by_hand(price)
    assert plan.cost == pytest.approx(best, rel=3e-4)
    assert plan.result.lower_bound <= best + 1e-6
    assert plan.result.is_global or method == "auto"


def mixer(hours, **more):
    plant = lcsoc.LCS(0, B=1, state_names=["hours"], control_names=["mixer"])
    price = 1 + np.cos(np.arange(40))[:, None] / 3
    return lcsoc.OCP(plant, 40, 10.0, x0=0, r=price, x_final=hours, u_levels={"mixer": [0, 1]}, **more)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize("more", [{}, {"Q": 1}, {"dwell": {"mixer": 2}}])
def test_a_run_time_between_whole_steps_is_infeasible(more, method):
    plan = lcsoc.solve_ocp(mixer(4.6, **more), method=method)
    assert plan.status is Status.INFEASIBLE
    assert "'mixer'" in plan.result.message and "x_final of 'hours'" in plan.result.message


def test_a_run_time_of_whole_steps_takes_the_cheapest():
    ocp = mixer(4.75)
    assert lcsoc.solve_ocp(ocp).cost == pytest.approx(np.sort(ocp.r.ravel())[:19].sum() / 4, rel=1e-4)


def test_a_hot_step_does_not_ask_highs():
    plant = lcsoc.LCS(0.97, B=1, d=-0.3, dt=1, control_names=["pump"])
    price = np.random.default_rng(0).uniform(1, 2, (48, 1))
    controller = lcsoc.MPC(lcsoc.OCP(plant, 48, x0=2, r=price, x_bounds=(1, 5), u_levels={"pump": [0, 0.4, 1]}))
    first = controller.step([2.0])
    assert HIGHS not in controller.step(first.plan.x[1]).plan.result.stats.stages


def test_only_the_stray_line_of_highs_is_dropped(capfd):
    with without_stray_lines():
        os.write(1, b"before\nHighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();\nafter\n")
    os.write(1, b"later\n")
    assert capfd.readouterr().out == "before\nafter\nlater\n"


def test_a_pair_with_a_slack_gets_the_bound_that_its_rows_ask_for():
    """0 <= b _|_ s >= 0 with x - 2 s <= 1 and x <= 7, in the variables (b, s, x): no plan needs s above 3."""
    lcqp = lcsoc.LCQP(0, [0, 0, -1], [[1, 0, 0]], [[0, 1, 0]], A=[[0, -2, 1]], ubA=1)
    box = np.array([[0, -np.inf, 0], [1, np.inf, 7]])
    assert _sides(lcqp, np.array([0]), box)[2].tolist() == [1, 3]
    box[1, 2] = np.inf
    assert _sides(lcqp, np.array([0]), box)[2].tolist() == [1, np.inf]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("more", [{}, {"max_switches": {"mode": 2}}, {"dwell": {"mode": {"on": 3}}}])
def test_rules_on_switching_agree_with_the_search(more, seed, monkeypatch):
    """The search shares no row with the program."""
    rng = np.random.default_rng(seed)
    off = lcsoc.Mode("off", 0.9, 1, where=([[-1]], None, [-2]))
    on = lcsoc.Mode("on", 0.85, 1, 1.0, where=([[1]], None, [3]))
    room = lcsoc.SwitchedSystem([off, on], dt=1, hysteresis=True)
    prices = {"q": rng.normal(size=(9, 1)), "r": rng.normal(size=(8, 1))}
    ocp = lcsoc.OCP(room, 8, x0=2.5, mode_prev="off", u_bounds=(-0.3, 0.3), **prices, **more)
    searched = lcsoc.solve_ocp(ocp, method="global")
    monkeypatch.setattr("lcsoc.control.switched.planner.fits_search", lambda problem: False)
    plan = lcsoc.solve_ocp(ocp)
    assert HIGHS in plan.result.stats.stages and HIGHS not in searched.result.stats.stages
    assert plan.success and plan.cost == pytest.approx(searched.cost, rel=1e-4)


def test_a_periodic_plan_with_a_free_start_against_enumeration():
    price, steps = np.random.default_rng(1).uniform(1, 3, 12), np.arange(12)
    pumped = np.array([*itertools.product((0, 1), repeat=12)])
    levels = pumped @ scipy.linalg.circulant(0.85**steps).T / (1 - 0.85**12)
    best = (pumped @ price)[((levels >= 2) & (levels <= 5)).all(axis=1)].min()
    tank = lcsoc.LCS(0.85, B=1, dt=1)
    ocp = lcsoc.OCP(tank, 12, x0=[None], periodic=True, r=price[:, None], x_bounds=(2, 5), u_levels={"u": [0, 1]})
    assert lcsoc.solve_ocp(ocp).cost == pytest.approx(best)
