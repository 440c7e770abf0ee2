"""Sweeps keep their order and survive failures, on every kind of executor."""

import multiprocessing
import os
import pickle
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import lcsoc
from lcsoc import Failure, Status, examples


def mixed_problems():
    toys = [lcsoc.LCQP(2, [-2 * k, -1], [1, 0], [0, 1]) for k in range(1, 70)]
    return [*toys, "not a problem", toys[0].replace(lb=1), examples.moving_masses(), lambda: "cannot be pickled"]


def assert_in_order(results):
    *toys, wrong, infeasible, masses, unpicklable = results
    assert [result.x[0] for result in toys] == pytest.approx(range(1, 70))
    assert isinstance(wrong, Failure) and "must be an LCQP" in wrong.message
    assert infeasible.status is Status.INFEASIBLE and not unpicklable.success
    assert masses.cost == pytest.approx(6.55162646) and masses["p1"][0] == -1


@pytest.mark.parametrize("workers", [1, 2])
def test_default_executor(workers):
    assert_in_order(lcsoc.sweep(mixed_problems(), workers=workers))
    assert lcsoc.sweep([], workers=workers) == []


def test_a_given_executor_is_left_running():
    with ThreadPoolExecutor(3) as pool:
        assert_in_order(lcsoc.sweep(mixed_problems(), executor=pool))
        assert pool.submit(int, "1").result() == 1


def test_a_local_dask_cluster():
    from distributed import Client, LocalCluster

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        assert_in_order(lcsoc.sweep(mixed_problems(), executor=client.get_executor()))
        assert lcsoc.sweep([examples.initial_value()], executor=client)[0].success


class KillsItsWorker:
    @property
    def __class__(self):
        os._exit(1)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="only Linux forks")
def test_a_lost_worker_loses_one_problem(toy):
    results = lcsoc.sweep([toy] * 40 + [KillsItsWorker()] + [toy] * 40, workers=2)
    assert [result.success for result in results] == [True] * 40 + [False] + [True] * 40


def test_each_problem_has_its_own_start(toy):
    results = lcsoc.sweep([toy, toy], [[1, 0], [0, 1]], workers=2)
    np.testing.assert_allclose([result.x for result in results], np.eye(2), atol=1e-12)


def test_problems_and_results_pickle():
    system = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("f", "q", 0.3))
    ocp = pickle.loads(pickle.dumps(lcsoc.OCP(system, 20, 2.0, x0=[1, 0], Q=1, R=0.1)))
    solution = lcsoc.solve_ocp(ocp.replace(N=10))
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.cost, list(copy.modes["f"])) == (solution.cost, list(solution.modes["f"]))


class SlowSolve:
    """Stands for a long solve, and leaves a file when it starts and another if it runs to its end."""

    def __init__(self, path, presses_ctrl_c):
        self.path, self.presses_ctrl_c, self.parent = path, presses_ctrl_c, os.getpid()

    @property
    def __class__(self):
        self.path.with_suffix(".started").touch()
        if self.presses_ctrl_c:
            os.kill(self.parent, signal.SIGINT)
        for _ in range(6000):  # only a failing test waits this out
            time.sleep(0.01)
        self.path.with_suffix(".finished").touch()
        raise RuntimeError


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("kind", ["processes", "threads", "given threads"])
def test_ctrl_c_stops_a_sweep_and_the_solves_under_way(tmp_path, monkeypatch, toy, kind):
    problems = [SlowSolve(tmp_path / str(k), presses_ctrl_c=k == 1) for k in range(6)]
    if kind == "threads":
        monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # which may not fork
    children = set(multiprocessing.active_children())
    with ThreadPoolExecutor(2) as pool:
        executor = pool if kind == "given threads" else None
        with pytest.raises(KeyboardInterrupt):
            lcsoc.sweep(problems, workers=2, executor=executor)
        assert all(result.success for result in lcsoc.sweep([toy] * 4, workers=2, executor=executor))
    assert {path.name for path in tmp_path.iterdir()} <= {"0.started", "1.started"}
    assert set(multiprocessing.active_children()) <= children
