"""Statuses, options, warm starts and updates."""

import _thread
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lcsoc
from lcsoc import LCQP, Status, examples
from lcsoc.solver import budget
from lcsoc.solver.judge import judge
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.stacking import RowOrder
from tests.oracle import assert_stationary, in_other_units, violation


def masses(*arguments, **keywords):
    return lcsoc.transcribe(examples.moving_masses(*arguments, **keywords)).lcqp


@pytest.mark.parametrize("options", [{}, *({"qp_solver": name} for name in ("native", "osqp", "dense", "clarabel"))])
def test_toy_never_ends_at_the_origin(toy, options):
    for seed in range(5):
        result = lcsoc.solve(toy, seed=seed, **options)
        assert_stationary(toy, result)
        assert sorted(result.x) == pytest.approx([0, 1], abs=1e-12)
        assert result.stationarity == "S"


def test_an_optimum_that_is_not_strongly_stationary_says_so():
    """Scheel and Scholtes: min x1 + x2 - x3 with x3 <= 4 x1 and x3 <= 4 x2."""
    problem = LCQP(0, [1, 1, -1], [1, 0, 0], [0, 1, 0], A=[[-4, 0, 1], [0, -4, 1]], ubA=0)
    result = lcsoc.solve(problem)
    assert_stationary(problem, result)
    assert (result.objective, result.stationarity, result.is_global) == (pytest.approx(0), "M", True)


@pytest.mark.parametrize(
    ("g", "x", "y", "kind"),
    [
        ([1, 1], [0, 0], [1, 1], "S"),
        ([0, -1], [0, 0], [0, -1], "M"),
        ([-1, -1], [0, 0], [-1, -1], "C"),
        ([1, -1], [0, 0], [1, -1], "W"),
        ([1, 1], [0, 0], [1, 0.9], None),  # not stationary
        ([1, 1], [1, 0], [1, 1], None),  # a multiplier on an inactive row
        ([0, 0], [1e-6, 1], [0, 0], None),  # not complementary
        ([0, 0], [-1e-6, 0], [0, 0], None),  # not feasible
        ([0, 0], [np.nan, 0], [0, 0], None),
    ],
)
def test_the_judge_classifies_points(g, x, y, kind):
    problem, scaling = LCQP(0, g, [1, 0], [0, 1]), Scaling(np.zeros(2), np.ones(2), np.ones(2), 1.0)
    verdict = judge(RowOrder(problem).stack(problem), scaling, 0.0, np.array(x, float), np.array(y, float), None)
    assert verdict.stationarity == kind
    assert (verdict.status is Status.SOLVED) == (kind is not None)


@pytest.mark.parametrize("method", ["auto", "lcqpow", "global"])
def test_infeasible_linear_constraints_are_named(toy, method):
    result = lcsoc.solve(toy.replace(A=[[1, 1], [1, -1]], lbA=[3, -9], ub=1), method=method)
    assert result.status is Status.INFEASIBLE
    assert "even without complementarity" in result.message
    assert set(result.conflict) == {("lbA", 0), ("ub", 0), ("ub", 1)}


def test_infeasible_complementarity_is_told_apart(toy):
    result = lcsoc.solve(toy.replace(lb=0.5))
    assert result.status is Status.INFEASIBLE
    assert "not together with complementarity" in result.message
    assert result.lower_bound == np.inf


def test_an_unbounded_relaxation_does_not_make_the_problem_unbounded():
    problem = LCQP([[1, -1], [-1, 1]], [-1, -1], [1, 0], [0, 1])
    for method in "auto", "global":
        result = lcsoc.solve(problem, method=method)
        assert_stationary(problem, result)
        assert result.objective == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"method": "lcqpow", "max_iterations": 2}, Status.MAX_ITERATIONS),
        ({"method": "lcqpow", "max_penalty_parameter": 0.1}, Status.MAX_PENALTY),
        ({"max_iterations": 2}, Status.MAX_ITERATIONS),
        ({"time_limit": 0}, Status.TIME_LIMIT),
    ],
)
def test_limits_give_a_status_and_advice(options, status):
    result = lcsoc.solve(masses(), **options)
    assert (result.status, result.success, result.is_global, result.stationarity) == (
        status,
        False,
        False,
        None,
    )
    assert list(options)[-1] in result.message
    assert np.isfinite(result.x).all()


def test_algorithm_1_follows_its_options(toy, capsys):
    options = {
        "method": "lcqpow",
        "initial_penalty_parameter": 0.1,
        "penalty_update_factor": 3,
        "store_steps": True,
    }
    steps = lcsoc.solve(toy, **options).stats.steps
    assert sorted({step.penalty for step in steps})[:4] == pytest.approx([0, 0.1, 0.3, 0.9])
    assert steps[0].x == pytest.approx([1, 1])
    assert all(0 < step.step_length <= 1 for step in steps)
    # Below rho = 2, each inner loop ends on the path 2 / (2 + rho).
    assert [step for step in steps if step.penalty == 0.1][-1].x == pytest.approx([2 / 2.1] * 2, abs=1e-5)
    assert capsys.readouterr().out == ""
    lines = []
    for level in 1, 2:
        lcsoc.solve(toy, print_level=level, **options)
        lines.append(capsys.readouterr().out.count("penalty"))
    assert lines == [len({step.penalty for step in steps}) - 1, len(steps)]


def test_dynamic_penalty_updates_save_iterations():
    problem = masses(20)
    counts = [lcsoc.solve(problem, method="lcqpow", n_dynamic_penalty=n).stats.iterations for n in (3, 0)]
    assert counts[0] < counts[1]


def test_algorithm_1_needs_one_step_near_a_solution(toy):
    options = {"solve_zero_penalty_first": False, "initial_penalty_parameter": 100}
    result = lcsoc.solve(toy, warm_start=[0, 0.7], method="lcqpow", store_steps=True, **options)
    assert result.stats.steps[0].x == pytest.approx([0, 1], abs=1e-9)
    assert result.x == pytest.approx([0, 1])


def test_global_at_its_time_limit_gives_the_best_point_and_a_gap(counted_clock):
    problem = masses(400)
    result = lcsoc.solve(problem, method="global", time_limit=60, threads=1)
    assert (result.status, result.feasible, result.is_global) == (Status.TIME_LIMIT, True, False)
    assert violation(problem, result.x) < 1e-9
    assert 3.69 < result.lower_bound < result.objective < 1.000001 * lcsoc.solve(problem).objective
    assert 0 < result.gap < 1


def test_a_wide_gap_ends_global_without_a_proof():
    result = lcsoc.solve(masses(), method="global", gap=0.5)
    assert result.success and not result.is_global
    assert 0 < result.gap <= 0.5


def test_ctrl_c_interrupts_a_long_solve_and_spoils_nothing(monkeypatch):
    solver, readings = lcsoc.Solver(masses(800), method="global", time_limit=1000), itertools.count()

    def clock():
        if (now := next(readings)) == 30:
            _thread.interrupt_main()
        return now

    monkeypatch.setattr(budget, "working_time", clock)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert lcsoc.solve(masses()).objective == pytest.approx(6.55162646)


def test_answers_repeat_exactly_also_in_threads():
    problems = [masses(40 + k, 4.0 + k / 4, masses=2 + k % 2) for k in range(8)]
    alone = [lcsoc.solve(problem).x for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        for x, result in zip(alone * 2, pool.map(lcsoc.solve, problems * 2), strict=True):
            np.testing.assert_array_equal(result.x, x)


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_change_the_answer(seed):
    problem, weight = in_other_units(masses(), seed, rows=3, columns=seed % 2, cost=3)
    result = lcsoc.solve(problem)
    assert_stationary(problem, result)
    assert result.objective / weight == pytest.approx(6.55162646, rel=1e-6)


def test_a_warm_start_needs_no_homotopy():
    problem = masses()
    cold = lcsoc.solve(problem)
    for start in cold, cold.x:
        warm = lcsoc.solve(problem, warm_start=start)
        assert warm.stats.iterations == 0
        assert warm.objective == pytest.approx(cold.objective, rel=1e-12)


def test_a_poor_guess_does_no_harm():
    problem = masses()
    for guess in 0.0, np.random.default_rng(0).normal(size=problem.n):
        assert lcsoc.solve(problem, warm_start=guess).objective == pytest.approx(6.55162646)


def test_updates_match_new_problems(toy):
    solver = lcsoc.Solver(toy)
    result = solver.solve()
    for changes, x in (
        ({"g": [-2, -6]}, [0, 3]),
        ({"ub": [9, 0.1]}, [1, 0]),
        ({"Q": [4, 2]}, [0, 0.1]),
        ({"g": [-4e7, -6], "ub": np.inf}, [1e7, 0]),
    ):
        solver.update(**changes)
        result = solver.solve(warm_start=result)
        assert_stationary(solver.problem, result)
        assert result.x == pytest.approx(x)
    with pytest.raises(lcsoc.InputError, match="lbR"):
        solver.update(g=0, lbR=np.nan)
    assert pickle.loads(pickle.dumps(solver)).solve().x == pytest.approx([1e7, 0])
    assert list(toy.g) == [-2, -2]


def test_inputs_are_copied_and_read_only():
    g = np.array([-2.0, -4.0])
    problem = LCQP(2, g, [1, 0], [0, 1])
    g[:] = 0
    assert lcsoc.solve(problem).x == pytest.approx([0, 2])
    with pytest.raises(AttributeError, match="replace"):
        problem.g = g


def test_new_values_in_the_matrices_need_no_new_ordering(monkeypatch):
    solver, other = lcsoc.Solver(masses()), masses(T=4.0, friction=0.2)
    earlier, expected = solver.solve(), lcsoc.solve(other).objective
    monkeypatch.setattr("lcsoc.solver.workspace.analyse", lambda qp: pytest.fail("ordered again"))
    solver.update(Q=other.Q, A=other.A, lbA=other.lbA, ubA=other.ubA)
    assert solver.solve().objective == pytest.approx(expected, rel=1e-9)
    assert_stationary(other, solver.solve(earlier))
    solver.update(Q=other.Q.diagonal() * (np.arange(other.n) % 2))  # fewer entries fit too
    assert_stationary(solver.problem, solver.solve())
