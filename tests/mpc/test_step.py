"""What a step tells, and a reset to a given plan."""

import copy
import pickle

import numpy as np
import pytest
from pytest import approx

import lcsoc
from benchmarks.nonlinear_problems import pendulum
from lcsoc import MPC, OCP, InputError, Solution, Step, examples, solve_ocp


def slider(mu=0.5, N=20):
    system = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("rail", "q", mu=mu))
    return OCP(system, N, 2.0, x0=[0, 0], Q=1, R=0.1, x_ref=[1, 0], u_bounds=(-2, 2))


def hot_step():
    mpc = MPC(slider())
    return mpc, mpc.step(mpc.step([0, 0]).plan.x[1])


def test_a_step_is_still_a_named_tuple():
    u, plan, relaxed, time = step = hot_step()[1]
    assert isinstance(plan, Solution) and plan is step.plan is step[1] is step[-3] is step[:2][1]
    assert step._fields == ("u", "plan", "relaxed", "time") and step._asdict()["plan"] is plan
    assert step == Step(u, plan, relaxed, time) and Step(u, plan, relaxed, time).converged
    other = step._replace(time=3.0)
    assert (other.plan, other.time, other.attempt) == (plan, 3.0, "hot")
    for twin in pickle.loads(pickle.dumps(hot_step()[1])), copy.deepcopy(hot_step()[1]):
        assert twin.plan.x == approx(plan.x) and twin.success and twin.attempt == "hot"


def test_a_plan_that_is_read_late_is_that_of_its_own_step():
    early, (mpc, late) = hot_step()[1].plan, hot_step()
    assert "plan" not in vars(late)
    mpc.update(R=3, x_ref=[-1, 0])
    mpc.step([2, 1])
    late.u[:] = 9
    plan = late.plan
    assert plan.u == approx(early.u) and plan.ocp.x0 == approx(early.x[0]) and plan.cost == approx(early.cost)
    assert plan.result.lower_bound == approx(early.result.lower_bound)


def test_each_step_names_its_attempt():
    mpc = MPC(OCP(lcsoc.mechanical(1, inputs=1), 20, 2.0, Q=1, R=1, u_bounds=(-1, 1), x_bounds={"q": (None, 1)}))
    steps = [mpc.step([0, 0.5])]
    steps += [mpc.step(steps[-1].plan.x[1]), mpc.step([-1, 0]), mpc.step([0, 2])]
    steps.append(mpc.step(steps[-1].plan.x[1]))
    assert [step.attempt for step in steps] == ["cold", "hot", "disturbed", "soft limits", "still relaxed"]
    assert all(step.converged for step in steps)
    assert MPC(slider().replace(x_final=[99, 0])).step([0, 0]).attempt == "fallback"


def test_iterations_cut_a_step_short():
    ocp = pendulum([2.2, 2], [np.pi, 0])
    short, whole = MPC(ocp, iterations=1), MPC(ocp).step(ocp.x0)
    assert short.step(ocp.x0).converged  # the first step always does
    step = short.step(whole.plan.x[1])
    assert step.success and not step.converged and whole.converged
    short.reset(whole.plan)
    assert short.step(ocp.x0).plan.cost == approx(whole.plan.cost)


@pytest.mark.parametrize("other", [slider(), slider(N=33), slider(mu=0.45)], ids=["same", "grid", "system"])
def test_the_step_after_a_reset_starts_from_the_plan(other):
    mpc = MPC(slider())
    mpc.step([3, 1])
    mpc.reset(solve_ocp(other))
    step = mpc.step([0, 0])
    assert step.plan.result.stats.stages == ["hot start"]
    assert step.plan.cost == approx(solve_ocp(slider()).cost, rel=1e-3)


def test_the_fallback_begins_with_the_first_control_of_that_plan():
    plan, mpc = solve_ocp(slider()), MPC(slider(), time_limit=0)
    mpc.reset(plan)
    assert [mpc.step(x).u[0] for x in plan.x[:5]] == approx(plan.u[:5, 0])


def test_a_plan_that_does_not_fit_is_refused_and_changes_nothing():
    mpc, step = hot_step()
    for misfit, cause in (solve_ocp(examples.cart_pole()), "4 states"), (step, "a Solution"):
        with pytest.raises(InputError, match=cause):
            mpc.reset(misfit)
    assert mpc.step(step.plan.x[1]).attempt == "hot"
