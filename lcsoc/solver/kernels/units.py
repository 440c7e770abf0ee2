"""Find a unit for each variable that does not depend on the units in which the problem was stated.

This is Curtis and Reid's scaling: the logarithms c and r of the column and row factors minimise

    sum (log|C_ij| + r_i + c_j)^2  +  sum w (anchor_j + c_j - t)^2.

Anchors tie the variables that share one quantity: the root of Q's diagonal, the inverse width of a range, or the
price of a variable without curvature. Each kind has its own level t. None of them depends on the origin.
The normal equations have the pattern of K.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import QP, fill, norm
from lcsoc.solver.kernels.variable_stats import CURVATURE, PRICE, RANGE, WIDTH, VariableStats

WEAK = 0.1  # ranges and prices only keep a long chain of equations from drifting
GAUGE = 1e-11  # decides the one factor that each group of variables without anchors leaves free
OUTLIER = 5.0  # an entry this many e-folds off the fit says little: it may be rounding noise, or stand for infinity
SOONER = 2.0  # entries lose trust sooner: the many small ones of a fine grid would else drag the speeds' units down
FITS = 1.4 * OUTLIER  # a fit with no larger miss stands
REFITS, SETTLED = 3, 1.0  # and so does one in which no two variables have moved this many e-folds apart


@subkernel
def find_units(qp: QP, kkt: ldl.Kkt, stats: VariableStats, column: Array) -> None:
    """Write the column factors. Overwrites the factorisation."""
    C, anchor = qp.C, stats.anchor
    for i in range(len(qp.lower)):
        for p in range(C.start[i], C.start[i + 1]):
            counts = C.start[i + 1] > C.start[i] + 1  # a row's factor absorbs a single entry
            size = abs(C.value[p])
            stats.logarithm[p], stats.trust[p] = np.log(size) if counts and size != 1.0 else 0.0, counts
    for j in range(len(column)):
        curvature, width = stats.variables[CURVATURE, j], stats.variables[WIDTH, j]
        price = abs(qp.g[j]) if curvature == 0.0 else 0.0
        anchor[CURVATURE, j], stats.pull[CURVATURE, j] = (0.5 * np.log(curvature), 1.0) if curvature else (0.0, 0.0)
        anchor[RANGE, j], stats.pull[RANGE, j] = (-np.log(width), WEAK) if width else (0.0, 0.0)
        anchor[PRICE, j], stats.pull[PRICE, j] = (np.log(price), WEAK) if price else (0.0, 0.0)
    anchors_fit = False
    for refits in range(REFITS + 1):
        range_level, price_level = _fit(qp, kkt, stats)
        fit, least, most = stats.solutions[0], np.inf, -np.inf
        for j in range(len(column)):
            least, most, column[j] = min(least, fit[j] - column[j]), max(most, fit[j] - column[j]), fit[j]
        if refits == REFITS or (anchors_fit and most - least < SETTLED):
            break
        anchors_fit = _distrust_anchors(qp, stats, range_level, price_level) < FITS
        # Wrong anchors may be what bends the entries, so those get the benefit of the doubt at first.
        if _distrust_entries(qp, stats, SOONER if anchors_fit or refits >= 2 else 1.0) < FITS and anchors_fit:
            break
    for j in range(len(column)):
        column[j] = np.exp(min(max(column[j], -300.0), 300.0))


@subkernel
def _fit(qp: QP, kkt: ldl.Kkt, stats: VariableStats) -> tuple[float, float]:
    """Leave (c, r) in `stats.solutions[0]`, and return the levels of the ranges and prices; Q's is 0."""
    C, n, anchor, pull, solutions = qp.C, len(qp.g), stats.anchor, stats.pull, stats.solutions
    fit, diagonal, slots = solutions[0], kkt.values[len(kkt.L) :], kkt.slots[len(qp.Q.value) :]
    fill(kkt.values, 0.0)
    for j in range(n):
        diagonal[j], fit[j] = GAUGE, 0.0
        for kind in range(3):
            diagonal[j] += pull[kind, j]
            fit[j] -= pull[kind, j] * anchor[kind, j]
    for i in range(len(qp.lower)):
        total = moment = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            trust = kkt.values[slots[p]] = stats.trust[p]
            diagonal[C.column[p]] += trust
            fit[C.column[p]] -= trust * stats.logarithm[p]
            total, moment = total + trust, moment + trust * stats.logarithm[p]
        diagonal[n + i], fit[n + i] = total if total else 1.0, -moment
    ldl.factorise(kkt, n, 0.0, 0.0)
    for kind in range(3):
        for k in range(len(fit) if kind else 0):
            solutions[kind, k] = pull[kind, k] if k < n else 0.0
        if norm(solutions[kind]):
            ldl.solve(kkt, solutions[kind])

    # The two levels are dense rows of the system, so they come from its 2 x 2 Schur complement.
    a = d = 100 * GAUGE * (1 + n)
    b = range_miss = price_miss = 0.0
    for j in range(n):
        a += pull[RANGE, j] * (1.0 - solutions[RANGE, j])
        d += pull[PRICE, j] * (1.0 - solutions[PRICE, j])
        b -= pull[RANGE, j] * solutions[PRICE, j]
        range_miss += pull[RANGE, j] * (anchor[RANGE, j] + fit[j])
        price_miss += pull[PRICE, j] * (anchor[PRICE, j] + fit[j])
    price_level = (price_miss - b / a * range_miss) / (d - b / a * b)
    range_level = (range_miss - b * price_level) / a
    for k in range(len(fit)):
        fit[k] += range_level * solutions[RANGE, k] + price_level * solutions[PRICE, k]
    return range_level, price_level


@subkernel
def _distrust_anchors(qp: QP, stats: VariableStats, range_level: float, price_level: float) -> float:
    """Weigh down curvatures far below the largest, and other anchors far off. Return the worst misfit."""
    fit, worst, top = stats.solutions[0], 0.0, -np.inf
    for j in range(len(qp.g)):
        top = max(top, stats.anchor[CURVATURE, j] + fit[j]) if stats.pull[CURVATURE, j] else top
    for kind in range(3):
        level = range_level if kind == RANGE else price_level if kind == PRICE else top
        for j in range(len(qp.g)):
            if stats.pull[kind, j]:
                miss = abs(stats.anchor[kind, j] + fit[j] - level)
                worst, stats.pull[kind, j] = max(worst, miss), (1.0 if kind == CURVATURE else WEAK) * _trust(miss)
    return worst


@subkernel
def _distrust_entries(qp: QP, stats: VariableStats, haste: float) -> float:
    """Weigh down the entries far below the largest of their row. Return the worst misfit."""
    C, fit, worst = qp.C, stats.solutions[0], 0.0
    for i in range(len(qp.lower)):
        top = -np.inf
        for p in range(C.start[i], C.start[i + 1]):
            top = max(top, stats.logarithm[p] + fit[C.column[p]])
        for p in range(C.start[i], C.start[i + 1]):
            miss = haste * (top - stats.logarithm[p] - fit[C.column[p]])
            worst, stats.trust[p] = max(worst, miss), (stats.trust[p] > 0.0) * _trust(miss)
    return worst


@subkernel
def _trust(miss: float) -> float:
    ratio = miss * miss / (OUTLIER * OUTLIER)
    return 1.0 / (1.0 + ratio * ratio)
