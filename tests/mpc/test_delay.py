"""On its own model, a controller with a delay does what one without does from the state at which it takes over."""

import pickle

import numpy as np
import pytest
from pytest import approx

from lcsoc import (
    MPC,
    OCP,
    Estimator,
    Friction,
    InputError,
    NonlinearSystem,
    closed_loop,
    examples,
    mechanical,
    simulate,
)

MASS = mechanical(1, inputs=1)
SERVO = OCP(MASS, 15, 0.75, Q=[100, 0.1], R=1e-4, x_ref=[1, 0], u_bounds=(-30, 30))
PENDULUM = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 9 * np.sin(x[0])], states=["q", "q_rate"], controls="u")
PROBLEMS = {
    "linear": SERVO,
    "rates": SERVO.replace(du_bounds=(-200, 200), u_prev=3, disturbance=[0, -2], theta=0.5),
    "friction": SERVO.replace(system=MASS.add(Friction("rail", "q", 2.0))),
    "exact": SERVO.replace(scheme="exact"),
    "nonlinear": SERVO.replace(system=PENDULUM),
    "levels": SERVO.replace(N=8, T=0.4, u_levels={"u": [-20, 0, 20]}, dwell={"u": 2}, u_prev=0),
    "modes": examples.boost_converter(N=6, dwell=2).replace(mode_prev="off"),
}


@pytest.mark.parametrize("delay", [1, 3])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_loop_is_the_prompt_one_a_little_later(name, delay):
    ocp = PROBLEMS[name]
    late = closed_loop(pickle.loads(pickle.dumps(MPC(ocp, delay=delay))), [0.2, 1.0], 12 + delay)
    prompt = closed_loop(MPC(ocp), late.x[delay], 12)
    assert late.success and late.x[delay:] == approx(prompt.x, abs=1e-5)
    assert (late.u[:delay] == (0 if ocp.u_prev is None else ocp.u_prev)).all()


def test_a_delay_that_is_not_known_makes_a_limit_cycle():
    def last_swing(mpc):
        x, under_way, positions = np.zeros(2), [0.0, 0.0], []
        for _ in range(80):
            under_way.append(mpc.step(x).u[0])
            x = simulate(MASS, x, 1, 0.05, under_way.pop(0)).x[1]
            positions.append(x[0])
        return np.abs(np.array(positions[-20:]) - 1).max()

    assert last_swing(MPC(SERVO)) > 0.05 and last_swing(MPC(SERVO, delay=2)) < 1e-6


def test_previews_keep_their_own_times():
    times = 0.05 * np.arange(60)
    preview = {
        "x_ref": np.c_[np.sin(3 * times), 3 * np.cos(3 * times)],
        "disturbance": np.c_[0 * times, 5 * (times > 0.5)],
    }
    late = closed_loop(MPC(SERVO, delay=2), [0, 0], 22, preview=preview)
    prompt = closed_loop(MPC(SERVO), late.x[2], 20, preview={name: rows[2:] for name, rows in preview.items()})
    assert late.x[2:] == approx(prompt.x, abs=1e-7)
    assert late.cost == approx(prompt.cost + 0.05 * ((late.x[1:3] - preview["x_ref"][1:3]) ** 2 @ [100, 0.1]).sum())


def test_the_estimator_gets_the_controls_that_acted():
    estimator = Estimator(MASS, ["q"], 1e-3, N=6, T=0.3)
    loop = closed_loop(MPC(SERVO, delay=2), [0, 0], 40, estimator=estimator)
    assert loop.estimates[5:] == approx(loop.x[5:-1], abs=1e-3) and loop["q"][-1] == approx(1, abs=1e-3)


def test_a_reset_or_a_bad_state_leaves_no_trace():
    mpc = MPC(SERVO, delay=2)
    first = [mpc.step([0.9, 0]).u for _ in range(4)]
    mpc.reset()
    with pytest.raises(InputError):
        mpc.step([np.nan, 0])
    assert np.array([mpc.step([0.9, 0]).u for _ in range(4)]) == approx(np.array(first))


@pytest.mark.parametrize("delay", [-1, 0.5, "two"])
def test_a_delay_is_a_count(delay):
    with pytest.raises(InputError, match="delay"):
        MPC(SERVO, delay=delay)
