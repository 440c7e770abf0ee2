"""Compare a traced graph with the function itself, on numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.graphs import load_casadi, operations

SIZES = (1.0, 0.3, 3.0, 30.0, 1e-2, 1e3, 1e-5, 1e6)  # of the points; the first is the typical one
SIGNS = 6  # points of each size: all positive, all negative, and the rest mixed
RELATIVE, FLOOR = 1e-9, 1e-13  # of a value, and of that row's values at the first size
NOISE, TRIALS = 1e-12, 8  # the error that is put into each operation, to see what rounding can do


class Difference(NamedTuple):
    point: list[Array]
    row: int
    expected: float
    traced: float


def seeded_points(count: int) -> Array:
    """Rows of `count` numbers. The last ones mix the sizes too."""
    rng = np.random.default_rng(0)
    sizes = np.vstack((np.repeat(SIZES, SIGNS)[:, None] * np.ones(count), rng.choice(SIZES, (2 * SIGNS, count))))
    signs = rng.choice([-1.0, 1.0], sizes.shape)
    signs[::SIGNS], signs[1::SIGNS], signs[3::SIGNS] = 1.0, -1.0, -signs[2::SIGNS]
    return np.asarray(sizes * signs * rng.uniform(0.2, 1.5, sizes.shape))


def first_difference(graph: Any, evaluate: Callable[[list[Array]], Array | None]) -> Difference | None:
    """`evaluate` gives the function's values for one vector an argument, or None where it has none."""
    ends = np.cumsum([graph.numel_in(k) for k in range(graph.n_in())])
    points = seeded_points(ends[-1])

    def function(point: Array) -> Array:
        values = evaluate(np.split(point.copy(), ends[:-1]))
        return np.full(graph.numel_out(0), np.nan) if values is None else values

    expected, traced = np.array([function(point) for point in points]), _values(graph, np.split(points, ends[:-1], 1))
    is_defined = np.isfinite(expected)
    typical = np.median(np.where(is_defined, abs(expected), 0.0)[:SIGNS], axis=0)
    errors, allowed = abs(traced - expected), RELATIVE * abs(expected) + FLOOR * typical
    differs = is_defined & ~(errors <= allowed)
    for k in np.flatnonzero(differs.any(axis=1)):
        point = np.split(points[k], ends[:-1])
        # CasADi cancels (a + b) - a, so the function may round where the graph does not. Single precision shows it.
        own = np.nan_to_num(abs(function(points[k].astype(np.float32)) - expected[k]), nan=0.0, posinf=0.0)
        noisy = _noisy_values(graph, point)
        spread = np.nan_to_num(np.ptp(noisy, axis=0), nan=np.inf)
        is_rounding = np.isfinite(noisy).any(axis=0) & ~(errors[k] > allowed[k] + own + spread)
        for row in np.flatnonzero(differs[k] & ~is_rounding):
            return Difference(point, int(row), expected[k, row], traced[k, row])
    return None


def _values(graph: Any, arguments: list[Array]) -> Array:
    """A row for each row of the arguments."""
    count = len(arguments[0])
    (values,) = graph.map(count).call([each.T for each in arguments])
    return np.asarray(values.full().reshape(graph.numel_out(0), count).T)


def _noisy_values(graph: Any, point: list[Array]) -> Array:
    """A row for each trial, in which the result of every operation has a small random error."""
    casadi, rng, codes = load_casadi(), np.random.default_rng(0), operations(graph)

    def noisy(value: Any, *shape: int) -> Any:
        return value * (1 + NOISE * rng.uniform(-1, 1, (TRIALS, *shape)))

    if casadi.OP_CALL in codes:  # what it calls cannot be looked into
        return _values(graph, [noisy(each, len(each)) for each in point])
    work, values = dict[int, Array](), np.zeros((TRIALS, graph.numel_out(0)))
    for k, code in enumerate(codes):
        reads, writes = graph.instruction_input(k), graph.instruction_output(k)
        if code == casadi.OP_OUTPUT:
            values[:, writes[1]] = work[reads[0]]
        elif code == casadi.OP_CONST:
            work[writes[0]] = np.full(TRIALS, graph.instruction_constant(k))
        elif code == casadi.OP_INPUT:
            work[writes[0]] = noisy(point[reads[0]][reads[1]])
        else:
            operation = casadi.DM.unary if len(reads) == 1 else casadi.DM.binary
            result = operation(code, *(casadi.DM(work[place]) for place in reads)).full().ravel()
            is_exact = (result == np.rint(result)) & (abs(result) < 1 / NOISE)  # as truth values and exponents are
            work[writes[0]] = np.where(is_exact, result, noisy(result))
    return values
