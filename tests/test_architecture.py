"""The rules of docs/architecture.md that a machine can hold."""

import ast
import subprocess
import sys

import pytest

from tests.conftest import ROOT

ORDER = [
    *("cli", "sweeps", "mpc", "estimation", "control", "simulation", "results"),
    *("transcription", "files", "models", "solver", "base"),
]
SOLVERS_DOOR = {"loaded", "options", "problem", "result", "budget", "solver", "start"}
MODULES = sorted(path for path in (ROOT / "lcsoc").rglob("*.py") if path.name != "__init__.py")


def layer(path):
    return path.relative_to(ROOT / "lcsoc").parts[0].removesuffix(".py")


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, kind)]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_imports_run_down_and_enter_the_solver_by_its_door(path):
    assert not any(alias.name.startswith("lcsoc") for node in nodes(path, ast.Import) for alias in node.names)
    for node in nodes(path, ast.ImportFrom):
        assert node.level == 0
        package, *parts = node.module.split(".")
        if package == "lcsoc":
            assert ORDER.index(parts[0]) >= ORDER.index(layer(path)), node.module
            assert not any(alias.name.startswith("_") for alias in node.names), node.module
            if parts[0] == "solver" and layer(path) != "solver":
                assert layer(path) != "models" and parts[1] in SOLVERS_DOOR, node.module


def test_no_private_attribute_crosses_a_border():
    owners = {}
    for path in MODULES:
        defined = [node.name for node in nodes(path, ast.FunctionDef)]
        defined += [node.attr for node in nodes(path, ast.Attribute) if isinstance(node.ctx, ast.Store)]
        for name in defined:
            owners.setdefault(name, set()).add(layer(path))
    for path in MODULES:
        for node in nodes(path, ast.Attribute):
            is_own = ast.unparse(node.value) in ("self", "super()", "cls")
            is_private = node.attr.startswith("_") and not node.attr.startswith("__")
            if is_private and not is_own and node.attr != "_replace":  # which is public in a NamedTuple
                assert layer(path) in owners.get(node.attr, {layer(path)}), f"{path.name}: {ast.unparse(node)}"


def test_importing_loads_nothing_heavy():
    code = "import sys, lcsoc; print([name for name in ('numba', 'matplotlib', 'casadi') if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stdout == "[]\n"
