"""Small random LCQPs of every awkward kind, against enumeration."""

import numpy as np
import pytest
import scipy.sparse as sp

import lcsoc
from lcsoc import Status
from tests.oracle import (
    assert_stationary,
    enumerate_optimum,
    false_word,
    in_other_units,
    random_lcqp,
    restated,
    violation,
)


@pytest.mark.parametrize("first", range(0, 400, 50))
def test_default_and_global_agree_with_enumeration(first):
    kinds = set()
    for seed in range(first, first + 50):
        plain = random_lcqp(seed)
        best = enumerate_optimum(plain)
        kinds.add(best if np.isinf(best) else 0)
        for problem, weight in (plain, 1), in_other_units(plain, seed), in_other_units(plain, seed, 2, 2, 3):
            for method in "auto", "global":
                result = lcsoc.solve(problem, method=method)
                if best == np.inf:
                    assert result.status is Status.INFEASIBLE, seed
                elif best == -np.inf:
                    assert result.status is Status.UNBOUNDED, seed
                    assert violation(problem, result.x) < 1e-8
                else:
                    assert_stationary(problem, result)
                    assert result.is_global or method == "auto", seed
                    assert result.objective / weight == pytest.approx(best, rel=1e-5, abs=1e-5), seed
                    assert result.lower_bound <= result.objective
    assert kinds == {0, np.inf, -np.inf}


@pytest.mark.parametrize("first", range(1000, 1300, 100))
def test_no_word_is_false_in_any_units_or_about_any_origin(first):
    for seed in range(first, first + 100):
        plain = random_lcqp(seed)
        best = enumerate_optimum(plain)
        expected = Status.INFEASIBLE if best == np.inf else Status.UNBOUNDED if best == -np.inf else Status.SOLVED
        for k, method in enumerate(("auto", "global")):
            problem, ours, weight = restated(plain, [seed, k])
            result = lcsoc.solve(problem, method=method)
            assert false_word(plain, best, result, ours, weight) is None, seed
            assert result.status is expected and result.is_global == result.success, seed


@pytest.mark.parametrize("restatement", [2, 32])
def test_a_point_that_fails_the_final_check_gives_no_bound(restatement):
    """In these units the ray of an unbounded problem ends, to rounding, at a far point that looks optimal."""
    plain = random_lcqp(15545)
    problem, ours, weight = restated(plain, [15545, restatement])
    assert false_word(plain, enumerate_optimum(plain), lcsoc.solve(problem), ours, weight) is None


@pytest.mark.parametrize("options", [{"effort": 0}, *({"qp_solver": name} for name in ("native", "osqp", "dense"))])
def test_no_method_reports_a_false_status(options):
    solved = feasible = 0
    for seed in range(80):
        problem = random_lcqp(seed)
        best, result = enumerate_optimum(problem), lcsoc.solve(problem, max_iterations=200, **options)
        solved, feasible = solved + (result.success and best > -np.inf), feasible + np.isfinite(best)
        if result.success:
            assert_stationary(problem, result)
            assert result.objective >= best - 1e-5
            assert not result.is_global or result.objective == pytest.approx(best, rel=1e-5, abs=1e-5)
        assert result.status is not Status.INFEASIBLE or best == np.inf
        assert result.status is not Status.UNBOUNDED or best == -np.inf
        assert result.lower_bound <= best + 1e-5
    assert solved >= 0.85 * feasible


@pytest.mark.parametrize(("n", "density"), [(40, 1.0), (150, 0.3), (400, 0.005)])
def test_finds_a_planted_solution_on_dense_and_sparse_patterns(n, density):
    """The multipliers are all non-negative, so the planted point is the global optimum."""
    rng, pairs = np.random.default_rng(n), n // 4

    def matrix(rows, shift):
        return sp.random_array((rows, n), density=density, rng=rng).tocsr() + sp.eye_array(rows, n, k=shift)

    root, L, R, A = matrix(n, 0), matrix(pairs, 0), matrix(pairs, pairs), matrix(pairs, 2 * pairs)
    Q, x, left = root.T @ root + sp.eye_array(n), rng.normal(size=n), rng.random(pairs) < 0.5
    g = L.T @ (left * 1.0) + R.T @ (~left * 1.0) + A.T @ rng.normal(size=pairs) - Q @ x
    problem = lcsoc.LCQP(Q, g, L, R, A=A, lbA=A @ x, ubA=A @ x, lbL=L @ x - ~left, lbR=R @ x - left)
    result = lcsoc.solve(problem)
    assert_stationary(problem, result)
    assert result.is_global
    np.testing.assert_allclose(result.x, x, atol=1e-9)
