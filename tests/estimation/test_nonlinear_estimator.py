"""The estimator on a nonlinear system."""

import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import Estimator, Friction, NonlinearSystem

BEARING = Friction("bearing", "speed", mu=0.5, into="speed")
U = 3 * np.sin(0.15 * np.arange(60))[:, None]


def estimates(estimator, y):
    found = [estimator.step(y[0])] + [estimator.step(y[k + 1], U[k]) for k in range(len(U))]
    assert all(each.success for each in found)
    return np.array([each.x for each in found]), found[-1].disturbance


@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_it_finds_the_speed_and_the_load_of_a_swinging_pendulum(theta):
    system = NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] - 9.81 * np.sin(x[0])], states=["angle", "speed"], controls=1
    )
    system = system.add(BEARING)
    truth = lcsoc.simulate(system, [2.5, -1], 60, 3.0, U, theta, disturbance=[0, 0.7])
    y = truth["angle"] + 1e-3 * np.random.default_rng(0).normal(size=61)
    estimator = Estimator(system, ["angle"], 1e-3, disturbances={"speed": 0}, N=8, T=0.4, theta=theta)
    x, load = estimates(pickle.loads(pickle.dumps(estimator)), y)
    assert x[20:] == pytest.approx(truth.x[20:], abs=5e-3)
    assert load == pytest.approx([0, 0.7], abs=0.01)


def test_a_linear_system_stated_by_functions_gets_the_linear_estimates():
    linear = lcsoc.state_space(lcsoc.LCS([[0, 1], [-4, 0]], B=[[0], [1]], state_names=["angle", "speed"])).add(BEARING)
    stated = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 4 * x[0]], states=["angle", "speed"], controls=1)
    y = lcsoc.simulate(linear, [2, -1], 60, 3.0, U)["angle"] + 1e-3 * np.random.default_rng(1).normal(size=61)
    expected, found = (
        estimates(Estimator(system, ["angle"], 1e-3, {"speed": 0.01}, N=6, T=0.3), y)[0]
        for system in (linear, stated.add(BEARING))
    )
    assert found == pytest.approx(expected, abs=1e-5)


def test_a_model_that_is_not_finite_gets_a_status():
    estimator = Estimator(NonlinearSystem(lambda x, u, lam: np.log(x), states=["level"]), ["level"], 0.01, N=2, T=0.2)
    found = [estimator.step(-1.0) for _ in range(5)][-1]
    assert not found.success and "the rate of level" in found.message
