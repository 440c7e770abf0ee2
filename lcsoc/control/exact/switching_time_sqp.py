"""Sequential quadratic programming on one sequence of modes, with an exact penalty and a trust region."""

import math
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.exact.program import Evaluation, Program, Slopes
from lcsoc.control.exact.subproblem import DEPENDENT, SqpStep, convexified, solve_step
from lcsoc.control.exact.tuning import TUNING
from lcsoc.solver.budget import Budget

SETTLED = 1e-10  # of the cost's unit: a QP that promises no more than this shows the point to be stationary
STALLED = 1e-7  # and the same, once no step gains what its QP has promised
KEPT = 1e-9  # the miss of a constraint, in its unit, that needs no further step
ACTIVE = 1e-9
STEEPEST = 1e16  # a curvature, in units of the cost, beside which no other shows


class Descent(NamedTuple):
    point: Evaluation
    y: Array  # in units of the cost
    J: Array
    promise: float  # what the last QP would still gain, in units of the cost
    is_stationary: bool
    is_blocked: bool = False  # whether no step, at any penalty, comes nearer to the constraints


def cost_unit(program: Program) -> float:
    """About what the cost changes by when all variables move by their units."""
    point = program.start
    slopes, own = program.slopes(point), program.variables
    moving = (program.lower < program.upper) & ~np.isin(np.arange(len(point.w)), own.slack)
    curvatures = np.abs(np.diag(program.hessian(point, slopes, np.zeros(len(point.values)))))
    return float(np.abs(slopes.g[moving]).sum() + min(curvatures[moving].sum(), abs(point.cost))) or 1.0


def descend(program: Program, unit: float, radius: float, budget: Budget, to_beat: float = math.inf) -> Descent:
    """From the program's start, by steps of at most `radius` at first."""
    point, penalty, promise = program.start, TUNING.penalty, math.inf
    slopes = program.slopes(point)
    y, is_held = _first_multipliers(program, point, slopes, unit)
    for count in range(TUNING.most_steps):
        if budget.is_late() or not np.isfinite(slopes.g.sum() + slopes.J.sum()):
            break
        active = np.vstack((slopes.J[program.is_equality | (y > ACTIVE)], np.eye(len(is_held))[is_held]))
        moving = program.lower < program.upper
        H = program.hessian(point, slopes, unit * y) * np.outer(moving, moving) / unit
        if not np.abs(H).max() < STEEPEST:
            break
        H = convexified(H, active)
        g, bounds = slopes.g * moving / unit, (program.lower - point.w, program.upper - point.w)
        step = solve_step(H, g, slopes.J, point.values, program.is_equality, bounds, radius, penalty, budget)
        if step is None:
            radius /= 4
            continue
        d, length, miss = step.d, float(np.abs(step.d).max()), point.misses.sum()
        left = program.misses(point.values + slopes.J @ d)
        gain, is_inside = -(g @ d + d @ H @ d / 2), length < 0.9 * radius
        promise, is_reached = gain + penalty * (miss - left.sum()), left.max(initial=0) <= KEPT
        is_held = step.is_held
        y = np.where(left > KEPT, 0.0, step.y) if is_reached else _first_multipliers(program, point, slopes, unit)[0]
        is_kept = point.misses.max(initial=0) <= KEPT
        budget.log(
            2, f"cost {point.cost:.12g}, miss {miss:.1e}, step {length:.1e} of {radius:.1e}, promise {promise:.1e}"
        )
        if is_kept and abs(gain) <= (SETTLED if is_inside else STALLED * radius):
            return Descent(_polished(program, point, slopes.J, step), step.y, slopes.J, abs(gain), True)
        if not is_reached and promise <= 1e-3 * penalty * miss * min(radius, 1):
            if penalty >= TUNING.largest_penalty or to_beat < math.inf:
                return Descent(point, step.y / penalty, slopes.J, promise, False, True)
            penalty *= TUNING.penalty_growth
            continue
        if count and is_inside and is_reached and point.cost - unit * (gain + TUNING.outlook * abs(gain)) > to_beat:
            break
        trial, share = _corrected(program, point, slopes.J, step, unit, penalty, promise)
        if share >= TUNING.accepted:
            point, slopes = trial, program.slopes(trial)
            radius = min(max(radius, 2 * length), 10 * length + 1e-3) if share >= TUNING.good else length
        elif is_kept and abs(gain) <= STALLED and (is_inside or radius < STALLED):
            return Descent(point, step.y, slopes.J, abs(gain), is_inside)
        else:
            radius = length / 4
        if radius < KEPT:
            break
    return Descent(point, y, slopes.J, promise, False)


def _first_multipliers(program: Program, point: Evaluation, slopes: Slopes, unit: float) -> tuple[Array, np.ndarray]:
    """By least squares, for the equalities."""
    is_held = np.minimum(point.w - program.lower, program.upper - point.w) <= ACTIVE
    y, rows = np.zeros(len(point.values)), program.is_equality
    y[rows] = np.linalg.lstsq(slopes.J[rows][:, ~is_held].T, slopes.g[~is_held] / unit, rcond=1e-4)[0]
    return y, is_held


def _correction(program: Program, point: Evaluation, J: Array, step: SqpStep, trial: Evaluation) -> Evaluation:
    """Take the rows that the step has aimed at, and those that it has broken, to where the QP expected them."""
    expected = point.values + J @ step.d
    rows = program.is_equality | (expected <= ACTIVE) | (trial.values < 0)
    error = np.where(program.is_equality, expected, np.minimum(expected, 0.0)) - trial.values
    w, free = trial.w.copy(), ~step.is_held
    w[free] += np.linalg.lstsq(J[rows][:, free], error[rows], rcond=math.sqrt(DEPENDENT) / 100)[0]
    return program.at(w) if np.abs(w - trial.w).max() <= np.abs(step.d).max() else trial


def _corrected(
    program: Program, point: Evaluation, J: Array, step: SqpStep, unit: float, penalty: float, promise: float
) -> tuple[Evaluation, float]:
    """The end of the step, brought back to the curved constraints, and the share of the promise that it keeps."""

    def share(trial: Evaluation) -> float:
        gain = (point.cost - trial.cost) / unit + penalty * (point.misses.sum() - trial.misses.sum())
        return float(gain / promise) if promise > 0 and math.isfinite(gain) else -math.inf

    trial = program.at(point.w + step.d)
    for _ in range(TUNING.corrections):
        if not -math.inf < share(trial) < 0.9:
            break
        closer = _correction(program, point, J, step, trial)
        if share(closer) <= share(trial):
            break
        trial = closer
    return trial, share(trial)


def _polished(program: Program, point: Evaluation, J: Array, step: SqpStep) -> Evaluation:
    """The last step gains next to nothing in cost, but doubles the digits of the controls."""
    trial = program.at(point.w + step.d)
    if trial.misses.sum() > point.misses.sum():
        trial = _correction(program, point, J, step, trial)
    return trial if trial.misses.sum() <= point.misses.sum() + 1e-3 * KEPT else point
