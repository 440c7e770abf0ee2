"""Load CasADi, and read the instructions of its functions."""

import math
from typing import Any

from lcsoc.base.errors import InputError


def load_casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise InputError(
            'Nonlinear models need CasADi for their derivatives: pip install "lcsoc[nonlinear]".'
        ) from error
    return casadi


def operations(graph: Any) -> list[int]:
    return [graph.instruction_id(k) for k in range(graph.n_instructions())]


def undefined_constant(graph: Any) -> float | None:
    """A constant that is not finite. An infinite one may stay as a limit or a divisor, where it stands for "none"."""
    casadi, infinite = load_casadi(), dict[int, float]()  # by its place in the work vector
    for k, code in enumerate(operations(graph)):
        if infinite and code not in (casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_LT, casadi.OP_LE):
            for place in infinite.keys() & graph.instruction_input(k)[: 1 if code == casadi.OP_DIV else None]:
                return infinite[place]
        if infinite and code != casadi.OP_OUTPUT:
            for place in graph.instruction_output(k):
                infinite.pop(place, None)
        if code == casadi.OP_CONST and not math.isfinite(value := graph.instruction_constant(k)):
            if math.isnan(value):
                return float(value)
            infinite[graph.instruction_output(k)[0]] = value
    return None
