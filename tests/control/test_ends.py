"""Periodic plans and constraints at "final", against dense algebra, enumeration and scipy."""

import itertools
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

import lcsoc
from lcsoc import MPC, OCP, InputError, PathConstraint, Status, solve_ocp
from lcsoc.transcription.check import worst_miss

A, B, N = np.array([[0.9, 0.3], [-0.2, 0.8]]), np.array([[0.1], [0.5]]), 6
NAMES = {"state_names": ["a", "b"], "control_names": ["push"]}
PLANT = lcsoc.LCS(A, B=B, dt=1.0, **NAMES)
CART = lcsoc.mechanical(1, inputs=1, coordinates=["q"], velocities=["v"], controls=["push"])
BLOCK = CART.add(lcsoc.Friction("grip", "q", mu=0.5))
REFERENCE = np.random.default_rng(0).normal(size=(N + 1, 2))
TRACKING = {"Q": 1, "R": 0.3, "x_ref": REFERENCE}


def needs_casadi():
    pytest.importorskip("casadi")


def states_of(w):
    """Of the plant, from w = (x[0], u)."""
    return np.array(list(itertools.accumulate(w[2:], lambda x, u: A @ x + B[:, 0] * u, initial=w[:2])))


def cost_of(w):
    return ((states_of(w) - REFERENCE)[:-1] ** 2).sum() + 0.3 * w[2:] @ w[2:]


def least(x0, equal=None, above=None, cost=cost_of):
    fixed = [(value, value) for value in x0] + [(None, None)] * N
    rows = [{"type": kind, "fun": lambda w, f=f: f(states_of(w))} for kind, f in (("eq", equal), ("ineq", above)) if f]
    found = scipy.optimize.minimize(cost, np.full(N + 2, 0.5), bounds=fixed, constraints=rows, tol=1e-12)
    return found.fun


@pytest.mark.parametrize("x0", [[None, None], [0.4, None], [0.4, -1.0]])
@pytest.mark.parametrize(("periodic", "advance"), [(True, [0, 0]), ({"a": 0.7}, [0.7, 0]), ([None, -1], [np.nan, -1])])
@pytest.mark.parametrize("is_traced", [False, True])
def test_a_periodic_plan_is_the_optimum(x0, periodic, advance, is_traced):
    more = {"terminal_cost": lambda x: 0 * x[0] ** 3} if is_traced and not needs_casadi() else {}
    plan = solve_ocp(OCP(PLANT, N, x0=x0, periodic=periodic, **TRACKING, **more))
    best = least(x0, equal=lambda x: (x[-1] - x[0] - advance)[~np.isnan(advance)])
    assert plan.success and plan.cost == pytest.approx(best, rel=1e-6)


def test_a_single_step_finds_the_best_steady_state():
    plan = solve_ocp(OCP(PLANT, 1, periodic=True, u_bounds=(1, 2), R=1))
    assert plan.x[0] == pytest.approx(np.linalg.solve(np.eye(2) - A, B[:, 0]))


def test_the_check_sees_an_open_cycle():
    transcription = lcsoc.transcribe(OCP(PLANT, N, periodic={"a": None}))
    w = np.linspace(1, 2, N + 2)
    point = transcription.pack(states_of(w), w[2:, None], np.zeros((N, 0)))
    miss = worst_miss(*transcription.cost, point, None, np.ones(len(point)))
    assert miss.ratio > 1 and "periodic on b" in miss.describe(transcription.problem)


@pytest.mark.parametrize("method", ["auto", "global"])
def test_levels_with_a_free_start_agree_with_enumeration(method):
    def closed(u):
        return np.r_[np.linalg.solve(np.eye(2) - np.linalg.matrix_power(A, N), states_of(np.r_[0, 0, u])[-1]), u]

    best = min(cost_of(closed(u)) for u in itertools.product([-1, 1], repeat=N))
    plan = solve_ocp(OCP(PLANT, N, periodic=True, u_levels={"push": [-1, 1]}, **TRACKING), method=method)
    assert plan.success and plan.x[-1] == pytest.approx(plan.x[0]) and plan.cost >= best - 1e-7
    assert plan.cost == pytest.approx(best) or not (method == "global" or plan.result.is_global)


@pytest.mark.parametrize(
    "end", [{"periodic": [1]}, {"constraints": PathConstraint(x=[1], lower=2, upper=2, at="final")}]
)
def test_the_search_over_levels_keeps_the_end_from_each_measured_state(end):
    tank = lcsoc.LCS([[1]], B=[[1]], dt=1.0, control_names=["flow"])
    mpc = MPC(OCP(tank, 5, x0=0, Q=1, x_ref=3, R=0.1, u_levels={"flow": [-1, 0, 1]}, **end))
    for x0 in 0.0, 1.0, -2.0:
        last = x0 + 1 if "periodic" in end else 2
        runs = ((x0 + np.cumsum([0, *u]), np.array(u)) for u in itertools.product([-1, 0, 1], repeat=5))
        best = min(((x[:-1] - 3) ** 2).sum() + 0.1 * u @ u for x, u in runs if x[-1] == last)
        assert mpc.step([x0]).plan.cost == pytest.approx(best)


@pytest.mark.parametrize("seed", range(4))
def test_modes_with_a_free_start_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    matrices, drifts = 0.45 * random.normal(size=(2, 2, 2)), random.normal(size=(2, 2))

    def cost_of_cycle(modes):
        steps = scipy.linalg.block_diag(*matrices[modes])
        x = np.linalg.solve(np.roll(np.eye(2 * N), 2, axis=1) - steps, drifts[modes].ravel())
        return ((x - REFERENCE[:-1].ravel()) ** 2).sum()

    system = lcsoc.SwitchedSystem([lcsoc.Mode(f"m{j}", matrices[j], d=drifts[j]) for j in range(2)], dt=1.0)
    plan = solve_ocp(OCP(system, N, periodic=True, Q=1, x_ref=REFERENCE))
    best = min(cost_of_cycle(list(modes)) for modes in itertools.product([0, 1], repeat=N))
    assert plan.success and plan.cost == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("scheme", ["euler", "exact"])
@pytest.mark.parametrize("T", [2.0, (0.5, 8.0)])
def test_the_cheapest_lap_with_friction_is_at_a_steady_speed(scheme, T):
    """The push equals the friction, so the cost is T / 4, and the speed limit sets the least T."""
    lap = OCP(BLOCK, 8, T, x0={"q": 0}, periodic={"q": 1}, R=1, x_bounds={"v": (0.1, 0.5)}, scheme=scheme)
    plan = solve_ocp(lap)
    assert plan.success and plan.cost == pytest.approx(0.5, rel=1e-4)
    assert plan.x[-1] - plan.x[0] == pytest.approx([1, 0], abs=1e-7)


def test_a_nonlinear_lap_with_a_free_time():
    """At a steady speed v, the cost is (v^4 + 3) / v, which is least at v = 1."""
    needs_casadi()
    car = lcsoc.NonlinearSystem(lambda x, u, lam: [x[1], u[0] - x[1] ** 2], states=["q", "v"], controls=["push"])
    plan = solve_ocp(OCP(car, 12, (0.2, 5), x0={"q": 0}, periodic={"q": 1}, R=1, time_weight=3))
    assert plan.success and (plan.T, plan.cost) == pytest.approx((1, 4), rel=1e-5)


def test_a_nonlinear_lap_with_pairs():
    needs_casadi()
    car = lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] + u[1] - x[1] ** 2], states=["q", "v"], controls=["push", "road"]
    )
    rough = car.add(lcsoc.Friction("grip", "v", mu=0.5, into="road"))
    plan = solve_ocp(OCP(rough, 12, 1.0, x0={"q": 0}, periodic={"q": 1}, R=1))
    assert plan.success and plan.cost == pytest.approx(1.5**2, rel=1e-5)


@pytest.mark.parametrize("has_pair", [False, True])
def test_an_orbit_that_beats_the_steady_state(has_pair):
    """The cost rewards speed, and the steady state is a local minimum. scipy begins at resonance."""
    needs_casadi()
    steps, h, drag = 16, 0.4, 0.3

    def cost(x, u):
        return u[0] ** 2 + 0.2 * x[1] ** 2 - 2 * x[1] ** 4

    gap = (lambda x, u, lam: [lam[0] + 50 - x[0]]) if has_pair else None
    swing = lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] - x[0] - drag * x[1]], gap, multipliers=int(has_pair), states=2, controls=1
    )
    plan = solve_ocp(OCP(swing, steps, steps * h, periodic=True, cost=cost, u_bounds=(-1, 1)))
    later = np.kron(np.eye(steps), np.eye(2) - h * np.array([[0, 1], [-1, -drag]]))
    response = np.linalg.solve(later - np.roll(np.eye(2 * steps), 2, axis=0), np.kron(np.eye(steps), [[0], [h]]))
    best = scipy.optimize.minimize(
        lambda u: h * cost((response @ u).reshape(-1, 2).T, [u]).sum(),
        np.sin(h * np.arange(steps)),
        bounds=[(-1, 1)] * steps,
    ).fun
    assert plan.success and best < 0 and plan.cost <= 0.99 * best


@pytest.mark.parametrize("rows", [{"of": {"a": 1, "b": 1}}, {"x": [1, 1]}, {"of": lambda x, u: x[0] + x[1]}])
@pytest.mark.parametrize("penalties", [{}, {"penalty": 0.2, "quadratic_penalty": 0.5}])
def test_a_final_range(rows, penalties):
    if callable(rows.get("of")):
        needs_casadi()
    final = PathConstraint(**rows, lower=3, upper=4, at="final", **penalties)
    plan = solve_ocp(pickle.loads(pickle.dumps(OCP(PLANT, N, x0=[0, 0], constraints=[final], **TRACKING))))

    def priced(w):
        miss = max(3 - states_of(w)[-1].sum(), 0)
        return cost_of(w) + 0.2 * miss + 0.5 * miss**2

    best = least([0, 0], cost=priced) if penalties else least([0, 0], above=lambda x: x[-1].sum() - 3)
    assert plan.success and plan.cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("T", [1.5, (1.5, 3.0)])
@pytest.mark.parametrize("kind", ["linear", "function", "exact"])
def test_a_final_penalty_counts_once(kind, T):
    if kind == "function":
        needs_casadi()
    of = (lambda x, u: x[0]) if kind == "function" else "q"
    final = PathConstraint(of, lower=2, quadratic_penalty=3, at="final")
    system, scheme = (BLOCK, "exact") if kind == "exact" else (CART, "euler")
    plan = solve_ocp(OCP(system, 6, T, x0=[0, 0.5], R=1, time_weight=0.5, constraints=final, scheme=scheme))
    assert plan.success
    assert plan.cost == pytest.approx(plan.T * ((plan.u**2).mean() + 0.5) + 3 * (2 - plan["q"][-1]) ** 2, rel=1e-6)


@pytest.mark.parametrize("system", [CART, BLOCK])
def test_a_final_function_may_be_undefined_before_the_end(system):
    needs_casadi()
    task = OCP(system, 10, 2.0, x0=[-3, 0], R=1, QN={"q": 0.01}, x_ref={"q": 1})
    linear = solve_ocp(task.replace(constraints=PathConstraint("q", lower=1, at="final")))
    plan = solve_ocp(task.replace(constraints=PathConstraint(lambda x, u: np.log(x[0]), lower=0, at="final")))
    assert plan.success and plan.cost == pytest.approx(linear.cost, rel=1e-6)


def test_mpc_returns_to_the_measured_state_and_takes_updates():
    task = OCP(PLANT, N, x0=0, periodic=True, **TRACKING)
    mpc = pickle.loads(pickle.dumps(MPC(task)))
    for x0, periodic in ([0.5, 0.1], True), ([0.6, 0.0], True), ([0.2, 0.3], {"b": 1}), ([0, 1], None), ([0, 1], True):
        mpc.update(periodic=periodic)
        for x in x0, np.add(x0, 0.01):
            assert mpc.step(x).plan.cost == pytest.approx(solve_ocp(task.replace(x0=x, periodic=periodic)).cost)


def test_mpc_relaxes_a_cycle_about_each_measured_state():
    leak = lcsoc.LCS([[0.5]], B=[[1]], dt=1.0, state_names=["level"])
    mpc = MPC(OCP(leak, 2, x0=1, periodic=True, Q=1, u_bounds=(-5, 1)))
    assert mpc.step([1.0]).success
    for level in 2.02, 2.04:
        step = mpc.step([level])
        assert step.relaxed and step.plan.x[-1] == pytest.approx(0.25 * level + 1.5)
        assert f"periodic on level, by {0.75 * level - 1.5:.3g}" in step.message


def test_a_closed_loop_keeps_a_moving_final_constraint_at_the_end():
    def window(t):
        return [PathConstraint("q", lower=t, at="final")]

    loop = lcsoc.closed_loop(MPC(task := OCP(CART, 5, 1.0, x0=0, R=1)), 0, 2, preview={"constraints": window})
    assert loop.u[0] == pytest.approx(solve_ocp(task.replace(constraints=window(1.0))).u[0])


def test_a_sweep_over_the_advance():
    task = OCP(CART, 5, 1.0, x0=0, R=1)
    first, second = lcsoc.sweep([task.replace(periodic={"q": lap}) for lap in (1, 2)], workers=1)
    assert second.cost == pytest.approx(4 * first.cost)


@pytest.mark.parametrize(
    ("end", "words"),
    [
        ({"periodic": {"q": 9}}, "the periodic condition on q"),
        ({"constraints": PathConstraint("q", lower=9, at="final", name="goal")}, "the lower bound of goal at t = 1"),
    ],
)
def test_an_end_out_of_reach_is_explained(end, words):
    plan = solve_ocp(OCP(CART, 5, 1.0, x0={"v": 0, "q": 0}, R=1, u_bounds=(-1, 1), **end))
    assert plan.status is Status.INFEASIBLE and words in plan.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"periodic": True, "x_final": {"q": 1}}, "periodic .* q .* x0 .* x_final"),
        ({"periodic": {"height": 1}}, "periodic"),
        ({"periodic": {"q": True}}, "periodic"),
        ({"periodic": [1, 2, 3]}, "periodic"),
        ({"periodic": [np.inf, 0]}, "periodic"),
        ({"periodic": "q"}, "periodic"),
        ({"constraints": PathConstraint("push", upper=1, at="final")}, "final.*push"),
        ({"constraints": PathConstraint("grip", upper=1, at="final")}, "final.*grip"),
    ],
)
def test_bad_ends_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        OCP(BLOCK, 5, 1.0, x0=0, **changes)
    with pytest.raises(InputError, match=words):
        OCP(BLOCK, 5, 1.0, x0=0).replace(**changes)


def test_a_final_function_may_not_use_u():
    needs_casadi()
    with pytest.raises(InputError, match=r"final.*push"):
        OCP(CART, 5, 1.0, constraints=PathConstraint(lambda x, u: x[0] * u[0], upper=1, at="final"))
