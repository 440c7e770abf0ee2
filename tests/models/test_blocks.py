"""Each block against a closed form."""

import types

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import lcsoc
from lcsoc import LCS, OCP, Friction, RigidContact, SoftContact, mechanical, simulate, solve_ocp, state_space

RAMP = np.linspace(-3, 3, 25)


def assert_first_order(error):
    """Ten times the steps must leave about a tenth of the error."""
    coarse, fine = abs(error(400)), abs(error(4000))
    assert 0.03 * coarse < fine < 0.3 * coarse


def test_a_sliding_block_stops_after_v2_over_2_mu_g():
    system = mechanical(2.0).add(Friction("ground", "q", mu=0.4, normal=2 * 9.81))
    assert_first_order(lambda N: simulate(system, [0, 3], N, 1.0)["q"][-1] - 9 / (2 * 0.4 * 9.81))
    run = simulate(system, [0, 3], 100, 1.0)
    assert (run["ground"][0], run["ground"][-1]) == pytest.approx((-0.8 * 9.81, 0))
    assert (run.modes["ground"][0], run.modes["ground"][-1]) == ("slip", "stick")
    assert run.switch_times["ground"] == pytest.approx([3 / (0.4 * 9.81)], abs=0.01)
    assert (system.elements[0].unit, system.state_units) == ("N", ("m", "m/s"))


def test_a_belt_drags_a_block_up_to_its_speed():
    run = simulate(mechanical(1).add(Friction("belt", "q", 2.0, surface_speed=1)), 0, 10, 1.0)
    assert run["q_rate"] == pytest.approx(np.minimum(2 * run.t, 1))


def test_a_thrown_block_lands_slides_and_sticks():
    """It lands at t = 0.5 with a vertical speed of 5, and the impact takes mu * 5 off its speed of 4."""
    system = mechanical(1, force=[0, -10], coordinates=["x", "y"]).add(
        RigidContact("floor", "y"), Friction("grip", "x", mu=0.3, normal="floor")
    )
    assert_first_order(lambda N: simulate(system, [0, 1.25, 4, 0], N, 2.0)["x"][-1] - (2 + 2.5**2 / 6))
    run = simulate(system, [0, 1.25, 4, 0], 400, 2.0)
    assert list(run.modes["grip"][[10, 150, 399]]) == ["open", "slip", "stick"]
    assert (run["floor"][-1], run["y"].min()) == pytest.approx((10, 0))


@pytest.mark.parametrize(("grip", "acceleration"), [(30, 0), (12, -4), (0, -10)])
def test_a_control_supplies_the_normal_force(grip, acceleration):
    system = mechanical(1, inputs=0, force=-10, controls=["grip"]).add(Friction("pad", "q", 0.5, normal="grip"))
    assert simulate(system, 0, 10, 1.0, u=grip)["q_rate"][-1] == pytest.approx(acceleration)


def test_a_soft_wall_returns_the_speed_after_half_a_period():
    system = mechanical(1).add(SoftContact("wall", {"q": -1}, stiffness=100, offset=0.2))
    assert_first_order(lambda N: simulate(system, [0, 1], N, 1.0)["q_rate"][-1] + 1)
    run = simulate(system, [0, 1], 4000, 1.0)
    assert run["wall"].max() == pytest.approx(10, rel=0.01)
    assert run.switch_times["wall"] == pytest.approx([0.2, 0.2 + np.pi / 10], abs=1e-3)


@pytest.mark.parametrize("theta", [1.0, 0.5, None])
def test_a_rigid_impact_is_inelastic_and_keeps_momentum(theta):
    system = mechanical([1, 3]).add(RigidContact("hit", {"q2": 1, "q1": -1}, offset=0.333))
    run = (
        simulate(system, [0, 0, 2, 0], 100, 1.0, theta=theta)
        if theta
        else simulate(system.discretise(0.01), [0, 0, 2, 0], 100)
    )
    assert run.x[-1, 2:] == pytest.approx([0.5, 0.5])
    assert 0.01 * run["hit"].sum() == pytest.approx(1.5)
    assert (run["q1"] - run["q2"]).max() <= 0.333 + 1e-12


@pytest.mark.parametrize("dt", [None, 0.5])
@pytest.mark.parametrize(
    ("block", "output", "modes"),
    [
        (lcsoc.Saturation("y", "u", -1, 2, into="u"), np.clip(RAMP, -1, 2), ["low", "linear", "high"]),
        (lcsoc.DeadZone("y", "u", -1, 2, into="u"), RAMP - np.clip(RAMP, -1, 2), ["low", "dead", "high"]),
        (lcsoc.Relay("y", "u", -1, 2, threshold=0.1, into="u"), np.where(RAMP > 0.1, 2, -1), ["low", "low", "high"]),
        (lcsoc.IdealDiode("y", voltage="u", resistance=4, into="u"), np.maximum(RAMP, 0) / 4, ["off", "off", "on"]),
        (lcsoc.IdealDiode("y", current="u", resistance=4, into="u"), np.maximum(-RAMP, 0) * 4, ["off", "off", "on"]),
    ],
)
def test_static_blocks_take_the_place_of_the_control(block, output, modes, dt):
    system = state_space(LCS(0, B=1)).add(block)
    run = simulate(system.discretise(dt), 0, 25, u=RAMP) if dt else simulate(system, 0, 25, 12.5, u=RAMP, theta=0.5)
    assert run["y"] == pytest.approx(output)
    assert np.diff(run["x"]) == pytest.approx(0.5 * output)
    assert list(run.modes["y"][[0, 12, 24]]) == modes


@pytest.mark.parametrize("dt", [None, 1.0])
def test_backlash_is_the_play_operator(dt):
    drive, follower = 2 * np.sin(np.arange(40) / 3), [0.0]
    for value in drive:
        follower.append(np.clip(follower[-1], value - 0.25, value + 0.25))
    system = state_space(LCS(0, B=0 * np.ones((1, 1)), dt=dt)).add(lcsoc.Backlash("gear", "u", width=0.5))
    run = simulate(system, 0, 40, None if dt else 2.0, u=drive)
    assert run["gear"] == pytest.approx(follower[1:])
    assert list(run.modes["gear"] == "free") == list(np.diff(follower) == 0)


def test_relay_feedback_replaces_the_control_and_slides():
    system = state_space(LCS(0, B=2)).add(lcsoc.Relay("relay", {"x": -1}, into="u"))
    run = simulate(system, 1, 10, 1.0)
    assert system.nu == 0 and run.modes["relay"][-1] == "sliding"
    assert run["x"] == pytest.approx(np.maximum(1 - 2 * run.t, 0))


def test_blocks_chain_by_name():
    blocks = lcsoc.DeadZone("valve", "u"), lcsoc.Saturation("flow", {"valve": 2}, into="u")
    run = simulate(state_space(LCS(0, B=1)).add(*blocks), 0, 25, 1.0, u=RAMP)
    assert run["flow"] == pytest.approx(np.clip(2 * (RAMP - np.clip(RAMP, -1, 1)), -1, 1))


def test_a_diode_charges_a_capacitor_exponentially():
    system = state_space(LCS(0, B=[[0]])).add(lcsoc.IdealDiode("d", voltage={"u": 1, "x": -1}, resistance=2, into="x"))
    assert_first_order(lambda N: simulate(system, 0, N, 3.0, u=5)["x"][-1] - 5 * (1 - np.exp(-1.5)))


def test_linear_parts_come_from_other_libraries():
    continuous = scipy.signal.StateSpace([[0, 1], [-4, -1]], [[0], [1]], [[1, 0]], 0)
    discrete = continuous.to_discrete(0.1)
    assert state_space(continuous).dt is None
    np.testing.assert_allclose(
        simulate(state_space(discrete), [1, 0], 20, u=1).x, scipy.signal.dlsim(discrete, np.ones(21), x0=[1, 0])[2]
    )
    like_python_control = types.SimpleNamespace(A=[[-1]], B=[[1]], dt=0, state_labels=["speed"], input_labels=["fuel"])
    assert simulate(state_space(like_python_control), 0, 1, 1.0, u={"fuel": 2})["speed"] == pytest.approx([0, 1])


def test_the_moving_masses_from_blocks():
    plant = mechanical(1, damping=1, stiffness=[[2, -1], [-1, 1]], inputs=[0, 1])
    system = plant.add(Friction("f1", "q1", 0.3), Friction("f2", "q2", 0.3))
    solution = solve_ocp(OCP(system, N=50, T=3.0, x0=[-1, 1, 1, -1], Q=1, R=1, x_final=0))
    assert solution.cost == pytest.approx(6.55162646)


def test_the_cart_pole_from_blocks():
    mp, mc, lp, lc = 0.411, 0.978, 0.6, 0.4267
    mass, stiffness = [[mc + mp, -mp * lc], [-mp * lc, mp * lc**2]], [0, -mp * 9.81 * lc]
    plant = mechanical(mass, 0, stiffness, [1, 0], coordinates=["cart", "angle"], units=["m", "rad"])
    system = plant.add(
        SoftContact("right", {"cart": -1, "angle": lp}, 100, offset=0.35),
        SoftContact("left", {"cart": 1, "angle": -lp}, 100, offset=0.35),
    ).discretise(0.01)
    Q = np.diag([10, 3, 1, 1])
    QN = scipy.linalg.solve_discrete_are(system.A, system.B, Q, 1)
    solution = solve_ocp(OCP(system, N=10, x0=[0.1, -0.5, 0.5, -0.4], Q=Q, R=1, QN=QN))
    assert (solution.cost, solution.u[0, 0]) == pytest.approx((217.88122352, -2.7099629))
