"""Nonlinear systems and constraints: tracing, blocks, linearisation and refusals."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

import lcsoc
from lcsoc import OCP, Friction, InputError, NonlinearSystem, PathConstraint
from lcsoc.models.ocp import path_along
from lcsoc.transcription.scheme import step_matrices


def rate(x, u, lam):
    return [x[1] * np.cos(u[0]), u[0] * x[0] - np.sin(x[0]) + lam[0] * np.exp(x[1])]


def gap(x, u, lam):
    return [x[0] ** 2 + lam[0] ** 3 - u[0] * x[1]]


def curved(dt=None):
    return NonlinearSystem(rate, gap, states=2, controls=1, multipliers=1, dt=dt)


@pytest.mark.parametrize(("dt", "theta"), [(None, 1.0), (None, 0.5), (None, 0.0), (0.1, 1.0)])
def test_the_steps_along_a_trajectory_have_the_nonlinear_values_and_slopes(dt, theta):
    h, z = 0.1, np.random.default_rng(0).normal(size=6)

    def equations(z):
        now, later, u, lam = np.split(z, [2, 4, 5])
        if dt:
            return np.append(later - rate(now, u, lam), gap(now, u, lam))
        moved = np.subtract(rate(theta * later + (1 - theta) * now, [0], [0]), rate(later, [0], [0]))
        return np.append(later - now - h * (rate(later, u, lam) + moved), gap(later, u, lam))

    linear = curved(dt).along(z[:4].reshape(2, 2), z[None, 4:5], z[None, 5:], theta)
    rows = np.vstack([(fixed + h * per_second)[0] for fixed, per_second in step_matrices(linear, theta)])
    assert rows @ z + np.append(-linear.d * (1 if dt else h), linear.c) == pytest.approx(equations(z), abs=1e-14)
    slopes = [(equations(z + move) - equations(z - move)) / 2e-6 for move in 1e-6 * np.eye(6)]
    assert rows == pytest.approx(np.transpose(slopes), abs=1e-8)


def test_linearise_gives_the_textbook_pendulum_with_its_blocks():
    plant = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 9 * np.sin(x[0])], states=["angle", "speed"], controls=1)
    lcs = plant.add(Friction("bearing", "speed", mu=0.2, into="speed")).linearise({"angle": np.pi}, 0)
    assert pytest.approx(np.array([[0, 1], [9, 0]])) == lcs.A
    assert lcs.d == pytest.approx([0, 0.2 - 9 * np.pi])
    assert list(lcsoc.simulate(lcs, [np.pi + 0.01, 0], 2, 0.1).modes["bearing"]) == ["stick"] * 2
    with pytest.raises(InputError, match="the rate of x, or its slope"):
        NonlinearSystem(lambda x, u, lam: np.sqrt(x), states=1).linearise(0)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda x, u, lam: [x[1], math.sin(x[0])], "np.sin for math.sin"),
        (lambda x, u, lam: [x[1], 1 if x[0] > 0 else -1], "if_else"),
        (lambda x, u, lam: [x[1]], "a list of 2, one for each state"),
        (lambda x, u, lam: [x[1], x[2]], r"len\(x\) = 2"),
        (lambda x, u: x, r"rate\(x, u, lam\)"),
        (lambda x, u, lam: None, "returns None"),
        (3, "must be a function"),
    ],
)
def test_a_function_that_cannot_be_traced_is_told_what_to_write(function, words):
    with pytest.raises(InputError, match=words):
        NonlinearSystem(function, states=2)


def test_a_function_may_unpack_its_arguments():
    def unpacking(x, u, lam):
        angle, speed = x
        return speed, -np.sin(angle)

    assert NonlinearSystem(unpacking, states=2).linearise([0, 0]).A.tolist() == [[0, 1], [-1, 0]]


def test_casadi_is_loaded_on_first_use_and_is_quiet():
    code = """import sys, lcsoc, numpy as np
assert "casadi" not in sys.modules
lcsoc.NonlinearSystem(lambda x, u, lam: np.sin(x), states=1).linearise(1)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_without_casadi_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(InputError, match=r"lcsoc\[nonlinear\]"):
        curved()


def test_lambdas_survive_pickling_and_replace():
    system = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - np.sin(x[0])], states=2, controls=1)
    system = system.add(Friction("rub", "x2", mu=0.1, into="x2"), lcsoc.Output("sum", {"x1": 1, "x2": 1}))
    ocp = OCP(system, 3, 1.0, constraints=[PathConstraint(lambda x, u: x[0] * u[0], upper=1)])
    x, u = np.arange(8.0).reshape(4, 2), np.ones((3, 1))
    matrix = path_along(ocp, x, u).matrix
    copy = pickle.loads(pickle.dumps(ocp))
    assert np.array_equal(path_along(copy.replace(T=2.0), x, u).matrix, matrix)
    assert copy.system.replace(dt=0.1).linearise([1, 0]).A[1, 0] == pytest.approx(-np.cos(1))
    assert copy.system.replace(dt=0.1).outputs[0].name == "sum"


def test_a_nonlinear_constraint_is_linearised_among_the_linear_ones():
    ring = PathConstraint(lambda x, u: [x[0] ** 2 + x[1] ** 2, np.sin(u[0])], lower=0.25, penalty=3, name="ring")
    early = PathConstraint(lambda x, u: x[0] * x[1], upper=2, at="start")
    ocp = OCP(lcsoc.mechanical(1, inputs=1), 3, 1.0, constraints=[PathConstraint("q", upper=5), ring, early])
    rng = np.random.default_rng(1)
    x, u = rng.normal(size=(4, 2)), rng.normal(size=(3, 1))
    table = path_along(ocp, x, u)
    values = table.values(np.hstack((x[:-1], x[1:], u)))
    assert (values - table.lower)[:, 1:3] == pytest.approx(np.c_[(x[1:] ** 2).sum(axis=1), np.sin(u)] - 0.25)
    assert (table.upper - values)[:, [0, 3]] == pytest.approx(np.c_[5 - x[1:, 0], 2 - x[:-1].prod(axis=1)])
    assert table.soft.tolist() == [1, 2]
    assert ocp.is_nonlinear and not ocp.replace(constraints=[]).is_nonlinear


def test_what_is_not_offered_names_both_parts():
    system, linear = curved(), OCP(lcsoc.mechanical(1, inputs=1), 3, 1.0, scheme="exact")
    ring = PathConstraint(lambda x, u: x[0] ** 2, upper=1)
    decay = NonlinearSystem(lambda x, u, lam: -(x**3), states=1)
    for call, words in [
        (lambda: lcsoc.transcribe(OCP(system, 3, 1.0)), "transcribe.*NonlinearSystem"),
        (lambda: OCP(system, 3, 1.0, scheme="exact"), "exact.*NonlinearSystem"),
        (lambda: lcsoc.simulate(system, 0, 3, 1.0, scheme="exact"), "exact.*NonlinearSystem"),
        (lambda: linear.replace(constraints=[ring]), "exact.*nonlinear PathConstraint"),
        (lambda: lcsoc.solve_ocp(OCP(decay, 3, 1.0, x0=1)).replay(), "replay.*NonlinearSystem"),
        (lambda: OCP([system] * 3, T=1.0), "NonlinearSystem.*list"),
    ]:
        with pytest.raises(InputError, match=words):
            call()


def test_the_swing_up_reaches_the_best_known_cost_through_sweep():
    for plan in lcsoc.sweep([lcsoc.examples.swing_up()] * 2, workers=2, progress=False):
        assert plan.success and plan.cost == pytest.approx(812.90058, rel=1e-6)
