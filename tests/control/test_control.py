"""The OCP's cost, constraints and results, against formulas written out here."""

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, OCP, PathConstraint, Status, examples, solve_ocp

INTEGRATOR = LCS(0, B=1)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_cost_is_the_documented_sum(dt):
    rng, N = np.random.default_rng(1), 7
    system = LCS(0.3 * rng.normal(size=(2, 2)), B=np.eye(2), D=[1, 0], E=[1, 1], F=1, c=-0.2, d=[0.1, 0], dt=dt)
    Q, R, QN, R_du = (root @ root.T for root in rng.normal(size=(4, 2, 2)))
    x_ref, q, u_ref, r, push = (rng.normal(size=(rows, 2)) for rows in (N + 1, N + 1, N, N, N))
    target, qN, u_prev = rng.normal(size=(3, 2))
    grid = None if dt else np.cumsum(rng.uniform(0.05, 0.3, N + 1))
    weights = {"Q": Q, "R": R, "QN": QN, "R_du": R_du, "q": q, "r": r, "qN": qN}
    signals = {"x_ref": x_ref, "u_ref": u_ref, "terminal_ref": target, "u_prev": u_prev, "disturbance": push}
    solution = solve_ocp(OCP(system, N, grid=grid, x0=[1, -1], theta=0.7, **weights, **signals))

    x, u, h = solution.x, solution.u, np.ones(N) if dt else np.diff(grid)
    cost = (x[N] - target) @ QN @ (x[N] - target) + qN @ x[N]
    for k in range(N):
        node, w = k if dt else k + 1, u[k] - u_ref[k]
        e, spacing = x[node] - x_ref[node], (h[k] + h[max(k - 1, 0)]) / 2
        rate = (u[k] - (u[k - 1] if k else u_prev)) / spacing
        cost += h[k] * (e @ Q @ e + q[node] @ x[node] + w @ R @ w + r[k] @ u[k]) + spacing * rate @ R_du @ rate
        drive = u[k] + system.D @ solution.lam[k] + system.d + push[k]
        after = system.A @ x[k] + drive if dt else x[k] + h[k] * (system.A @ (0.7 * x[k + 1] + 0.3 * x[k]) + drive)
        assert x[k + 1] == pytest.approx(after, abs=1e-11)
        assert solution.lam[k, 0] == pytest.approx(max(0.2 - x[node].sum(), 0), abs=1e-11)
    assert solution.cost == pytest.approx(cost, rel=1e-12) == pytest.approx(solution.result.objective, rel=1e-9)


def test_a_filippov_solution_reports_signs_modes_and_switch_times():
    """x' in u - Sign(x) from 1, with u pinned to 0: it falls for a second, and then slides."""
    solution = solve_ocp(OCP(lcsoc.FilippovSystem(0, B=1, G=-1, C=1), N=8, T=2.4, x0=1, u_bounds=(0, 0)))
    assert list(solution.modes["sign"]) == ["positive"] * 3 + ["sliding"] * 5
    assert solution.sign[:, 0] == pytest.approx([1, 1, 1, 1 / 3, 0, 0, 0, 0])
    assert solution["sign"] == pytest.approx(solution.sign[:, 0])
    assert solution.switch_times["sign"] == pytest.approx([0.9])


def test_bounds_hold_at_node_0_only_where_it_is_free():
    ocp = OCP(LCS(np.zeros((2, 2)), B=np.eye(2)), N=4, T=1.0, x0=[-5, None], Q=1, R=1, x_bounds=(1, 9))
    solution = solve_ocp(ocp)
    assert solution.x[0] == pytest.approx([-5, 1])
    assert solution.x[1:] == pytest.approx(np.ones((4, 2)))


def test_a_partly_fixed_final_state():
    """With the velocity free at the end, the least-effort force falls linearly to zero."""
    solution = solve_ocp(OCP(LCS([[0, 1], [0, 0]], B=[0, 1]), N=1000, T=1.0, x0=0, R=1, x_final={"x1": 1}))
    assert solution.cost == pytest.approx(3, rel=5e-3)
    assert solution.x[-1] == pytest.approx([1, 1.5], rel=5e-3)


def test_bounds_vary_in_time():
    ceiling = np.linspace(0, 2, 11) ** 2
    solution = solve_ocp(OCP(INTEGRATOR, N=10, T=1.0, x0=0, Q=1, x_ref=1, x_bounds=(None, ceiling)))
    assert solution["x"] == pytest.approx(np.minimum(ceiling, 1))


def test_rate_bounds():
    ocp = OCP(INTEGRATOR, N=5, T=0.5, x0=0, R=1, u_ref=1, du_bounds=(-3, 3), u_prev=0)
    assert solve_ocp(ocp)["u"] == pytest.approx([0.3, 0.6, 0.9, 1, 1])
    assert solve_ocp(ocp.replace(u_prev=None))["u"] == pytest.approx(np.ones(5))


@pytest.mark.parametrize(
    ("softness", "u", "cost"),
    [({}, 1, 4), ({"penalty": 2}, 2, 3), ({"penalty": 9}, 1, 4), ({"quadratic_penalty": 3}, 1.5, 3)],
)
def test_soft_constraints_trade_violation_for_cost(softness, u, cost):
    for sign, bound in (1, {"upper": 1}), (-1, {"lower": -1}):
        limit = PathConstraint("u", **bound, **softness)
        solution = solve_ocp(OCP(INTEGRATOR, N=3, T=1.0, x0=0, R=1, u_ref=3 * sign, constraints=[limit]))
        assert solution["u"] == pytest.approx([sign * u] * 3)
        assert solution.cost == pytest.approx(cost)


def test_path_constraints_mix_states_and_controls():
    ocp = OCP(INTEGRATOR, N=3, T=3.0, x0=0, R=1, u_ref=9)
    for limit, x in (
        (PathConstraint({"x": 1, "u": 1}, upper=8), [0, 4, 6, 7]),
        (PathConstraint(x=[[1], [0]], u=[[1], [1]], upper=[8, 5], at="start"), [0, 5, 8, 8]),
    ):
        for k in range(3):  # the most that the constraint allows at step k, with the steps before it fixed
            fixed = np.where(np.arange(4) <= k, x, np.nan)
            bounds = np.nan_to_num(fixed, nan=-np.inf), np.nan_to_num(fixed, nan=np.inf)
            weights = np.arange(4) == k + 1
            greedy = ocp.replace(constraints=[limit], R=0, q=-1.0 * weights, x_bounds=bounds)
            assert solve_ocp(greedy)["x"][k + 1] == pytest.approx(x[k + 1])


def test_a_path_constraint_limits_a_contact_force():
    free = solve_ocp(examples.cart_pole())
    wall = max(free.system.lam_names, key=lambda name: free[name][2:].max())
    limit = np.where(np.arange(10) < 4, np.inf, 0.9 * free[wall][4:].max())
    solution = solve_ocp(examples.cart_pole().replace(constraints=[PathConstraint(wall, upper=limit)]))
    assert solution[wall][4:].max() == pytest.approx(limit[-1])
    assert solution.cost > free.cost


@pytest.mark.parametrize(
    ("changes", "phrases"),
    [
        ({"u_bounds": (-0.5, 0.5)}, ["x_final on x at t = 1", "upper u_bounds on u at t = 0 to 0.75"]),
        ({"x_bounds": (None, 0.5)}, ["x_final on x at t = 1", "upper x_bounds on x at t = 1"]),
        ({"du_bounds": (-0.1, 0.1), "u_prev": 0}, ["upper du_bounds on u", "u_prev"]),
        ({"constraints": [PathConstraint("u", upper=0, name="brake")]}, ["upper bound of brake at t = 0.25 to 1"]),
    ],
)
def test_an_infeasible_problem_names_its_bounds_and_times(changes, phrases):
    solution = solve_ocp(OCP(INTEGRATOR, N=4, T=1.0, x0=0, R=1, x_final=1, **changes))
    assert solution.status is Status.INFEASIBLE
    for phrase in phrases:
        assert phrase in solution.message


def test_friction_that_the_control_cannot_overcome_is_blamed_on_complementarity():
    system = lcsoc.FilippovSystem([[0, 1], [0, 0]], B=[0, 1], G=[0, -1], C=[0, 1])
    solution = solve_ocp(OCP(system, N=6, T=3.0, x0=0, R=1, x_final=[0.1, 0], u_bounds=(-0.5, 0.5)))
    assert solution.status is Status.INFEASIBLE
    assert "not together with complementarity" in solution.message and "x_final on x1" in solution.message


def test_a_long_horizon_stays_sparse():
    lcqp = lcsoc.transcribe(examples.moving_masses(50_000)).lcqp
    assert lcqp.n == 9 * 50_000 + 4
    assert lcqp.Q.nnz + lcqp.A.nnz + lcqp.L.nnz + lcqp.R.nnz < 40 * 50_000
