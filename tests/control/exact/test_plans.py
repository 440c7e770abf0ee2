"""Exact plans against closed forms, and against quadrature along a simulation."""

import pickle

import numpy as np
import pytest
from scipy.integrate import simpson

import lcsoc
from lcsoc import MPC, OCP, Friction, InputError, PathConstraint, Status, mechanical, solve_ocp
from tests.restate import restated

BLOCK = mechanical(1, inputs=[1]).add(Friction("friction", "q", 0.5))


def move(system=BLOCK, T=2.0, **options):
    return OCP(system, 8, T, x0=[0, 0], x_final=[1, 0], scheme="exact", **options)


@pytest.mark.parametrize("N", [1, 3, 10])
def test_free_start_has_the_analytic_cost_on_any_grid(N):
    system = lcsoc.FilippovSystem([[0.0]], d=[2], G=[[-1]], C=[[1.0]])
    plan = solve_ocp(OCP(system, N, 2.0, Q=1, QN=1, terminal_ref=[5 / 3], scheme="exact"))
    start = (9 - np.sqrt(417)) / 8
    assert plan.success and not plan.result.is_global
    assert plan.cost == pytest.approx(1.5237727754, rel=1e-9)
    assert plan.switch_times["sign"] == pytest.approx([-start / 3])


@pytest.mark.parametrize("seed", range(3))
def test_sliding_block_in_any_units(seed):
    ocp, factor = restated(move(R=1), seed)
    plan = solve_ocp(ocp.replace(scheme="exact"))
    assert plan.success
    assert plan.cost / factor == pytest.approx(0.5 + 1.5 * 64 / 63, rel=1e-7)


def test_least_time_with_friction():
    plan = solve_ocp(move(T=(0.5, 10), u_bounds=(-1, 1), time_weight=1))
    assert plan.success
    assert pytest.approx(4 / np.sqrt(3), rel=1e-8) == plan.T
    assert plan.replay().x[-1] == pytest.approx([1, 0], abs=1e-8)


def test_cost_is_the_integral_of_every_term():
    soft, reference = PathConstraint("q_rate", upper=0.6, penalty=0.1, quadratic_penalty=2), np.linspace(0, 1, 9) ** 2
    terms = {"Q": [3, 0], "x_ref": {"q": reference}, "q": [0, 0.2], "R": 1, "r": 0.1, "R_du": 0.01}
    plan = solve_ocp(move(**terms, disturbance=[0, 0.1], constraints=[soft]))
    run = lcsoc.simulate(BLOCK, [0, 0], 800, 2.0, plan.u.repeat(100, axis=0), disturbance=[0, 0.1], scheme="exact")
    states = 3 * (run["q"] - np.interp(run.t, plan.t, reference)) ** 2 + 0.2 * run["q_rate"]
    u, excess = plan.u[:, 0], np.maximum(plan["q_rate"][1:] - 0.6, 0)
    held = 0.25 * (u**2 + 0.1 * u + 0.1 * excess + 2 * excess**2).sum() + 0.01 * (np.diff(u) ** 2).sum() / 0.25
    assert plan.success and excess.any()
    assert plan.cost == pytest.approx(simpson(states, x=run.t) + held, rel=1e-6)


def test_a_target_out_of_reach_is_named():
    for system, status in (mechanical(1, inputs=[1]), Status.INFEASIBLE), (BLOCK, Status.MAX_PENALTY):
        plan = solve_ocp(move(system, R=1, u_bounds=(-0.7, 0.7)))
        assert plan.status is status and "x_final" in plan.message


def test_warm_start_from_a_pickled_plan():
    plan = pickle.loads(pickle.dumps(solve_ocp(move(T=5.0, R=1))))
    assert solve_ocp(plan.ocp, plan).cost == pytest.approx(1.1638516147)


def test_mpc_predicts_the_continuous_plant():
    mpc, x = MPC(OCP(BLOCK, 8, 2.0, Q=[10, 1], R=0.1, u_bounds=(-2, 2), scheme="exact")), [1.0, 0.0]
    for k in range(12):
        step = mpc.step(x, x_ref=[0.1 * (k > 2), 0])
        x = lcsoc.simulate(BLOCK, x, 1, 0.25, [step.u], scheme="exact").x[1]
        assert step.plan.success and step.plan.x[1] == pytest.approx(x, abs=1e-10)
    assert x[0] == pytest.approx(0.1, abs=0.1)


def test_what_is_not_offered_names_both_parts():
    with pytest.raises(InputError, match=r"global.*exact"):
        solve_ocp(move(R=1), method="global")
    with pytest.raises(InputError, match=r"exact.*u_levels"):
        solve_ocp(move(u_levels={"u": [-1, 0, 1]}))
