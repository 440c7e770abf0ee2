"""Choose a weight for each cluster, as large as keeps M = Q + mu A'A + sum_c w_c P_c positive semidefinite.

The weights head for the maximum of the concave function SENSITIVITY sum_c log w_c + log det M, which shares the cost's
curvature out fairly whatever the factors of the rows. Then all grow together, nearly to the limit. mu rises only
while that pays, since it costs the QP kernels digits.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.tightening.form import ROUNDING
from lcsoc.solver.tightening.penalised_hessian import PenalisedHessian

LARGEST_MU = 1e3  # with more, the QP kernels can stop above the optimum by more than the gap of a proof
WORTHWHILE = 0.05  # the mean gain of log w that justifies the next mu
LARGEST_WEIGHT = 1e3  # for products that are convex themselves, and so have no limit
LEAST_WEIGHT = 4e-7  # times mu: the shift alone supports a cross term of sqrt(SEARCH_SHIFT) mu, a third of this
SENSITIVITY = 0.5  # more would press against the limit, where the steps must be short
STEPS, LONGEST_STRIDE = 30, 2.0  # in log w: enough to part the weights by 1e12
SEARCH_SHIFT = 2e-14  # leaves the inverse of a singular M a digit or two
BACK_OFF = 0.98  # of the limit, which leaves a fiftieth of the cost's own curvature


def choose_weights(hessian: PenalisedHessian, largest_mu: float) -> tuple[Array, float]:
    """Return w and mu, for a cost of size 1. The weights are 0 where the cost has no curvature to spare."""
    best, best_mu, searched = np.zeros(hessian.clusters), 0.0, np.ones(hessian.clusters)
    for mu in largest_mu / 1e4, largest_mu / 1e2, largest_mu:
        searched = _ascend(hessian, searched, mu)
        weights = _stretch(hessian, _without_hopeless(hessian, searched, mu), mu)
        gain = np.log((weights + LEAST_WEIGHT) / (best + LEAST_WEIGHT)).mean()
        if weights.max() >= LEAST_WEIGHT * mu and (gain > WORTHWHILE or not best.any()):
            best, best_mu = weights, mu
        elif best.any():
            break
    for mu in 0.0, best_mu / 100, best_mu / 10, best_mu:
        if hessian.is_definite(BACK_OFF**0.5 * best, mu, ROUNDING):
            return BACK_OFF * best, mu
    return np.zeros(hessian.clusters), 0.0


def _ascend(hessian: PenalisedHessian, weights: Array, mu: float) -> Array:
    """Step each log w_c by the sign of its derivative, with a stride that halves when the sign turns (Rprop)."""
    while not hessian.is_definite(weights, mu, SEARCH_SHIFT):
        if weights.max() < SEARCH_SHIFT**2:  # Q itself is indefinite by rounding error
            return 0 * weights
        weights = weights / 10
    strides, signs = np.full(len(weights), LONGEST_STRIDE), np.zeros(len(weights))
    for _ in range(STEPS):
        before, signs = signs, np.where(hessian.sensitivity(weights) < SENSITIVITY, 1.0, -1.0)
        strides = np.minimum(strides * np.where(signs * before < 0, 0.5, 1.2), LONGEST_STRIDE)
        for share in 1.0, 1 / 2, 1 / 4, 1 / 16, 1 / 256:
            trial = np.minimum(weights * np.exp(share * signs * strides), LARGEST_WEIGHT)
            if hessian.is_definite(trial, mu, SEARCH_SHIFT):
                break
        else:
            break
        weights, strides = trial, share * strides
    return weights


def _without_hopeless(hessian: PenalisedHessian, weights: Array, mu: float) -> Array:
    """Drop the clusters that only the shift keeps convex: a larger one takes their sensitivity away."""
    sensitivities = []
    for shift in SEARCH_SHIFT, 100 * SEARCH_SHIFT:
        if not hessian.is_definite(weights, mu, shift):
            return 0 * weights
        sensitivities.append(hessian.sensitivity(weights))
    leans = (sensitivities[0] > SENSITIVITY / 100) & (sensitivities[1] < sensitivities[0] / 10)
    kept = np.where(leans | (weights < LEAST_WEIGHT * mu), 0.0, weights)
    # The others may have drawn on the curvature of those dropped, or left them some.
    return _ascend(hessian, kept, mu) if kept.any() and not kept.all() else kept


def _stretch(hessian: PenalisedHessian, weights: Array, mu: float) -> Array:
    """The largest multiple that is convex, to half a percent, by bisection of its logarithm."""
    best, low, high = 0 * weights, -15.0, 5.0
    while weights.any() and high - low > 0.005:
        middle = (low + high) / 2
        trial = np.minimum(weights * np.exp(middle), LARGEST_WEIGHT)
        if hessian.is_definite(trial, mu, ROUNDING):
            best, low = trial, middle
        else:
            high = middle
    return best
