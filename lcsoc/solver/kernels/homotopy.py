"""Follow a path to a complementary point with interior steps, one step for each value of its parameter.

The penalty path raises rho in the cost rho a b, as the paper does. The smoothing path keeps rho large and
lowers mu; as rho a b - mu log(a b) is least at a b = mu / rho, it solves ever sharper smooth models.
With no penalty at all, the same steps solve a convex QP.
"""

from enum import IntEnum

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.solver.kernels import barrier, ldl
from lcsoc.solver.kernels.barrier import BOUND, CX, DS, DZ, SIGN, TARGET, UPPER, InteriorPath, S, Z
from lcsoc.solver.kernels.data import FREE, LEFT, QP, RIGHT, Point, evaluate, extent, fill, norm

# The end of a path, in the overlap of the least decided pair and in mu over its first value: either is fine enough.
CLEAR, CLEARER = (1e-3, 1e-4), (1e-4, 1e-2)
COARSE = 400  # pairs; with more, the overlap must be smaller in proportion
# Without pairs it ends at CONVERGED. A first try ends instead, between EARLIEST and LATEST, once each side's slack and
# multiplier are DISTINCT: a few more interior steps spare the active set hundreds.
EARLIEST, CONVERGED, LATEST, DISTINCT = 1e-7, 1e-10, 1e-14, 1e3
FEASIBLE = 1e-6  # the slacks' residual, from which the active-set method can finish
DIVERGED = 1e12  # mu over its first value
SHORT, MOST_SHORT_STEPS = 0.02, 8  # so many steps of this length in a row lead nowhere
BLOCKED, CENTRED = 0.1, 0.1  # after a step this short, each s z is raised to this share of their mean
LEAST_DAMPING, MOST_DAMPING = 1e-3, 0.3  # and a W that was made definite keeps further from singular
MOST_STEPS, MOST_CONVEX_STEPS = 200, 60


class Progress(IntEnum):
    RUNNING = 0
    ARRIVED = 1
    STALLED = 2


@kernel
def follow(qp: QP, kkt: ldl.Kkt, point: Point, path: InteriorPath, jitter: Array, steps: int) -> Progress:
    """Take up to `steps` steps. At the end of the path, leave a guess of the working set in `point`.

    To begin, set `weight` (rho a b over mu at the start, or 0 for no penalty), `smooth` and `max_rho` in
    `path.state`, and its `steps` to 0. `jitter` multiplies the first slacks, which breaks symmetry.
    """
    state = path.state
    if state.steps == 0:
        _start(qp, kkt, point, path, jitter)
    for _ in range(steps):
        _measure(path)
        if state.smooth:
            _sharpen(path)
        else:
            _raise_penalty(path)
        outcome = _test_end(path, barrier.update_residuals(qp, point, path))
        if outcome != Progress.RUNNING:
            _guess_working_set(qp, point, path)
            return outcome
        barrier.factorise(qp, kkt, path)
        fill(path.sides[TARGET][: state.sides], state.rho * state.smoothing if state.smooth else 0.0)
        room = barrier.find_direction(qp, kkt, path)
        if not state.smooth:
            _aim_corrector(path, min(room, 1.0))
            room = barrier.find_direction(qp, kkt, path)
        _advance(point, path, min(1.0, (0.9 if state.smooth else 0.95) * room))
    return Progress.RUNNING


@subkernel
def _start(qp: QP, kkt: ldl.Kkt, point: Point, path: InteriorPath, jitter: Array) -> None:
    """VectorSummary x to the bounds by least squares, from `point.x`, and centre the slacks around it."""
    state, n, rows, sides = path.state, len(point.x), path.rows, path.sides
    barrier.list_sides(qp, point, path)
    fill(point.y, 0.0)
    evaluate(qp, point.x, point.y, rows[CX], path.gradient)
    delta = 1e-8 * kkt.fineness * kkt.fineness
    ldl.load(kkt, n, 1e-4)
    for j in range(n):
        path.step[j] = -path.gradient[j]
    for i in range(len(qp.lower)):
        lower, upper, value = qp.lower[i], rows[UPPER, i], rows[CX, i]
        is_free = lower == -np.inf and upper == np.inf
        kkt.row_diagonal[i] = -delta if lower == upper else -np.inf if is_free else -1.0
        path.step[n + i] = min(max(value, lower), upper) - value
    ldl.factorise(kkt, n, 1e-4, delta)
    ldl.solve(kkt, path.step)
    for j in range(n):
        point.x[j] += path.step[j]
    evaluate(qp, point.x, point.y, rows[CX], path.gradient)

    size = state.size = extent(point.x)
    state.mu0 = 0.1 * size * max(norm(path.gradient), 0.01 * size)
    for k in range(state.sides):
        slack = sides[SIGN, k] * rows[CX, path.row[k]] - sides[BOUND, k]
        sides[S, k] = max(abs(slack), 0.1 * size) * jitter[k % len(jitter)]
        sides[Z, k] = state.mu0 / sides[S, k]
    state.rho, state.overlap, state.length, state.short_steps = 0.0, np.inf, 1.0, 0
    state.convex, state.damping = 0, LEAST_DAMPING
    state.smooth *= state.pairs > 0


@subkernel
def _measure(path: InteriorPath) -> None:
    """Update mu = mean(s z) and the overlap mean(a b), and note how far the last step lowered the overlap."""
    state, s, z = path.state, path.sides[S], path.sides[Z]
    overlap = gap = 0.0
    for k in range(state.pairs):
        overlap += s[2 * k] * s[2 * k + 1]
        gap += s[2 * k] * z[2 * k] + s[2 * k + 1] * z[2 * k + 1]
    for k in range(2 * state.pairs, state.sides):
        gap += s[k] * z[k]
    overlap /= max(state.pairs, 1)
    state.progress, state.overlap, state.mu = overlap / state.overlap, overlap, gap / max(state.sides, 1)


@subkernel
def _raise_penalty(path: InteriorPath) -> None:
    """Raise rho while the overlap falls slowly."""
    state, s, z = path.state, path.sides[S], path.sides[Z]
    # After a short step, slow progress says little, unless the overlap is more than the barrier accounts for.
    pulled_apart = 2 * state.pairs * state.rho * state.overlap > 1.02 * state.sides * state.mu
    if state.pairs and (state.steps == 0 or (state.progress > 0.5 and (state.length > 0.5 or pulled_apart))):
        growth = state.rho * (3.0 ** max(state.length, 0.3) - 1.0)
        if state.steps == 0:
            growth = state.weight * state.mu / state.overlap
        state.rho += growth
        # The multipliers take up the change of the gradient; otherwise the next steps collapse.
        for k in range(2 * state.pairs):
            z[k] += growth * s[k ^ 1]
        state.mu += 2 * growth * state.overlap * state.pairs / state.sides


@subkernel
def _sharpen(path: InteriorPath) -> None:
    """Lower the smoothing, and set z so that W is the Gauss-Newton matrix of a b = smoothing.

    That matrix, from za = rho b and zb = rho a, is flat along the hyperbola. Adding the size of the pair's
    multiplier to rho gives it the curvature that the cost has there.
    """
    state, s, z = path.state, path.sides[S], path.sides[Z]
    if state.steps == 0:
        state.rho, state.smoothing = state.weight * state.mu / state.overlap, state.overlap
    elif state.length > 0.5 and state.overlap > 1.3 * state.smoothing:
        state.rho *= 2.0
    rho = state.rho
    for k in range(state.pairs):
        a, b = s[2 * k], s[2 * k + 1]
        multiplier = 0.5 * (abs(z[2 * k] / b - rho) + abs(z[2 * k + 1] / a - rho))
        stiffness = (1 + 1e-7) * rho + min(multiplier, rho)
        z[2 * k], z[2 * k + 1] = stiffness * b, stiffness * a
    state.mu = rho * state.overlap
    state.smoothing *= 0.7 ** (state.length * state.length)


@subkernel
def _aim_corrector(path: InteriorPath, length: float) -> None:
    """Mehrotra's target, but no lower than the penalty can follow: mu must not outrun rho a b."""
    state, sides = path.state, path.sides
    predicted = 0.0
    for k in range(state.sides):
        predicted += (sides[S, k] + length * sides[DS, k]) * (sides[Z, k] + length * sides[DZ, k])
    ratio = min(predicted / (state.sides * state.mu), 1.0)
    aim = max(state.mu * ratio * ratio * ratio, min(state.mu, 0.2 * state.rho * state.overlap))
    trust = length if length < 0.3 else 1.0  # a short predictor says little about the second-order term
    for k in range(state.sides):
        sides[TARGET, k] = aim - trust * sides[DS, k] * sides[DZ, k]


@subkernel
def _advance(point: Point, path: InteriorPath, length: float) -> None:
    state, sides, n = path.state, path.sides, len(point.x)
    for j in range(n):
        point.x[j] += length * path.step[j]
    for i in range(len(point.y)):
        point.y[i] -= length * path.step[n + i]
    for k in range(state.sides):
        sides[S, k] += length * sides[DS, k]
        sides[Z, k] += length * sides[DZ, k]
    # A few sides that have strayed from the centre would block every step to come.
    for k in range(state.sides if length < BLOCKED and not state.smooth else 0):
        sides[Z, k] = max(sides[Z, k], CENTRED * state.mu / sides[S, k])
    state.length = length
    state.damping = min(max(state.damping * (10.0 if length < BLOCKED else 0.3), LEAST_DAMPING), MOST_DAMPING)
    state.convex |= length < 0.15 and state.steps > 2  # the true W is close to making K singular
    state.short_steps = state.short_steps + 1 if length < SHORT else 0
    state.steps += 1


@subkernel
def _test_end(path: InteriorPath, infeasibility: float) -> Progress:
    """The path has arrived once every pair shows its zero side. The active-set method does the rest.

    On a fine grid the sides next to a switch are small, so it takes a smaller overlap to tell them apart.
    """
    state, s = path.state, path.sides[S]
    if not state.mu < DIVERGED * state.mu0 or state.short_steps >= MOST_SHORT_STEPS or state.rho > state.max_rho:
        return Progress.STALLED
    undecided, mu = 0.0, state.mu / state.mu0
    for k in range(state.pairs if mu < CLEARER[1] and infeasibility < FEASIBLE else 0):
        undecided = max(undecided, min(s[2 * k], s[2 * k + 1]))
    undecided *= max(state.pairs / COARSE, 1.0) / state.size
    is_clear = (undecided < CLEAR[0] and mu < CLEAR[1]) or (undecided < CLEARER[0] and mu < CLEARER[1])
    if state.pairs == 0:
        is_clear = mu < CONVERGED
        if state.weight > 0.0 and LATEST < mu < EARLIEST and state.length > 0.3 and state.steps < MOST_CONVEX_STEPS:
            is_clear = _sides_are_distinct(path)
    if is_clear and infeasibility < FEASIBLE:
        return Progress.ARRIVED
    return Progress.RUNNING if state.steps < (MOST_STEPS if state.pairs else MOST_CONVEX_STEPS) else Progress.STALLED


@subkernel
def _sides_are_distinct(path: InteriorPath) -> bool:
    state, s, z, doubts = path.state, path.sides[S], path.sides[Z], 0
    exchange = state.mu0 / (state.size * state.size)
    for k in range(state.sides):
        doubts += (z[k] < DISTINCT * exchange * s[k]) & (exchange * s[k] < DISTINCT * z[k])
    return doubts == 0


@subkernel
def _guess_working_set(qp: QP, point: Point, path: InteriorPath) -> None:
    """A side is active if its multiplier outweighs its slack. Each pair holds just its smaller side."""
    state, s, z = path.state, path.sides[S], path.sides[Z]
    exchange = state.mu0 / (state.size * state.size)
    for i in range(len(point.active)):
        point.active[i] = 0
    for k in range(2 * state.pairs, state.sides):
        if z[k] > exchange * s[k]:
            point.active[path.row[k]] = path.sides[SIGN, k]
    for i in range(qp.pairs if state.weight > 0.0 else 0):
        if point.held[i] == FREE:
            point.held[i] = LEFT if qp.lower[i] == qp.upper[i] else RIGHT
    for k in range(state.pairs):
        point.held[path.row[2 * k]] = LEFT if s[2 * k] < s[2 * k + 1] else RIGHT
