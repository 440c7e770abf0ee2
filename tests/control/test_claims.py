"""No planner says SOLVED, INFEASIBLE or is_global of what is not so."""

import numpy as np
import pytest
import scipy.integrate

import lcsoc
from lcsoc import LCS, OCP, Friction, InputError, Mode, PathConstraint, Status, SwitchedSystem, mechanical, solve_ocp
from tests.control.claims import FAMILIES, RIGHT, RIGHTLY_INFEASIBLE, riccati, sampled

CART = mechanical(2, inputs=1)
SLED = CART.add(Friction("rail", "q", 0.5))


@pytest.mark.parametrize("family", FAMILIES)
def test_random_problems_get_the_right_word(family):
    words = {seed: FAMILIES[family](seed) for seed in range(40)}
    assert {seed: word for seed, word in words.items() if word not in (RIGHT, RIGHTLY_INFEASIBLE)} == {}


@pytest.mark.parametrize("seed", [664, 1818])
def test_prices_far_above_the_weights(seed):
    assert FAMILIES["switched"](seed) == RIGHT


@pytest.mark.parametrize("seed", [4616, 7859, 8632])
def test_unstable_modes_whose_expanded_cost_cancels(seed):
    assert FAMILIES["switched"](seed) == RIGHT


@pytest.mark.parametrize(("N", "T"), [(16, 6.0), (30, 40.0), (20_000, 300.0)])
@pytest.mark.parametrize("x_final", [None, 0])
def test_an_exact_plan_balances_a_pole_for_any_time(N, T, x_final):
    A, B, x0 = np.array([[0, 1], [12.0, 0]]), np.array([[0], [1.0]]), np.array([0.1, -0.1])
    plan = solve_ocp(OCP(LCS(A, B=B), N, T, x0=x0, Q=[2, 1], R=0.5, x_final=x_final, scheme="exact"))
    assert plan.success and plan.result.is_global
    assert plan.cost == pytest.approx(riccati(*sampled(A, B, [2, 1, 0.5], T / N), N, x0, x_final == 0), rel=1e-7)
    assert abs(plan._path[1]).max() < 1  # what is drawn between the nodes does not fall over either


def test_the_exact_cost_is_the_integral():
    systems = [
        mechanical(1, 0.3, k, inputs=1, force=0.2).add(lcsoc.Output("y", {"q": 1, "q_rate": 1})) for k in (1, 3, 2)
    ]
    t, ramp = np.array([0, 0.4, 1.0, 1.5]), np.array([0, 1, 0.5, 2])
    data = {"Q": {"q": 2, "y": 1}, "x_ref": {"q": ramp, "y": -ramp}, "q": {"q_rate": ramp}, "R": 0.1, "u_ref": 0.3}
    plan = solve_ocp(OCP(systems, grid=t, x0=[1, 0], disturbance=[0, 0.1], scheme="exact", **data))

    def rate(time, state, system, u):
        (q, v), wanted = state[:2], np.interp(time, t, ramp)
        cost = 2 * (q - wanted) ** 2 + (q + v + wanted) ** 2 + wanted * v + 0.1 * (u[0] - 0.3) ** 2
        return [*(system.A @ state[:2] + system.B @ u + system.d + [0, 0.1]), cost]

    state = [1, 0, 0]
    for k, system in enumerate(systems):
        state = scipy.integrate.solve_ivp(
            rate, t[k : k + 2], state, args=(system, plan.u[k]), rtol=1e-12, atol=1e-12
        ).y[:, -1]
    assert [*plan.x[-1], plan.cost] == pytest.approx(state, rel=1e-9)


def test_a_plant_that_explodes_within_a_step_gets_no_claim():
    plan = solve_ocp(OCP(LCS([[0, 1], [900, 0]], B=[0, 1]), 5, 5.0, x0=[1, 0], Q=1, R=1, x_final=0, scheme="exact"))
    assert plan.status is Status.NUMERICAL_ERROR and "steps shorter than 0.384" in plan.message


@pytest.mark.parametrize(
    "changes", [{"T": (0.5, 1e7)}, {"x_bounds": (-1e11, 1e11)}, {"T": (0, 1e5), "x_bounds": (-1e9, None)}]
)
@pytest.mark.parametrize(("system", "least"), [(CART, 4.0), (SLED, np.sqrt(64 / 3))])
def test_limits_that_stand_for_none_leave_the_least_time(system, least, changes):
    """With friction it speeds up for 3/4 of the time, which falls on a node."""
    ocp = OCP(system, 8, (1, 9), x0=0, x_final=[2, 0], u_bounds=(-1, 1), time_weight=1, scheme="exact")
    plan = solve_ocp(ocp.replace(**changes))
    assert plan.success and (plan.T, *plan.replay().x[-1]) == pytest.approx((least, 2, 0), abs=1e-5)


@pytest.mark.parametrize("system", [CART, SLED])
def test_far_bounds_bring_no_target_within_reach(system):
    ocp = OCP(system, 6, 3.0, x0=0, x_final=[2, 0], u_bounds=(-1, 1), x_bounds=(-1e12, 1e12), scheme="exact")
    assert solve_ocp(ocp).status is (Status.INFEASIBLE if system is CART else Status.MAX_PENALTY)


@pytest.mark.parametrize("T", [6, 12, 30])
def test_an_unstable_plant_that_switches_is_solved_only_near_its_optimum(T):
    pole = mechanical(1, stiffness=-9, inputs=1)
    ocp = OCP(
        pole.add(lcsoc.SoftContact("wall", {"q": -1}, 10, offset=1e6)), 20, T, x0=[0.1, 0], Q=1, R=1, scheme="exact"
    )
    plan, best = solve_ocp(ocp), solve_ocp(ocp.replace(system=pole))
    assert not plan.result.is_global and (plan.success or T > 6)
    if plan.success and not len(plan.switch_times["wall"]):  # to lean on the wall is another local optimum
        assert plan.cost == pytest.approx(best.cost, rel=1e-4)


def test_the_dense_exact_planner_has_a_limit():
    with pytest.raises(InputError, match="at most 3,000"):
        solve_ocp(OCP(SLED, 20_000, 2.0, x0=[1, 0], Q=1, R=1, scheme="exact"))


@pytest.mark.parametrize("system", [CART, SLED])
@pytest.mark.parametrize("penalty", [1e5, 1e9, 1e13])
def test_a_penalty_that_is_never_paid_changes_nothing(system, penalty):
    ocp = OCP(system, 20, 3.0, x0=[3, 0], Q=1e-6, R=1e-6)
    plan = solve_ocp(ocp.replace(constraints=PathConstraint("q", upper=7, penalty=penalty)))
    assert plan.cost == pytest.approx(solve_ocp(ocp).cost, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize("price", [1e3, 1e9, 1e15])
def test_a_prohibitive_switch_cost_leaves_the_better_mode(method, price):
    modes, data = [(0.8, 1.0), (0.4, 1.5)], {"x0": 3, "Q": 1e-7, "R": 2e-7, "x_ref": 1, "u_bounds": (-2, 2)}
    system = SwitchedSystem([Mode(f"m{k}", a, b) for k, (a, b) in enumerate(modes)], dt=1)
    best = min(solve_ocp(OCP(LCS(a, B=b, dt=1), 7, **data)).cost for a, b in modes)
    assert solve_ocp(OCP(system, 7, switch_cost={"mode": price}, **data), method=method).cost == pytest.approx(best)
