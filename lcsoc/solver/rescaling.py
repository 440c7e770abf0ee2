"""Choose the scaling: first from the data, and again around the answer if the first was poor there."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import QP, Point
from lcsoc.solver.kernels.equilibration import find_scaling
from lcsoc.solver.kernels.residuals import find_parked
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.kernels.variable_stats import VariableStats, largest_bound
from lcsoc.solver.operations.branches import solve_cold
from lcsoc.solver.run import Run
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.workspace import Workspace

FAR, FINE, FLAT = 1e4, 1e-3, 1e-6  # a distance, a detail and a slope of the cost that the kernels do not expect
NOISE = 1e-11  # a detail or slope this small is the solve's own error
RANGE = 1e-9  # of its largest entry: how much of a proof can be relied on
STIFFEST = 100.0  # the root of a curvature beside which the others would go unseen: such a variable hardly moves
HUGE, IDLE = 1e5, 1e3  # a bound this large, and so many units from all else that a problem says, stands for none
GROWTH_ROUNDS = 16  # each follows a growing solution by a further 1 / RANGE


def own_scaling(space: Workspace, as_given: bool = False) -> Scaling:
    """The scaling that the data suggest, ignoring huge bounds that stand for none. Overwrites the factors."""
    given = space.given
    if as_given or largest_bound(given) < HUGE:
        return _suggested(space, given, as_given)
    is_free = (given.lower != given.upper) & (np.arange(len(given.lower)) >= 2 * given.pairs)
    bounds = np.array([given.lower, given.upper])
    is_idle = is_free & (bounds * [[-1], [1]] >= HUGE) & np.isfinite(bounds)
    lower, upper = np.where(is_idle, [[-np.inf], [np.inf]], bounds)
    scaling = _suggested(space, given._replace(lower=lower, upper=upper))
    has_size = np.isfinite(rest := np.append(lower, upper)) @ (rest != 0) or (len(given.Q.value) and given.g.any())
    distances = scaling.row * np.abs(bounds - to_scipy(given.C, len(given.g)) @ scaling.origin)
    is_near = is_idle & ((distances < IDLE) | (not has_size))
    if not is_near.any():
        return scaling
    lower, upper = np.where(is_near, bounds, [lower, upper])
    return _suggested(space, given._replace(lower=lower, upper=upper))


def _suggested(space: Workspace, qp: QP, as_given: bool = False) -> Scaling:
    scaling = Scaling(np.empty(len(qp.g)), np.empty(len(qp.g)), np.empty(len(qp.lower)), 1.0)
    return Scaling(*scaling[:3], find_scaling(qp, space.kkt, VariableStats.empty(qp), scaling, as_given))


def suits(sizes: tuple[float, ...]) -> bool:
    """Whether a point and its gradient, with these `Sizes` in scaled units, are what the kernels can resolve."""
    distance, extent, reach, slope = sizes
    return not (distance > FAR or NOISE < min(extent, reach) < FINE or (NOISE**2 < slope < FLAT and reach > NOISE))


def around(space: Workspace, x: Array, zoom: float = 1.0) -> Scaling:
    """A scaling with its origin at x, its units times `zoom`, and larger ones for the variables that are far out."""
    given, (origin, column, _, cost) = space.given, space.scaling
    column = column * (max(zoom, RANGE) if zoom < 1 else np.maximum(np.abs(x - origin) / column / 10, 1.0))
    Q = to_scipy(given.Q, len(x))
    gradient, is_parked = np.abs(Q @ x + given.g), np.empty(len(x))
    find_parked(given, space.scaling, x, is_parked)
    slope = (column * gradient)[(gradient > NOISE * (abs(Q) @ np.abs(x))) & (is_parked == 0)].max(initial=0.0)
    cost = 1 / (slope or (column * column * Q.diagonal()).max() or 1 / cost)
    column = column / np.maximum(np.sqrt(cost * Q.diagonal()) * column / STIFFEST, 1.0)
    column = column / np.maximum(is_parked * cost * gradient * column / STIFFEST, 1.0)
    return Scaling(np.where(is_parked, 0.0, x), column, _rows(given, column, space.scaling.row), cost)


def sharpened(space: Workspace, x: Array, rows: np.ndarray) -> Scaling:
    """A scaling with its origin at x, in which the variables of these rows have units of their own size."""
    given, (_, column, row, cost) = space.given, space.scaling
    own = np.unique(to_scipy(given.C, len(x))[rows].indices)
    column = column.copy()
    column[own] = np.abs(x[own]).clip(FINE**2 * column[own], column[own])
    return Scaling(x.copy(), column, _rows(given, column, row), cost)


def follow_growth(space: Workspace, run: Run, certificate: Array) -> Array | None:
    """Look for a point that a proof of infeasibility has missed, since only rounding error keeps it out.

    Where a solution grows without limit, as on an unstable plant, the proof fades away instead of ending.
    Units that grow as it fades bring such a solution within reach. The workspace keeps its scaling.
    """
    first, given = space.scaling, space.given
    C, shared = abs(to_scipy(given.C, len(given.g))), np.diff(given.C.start) > 1
    try:
        for _ in range(GROWTH_ROUNDS):
            if not 0 < np.abs(certificate).max(initial=0.0) < np.inf:
                return None
            y = certificate / np.abs(certificate).max()
            y[np.abs(y) < RANGE] = 0.0
            if (np.abs(y @ space.C) <= 0.1 * (np.abs(y) @ abs(space.C))).all():
                return None
            weights = space.scaling.row * np.maximum(np.abs(y), RANGE) * shared
            largest = (sp.diags_array(weights) @ C).max(axis=0).toarray().ravel()
            column = np.divide(1, largest, out=space.scaling.column.copy(), where=largest > 0)
            space.set_scaling(Scaling(first.origin, column, _rows(given, column, first.row), 0.0))
            outcome = solve_cold(space, run, point := Point.zeros(given))
            if outcome == Branch.OPTIMAL:
                return first.origin + column * point.x
            certificate = space.active_set.step[len(column) :] if outcome == Branch.INFEASIBLE else point.y
        return None
    finally:
        space.set_scaling(first)


def _rows(given: QP, column: Array, before: Array) -> Array:
    largest, counts = np.zeros(len(before)), np.diff(given.C.start).astype(int)
    np.maximum.at(largest, np.repeat(np.arange(len(before)), counts), np.abs(given.C.value) * column[given.C.column])
    return np.divide(1, largest, out=before.copy(), where=largest > 0)
