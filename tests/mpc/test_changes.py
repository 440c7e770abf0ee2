"""Updates that change the kind of problem, against solve_ocp on the new problem."""

import numpy as np
import pytest
from pytest import approx

from lcsoc import MPC, OCP, Friction, InputError, NonlinearSystem, Output, PathConstraint, mechanical, solve_ocp
from lcsoc.models.examples import boost_converter

MASS = mechanical(1, inputs=1, coordinates=["q"], velocities=["v"], controls=["u"])
PENDULUM = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 4 * np.sin(x[0])], states=["q", "v"], controls=["u"])
RUBBING = MASS.add(Friction("f", "q", 0.3))
POWER = PathConstraint(lambda x, u: x[1] * u[0], upper=0.4)
BASE = OCP(MASS, 8, 1.6, Q=[10, 0.1], R=0.05, x_ref=[1, 0])
CHANGES = {
    "nonlinear system": {"system": PENDULUM},
    "nonlinear constraint": {"constraints": [POWER]},
    "soft nonlinear constraint": {"constraints": [POWER.replace(quadratic_penalty=3)]},
    "new pairs": {"system": RUBBING},
    "new pairs and nonlinear": {"system": RUBBING, "constraints": [POWER]},
    "new outputs": {"system": MASS.add(Output("a", {"q": 1}), Output("b", {"v": 1})), "x_ref": [2, 0]},
}


@pytest.mark.parametrize("changes", CHANGES.values(), ids=CHANGES)
def test_there_and_back_with_a_warm_start(changes):
    mpc = MPC(BASE)
    plan = mpc.step([0, 0]).plan
    for update in changes, {"system": MASS, "constraints": None, "x_ref": [1, 0]}:
        mpc.update(**update)
        assert mpc._setup.planner.transcription.unpack(mpc._state.start.x)[1] == approx(plan.u)
        plan = mpc.step(plan.x[1]).plan
        assert plan.success and plan.u == approx(solve_ocp(BASE.replace(x0=plan.x[0], **update)).u, abs=1e-4)
    assert plan.result.is_global


def test_the_plan_holds_the_new_equations():
    mpc = MPC(BASE)
    mpc.update(system=PENDULUM, constraints=[POWER])
    plan = mpc.step([0, 0]).plan
    assert np.diff(plan["v"]) == approx(0.2 * (plan["u"] - 4 * np.sin(plan["q"][1:])), abs=1e-7)
    assert (plan["v"][1:] * plan["u"]).max() == approx(0.4) and not plan.result.is_global


def test_a_relaxed_step_follows_the_kind_too():
    ocp = BASE.replace(u_bounds=(-1, 1), x_bounds={"q": (None, 0.5)})
    mpc = MPC(ocp)
    for system, gravity in (MASS, 0), (PENDULUM, 4), (MASS, 0):
        mpc.update(system=system)
        step = mpc.step([0.4, 2])
        assert step.relaxed and step.u == approx([-1])
        assert np.diff(step.plan["v"]) == approx(
            0.2 * (step.plan["u"] - gravity * np.sin(step.plan["q"][1:])), abs=1e-6
        )


def test_a_target_survives_other_outputs():
    mpc = MPC(BASE.replace(x_final=[1, 0]))
    mpc.step([0, 0])
    mpc.update(system=MASS.add(Output("tip", {"q": 1, "v": 1})))
    assert mpc.step([0, 0]).plan.x[-1] == approx([1, 0], abs=1e-7)


@pytest.mark.parametrize(
    ("ocp", "options", "changes", "message"),
    [
        (BASE.replace(scheme="exact"), {}, {"system": PENDULUM}, "exact.*NonlinearSystem"),
        (BASE.replace(scheme="exact"), {}, {"constraints": [POWER]}, "exact.*nonlinear PathConstraint"),
        (BASE.replace(scheme="exact"), {"method": "global"}, {"system": RUBBING}, "global.*exact"),
        (BASE, {"method": "global"}, {"constraints": [POWER]}, "global.*nonlinear"),
        (BASE, {}, {"system": PENDULUM, "x_ref": [1e200, 0]}, "overflows"),
        (BASE, {}, {"u_levels": {"u": [0, 1]}}, "cannot change u_levels"),
        (BASE, {}, {"scheme": "exact"}, "cannot change scheme"),
        (BASE, {}, {"T": (1, 2)}, "cannot change T"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow", "ignore:invalid value")
def test_a_refused_update_leaves_the_controller_as_it_was(ocp, options, changes, message):
    mpc, twin = MPC(ocp, **options), MPC(ocp, **options)
    x = mpc.step([0, 0]).plan.x[1]
    twin.step([0, 0])
    with pytest.raises(InputError, match=message):
        mpc.update(**changes)
    assert mpc.ocp is ocp and mpc.step(x).plan.x == approx(twin.step(x).plan.x)


@pytest.mark.parametrize(
    ("ocp", "changes"),
    [
        (BASE.replace(u_levels={"u": [-1, 0, 1]}), {"system": PENDULUM}),
        (boost_converter(N=4), {"constraints": [PathConstraint(lambda x, u: x[0] ** 2, upper=9)]}),
    ],
)
def test_a_problem_with_choices_may_turn_nonlinear(ocp, changes):
    mpc = MPC(ocp)
    mpc.step([0, 0])
    mpc.update(**changes)
    step, fresh = mpc.step([0, 0]), MPC(ocp.replace(**changes)).step([0, 0])
    assert step.success and step.plan.cost == approx(fresh.plan.cost, rel=1e-6)
