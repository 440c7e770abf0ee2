"""`cost=` and `terminal_cost=`, against the same quadratic cost given by weights, and against scipy."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import lcsoc
from lcsoc import OCP, InputError, solve_ocp

pytest.importorskip("casadi")

A, B = [[0, 1], [0, -0.2]], [[0], [1]]
NAMES = {"states": ["position", "speed"], "controls": ["push"]}
LABELS = {"state_names": NAMES["states"], "control_names": NAMES["controls"]}
WEIGHTS = {"Q": [3, 0.2], "R": 0.1, "QN": [5, 1]}
FUNCTIONS = {
    "cost": lambda x, u: 3 * x[0] ** 2 + 0.2 * x[1] ** 2 + 0.1 * u[0] ** 2,
    "terminal_cost": lambda x: 5 * x[0] ** 2 + x[1] ** 2,
}


def pendulum():
    return lcsoc.NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 2 * np.sin(x[0])], **NAMES)


def cart():
    return lcsoc.state_space(lcsoc.LCS(A, B=B), **LABELS)


def bearing():
    return lcsoc.Friction("bearing", "speed", mu=0.4, into="speed")


PLANTS = {
    "linear": cart,
    "discrete": lambda: lcsoc.state_space(lcsoc.LCS([[1, 0.1], [0, 0.9]], B=[[0], [0.1]], dt=0.1), **LABELS),
    "nonlinear": pendulum,
    "nonlinear discrete": lambda: lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[0] + 0.1 * x[1], x[1] + 0.1 * (u[0] - np.sin(x[0]))], dt=0.1, **NAMES
    ),
    "friction": lambda: cart().add(bearing()),
    "nonlinear friction": lambda: pendulum().add(bearing()),
    "contact": lambda: cart().add(lcsoc.SoftContact("wall", {"position": 1}, offset=-0.3, stiffness=40, into="speed")),
}


def both(plant, **more):
    system = PLANTS[plant]()
    data = {"N": 15, "x0": [1, 0], "u_bounds": (-3, 3)} | ({} if system.dt else {"T": 2.0}) | more
    return OCP(system, **data, **FUNCTIONS), OCP(system, **data, **WEIGHTS)


@pytest.mark.parametrize("plant", PLANTS)
def test_functions_give_the_plan_of_the_same_weights(plant):
    ours, theirs = map(solve_ocp, both(plant))
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    assert ours.result.objective == pytest.approx(ours.cost) and np.allclose(ours.u, theirs.u, atol=1e-3)


@pytest.mark.parametrize("plant", ["linear", "nonlinear", "friction"])
@pytest.mark.parametrize(
    "more", [{"T": (0.5, 6), "time_weight": 1}, {"theta": 0.5}, {"grid": np.linspace(0, 1.4, 16) ** 2, "T": None}]
)
def test_functions_are_summed_as_weights_are_on_any_steps(plant, more):
    ours, theirs = map(solve_ocp, both(plant, **more))
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-3)


@pytest.mark.parametrize("plant", PLANTS)
@pytest.mark.parametrize("iterations", [None, 1])
def test_closed_loop_and_its_cost(plant, iterations):
    functions, weights = both(plant)
    ours = lcsoc.closed_loop(lcsoc.MPC(functions, iterations=iterations), x0=[1, 0], steps=8)
    theirs = lcsoc.closed_loop(lcsoc.MPC(weights), x0=[1, 0], steps=8)
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-2 if iterations else 1e-4)


@pytest.mark.parametrize("plant", ["linear", "nonlinear", "friction"])
def test_a_controller_gains_changes_and_loses_a_function(plant):
    ocp = both(plant)[1]
    mpc = lcsoc.MPC(ocp)
    for cost in lambda x, u: np.cosh(u[0]), lambda x, u: 4 * (x[0] - 2) ** 2, None:
        mpc.update(cost=cost)
        assert mpc.step([1, 0]).plan.cost == pytest.approx(solve_ocp(ocp.replace(cost=cost)).cost, rel=1e-5)


def test_energy_bought_and_a_logarithm_against_scipy():
    N, h = 12, 0.25

    def total(u):
        position = speed = cost = 0.0
        for push in u:
            speed = (speed + h * push) / (1 + 0.2 * h)
            position, cost = position + h * speed, cost + h * (0.7 * speed * push + 0.05 * push**2)
        return cost - 3 * np.log(1 + position)

    best = minimize(total, np.ones(N), bounds=[(0, 2)] * N, options={"ftol": 1e-14})
    costs = {"cost": lambda x, u: 0.7 * x[1] * u[0], "terminal_cost": lambda x: -3 * np.log(1 + x[0])}
    plan = solve_ocp(OCP(cart(), N, N * h, x0=0, R=0.05, u_bounds=(0, 2), **costs))
    assert plan.success and plan.cost == pytest.approx(best.fun, rel=1e-6) == total(plan.u[:, 0])


@pytest.mark.parametrize("plant", ["linear", "friction"])
def test_the_top_between_two_wells_is_left(plant):
    plan = solve_ocp(OCP(PLANTS[plant](), 15, 4.0, x0=0, R=1e-3, terminal_cost=lambda x: (x[0] ** 2 - 1) ** 2))
    assert plan.success and abs(plan.x[-1, 0]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("plant", ["linear", "nonlinear friction"])
def test_pickles_copies_and_files(plant, tmp_path):
    ocp = both(plant)[0]
    plan = solve_ocp(ocp)
    copy = pickle.loads(pickle.dumps(ocp))
    assert solve_ocp(copy).cost == pytest.approx(plan.cost)
    assert solve_ocp(copy.replace(N=20)).cost == pytest.approx(solve_ocp(ocp.replace(N=20)).cost)
    assert pickle.loads(pickle.dumps(plan)).cost == plan.cost
    assert pickle.loads(pickle.dumps(lcsoc.MPC(ocp))).step([1, 0]).plan.cost == pytest.approx(plan.cost)
    plan.save(tmp_path / "plan.npz")
    with np.load(tmp_path / "plan.npz") as saved:
        assert saved["cost"] == plan.cost == pytest.approx(solve_ocp(ocp, saved).cost)


def test_sweep_with_workers():
    ocps = [OCP(cart(), 10, 2.0, x0=[1, 0], Q=1, cost=lambda x, u, a=a: a * np.cosh(u[0])) for a in (0.1, 1, 3)]
    plans = lcsoc.sweep(ocps, workers=2, progress=False)
    assert [plan.cost for plan in plans] == pytest.approx([solve_ocp(ocp).cost for ocp in ocps])


@pytest.mark.parametrize(
    "name, function",
    [
        ("cost", lambda x, u: math.exp(u[0])),
        ("cost", lambda x, u: x[0] if x[0] > 0 else 0),
        ("cost", lambda x: x[0]),
        ("cost", lambda x, u: x),
        ("cost", lambda x, u: None),
        ("cost", 3.0),
        ("cost", lambda x, u: np.log(x[0] - 2)),
        ("terminal_cost", lambda x, u: x[0]),
        ("terminal_cost", lambda x: x[5]),
        ("terminal_cost", lambda x: 1 / x[1]),
    ],
)
@pytest.mark.parametrize("use", [solve_ocp, lambda ocp: lcsoc.MPC(ocp).step([1, 0])])
def test_a_bad_function_is_named(name, function, use):
    with pytest.raises(InputError, match=f"^{name}"):
        use(OCP(cart(), 10, 2.0, x0=[1, 0], R=1, **{name: function}))


@pytest.mark.parametrize(
    "use",
    [
        lambda ocp: ocp.replace(scheme="exact"),
        lambda ocp: solve_ocp(ocp, method="global"),
    ],
)
def test_what_is_not_offered_says_so(use):
    with pytest.raises(InputError, match="terminal_cost"):
        solve_ocp(use(both("friction")[0]))
