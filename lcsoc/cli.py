"""The `lcsoc` command."""

import argparse
from collections.abc import Sequence

from lcsoc.control import solve_ocp
from lcsoc.models import examples

EXAMPLES = {"moving-masses": examples.moving_masses, "initial-value": examples.initial_value}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="lcsoc")
    example = parser.add_subparsers(required=True).add_parser("example")
    example.add_argument("name", choices=EXAMPLES)
    example.add_argument("--plot", metavar="FILE")
    given = parser.parse_args(arguments)
    solution = solve_ocp(EXAMPLES[given.name]())  # type: ignore[operator]
    print(solution)
    if given.plot:
        solution.plot(given.plot)
    return 0 if solution.success else 1
