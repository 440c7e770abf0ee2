"""The convex QP behind one step of the outer loop."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.control.exact.dense_ipm import solve_elastic
from lcsoc.solver.budget import Budget
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.options import Options
from lcsoc.solver.problem import from_checked

FLATTEST = 1e-8  # the least curvature, in units of the cost: it picks the shortest of equally good steps
DEPENDENT = 1e-9  # a singular value this small beside the largest is that of a repeated constraint
NEGLIGIBLE = 1e-13  # a derivative that only rounding has left
HELD = 1e-11  # a variable this near its bound is on it


class SqpStep(NamedTuple):
    d: Array
    y: Array  # for each constraint
    is_held: np.ndarray  # for each variable, whether one of its own bounds stops it


def convexified(H: Array, active: Array) -> Array:
    """A convex H that gives Newton's step wherever these rows stay active and H is convex along them."""
    values = np.linalg.eigvalsh(H)
    if values[0] > -FLATTEST / 2:
        return H + FLATTEST * np.eye(len(H))
    _, sizes, basis = np.linalg.svd(np.vstack((active, np.zeros(len(H)))))
    across, along = np.split(basis, [np.count_nonzero(sizes > DEPENDENT * sizes[0])])
    values, vectors = np.linalg.eigh(along @ H @ along.T)
    along, values = vectors.T @ along, np.maximum(np.abs(values), FLATTEST)
    # Along a flat direction, a coupling would need a huge curvature across the rows to stay convex.
    coupling, largest = along @ H @ across.T, np.abs(H).max()
    coupling *= np.minimum(1, np.sqrt(largest * values) / (np.linalg.norm(coupling, axis=1) + NEGLIGIBLE))[:, None]
    rest, vectors = np.linalg.eigh(across @ H @ across.T - coupling.T / values @ coupling)
    roots = np.vstack(
        (
            np.sqrt(values)[:, None] * (along + coupling @ across / values[:, None]),
            np.sqrt(np.maximum(np.abs(rest), FLATTEST))[:, None] * (vectors.T @ across),
        )
    )
    return np.asarray(roots.T @ roots)


def solve_step(
    H: Array,
    g: Array,
    J: Array,
    values: Array,
    is_equality: np.ndarray,
    bounds: tuple[Array, Array],
    radius: float,
    penalty: float,
    budget: Budget,
) -> SqpStep | None:
    """min d'Hd / 2 + g'd with values + Jd >= 0, or = 0, and |d| <= radius. A violated row may stay so, at a penalty."""
    lower, upper = np.maximum(bounds[0], -radius), np.minimum(bounds[1], radius)
    J = np.where((np.abs(J) > NEGLIGIBLE) & (lower < upper), J, 0.0)
    reach = np.abs(J).sum(axis=1)
    near = np.flatnonzero((reach > DEPENDENT) & (is_equality | (values < radius * reach)))
    rows, offsets, is_equal = J[near], values[near], is_equality[near]
    missed = np.flatnonzero((offsets < 0) | (is_equal & (offsets > 0)))
    n, extra = len(g), len(missed)
    A, Q = np.zeros((len(near), n + extra)), np.zeros((n + extra, n + extra))
    A[:, :n], A[missed, n + np.arange(extra)], Q[:n, :n] = rows, -np.sign(offsets[missed]), (H + H.T) / 2
    no_rows, none = sp.csr_array((0, n + extra)), np.zeros(0)
    qp = {
        "Q": sp.csr_array(Q),
        "g": np.r_[g, np.full(extra, penalty)],
        "A": sp.csr_array(A),
        "lbA": -offsets,
        "ubA": np.where(is_equal, -offsets, np.inf),
        "lb": np.r_[lower, np.zeros(extra)],
        "ub": np.r_[upper, np.full(extra, np.inf)],
    }
    no_pairs = {"L": no_rows, "R": no_rows, "c0": 0.0, "x0": None} | dict.fromkeys(("lbL", "ubL", "lbR", "ubR"), none)
    convex = budget.but(options=Options(time_limit=budget.options.time_limit), retry_on_failure=False)
    stages = len(budget.stats.stages)
    result = LoadedProblem(from_checked(qp | no_pairs)).solve(convex)
    del budget.stats.stages[stages:]
    d, y = result.x[:n], np.zeros(len(values))
    if result.success:
        y[near] = result.y_A
    elif budget.is_late():
        return None
    else:
        d, y[near] = _degenerate_step(Q[:n, :n], g, rows, offsets, is_equal, (lower, upper), penalty)
    d = d.clip(lower, upper)
    return SqpStep(d, y, np.minimum(d - bounds[0], bounds[1] - d) <= HELD)


def _degenerate_step(
    H: Array, g: Array, J: Array, values: Array, is_equality: np.ndarray, box: tuple[Array, Array], penalty: float
) -> tuple[Array, Array]:
    """The step and its multipliers where the rows leave the solver no interior."""
    moves, d = box[0] < box[1], box[0].copy()
    J, one, count = J[:, moves], np.eye(moves.sum()), len(values) + is_equality.sum()
    rows = np.vstack((J, -J[is_equality], one, -one))
    offsets = np.r_[values, -values[is_equality], -box[0][moves], box[1][moves]]
    beyond_any_pull = 10 * (penalty * np.abs(J).sum(axis=0) + np.abs(g[moves]) + 1)
    prices = np.r_[np.full(count, penalty), beyond_any_pull, beyond_any_pull]
    d[moves], y = solve_elastic(H[moves][:, moves], g[moves], rows, offsets, prices)
    y[np.flatnonzero(is_equality)] -= y[len(values) : count]
    return d, y[: len(values)]
