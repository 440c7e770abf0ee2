"""A sensible control whatever the plant does, and no memory of a bad step."""

import numpy as np
import pytest
from pytest import approx

import lcsoc
from benchmarks import jobs
from lcsoc import LCS, MPC, OCP, InputError, PathConstraint, Status, closed_loop, examples, solve_ocp
from tests.restate import restated

CART = LCS([[1, 0.1], [0, 1]], B=[0.005, 0.1], dt=0.1, state_names=["q", "v"])


def slider(mu=0.5, mass=1.0):
    return lcsoc.mechanical(mass, inputs=1).add(lcsoc.Friction("rail", "q", mu=mu))


@pytest.mark.parametrize("start", [19.99, 20.0, 20.01])
def test_a_weak_heater_stays_on_and_says_what_gave(start):
    room = LCS(0.9, B=1.2, d=0.5, dt=1, state_names=["room"])
    step = MPC(OCP(room, 6, r=1, u_bounds=(0, 1), x_bounds=(20, 25))).step([start])
    coldest = 17 + (start - 17) * 0.9**6
    assert step.success and step.relaxed and step.u == approx([1], abs=1e-5)
    assert step.plan.violations == {"the lower bound of room": approx(20 - coldest)}
    assert f"the lower bound of room, by {20 - coldest:.4g}" in step.message


@pytest.mark.parametrize("limit", [{"x_bounds": {"q": (None, 1)}}, {"constraints": [PathConstraint("q", upper=1)]}])
def test_a_cart_that_cannot_stop_in_time_brakes(limit):
    loop = closed_loop(MPC(OCP(CART, 20, Q=1, R=1, u_bounds=(-2, 2), **limit)), [0.4, 2], 40)
    assert loop.success and loop["q"].max() == approx(0.4 + 2**2 / (2 * 2), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_violations_are_weighed_alike_in_any_units(seed):
    """The way back within the bound on q breaks that on v, so the two must be traded."""
    ocp = OCP(slider(), 15, 1.5, x0=[2, 0], Q=1, R=1, u_bounds=(-9, 9), x_bounds=([-np.inf, -0.3], [1, np.inf]))
    other, factor = restated(ocp, seed)
    plain, step = (MPC(each).step(each.x0) for each in (ocp, other))
    assert len(plain.plan.violations) == 2 and step.relaxed
    assert step.plan.cost / factor == approx(plain.plan.cost, rel=1e-5)


def test_a_bound_that_only_friction_puts_out_of_reach_yields_cheaply():
    ocp = OCP(slider(), 30, 3.0, x0=[0, 0], R=1, u_bounds=(-0.4, 0.4), x_bounds={"q": (np.arange(31) / 30 - 0.7, None)})
    step, cold = MPC(ocp).step([0, 0]), solve_ocp(ocp.replace(x_bounds=None, Q=1, x_ref=[1, 0], u_bounds=(-2, 2)))
    assert step.relaxed and step.plan.violations == {"the lower bound of q": approx(0.3)}
    assert step.plan.result.stats.factorisations < 30 * max(cold.result.stats.factorisations, 40)


def test_a_load_that_has_slid_past_its_target_is_no_failure():
    ocp = jobs.wagon(0)
    mpc = MPC(ocp)
    mpc.step(ocp.x0)
    step = mpc.step([-6.0, -6.02, 0, 0])  # the shunter cannot pull
    assert step.success and step.plan.violations == {"x_final on wagon": approx(0.02, rel=1e-4)}
    assert not mpc.step([-9, -9, 0, 0]).success


def test_the_fallback_keeps_the_constraints_on_the_controls_alone():
    system, shared = LCS(np.eye(2), B=np.eye(2), dt=1), PathConstraint(u=[1, 1], upper=1)
    ocp = OCP(system, 3, R=1, u_ref=[5, 5], x_final=0, u_bounds=(-2, 2), constraints=[shared])
    step = MPC(ocp).step([50, 50])
    assert step.status is Status.INFEASIBLE and step.u.sum() == approx(1) and np.abs(step.u).max() <= 2


def test_out_of_time_the_last_plan_is_rolled_out(monkeypatch):
    ocp = OCP(slider(), 20, 2.0, Q=1, R=0.1, x_ref=[1, 0], u_bounds=(-2, 2))
    monkeypatch.setattr("lcsoc.solver.budget.Budget.elapsed", lambda budget: 0.0)
    mpc = MPC(ocp, time_limit=100)
    first = mpc.step([0, 0]).plan
    monkeypatch.setattr("lcsoc.solver.budget.Budget.elapsed", lambda budget: 101.0)
    step = mpc.step([0.05, 0.3])
    assert step.status is Status.TIME_LIMIT and step.plan.result.feasible and step.u == approx(first.u[1])
    assert step.plan.x == approx(lcsoc.simulate(ocp.system, [0.05, 0.3], 20, 2.0, step.plan.u).x)


@pytest.mark.parametrize("state", range(4))
@pytest.mark.parametrize("error", [-10, 1, 1e4])
def test_an_outlier_leaves_no_trace(state, error):
    ocp = examples.cart_pole()
    mpc = MPC(ocp)
    best = mpc.step(ocp.x0).plan.cost
    mpc.step(ocp.x0 + error * np.eye(4)[state])
    assert mpc.step(ocp.x0).plan.cost == approx(best)


def test_a_jump_in_the_reference_is_met_like_a_new_problem():
    ocp = jobs.box(0)
    mpc = MPC(ocp.replace(x_ref=0))
    assert mpc.step(ocp.x0).u == approx([0])
    assert mpc.step(ocp.x0, x_ref=ocp.x_ref).plan.cost <= solve_ocp(ocp).cost * (1 + 1e-6)


def test_the_box_gets_pushed():
    ocp = jobs.box(0)
    loop = closed_loop(MPC(ocp), ocp.x0, 80)
    assert loop.success and loop["box"][-1] == approx(0.2, abs=0.01)


def test_the_system_and_the_constraints_may_change():
    ocp = OCP(slider(), 20, 2.0, Q=1, R=0.1, x_ref=[1, 0], u_bounds=(-2, 2))
    mpc, x = MPC(ocp), np.zeros(2)
    for changes in (
        {"system": slider(0.3, 2.0)},
        {"constraints": [PathConstraint("q_rate", upper=0.3)]},
        {"constraints": [PathConstraint({"q_rate": 2, "q": 0.1}, upper=0.7)]},
        {"system": slider().add(lcsoc.RigidContact("wall", {"q": -1}, offset=0.5)), "constraints": []},
        {"system": lcsoc.mechanical(1, inputs=1)},
    ):
        x = mpc.step(x).plan.x[1]
        mpc.update(**changes)
        ocp = ocp.replace(**changes)
        assert mpc.step(x).plan.cost == approx(solve_ocp(ocp.replace(x0=x)).cost, rel=2e-3)


@pytest.mark.parametrize(
    ("system", "cause"),
    [(CART, "state_names"), (slider().discretise(0.1), "dt"), (lcsoc.mechanical(1), "control_names"), (3, "system")],
)
def test_another_kind_of_system_is_refused_and_changes_nothing(system, cause):
    mpc = MPC(OCP(slider(), 20, 2.0, Q=1, R=0.1, x_ref=[1, 0]))
    before = mpc.step([0, 0]).u
    with pytest.raises(InputError, match=cause):
        mpc.update(system=system, x_ref=[9, 0])
    assert mpc.step([0, 0]).u == approx(before)
