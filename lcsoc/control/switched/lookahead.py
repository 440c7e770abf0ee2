"""Lower bounds on the cost of the steps that a beginning has not taken yet."""

import numpy as np

from lcsoc.base.arrays import Array

FLAT = 1e-10  # of the largest: a smaller eigenvalue of a balanced form is zero


def floors(F: Array, W: Array, G: Array, prices: Array, first: Array) -> Array:
    """For each node, the least that the rest can cost. W is a sum of squares plus `prices`, which may be negative."""
    if not prices[..., 1:].any():
        least = prices[..., 0]
    else:
        least = np.maximum(_over_boxes(F, G, prices, first), _unconstrained(W))
    return np.append(np.cumsum(least.min(axis=1)[::-1])[::-1], 0.0)


def _lowest(rows: Array, lower: Array, upper: Array) -> Array:
    """Of rows @ z over a box."""
    return np.asarray((rows * np.where(rows > 0, lower, np.where(rows < 0, upper, 0.0))).sum(axis=-1))


def _over_boxes(F: Array, G: Array, prices: Array, first: Array) -> Array:
    """The least of the prices, over boxes that are carried forward and cut by the rows with one variable."""
    size, is_free = len(first), first[:, 1:].any(axis=1)
    is_single = ((G[..., 1:] != 0).sum(axis=-1) == 1)[..., None]
    with np.errstate(all="ignore"):
        limits = -G[..., :1] / G
        lower = np.where(is_single & (G < 0), limits, -np.inf).max(axis=2, initial=-np.inf)
        upper = np.where(is_single & (G > 0), limits, np.inf).min(axis=2, initial=np.inf)
        lower[..., 0] = upper[..., 0] = 1.0
        low, high = np.where(is_free, -np.inf, first[:, 0]), np.where(is_free, np.inf, first[:, 0])
        for k, step in enumerate(F):
            lower[k, :, :size], upper[k, :, :size] = np.fmax(lower[k, :, :size], low), np.fmin(upper[k, :, :size], high)
            box = lower[k, :, None], upper[k, :, None]
            low, high = _lowest(step, *box).min(axis=0), -_lowest(-step, *box).min(axis=0)
        least = _lowest(prices, lower, upper)
    return np.where(np.isnan(least), -np.inf, least)


def _unconstrained(W: Array) -> Array:
    """The least of z'Wz with z[0] = 1."""
    diagonal = np.diagonal(W, axis1=2, axis2=3)[..., 1:]
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    curvatures, directions = np.linalg.eigh(scale[..., None] * W[..., 1:, 1:] * scale[..., None, :])
    slopes = ((scale * W[..., 0, 1:])[..., None, :] @ directions)[..., 0, :] ** 2
    is_curved = curvatures > FLAT
    falls = (~is_curved & (slopes > FLAT**2 * slopes.sum(axis=-1, keepdims=True))).any(axis=-1)
    falls |= ((diagonal <= 0) & (W[..., 0, 1:] != 0)).any(axis=-1)
    return np.where(falls, -np.inf, W[..., 0, 0] - (slopes / np.where(is_curved, curvatures, np.inf)).sum(axis=-1))
