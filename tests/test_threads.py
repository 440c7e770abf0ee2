"""Other cores change the time of a solve, and nothing else."""

import _thread
import dataclasses
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lcsoc
from benchmarks import jobs
from benchmarks.threads import binary, lcqp
from lcsoc import Status, examples, sweeps
from lcsoc.control.switched import search
from lcsoc.solver import budget
from lcsoc.solver.methods import exhaustive
from lcsoc.solver.operations import branching, multistart, parallel_tree
from tests.base.test_threads import helpers_end
from tests.control.switched.test_search import random_problem
from tests.oracle import assert_stationary, enumerate_optimum, false_word, random_lcqp


@pytest.fixture
def helped(monkeypatch):
    """The modules whose tasks have started a thread."""
    found, callers, start = set(), [], threading.Thread.start
    for module in multistart, parallel_tree, search:

        def in_order(*arguments, module=module, original=module.in_order):
            callers.append(module)
            return original(*arguments)

        monkeypatch.setattr(module, "in_order", in_order)
    monkeypatch.setattr(
        threading.Thread, "start", lambda thread: (thread.name == "lcsoc" and found.add(callers[-1]), start(thread))
    )
    return found


def solved(problem, **options):
    is_ocp = isinstance(problem, lcsoc.OCP)
    return lcsoc.solve_ocp(problem, **options).result if is_ocp else lcsoc.solve(problem, **options)


def facts(result):
    stats = dataclasses.replace(result.stats, time=0, steps=[step.x.tobytes() for step in result.stats.steps])
    arrays = result.x.tobytes(), result.y_L.tobytes()
    return result.status, result.message, arrays, result.objective, result.lower_bound, result.conflict, stats


def same_on_any_threads(problem, helped, module, **options):
    alone = solved(problem, threads=1, **options)
    assert not helped
    for threads in 2, 3, 8:
        assert facts(solved(problem, threads=threads, **options)) == facts(alone)
        assert module in helped and helpers_end()
        helped.clear()
    return alone


def cheapest_binary(problem):
    x = np.array(list(itertools.product((0.0, 1.0), repeat=problem.n // 2)))
    A, g, half = problem.A.toarray(), problem.g + 0.5, problem.n // 2
    first = {}
    for sums, cost in zip(map(tuple, x @ A[:, :half].T), x @ g[:half], strict=True):
        first[sums] = min(cost, first.get(sums, np.inf))
    missing = map(tuple, problem.lbA - x @ A[:, half:].T)
    return min(first.get(sums, np.inf) + cost for sums, cost in zip(missing, x @ g[half:], strict=True))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (examples.finger_gaiting, {}),
        (examples.finger_gaiting, {"store_steps": True}),
        (examples.moving_masses, {"effort": 6}),
        (examples.bouncing_ball, {"seed": 3}),
    ],
)
def test_further_paths(helped, make, options):
    problem = lcqp(make())
    assert_stationary(problem, same_on_any_threads(problem, helped, multistart, **options), 1e-7)


def test_paths_that_rescue(monkeypatch, helped):
    monkeypatch.setattr(multistart, "LEAST_STEP_WORK", 0)
    problem = binary(1, n=20)
    result = same_on_any_threads(problem, helped, multistart, effort=0)  # where only a rescue takes another path
    assert_stationary(problem, result)


def test_paths_side_by_side_end_where_they_do_one_after_another(monkeypatch):
    problem = lcqp(examples.finger_gaiting())
    together = lcsoc.solve(problem, effort=4, threads=3)
    monkeypatch.setattr(multistart, "LEAST_STEP_WORK", np.inf)
    plain = lcsoc.solve(problem, effort=4)
    assert (together.stats.stages, together.stats.iterations) == (plain.stats.stages, plain.stats.iterations)
    assert together.objective == pytest.approx(plain.objective, rel=1e-9)


def test_starts(helped):
    result = same_on_any_threads(jobs.box(0), helped, multistart)
    assert "hot start" in result.stats.stages and result.objective == pytest.approx(jobs.BEST[jobs.box][0], rel=1e-4)


def test_branch_and_bound(helped):
    problem = binary(1, n=20)
    result = same_on_any_threads(problem, helped, parallel_tree, method="global")
    assert result.is_global and result.objective == pytest.approx(cheapest_binary(problem))


def test_a_proof_of_infeasibility(helped):
    problem = binary(1, n=20)
    problem = problem.replace(lbA=problem.lbA + 1, ubA=problem.lbA + 1)
    assert cheapest_binary(problem) == np.inf
    result = same_on_any_threads(problem, helped, parallel_tree, method="global")
    assert result.status is Status.INFEASIBLE and result.conflict


@pytest.fixture
def tiny_subtrees(monkeypatch):
    """Every tree is split up at once, with turns of a node or two, and has to find its own points."""
    monkeypatch.setattr(exhaustive, "solve_auto", lambda space, run: None)
    for module, values in {
        budget: {"SLICE_WORK": 1},
        branching: {"TREE_WORK": 0, "SHORT_BUDGET": 0, "TREES": 1},
        parallel_tree: {"TREES": 3, "MOST_WORK": 0, "LEAST_STEPS": 4, "WORK_PER_OPEN": 3000},
    }.items():
        for name, value in values.items():
            monkeypatch.setattr(module, name, value)


def test_parallel_trees_agree_with_enumeration(tiny_subtrees, helped):
    statuses = []
    for seed in range(400):
        problem = random_lcqp(seed, max_pairs=5)
        helped.clear()
        result = lcsoc.solve(problem, method="global", threads=2)
        if parallel_tree in helped and statuses.count(result.status) < 8:
            statuses.append(result.status)
            assert false_word(problem, enumerate_optimum(problem), result, lambda x: x, 1.0) is None
            assert result.is_global == result.success
    assert set(statuses) == {Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED}


def test_the_proof_over_modes(monkeypatch, helped):
    problems = [random_problem(seed, N=6).replace(x_final=None, q=0, r=0, qN=0) for seed in (1, 2, 4, 5, 7, 8)]
    whole = [solved(ocp, method="global") for ocp in problems]
    monkeypatch.setattr(search, "TUNING", search.TUNING._replace(first_proof=1, stalled=0, turn=2000))
    monkeypatch.setattr(search.BeamAndBound, "_beam", lambda *_: None)  # so that the parts must find the plan
    for ocp, expected in zip(problems, whole, strict=True):
        result = same_on_any_threads(ocp, helped, search, method="global")
        assert (result.status, result.is_global) == (expected.status, expected.is_global)
        assert not result.success or result.objective == pytest.approx(expected.objective, rel=1e-7)


def test_small_jobs_start_no_thread(helped, toy):
    for problem, options in itertools.product((toy, examples.cart_pole()), ({"effort": 4}, {"method": "global"})):
        assert solved(problem, threads=8, **options).success
    assert solved(examples.moving_masses(), threads=8).success and not helped


def test_the_log_is_the_same(capsys):
    problem, logs = lcqp(examples.finger_gaiting()), []
    for threads in 1, 3:
        result = lcsoc.solve(problem, print_level=2, threads=threads)
        logs.append(capsys.readouterr().out)
    assert logs[0] == logs[1] and "smoothing path" in logs[0]
    assert facts(result) == facts(lcsoc.solve(problem))


def test_a_time_limit_leaves_a_true_bound(monkeypatch, helped):
    problem, looks = binary(0, n=26), itertools.count()
    monkeypatch.setattr(budget.Budget, "elapsed", lambda _: 100.0 * (parallel_tree in helped and next(looks) > 20))
    result = lcsoc.solve(problem, method="global", threads=2, time_limit=50)
    assert result.status is Status.TIME_LIMIT and helpers_end()
    assert -np.inf < result.lower_bound <= cheapest_binary(problem)


@pytest.mark.parametrize("module", [multistart, parallel_tree])
def test_ctrl_c_ends_the_helpers_and_spoils_nothing(monkeypatch, module):
    problem, options = (
        (binary(1, n=20), {"method": "global"}) if module is parallel_tree else (lcqp(examples.motor()), {})
    )
    solver, once = lcsoc.Solver(problem, threads=3, effort=2, **options), threading.Lock()
    expected, checkpoint = solver.solve(), module.checkpoint

    def press_ctrl_c():
        if threading.current_thread().name == "lcsoc" and once.acquire(blocking=False):
            _thread.interrupt_main()
        checkpoint()

    monkeypatch.setattr(module, "checkpoint", press_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        solver.solve()
    assert helpers_end()
    np.testing.assert_array_equal(solver.solve().x, expected.x)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux forks")
def test_threads_work_before_and_after_a_fork():
    problem = lcqp(examples.finger_gaiting())
    expected = facts(lcsoc.solve(problem, threads=3))
    assert [facts(result) for result in lcsoc.sweep([problem] * 2, workers=2, threads=3)] == [expected] * 2


def test_a_sweep_shares_the_cores_out(monkeypatch, toy):
    monkeypatch.setattr(sweeps, "cores", lambda: 6)
    monkeypatch.setattr(sweeps, "solve", lambda problem, start, threads: threads)
    for problems, options, share in (
        (8, {}, 1),
        (2, {"threads": None}, 3),
        (8, {"workers": 1}, 6),
        (8, {"workers": 4}, 1),
        (8, {"workers": 7}, 1),
        (8, {"workers": 2, "threads": 5}, 5),
    ):
        assert lcsoc.sweep([toy] * problems, **options) == [share] * problems
    with ThreadPoolExecutor(1) as pool:
        assert lcsoc.sweep([toy], executor=pool) + lcsoc.sweep([toy], executor=pool, threads=2) == [1, 2]


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "all"])
def test_a_wrong_count_is_refused(toy, threads):
    with pytest.raises(lcsoc.InputError, match="threads"):
        lcsoc.solve(toy, threads=threads)
