"""Simulation of nonlinear systems."""

import numpy as np
import pytest
from scipy.optimize import brentq

import lcsoc
from lcsoc import Friction, NonlinearSystem, simulate

BLOCKS = {
    "friction": [Friction("rub", "v", mu=0.7, mu_static=0.9, into="v")],
    "bounce": [lcsoc.RigidContact("wall", "q", offset=0.1, restitution=0.5, into="v")],
    "damper": [lcsoc.SoftContact("wall", "q", 50, damping=1, into="v")],
    "saturation": [lcsoc.Saturation("limit", "u", -0.5, 0.5, into="u")],
    "backlash": [lcsoc.Backlash("play", "q", 0.1, into="v")],
}


@pytest.mark.parametrize("blocks", BLOCKS)
@pytest.mark.parametrize(("dt", "theta"), [(None, 1.0), (None, 0.5), (0.1, 1.0)])
def test_a_linear_system_stated_by_functions_moves_as_the_linear_one(blocks, dt, theta):
    A, B = np.array([[0, 1], [-2, -0.1]]), np.array([[0], [1.0]])
    A, B = (np.eye(2) + dt * A, dt * B) if dt else (A, B)
    linear = lcsoc.state_space(lcsoc.LCS(A, B=B, dt=dt, state_names=["q", "v"]))
    stated = NonlinearSystem(lambda x, u, lam: A @ x + B @ u, states=["q", "v"], controls=1, dt=dt)
    run = {"x0": {"q": 1}, "N": 40, "T": None if dt else 4.0, "theta": theta, "disturbance": {"v": 0.05}}
    expected, found = (
        simulate(each.add(*BLOCKS[blocks]), u=lambda t, x: np.sin(3 * t) - x[1], **run) for each in (linear, stated)
    )
    assert found.success
    assert found.x == pytest.approx(expected.x, abs=1e-10)
    assert {name: list(modes) for name, modes in found.modes.items()} == {
        name: list(modes) for name, modes in expected.modes.items()
    }


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (1e5, 0), (1, 1e4)])
def test_a_pendulum_holds_its_equations_and_sticks_in_any_units(unit, origin):
    def rate(x, u, lam):
        return [x[1], -9.81 * unit * np.sin((x[0] - origin) / unit)]

    system = NonlinearSystem(rate, states=["angle", "speed"]).add(Friction("rub", "speed", mu=unit, into="speed"))
    run, h = simulate(system, [origin + 2.5 * unit, 0], 100, 10.0), 0.1
    angle, speed, force = (run["angle"] - origin) / unit, run["speed"] / unit, run["rub"] / unit
    assert np.diff(speed) == pytest.approx(h * (force - 9.81 * np.sin(angle[1:])), abs=1e-12 * (1 + origin))
    slips = run.modes["rub"] == "slip"
    assert force[slips] == pytest.approx(-np.sign(speed[1:][slips]))
    assert slips[0] and not slips[-1] and abs(9.81 * np.sin(angle[-1])) <= 1


def test_a_bead_stays_outside_a_curved_wall():
    system = NonlinearSystem(
        lambda x, u, lam: [x[2], x[3], lam[0] * x[0], lam[0] * x[1] - 9.81],
        lambda x, u, lam: [x[0] ** 2 + x[1] ** 2 - 1],
        states=4,
        multipliers=["wall"],
    )
    run = simulate(system, [0.05, 1.2, 0, 0], 100, 2.0)
    gap, touches = np.hypot(*run.x[1:, :2].T) - 1, run.modes["wall"] == "active"
    assert gap.min() > -1e-12 and np.abs(gap[touches]).max() < 1e-12
    assert touches.any() and not touches[-1]


@pytest.mark.parametrize(("x0", "inflow"), [(1.0, 0.0), (0.0, 0.5)])
def test_a_tank_runs_dry_and_fills_though_its_slope_is_infinite_at_zero(x0, inflow):
    run = simulate(NonlinearSystem(lambda x, u, lam: u - np.sqrt(x), states=1, controls=1), x0, 30, 15.0, u=inflow)
    assert run.success
    assert np.diff(run["x"]) == pytest.approx(0.5 * (inflow - np.sqrt(run["x"][1:])), abs=1e-11)


def test_a_stiff_step_on_which_full_newton_steps_cycle():
    run = simulate(NonlinearSystem(lambda x, u, lam: -100 * np.arctan(x), states=1), 10, 1, 1.0)
    assert run.x[1, 0] == pytest.approx(brentq(lambda x: x - 10 + 100 * np.arctan(x), 0, 10), abs=1e-11)


def test_a_value_that_is_not_finite_gets_a_status_with_the_equation_and_the_time():
    run = simulate(NonlinearSystem(lambda x, u, lam: [-1, np.log(x[0])], states=["level", "y"]), [0.25, 0], 10, 1.0)
    assert run.status is lcsoc.Status.NUMERICAL_ERROR and len(run.u) == 2
    assert "t = 0.2 to 0.3" in run.message and "the rate of y" in run.message


def test_a_step_with_no_solution_gets_a_status():
    run = simulate(NonlinearSystem(lambda x, u, lam: x**2, states=1), 1, 2, 1.0)
    assert not run.success and "t = 0 to 0.5" in run.message


def test_a_linear_controller_holds_a_nonlinear_plant_upright():
    plant = NonlinearSystem(lambda x, u, lam: [x[1], u[0] + 9.81 * np.sin(x[0])], states=2, controls=1)
    mpc = lcsoc.MPC(lcsoc.OCP(plant.linearise([0, 0]), 20, 1.0, Q=[100, 1], R=0.1))
    loop = lcsoc.closed_loop(mpc, x0=[0.8, 0], steps=60, plant=plant)
    assert loop.x == pytest.approx(simulate(plant, [0.8, 0], 60, 3.0, u=loop.u).x, abs=1e-9)
    assert np.abs(loop.x[-1]).max() < 1e-3


def test_slopes_that_are_rounding_errors_do_not_make_a_step_singular():
    system, push = lcsoc.examples.swing_up().system, [[0.7], [27.0], [0.0]]
    nearly, at_rest = (simulate(system, x0, 3, 0.3, push) for x0 in ([1e-18, -2e-18, 0, 6e-18], [0, 0, 0, 0]))
    assert nearly.success and nearly["cart"][-1] > 0.1
    assert nearly.x == pytest.approx(at_rest.x, abs=1e-12)
