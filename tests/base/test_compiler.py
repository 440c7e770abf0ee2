"""Kernels mean what their Python does, and are compiled once, side by side, and never in a step of MPC."""

import os
import pkgutil
import subprocess
import sys
import tempfile
import textwrap
from types import GenericAlias
from typing import NamedTuple

import numpy as np
import pytest

import lcsoc
from lcsoc import cli, examples
from lcsoc.base import jit
from lcsoc.base.arrays import Array
from lcsoc.base.compiler import workers
from lcsoc.base.shapes import Array2, Array3, Flags, Ints
from tests.conftest import ROOT


def python(code, folder=ROOT, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done


class Inner(NamedTuple):
    cube: Array3
    scale: float


class Outer(NamedTuple):
    inner: Inner
    marks: Flags
    counts: Ints


@jit.rare_kernel
def every_kind_of_access(outer: Outer, out: Array2, odd: Array, stop: int) -> float:
    cube, total = outer.inner.cube, 0.0
    for plane in cube[1:]:
        for value in plane[1, 1:stop]:
            total += value
    for i in range(cube.shape[0]):
        for j in range(cube.shape[2] - 1, -1, -2):
            out[i, j] = outer.inner.scale * cube[i][0, j] + len(cube[i, 1][stop:2])
        outer.marks[i] = not outer.marks[i]
        outer.counts[i] += max(i, 1) + min(outer.counts[i], 3)
    for i in range(3, 1):
        total += i
    odd[1], odd[2], odd[3] = max(odd[0], 1.0), max(1.0, odd[0]), min(2, 2.5)
    return total


@pytest.mark.parametrize("stop", [0, 1, 3, 99])
def test_a_kernel_does_what_its_python_does(stop):
    def outcome(function):
        outer = Outer(Inner(np.arange(30.0).reshape(3, 2, 5), 0.5), np.array([True, False, True]), np.arange(2, 5))
        out, odd = np.zeros((3, 5)), np.full(4, np.nan)
        return function(outer, out, odd, stop), out, odd, outer.marks, outer.counts

    np.testing.assert_equal(outcome(every_kind_of_access), outcome(every_kind_of_access.function))


@pytest.mark.parametrize("wrong", [np.zeros(4, np.float32), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_the_first_call_refuses_an_array_that_would_be_misread(monkeypatch, wrong):
    def first(vector: Array) -> float:
        return vector[0]

    monkeypatch.delenv("LCSOC_CHECK_KERNELS")
    with pytest.raises(TypeError, match="vector must be a contiguous float64"):
        jit.rare_kernel(first)(wrong)


def test_every_call_is_checked_in_the_tests():
    outer = Outer(Inner(np.ones((3, 2, 5)), 0.5), np.ones(3, bool), np.arange(3))
    out, odd = np.zeros((3, 5)), np.zeros(4)
    every_kind_of_access(outer, out, odd, 1)
    with pytest.raises(TypeError, match=r"outer\.inner\.cube must be a contiguous float64\[3d\]"):
        every_kind_of_access(outer._replace(inner=Inner(out, 0.5)), out, odd, 1)
    with pytest.raises(TypeError, match="stop must be of type int, not float"):
        every_kind_of_access(outer, out, odd, 1.5)


@pytest.mark.parametrize("arguments", [(np.int32,), (tuple[int, ...], np.dtype[np.int32])])
def test_both_spellings_of_numpys_array_alias_are_read(arguments):
    def last(vector: GenericAlias(np.ndarray, arguments)) -> int:
        return vector[2]

    assert jit.rare_kernel(last)(np.arange(5, 8, dtype=np.int32)) == 7


KERNELS = """
from lcsoc.base.jit import kernel, subkernel

@subkernel
def half(x: float):
    return x / 2

@kernel
def inner(x: float):
    return half(x) + 1

@kernel
def outer(x: float):
    return 3 * inner(x)
"""
CALL = "import small; assert [small.outer(4.0), small.outer(6.0)] == [9, 12]"


@pytest.fixture
def run_kernels(tmp_path):
    """Calls small kernels in a new process, after some code, with a cache of their own."""
    (tmp_path / "small.py").write_text(KERNELS)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1", "NUMBA_DISABLE_JIT": "0"}
    settings["XDG_CACHE_HOME"] = str(tmp_path / "user")
    return lambda before="": python(f"{textwrap.dedent(before)}\n{CALL}", tmp_path, **settings)


def cached_files(folder):
    files = sorted(folder.rglob("small.*.nbc"))
    assert len(files) == 2
    return files


DAMAGES = {
    "zeroed block": lambda data: data[:1024] + bytes(4096) + data[5120:],
    "one bit": lambda data: data[:-999] + bytes([data[-999] ^ 4]) + data[-998:],
    "truncated": lambda data: data[: len(data) // 2],
    "empty": lambda data: b"",
    "garbage index": lambda data: np.random.default_rng(0).bytes(600) + data[600:],
}


def test_a_damaged_cache_is_written_anew(tmp_path, run_kernels):
    run_kernels()
    for name, damage in DAMAGES.items():
        for file in cached_files(tmp_path):
            file.write_bytes(damage(file.read_bytes()))
        assert run_kernels().stdout.count("data saved") == 2, name
    assert run_kernels().stdout.count("data loaded") == 2


def refusing_writes(*folders):
    """Code after which nothing in these folders can be changed. Permissions would not stop root."""
    return f"""
        import os, sys
        def refuse(event, details):
            is_write = event in ("os.mkdir", "os.rename") or event == "open" and details[2] & (os.O_WRONLY | os.O_RDWR)
            if is_write and str(details[0]).startswith({tuple(map(str, folders))}):
                raise PermissionError(13, "Permission denied")
        sys.addaudithook(refuse)
    """


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_a_cache_that_cannot_be_written_is_read(tmp_path, run_kernels, has_temporary_folder):
    if not has_temporary_folder and not os.access("/dev/shm", os.W_OK):
        pytest.skip("needs a folder in shared memory")
    run_kernels()
    folders = [tmp_path] if has_temporary_folder else [tmp_path, tempfile.gettempdir(), "/tmp", "/var", "/usr"]
    done = run_kernels(refusing_writes(*folders))
    assert done.stdout.count("data loaded") == 2 and not done.stderr


def test_a_damaged_cache_that_cannot_be_written_is_passed_over(tmp_path, run_kernels):
    run_kernels()
    for file in cached_files(tmp_path):
        file.write_bytes(DAMAGES["zeroed block"](file.read_bytes()))
    assert run_kernels(refusing_writes(tmp_path)).stderr.count("NUMBA_CACHE_DIR") == 1
    run_kernels(refusing_writes(tmp_path / "cache"))
    assert cached_files(tmp_path / "user")
    assert run_kernels(refusing_writes(tmp_path / "cache")).stdout.count("data loaded") == 2


def test_a_cache_on_a_full_disk_is_done_without(run_kernels):
    full_disk = """
        import os
        def replace(*paths):
            raise OSError(28, "No space left on device")
        os.replace = replace
    """
    assert run_kernels(full_disk).stderr.count("NUMBA_CACHE_DIR") == 1


@pytest.mark.parametrize("loss", ["sys.stderr = None", "sys.stderr.close()"])
def test_compiling_needs_no_console(run_kernels, loss):
    assert "lcsoc:" not in run_kernels(f"import sys; {loss}").stdout


def test_the_command_compiles_without_a_console(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert cli.main(["compile"]) == 0


WITHOUT_INTERNALS = """
    import sys
    for name in "arguments", "buffers", "loops", "pipeline":
        sys.modules[f"lcsoc.base.compiler.{name}"] = None  # importing it now fails
"""


def test_an_untested_numba_is_used_without_its_internals(run_kernels):
    untested = f"{WITHOUT_INTERNALS}    import numba; numba.version_info = numba.version_info._replace(short=(9, 9))"
    run_kernels(untested)
    assert run_kernels(untested).stdout.count("data loaded") == 2


def test_plain_numba_solves_as_its_internals_do():
    solve = "lcsoc.solve_ocp(lcsoc.examples.moving_masses(12)).cost"
    plain = python(f"{WITHOUT_INTERNALS}    import lcsoc; print({solve})", LCSOC_PLAIN_NUMBA="1")
    assert float(plain.stdout) == pytest.approx(eval(solve), rel=1e-9)


def test_the_solver_runs_without_compilation():
    code = """
        import lcsoc
        block = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("friction", "q", 0.3))
        ocp = lcsoc.OCP(block, 4, 2.0, x0=[1, 0], Q=1, R=0.1, u_bounds=(-1, 1))
        values = [lcsoc.solve_ocp(ocp, method=method).cost for method in ("auto", "global", "lcqpow")]
        values.append(lcsoc.simulate(block, [0, 1], 20, 5.0).x[-1, 0])
    """
    compiled = {}
    exec(textwrap.dedent(code), compiled)
    plain = python(f"{textwrap.dedent(code)}\nprint(*values)", NUMBA_DISABLE_JIT="1")
    assert list(map(float, plain.stdout.split())) == pytest.approx(compiled["values"]) and not plain.stderr


def test_an_index_out_of_bounds_can_be_caught(tmp_path):
    source = """
        from lcsoc.base.arrays import Array
        from lcsoc.base.jit import kernel

        @kernel
        def pick(vector: Array, i: int):
            return vector[i]
    """
    (tmp_path / "picking.py").write_text(textwrap.dedent(source))
    code = """
        import numpy, pytest, picking
        from lcsoc.base.compiler.dispatch import IS_LEAN
        assert picking.pick(numpy.ones(2), 1) == 1
        for index in -1 if IS_LEAN else -3, 2:  # plain numba counts from the end
            pytest.raises(IndexError, picking.pick, numpy.ones(2), index)
    """
    python(code, tmp_path, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DISABLE_JIT="0")


SHARED_OUT = """
    from lcsoc.base.compiler import workers
    workers.share_out = lambda parts: [[], list(parts)]
"""


def test_what_another_process_compiles_is_loaded(run_kernels):
    printed = run_kernels(SHARED_OUT).stdout
    assert printed.count("data loaded") == 2 and "data saved" not in printed


@pytest.mark.parametrize("fault", ["workers.PROGRAM = '1 / 0'", "workers.sys.executable = 'no-such-python'"])
def test_what_another_process_fails_to_compile_is_compiled_here(run_kernels, fault):
    assert run_kernels(f"{SHARED_OUT}    {fault}").stdout.count("data saved") == 2


def test_kernels_with_parts_in_common_go_to_one_process(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    size = 10 * workers.START_UP
    parts = {"a": {"shared": size, "a": 9}, "b": {"b": size}, "c": {"shared": size, "c": 1}}
    assert workers.share_out(parts) == [["a", "c"], ["b"]]


def test_a_first_solve_loads_no_kernel_that_it_does_not_call():
    python("""
        import lcsoc
        from lcsoc.base import jit
        lcsoc.solve(lcsoc.transcribe(lcsoc.examples.moving_masses()).lcqp)
        assert all(bool(each.compiled) == bool(each._checked) for each in jit.kernels_in("lcsoc"))
    """)


def test_the_command_compiles_every_kernel():
    modules = [module.name for module in pkgutil.walk_packages(lcsoc.__path__, "lcsoc.")]
    done = python(f"""
        from lcsoc import cli
        from lcsoc.base import jit
        assert cli.main(["compile"]) == 0
        list(map(__import__, {modules}))
        assert all(each.compiled for each in jit.kernels_in("lcsoc"))
    """)
    assert "100%" in done.stderr and "in the cache" in done.stdout


@pytest.mark.parametrize(
    ("ocp", "options"),
    [
        (examples.cart_pole([0.3, 0, 0.3, 0]), {}),
        (examples.moving_masses(16).replace(x_bounds=(-4, 4), u_bounds=(-9, 9)), {"method": "global"}),
        (examples.moving_masses(10).replace(scheme="exact", x_final=None), {}),
        (examples.heat_pump(), {}),
        (examples.boost_converter(), {}),
    ],
)
def test_no_step_of_mpc_needs_a_kernel_that_is_not_loaded(monkeypatch, counted_clock, ocp, options):
    for each in jit.kernels_in("lcsoc"):
        monkeypatch.setattr(each, "compiled", None)
        monkeypatch.setattr(each, "_checked", None)
    mpc, x = lcsoc.MPC(ocp, time_limit=200, **options), ocp.x0
    monkeypatch.setattr(jit.Kernel, "load", lambda kernel: pytest.fail(f"{kernel.name} was not loaded"))
    for push in 1, 1, 1.5:
        x = push * mpc.step(x).plan.x[1]
