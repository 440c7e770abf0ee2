"""The statement of switched systems and of controls with levels."""

import pickle

import numpy as np
import pytest
from scipy import integrate, linalg

import lcsoc
from lcsoc import LCS, OCP, InputError, Mode, SwitchedSystem
from lcsoc.models.switched import exact_steps

HEATER = LCS(0.9, B=1, dt=1, control_names=["heat"])
TWO = SwitchedSystem([Mode("a", 0.5), Mode("b", 0.9, d=1)], dt=1)
ON_OFF = {"heat": [0, 1]}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: SwitchedSystem([Mode("a", 1), Mode("b", np.eye(2))]), "'b' has 2 states, but mode 'a' has 1"),
        (lambda: SwitchedSystem([Mode("a", 1, 1), Mode("b", 1, [[1, 2]])]), "'b' has 2 controls"),
        (lambda: SwitchedSystem([]), "one or more Mode"),
        (lambda: SwitchedSystem([Mode("a", 1), Mode("a", 2)]), "'a' twice"),
        (lambda: SwitchedSystem([Mode("a", 1, 1)], control_names=["mode"]), "'mode' twice"),
        (lambda: Mode("a", 1, where=([[1]], [0])), "must be .Hx, Hu, k."),
        (lambda: Mode("a", np.eye(2), where=([[1, 0, 0]], None, [0])), "Hx of mode 'a'"),
        (lambda: OCP(HEATER, 3, u_levels={"heat": []}), "is empty"),
        (lambda: OCP(HEATER, 3, u_levels={"heta": [0]}), "heta"),
        (lambda: OCP(HEATER, 3, u_levels=[0, 1]), "must be a dict"),
        (lambda: OCP(HEATER, 3, u_levels=ON_OFF, u_bounds=(0, 0.5)), "level 1, outside"),
        (lambda: OCP(HEATER, 3, u_levels=ON_OFF).replace(u_bounds=(0, 0.5)), "level 1, outside"),
        (lambda: OCP(HEATER, 3, u_levels=ON_OFF, dwell={"heat": 2.5}), "whole number"),
        (lambda: OCP(HEATER, 3, u_levels=ON_OFF, dwell={"heat": 0}), "at least 1"),
        (lambda: OCP(HEATER, 3, u_levels=ON_OFF, switch_cost={"heat": -1}), "at least 0"),
        (lambda: OCP(HEATER, 3, dwell={"heat": 2}), "has no levels"),
        (lambda: OCP(HEATER, 3, switch_cost={"mode": 2}), "SwitchedSystem"),
        (lambda: OCP(HEATER, 3, mode_prev="a"), "mode_prev needs a SwitchedSystem"),
        (lambda: OCP(TWO, 3, mode_prev="c"), "mode_prev"),
        (lambda: OCP([TWO, TWO]), "SwitchedSystem, which a list"),
        (lambda: lcsoc.Estimator(TWO, ["x"], 3), "Estimator is not offered with a SwitchedSystem"),
        (lambda: lcsoc.simulate(HEATER, 0, 3, modes="a"), "modes needs a SwitchedSystem"),
        (lambda: lcsoc.simulate(TWO, 0, 3, modes=["a"]), "N = 3 names"),
        (lambda: lcsoc.simulate(TWO, 0, 2, modes=["a", "c"]), r"modes\[1\]"),
        (lambda: lcsoc.MPC(OCP(TWO, 2)).update(system=LCS(1, dt=1)), "mode_names"),
        (lambda: lcsoc.closed_loop(lcsoc.MPC(OCP(TWO, 2)), 0, 2, plant=lambda t, x, u: x), "u, mode"),
    ],
)
def test_bad_input_names_its_cause(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_the_past_follows_replace_and_survives_pickling():
    ocp = OCP(HEATER, 3, u_levels={"heat": [1, 0]}, dwell={"heat": 2})
    before = [pickle.loads(pickle.dumps(ocp.replace(u_prev=u))).decisions[0].previous for u in (None, 0, 1, 0.4)]
    assert before == [-1, 0, 1, 2]
    assert ocp.replace(N=5).dwell == {"heat": 2}
    assert ocp.replace(u_levels=None, dwell=None).decisions == ()
    assert OCP(TWO, 3).replace(mode_prev="b").replace(switch_cost={"mode": 2}).decisions[0].previous == 1


def test_a_step_in_continuous_time_is_exact():
    rng = np.random.default_rng(0)
    A, B, (d, x, push), u = rng.normal(size=(3, 3)), rng.normal(size=(3, 1)), rng.normal(size=(3, 3)), np.ones(1)
    steps = exact_steps(SwitchedSystem([Mode("rest", 0 * A), Mode("move", A, B, d)]), 0.7)
    flow = integrate.solve_ivp(lambda t, x: A @ x + B @ u + d + push, (0, 0.7), x, rtol=1e-11, atol=1e-12)
    after = steps.A @ x + steps.B @ u + steps.d + steps.G @ push
    np.testing.assert_allclose(after, [x + 0.7 * push, flow.y[:, -1]], atol=1e-8)


@pytest.mark.parametrize("rates", [(1, 1, 1), (1e6, 1, 1e-3)])
def test_exact_steps_hold_in_any_units_and_for_stiff_modes(rates):
    A, units = np.array(rates)[:, None] * [[-1, 1, 0], [0, -2, 9], [0.5, -9, -1]], np.array([1e-8, 1, 1e7])
    steps = exact_steps(SwitchedSystem([Mode("only", units[:, None] * A / units)]), np.array([0.01, 2.0]))
    expected = [linalg.expm(h * A) for h in (0.01, 2.0)]
    np.testing.assert_allclose(steps.A[:, 0] * units / units[:, None], expected, rtol=1e-8, atol=1e-12)
