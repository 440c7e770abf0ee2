"""Modes and levels on nonlinear plants, and blocks in modes, against enumeration and the model's own equations."""

import itertools
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import lcsoc
from lcsoc import (
    MPC,
    OCP,
    Friction,
    InputError,
    Mode,
    NonlinearSystem,
    PathConstraint,
    SwitchedSystem,
    closed_loop,
    simulate,
    solve_ocp,
)
from lcsoc.control.switched.search import BeamAndBound
from lcsoc.control.switched.tuning import TUNING
from tests.control.claims import RIGHT, RIGHTLY_INFEASIBLE, UNDECIDED
from tests.control.combined import combined

NAMES = {"state_names": ["q", "v"], "control_names": ["u"]}


def swing(x, torque):
    return [x[1], torque - 4 * np.sin(x[0]) - 0.2 * x[1]]


def euler(rate, x, h):
    """Implicit Euler's step, by a contraction."""
    later = x
    for _ in range(60):
        later = x + h * np.array(rate(later))
    return later


def pendulum_costs(torques, x0, h):
    """For each column of torques, with Q = 1 and R = 0.1."""
    x, total = np.outer(x0, np.ones(torques.shape[1])), 0.0
    for torque in torques:
        x = euler(lambda later, torque=torque: swing(later, torque), x, h)
        total += h * ((x**2).sum(axis=0) + 0.1 * torque**2)
    return total


PENDULUM = NonlinearSystem(lambda x, u, lam: swing(x, u[0]), states=["q", "v"], controls=["u"])
GEARS = SwitchedSystem(
    [
        Mode("low", rate=lambda x, u: [x[1], 2 * u[0] - 0.5 * x[1] ** 2], where=lambda x, u: x[1] ** 2 - 1),
        Mode("high", rate=lambda x, u: [x[1], u[0] - 0.1 * x[1] ** 2]),
    ],
    **NAMES,
)
BOX = SwitchedSystem(
    [Mode(name, [[0, 1], [0, -drag]], [[0], [gain]]) for name, drag, gain in (("low", 2, 3), ("high", 0.1, 1))], **NAMES
)
RUB = Friction("rub", "v", mu=0.4, into="v")


@pytest.mark.parametrize("x0", [(2.0, 0.0), (-1.0, 3.0), (3.0, 1.0)])
@pytest.mark.parametrize("dwell", [1, 3])
def test_levels_on_a_pendulum_match_enumeration(x0, dwell):
    torques = np.array(list(itertools.product((-3.0, 0.0, 3.0), repeat=8))).T
    changes = np.diff(torques, axis=0) != 0
    is_early = np.zeros(torques.shape[1], bool)
    for gap in range(1, dwell):
        is_early |= (changes[gap:] & changes[:-gap]).any(axis=0)
    best = (pendulum_costs(torques, x0, 0.2) + 0.05 * changes.sum(axis=0))[~is_early].min()
    rules = {"u_levels": {"u": [-3, 0, 3]}, "dwell": {"u": dwell}, "switch_cost": {"u": 0.05}}
    plan = solve_ocp(OCP(PENDULUM, 8, 1.6, x0=x0, Q=1, R=0.1, **rules))
    assert plan.success and not plan.result.is_global
    assert plan.cost == approx(best, rel=1e-6)


def test_levels_on_a_fine_grid_come_near_their_relaxation():
    free = OCP(PENDULUM, 200, 2.0, x0=[1, 0], Q=1, u_bounds=(-3, 3))
    assert 1 - 1e-6 < solve_ocp(free.replace(u_levels={"u": [-3, 3]})).cost / solve_ocp(free).cost < 1.005


def test_a_swing_up_in_least_time_comes_near_its_relaxation():
    top = PathConstraint(x=np.eye(2), lower=[3.0, -0.3], upper=[3.3, 0.3], at="final")
    free = OCP(PENDULUM, 24, (1, 8), x0=0, time_weight=1, u_bounds=(-4, 4), constraints=[top])
    assert 1 - 1e-6 < solve_ocp(free.replace(u_levels={"u": [-4, 0, 4]})).T / solve_ocp(free).T < 1.03


def test_modes_as_functions_are_levels_by_another_name():
    modes = [Mode(f"{torque}", rate=lambda x, u, torque=torque: swing(x, torque)) for torque in (-3, 0, 3)]
    plan = solve_ocp(OCP(SwitchedSystem(modes, state_names=["q", "v"]), 30, 4.0, x0=[2.5, 0], Q=1))
    other = solve_ocp(OCP(PENDULUM, 30, 4.0, x0=[2.5, 0], Q=1, u_levels={"u": [-3, 0, 3]}))
    assert plan.cost == approx(other.cost, rel=5e-3)
    assert simulate(PENDULUM, [2.5, 0], 30, 4.0, u=plan.modes["mode"].astype(float)[:, None]).x == approx(
        plan.x, abs=1e-6
    )


def test_gears_with_a_curved_region_match_enumeration():
    def states(u, gears):
        x = [np.zeros(2)]
        for push, gear in zip(u, gears, strict=True):
            x.append(euler(lambda later, push=push, gear=gear: GEARS.modes[gear].rate(later, [push]), x[-1], 0.4))
        return np.array(x)

    def optimum(gears):
        slow = {"type": "ineq", "fun": lambda u: 1 - states(u, gears)[:-1, 1] ** 2 * (np.array(gears) == 0)}
        found = minimize(
            lambda u: 0.4 * (((states(u, gears)[1:, 0] - 3) ** 2).sum() + 0.1 * u @ u),
            np.zeros(4),
            bounds=[(-1, 1)] * 4,
            constraints=slow,
        )
        return found.fun if found.success else np.inf

    plan = solve_ocp(OCP(GEARS, 4, 1.6, x0=0, Q=[1, 0], R=0.1, x_ref=[3, 0], u_bounds=(-1, 1)))
    assert plan.cost == approx(min(map(optimum, itertools.product((0, 1), repeat=4))), rel=1e-4)
    assert plan.x == approx(states(plan["u"], plan["mode"]), abs=1e-6)


@pytest.mark.parametrize("dt", [None, 0.2])
def test_friction_acts_in_every_mode(dt):
    modes = [Mode(mode.name, np.eye(2) + dt * mode.A, dt * mode.B) for mode in BOX.modes] if dt else BOX.modes
    system = SwitchedSystem(modes, dt, **NAMES).add(RUB)
    each = {mode.name: lcsoc.state_space(lcsoc.LCS(mode.A, B=mode.B, dt=dt, **NAMES)).add(RUB) for mode in modes}
    data = {"x0": [1, 0.5], "Q": 1, "R": 0.1, "u_bounds": (-1, 1), "T": None if dt else 1.0}
    best = min(
        solve_ocp(OCP(list(steps), **data), method="global").cost
        for steps in itertools.product(each.values(), repeat=4)
    )
    plan = solve_ocp(OCP(system, 4, **data))
    assert plan.cost == approx(best, rel=1e-6)
    alone = simulate([each[name] for name in plan.modes["mode"]], data["x0"], T=data["T"], u=plan.u)
    run = simulate(system, data["x0"], 4, data["T"], u=plan.u, modes=plan.modes["mode"])
    assert run.x == approx(alone.x) and plan.x == approx(alone.x, abs=1e-7)
    assert run.modes["rub"].tolist() == alone.modes["rub"].tolist() and run["rub"] == approx(alone["rub"])


@pytest.mark.parametrize("system", [GEARS, GEARS.add(RUB), BOX.add(RUB)], ids=["functions", "both", "blocks"])
def test_the_whole_way_with_modes(system, tmp_path):
    ocp = pickle.loads(
        pickle.dumps(OCP(system, 8, 2.0, x0=0, Q=[1, 0.1], R=0.05, x_ref=[1, 0], u_bounds=(-1, 1), dwell={"mode": 2}))
    )
    plan = solve_ocp(ocp)
    run = simulate(system.replace(), 0, 8, 2.0, u=plan.u, modes=plan.modes["mode"])
    assert run.success and run.x == approx(plan.x, abs=1e-6)
    plan.plot(tmp_path / "plan.png")
    plan.save(tmp_path / "plan.npz")
    plan.save(tmp_path / "plan.csv")
    assert solve_ocp(ocp, warm_start=np.load(tmp_path / "plan.npz")).cost <= plan.cost * (1 + 1e-6)
    loop = closed_loop(MPC(ocp), [0, 0], 16)
    assert loop.success and loop["q"][-1] == approx(1, abs=0.15)
    assert (np.diff(np.flatnonzero(np.diff(loop["mode"]))) >= 2).all()


def test_matrix_modes_with_a_cost_function_and_a_curved_limit():
    data = {"x0": [1, 0], "R": 0.1, "u_bounds": (-2, 2)}
    curved = {"cost": lambda x, u: x[0] ** 2, "constraints": [PathConstraint(lambda x, u: x[1] ** 2, upper=0.25)]}
    plain = solve_ocp(OCP(BOX, 6, 2.0, Q=[1, 0], x_bounds={"v": (-0.5, 0.5)}, **data), method="global")
    assert solve_ocp(OCP(BOX, 6, 2.0, **curved, **data)).cost == approx(plain.cost, rel=1e-3)


def test_a_thermostat_keeps_its_mode_until_an_edge():
    modes = [
        Mode("off", rate=lambda x, u: [-0.1 * x[0] ** 1.2], where=lambda x, u: 18 - x[0]),
        Mode("on", rate=lambda x, u: [6 - 0.1 * x[0] ** 1.2], where=lambda x, u: x[0] - 22),
    ]
    room = SwitchedSystem(modes, state_names=["heat"], hysteresis=True)
    run, is_on, expected = simulate(room, 20, 100, 10.0), False, []
    for heat in run["heat"][:-1]:
        is_on = heat <= 22 if is_on else heat < 18
        expected.append(is_on)
    assert run["mode"].tolist() == expected and np.diff(expected).sum() > 3
    assert "hysteresis" in simulate(room, 20, 2, 0.2, modes=["off", "on"]).message
    assert solve_ocp(OCP(room, 40, 4.0, x0=20, Q=1, x_ref=20, mode_prev="off")).x == approx(run.x[:41], abs=1e-6)


def test_random_mixtures_get_the_right_word():
    words = {seed: combined(seed) for seed in range(30)}
    assert set(words.values()) <= {RIGHT, RIGHTLY_INFEASIBLE, UNDECIDED}, words


def test_modes_with_friction_are_not_searched_on_for_a_target_that_is_refuted(monkeypatch):
    asked, solve = [], BeamAndBound.solve
    monkeypatch.setattr(BeamAndBound, "solve", lambda search, work: (asked.append(work), solve(search, work)))
    plan = solve_ocp(OCP(BOX.add(RUB), 8, 2.0, x0=0, R=1, x_final=[50, 0], u_bounds=(-1, 1)))
    assert plan.status == lcsoc.Status.INFEASIBLE and max(asked) <= TUNING.work


def test_a_target_out_of_reach_is_no_proof():
    plan = solve_ocp(OCP(PENDULUM, 6, 1.0, x0=0, x_final=[3, 0], u_levels={"u": [0, 1]}))
    assert plan.status == lcsoc.Status.MAX_ITERATIONS and "proves nothing" in plan.message


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mode("a", 1, rate=lambda x, u: x), "both a rate and matrices"),
        (lambda: Mode("a"), "needs a matrix A"),
        (lambda: Mode("a", rate=3), "rate of mode 'a' must be a function"),
        (lambda: SwitchedSystem([GEARS.modes[0], BOX.modes[1]], **NAMES), "'low' has a rate, but mode 'high' has"),
        (lambda: SwitchedSystem(list(GEARS.modes)), "need state_names"),
        (lambda: SwitchedSystem([Mode("a", rate=lambda x, u: [x[0]])], **NAMES), "In mode 'a'"),
        (lambda: simulate(BOX.add(RUB), 0, 2, 1.0, scheme="exact"), "exact.*functions or blocks"),
        (lambda: solve_ocp(OCP(GEARS, 2, 1.0, x0=0), method="global"), "proves nothing"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
