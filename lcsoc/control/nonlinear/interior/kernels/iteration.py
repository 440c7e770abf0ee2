"""A primal-dual barrier method with a filter line search, after Wächter and Biegler (2006).

Python evaluates the stages between two calls of `advance`. Where the line search fails, a restoration minimises the
squared violation by the same Newton steps, until the filter takes its point.
"""

import math

import numpy as np

from lcsoc.base.jit import kernel, subkernel
from lcsoc.control.nonlinear.interior.kernels.data import (
    CONVERGED,
    EVALUATE,
    FLAT,
    STUCK,
    Box,
    Point,
    Skyline,
    Stages,
    State,
    Work,
)
from lcsoc.control.nonlinear.interior.kernels.newton import lagrangian_gradient, newton_step

LEAST_MU = 1e-11
STATIONARY, FEASIBLE = 1e-8, 1e-11  # at the end, in units; rounding error is added
ROUNDING = 1e-14
CENTRED = 10.0  # in units of mu: the error at which a barrier problem counts as solved
MARGIN, ARMIJO = 1e-5, 1e-8  # of the filter, and of a step that is to lower the cost
MOST_TRIALS = 12  # halvings of a step
MOST_SHORTENED = 4  # steps in a row, after which one need not pass the filter
RESTORED = 0.5  # of the violation at which a restoration began
SPREAD = 1e10  # how far a bound's multiplier may be from mu over its distance


@kernel
def advance(
    stages: Stages, box: Box, point: Point, step: Point, work: Work, K: Skyline, state: State, cost_weight: float
) -> int:
    """Judge the trial point that has just been evaluated, and write the next one into `stages`."""
    violation, merit = _measure(stages, box, work, state, cost_weight)
    if state.has_direction and not _is_acceptable(work, state, violation, merit):
        state.trials += 1
        state.alpha *= 0.5
        if state.trials > MOST_TRIALS:
            if state.is_restoring or state.violation <= FEASIBLE:
                return STUCK
            _add_corner(work, state)
            state.mu_before = state.mu
            state.is_restoring, state.restore_from, state.has_direction, state.alpha = 1, state.violation, 0, 0.0
            _forget_multipliers(box, point, work, state)
        _write_trial(stages, point, step, work, state, cost_weight)
        return EVALUATE
    if not math.isfinite(violation + merit):
        return STUCK
    _take(box, point, step, work, state)
    state.iterations += 1
    state.shortened = state.shortened + 1 if state.trials and state.shortened < MOST_SHORTENED else 0
    if state.iterations == 1:
        state.most_violation, state.least_violation = 1e4 * max(violation, 1.0), 1e-4 * max(violation, 1.0)
    if state.is_restoring and violation <= RESTORED * state.restore_from:
        state.is_restoring, state.has_direction, state.alpha, state.filter_size = 0, 0, 0.0, 0
        state.mu = state.mu_before
        _forget_multipliers(box, point, work, state)
        _write_trial(stages, point, step, work, state, cost_weight)
        return EVALUATE

    lagrangian_gradient(stages, point.y, 0.0 if state.is_restoring else cost_weight, work.residual)
    is_done = _lower_mu(stages, box, point, work, state)
    _add_barrier(box, point, work, state)
    if is_done:  # the last factorisation only tells a minimum from a saddle
        state.last_delta = FLAT
    if not newton_step(stages, box, point, work, K, state, step):
        return STUCK
    if is_done:
        return STUCK if state.is_restoring else CONVERGED
    state.violation, state.merit = _measure(stages, box, work, state, cost_weight)
    _limit_step(stages, box, point, step, state, cost_weight)
    state.has_direction, state.trials = 1, 0
    _write_trial(stages, point, step, work, state, cost_weight)
    return EVALUATE


@subkernel
def _measure(stages: Stages, box: Box, work: Work, state: State, cost_weight: float) -> tuple[float, float]:
    """The violation and the barrier function at the trial point. Both are infinite where a derivative is not finite."""
    v, m = work.trial, len(stages.jacobian_start) - 1
    n = len(v) - len(work.row_weight)
    violation = squares = cost = checksum = logarithm = 0.0
    for k in range(len(stages.z)):
        cost += cost_weight * stages.outputs[k, 0]
        for p in range(stages.outputs.shape[1]):
            checksum += 0.0 * stages.outputs[k, p]
        for i in range(m):
            miss = (stages.outputs[k, 1 + i] - v[n + k * m + i]) / box.unit[n + k * m + i]
            violation, squares = violation + abs(miss), squares + 0.5 * miss * miss
    product = 1.0
    for j in range(len(v)):
        if box.lower[j] < box.upper[j]:
            product *= (v[j] - box.lower[j]) / box.unit[j] if box.lower[j] > -np.inf else 1.0
            product *= (box.upper[j] - v[j]) / box.unit[j] if box.upper[j] < np.inf else 1.0
            if not 1e-100 < product < 1e100:  # one logarithm for many factors
                logarithm, product = logarithm + math.log(product), 1.0
            if state.is_restoring:
                squares += 0.5 * math.sqrt(state.mu) * 1e-3 * ((v[j] - work.centre[j]) / box.unit[j]) ** 2
    merit = (squares if state.is_restoring else cost) - state.mu * (logarithm + math.log(product))
    return (violation, merit) if math.isfinite(checksum + merit) else (np.inf, np.inf)


@subkernel
def _is_acceptable(work: Work, state: State, violation: float, merit: float) -> bool:
    noise = 10 * ROUNDING * (abs(state.merit) + 1)
    has_descended = merit <= state.merit + ARMIJO * state.alpha * state.slope + noise
    if state.is_restoring or not violation < state.most_violation:
        return bool(state.is_restoring and has_descended)
    if state.error < 1e-6 and violation <= max(state.violation, 1e-8):  # rounding error hides what is left to gain
        return True
    if state.shortened == MOST_SHORTENED and violation <= max(2 * state.violation, 100 * state.least_violation):
        state.filter_size = 0  # curved equations can make the filter refuse good steps for ever: the Maratos effect
        return True
    for p in range(state.filter_size):
        if violation >= work.filter[p, 0] and merit >= work.filter[p, 1] + noise:
            return False
    is_for_cost = state.slope < 0 and state.alpha * (-state.slope) ** 2.3 > state.violation**1.1
    if is_for_cost and state.violation <= state.least_violation:
        return bool(has_descended)
    if violation > (1 - MARGIN) * state.violation and merit > state.merit - MARGIN * state.violation + noise:
        return False
    if not (is_for_cost and has_descended):
        _add_corner(work, state)
    return True


@subkernel
def _add_corner(work: Work, state: State) -> None:
    p = min(state.filter_size, len(work.filter) - 1)
    work.filter[p, 0], work.filter[p, 1] = (1 - MARGIN) * state.violation, state.merit - MARGIN * state.violation
    state.filter_size = p + 1


@subkernel
def _forget_multipliers(box: Box, point: Point, work: Work, state: State) -> None:
    for r in range(len(point.y)):
        point.y[r] = 0.0
    for j in range(len(point.v)):
        work.centre[j] = point.v[j]
        if box.lower[j] < box.upper[j]:
            point.z_lower[j] = state.mu / (point.v[j] - box.lower[j])
            point.z_upper[j] = state.mu / (box.upper[j] - point.v[j])


@subkernel
def _take(box: Box, point: Point, step: Point, work: Work, state: State) -> None:
    dual_alpha = state.dual_alpha if state.has_direction else 0.0
    for r in range(len(point.y)):
        point.y[r] += state.alpha * step.y[r]
    for j in range(len(point.v)):
        point.v[j] = work.trial[j]
        if box.lower[j] < box.upper[j]:
            below, above = state.mu / (point.v[j] - box.lower[j]), state.mu / (box.upper[j] - point.v[j])
            point.z_lower[j] = min(max(point.z_lower[j] + dual_alpha * step.z_lower[j], below / SPREAD), SPREAD * below)
            point.z_upper[j] = min(max(point.z_upper[j] + dual_alpha * step.z_upper[j], above / SPREAD), SPREAD * above)


@subkernel
def _lower_mu(stages: Stages, box: Box, point: Point, work: Work, state: State) -> bool:
    """Go on to the next barrier problem if this one is solved. Return whether the last is."""
    m, n = len(stages.jacobian_start) - 1, len(point.v) - len(point.y)
    dual = primal = largest = total = 0.0
    least = np.inf
    for r in range(len(point.y)):
        unit, miss = box.unit[n + r], stages.outputs[r // m, 1 + r % m] - point.v[n + r]
        primal = max(primal, abs(miss / unit + (point.y[r] * unit if state.is_restoring else 0.0)))
        total += abs(point.y[r]) * unit
    farthest = 0.0
    for j in range(len(point.v)):
        farthest = max(farthest, abs(point.v[j]) / box.unit[j])
        if box.lower[j] < box.upper[j]:
            if state.is_restoring:
                work.residual[j] += math.sqrt(state.mu) * 1e-3 * (point.v[j] - work.centre[j]) / box.unit[j] ** 2
            dual = max(dual, abs(work.residual[j] - point.z_lower[j] + point.z_upper[j]) * box.unit[j])
            for distance, z in (
                (point.v[j] - box.lower[j], point.z_lower[j]),
                (box.upper[j] - point.v[j], point.z_upper[j]),
            ):
                if distance < np.inf:
                    largest, least = max(largest, distance * z), min(least, distance * z)
    size, rounding = max(1.0, total / (100 * max(len(point.y), 1))), ROUNDING * farthest
    least_mu = max(LEAST_MU, 10 * rounding)  # far from the origin, a bound cannot be approached more closely
    state.error = max(dual / size, max(primal, largest / size))
    if (
        largest <= CENTRED * least_mu * size
        and dual <= (STATIONARY + 1e3 * rounding) * size
        and primal <= FEASIBLE + rounding
    ):
        return True
    while state.mu > least_mu:
        off_centre = max(largest - state.mu, state.mu - least) if least < np.inf else 0.0
        if max(max(dual, off_centre) / size, primal) > max(CENTRED * state.mu, STATIONARY + 1e3 * rounding):
            break
        state.mu, state.filter_size = max(least_mu, min(0.2 * state.mu, state.mu**1.5)), 0
    return False


@subkernel
def _add_barrier(box: Box, point: Point, work: Work, state: State) -> None:
    for j in range(len(point.v)):
        work.sigma[j] = 0.0
        if box.lower[j] < box.upper[j]:
            below, above = 1 / (point.v[j] - box.lower[j]), 1 / (box.upper[j] - point.v[j])
            work.residual[j] += state.mu * (above - below)
            work.sigma[j] = point.z_lower[j] * below + point.z_upper[j] * above
            work.sigma[j] += math.sqrt(state.mu) * 1e-3 / box.unit[j] ** 2 if state.is_restoring else 0.0


@subkernel
def _limit_step(stages: Stages, box: Box, point: Point, step: Point, state: State, cost_weight: float) -> None:
    """Complete the step, find how much of it keeps off the bounds, and the barrier function's slope along it."""
    share, m = max(0.99, 1 - state.mu), len(stages.jacobian_start) - 1
    primal = dual = 1.0  # the inverses of the shares
    slope = 0.0
    for k in range(len(stages.z)):
        for a in range(stages.z.shape[1]):
            slope += cost_weight * stages.outputs[k, 1 + m + a] * step.v[stages.variables[k, a]]
    for j in range(len(point.v)):
        if box.lower[j] < box.upper[j]:
            below, above, change = 1 / (point.v[j] - box.lower[j]), 1 / (box.upper[j] - point.v[j]), step.v[j]
            step.z_lower[j] = below * (state.mu - point.z_lower[j] * change) - point.z_lower[j]
            step.z_upper[j] = above * (state.mu + point.z_upper[j] * change) - point.z_upper[j]
            slope += state.mu * (above - below) * change
            primal = max(primal, max(-change * below, change * above) / share)
            dual = max(dual, -step.z_lower[j] / (share * point.z_lower[j]) if below else 0.0)
            dual = max(dual, -step.z_upper[j] / (share * point.z_upper[j]) if above else 0.0)
    state.alpha, state.dual_alpha, state.slope = 1 / primal, 1 / dual, 0.0 if state.is_restoring else slope


@subkernel
def _write_trial(stages: Stages, point: Point, step: Point, work: Work, state: State, cost_weight: float) -> None:
    m = len(stages.jacobian_start) - 1
    for j in range(len(point.v)):
        work.trial[j] = point.v[j] + state.alpha * step.v[j]
    for k in range(len(stages.z)):
        for a in range(stages.z.shape[1]):
            stages.z[k, a] = work.trial[stages.variables[k, a]]
        stages.weights[k, 0] = 0.0 if state.is_restoring else cost_weight
        for i in range(m):
            stages.weights[k, 1 + i] = -point.y[k * m + i] - state.alpha * step.y[k * m + i]
