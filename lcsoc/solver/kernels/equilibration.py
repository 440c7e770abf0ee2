"""Find the scaling of a problem, under which the kernels' constants mean the same whatever the user's units and origin.

Every step is equivariant: restating the problem restates the scaling, and leaves the scaled problem as it was.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.data import QP, fill, norm
from lcsoc.solver.kernels.scaling import EPSILON, Scaling, balance_rows
from lcsoc.solver.kernels.units import find_units
from lcsoc.solver.kernels.variable_stats import CURVATURE, LARGEST, LEAST, MOST, WIDTH, VariableStats, read_variables

SWEEPS = 3
PROXIMAL = 1e-8  # a weight in the origin's least squares, beside the cost's 1
EQUALITY, PAIR = 1e-4, 1.0  # the inverse weights of its rows
ROUNDS = 3  # later rounds of that least squares forget the user's origin, which the proximal term holds on to
FINEST = 1e-9  # of the origin: a smaller size would leave no digits
NEARLY_LINEAR = 3.0  # a cost that reaches this far past every bound says nothing of the size
NARROWEST = 1e-4  # a range may shrink its variable's unit by this much
SLIGHT = 1e-3  # of the mean: the root of a curvature that is there only to regularise
ROOM = 1.5  # a solution strays a little further than the data alone suggest
SMALLEST = 1e-5  # of the farthest bound: nearer ones are left out of the typical distance
FORCED, SLACK, FARTHEST, STIFFEST, STRONGEST, LOGARITHMS, COUNT, OFFSET, SIZE, PULL = range(10)  # sums of a group


@kernel
def find_scaling(qp: QP, kkt: ldl.Kkt, stats: VariableStats, scaling: Scaling, as_given: bool) -> float:
    """Write the origin and the column and row factors, and return the factor of the cost.

    `as_given` starts from the user's units and keeps their origin. Overwrites the factorisation.
    """
    origin, column, row = scaling.origin, scaling.column, scaling.row
    read_variables(qp, stats)
    fill(origin, 0.0)
    fill(column, 1.0)
    if not as_given:
        find_units(qp, kkt, stats, column)
        _place_origin(qp, kkt, stats, scaling)
    _shift(qp, origin, stats)
    cost = 1.0
    for sweep in range(SWEEPS + 1):
        if sweep:
            _balance_columns(qp, stats, column, row, cost, sweep == 1)
        balance_rows(qp, column, row)
        cost = _normalise(qp, stats, origin, column, row, 1.0 if as_given else np.inf)
    for j in range(0 if as_given else len(origin)):  # paths start at the origin, so it must favour no end of a switch
        width, bend = stats.variables[WIDTH, j], cost * stats.variables[CURVATURE, j] * column[j] * column[j]
        if 0.0 < width <= ROOM * column[j] and bend < SLIGHT * SLIGHT:
            origin[j] = stats.variables[LEAST, j] + 0.5 * width
    return cost


@subkernel
def _place_origin(qp: QP, kkt: ldl.Kkt, stats: VariableStats, scaling: Scaling) -> None:
    """VectorSummary the equalities, the quadratic cost, and both sides of each pair at zero, by least squares.

    Other bounds may be far off, so they only decide what is left open, and clip the result.
    """
    Q, C, n, origin, column, row = qp.Q, qp.C, len(qp.g), scaling.origin, scaling.column, scaling.row
    variables, step, after_Q = stats.variables, stats.solutions[0], kkt.slots[len(Q.value) :]
    balance_rows(qp, column, row)
    curved, bend = 0, 0.0
    for j in range(n):
        least, most = variables[LEAST, j], variables[MOST, j]
        if np.isfinite(least) or np.isfinite(most):
            origin[j] = most if np.isinf(least) else least if np.isinf(most) else 0.5 * (least + most)
        curved, bend = curved + (variables[CURVATURE, j] > 0.0), bend + variables[CURVATURE, j] * column[j] * column[j]
    cost = curved / bend if bend > 0.0 else 1.0

    fill(kkt.values, 0.0)
    for j in range(n):
        for p in range(Q.start[j], Q.start[j + 1]):
            kkt.values[kkt.slots[p]] = cost * column[j] * Q.value[p] * column[Q.column[p]]
        kkt.values[len(kkt.L) + j] += PROXIMAL
    for i in range(len(row)):
        for p in range(C.start[i], C.start[i + 1]):
            kkt.values[after_Q[p]] = row[i] * C.value[p] * column[C.column[p]]
        kkt.row_diagonal[i] = -EQUALITY if qp.lower[i] == qp.upper[i] else -PAIR if i < 2 * qp.pairs else -np.inf
    ldl.factorise(kkt, n, PROXIMAL, EQUALITY)

    moved, length, before = stats.solutions[1], np.inf, np.inf
    fill(moved, 0.0)
    for _ in range(ROUNDS):
        for j in range(n):
            slope = qp.g[j] if variables[CURVATURE, j] else 0.0
            for p in range(Q.start[j], Q.start[j + 1]):
                slope += Q.value[p] * origin[Q.column[p]]
            step[j] = -cost * column[j] * slope
        for i in range(len(row)):
            miss = qp.lower[i]
            for p in range(C.start[i], C.start[i + 1]):
                miss -= C.value[p] * origin[C.column[p]]
            step[n + i] = row[i] * miss if qp.lower[i] == qp.upper[i] or i < 2 * qp.pairs else 0.0
        ldl.solve(kkt, step)
        for j in range(n):
            origin[j] += column[j] * step[j]
            moved[j] += abs(column[j] * step[j])
        length, before = norm(step[:n]), length
    for j in range(n):
        if length > 0.9 * before:  # the cost falls for ever along a flat direction, by one such step a round
            origin[j] -= ROUNDS * column[j] * step[j]
        is_zero = not 1e3 * EPSILON * moved[j] < abs(origin[j]) < np.inf
        origin[j] = max(min(0.0 if is_zero else origin[j], variables[MOST, j]), variables[LEAST, j])


@subkernel
def _shift(qp: QP, origin: Array, stats: VariableStats) -> None:
    """Leave the bounds and the gradient about the origin in `stats.solutions`, with rounding error taken for 0."""
    Q, C, lower, upper, slope = qp.Q, qp.C, stats.solutions[0], stats.solutions[1], stats.solutions[2]
    for j in range(len(origin)):
        total, terms = qp.g[j], 0.0
        for p in range(Q.start[j], Q.start[j + 1]):
            total += Q.value[p] * origin[Q.column[p]]
            terms += abs(Q.value[p] * origin[Q.column[p]])
        slope[j] = abs(total) if abs(total) > 1e3 * EPSILON * terms else 0.0
    for i in range(len(qp.lower)):
        total = terms = 0.0
        for p in range(C.start[i], C.start[i + 1]):
            total += C.value[p] * origin[C.column[p]]
            terms += abs(C.value[p] * origin[C.column[p]])
        lower[i] = qp.lower[i] - total if abs(qp.lower[i] - total) > 1e3 * EPSILON * terms else 0.0
        upper[i] = qp.upper[i] - total if abs(qp.upper[i] - total) > 1e3 * EPSILON * terms else 0.0


@subkernel
def _balance_columns(qp: QP, stats: VariableStats, column: Array, row: Array, cost: float, is_first: bool) -> None:
    """Give each column of [Q; C] a largest entry of 1, but let no range look narrow.

    A row with one entry says nothing of its variable's unit.
    """
    C, variables, largest = qp.C, stats.variables, stats.variables[LARGEST]
    curved, logarithm = 0, 0.0
    for j in range(len(column)):
        largest[j] = np.sqrt(cost * variables[CURVATURE, j]) * column[j]
        if is_first and largest[j] > SLIGHT:
            curved, logarithm = curved + 1, logarithm + np.log(largest[j])
    # A few stiff variables dominate the mean curvature, so the first sweep goes by the typical one.
    typical = np.exp(logarithm / max(curved, 1))
    for j in range(len(column)):
        largest[j] /= typical
    for i in range(len(row)):
        if C.start[i + 1] > C.start[i] + 1:
            for p in range(C.start[i], C.start[i + 1]):
                largest[C.column[p]] = max(largest[C.column[p]], row[i] * abs(C.value[p]) * column[C.column[p]])
    for j in range(len(column)):
        unit = column[j] / largest[j] if largest[j] else column[j]
        column[j] = min(unit, max(variables[WIDTH, j], NARROWEST * unit)) if variables[WIDTH, j] else unit


@subkernel
def _normalise(qp: QP, stats: VariableStats, origin: Array, column: Array, row: Array, farthest: float) -> float:
    """Give each group of variables a size of 1. Return a factor of the cost that makes the multipliers as large."""
    curvature, slope, group, sums = stats.variables[CURVATURE], stats.solutions[2], stats.group, stats.groups
    _measure_groups(qp, stats, origin, column, row, farthest)
    curved = pulled = 0
    bend = pull = 0.0
    for j in range(len(column)):
        size = sums[group[j], SIZE]
        if size:
            column[j] *= size
            pulled, pull = pulled + (slope[j] > 0.0), pull + slope[j] * column[j]
        curved, bend = curved + (curvature[j] > 0.0), bend + curvature[j] * column[j] * column[j] * (size > 0.0)
    steepness = max(bend / max(curved, 1), pull / max(max(pulled, curved), 1))
    cost = 1.0 / steepness if 1e-300 < steepness < 1e300 else 1.0
    for j in range(len(column)):  # a group that has no size of its own takes the one that suits the cost
        own = sums[group[j]]
        if own[SIZE] == 0.0 and (own[STIFFEST] or own[STRONGEST]):
            column[j] /= max(np.sqrt(cost * own[STIFFEST]), cost * own[STRONGEST])
    balance_rows(qp, column, row)
    return cost


@subkernel
def _measure_groups(qp: QP, stats: VariableStats, origin: Array, column: Array, row: Array, farthest: float) -> None:
    """A group's size is the most that the constraints force on it, or that the cost can reach; or else 0.

    Without curvature the reach is the typical distance to a bound, but at most `farthest`.
    """
    C, group, sums, width = qp.C, stats.group, stats.groups, stats.variables[WIDTH]
    lower, upper, slope = stats.solutions[0], stats.solutions[1], stats.solutions[2]
    has_flat_group = False
    for j in range(len(column)):
        own = sums[group[j]]
        if group[j] == j:
            fill(own, 0.0)
        own[STIFFEST] = max(own[STIFFEST], stats.variables[CURVATURE, j] * column[j] * column[j])
        own[STRONGEST] = max(own[STRONGEST], slope[j] * column[j])
        bound = stats.variables[LEAST if qp.g[j] > 0 else MOST, j]
        if not (qp.g[j] and origin[j] == bound == 0.0):  # a price that pushes into a bound moves nothing
            own[PULL] = max(own[PULL], slope[j] * column[j])
        own[OFFSET] = max(own[OFFSET], abs(origin[j]) / column[j])
    for i in range(len(row)):
        if C.start[i + 1] > C.start[i]:
            j = C.column[C.start[i]]
            own = sums[group[j]]
            has_flat_group |= own[STIFFEST] == 0.0
            for bound in (abs(lower[i]), abs(upper[i])):
                if bound < np.inf and qp.lower[i] != qp.upper[i]:
                    own[FARTHEST] = max(own[FARTHEST], row[i] * bound)
            # A variable that takes its unit from its range must not in turn decide the size.
            if C.start[i + 1] > C.start[i] + 1 or width[j] == 0.0:
                own[FORCED] = max(own[FORCED], row[i] * max(lower[i], -upper[i]))
                own[SLACK] += row[i] * abs(lower[i]) / (2 * qp.pairs) if i < 2 * qp.pairs else 0.0
    for i in range(len(row) if has_flat_group else 0):
        if C.start[i + 1] > C.start[i]:
            own = sums[group[C.column[C.start[i]]]]
            for bound in (row[i] * abs(lower[i]), row[i] * abs(upper[i])):
                if SMALLEST * own[FARTHEST] < bound < np.inf and own[STIFFEST] == 0.0:
                    own[LOGARITHMS] += np.log(bound)
                    own[COUNT] += 1.0
    for j in range(len(column)):
        if group[j] == j:
            own = sums[j]
            reach = min(np.exp(own[LOGARITHMS] / own[COUNT]), farthest) if own[COUNT] else 0.0
            if own[STIFFEST]:
                reach = min(own[PULL] / own[STIFFEST], NEARLY_LINEAR * own[FARTHEST] if own[FARTHEST] else np.inf)
            size = ROOM * max(reach, max(own[FORCED], own[SLACK]))
            size = size if size > 1e3 * EPSILON * own[OFFSET] else own[FARTHEST]
            size = max(size, FINEST * own[OFFSET]) if size else own[OFFSET]
            own[SIZE] = size if 1e-150 < size < 1e150 else 0.0
