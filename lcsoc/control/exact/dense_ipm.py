"""A small dense QP in which every row may be missed at a price, so that it has an interior however rows repeat.

Events that coincide, and guards that rest at zero, give the outer loop rows that pin each other from both sides.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.optimize import nnls

from lcsoc.base.arrays import Array

MAX_STEPS, TO_BORDER = 60, 0.995
GAP = 1e-15  # the mean product of a slack and its multiplier, well below the gains that the outer loop tells apart
DAMPING = 1e-13  # keeps Newton's system regular where rows repeat
LOOSE = 1e-2  # a row with a larger ratio of slack to multiplier is eliminated without loss of digits


def solve_elastic(H: Array, g: Array, J: Array, values: Array, prices: Array) -> tuple[Array, Array]:
    """min d'Hd / 2 + g'd + prices' max(0, -(values + Jd)), and the multipliers, by Mehrotra's interior points."""
    n, m = len(g), len(values)
    d, y = np.zeros(n), np.minimum(prices / 2, 1.0)
    duals = np.array([y, prices - y])
    slacks = np.array([np.maximum(values, 0), np.maximum(-values, 0)]) + 1 / duals  # to spare, and missing
    for _ in range(MAX_STEPS):
        if (gap := (slacks * duals).mean()) < GAP:
            break
        ratios = (slacks / duals).sum(axis=0) + DAMPING
        is_loose = ratios > LOOSE
        folded, tight = J[is_loose].T / ratios[is_loose], J[~is_loose]
        factors = lu_factor(np.block([[H + folded @ J[is_loose], tight.T], [tight, -np.diag(ratios[~is_loose])]]))
        aims = np.zeros((2, m))
        for is_predictor in True, False:
            error = aims[0] / duals[0] - aims[1] / duals[1] - values - J @ d
            pull = J.T @ duals[0] - H @ d - g + folded @ error[is_loose]
            solved = lu_solve(factors, np.r_[pull, error[~is_loose]])
            dy = (error - J @ solved[:n]) / ratios
            dy[~is_loose] = -solved[n:]
            of_duals = np.array([dy, -dy])
            of_slacks = (aims - slacks * of_duals) / duals - slacks
            length = TO_BORDER / max(TO_BORDER, (-of_duals / duals).max(), (-of_slacks / slacks).max())
            if is_predictor:
                reached = ((slacks + length * of_slacks) * (duals + length * of_duals)).mean()
                aims = gap * (reached / gap) ** 3 - length * of_slacks * of_duals
        d, duals, slacks = d + length * solved[:n], duals + length * of_duals, slacks + length * of_slacks

    # Rows that pin each other have huge multipliers that cancel. Take a sparse set with the same pull instead.
    is_missed = slacks[1] > duals[1]
    is_active, y = (slacks[0] < duals[0]) & ~is_missed, prices * is_missed
    if is_active.any():
        y[is_active] = nnls(J[is_active].T, H @ d + g - J.T @ y, maxiter=100 * m)[0]
    return d, y
