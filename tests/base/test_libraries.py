"""What we assume of the QP solvers, numba and scipy."""

import os
import signal
import subprocess
import sys
import textwrap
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
from tests.conftest import ROOT

# On x + y + z = 3 and z <= 0.5, the best point with xy = 0 is (0, 2.5, 0.5).
MIXED = lcsoc.LCQP(2, [-2, -6, -4], [1, 0, 0], [0, 1, 0], A=[1, 1, 1], lbA=3, ubA=3, ub=[np.inf, np.inf, 0.5])


def python(code, folder=ROOT, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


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


KERNELS = """
from lcsoc.base.jit import kernel, subkernel

@subkernel
def half(x):
    return x / 2

@kernel
def inner(x):
    return half(x) + 1

@kernel
def outer(x):
    return 3 * inner(x)
"""
CALL = "import small; assert [small.outer(4.0), small.outer(6.0)] == [9, 12]"


@pytest.fixture
def run_kernels(tmp_path):
    """Calls small kernels in a new process, after some code, with a cache of their own."""
    (tmp_path / "small.py").write_text(KERNELS)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1", "NUMBA_DISABLE_JIT": "0"}
    return lambda before="": python(f"{textwrap.dedent(before)}\n{CALL}", tmp_path, **settings)


def test_a_damaged_cache_is_written_anew(tmp_path, run_kernels):
    run_kernels()
    for pattern in "*.nbi", "*.nbc":
        for file in tmp_path.rglob(pattern):
            file.write_bytes(b"")
        assert "data saved" in run_kernels().stdout
    assert "data saved" not in run_kernels().stdout


def test_a_cache_on_a_full_disk_is_done_without(run_kernels):
    full_disk = """
        import os
        def replace(*paths):
            raise OSError(28, "No space left on device")
        os.replace = replace
    """
    assert run_kernels(full_disk).stderr.count("NUMBA_CACHE_DIR") == 1


def test_kernels_run_on_a_numba_without_its_private_parts(run_kernels):
    run_kernels("""
        import sys
        from numba.core import cpu, dispatcher, event
        for options in cpu.CPUTargetOptions.__mro__:
            for name in {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "no_rewrites"} & set(vars(options)):
                delattr(options, name)
        get_overload = dispatcher.Dispatcher.get_overload  # numba needs it itself, so only we lose it
        dispatcher.Dispatcher.get_overload = property(
            lambda self: get_overload.__get__(self) if "numba." in sys._getframe(1).f_globals["__name__"] else self.gone
        )
        register = event.register
        event.register = lambda kind, listener: register({"numba:compile": "unknown"}.get(kind, kind), listener)
    """)


def test_the_solver_runs_without_compilation():
    code = """
        import lcsoc
        block = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("friction", "q", 0.3))
        ocp = lcsoc.OCP(block, 4, 2.0, x0=[1, 0], Q=1, R=0.1)
        values = [lcsoc.solve_ocp(ocp, method=method).cost for method in ("auto", "global", "lcqpow")]
        values.append(lcsoc.simulate(block, [0, 1], 20, 5.0).x[-1, 0])
    """
    compiled = {}
    exec(textwrap.dedent(code), compiled)
    plain = python(f"{textwrap.dedent(code)}\nprint(*values)", NUMBA_DISABLE_JIT="1")
    assert list(map(float, plain.stdout.split())) == pytest.approx(compiled["values"]) and not plain.stderr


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
