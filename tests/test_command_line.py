"""The `lcsoc` command, the example scripts and the code in the manual, run as a user would."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import lcsoc
from lcsoc.cli import EXAMPLES, main
from tests.conftest import ROOT


@pytest.fixture(autouse=True)
def work_folder(tmp_path, monkeypatch, toy):
    monkeypatch.chdir(tmp_path)
    lcsoc.save_lcqp(toy, "toy.mat")
    lcsoc.save_lcqp(toy.replace(lb=1), "infeasible.npz")


def test_json_is_all_that_reaches_standard_output(capsys):
    assert main(["solve", "toy.mat", "--json", "--print-level", "2", "--qp-solver", "osqp", "--output", "r.json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["objective"]) == ("SOLVED", pytest.approx(1))
    assert sorted(printed["x"]) == pytest.approx([0, 1])
    assert json.loads(Path("r.json").read_text()) == printed


def test_not_solved_exits_with_1(capsys):
    assert main(["solve", "infeasible.npz", "--json"]) == 1
    printed = json.loads(capsys.readouterr().out)
    assert (printed["status"], printed["lower_bound"]) == ("INFEASIBLE", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.mat", "No such file"),
        ("solve toy.mat --metod global", "Did you mean '--method'"),
        ("solve toy.mat --time-limit soon", "time_limit"),
        ("solve toy.mat --output r.xlsx", "must end in"),
        ("solve toy.mat --output nowhere/r.csv", "Cannot write"),
        ("example moving-mases", "Did you mean 'moving-masses'"),
        ("example motor --plot motor.doc", "ending"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, message, capsys):
    assert main(arguments.split()) == 2
    assert re.fullmatch(f"lcsoc: .*{message}.*\n", capsys.readouterr().err)


@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_are_listed_and_run(name, capsys):
    assert main(["example"]) == 0 and name in capsys.readouterr().out
    assert main(["example", name, "--plot", "plot.png", "--output", "out.csv"]) == 0
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG") and Path("out.csv").read_text().startswith("t,")


def test_the_installed_command_knows_its_version():
    printed = subprocess.run([Path(sys.executable).parent / "lcsoc", "--version"], capture_output=True, text=True)
    assert printed.stdout == f"lcsoc {lcsoc.__version__}\n"


def test_importing_loads_no_heavy_package():
    code = "import sys, lcsoc; print({'numba', 'matplotlib', 'qpsolvers', 'osqp'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_example_scripts(script):
    variables = runpy.run_path(str(script))
    outcomes = [variables[name] for name in ("result", "solution", "run", "loop") if name in variables]
    assert outcomes and all(outcome.success for outcome in outcomes)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda path: path.name
)
def test_the_manual(page, capsys):
    """Its links lead somewhere, its code runs, and a comment after a print shows how the output starts."""
    text, variables = page.read_text(), {}
    for link, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)", text):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], anchor
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, variables)
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
            assert promised.removesuffix("...") in printed


def test_public_objects_are_documented():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    for name in lcsoc.__all__:
        assert getattr(lcsoc, name).__doc__ and name in manual, name
