"""Improve a feasible point by changing which sides of its pairs are held at zero.

Only a pair whose held side has a negative multiplier can gain. If its other side is zero too, a pivot
cannot lose. Otherwise flipping the pair moves a switch, and a quadratic model bounds what that can gain.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.shapes import Array2, Flags
from lcsoc.solver.kernels import ldl
from lcsoc.solver.kernels.active_set import ActiveSet, Branch, solve_branch
from lcsoc.solver.kernels.data import (
    FREE,
    QP,
    Point,
    Signs,
    State,
    copy,
    copy_point,
    extent,
    fill,
    filled,
    hold_smaller_sides,
    int64,
    norm,
    record_type,
    widest_overlap,
)


class Found(IntEnum):
    """The outcome of a search so far."""

    RUNNING = 0
    LOCAL = 1
    GLOBAL = 2
    RAY = 3


# At each new point the search relaxes the degenerate pairs, and then flips single pairs in two ways: with the
# degenerate ones freed, and held. The way that worked last goes first. A flip that cannot gain even with them freed is
# refuted, and needs no second try.
RELAX, FLIP, OTHER_FLIP = 0, 1, 2
NONE, SOME, PULLING = 0, 1, 2
NO_MODEL = -2  # in `modelled`: no side of a pair, nor FREE
TRIAL_STEPS = 30
GAIN = 1e-11  # of the cost: a smaller one is rounding error
PULL, DEGENERATE = 1e-13, 1e-10  # relative: a multiplier that counts as negative, and a side that counts as zero
SOFT, SLACK = 1e-6, 1e8  # stand-ins for 0 and inf in the model's K, whose inverse must keep some digits

STATE = record_type(floats="objective", integers="phase freeing pivoting failures refutations moves steps")


class FlipSearch(NamedTuple):
    state: Annotated[State, STATE]
    trial: Point
    Cx: Array  # at the best point
    promise: Array  # per pair: the most that flipping it can gain
    tried: Array  # per pair: how often it has been flipped
    refuted: Flags  # per pair, at the best point
    model: Array2  # per pair: p, q and r of `_bound_gains`
    modelled: Signs  # the branch that `model` belongs to

    @classmethod
    def zeros(cls, qp: QP) -> "FlipSearch":
        pairs = qp.pairs
        per_pair = (
            np.zeros(pairs),
            np.zeros(pairs),
            np.zeros(pairs, np.bool_),
            np.zeros((pairs, 3)),
            filled(pairs, NO_MODEL),
        )
        return cls(np.zeros(1, STATE)[0], Point.zeros(qp), np.zeros(len(qp.lower)), *per_pair)


@kernel
def improve(
    qp: QP, kkt: ldl.Kkt, best: Point, work: ActiveSet, search: FlipSearch, patience: int, steps: int, done: int
) -> Found:
    """Change `best` until `patience` flips in a row fail, or about `steps` steps are spent.

    With `done` = 0, `best` must be the optimum that `solve_branch` found last. GLOBAL means that no held
    side pulls, so that the point is optimal even without complementarity.
    """
    state, trial = search.state, search.trial
    if done == 0:
        _accept(search, work)
        state.moves, state.steps, state.freeing, state.pivoting = 0, 0, 1, 0
        fill(search.tried, 0.0)
    last_step = state.steps + steps
    while state.steps < last_step:
        margin = (GAIN + work.state.noise) * (abs(state.objective) + 0.01)
        cutoff = enough = state.objective - margin
        pair = -1
        if state.pivoting:
            state.pivoting = 0
        elif state.phase == RELAX:
            if not _any_pulls(qp, best):
                return Found.GLOBAL
            state.phase = FLIP
            cutoff, enough = np.inf, state.objective + margin  # the same point with better multipliers will do
            copy_point(best, trial)
            if _free_degenerate_pairs(qp, trial, search.Cx) < PULLING:
                continue
        else:
            copy_point(best, trial)
            if state.failures < patience and (not state.freeing or _free_degenerate_pairs(qp, trial, search.Cx)):
                if state.failures == 0:
                    _bound_gains(qp, kkt, best, search)
                    state.steps += 2
                pair = _take_most_promising(search)
                if pair < 0 and state.freeing and state.refutations == state.failures:
                    return Found.LOCAL
            if pair < 0:
                if state.phase == OTHER_FLIP:
                    return Found.LOCAL
                state.phase, state.freeing, state.failures = OTHER_FLIP, 1 - state.freeing, 0
                continue
            state.failures += 1
            trial.held[pair] = 1 - best.held[pair]

        outcome = solve_branch(qp, kkt, trial, work, cutoff, 0.0, int64(TRIAL_STEPS), int64(0))
        state.steps += work.state.steps + 1
        if pair >= 0 and state.freeing and (outcome == Branch.CUT_OFF or outcome == Branch.INFEASIBLE):
            search.refuted[pair] = True
            state.refutations += 1
        if outcome == Branch.UNBOUNDED or (outcome == Branch.OPTIMAL and work.state.objective < enough):
            # Where the freed pairs overlap, the relaxed point shows which way each should pivot.
            overlaps = widest_overlap(qp, trial, work.Cx, work.state.noise) >= 0
            had_free_pairs = hold_smaller_sides(qp, trial, work.Cx)
            if overlaps or (outcome == Branch.UNBOUNDED and had_free_pairs):
                state.pivoting = 1
            elif outcome == Branch.UNBOUNDED:
                return Found.RAY
            else:
                gained = work.state.objective < state.objective - margin
                copy_point(trial, best)
                _accept(search, work)
                state.moves += gained
                if not gained and _any_pulls(qp, best):
                    state.phase = FLIP
    return Found.RUNNING


@subkernel
def _accept(search: FlipSearch, work: ActiveSet) -> None:
    search.state.objective, search.state.failures, search.state.phase = work.state.objective, 0, RELAX
    search.state.refutations = 0
    copy(work.Cx, search.Cx)
    for i in range(len(search.refuted)):
        search.refuted[i] = False


@subkernel
def _least_pull(qp: QP, point: Point) -> float:
    """A smaller multiplier may be rounding error, of the others or of the gradient's terms."""
    return PULL * max(max(norm(point.y), norm(qp.g)), 0.01)


@subkernel
def _any_pulls(qp: QP, point: Point) -> bool:
    noise, pulls = _least_pull(qp, point), False
    for i in range(qp.pairs):
        pulls |= point.y[i + point.held[i] * qp.pairs] < -noise
    return pulls


@subkernel
def _free_degenerate_pairs(qp: QP, point: Point, Cx: Array) -> int:
    """Relax the pairs that have both sides at zero. Return whether there were NONE, SOME, or some PULLING."""
    zero, noise = DEGENERATE * extent(point.x), _least_pull(qp, point)
    found = NONE
    for i in range(qp.pairs):
        held, other = i + point.held[i] * qp.pairs, i + (1 - point.held[i]) * qp.pairs
        if Cx[other] - qp.lower[other] < zero:
            point.held[i] = FREE
            found = max(found, PULLING if point.y[held] < -noise else SOME)
    return found


@subkernel
def _bound_gains(qp: QP, kkt: ldl.Kkt, point: Point, search: FlipSearch) -> None:
    """Bound the gain of every flip at once.

    Fixing the inequalities' multipliers relaxes the branch to a QP with equalities only. There, raising the
    held side to t against its multiplier y, and forcing the other from b to zero, changes the cost by
    y t + p t^2 / 2 + (b + r t)^2 / (2 q). The constants p, q and r last as long as the branch does.
    """
    noise, is_current = _least_pull(qp, point), True
    for i in range(qp.pairs):
        is_freed = search.trial.held[i] == FREE and point.y[i + point.held[i] * qp.pairs] >= -noise
        side = FREE if is_freed else point.held[i]
        is_current &= search.modelled[i] == side
        search.modelled[i] = side
    if not is_current:
        _fit_model(qp, kkt, search.modelled, search.model)
    fill(search.promise, 0.0)
    for i in range(qp.pairs):
        held, other = i + point.held[i] * qp.pairs, i + (1 - point.held[i]) * qp.pairs
        if not point.y[held] < -noise or search.refuted[i]:
            continue
        y, b = point.y[held], max(search.Cx[other] - qp.lower[other], 0.0)
        p, q, r = search.model[i, 0], search.model[i, 1], search.model[i, 2]
        t = max(0.0, -(y + r * b / q) / (p + r * r / q))
        gain = -(y * t + 0.5 * p * t * t + 0.5 * (b + r * t) * (b + r * t) / q)
        search.promise[i] = gain / (1.0 + 1e3 * search.tried[i])


@subkernel
def _fit_model(qp: QP, kkt: ldl.Kkt, held: Signs, model: Array) -> None:
    """Read p, q and r off the 2 x 2 block of inv(K) at each pair's rows, all from one selected inversion."""
    n, diagonal = len(qp.g), kkt.row_diagonal
    ldl.load(kkt, n, SOFT)
    for i in range(len(diagonal)):
        diagonal[i] = -SOFT if qp.lower[i] == qp.upper[i] else -SLACK
    for i in range(qp.pairs):
        if held[i] != FREE:
            diagonal[i + held[i] * qp.pairs] = -SOFT
    ldl.factorise(kkt, n, SOFT, SOFT)
    ldl.invert_on_pattern(kkt)
    for i in range(qp.pairs):
        side = max(held[i], 0)
        model[i, 0] = max(-diagonal[i + side * qp.pairs], SOFT)
        model[i, 1] = max(-1.0 / diagonal[i + (1 - side) * qp.pairs] - SLACK, SOFT)
        model[i, 2] = SLACK * kkt.values[kkt.coupling[i]]


@subkernel
def _take_most_promising(search: FlipSearch) -> int:
    best, highest = -1, 0.0
    for i in range(len(search.promise)):
        if search.promise[i] > highest:
            best, highest = i, search.promise[i]
    if best >= 0:
        search.promise[best] = 0.0
        search.tried[best] += 1
    return best
