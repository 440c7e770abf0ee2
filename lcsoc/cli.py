"""The `lcsoc` command."""

import argparse
import contextlib
import dataclasses
import importlib.metadata
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.jit import kernels_in, prepare
from lcsoc.base.progress import progress_bar
from lcsoc.base.scalars import as_choice
from lcsoc.control.solve import solve_ocp
from lcsoc.files.problems import load_lcqp
from lcsoc.models import examples
from lcsoc.models.ocp import OCP
from lcsoc.results.export import RESULT_ENDINGS, TRAJECTORY_ENDINGS, as_output, result_facts, save_result, to_json
from lcsoc.solver.options import Options
from lcsoc.solver.result import Result
from lcsoc.solver.solver import solve

SOLVED, NOT_SOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

EXAMPLES: dict[str, tuple[Callable[[], OCP], str]] = {
    "moving-masses": (examples.moving_masses, "two masses with springs and friction are brought to rest"),
    "moving-masses-walls": (lambda: examples.moving_masses(free_end=False), "the same, with a wall at both ends"),
    "initial-value": (examples.initial_value, "the best start for a system with one switch"),
    "cart-pole": (examples.cart_pole, "a pole on a cart leans on a soft wall"),
    "motor": (examples.motor, "a motor with friction moves a load on a spring"),
    "finger-gaiting": (examples.finger_gaiting, "two fingers lift an object by friction"),
    "bouncing-ball": (examples.bouncing_ball, "the least thrust makes a ball bounce to a given height"),
    "minimum-time": (examples.minimum_time, "a block with friction is moved as fast as its force allows"),
    "swing-up": (examples.swing_up, "a pole swings up on a cart with friction; it needs lcsoc[nonlinear]"),
    "heat-pump": (examples.heat_pump, "an on/off heat pump buys a day's heat at varying prices"),
    "boost-converter": (examples.boost_converter, "a switch lifts 10 V to 15 V"),
}
LOADED_ON_DEMAND = (  # and with kernels
    "lcsoc.control.switched.planner",
    "lcsoc.control.nonlinear.interior.kernels.iteration",
    "lcsoc.simulation.exact.integrator",
)
BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}]"  # kernels differ too much in size to tell the time left
OPTIONS = {
    "--" + field.name.replace("_", "-"): field for field in dataclasses.fields(Options) if field.name != "store_steps"
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    given, unknown = _parser().parse_known_args(arguments)
    try:
        if unknown:
            raise unknown_name("option", unknown[0].partition("=")[0], [*OPTIONS, "--output", "--json", "--plot"])
        options = {field.name: getattr(given, field.name) for field in OPTIONS.values() if field.name in given}
        Options.parse(options)
        # With --json, everything else that is printed moves to standard error.
        with contextlib.redirect_stdout(sys.stderr if given.json else sys.stdout):
            result = given.run(given, options)
    except InputError as error:
        print(f"lcsoc: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    if result is not None and given.json:
        print(to_json(result_facts(result)))
    return SOLVED if result is None or result.success else NOT_SOLVED


def _solve(given: argparse.Namespace, options: dict[str, Any]) -> Result:
    output = given.output and as_output(given.output, RESULT_ENDINGS)
    problem = load_lcqp(given.path)
    result = solve(problem, **options)
    if not given.json:
        _summarise(problem, result)
        print("x         ", np.array2string(result.x, threshold=12, precision=8, max_line_width=100))
    if output:
        save_result(result, output)
        print("saved     ", output)
    return result


def _example(given: argparse.Namespace, options: dict[str, Any]) -> Result | None:
    if given.name is None:
        for name, (_, description) in EXAMPLES.items():
            print(f"{name:21}{description}")
        return None
    make, _ = EXAMPLES[as_choice("example", given.name, list(EXAMPLES))]
    output = given.output and as_output(given.output, TRAJECTORY_ENDINGS)
    solution = solve_ocp(make(), **options)
    if not given.json:
        _summarise(solution.ocp, solution.result)
        print("horizon   ", f"T = {solution.T:.8g}")
        for name, times in solution.switch_times.items():
            if len(times):
                print(f"{name:10} changes mode at t = {', '.join(f'{t:.4g}' for t in times)}")
    for path, write in (given.plot, solution.plot), (output, solution.save):
        if path:
            write(path)
            print("saved     ", path)
    return solution.result


def _compile(given: argparse.Namespace, options: dict[str, Any]) -> None:
    for module in LOADED_ON_DEMAND:
        importlib.import_module(module)
    kernels, done = kernels_in("lcsoc"), set[str]()
    with progress_bar(total=len(kernels), desc="compiling", bar_format=BAR, disable=False) as bar:

        def report(name: str) -> None:
            done.add(name)
            bar.update(len(done) - bar.n)

        prepare(kernels, report)
    folders = [each.cache.folder for each in kernels]
    if None in folders:
        raise InputError("Nothing was kept, as the cache cannot be written. Set NUMBA_CACHE_DIR to a writable folder.")
    beside_package = {folder for folder in folders if folder.name == "__pycache__"}
    places = " and ".join(
        os.path.commonpath(list(group)) for group in (beside_package, set(folders) - beside_package) if group
    )
    print(f"All {len(kernels)} kernels are in the cache, under {places}.")


def _summarise(problem: Any, result: Result) -> None:
    print("problem   ", problem)
    print("status    ", f"{result.status}. {result.message}")
    print("objective ", f"{result.objective:.10g}{', a global optimum' * result.is_global}")
    print("violation ", f"{max(result.residuals[:2]):.1e}")
    print("time      ", f"{1e3 * result.stats.time:.3g} ms")


def _parser() -> argparse.ArgumentParser:
    codes = "Exit codes: 0 solved, 1 not solved, 2 bad input."
    parser = argparse.ArgumentParser(
        prog="lcsoc", description="Optimal control with friction, contact and switches.", epilog=codes
    )
    parser.add_argument("--version", action="version", version=f"lcsoc {importlib.metadata.version('lcsoc')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    solving = commands.add_parser("solve", help="solve an LCQP from a file", epilog=codes, allow_abbrev=False)
    solving.add_argument("path", metavar="PATH", help="a .mat or .npz file, or a folder in LCQPow's text format")
    solving.add_argument("--output", metavar="FILE", help="save the result as .json, .csv or .npz")
    solving.set_defaults(run=_solve)

    example = commands.add_parser("example", help="list the examples, or run one", epilog=codes, allow_abbrev=False)
    example.add_argument("name", nargs="?", metavar="NAME", help=", ".join(EXAMPLES))
    example.add_argument("--plot", metavar="FILE", help="save a plot, as .png, .pdf or .svg")
    example.add_argument("--output", metavar="FILE", help="save the trajectories as .csv or .npz")
    example.set_defaults(run=_example)

    compiling = commands.add_parser("compile", help="compile everything now, so that no later run has to")
    compiling.set_defaults(run=_compile, json=False)

    for command in solving, example:
        command.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")
        group = command.add_argument_group("solver options")
        for flag, field in OPTIONS.items():
            default = (
                ""
                if field.default is None
                else f" (default {field.default:.3g})"
                if isinstance(field.default, float)
                else f" (default {field.default})"
            )
            group.add_argument(
                flag, type=_value, default=argparse.SUPPRESS, metavar="X", help=field.metadata["meaning"] + default
            )
    return parser


def _value(text: str) -> Any:
    """`Options` checks the type and the range."""
    for kind in int, float:
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
