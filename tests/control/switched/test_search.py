"""The search over sequences, against the LCQP's own branch and bound, which shares none of its code."""

import itertools

import numpy as np
import pytest

import lcsoc
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.stages import StageProblem


def random_problem(seed, N=4):
    """Modes or levels, with a random few of all that an OCP can state."""
    rng = np.random.default_rng(seed)

    def maybe(share=0.3):
        return rng.random() < share

    def matrices():
        return 0.6 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2))

    dt, given = None if maybe() else 0.5, {}
    names = {"state_names": ["a", "b"], "control_names": ["v", "w"]}
    if maybe(0.5):
        normal = rng.normal(size=(1, 2))
        regions = [(normal, None, [0.3]), (-normal, None, [0.1])] if maybe(0.6) else [None, None]
        modes = [lcsoc.Mode(f"m{i}", *matrices(), 0.2 * rng.normal(size=2), regions[i]) for i in range(2)]
        system, decision = lcsoc.SwitchedSystem(modes, dt, **names), "mode"
        if maybe():
            given["u_levels"] = {"v": [-0.5, 1]}
    else:
        pair = {"D": rng.normal(size=(2, 1)), "E": 0.3 * rng.normal(size=(1, 2)), "F": [[2.0]], "c": [0.1]}
        steps = [
            lcsoc.LCS(A, B=B, dt=dt, **names, **(pair if seed % 3 == 0 else {}))
            for A, B in (matrices() for _ in range(N))
        ]
        system, decision = steps if maybe() else steps[0], "v"
        given["u_levels"] = {"v": [-1, 0, 1]} | ({"w": [0, 0.5]} if maybe(0.5) else {})
    soft = {"penalty": 2.0} if maybe(0.5) else {"quadratic_penalty": 3.0} if maybe(0.5) else {}
    optional = {
        "R": 0.3,
        "QN": 2,
        "x_ref": rng.normal(size=(N + 1, 2)),
        "q": rng.normal(size=(N + 1, 2)),
        "r": rng.normal(size=(N, 2)),
        "qN": rng.normal(size=2),
        "R_du": 0.2,
        "du_bounds": (-1.2, 1.2),
        "u_prev": [1, 0],
        "disturbance": 0.2 * rng.normal(size=(N, 2)),
        "x_final": [0.2, None],
        "switch_cost": {decision: 0.4},
        "dwell": {decision: 2},
        "constraints": [lcsoc.PathConstraint(x=rng.normal(size=(1, 2)), u=[[0, 1]], upper=0.5, **soft)],
    }
    given |= {name: value for name, value in optional.items() if maybe()}
    x0 = [rng.normal(), None if maybe(0.2) else rng.normal()]
    T = None if dt else 0.4 * N
    return lcsoc.OCP(system, N, T, x0=x0, Q=1.0 * maybe(0.7), x_bounds=(-3, 3), u_bounds=(-1, 1), **given)


@pytest.mark.parametrize("seed", range(30))
def test_the_proof_agrees_with_branch_and_bound(seed):
    ocp = random_problem(seed)
    found, reference = (
        lcsoc.solve_ocp(ocp, method="global"),
        LcqpPlanner(StageProblem(ocp)).solve(None, Budget(Options(method="global"))),
    )
    assert found.status is reference.status
    if found.success:
        assert found.result.is_global
        assert found.cost == pytest.approx(reference.cost, rel=1e-6, abs=1e-9)


def tank(N, **changes):
    system = lcsoc.LCS([[0.97]], B=[[0.31]], d=[-0.1], dt=1, state_names=["level"], control_names=["pump"])
    prices = 1 + 0.5 * np.sin(0.4 * np.arange(N))[:, None]
    ocp = lcsoc.OCP(system, N, x0=[1], r=prices, x_bounds=(0.5, 3), u_levels={"pump": [0, 1]}, dwell={"pump": 2})
    return ocp.replace(**changes)


def test_a_time_limit_keeps_the_plan_and_a_true_bound(sliced_clock):
    plan = lcsoc.solve_ocp(tank(200), effort=0.05)
    stopped = lcsoc.solve_ocp(tank(200), plan, method="global", time_limit=0.1, threads=1)
    assert stopped.status is lcsoc.Status.TIME_LIMIT
    assert stopped.result.feasible and not stopped.result.is_global
    assert stopped.result.lower_bound <= stopped.cost <= plan.cost * (1 + 1e-9)


def test_an_exhausted_tree_names_the_time_and_the_limits():
    solution = lcsoc.solve_ocp(tank(10, x_bounds=(0.85, 1.2), u_prev=[0]))
    assert solution.status is lcsoc.Status.INFEASIBLE
    assert all(words in solution.message for words in ("t = ", "x_bounds of 'level'", "dwell of 'pump'"))


def tank_with_valve(size=1.0, origin=0.0, money=1.0):
    """A mode, a continuous control and a linear cost, with the level measured in any unit from any origin."""
    modes = [
        lcsoc.Mode(name, [[a]], [[b * size]], [d * size + (1 - a) * origin], ([[side]], None, [side * (origin + size)]))
        for name, a, b, d, side in (("low", 0.9, 0.5, -0.1, 1), ("high", 0.7, 0.8, 0.1, -1))
    ]
    return lcsoc.OCP(
        lcsoc.SwitchedSystem(modes, dt=1),
        10,
        x0=[origin + 0.3 * size],
        Q=money / size**2,
        r=0.2 * money,
        x_ref=origin + size * (1 + 0.6 * np.sin(np.arange(11)))[:, None],
        x_bounds=(origin, origin + 2 * size),
        u_bounds=(0, 1),
        switch_cost={"mode": 0.05 * money},
    )


@pytest.mark.parametrize(("size", "origin", "money"), [(1e-5, 0, 1e-8), (1e5, 0, 1e7), (1, 1e4, 1)])
def test_units_and_origin_do_not_matter(size, origin, money):
    plain, other = (lcsoc.solve_ocp(ocp) for ocp in (tank_with_valve(), tank_with_valve(size, origin, money)))
    assert other.result.is_global
    assert other.cost == pytest.approx(money * plain.cost, rel=1e-6)


def test_prices_alone_are_proved_against_dynamic_programming():
    """With a tank that does not leak, the number of steps pumped so far is the state."""
    N, system = 60, lcsoc.LCS([[1.0]], B=[[0.31]], d=[-0.1], dt=1, state_names=["level"], control_names=["pump"])
    ocp = tank(N, system=system, dwell=None, x_bounds=(0.505, 2.005), r=np.sin(0.37 * np.arange(N))[:, None] + 0.2)
    pumped, costs = np.arange(N + 1), np.append(0.0, np.full(N, np.inf))
    for k in range(N):
        costs = np.minimum(costs, np.append(np.inf, costs[:-1] + ocp.r[k, 0]))
        level = 1 + 0.31 * pumped - 0.1 * (k + 1)
        costs[(level < 0.505) | (level > 2.005)] = np.inf
    solution = lcsoc.solve_ocp(ocp, method="global")
    assert solution.result.is_global
    assert solution.cost == pytest.approx(costs.min())


def test_levels_on_a_system_with_friction_match_enumeration():
    system = lcsoc.mechanical([1], inputs=[1], coordinates=["box"]).add(lcsoc.Friction("floor", "box", 0.3))
    levels = {system.control_names[0]: [-1, 0, 1]}
    ocp = lcsoc.OCP(system, 5, 2, x0=[0, 0], R=0.1, QN=10, terminal_ref=[0.5, 0], u_levels=levels)
    costs = []
    for u in itertools.product([-1.0, 0.0, 1.0], repeat=5):
        end = lcsoc.simulate(system, [0, 0], 5, 2, u=np.c_[list(u)]).x[-1]
        costs.append(0.04 * np.square(u).sum() + 10 * np.square(end - [0.5, 0]).sum())
    assert lcsoc.solve_ocp(ocp).cost == pytest.approx(min(costs))


def test_an_unbounded_cost_is_left_to_the_solver():
    system = lcsoc.LCS([[1.0]], B=[[1.0, 1.0]], dt=1, control_names=["a", "b"])
    ocp = lcsoc.OCP(system, 20, x0=[0], r=[1, 1], u_levels={"a": [0, 1]})
    assert lcsoc.solve_ocp(ocp, method="global").status is lcsoc.Status.UNBOUNDED
