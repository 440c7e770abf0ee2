"""Answers that must not depend on units or origin, and problems whose numbers are far from 1."""

import pickle

import numpy as np
import pytest
from pytest import approx

import lcsoc
from lcsoc import LCQP, LCS, MPC, OCP, Status, examples, solve, solve_ocp
from tests import restate
from tests.oracle import restated, violation


def slider(mass=1.0, friction=0.5):
    return lcsoc.mechanical(mass, inputs=1).add(lcsoc.Friction("rail", "q", mu=friction))


def move(start=0.0, length=1.0, mass=1.0, second=1.0):
    """One job, whatever the arguments: they only choose its origin and its units."""
    force = mass * length / second**2
    weights = {"Q": [10 / length**2 / second, 0], "QN": [10 / length**2, (second / length) ** 2]}
    ends = {"x0": [start, 0], "x_ref": [start + length, 0], "u_bounds": (-2 * force, 2 * force)}
    return OCP(slider(mass, force / 2), 20, 2 * second, R=0.1 / force**2 / second, **weights, **ends)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize("units", [(0, 1), (1e6, 1), (0.5, 1e-3), (0, 1e-6, 1e-9, 1e-4), (-3e7, 1e4, 1e6, 3600)])
def test_one_move_costs_the_same_in_any_units(units, method):
    solution = solve_ocp(move(*units), method=method)
    assert solution.cost == approx(5.6595132, rel=1e-6)
    assert solution.result.lower_bound <= solution.cost == solution.result.objective
    assert solution.result.is_global or method == "auto"
    assert list(solution.modes["rail"]) == list(solve_ocp(move()).modes["rail"])


@pytest.mark.parametrize("seed", range(4))
def test_the_moving_masses_in_random_units(seed):
    problem, _, weight = restated(lcsoc.transcribe(examples.moving_masses()).lcqp, seed)
    result = solve(problem)
    assert result.success and result.objective / weight == approx(6.55162646, rel=1e-6)
    assert 4.4 < result.lower_bound / weight < 6.55


@pytest.mark.parametrize("length", [1e-7, 1e-3, 1e5])
def test_an_update_may_change_the_size_of_the_problem(length):
    first, second = (lcsoc.transcribe(ocp).lcqp for ocp in (move(), move(7 * length, length)))
    solver = lcsoc.Solver(first)
    earlier = solver.solve()
    solver.update(**{name: getattr(second, name) for name in ("Q", "g", "A", "lbA", "ubA", "lb", "ub", "c0")})
    for start in earlier, None:
        assert solver.solve(start).objective == approx(5.6595132, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_closed_loop_in_random_units(seed):
    ocp = examples.moving_masses(20).replace(x_final=None, QN=10, u_bounds=(-2, 2))
    other, factor = restate.restated(ocp, seed)
    costs = []
    for own in ocp, other:
        mpc, x, plans = MPC(own), own.x0, []
        for _ in range(25):
            plans.append(mpc.step(x).plan)
            x = plans[-1].x[1]
        costs.append([plan.cost if plan.success else np.nan for plan in plans])
    assert np.array(costs[1]) / factor == approx(costs[0], rel=1e-5)


def test_a_regulator_stays_exact_as_its_state_shrinks():
    ocp = examples.cart_pole()
    mpc, x = MPC(ocp), np.array([0.1, 0, 0.3, 0])
    first = mpc.step(x).u
    for size in 1e-3, 1e-9, 1e-15, 1.0:
        step = mpc.step(size * x)
        assert step.success and step.u / size == approx(first, rel=1e-7)


@pytest.mark.parametrize("far", [1e6, 1e12, 1e18])
def test_a_huge_number_may_stand_for_no_bound(far):
    linear = LCQP(0, [-1, -2], [1, 0], [0, 1], A=[[1, 1], [-1, 2]], ubA=[3, 1], lbA=-far, ub=far)
    assert solve(linear).x == approx([3, 0], abs=1e-12)
    assert solve_ocp(move().replace(x_bounds=(-far, far))).cost == approx(5.6595132, rel=1e-6)


def test_a_far_wall_does_not_hide_a_small_move():
    ocp = move(0, 1e-6)
    walled = ocp.replace(system=ocp.system.add(lcsoc.RigidContact("wall", {"q": -1}, offset=10)))
    assert solve_ocp(walled).cost == approx(5.6595132, rel=1e-6)


@pytest.mark.parametrize("target", [0, 1000])
def test_weights_that_span_nineteen_decades(target):
    A, B, Q, R, QN = np.eye(3) + 0.1 * np.eye(3, k=1), np.array([[0], [0], [0.1]]), [1e-5, 1e-9, 1e-13], 1e-9, 1e6
    ocp = OCP(LCS(A, B=B, dt=0.1), 10, x0=[target - 0.1, 0, 0], x_ref=[target, 0, 0], Q=Q, R=R, QN=QN)
    assert solve_ocp(ocp).u[0, 0] == approx(6.6737593, rel=1e-5)


@pytest.mark.parametrize("weak", [1e-7, 1e-10, 1e-13])
def test_controls_that_do_next_to_nothing_do_not_hide_the_cost_of_the_others(weak):
    rng = np.random.default_rng(0)
    A, B, ref = np.triu(rng.uniform(-0.9, 0.9, (4, 4))), rng.normal(size=(4, 2)), rng.normal(size=(7, 4))
    plain, padded = (
        solve_ocp(OCP(LCS(A, B=inputs, dt=1), 6, x0=1, Q=[1, 0, 0, 0], R=1, x_ref=ref))
        for inputs in (B, np.c_[B, weak * rng.normal(size=(4, 3))])
    )
    assert padded.success and padded.cost == approx(plain.cost, rel=1e-9)


@pytest.mark.parametrize("N", [20, 30, 50, 200])
def test_an_unstable_plant_with_bounded_controls_is_never_infeasible(N):
    ocp = OCP(LCS(2, B=1, dt=1), N, x0=2, Q=1, R=1, u_bounds=(-1, 1))
    least = sum((2.0**k + 1) ** 2 + 1 for k in range(N))  # to rounding, as the last controls hardly matter
    for result in solve_ocp(ocp).result, solve(lcsoc.transcribe(ocp).lcqp):
        assert result.success and result.objective == approx(least, rel=1e-7)


@pytest.mark.parametrize("T", [2, 4, 8])
def test_a_pendulum_too_heavy_to_catch(T):
    pendulum = lcsoc.mechanical(1, stiffness=-32.7, inputs=1)
    solution = solve_ocp(OCP(pendulum, 100, T, x0=[0.2, 0], Q=1, R=1, u_bounds=(-3, 3)))
    resisting = lcsoc.simulate(pendulum, [0.2, 0], 100, T, u=-3)
    assert solution.success and solution.x[-1] == approx(resisting.x[-1], rel=1e-6)


def test_a_fading_proof_on_a_stable_plant_still_counts():
    ocp = OCP(LCS(0.5, B=1, dt=1), 200, x0=2, R=1, u_bounds=(-1, 1), x_final=2.001)
    assert solve_ocp(ocp).status is Status.INFEASIBLE
    assert solve_ocp(ocp.replace(x_final=1.999)).success


def test_infeasibility_names_the_element_in_the_way():
    weak = solve_ocp(OCP(slider(), 40, 2, x0=0, x_final=[0.1, 0], R=1, u_bounds=(-0.4, 0.4)))
    assert weak.status is Status.INFEASIBLE and "rail" in weak.message and "u_bounds" in weak.message
    walled = slider().add(lcsoc.RigidContact("buffer", {"q": -1}, offset=1))
    behind = solve_ocp(OCP(walled, 20, 2, x0=0, x_final=[2, 0], R=1))
    assert behind.status is Status.INFEASIBLE and "buffer" in behind.message


def test_an_end_that_is_neither_reached_nor_refuted_is_named_with_its_miss():
    """The far masses of a long chain come to rest where they will, whatever pushes the last."""
    ocp = examples.moving_masses(12, masses=10)
    solution, free = solve_ocp(ocp), lcsoc.simulate(ocp.system, ocp.x0, 12, ocp.T)
    assert solution.status in (Status.INFEASIBLE, Status.MAX_ITERATIONS) and "x_final" in solution.message
    assert np.abs(free.x[-1, :3]).max() > 0.01


def test_more_effort_is_never_worse():
    for ocp in examples.finger_gaiting(), examples.moving_masses(30, 4.0, masses=4):
        costs = [solve_ocp(ocp, effort=effort).cost for effort in (0, 0.5, 1, 2, 2.5, 4)]
        assert (np.diff(costs) <= 1e-9 * costs[0]).all()


@pytest.mark.parametrize("options", [{}, {"effort": 0}, {"method": "lcqpow"}, {"time_limit": 0}])
def test_a_feasible_start_is_never_lost(options):
    problem = lcsoc.transcribe(examples.finger_gaiting()).lcqp
    best = solve(problem, method="global")
    for result in solve(problem, best.x, **options), solve(problem.replace(x0=best.x), **options):
        assert result.feasible and result.objective <= best.objective * (1 + 1e-9)


def test_an_answer_that_meets_its_bound_is_global():
    result = solve_ocp(examples.cart_pole(), effort=0.5).result
    assert result.stats.nodes == 0 and pickle.loads(pickle.dumps(result)).is_global and result.gap == 0
    assert result.objective == approx(solve_ocp(examples.cart_pole(), method="global").cost)


def test_trading_at_a_profit_is_bounded_by_the_pairs():
    """Buying and selling at once would pay without limit. With one of the two, a store of 3 limits each hour."""
    price, one, none = 1 + 0.5 * np.cos(np.arange(8)), np.eye(8), np.zeros((8, 8))
    A, g = np.hstack((one, -one, np.eye(8, k=-1) - one)), np.r_[price, -price - 0.1, np.zeros(8)]
    L, R, ub = np.hstack((one, none, none)), np.hstack((none, one, none)), np.repeat([np.inf, np.inf, 3], 8)
    result = solve(LCQP(0, g, L, R, A=A, lbA=0, ubA=0, lb=0, ub=ub))
    levels = 3.0 * np.array(list(np.ndindex((2,) * 8)))  # the cost is concave, so a vertex is best
    change = np.diff(levels, prepend=0)
    assert result.objective == approx((change @ price + 0.1 * change.clip(max=0).sum(axis=1)).min())
    assert result.is_global


def test_published_lcps(data, table):
    for k, row in enumerate(table("lcp/reference.csv")):
        plain = lcsoc.load_lcqp(data / "lcp" / f"{row['name']}.mat")
        for problem in plain, plain.replace(Q=1):
            result = solve(problem)
            assert result.success == (row["solvable"] == "yes"), row["name"]
            assert not result.success or violation(problem, result.x) < 1e-9 * max(1, np.abs(result.x).max())
        assert solve(restated(plain, k, shift=0)[0]).success == (row["solvable"] == "yes"), row["name"]


def test_published_convex_qps_in_random_units(data, table):
    rows = [row for row in table("maros_meszaros/reference.csv") if int(row["variables"]) + int(row["rows"]) < 700]
    for k, row in enumerate(rows):
        plain = lcsoc.load_lcqp(data / "maros_meszaros" / f"{row['name']}.mat")
        for problem, _, weight in (plain, None, 1), restated(plain, k, shift=0):
            result = solve(problem)
            assert result.is_global, row["name"]
            assert result.objective / weight == approx(float(row["best"]), rel=1e-6, abs=1e-6), row["name"]
