"""The one check that a plan passes before it is called solved. It reads the model's own rows, and not the LCQP.

A tolerance comes from the range that each signal covers in the plan. Bounds play no part in it.
"""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.shapes import Array2, Array3, Ints, Ints2
from lcsoc.models.decisions import Decision
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.linearisation import Undefined, about
from lcsoc.transcription.rows import Rows
from lcsoc.transcription.stages import Label, StageProblem

TOLERANCE = 1e-7  # of a signal's range
AT_REST = 2e-9  # of its unit, for a signal that has no range: what the solver's own tolerance leaves
ROUNDING = 1e-13  # of the terms of a row, which far from the origin is the largest of the three
STATES, CONTROLS, START, U_PREV, DYNAMICS, GAPS, CONSTRAINTS, PERIODIC, DWELL, SWITCHES = range(10)
NOTHING, TINY = np.zeros(0), 1e-300

int64: Any = np.int64  # a literal argument would have its callee compiled again


class Miss(NamedTuple):
    """The condition that a plan misses by most for its tolerance."""

    ratio: float  # above 1, the plan fails
    amount: float  # in the user's units
    kind: int
    step: int
    row: int
    labels: tuple[Label, ...] = ()

    def describe(self, problem: StageProblem) -> str:
        ocp, lcs, (_, amount, kind, step, row, labels) = problem.ocp, problem.ocp.system.lcs, self
        if kind in (DWELL, SWITCHES):
            rule = "dwell" if kind == DWELL else "max_switches"
            return f"the {rule} of {problem.decisions[row].name} at t = {ocp.t[step]:g}"
        is_final = kind == STATES and step == ocp.N and ocp.x_final is not None and not np.isnan(ocp.x_final[row])
        what, names = {
            STATES: ("x_final on" if is_final else "x_bounds on", lcs.state_names),
            CONTROLS: ("u_bounds on", lcs.control_names),
            START: ("x0 on", lcs.state_names),
            PERIODIC: ("periodic on", lcs.state_names),
            U_PREV: ("u_prev on", lcs.control_names),
            DYNAMICS: ("the equation of", lcs.state_names),
            GAPS: ("the complementarity of", lcs.lam_names),
            CONSTRAINTS: ("the limit on", tuple(label.name for label in labels)),
        }[kind]
        return f"{what} {names[row]} by {amount:.3g} at t = {ocp.t[step]:g}"


def worst_miss(
    problem: StageProblem,
    layout: Layout,
    point: Array,
    choices: np.ndarray | None,
    units: Array,
    linear: StageProblem | None = None,
) -> Miss:
    """Of a point with these choices and the solver's `units`. `linear` has the rows of a nonlinear problem."""
    ocp = problem.ocp
    if linear is not None:
        problem = linear
    elif ocp.is_nonlinear:
        try:
            problem = about(problem, layout, point)
        except Undefined as error:
            return Miss(np.inf, np.inf, DYNAMICS, int(error.steps.argmax()), 0)
    if choices is not None:
        if early := _early_change(ocp.decisions, choices):
            return early
        problem = problem.with_choices(choices, point[layout.stage])
    return Miss(*worst_from(problem, layout, ocp.start, ocp.u_prev, point, units), problem.labels)


def worst_from(
    problem: StageProblem, layout: Layout, start: Array | None, u_prev: Array | None, point: Array, units: Array
) -> tuple[float, float, int, int, int]:
    """The numbers of a `Miss`, for an affine problem without choices that is given this present."""
    scratch = np.empty((4, 5 + layout.stage.shape[1] + len(problem.labels)))
    worst = _worst(
        problem.dynamics, problem.gaps, problem.constraints, problem.soft, problem.x_bounds, problem.u_bounds,
        NOTHING if start is None else start, NOTHING if u_prev is None or not layout.u_prev.size else u_prev,
        layout.stage, point, units, scratch,
    )  # fmt: skip
    if layout.periodic.size:
        states, misses = problem.periodic.states, problem.periodic.misses(point[layout.x])
        ratios = misses / (scratch[0, states] + TINY)  # the kernel has left the tolerances there
        if ratios[j := int(ratios.argmax())] > worst[0]:
            return float(ratios[j]), float(misses[j]), PERIODIC, problem.N, int(states[j])
    return worst


def residuals_of(problem: StageProblem, layout: Layout, point: Array) -> tuple[float, float]:
    """The largest violation of the nonlinear equations and constraints, and of complementarity."""
    try:
        problem = about(problem, layout, point)
    except Undefined:
        return np.inf, np.inf
    z, rows = point[layout.stage], problem.constraints
    gaps, values = problem.gaps.times(z) - problem.gaps.lower, rows.times(z)
    values[:, problem.soft] += np.subtract(*np.split(point[layout.slack], 2, axis=1))
    ends = problem.periodic.misses(point[layout.x])
    misses = *problem.dynamics.excess(z), -gaps, rows.lower - values, values - rows.upper, ends
    overlap = np.abs(np.minimum(point[layout.lam], gaps))
    return float(max(each.max(initial=0.0) for each in misses)), float(overlap.max(initial=0.0))


def _early_change(decisions: tuple[Decision, ...], choices: np.ndarray) -> Miss | None:
    """The first change that comes before a dwell is served, or that is one too many."""
    for j, decision in enumerate(decisions):
        if (step := decision.first_breach(choices[:, j])) is not None:
            is_surplus = decision.changes(choices[:, j])[:step].sum() == decision.max_switches
            return Miss(np.inf, 1.0, SWITCHES if is_surplus else DWELL, step, j)
    return None


@kernel
def _worst(
    dynamics: Rows,
    gaps: Rows,
    constraints: Rows,
    soft: Ints,
    x_bounds: Array3,
    u_bounds: Array3,
    start: Array,
    u_prev: Array,
    stage: Ints2,
    point: Array,
    units: Array,
    scratch: Array2,
) -> tuple[float, float, int, int, int]:
    nx, nu, worst = x_bounds.shape[2], u_bounds.shape[2], scratch[3]
    allowed, (N, width) = scratch[0], stage.shape
    _tolerances(stage, point, units, nx, scratch)
    worst[0] = worst[1] = worst[2] = worst[3] = worst[4] = 0.0
    for k in range(N + 1):
        for i in range(nx):
            x = point[stage[k, i] if k < N else stage[k - 1, nx + i]]
            if k == 0 and i < len(start) and not np.isnan(start[i]):
                _note(worst, abs(x - start[i]), allowed[i], int64(START), k, i)
            else:
                _note(worst, max(x_bounds[0, k, i] - x, x - x_bounds[1, k, i]), allowed[i], int64(STATES), k, i)
        for i in range(nu if k < N else 0):
            u = point[stage[k, 2 * nx + i]]
            _note(worst, max(u_bounds[0, k, i] - u, u - u_bounds[1, k, i]), allowed[2 * nx + i], int64(CONTROLS), k, i)
    for i in range(len(u_prev)):
        j = width - nu + i
        _note(worst, abs(point[stage[0, j]] - u_prev[i]), allowed[j], int64(U_PREV), int64(0), i)
    _check_rows(dynamics, int64(DYNAMICS), nx, soft, stage, point, scratch)
    _check_rows(gaps, int64(GAPS), 2 * nx + nu, soft, stage, point, scratch)
    _check_rows(constraints, int64(CONSTRAINTS), nx, soft, stage, point, scratch)
    return worst[0], worst[1], int(worst[2]), int(worst[3]), int(worst[4])


@subkernel
def _tolerances(stage: Ints2, point: Array, units: Array, nx: int, scratch: Array2) -> None:
    """Write, for each column of the stage vector, the error that it may have."""
    allowed, low, high, (N, width), extent = scratch[0], scratch[1], scratch[2], stage.shape, 0.0
    for j in range(width):
        low[j] = high[j] = point[stage[0, j - nx if nx <= j < 2 * nx else j]]
    for k in range(N):
        for j in range(nx, width):
            low[j], high[j] = min(low[j], point[stage[k, j]]), max(high[j], point[stage[k, j]])
    for j in range(nx, width):
        allowed[j] = units[stage[(N - 1) // 2, j]]
        extent = max(extent, max(-low[j], high[j]) / allowed[j])
    for j in range(nx, width):
        at_rest = AT_REST * min(extent, 1.0) * allowed[j]
        allowed[j] = TOLERANCE * (high[j] - low[j]) + at_rest + ROUNDING * max(-low[j], high[j])
    for j in range(nx):
        allowed[j] = allowed[nx + j]


@subkernel
def _check_rows(rows: Rows, kind: int, own: int, soft: Ints, stage: Ints2, point: Array, scratch: Array2) -> None:
    """Row i of the dynamics belongs to the state in column `own + i`, and a gap to the lam there.

    An equation is held to the tolerance of its own state, so that a steep slope excuses no more than rounding.
    """
    allowed, terms, worst, height = scratch[0], scratch[1], scratch[3], rows.lower.shape[1]
    for i in range(height):
        terms[i] = 0.0
    for i in range(len(soft) if kind == CONSTRAINTS else 0):
        terms[soft[i]] = np.inf
    for k in range(len(stage)):
        values, p = rows.values[min(k, len(rows.values) - 1)], 0
        lower, upper = rows.lower[min(k, len(rows.lower) - 1)], rows.upper[min(k, len(rows.upper) - 1)]
        for i in range(height):
            total = size = error = 0.0
            while p < len(rows.row) and rows.row[p] == i:
                term = values[p] * point[stage[k, rows.column[p]]]
                total, size, error = total + term, size + abs(term), error + abs(values[p]) * allowed[rows.column[p]]
                p += 1
            miss, terms[i] = max(lower[i] - total, total - upper[i]), max(terms[i], size)
            if kind == DYNAMICS:
                error = allowed[own + i] + ROUNDING * terms[i]
            elif kind == GAPS:
                lam = point[stage[k, own + i]]
                miss = abs(miss) if lam > allowed[own + i] else miss
                _note(worst, -lam, allowed[own + i], kind, k, i)
            elif terms[i] == np.inf:  # it may give way
                continue
            _note(worst, miss, error, kind, k, i)


@subkernel
def _note(worst: Array, miss: float, allowed: float, kind: int, step: int, row: int) -> None:
    if not miss <= worst[0] * (allowed + TINY):
        ratio = miss / (allowed + TINY)
        worst[0], worst[1], worst[2], worst[3], worst[4] = np.inf if np.isnan(ratio) else ratio, miss, kind, step, row
