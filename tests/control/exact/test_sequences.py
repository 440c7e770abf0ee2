"""Plans whose sequence of modes is easily lost, each checked by a simulation on a finer grid."""

import numpy as np
import pytest
from scipy.integrate import simpson

from benchmarks import jobs
from lcsoc import OCP, Friction, RigidContact, mechanical, simulate, solve_ocp


def solved(ocp, **options):
    plan = solve_ocp(ocp.replace(scheme="exact"), **options)
    assert plan.success, plan.message
    u = plan.u.repeat(200, axis=0)
    run = simulate(ocp.system, ocp.x0, len(u), ocp.T, u, scheme="exact")
    error, push = run.x - ocp.x_ref[0], plan.u - ocp.u_ref
    cost = simpson((error @ ocp.Q * error).sum(1), x=run.t) + ocp.h @ (push @ ocp.R * push).sum(1)
    assert plan.cost == pytest.approx(cost + error[-1] @ ocp.QN @ error[-1], rel=1e-3)
    return plan, run


def test_a_box_is_moved_by_way_of_another():
    ocp = jobs.two_boxes(0)
    plan, run = solved(ocp, effort=0)
    assert run["far"][-1] == pytest.approx(0.1, abs=0.02)
    assert plan.cost < 3.5  # leaving the boxes alone costs 10


def breakaway(mu_static):
    block = mechanical(1, inputs=[1]).add(Friction("friction", "q", 0.3, mu_static=mu_static))
    return OCP(block, 10, 5.0, x0=[0, 0], x_final=[1, 0], R=1)


@pytest.mark.parametrize("mu_static", [0.6, 0.9])
def test_the_first_push_just_breaks_stiction(mu_static):
    plan, run = solved(breakaway(mu_static))
    assert run.x[-1] == pytest.approx([1, 0], abs=1e-7)
    assert plan.u.max() == pytest.approx(mu_static, rel=1e-6)


@pytest.mark.parametrize(("metre", "newton"), [(1e-4, 1e3), (1e3, 1e-4)])
def test_stiction_in_any_units(metre, newton):
    block = mechanical(newton / metre, inputs=[1]).add(Friction("friction", "q", 0.3, newton, mu_static=0.6))
    plan, _ = solved(OCP(block, 10, 5.0, x0=[100 * metre, 0], x_final=[101 * metre, 0], R=newton**-2))
    assert plan.cost == pytest.approx(solved(breakaway(0.6))[0].cost, rel=1e-6)


def test_a_wagon_is_knocked_to_its_place():
    ocp = jobs.wagon(0)
    plan, run = solved(ocp, effort=0)
    assert run.x[-1, 1::2] == pytest.approx([-6, 0], abs=1e-6)
    assert plan.cost < 1.15 * solve_ocp(ocp).cost


def test_a_plate_that_comes_to_rest_on_a_guard_settles():
    _, run = solved(jobs.throttle(0))
    assert run["q"][-1] == pytest.approx(0.6, abs=0.05)


def test_a_ball_whose_bounces_accumulate_settles():
    ball = mechanical(1, inputs=[1], force=-9.81).add(RigidContact("floor", "q", restitution=0.6))
    plan, _ = solved(OCP(ball, 10, 2.0, x0=[1, 0], Q=1, R=0.1), effort=0)
    dropped = simulate(ball, [1, 0], 2000, 2.0, scheme="exact")
    assert plan.cost < simpson(np.square(dropped.x).sum(1), x=dropped.t)
