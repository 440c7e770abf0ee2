"""Slopes at points where differentiation gives NaN or infinity: a norm or a root at 0, or 0 * inf in the chain rule."""

from collections.abc import Callable

import numpy as np

from lcsoc.base.arrays import Array

DISTANCES = (1e-12, 1e-9, 1e-6)  # from the point, as shares of each variable, or of 1 if it is 0
DIRECTIONS = 8  # since most may leave the function's domain
STEP = 2.0**-17  # of a difference quotient: about the cube root of the rounding unit

Evaluate = Callable[[Array], Array]


def slopes_beside(values_at: Evaluate, slopes_at: Evaluate, points: Array, missing: np.ndarray, strict: bool) -> Array:
    """The entries of a stack of Jacobians that `missing` marks, as limits from one side.

    An infinite limit is NaN if `strict`. Otherwise a steep slope stands for it, with which an iteration can move on.
    """
    found, is_open = np.full(missing.sum(), np.nan), np.ones(missing.sum(), bool)
    sizes = np.where(points == 0, 1.0, abs(points))
    for direction in _directions(points.shape[1]):
        near, middle, far = (slopes_at(points + distance * sizes * direction)[missing] for distance in DISTANCES)
        is_infinite = abs(near - middle) > np.maximum(0.9 * abs(middle - far), 0.01 * abs(middle))
        nearest = np.where(np.isfinite(near), near, np.where(np.isfinite(middle), middle, far))
        is_found = is_open & np.isfinite(nearest)
        found[is_found] = np.where(is_infinite, np.nan if strict else far, nearest)[is_found]
        is_open &= ~is_found
        if not is_open.any():
            return found
    point, row, column = (each[is_open] for each in np.nonzero(missing))
    found[is_open] = _quotients(values_at, points[point], row, column)
    return found


def _directions(count: int) -> Array:
    """Pairs of opposites, of which the first is positive. Unequal entries also move the difference of two variables."""
    rng = np.random.default_rng(0)
    half = rng.uniform(0.5, 1.0, (DIRECTIONS // 2, count))
    half[1:] *= rng.choice([-1.0, 1.0], half[1:].shape)
    return np.stack((half, -half), axis=1).reshape(DIRECTIONS, count)


def _quotients(values_at: Evaluate, points: Array, row: np.ndarray, column: np.ndarray) -> Array:
    """One slope at each point, where the chain rule fails all around, as for sqrt(fmax(x, 0)) at x < 0."""
    each, steps = np.arange(len(points)), np.zeros_like(points)
    steps[each, column] = step = STEP * np.maximum(abs(points[each, column]), 1.0)
    before, here, after = (values_at(points + side * steps)[each, row] for side in (-1, 0, 1))
    left, right = (here - before) / step, (after - here) / step
    is_smooth = abs(left - right) < 0.01 * abs(left + right)
    gentler = np.where(np.isfinite(left) & ~(abs(right) < abs(left)), left, right)  # the other crosses a kink
    return np.where(is_smooth, (left + right) / 2, gentler)
