"""Solve the convex QP of one branch to rounding error, from a hot start.

This is a dual active-set method inside a proximal method of multipliers. A step solves

    [Q + sigma I, C'; C, -delta I] [dx; -dy] = [-(Qx + g - C'y) - sigma (x - centre); bound - Cx]

on the working set, and stops where a multiplier would change sign. sigma copes with a singular Q and
delta with dependent rows; both terms vanish at the solution, as the centre follows x.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.certificates import proves_infeasible, proves_unbounded
from lcsoc.solver.kernels.data import (
    QP,
    Point,
    Signs,
    State,
    apply_branch,
    copy,
    evaluate,
    extent,
    fill,
    norm,
    record_type,
)


class Branch(IntEnum):
    """How the solve of a branch ended."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNBOUNDED = 2
    CUT_OFF = 3
    UNFINISHED = 4


SIGMA, DELTA = 1e-7, 1e-9
LEAST_SIGMA, LEAST_DELTA, MOST_DELTA = 1e-12, 1e-13, 1e-3  # past these the factors lose all their digits, or their use
ROUNDING = 2e-15  # a relative residual that needs no more refinement
ACCEPTABLE = 1e-13  # a residual that will do once refinement gains little
TOLERABLE = 1e-10  # the largest that will do, once less regularisation has not helped either
FAR = 100.0  # a scaled x this large is unexpected
HUGE = 1e6  # a scaled x this large means divergence
PATIENT_ROUNDS = 6  # slow rounds, after which TOLERABLE will do
DRIFTED = 1e5  # multipliers this many times the gradient are not unique, and have lost digits
BOLD_STEPS = 4  # the first steps change many rows at once, which is quick but may cycle

# `noise` and `dual_noise` are the rounding errors of the bounds and of g, which no solve can remove.
# `strictness` is 0, except when a point is refined further than its scaled residuals ask for.
STATE = record_type(
    "noise dual_noise strictness fineness objective sigma delta primal dual held_sigma held_delta",
    "steps full_step held_factors newest pulled_back slow_rounds",
)


class ActiveSet(NamedTuple):
    state: Annotated[State, STATE]
    upper: Array  # of the branch
    centre: Array
    Cx: Array
    gradient: Array
    step: Array  # the last (dx, dy)
    factorised: Signs  # the working set of the factors, if they are still those counted in `held_factors`

    @classmethod
    def zeros(cls, n: int, m: int) -> "ActiveSet":
        state = np.zeros(1, STATE)[0]
        return cls(state, np.zeros(m), np.zeros(n), np.zeros(m), np.zeros(n), np.zeros(n + m), np.zeros(m, np.int8))


@kernel
def solve_branch(
    qp: QP, kkt: ldl.Kkt, point: Point, work: ActiveSet, cutoff: float, reach: float, steps: int, done: int
) -> Branch:
    """Move `point` to the optimum of its branch in at most `steps` steps, and return how that ended.

    `done` counts the steps of earlier calls that this one continues.
    CUT_OFF means that no point within `reach` times the size of x costs less than `cutoff`.
    After INFEASIBLE or UNBOUNDED, `work.step` holds the proof.
    """
    state = work.state
    if done == 0:
        _begin(qp, point, work, kkt.fineness)
    for _ in range(steps):
        state.objective = evaluate(qp, point.x, point.y, work.Cx, work.gradient)
        if not np.isfinite(state.objective):
            return Branch.UNFINISHED
        if state.full_step:
            size = extent(point.x)
            residual, lagrangian = _measure_working_set(qp, point, work)
            if lagrangian - reach * size * norm(work.gradient) * len(point.x) > cutoff:
                return Branch.CUT_OFF
            unnoticed = (20 * ROUNDING * size + state.noise) / (1.0 + state.strictness)
            if not _add_violated(qp, point, work, max(residual, unnoticed)):
                outcome = _recentre(qp, kkt, point, work, residual, size)
                if outcome != Branch.UNFINISHED:
                    return outcome
        _find_step(qp, kkt, point, work)
        state.full_step = not _shorten_leap(point, work) and _take_step(qp, point, work)
        state.steps += 1
    return Branch.UNFINISHED


@subkernel
def _begin(qp: QP, point: Point, work: ActiveSet, fineness: float) -> None:
    """VectorSummary the working set and the multipliers' signs to the branch."""
    state = work.state
    state.sigma, state.delta, state.primal, state.dual = SIGMA, DELTA * fineness * fineness, np.inf, np.inf
    state.fineness = fineness
    state.steps = state.full_step = state.pulled_back = state.slow_rounds = 0
    state.newest = -1
    apply_branch(qp, point.held, work.upper)
    copy(point.x, work.centre)
    for i in range(len(point.y)):
        side = point.active[i]
        if qp.lower[i] == work.upper[i]:
            point.active[i] = 1
        elif side == 0 or side * point.y[i] < 0.0 or np.isinf(qp.lower[i] if side > 0 else work.upper[i]):
            point.active[i], point.y[i] = 0, 0.0


@subkernel
def _measure_working_set(qp: QP, point: Point, work: ActiveSet) -> tuple[float, float]:
    """The largest residual of an active row, and the Lagrangian, which bounds the optimum from below."""
    largest, lagrangian = 0.0, work.state.objective
    for i in range(len(point.y)):
        if point.active[i]:
            residual = (qp.lower[i] if point.active[i] > 0 else work.upper[i]) - work.Cx[i]
            largest = max(largest, abs(residual))
            lagrangian += point.y[i] * residual
    return largest, lagrangian


@subkernel
def _add_violated(qp: QP, point: Point, work: ActiveSet, tolerance: float) -> bool:
    """Activate the rows that are violated most. Return whether there were any."""
    worst = 0.0
    for i in range(len(point.y)):
        if not point.active[i]:
            worst = max(worst, max(qp.lower[i] - work.Cx[i], work.Cx[i] - work.upper[i]))
    if worst <= tolerance:
        return False
    work.state.primal = np.inf
    enough = max(tolerance, 0.1 * worst) if work.state.steps < BOLD_STEPS else worst
    for i in range(len(point.y)):
        if not point.active[i]:
            if qp.lower[i] - work.Cx[i] >= enough:
                point.active[i] = 1
            elif work.Cx[i] - work.upper[i] >= enough:
                point.active[i] = -1
            if point.active[i] and enough == worst:
                work.state.newest = i
    return True


@subkernel
def _recentre(qp: QP, kkt: ldl.Kkt, point: Point, work: ActiveSet, residual: float, size: float) -> Branch:
    """End one proximal problem: stop, or move the centre. Residuals that fall slowly call for a proof that
    they cannot vanish, or else for less regularisation.
    """
    state, n = work.state, len(point.x)
    # Relative residuals, with caps on the scale so that diverging iterates cannot pass for converged.
    primal = residual / min(size, HUGE)
    dual = norm(work.gradient) / max(min(max(size, norm(point.y)), HUGE), norm(qp.g))
    exact = ROUNDING / (1.0 + state.strictness)
    slow_primal, slow_dual = primal > max(0.1 * state.primal, exact), dual > max(0.1 * state.dual, exact)
    state.slow_rounds += slow_primal or slow_dual
    floor = TOLERABLE if state.slow_rounds >= PATIENT_ROUNDS else ACCEPTABLE / (1.0 + state.strictness)
    primal_floor, dual_floor = floor + state.noise, floor + state.dual_noise
    if primal <= (primal_floor if slow_primal else exact) and dual <= (dual_floor if slow_dual else exact):
        return Branch.UNFINISHED if _pull_back(qp, kkt, point, work, size) else Branch.OPTIMAL
    if slow_primal and primal > ACCEPTABLE:
        if primal > TOLERABLE and proves_infeasible(qp, work.upper, work.step[n:], size, state.noise, work.centre):
            return Branch.INFEASIBLE
        if primal > 1e-3 * dual:
            state.delta = max(
                (0.01 if primal > 0.5 * state.primal else 0.1) * state.delta, LEAST_DELTA * state.fineness
            )
    if slow_dual and dual > ACCEPTABLE:
        if dual > TOLERABLE and proves_unbounded(qp, work.upper, work.step[:n], state.dual_noise):
            return Branch.UNBOUNDED
        if dual > primal:
            state.sigma = max(0.1 * state.sigma, LEAST_SIGMA)
            state.delta = max(state.delta, DELTA * (size - FAR) / (FAR * max(norm(point.y), 1.0)))
    state.primal, state.dual = primal, dual
    copy(point.x, work.centre)
    return Branch.UNFINISHED


@subkernel
def _pull_back(qp: QP, kkt: ldl.Kkt, point: Point, work: ActiveSet, size: float) -> bool:
    """Where x or y is not unique it may have drifted far and lost digits. Once, start it again from 0."""
    state = work.state
    far_x = size > FAR and not state.pulled_back and _is_loose(kkt, point, work)
    far_y = norm(point.y) * state.fineness * (1.0 + state.strictness) > DRIFTED * max(min(size, FAR), norm(qp.g))
    if state.pulled_back or not (far_x or far_y):
        return False
    state.pulled_back, state.slow_rounds, state.primal, state.dual = 1, 0, np.inf, np.inf
    if far_x:
        state.sigma = max(state.sigma, 1.0 / size)
        fill(work.centre, 0.0)
    if far_y:
        fill(point.y, 0.0)
        evaluate(qp, point.x, point.y, work.Cx, work.gradient)
    return True


@subkernel
def _is_loose(kkt: ldl.Kkt, point: Point, work: ActiveSet) -> bool:
    """Whether x would follow the centre to 0, as it does where neither the cost nor the working set holds it."""
    fill(work.step, 0.0)
    for j in range(len(point.x)):
        work.step[j] = work.state.held_sigma * point.x[j]
    ldl.solve(kkt, work.step)
    return not norm(work.step[: len(point.x)]) < 0.1 * FAR


@subkernel
def _find_step(qp: QP, kkt: ldl.Kkt, point: Point, work: ActiveSet) -> None:
    """Solve for the step, with the factors that are held if they still fit."""
    state, n = work.state, len(point.x)
    sigma, delta = state.sigma, state.delta
    fits = state.held_factors == kkt.factorisations[0] and state.held_sigma == sigma and state.held_delta == delta
    for j in range(n):
        work.step[j] = sigma * (work.centre[j] - point.x[j]) - work.gradient[j]
    row_step, active = work.step[n:], point.active
    for i in range(len(active)):  # with no jumps, so that it runs on vectors
        lower, upper, value = qp.lower[i], work.upper[i], work.Cx[i]
        row_step[i] = (lower if active[i] > 0 else upper) - value if active[i] else 0.0
    for i in range(len(active)):
        fits &= work.factorised[i] == (active[i] != 0)
        work.factorised[i] = active[i] != 0
    if not fits:
        ldl.load(kkt, n, sigma)
        diagonal = kkt.row_diagonal
        for i in range(len(diagonal)):
            diagonal[i] = -delta if point.active[i] else -np.inf
        ldl.factorise(kkt, n, sigma, delta)
        state.held_factors, state.held_sigma, state.held_delta = kkt.factorisations[0], sigma, delta
    ldl.solve(kkt, work.step)
    for i in range(len(row_step)):
        row_step[i] = -row_step[i]


@subkernel
def _shorten_leap(point: Point, work: ActiveSet) -> bool:
    """Refuse a huge step along a flat direction, after which the multipliers would be noise, and raise sigma."""
    state = work.state
    if state.sigma != SIGMA or state.dual < np.inf:
        return False
    leap = norm(work.step[: len(point.x)]) / (FAR * extent(point.x))
    if leap > 10.0:
        state.sigma *= min(leap, 1e6)
    return leap > 10.0


@subkernel
def _take_step(qp: QP, point: Point, work: ActiveSet) -> bool:
    """Step until a multiplier reaches zero, and drop its row. Return whether the step was whole."""
    x, y, active = point.x, point.y, point.active
    dy = work.step[len(x) :]
    size, crossings = norm(y), 0
    noise = 10 * ROUNDING * max(size, 0.01)
    length, whole = 1.0, True
    for i in range(len(y)):  # on vectors: the last steps of a solve then need no more than this and their sum
        crossings += (active[i] * (y[i] + dy[i]) < 0.0) & (qp.lower[i] != work.upper[i])
    for i in range(len(y) if crossings else 0):
        if active[i] * (y[i] + dy[i]) < -noise and qp.lower[i] != work.upper[i]:
            length, whole = min(length, -y[i] / dy[i]), False
    newest, work.state.newest = work.state.newest, -1
    if newest >= 0 and active[newest] * dy[newest] < 0.0:  # only rounding error makes a violated row pull
        work.state.delta = min(10 * work.state.delta, MOST_DELTA)
    if not whole and work.state.steps < BOLD_STEPS and norm(dy) < 100 * max(size, 1.0):
        length = 1.0
    for j in range(len(x)):
        x[j] += length * work.step[j]
    for i in range(len(y) if crossings else 0):
        crosses = active[i] * (y[i] + dy[i]) < -noise and qp.lower[i] != work.upper[i]
        if crosses and -y[i] / dy[i] <= length * (1 + 1e-9):
            active[i], y[i] = 0, 0.0
    for i in range(len(y)):
        side, moved, is_equality = active[i], y[i] + length * dy[i], qp.lower[i] == work.upper[i]
        y[i] = moved if (side != 0) & (is_equality | (not side * moved < 0.0)) else 0.0
    return whole
