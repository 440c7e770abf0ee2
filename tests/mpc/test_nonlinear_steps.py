"""MPC of nonlinear models. The plant is the plan's own next state, which holds the equations."""

import pickle

import numpy as np
import pytest

from benchmarks.nonlinear_problems import distance_squared, obstacle, pendulum, walls
from lcsoc import MPC, OCP, InputError, PathConstraint, solve_ocp
from lcsoc.control.nonlinear.real_time import RealTimePlan
from lcsoc.models.nonlinear.system import NonlinearSystem

SWING = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - np.sin(x[0])], states=2, controls=1)


def test_a_converged_step_is_the_plan_of_solve_ocp():
    ocp = pendulum([2.2, 2], [np.pi, 0])
    controller, x = MPC(ocp), ocp.x0
    for _ in range(12):
        step = controller.step(x)
        assert step.success and max(step.plan.result.residuals[:2]) < 1e-8
        x = step.plan.x[1]
    assert step.plan.cost == pytest.approx(solve_ocp(ocp.replace(x0=step.plan.x[0])).cost, rel=1e-3)


def test_one_iteration_succeeds_and_tells_its_miss(monkeypatch):
    ocp = walls([0.3, 0.5, 0.8, 0], [0, 0, 0, 0])
    controller = pickle.loads(pickle.dumps(MPC(ocp, iterations=1)))
    first = controller.step(ocp.x0)
    assert first.converged and max(first.plan.result.residuals[:2]) < 1e-8

    step = controller.step(first.plan.x[1] + [0, 0.05, 0, 0])
    plan = step.plan
    rates = np.array(ocp.system.rate(plan.x[1:].T, plan.u.T, plan.lam.T)).T
    miss = np.abs(np.diff(plan.x, axis=0) - ocp.h[0] * rates).max()
    assert plan.success and miss > 1e-4 and not plan.result.feasible and not step.converged
    assert plan.result.residuals.feasibility == pytest.approx(miss)

    calls, tangents = [], NonlinearSystem.tangents
    monkeypatch.setattr(NonlinearSystem, "tangents", lambda *arguments: calls.append(1) or tangents(*arguments))
    assert controller.step(plan.x[1]).success and len(calls) == 1


def test_a_refresh_solves_from_cold_and_other_steps_do_not():
    ocp = pendulum([2.2, 2], [np.pi, 0])
    controller, x, is_hot = MPC(ocp, refresh=4), ocp.x0, []
    for _ in range(9):
        plan = controller.step(x).plan
        x, is_hot = plan.x[1], [*is_hot, plan.result.stats.stages == ["hot start"]]
    assert is_hot == [False, True, True, True] * 2 + [False]


def test_iterations_is_a_positive_count():
    with pytest.raises(InputError, match="iterations"):
        MPC(pendulum([0, 0], [1, 0]), iterations=0)


def test_updates_reach_the_plan():
    ocp = pendulum([0, 0], [0.3, 0])
    controller = MPC(ocp)
    controller.step(ocp.x0)
    changes = {"x_ref": [-0.6, 0], "R": 0.05, "x_bounds": {"angle": (-0.2, 1)}}
    for name, value in changes.items():
        controller.update(**{name: value})
        plan = controller.step(ocp.x0).plan
        assert plan.cost == pytest.approx(solve_ocp(controller.ocp).cost, rel=1e-2)
    assert plan.x[:, 0].min() == pytest.approx(-0.2)


def test_a_curved_constraint_gives_by_its_true_amount():
    step = MPC(obstacle([0, 0, 0, 0], [2, 0, 0, 0])).step([0.9, 0.1, 0, 0])
    assert step.success and step.relaxed
    (amount,) = step.plan.violations.values()
    assert amount == pytest.approx(0.25 - distance_squared(step.plan.x[1:].T, None).min())


def test_the_fallback_keeps_a_curved_limit_on_the_control():
    disc = PathConstraint(lambda x, u: u[0] ** 2 + u[1] ** 2, upper=4)
    ocp = obstacle([0, 0, 0, 0], [2, 0, 0, 0]).replace(constraints=[disc], x_final=[100, 0, 0, 0])
    step = MPC(ocp, fallback=lambda x: [3, 3]).step(ocp.x0)
    assert not step.success
    np.testing.assert_allclose(step.u, np.sqrt(2), rtol=1e-6)


@pytest.mark.parametrize(
    "ocp",
    [
        walls([0.3, 0, 0.8, 0], [0, 0, 0, 0]),
        obstacle([0, 0.1, 0, 0], [2, 0, 0, 0]),
        pendulum([2.2, 2], [np.pi, 0]).replace(R_du=[0.01], du_bounds=(-40, 40)),
        OCP(SWING, N=15, T=1.5, x0=[1, 0], Q=[1, 1], u_bounds=(-4, 4), cost=lambda x, u: np.cosh(u[0])),
    ],
    ids=["walls", "obstacle", "rates", "smooth"],
)
def test_the_short_way_through_one_iteration_changes_nothing(ocp):
    short, long, x, count = MPC(ocp, iterations=1), MPC(ocp, iterations=1), ocp.x0, 0
    long._setup = long._setup._replace(quick=None)
    for k in range(12):
        if k == 6:
            for each in short, long:
                each.update(x_ref=ocp.x_ref[0] + 0.003)
        step, expected = short.step(x), long.step(x)
        count += isinstance(tuple.__getitem__(step, 1).plan, RealTimePlan)
        assert step.success and step.converged == expected.converged and step.message == expected.message
        assert step.plan.x == pytest.approx(expected.plan.x, abs=1e-6)
        assert step.plan.cost == pytest.approx(expected.plan.cost)
        x = step.plan.x[1] + 1e-4
    assert count >= 4
