"""MPC of switched systems and of controls with levels."""

import pickle

import numpy as np
import pytest

from lcsoc import LCS, MPC, OCP, Mode, PathConstraint, SwitchedSystem, closed_loop

TANK = SwitchedSystem([Mode("drain", 0.8), Mode("fill", 0.8, d=0.4)], dt=1)
HEATER = LCS(0.8, B=0.4, dt=1)


def tank(**more):
    return OCP(TANK, 6, Q=1, QN=1, x_ref=1, mode_prev="drain", **{"dwell": {"mode": 3}} | more)


def heater(**more):
    return OCP(HEATER, 6, Q=1, QN=1, x_ref=1, u_prev=0, u_levels={"u": [0, 1]}, **{"dwell": {"u": 3}} | more)


def changes(values):
    return np.flatnonzero(np.diff(values, prepend=0))


@pytest.mark.parametrize(
    ("ocp", "name"), [(tank(switch_cost={"mode": 0.01}), "mode"), (heater(switch_cost={"u": 0.01}), "u")]
)
def test_a_loop_keeps_the_dwell_and_pays_for_its_switches(ocp, name):
    run = closed_loop(MPC(ocp), 0, 30, disturbance=np.random.default_rng(0).normal(0, 0.1, 30))
    steps = changes(run[name])
    assert run.success
    assert len(steps) > 4
    assert np.diff(steps).min() == 3
    assert run.cost == pytest.approx(((run["x"][:-1] - 1) ** 2).sum() + 0.01 * len(steps))


def test_the_dwell_outlasts_an_update_but_not_a_reset_or_a_copy():
    mpc = MPC(tank())
    assert mpc.step(0).mode == "fill"
    mpc.update(x_ref=0, switch_cost={"mode": 1e-3}, mode_prev="fill")
    assert pickle.loads(pickle.dumps(mpc)).step(5).mode == "drain"
    assert [mpc.step(5).mode for _ in range(3)] == ["fill", "fill", "drain"]
    mpc.update(x_ref=9)
    mpc.reset()
    step = pickle.loads(pickle.dumps(mpc.step(0)))
    assert (step.mode, len(step)) == ("fill", 4)


def test_a_state_bound_yields_to_the_dwell():
    mpc = MPC(heater(x_bounds=(None, 2)))
    assert mpc.step(0).u == 1
    step = mpc.step(2.5)
    assert (step.u, step.relaxed) == (1, True)
    assert step.plan.violations == {"the upper bound of x": pytest.approx(0.4)}


def test_the_fallback_hands_out_levels_that_keep_the_dwell():
    wishes = iter([0.9, 0.1, 0.2, 0.3, 0.8])
    mpc = MPC(heater(x_final=100), fallback=lambda x: next(wishes))
    steps = [mpc.step(0) for _ in range(5)]
    assert not any(step.success for step in steps)
    assert [step.u[0] for step in steps] == [1, 1, 1, 0, 0]


def test_the_fallback_keeps_a_constraint_between_levels():
    ocp = OCP(LCS(0.5, B=[[1, 1]], dt=1), 2, u_ref=[1, 1], x_final=100, u_levels={"u1": [0, 1], "u2": [0, 1]})
    assert MPC(ocp.replace(constraints=PathConstraint(u=[1, 1], upper=1))).step(0).u.sum() == 1


def test_the_fallback_takes_a_mode_that_is_allowed():
    system = SwitchedSystem([Mode("low", 0.5, where=(1, None, 0)), Mode("high", 0.5, where=(-1, None, 0))], dt=1)
    step = MPC(OCP(system, 3, x_final=100, mode_prev="low")).step(1)
    assert (step.success, step.mode) == (False, "high")


def test_bounds_may_lock_a_level_out_for_longer_than_the_horizon():
    upper = np.r_[np.ones(4), np.zeros(10), np.ones(10)]
    run = closed_loop(MPC(heater()), 0, 18, preview={"u_bounds": (0, upper)})
    assert run.success
    assert (run["u"] <= upper[:18]).all()
    assert run["u"][14] == 1


def test_each_kind_of_plant_gets_the_mode():
    own = closed_loop(MPC(tank()), 0, 10)
    for plant in TANK.replace(modes=TANK.modes[::-1]), lambda t, x, u, mode: 0.8 * x + 0.4 * (mode == "fill"):
        run = closed_loop(MPC(tank()), 0, 10, plant=plant)
        np.testing.assert_allclose(run.x, own.x)
        assert (run.modes["mode"] == own.modes["mode"]).all()


def test_a_plant_that_refuses_the_mode_takes_the_first_allowed():
    plant = TANK.replace(modes=[TANK.modes[0], TANK.modes[1].replace(where=(1, None, 0.5))])
    assert closed_loop(MPC(tank()), 0, 3, plant=plant).modes["mode"].tolist() == ["fill", "fill", "drain"]
