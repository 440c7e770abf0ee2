"""A traced function does what the function does to numbers, or is refused. Its slopes hold at singular points too."""

import copy
import math
import pickle
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize

import lcsoc
from lcsoc import LCS, OCP, InputError, NonlinearSystem, PathConstraint
from lcsoc.models.nonlinear.tracing import trace
from tests.models.idioms import CASADI_ONLY, REFUSED, TRACED

SIZES = {"x": 3, "u": 2}


@pytest.mark.parametrize("name", [*TRACED, *(f"only: {name}" for name in CASADI_ONLY)])
def test_an_idiom_is_traced_as_numpy_evaluates_it(name):
    function, reference = (TRACED[name],) * 2 if name in TRACED else CASADI_ONLY[name.removeprefix("only: ")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        graph = trace("f", function, SIZES)
    assert not caught
    for z in np.random.default_rng(5).normal(size=(20, 5)) * 1.5:
        with warnings.catch_warnings(action="ignore"):
            expected = np.array(reference(z[:3].copy(), z[3:].copy()), float).ravel()
        tolerance = 1e-6 if name.startswith("cancelled") else 1e-9
        assert graph(z[:3], z[3:]).full().ravel() == pytest.approx(expected, rel=1e-8, abs=tolerance, nan_ok=True)


@pytest.mark.parametrize("name", REFUSED)
def test_the_rest_is_refused_with_the_spelling_that_works(name):
    function, words = REFUSED[name]
    with pytest.raises(InputError, match=words):
        trace("f", function, SIZES)


def test_gaps_and_constraints_are_checked_as_rates_are():
    with pytest.raises(InputError, match=r"gap\(x, u, lam\).*math"):
        NonlinearSystem(lambda x, u, lam: lam, lambda x, u, lam: [math.copysign(1, x[0])], states=1, multipliers=1)
    with pytest.raises(InputError, match=r"constraints\[0\]\(x, u\) holds the constant"):
        OCP(LCS(0, B=1), 3, 1.0, constraints=[PathConstraint(lambda x, u: x * np.inf, upper=1)])
    with pytest.raises(InputError, match="inf"):
        NonlinearSystem(lambda x, u, lam: 1e200 * (1e200 * x + 1), states=1)


def test_a_function_may_have_any_arguments():
    assert float(trace("terminal_cost", lambda x: x @ x, {"x": 2}, 1)([3, 4])) == 25
    with pytest.raises(InputError, match=r"terminal_cost\(x\) returns 2 values; return 1"):
        trace("terminal_cost", lambda x: x * x, {"x": 2}, 1)


def test_a_plan_keeps_clear_of_obstacles_that_are_stated_by_broadcasting():
    centres = np.array([[1.5, -0.1], [-4.0, 2.0]])
    clear = PathConstraint(lambda x, u: np.linalg.norm(centres - x, axis=1), lower=0.6)
    ocp = OCP(LCS(np.zeros((2, 2)), B=np.eye(2)), 12, 3.0, x0=[0, 0], x_final=[3, 0], R=1, constraints=[clear])
    plan = lcsoc.solve_ocp(ocp)
    assert plan.success and np.hypot(*(plan.x - centres[0]).T).min() == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("rate", "point", "A"),
    [
        (lambda x: -2 * x - 3 * np.linalg.norm(x) * x, [0, 0], [[-2, 0], [0, -2]]),
        (lambda x: x[::-1] - np.hypot(*(x - [5, -7])) * (x - [5, -7]), [5, -7], [[0, 1], [1, 0]]),
        (lambda x: [x[0] * np.sqrt(x[0]) + 4 * x[0], x[1] * np.sqrt(-x[1]) - x[1]], [0, 0], [[4, 0], [0, -1]]),
        (lambda x: [np.sqrt(np.maximum(x[0], 0)) + 3 * x[0], x[1]], [-2, 1], [[3, 0], [0, 1]]),
        (lambda x: 1 / (1 + np.exp(-1000 * x)) - 2 * x, [-1, -3], [[-2, 0], [0, -2]]),
    ],
)
def test_a_slope_that_differentiation_loses_is_found_beside_the_point(rate, point, A):
    system, point = NonlinearSystem(lambda x, u, lam: rate(x), states=2), np.array(point, float)
    lcs, split = system.linearise(point), system.along(np.array([point] * 2), np.zeros((1, 0)), np.zeros((1, 0)), 0.5)
    assert pytest.approx(np.array(A), abs=1e-5) == lcs.A
    assert (split.A + split.A_end)[0] == pytest.approx(np.array(A), abs=1e-5)
    with np.errstate(over="ignore"):
        assert lcs.A @ point + lcs.d == pytest.approx(rate(point), abs=1e-13)


@pytest.mark.parametrize(
    ("gain", "lowest"), [(lambda u: u - 0.2 * np.linalg.norm(u) * u, -2), (lambda u: -np.sqrt(u), 0)]
)
def test_a_plan_leaves_a_first_guess_at_which_the_slope_is_not_finite(gain, lowest):
    def cost(u):
        x = np.array([2.0, 1.0]) + np.cumsum([np.zeros(2), *map(gain, u.reshape(4, 2))], axis=0)
        return (x[:-1] ** 2).sum() + u @ u

    system = NonlinearSystem(lambda x, u, lam: x + gain(u), states=2, controls=2, dt=1)
    plan = lcsoc.solve_ocp(OCP(system, 4, x0=[2, 1], Q=1, R=1, QN=0, u_bounds=(lowest, 2)))
    best = minimize(cost, np.full(8, 0.1), bounds=[(lowest + 1e-12, 2)] * 8)
    assert plan.success and cost(plan.u.ravel()) == pytest.approx(best.fun, rel=1e-4)


def test_copies_keep_the_dynamics_and_call_no_function():
    gains, calls = [2.0], []

    def law(x, u, lam=None):
        calls.append(1)
        return gains[0] * x**2

    system = NonlinearSystem(law, law, states=1, controls=1, multipliers=1)
    ocp = OCP(system, 2, 1.0, constraints=[PathConstraint(law, upper=1)])
    gains[0], count = 5.0, len(calls)
    for each in ocp, copy.copy(ocp), copy.deepcopy(ocp), pickle.loads(pickle.dumps(ocp)):
        changed = each.system.replace(states=["q"]).replace(state_units=["m"])
        each.replace(system=changed, constraints=[each.constraints[0].replace(upper=2)])
        assert changed.linearise(1).A == changed.linearise(1).E == 4
    assert len(calls) == count
    assert system.replace(dt=1).rate is law
    assert system.replace(rate=law).linearise(1).A == 10
    assert system.replace(states=2, multipliers=2).linearise([1, 1]).A[1, 1] == 10
