"""What we assume of the QP solvers and scipy."""

import os
import signal
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import daqp
import numpy as np
import osqp
import pytest
import qpsolvers

import lcsoc
from lcsoc import InputError, Status
from lcsoc.base import weights
from lcsoc.solver.run import Run

# On x + y + z = 3 and z <= 0.5, the best point with xy = 0 is (0, 2.5, 0.5).
MIXED = lcsoc.LCQP(2, [-2, -6, -4], [1, 0, 0], [0, 1, 0], A=[1, 1, 1], lbA=3, ubA=3, ub=[np.inf, np.inf, 0.5])


@pytest.mark.parametrize("name", sorted({"dense", *qpsolvers.available_solvers}))
@pytest.mark.parametrize("time_limit", [None, np.inf])
def test_every_back_end_takes_equalities(name, time_limit):
    result = lcsoc.solve(MIXED, qp_solver=name, time_limit=time_limit)
    assert result.success and result.x == pytest.approx([0, 2.5, 0.5])


class Panic(BaseException):
    """As Rust raises it."""


@pytest.mark.parametrize("error", [ValueError, Panic])
@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [("daqp", qpsolvers, "solve_problem"), ("osqp", osqp.OSQP, "setup"), ("dense", daqp, "Model")],
)
def test_an_exception_in_a_back_end_becomes_a_status(monkeypatch, name, owner, function, error):
    def fail(*arguments, **keywords):
        raise error("out of luck")

    monkeypatch.setattr(owner, function, fail)
    result = lcsoc.solve(MIXED, qp_solver=name)
    assert result.status is Status.NUMERICAL_ERROR and "out of luck" in result.message


@pytest.mark.parametrize("name", ["dense", "daqp", "clarabel"])
def test_the_time_limit_reaches_into_one_qp(monkeypatch, name):
    """The clock stands just short of the limit, so only the back end itself can leave the first QP unfinished."""
    if name == "clarabel":
        pytest.importorskip(name)
    random, one = np.random.default_rng(0), np.eye(100)
    problem = lcsoc.LCQP(1, 50 * random.normal(size=100), one[0], one[1], A=random.normal(size=(200, 100)), ubA=1)
    monkeypatch.setattr(Run, "elapsed", lambda run: 1 - 1e-9)
    assert lcsoc.solve(problem, qp_solver=name, time_limit=1).stats.iterations == 0
    assert lcsoc.solve(problem, qp_solver=name, time_limit=1e6, max_iterations=1).stats.iterations == 1


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_works_after_osqp_has_run_in_threads():
    handler = signal.getsignal(signal.SIGINT)
    try:
        with ThreadPoolExecutor(4) as pool:
            problems = [lcsoc.examples.initial_value()] * 8
            assert all(result.success for result in lcsoc.sweep(problems, executor=pool, qp_solver="osqp"))
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, handler)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_ctrl_c_that_osqp_takes_in_a_thread_reaches_the_main_thread(monkeypatch):
    solve, calls, heard = osqp.OSQP.solve, [], threading.Event()

    def interrupted_once(solver, **keywords):
        calls.append(solve(solver, **keywords))
        calls[0].info.status = "interrupted"
        return calls[-1]

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_once)
    handler = signal.signal(signal.SIGINT, lambda *details: heard.set())
    try:
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(lcsoc.solve, MIXED, qp_solver="osqp").result().success
        assert heard.wait(10)
    finally:
        signal.signal(signal.SIGINT, handler)


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("R", [3, np.full(30_000, 3)], ids=["scalar", "diagonal"])
def test_a_diagonal_weight_on_many_controls_is_not_made_dense(R):
    system = lcsoc.LCS(0.5, B=np.ones((1, 30_000)), dt=1)
    transcription, peak = peak_bytes(lambda: lcsoc.transcribe(lcsoc.OCP(system, 1, x0=1, R=R)))
    assert peak < 2e8 and transcription.lcqp.Q.sum() == 2 * 3 * 30_000


def test_too_many_coordinates_are_refused_before_the_memory_is_taken():
    def build():
        with pytest.raises(InputError, match="15,000 coordinates"):
            lcsoc.mechanical(np.ones(15_000))

    assert peak_bytes(build)[1] < 1e7


def test_sparse_and_dense_weights_give_the_same_control(monkeypatch):
    def run():
        system = lcsoc.LCS([[1, 0.1], [0, 1]], B=np.eye(2), dt=0.1)
        costs = {"Q": [[2, 1], [1, 3]], "R": 0.5, "QN": [4, 5], "R_du": [[1, -1], [-1, 2]]}
        ocp = lcsoc.OCP(system, 4, x0=[1, 0], x_ref=[0.2, 0], u_ref=0.1, u_prev=0, **costs)
        return type(ocp.Q), lcsoc.solve_ocp(ocp).cost, lcsoc.closed_loop(lcsoc.MPC(ocp), [1, 0], 3).cost

    kind, *dense = run()
    monkeypatch.setattr(weights, "LARGEST_DENSE", 1)
    other_kind, *sparse = run()
    assert kind is np.ndarray and other_kind is not np.ndarray and sparse == pytest.approx(dense)


def test_the_spring_with_play_in_the_help_of_dead_zone_pulls_back():
    example = lcsoc.DeadZone.__doc__.split("``")[1]
    spring = eval(example, {"DeadZone": lcsoc.DeadZone, "lower": -0.1, "upper": 0.1, "k": 50})
    run = lcsoc.simulate(lcsoc.mechanical(1, coordinates=["a", "b"]).add(spring), [0.3, 0, 0, 0], 1, 1e-4)
    assert run.x[1, 2:] / 1e-4 == pytest.approx([-10, 10], rel=1e-3)
