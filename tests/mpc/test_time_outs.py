"""Work is carried over a time-out. The clock counts how often it is read, which is once for each step of a kernel."""

import itertools

import numpy as np
import pytest
from pytest import approx

import lcsoc
from benchmarks.nonlinear_problems import pendulum
from lcsoc import LCS, MPC, OCP, Mode, Status, SwitchedSystem, closed_loop, examples, solve_ocp

TICK = 1e-6
MASSES = examples.moving_masses().replace(x_final=None, QN=10, u_bounds=(-2, 2))


class Clock:
    def __init__(self):
        self.readings, self.tick = itertools.count(), TICK

    def __call__(self):
        return self.tick * next(self.readings)


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    monkeypatch.setattr("lcsoc.solver.budget.working_time", clock := Clock())
    return clock


def limited(ocp, readings, **more):
    return MPC(ocp, time_limit=readings * TICK, threads=1, **more)


def geared_axis():
    """A motor that drives a load through backlash, at 1 kHz."""
    axis = lcsoc.mechanical([1.2e-3, 2e-3], 0.01 * np.eye(2), inputs=[1, 0], coordinates=["drive", "table"])
    backlash = lcsoc.DeadZone("gear", {"drive": 1, "table": -1}, -1e-3, 1e-3, into={"drive": -60, "table": 60})
    axis = axis.add(lcsoc.Friction("brush", "drive", 0.04), lcsoc.Friction("guide", "table", 0.02), backlash)
    return OCP(axis, 20, 0.02, x0=0, Q=[0, 1e4, 0, 1], R=1e-2, x_ref=[0.04, 0.04, 0, 0], u_bounds=(-1, 1))


@pytest.mark.parametrize("readings", [15, 25])
def test_a_limit_below_the_cold_solve_still_controls_an_axis(readings):
    ocp = geared_axis()
    loop = closed_loop(limited(ocp, readings), ocp.x0, 120)
    solved = np.array([status is Status.SOLVED for status in loop.statuses])
    assert not solved[0] and solved[:10].any() and solved.mean() > 0.7
    assert loop["table"][-1] == approx(0.04, abs=0.004)


@pytest.mark.parametrize(
    "ocp", [MASSES, MASSES.replace(system=lcsoc.mechanical([1, 2], inputs=[1, 1]), x_ref=0)], ids=["pairs", "convex"]
)
def test_a_cold_solve_in_pieces_reaches_the_plan_of_a_whole_one(ocp):
    mpc = limited(ocp, 8)
    steps = [mpc.step(ocp.x0) for _ in range(25)]
    first = next(step for step in steps if step.success)
    assert steps[0].status is Status.TIME_LIMIT and not steps[0].converged and first.attempt == "resumed"
    assert steps[-1].plan.cost == approx(solve_ocp(ocp).cost, rel=0.02)


def test_an_interrupted_hot_start_goes_on():
    ocp = OCP(lcsoc.mechanical(1, inputs=1), 30, 3.0, x0=[0.1, 0], Q=[10, 1], R=0.01, u_bounds=(-1, 1))
    mpc = limited(ocp, 6)
    mpc.reset(solve_ocp(ocp))
    assert mpc.step(ocp.x0).success
    steps = [mpc.step([-2, 1]) for _ in range(25)]
    assert steps[0].status is Status.TIME_LIMIT and steps[-1].success
    assert steps[-1].plan.cost == approx(solve_ocp(ocp.replace(x0=[-2, 1])).cost)


def test_a_nonlinear_problem_gets_there_too():
    ocp = pendulum([2.2, 2], [np.pi, 0])
    loop = closed_loop(limited(ocp, 15), ocp.x0, 40)
    assert loop.statuses[0] is Status.TIME_LIMIT and loop.statuses[-1] is Status.SOLVED
    assert loop.x[-1] == approx([np.pi, 0], abs=0.02)


def test_a_search_that_is_cut_short_succeeds_but_has_not_converged():
    system = SwitchedSystem([Mode("a", 0.9, 1), Mode("b", 1.1, 2)], dt=1)
    ocp = OCP(system, 12, x0=5, Q=1, R=1, u_bounds=(-1, 1), x_final=0, dwell={"mode": 2})
    step = limited(ocp, 15).step(5)
    assert step.success and not step.converged and MPC(ocp).step(5).converged


def test_the_softened_problem_is_carried_on_as_well():
    ocp = MASSES.replace(x_bounds=(-0.5, 0.5))
    mpc = limited(ocp, 25)
    assert any(step.success and step.relaxed for step in (mpc.step(ocp.x0) for _ in range(20)))


@pytest.mark.parametrize(("fallback", "last"), [("plan", 0.25), ("hold", 1.0)])
def test_only_hold_pushes_on_once_the_plan_has_run_out(clock, fallback, last):
    ocp = OCP(LCS(1, B=1, dt=1), 4, Q=1, QN=1, R=1e-3, x_ref=100, u_ref=0.25, u_bounds=(-1, 1))
    mpc = limited(ocp, 1e4, fallback=fallback)
    assert mpc.step(0).success
    clock.tick = 1.0
    assert [mpc.step(k).u[0] for k in range(1, 7)] == approx([1, 1, 1, last, last, last])
