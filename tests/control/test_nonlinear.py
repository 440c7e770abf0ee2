"""Plans for nonlinear models, against their own equations, the linear planner, and the best costs known."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import lcsoc
from benchmarks.nonlinear_problems import CASES, GRAVITY, distance_squared, obstacle, pendulum, swing_up, walls
from lcsoc import OCP, Friction, InputError, NonlinearSystem, PathConstraint, Status, solve_ocp
from lcsoc.solver import workspace


def miss(plan):
    """Of implicit Euler and of the pairs, from the user's own functions."""
    system, worst = plan.ocp.system, 0.0
    for h, before, x, u, lam in zip(plan.ocp.h, plan.x, plan.x[1:], plan.u, plan.lam, strict=False):
        pairs = np.minimum(lam, system.gap(x, u, lam)) if system.gap else []
        worst = max(worst, *np.abs(x - before - h * np.array(system.rate(x, u, lam))), *np.abs(pairs))
    return worst


def swinging(x, u, lam):
    return [x[1], u[0] - GRAVITY * np.sin(x[0])]


def smooth(**changes):
    settings = {"N": 20, "T": 2.0, "x0": [0, 0], "x_ref": [1, 0], "Q": 1, "R": 0.1}
    return OCP(NonlinearSystem(swinging, states=2, controls=1), **(settings | changes))


def test_the_cases_hold_their_equations_and_reach_the_best_known():
    for problem, x0, x_ref, best in CASES:
        plan = solve_ocp(ocp := problem(x0, x_ref))
        assert plan.success and plan.ocp is ocp and plan.system is ocp.system
        assert not plan.result.is_global and plan.result.lower_bound == -np.inf
        if problem is obstacle:
            assert distance_squared(plan.x[1:].T, None).min() > 0.25 - 1e-8
        elif problem is pendulum:
            friction = plan.u[:, 0] - GRAVITY * np.sin(plan.x[1:, 0]) - np.diff(plan.x[:, 1]) / ocp.h
            slides = np.abs(plan.x[1:, 1]) > 1e-8
            assert np.abs((friction - 0.8 * np.sign(plan.x[1:, 1])) * ocp.h)[slides].max() < 1e-8
            assert np.abs(friction).max() < 0.8 + 1e-7
        else:
            assert miss(plan) < 1e-8
        assert plan.cost < 1.01 * best


def test_a_smooth_discrete_plan_is_that_of_single_shooting():
    def step(x, u, lam):
        return x + 0.1 * np.array(swinging(x, u, lam))

    def cost(controls):
        x, total = np.array([2.0, 0.0]), 0.0
        for u in controls:
            total, x = total + x @ x + 0.1 * u**2, step(x, [u], None)
        return total + 5 * x @ x

    system = NonlinearSystem(step, states=2, controls=1, dt=0.1)
    plan = solve_ocp(OCP(system, 8, x0=[2, 0], Q=1, R=0.1, QN=5))
    assert plan.cost == pytest.approx(minimize(cost, np.zeros(8)).fun, rel=1e-7)


@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_a_linear_system_gives_the_linear_answer(theta):
    linear = lcsoc.mechanical(1, 0.1, 2, [1]).add(Friction("friction", "q", mu=0.4))
    stated = NonlinearSystem(lambda x, u, lam: [x[1], u[0] - 2 * x[0] - 0.1 * x[1]], states=["q", "v"], controls=1)
    expected, plan = (
        solve_ocp(OCP(system, 25, 4.0, x0=[1, 0.5], Q=1, R=1, x_final=0, theta=theta))
        for system in (linear, stated.add(Friction("friction", "v", mu=0.4, into="v")))
    )
    assert plan.success and plan.cost == pytest.approx(expected.cost, rel=1e-9)
    np.testing.assert_allclose(plan.x, expected.x, atol=1e-7)


@pytest.mark.parametrize("case", [1, 5, 11])
def test_units_and_origin_do_not_matter(case):
    problem, x0, x_ref, _ = CASES[case]
    ocp = problem(x0, x_ref)
    plant, nx = ocp.system, ocp.system.nx
    scale, origin, of_u, of_lam = np.array([1e3, 1e-2, 1e-3, 50])[:nx], np.array([2e4, -3, 0, 100])[:nx], 1e-3, 1e2
    if plant.blocks:
        origin[1] = 0.0  # friction acts about a speed of zero

    def original(function, factors):
        def scaled(x, u, lam):
            values = function([(x[k] - origin[k]) / scale[k] for k in range(nx)], u / of_u, lam / of_lam)
            return [factor * value for factor, value in zip(factors, values, strict=True)]

        return function and scaled

    system = NonlinearSystem(
        original(plant.rate, scale), original(plant.gap, [1e-3, 1e2]),
        states=plant.states, controls=1, multipliers=plant.multipliers,
    )  # fmt: skip
    if plant.blocks:
        system = system.add(Friction("bearing", "speed", mu=0.8 * scale[1], into="speed"))
    weights = {name: 1e4 * getattr(ocp, name).diagonal() / scale**2 for name in ("Q", "QN")}
    other = OCP(
        system, ocp.N, ocp.T, x0=scale * x0 + origin, x_ref=scale * x_ref + origin, R=1e4 * ocp.R / of_u**2,
        x_bounds=tuple(scale * side + origin for side in ocp.x_bounds),
        u_bounds=tuple(of_u * side for side in ocp.u_bounds), **weights,
    )  # fmt: skip
    plan = solve_ocp(other)
    assert plan.success and plan.cost / 1e4 == pytest.approx(solve_ocp(ocp).cost, rel=1e-6)


def test_an_arm_finds_the_box_that_it_must_push():
    def rate(x, u, lam):
        return [x[2], x[3], u[0] - lam[0] * np.cos(x[0]) - 0.5 * x[2], lam[0] - 2 * x[3]]

    system = NonlinearSystem(rate, lambda x, u, lam: [x[1] - np.sin(x[0])], states=4, controls=1, multipliers=1)
    plan = solve_ocp(OCP(system, 30, 3.0, x0=[-0.8, 0.3, 0, 0], x_ref=[0, 0.8, 0, 0], R=0.05, QN=[0, 100, 1, 1]))
    assert plan.success and miss(plan) < 1e-8
    assert plan.x[-1, 1] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize(("x0", "target"), [([0.2, 0.1], 0.6), ([0, 0], 0.6), ([0, 0.3], 0.6), ([0.5, 0.8], 0.4)])
def test_tanks_with_a_weir_step_around_undefined_roots(x0, target):
    def rate(x, u, lam):
        spill = 2 * lam[0] ** 1.5
        return [u[0] - 0.3 * np.sqrt(x[0]) - spill, spill - 0.5 * np.sqrt(x[1])]

    system = NonlinearSystem(rate, lambda x, u, lam: [lam[0] - x[0] + 1], states=2, controls=1, multipliers=1)
    ocp = OCP(system, 30, 10.0, x0=x0, x_ref=[0, target], Q=[0, 10], R=0.1, u_bounds=(0, 2))
    plan = solve_ocp(ocp)
    plan.lam[:] = plan.lam.clip(0)
    assert plan.success and miss(plan) < 1e-8
    assert plan.x[20, 1] == pytest.approx(target, abs=0.03)


def test_an_undefined_equation_is_named_with_its_time():
    system = NonlinearSystem(lambda x, u, lam: [u[0] + np.log(-1 - x[0] ** 2)], states=["level"], controls=1)
    plan = solve_ocp(OCP(system, 5, 1.0, x0=1, Q=1, R=1))
    assert plan.status is Status.NUMERICAL_ERROR and not plan.result.feasible
    assert "the rate of level" in plan.message and "t = 0" in plan.message


def test_an_infeasible_linearisation_is_passed_and_proves_nothing():
    ocp = smooth(N=40, T=6.0, x_ref=[np.pi, 0], x_final=[np.pi, 0], u_bounds=(-5, 5), Q=0)
    plan = solve_ocp(ocp)
    assert plan.success and miss(plan) < 1e-8
    hopeless = solve_ocp(smooth(x_final=[np.pi, 0], u_bounds=(-0.1, 0.1)))
    assert hopeless.status is Status.MAX_ITERATIONS and not hopeless.result.feasible


def test_a_soft_curved_constraint_is_charged_for_its_true_violation():
    ocp = smooth(constraints=[PathConstraint(lambda x, u: np.sin(x[0]) ** 2, upper=0.001, penalty=0.5)])
    plan = solve_ocp(ocp)
    excess = np.maximum(np.sin(plan.x[1:, 0]) ** 2 - 0.001, 0)
    stages = ((plan.x[1:] - [1, 0]) ** 2).sum(axis=1) + 0.1 * plan.u[:, 0] ** 2 + 0.5 * excess
    assert excess.any() and plan.cost == pytest.approx(ocp.h @ stages, rel=1e-7)


def test_the_set_up_is_kept(monkeypatch):
    calls, analyse = [], workspace.analyse
    monkeypatch.setattr(workspace, "analyse", lambda given: calls.append(1) or analyse(given))
    assert solve_ocp(swing_up(*CASES[5][1:3])).success
    assert len(calls) <= 2  # a slope that is zero all along the first guess enters the pattern later


def test_more_effort_is_never_worse():
    ocp = obstacle(*CASES[14][1:3])
    costs = [solve_ocp(ocp, effort=effort).cost for effort in (0, 0.5, 1, 2)]
    assert costs == sorted(costs, reverse=True)


def test_warm_starts():
    ocp = pendulum(*CASES[1][1:3])
    cold = solve_ocp(ocp)
    warm = solve_ocp(ocp, pickle.loads(pickle.dumps(cold)))
    assert warm.cost == pytest.approx(cold.cost, rel=1e-7)
    assert warm.result.stats.factorisations < cold.result.stats.factorisations / 5
    for guess in {"u": cold.u}, {"x": cold.x}, solve_ocp(ocp.replace(N=25)):
        assert solve_ocp(ocp, guess).cost < 1.01 * cold.cost


def test_no_time_is_a_time_limit():
    plan = solve_ocp(walls(*CASES[11][1:3]), time_limit=0)
    assert plan.status is Status.TIME_LIMIT and not plan.result.feasible


def test_a_free_final_time_beats_its_neighbours():
    ocp = smooth(N=12, T=(0.3, 1.5), x_final=[1, 0], Q=0, time_weight=10)
    plan = solve_ocp(ocp)
    assert plan.success and miss(plan) < 1e-8
    assert all(plan.cost < solve_ocp(ocp.replace(T=share * plan.T)).cost for share in (0.98, 1.02))


def test_an_undefined_constraint_is_named():
    root = PathConstraint(lambda x, u: np.sqrt(-1 - x[0] ** 2), lower=0, name="root")
    plan = solve_ocp(smooth(constraints=[root]))
    assert plan.status is Status.NUMERICAL_ERROR and "root" in plan.message


def test_nothing_global_is_offered():
    with pytest.raises(InputError, match=r"global.*Nonlinear"):
        solve_ocp(smooth(), method="global")


@pytest.mark.parametrize("N", [2, 7])
@pytest.mark.parametrize("theta", [1, 0.5])
def test_a_list_that_repeats_a_system_with_friction_costs_the_same(N, theta):
    def sledge():
        return lcsoc.mechanical(2, inputs=1).add(Friction("runners", "q", 0.3))

    power = PathConstraint(lambda x, u: x[1] * u[0], upper=0.4)
    data = {"x0": 0, "Q": [5, 0.1], "R": 0.1, "x_ref": [0.4, 0], "constraints": [power], "theta": theta}
    single = solve_ocp(OCP(sledge(), N, 3.5, **data))
    listed = solve_ocp(OCP([sledge() for _ in range(N)], N, 3.5, **data))
    assert listed.success and listed.cost == pytest.approx(single.cost, rel=1e-6)
