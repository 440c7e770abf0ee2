"""Algorithm 1 on OSQP, whose QPs are inexact: its work in counts, and what the looseness must not change."""

import ctypes
import os
import signal

import numpy as np
import osqp
import pytest

import lcsoc
from lcsoc import LCQP, Status, examples
from lcsoc.solver.backends import Native
from lcsoc.solver.run import Run
from tests.oracle import assert_stationary, enumerate_optimum


def masses(N, T):
    return lcsoc.transcribe(examples.moving_masses(N, T, free_end=False)).lcqp


@pytest.fixture
def calls(monkeypatch):
    """What OSQP has reported, one entry a call."""
    solve, reports = osqp.OSQP.solve, []

    def counted(solver, **keywords):
        result = solve(solver, **keywords)
        reports.append(result.info)
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", counted)
    return reports


@pytest.mark.parametrize(("N", "T"), [(52, 2.1), (64, 3.7), (78, 2.9), (98, 2.3)])
def test_the_masses_take_few_iterations_and_lose_no_quality(calls, monkeypatch, N, T):
    """With every QP solved to 1e-7, each of these takes over 40,000 iterations."""
    problem = masses(N, T)
    exact = lcsoc.solve(problem, qp_solver="native")
    monkeypatch.delattr(Native, "solve")  # so OSQP solves every QP
    result = lcsoc.solve(problem, qp_solver="osqp")
    assert_stationary(problem, result)
    assert result.objective <= 1.01 * exact.objective
    assert result.stats.iterations <= 1.5 * exact.stats.iterations
    assert sum(call.iter for call in calls) <= 8_000
    assert sum(call.rho_updates for call in calls) <= 80  # each is a factorisation


def test_the_finish_moves_a_misplaced_switch_unless_effort_is_zero():
    optimal = 0
    for N in range(42, 130, 12):
        problem = lcsoc.transcribe(examples.initial_value(N)).lcqp
        moved, kept = (lcsoc.solve(problem, qp_solver="osqp", effort=effort) for effort in (1, 0))
        assert moved.objective <= kept.objective + 1e-12 and kept.stats.moves == 0
        optimal += moved.objective == pytest.approx(lcsoc.solve(problem, method="global").objective)
    assert optimal >= 7


def test_a_qp_on_which_admm_stalls_is_solved_by_the_active_set(calls):
    """The nearest convex sequence to a noisy one. Second differences are too ill-conditioned for ADMM."""
    t, one = np.linspace(0, 1, 200), np.eye(200)
    target = np.sqrt(t) + 0.1 * np.sin(np.arange(200))
    problem = LCQP(1, -target, one[0], one[1], A=np.diff(one, 2, axis=0), lbA=0)
    result = lcsoc.solve(problem, qp_solver="osqp")
    assert_stationary(problem, result)
    assert result.objective == pytest.approx(enumerate_optimum(problem), rel=1e-6)
    assert sum(call.iter for call in calls) <= 80_000  # without the active set, 500,000


def test_without_dynamic_updates_each_inner_loop_converges():
    problem, ends = lcsoc.transcribe(examples.initial_value(20)).lcqp, []
    for name in "native", "osqp":
        result = lcsoc.solve(problem, qp_solver=name, n_dynamic_penalty=0, store_steps=True)
        assert_stationary(problem, result)
        ends.append(list({step.penalty: step.objective for step in result.stats.steps}.values())[1:5])
    assert ends[1] == pytest.approx(ends[0], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "status"),
    [({"max_iterations": 5}, Status.MAX_ITERATIONS), ({"max_penalty_parameter": 0.1}, Status.MAX_PENALTY)],
)
def test_limits_end_the_loop(options, status):
    assert lcsoc.solve(masses(50, 3.0), qp_solver="osqp", **options).status is status


def test_the_clock_is_read_after_every_burst(calls, monkeypatch):
    problem = masses(50, 2.0)
    for allowed in range(1, 12):
        calls.clear()
        monkeypatch.setattr(Run, "elapsed", lambda run: 100.0 * len(calls))
        assert lcsoc.solve(problem, qp_solver="osqp", time_limit=100 * allowed).status is Status.TIME_LIMIT
        assert len(calls) == allowed


def test_answers_repeat_exactly(counted_clock):
    first, second = (lcsoc.solve(masses(50, 3.0), qp_solver="osqp", time_limit=limit) for limit in (None, 1e6))
    np.testing.assert_array_equal(first.x, second.x)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_ctrl_c_after_the_last_iteration_of_a_burst_is_not_lost(toy, monkeypatch):
    solve, library = osqp.OSQP.solve, ctypes.CDLL(osqp.OSQP().ext.__file__)
    if not hasattr(library, "osqp_is_interrupted"):
        pytest.skip("this build of OSQP hides its flag")

    def interrupted_late(solver, **keywords):
        result = solve(solver, **keywords)
        library.osqp_start_interrupt_listener()
        signal.raise_signal(signal.SIGINT)
        library.osqp_end_interrupt_listener()
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_late)
    with pytest.raises(KeyboardInterrupt):
        lcsoc.solve(toy, qp_solver="osqp")
