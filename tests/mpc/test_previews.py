"""Previews whose form changes in time, against their own formulas and against problems stated by hand."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from lcsoc import (
    LCS,
    MPC,
    OCP,
    Friction,
    InputError,
    NonlinearSystem,
    Output,
    PathConstraint,
    closed_loop,
    mechanical,
    solve_ocp,
)
from lcsoc.control.nonlinear import sqp
from lcsoc.models.examples import boost_converter
from lcsoc.solver import loaded

N, H = 6, 0.2
MASS = mechanical(1, inputs=1, coordinates=["q"], velocities=["v"], controls=["u"])
BASE = OCP(MASS, N, N * H, Q=[10, 0.1], R=0.05, x_ref=[2, 0])


def pendulum(gravity):
    return NonlinearSystem(lambda x, u, lam: [x[1], u[0] - gravity * np.sin(x[0])], states=["q", "v"], controls=["u"])


def run(constraints, steps=8, ocp=BASE):
    return closed_loop(MPC(ocp), [0, 0], steps, preview={"constraints": constraints})


def by_hand(at_step, steps=8, ocp=BASE):
    """The states under solve_ocp. `at_step(t)` has the constraints of the step from t, which hold at that one alone."""
    x = [np.zeros(2)]
    for k in range(steps):
        constraints = []
        for j in range(N):
            for constraint in at_step(H * (k + j)):
                upper = np.where(np.arange(N) == j, constraint.upper, np.inf)
                constraints.append(constraint.replace(upper=upper))
        x.append(solve_ocp(ocp.replace(x0=x[-1], constraints=constraints)).x[1])
    return np.array(x)


OF_STEPS = {
    "ends": lambda t: [PathConstraint("u", upper=0.5)] * (t < 0.9),
    "begins": lambda t: [PathConstraint({"u": -1}, upper=0.2)] * (t > 0.5),
    "takes turns": lambda t: [PathConstraint("u", upper=1) if t < 0.5 else PathConstraint({"u": -1}, upper=0.3)],
    "coefficient": lambda t: [PathConstraint({"u": 1 + t, "v": t}, upper=1.5)],
    "coefficient that leaves zero": lambda t: [PathConstraint({"u": t, "v": 1}, upper=0.3)],
    "the same, nonlinear": lambda t: [PathConstraint(lambda x, u: t * u[0] + np.exp(x[1]), upper=1.3)],
    "state at the start": lambda t: [PathConstraint("v", upper=0.3 + t, at="start")],
    "penalty": lambda t: [PathConstraint("u", upper=0.5, penalty=2 * t)],
    "both penalties": lambda t: [PathConstraint("u", upper=0.5, penalty=1 / (1 + t), quadratic_penalty=t**2)],
    "hardens": lambda t: [PathConstraint("u", upper=-t, penalty=0.1 if t < 0.7 else None)],
    "nonlinear": lambda t: [PathConstraint(lambda x, u: (u[0] - t) ** 2, upper=1)] * (t < 0.9),
    "soft nonlinear": lambda t: [PathConstraint(lambda x, u: u[0] ** 2, upper=1, penalty=0.02 + 0.1 * t)],
}
OF_NODES = {
    "bound": lambda t: [PathConstraint("q", upper=0.1 + 0.5 * t)],
    "turning line": lambda t: [PathConstraint(x=[1, 0.5 * t], upper=0.8)],
    "gate": lambda t: [PathConstraint("q", upper=0.3)] * (0.5 < t < 1.1),
    "soft": lambda t: [PathConstraint("v", upper=0.4, quadratic_penalty=5 * t)],
    "nonlinear": lambda t: [PathConstraint(lambda x, u: np.exp(x[0] - 0.5 * t), upper=1.2)],
}


@pytest.mark.parametrize("name", OF_STEPS)
def test_each_step_has_the_constraints_of_its_start(name, monkeypatch):
    monkeypatch.setattr(sqp, "TUNING", sqp.TUNING._replace(settled=1e-6))  # By default it stops 1e-4 from the optimum.
    loop = run(OF_STEPS[name])
    assert loop.success and not loop.relaxed.any() and loop.x == approx(by_hand(OF_STEPS[name]), abs=1e-5)


@pytest.mark.parametrize("name", OF_NODES)
def test_a_constraint_on_states_holds_at_the_time_of_its_node(name):
    loop = run(OF_NODES[name])
    assert not loop.relaxed.any() and loop.x == approx(by_hand(lambda t: OF_NODES[name](t + H)), abs=1e-5)


@pytest.mark.parametrize("other", [{"scheme": "exact"}, {"u_levels": {"u": [-2, 0, 1, 2]}}, {"theta": 0.5}])
def test_other_planners_take_them_too(other):
    ocp, line = BASE.replace(**other), OF_NODES["turning line"]
    assert run(line, 5, ocp).x == approx(by_hand(lambda t: line(t + H), 5, ocp), abs=1e-5)


def test_each_row_of_a_function_has_its_own_time():
    loop = run(lambda t: PathConstraint(lambda x, u: [x[0] - 0.2 * t**2, u[0] ** 2 - t], upper=[0.01, 0.1]))
    assert (loop["q"] - 0.2 * loop.t**2).max() == approx(0.01, abs=1e-6)
    assert (loop["u"] ** 2 - loop.step_t).max() == approx(0.1, abs=1e-6)


def test_a_moving_obstacle_is_passed():
    def disc(t):
        return PathConstraint(lambda x, u: (x[0] - 1) ** 2 + (x[1] - 0.7 + 0.6 * t) ** 2, lower=0.16)

    ocp = OCP(LCS(np.zeros((2, 2)), B=np.eye(2)), 10, 1.0, Q=1, R=0.05, x_ref=[2, 0], u_bounds=(-1, 1))
    loop = run(disc, 30, ocp)
    distances = np.hypot(loop.x[:, 0] - 1, loop.x[:, 1] - 0.7 + 0.6 * loop.t)
    assert loop.success and distances.min() == approx(0.4, abs=1e-6) and loop.x[-1] == approx([2, 0], abs=0.1)


def test_a_constraint_that_cannot_be_kept_is_relaxed_at_its_own_time():
    def ahead(t):
        return [PathConstraint(lambda x, u: -x[0] + t, upper=0)] * (0.1 < t < 0.5)

    loop = run(ahead, 4, BASE.replace(u_bounds=(-1, 1), x_ref=[0, 0]))
    assert loop.relaxed.tolist() == [True, True, False, False] and loop["u"][:2] == approx(1) and loop["u"][2] < 0


def test_the_cost_has_the_penalty_of_each_step():
    loop = run(OF_STEPS["both penalties"])
    over, t = np.maximum(loop["u"] - 0.5, 0), loop.step_t
    terms = 10 * (loop["q"][1:] - 2) ** 2 + 0.1 * loop["v"][1:] ** 2 + 0.05 * loop["u"] ** 2
    assert over.any() and loop.cost == approx(H * np.sum(terms + over / (1 + t) + t**2 * over**2))


def test_a_jump_stays_at_one_time_as_the_horizon_moves():
    times = set()
    run(lambda t: times.add(t), 30)
    assert sorted(times) == (BASE.h[0] * np.arange(30 + N)).tolist()


@pytest.mark.parametrize(
    ("constraints", "most"),
    [
        (lambda t: PathConstraint({"u": 1 + t, "v": 2 + t}, upper=1.5, penalty=1 + t), 1),
        (lambda t: [PathConstraint({"q": 1 + t}, upper=1)] * (1.5 < t < 2.1), 2),
    ],
)
def test_the_set_up_is_repeated_only_as_a_constraint_enters_or_leaves(monkeypatch, constraints, most):
    mpc, made, workspace = MPC(BASE), [], loaded.Workspace
    monkeypatch.setattr(loaded, "Workspace", lambda *given: made.append(1) or workspace(*given))
    assert closed_loop(mpc, 0, 14, preview={"constraints": constraints}).success
    assert len(made) <= most + 1  # the loop ends by loading the OCP as it was


@pytest.mark.parametrize("upper", [[0.3, 5], 0.3, np.tile([0.3, 5], (N, 1)), np.linspace([0.3, 5], [0.6, 4], N)])
def test_a_nonlinear_constraint_may_have_several_rows(upper):
    rows = PathConstraint(lambda x, u: [x[1], x[1] * u[0]], upper=upper)
    ocp = BASE.replace(constraints=[rows])
    first = solve_ocp(ocp.replace(x0=0)).u[0]
    for loop in closed_loop(MPC(ocp), 0, 3), run([rows], 3):
        assert loop.success and loop.u[0] == approx(first, abs=1e-6)


def test_one_nonlinear_system_as_a_preview():
    system, mpc = pendulum(4), MPC(BASE)
    expected = closed_loop(MPC(BASE.replace(system=system)), 0, 4).x
    for preview in system, [system], lambda t: system:
        assert closed_loop(mpc, 0, 4, preview={"system": preview}).x == approx(expected, abs=1e-6)
    assert mpc.ocp.system is MASS and mpc.step(0).plan.result.is_global


@pytest.mark.parametrize("theta", [1, 0.5])
def test_a_system_that_turns_nonlinear_and_varies(theta):
    def gravity(t):
        return 3 * t if 0.3 < t < 1.7 else 0

    def cost(u, x, t):
        (q, v), total = x, 0
        for k in range(N):
            after = q, v
            for _ in range(40):
                middle = theta * np.array(after) + (1 - theta) * np.array([q, v])
                after = q + H * middle[1], v + H * (u[k] - gravity(t + k * H) * np.sin(middle[0]))
            q, v = after
            total += H * (10 * (q - 2) ** 2 + 0.1 * v**2 + 0.05 * u[k] ** 2)
        return total

    preview = {"system": lambda t: pendulum(gravity(t)) if gravity(t) else MASS}
    loop = pickle.loads(pickle.dumps(closed_loop(MPC(BASE.replace(theta=theta)), 0, 11, preview=preview)))
    middle, pulls = theta * loop["q"][1:] + (1 - theta) * loop["q"][:-1], np.array(list(map(gravity, loop.step_t)))
    assert loop.success and np.diff(loop["v"]) == approx(H * (loop["u"] - pulls * np.sin(middle)), abs=1e-9)
    for k in 0, 4, 10:
        assert loop["u"][k] == approx(minimize(cost, np.zeros(N), (loop.x[k], k * H), tol=1e-9).x[0], abs=1e-3)


def test_nonlinear_systems_with_friction_that_varies():
    def system(t):
        return pendulum(1).add(Friction("f", "v", 9 if t < 0.5 else 0.2, into="v"))

    ocp = BASE.replace(system=system(0), u_bounds=(-2, 2))
    loop = closed_loop(MPC(ocp), 0, 5, substeps=2, preview={"system": system})
    assert loop.success and (loop.modes["f"] == "stick").tolist() == [True] * 6 + [False] * 4
    assert np.abs(loop["f"][6:]) == approx(0.2)


def test_an_output_without_its_own_reference_follows_the_states():
    ocp = OCP(MASS.add(Output("tip", {"q": 2})), N, N * H, Q={"tip": 1}, R=0.05)
    loop = closed_loop(MPC(ocp), 0, 6, x_ref=lambda t: {"tip": 1} if t < 0.5 else {"q": 2})
    assert loop.x == approx(closed_loop(MPC(ocp), 0, 6, x_ref=lambda t: {"tip": 1 if t < 0.5 else 4}).x)


@pytest.mark.parametrize(
    ("ocp", "preview", "message"),
    [
        (BASE, {"constraints": lambda t: ["u"]}, r"constraints\(t=0\)\[0\] must be a PathConstraint"),
        (BASE, {"constraints": lambda t: PathConstraint("u", upper=[1, 2])}, r"bounds of constraints\(t=0\)"),
        (BASE.replace(scheme="exact"), {"constraints": OF_NODES["nonlinear"]}, "exact.*nonlinear"),
        (BASE, {"system": lambda t: MASS.add(Friction("f", "q", 1)) if t > 1.3 else MASS}, "system.*the pairs"),
        (BASE, {"system": lambda t: [MASS] * N}, r"system\(t=0\) is a list"),
        (boost_converter(N=4), {"system": lambda t: boost_converter().system}, "system.*SwitchedSystem"),
    ],
)
def test_what_cannot_work_is_named(ocp, preview, message):
    mpc = MPC(ocp)
    with pytest.raises(InputError, match=message):
        closed_loop(mpc, 0, 4, preview=preview)
    assert mpc.ocp.system is ocp.system and not mpc.ocp.constraints
