"""The convex hull of the modes at each step, which is far tighter than a big M (Balas, 1985).

Mode i has a copy w[i] of the stage vector, which is z where it is taken and zero elsewhere::

    z = sum_i w[i],    lower b[i] <= w[i] <= upper b[i],    dynamics w[i] = drift b[i],    regions w[i] <= limits b[i]
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.transcription.assembly import Assembly
from lcsoc.transcription.choice_layout import numbered_blocks
from lcsoc.transcription.modes import Modes
from lcsoc.transcription.stages import StageProblem

WIDEN = 1e-12  # of the terms of a row: more than rounding can take from a bound
SWEEPS = 2  # over the rows of a step: the regions bound the controls, and those bound the next state


class Hull(NamedTuple):
    """``lower <= matrix (point, copies) <= upper``. The copies count from the lower ends of their ranges."""

    matrix: sp.csr_array
    lower: Array
    upper: Array
    copied: np.ndarray  # the variable of each copy
    widths: Array  # and the width of its range


def stage_ranges(problem: StageProblem) -> Array:
    """Bounds on each entry of the stage vectors that every plan keeps, carried forward in time."""
    (now, later, u, _, _), modes, ranges = problem.columns, problem.modes, problem.stage_bounds()
    for each in problem.decisions:
        if each.control is not None:
            column = u.start + each.control
            ranges[..., column] = np.clip(ranges[..., column], each.levels[0], each.levels[-1])
    rows, limits = _of_plant(problem) if modes is None else _of_modes(modes, problem.N)
    for k in range(problem.N):
        if k:
            ranges[:, k, now] = ranges[:, k - 1, later]
        lower, upper = ranges[:, k, None]
        for _ in range(SWEEPS):
            lower, upper = _narrowed(rows[k], limits[k], lower, upper)
        if (is_possible := (lower <= upper).all(axis=1)).any():  # else the solver will find that there is no plan
            ranges[:, k] = lower[is_possible].min(axis=0), upper[is_possible].max(axis=0)
    return ranges


def hull_of(modes: Modes, ranges: Array, stage: np.ndarray, b: np.ndarray, n: int) -> Hull | None:
    """For a point with n variables, of which `b` are the modes' indicators. None if a range that it needs is open."""
    (N, count), dynamics = b.shape, modes.dynamics[:, :, modes.differing]
    regions = np.broadcast_to(modes.regions, (N, *modes.regions.shape[-2:]))
    used = np.flatnonzero(dynamics.any(axis=(0, 1, 2)) | regions.any(axis=(0, 1)))
    low, high = ranges[:, :, used]
    if not (np.isfinite(low).all() and np.isfinite(high).all()):
        return None
    copies, end = numbered_blocks(((N, len(used)),) * count, n)
    matrix, one, lower, upper = Assembly(), np.eye(len(used)), list[Array](), list[Array]()

    def new_rows(least: Array, most: Array) -> np.ndarray:
        (rows,), _ = numbered_blocks((least.shape,), sum(map(len, lower)))
        lower.append(least.ravel())
        upper.append(most.ravel())
        return rows

    sums = new_rows(low, low)
    matrix.add(sums, stage[:, used], one)
    for mode, copy in enumerate(copies):
        matrix.add(sums, copy, -one)
        own = modes.of_region == mode
        equations, edges = dynamics[:, mode][..., used], regions[:, own][..., used]
        for block, limits, least in (
            (np.broadcast_to(one, (N, *one.shape)), high, -np.inf),
            (edges, modes.limits[..., own], -np.inf),
            (np.broadcast_to(equations, (N, *equations.shape[1:])), modes.drift[:, mode, modes.differing], 0.0),
        ):
            at_low = block @ low[..., None] - limits[..., None]
            rows = new_rows(np.full(at_low.shape[:2], least), np.zeros(at_low.shape[:2]))
            matrix.add(rows, copy, block)
            matrix.add(rows, b[:, [mode]], at_low)
    copied, widths = (np.tile(each.ravel(), count) for each in (stage[:, used], high - low))
    return Hull(matrix.build(sum(map(len, lower)), end), np.concatenate(lower), np.concatenate(upper), copied, widths)


def _of_plant(problem: StageProblem) -> tuple[Array, Array]:
    """As `_of_modes`, for a system with one mode."""
    rows, drift = problem.dynamics.dense(problem.columns.width)[:, None], problem.dynamics.lower[:, None]
    return _both_ways(rows, drift, problem.N)


def _of_modes(modes: Modes, N: int) -> tuple[Array, Array]:
    """By step and mode, ``rows z <= limits``."""
    rows, limits = _both_ways(modes.dynamics, modes.drift, N)
    own = modes.of_region == np.arange(rows.shape[1])[:, None]
    regions = np.broadcast_to(modes.regions[..., None, :, :] * own[..., None], (N, *own.shape, rows.shape[-1]))
    edges = np.broadcast_to(modes.limits[..., None, :] * own, (N, *own.shape))
    return np.concatenate((rows, regions), axis=2), np.concatenate((limits, edges), axis=2)


def _both_ways(rows: Array, drift: Array, N: int) -> tuple[Array, Array]:
    rows, drift = (np.broadcast_to(each, (N, *each.shape[1:])) for each in (rows, drift))
    return np.concatenate((rows, -rows), axis=2), np.concatenate((drift, -drift), axis=2)


def _narrowed(rows: Array, limits: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """For each mode, what ``rows z <= limits`` says of each entry of z, given the ranges of the others."""
    with np.errstate(all="ignore"):
        least = rows * np.where(rows > 0, lower[:, None], np.where(rows < 0, upper[:, None], 0.0))
        is_open = ~np.isfinite(least)
        least[is_open] = 0.0
        room = limits + WIDEN * (np.abs(limits) + np.abs(least).sum(axis=-1)) - least.sum(axis=-1)
        ends, is_known = (room[..., None] + least) / rows, is_open.sum(axis=-1, keepdims=True) == is_open
    return (
        np.fmax(lower, np.where(is_known & (rows < 0), ends, -np.inf).max(axis=1)),
        np.fmin(upper, np.where(is_known & (rows > 0), ends, np.inf).min(axis=1)),
    )
