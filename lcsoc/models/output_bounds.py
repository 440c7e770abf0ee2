"""Bounds and end conditions on outputs, as hard rows below the path constraints."""

import numpy as np

from lcsoc.base.arrays import Array, frozen, joined
from lcsoc.models.constraints import PathTable
from lcsoc.models.systems import LCS

Bounds = tuple[Array, Array]  # one row a node, and one column an output


def with_bounds(table: PathTable, lcs: LCS, bounds: Bounds | None) -> PathTable:
    """At the nodes 1..N."""
    return table if bounds is None else _extended(table, lcs, "the output {}", lcs.nx, bounds[0][1:], bounds[1][1:])


def with_end(table: PathTable, lcs: LCS, target: Array | None) -> PathTable:
    """NaN in `target` leaves an output free."""
    if target is None:
        return table
    return _extended(table, lcs, "x_final on {}", lcs.nx, *_only_at(table, -1, ~np.isnan(target), target, target))


def with_start(table: PathTable, lcs: LCS, bounds: Bounds | None, x0: Array | None) -> PathTable:
    """At node 0, for the outputs that x0 does not fix."""
    if bounds is None or not (is_free := np.ones(lcs.nx, bool) if x0 is None else np.isnan(x0)).any():
        return table
    limits = _only_at(table, 0, np.count_nonzero(lcs.C_out[:, is_free], axis=1) > 0, bounds[0][0], bounds[1][0])
    return _extended(table, lcs, "the output {} at the start", 0, *limits)


def with_walls(table: PathTable, lcs: LCS, x0: Array | None) -> PathTable:
    """A free start must be outside the rigid walls, or it could be thrown out of one at no cost."""
    if (walls := lcs.at(0).lcs.walls) is None:
        return table
    is_free = np.ones(lcs.nx, bool) if x0 is None else np.isnan(x0)
    if not is_free.any():
        return table
    kept = np.flatnonzero(walls.rows[:, is_free].any(axis=1))
    rows, lower = np.zeros((len(kept), table.matrix.shape[-1])), np.full((len(table.lower), len(kept)), -np.inf)
    rows[:, : lcs.nx], lower[0] = walls.rows[kept], -walls.offsets[kept]
    return with_rows(table, rows, lower, np.full_like(lower, np.inf), ["a rigid wall at the start"] * len(kept))


def _only_at(table: PathTable, step: int, outputs: np.ndarray, lower: Array, upper: Array) -> Bounds:
    holds = np.zeros((len(table.lower), len(outputs)), bool)
    holds[step] = outputs
    return np.where(holds, lower, -np.inf), np.where(holds, upper, np.inf)


def _extended(table: PathTable, lcs: LCS, label: str, first: int, lower: Array, upper: Array) -> PathTable:
    """A row for each output that has a bound at some step, on the states whose columns begin at `first`."""
    bounded = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)).any(axis=0))
    rows = np.zeros((len(bounded), table.matrix.shape[-1]))
    rows[:, first : first + lcs.nx] = lcs.C_out[bounded]
    names = [label.format(lcs.outputs[k].name) for k in bounded]
    return with_rows(table, rows, lower[:, bounded], upper[:, bounded], names)


def with_rows(table: PathTable, rows: Array, lower: Array, upper: Array, names: list[str]) -> PathTable:
    return table._replace(
        matrix=frozen(joined([table.matrix, rows])),
        lower=frozen(np.hstack((table.lower, lower))),
        upper=frozen(np.hstack((table.upper, upper))),
        names=(*table.names, *names),
    )
