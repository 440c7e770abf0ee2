"""numpy's elementwise functions, by name, on CasADi's expressions. Each has numpy's meaning where the two differ."""

import math
import operator
from collections.abc import Callable
from typing import Any

import casadi


def _remainder(a: Any, b: Any) -> Any:
    """It has the sign of b, while C's has that of a."""
    rest = casadi.fmod(a, b)
    return rest + b * (casadi.sign(rest) * casadi.sign(b) < 0)


def _rint(a: Any) -> Any:
    """Halves go to the even neighbour."""
    return casadi.floor(a - casadi.remainder(a, 1))


_SAME = "sin cos tan sinh cosh tanh exp expm1 log log10 log1p sqrt fabs sign floor ceil fmod fmin fmax hypot"

ARITHMETIC: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, name) for name in _SAME.split()},
    **{f"arc{name}": getattr(casadi, f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("power", "float_power"), operator.pow),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "absolute": casadi.fabs,
    "maximum": casadi.fmax,
    "minimum": casadi.fmin,
    "remainder": _remainder,
    "rint": _rint,
    "floor_divide": lambda a, b: _rint((a - _remainder(a, b)) / b),
    "trunc": lambda a: casadi.sign(a) * casadi.floor(casadi.fabs(a)),
    "clip": lambda a, lower, upper: casadi.fmin(casadi.fmax(a, lower), upper),
    "copysign": lambda a, b: casadi.fabs(a) * casadi.copysign(1, b),
    "heaviside": lambda a, at_zero: casadi.if_else(a == 0, at_zero, a > 0),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "cbrt": lambda a: casadi.sign(a) * casadi.fabs(a) ** (1 / 3),
    "exp2": lambda a: 2**a,
    "log2": lambda a: casadi.log(a) / math.log(2),
    "logaddexp": lambda a, b: casadi.fmax(a, b) + casadi.log1p(casadi.exp(-casadi.fabs(a - b))),
}

LOGIC: dict[str, Callable[..., Any]] = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logical_and": casadi.logic_and,
    "logical_or": casadi.logic_or,
    "logical_not": casadi.logic_not,
    "logical_xor": lambda a, b: casadi.logic_not(a) != casadi.logic_not(b),
}

# What these mean if every operand is a truth value. In numpy, True + True is True.
ON_TRUTH_VALUES = {
    **dict.fromkeys(("add", "maximum", "bitwise_or"), "logical_or"),
    **dict.fromkeys(("multiply", "minimum", "bitwise_and"), "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
