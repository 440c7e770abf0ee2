"""Lower bounds on the cost of the steps that a prefix has not taken yet."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.switched.kernels.data import Rules, StageArrays

MAX_RELAXATION = 2e6  # entries of the condensed linear program
FLAT = 1e-10  # of the largest: a smaller eigenvalue of a balanced form is zero


def floors(F: Array, W: Array, G: Array, prices: Array, first: Array) -> Array:
    """For each node, the least that the rest can cost. W is a sum of squares plus `prices`, which may be negative."""
    if not prices[..., 1:].any():
        least = prices[..., 0]
    else:
        least = np.maximum(_over_boxes(F, G, prices, first), _unconstrained(W))
    return np.append(np.cumsum(least.min(axis=1)[::-1])[::-1], 0.0)


def price_limits(stages: StageArrays, rules: Rules) -> bool:
    """Set `slope` and `offset`, if the cost is linear and the choices only add constants. Return whether they do.

    With any multipliers y >= 0, the rest costs at least the minimum of its cost + y'Gz over all choices, which is
    affine in the state. Those of the relaxation, which mixes the choices, make that bound a good one.
    """
    F, W, G = stages.F, stages.W, stages.G
    N, choices, rows, _ = G.shape
    if len(stages.units) > 1 or W[..., 1:, 1:].any() or N * choices * max(N * rows, choices) > MAX_RELAXATION:
        return False
    prices = W[..., 0, :] * np.append(1.0, np.full(W.shape[-1] - 1, 2.0))
    if any((part[:, :1, ..., 1:] != part[..., 1:]).any() for part in (F, G, prices)):
        return False
    multipliers = _multipliers(stages, prices)
    if multipliers is None:
        return False
    changes = (rules.options[:, None] != rules.options) @ rules.switch_cost
    stages.offset[N] = 0.0
    for k in reversed(range(N)):
        total = prices[k] + multipliers[k] @ G[k] + stages.slope[k + 1] @ F[k]
        stages.slope[k, 1:] = total[0, 1:]
        stages.offset[k] = (changes + total[:, 0] + stages.offset[k + 1]).min(axis=1)
    return True


def _multipliers(stages: StageArrays, prices: Array) -> Array | None:
    """By step and row, from the linear program in the share of each choice at each step."""
    from scipy.optimize import linprog

    N, choices, rows, size = stages.G.shape
    # The last column is the constant, which the first choice of each step adds to: the others enter by difference.
    state, values = np.zeros((size, N * choices + 1)), np.zeros((N, 1 + rows, N * choices + 1))
    state[:, -1] = stages.first[:, 0]
    for k in range(N):
        step = np.concatenate((prices[k, :, None], stages.G[k], stages.F[k]), axis=1)
        image = step[0] @ state
        image[:, k * choices : (k + 1) * choices] += (step[..., 0] - step[0, :, 0]).T
        values[k], state = image[: 1 + rows], image[1 + rows :]
    cost, limits = values[:, 0, :-1].sum(axis=0), values[:, 1:].reshape(N * rows, N * choices + 1)
    unit, sizes = np.abs(cost).max(), np.abs(limits[:, :-1]).max(axis=1)
    used = np.flatnonzero(sizes)
    if not (unit > 0 and len(used) and np.isfinite(values).all()):
        return None
    limits, highest = limits[used] / sizes[used, None], stages.penalties[..., 0].ravel()[used]
    soft = np.flatnonzero(np.isfinite(highest))
    relaxed = linprog(
        np.append(cost, highest[soft] * sizes[used[soft]]) / unit,
        np.hstack((limits[:, :-1], -1.0 * (np.arange(len(used))[:, None] == soft))),
        -limits[:, -1],
        np.hstack((np.repeat(np.eye(N), choices, axis=1), np.zeros((N, len(soft))))),
        np.ones(N),
    )
    if not relaxed.success:
        return None
    multipliers = np.zeros(N * rows)
    multipliers[used] = np.clip(-relaxed.ineqlin.marginals * unit / sizes[used], 0.0, highest)
    return multipliers.reshape(N, rows)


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
