"""The discrete decisions of an OCP as part of its LCQP, with no big M.

Each option i has an indicator, and s marks the steps at which it starts::

    0 <= b[k,i] _|_ 1 - b[k,i] >= 0,    sum_i b[k,i] = 1,    u[k] = sum_i level[i] b[k,i]
    s[k,i] >= max(b[k,i] - b[k-1,i], 0),    s[k-dwell[i]+1,i] + ... + s[k,i] <= b[k,i]
    sum s <= max_switches,    cost = switch_cost * sum s

Mode i leaves the residual r = x[k+1] - A x[k] - B u[k] - d. A lift and an excess free it where it is not taken::

    0 <= b _|_ lift >= 0,    0 <= b _|_ r + lift >= 0,    0 <= b _|_ excess >= 0,    Hx x + Hu u - excess <= k

A state on whose A and B all modes agree needs none of that: its equation is linear in b, which is the convex hull.

With hysteresis, a mode is left through some row of its region. A depth frees the rows that are not its exit::

    sum_rows exit >= b[k-1,i] - b[k,i],    0 <= exit _|_ depth >= 0,    Hx x + Hu u + depth >= k
"""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.decisions import UNKNOWN
from lcsoc.transcription.assembly import Assembly
from lcsoc.transcription.choice_layout import ChoiceLayout
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.modes import Modes
from lcsoc.transcription.stages import StageProblem

ONE = np.ones((1, 1))


class Choices:
    """Adds its share to each part of the LCQP. It serves any problem with this layout."""

    def __init__(self, layout: Layout, own: ChoiceLayout) -> None:
        self.layout, self.own = layout, own

    def add_left(self, L: Assembly) -> None:
        own = self.own
        _add_each(L, own.binary, own.b)
        for pairs, modes in (own.lifted, own.of_lift), (own.residual, own.of_lift), (own.exceeded, own.of_excess):
            _add_each(L, pairs, own.b[:, modes])
        if own.exit.size:
            _add_each(L, own.exited, own.exit)

    def add_matrices(self, problem: StageProblem, R: Assembly, A: Assembly) -> None:
        layout, own, levelled = self.layout, self.own, iter(self.own.levels.T)
        _add_each(R, own.binary, own.b, -1.0)
        for decision, options, row in zip(problem.decisions, own.options, own.one_of.T, strict=True):
            b = own.b[:, options]
            A.add(row[:, None], b, np.ones((1, b.shape[1])))
            if decision.control is not None:
                rows = next(levelled)[:, None]
                _add_each(A, rows, layout.u[:, [decision.control]])
                A.add(rows, b, (decision.levels[0] - decision.levels)[None])
        b = own.b[:, own.tracked]
        _add_each(A, own.started, own.starts)
        _add_each(A, own.started, b, -1.0)
        _add_each(A, own.started, np.vstack((own.b_prev, b[:-1])))
        _add_each(A, own.dwell, b[:, own.held], -1.0)
        dwells = own.dwells
        for age in range(min(dwells.max(initial=0), problem.N)):
            _add_each(A, own.dwell[age:, dwells > age], own.starts[: problem.N - age, own.held[dwells > age]])
        for row, j in zip(own.switches.T, own.limited, strict=True):
            starts = own.starts[:, own.owner[own.tracked] == j].ravel()
            _add_each(A, row.repeat(len(starts)), starts)
        if problem.modes is not None:
            self._add_modes(problem.modes, R, A)
            if own.exit.size:
                self._add_exits(problem.modes, R, A)

    def _add_exits(self, modes: Modes, R: Assembly, A: Assembly) -> None:
        own, b = self.own, self.own.b[:, self.own.sticky]
        A.add(own.left, own.exit, 1.0 * (own.sticky[:, None] == own.of_excess))
        _add_each(A, own.left, b)
        _add_each(A, own.left, np.vstack((own.sticky_prev, b[:-1])), -1.0)
        A.add(own.edges, self.layout.stage, modes.regions)
        _add_each(A, own.edges, own.depth)
        _add_each(R, own.exited, own.depth)

    def _add_modes(self, modes: Modes, R: Assembly, A: Assembly) -> None:
        layout, own = self.layout, self.own
        offsets = (modes.drift[:, :1] - modes.drift)[..., own.shared]
        A.add(layout.dynamics, layout.stage, modes.dynamics[:, 0, own.shared])
        A.add(layout.dynamics, own.b[:, own.options[0]], offsets.swapaxes(1, 2))
        residuals = modes.dynamics[:, :, own.differing].reshape(*own.lift.shape, modes.dynamics.shape[-1])
        R.add(own.residual, layout.stage, residuals)
        for pairs, variables in (own.lifted, own.lift), (own.residual, own.lift), (own.exceeded, own.excess):
            _add_each(R, pairs, variables)
        A.add(own.regions, layout.stage, modes.regions)
        _add_each(A, own.regions, own.excess, -1.0)

    def set_vectors(self, problem: StageProblem, vectors: dict[str, Any]) -> None:
        """Fill in this share of lbR, lb, ub, lbA and ubA. Its entries come without bounds, and with 0 in lbR."""
        own, (lbR, lb, ub, lbA, ubA) = self.own, (vectors[name] for name in ("lbR", "lb", "ub", "lbA", "ubA"))
        lbR[own.binary] = -1.0
        lbA[own.one_of] = ubA[own.one_of] = 1.0
        lbA[own.levels] = ubA[own.levels] = [each.levels[0] for each in problem.decisions if each.control is not None]
        lbA[own.started] = ubA[own.dwell] = 0.0
        ubA[own.switches] = [problem.decisions[j].max_switches for j in own.limited]
        variables, lower, upper = self.past(problem)
        lb[variables], ub[variables] = lower, upper
        if (modes := problem.modes) is not None:
            lbA[self.layout.dynamics] = ubA[self.layout.dynamics] = modes.drift[:, 0, own.shared]
            lbR[own.residual] = modes.drift[..., own.differing].reshape(own.residual.shape)
            ubA[own.regions] = modes.limits
            if own.exit.size:
                lbA[own.left], lbA[own.edges], ub[own.exit] = 0.0, modes.limits, 1.0

    def set_prices(self, problem: StageProblem, g: Array) -> None:
        own = self.own
        g[own.starts] = np.array([each.switch_cost for each in problem.decisions])[own.owner[own.tracked]]

    def past(self, problem: StageProblem) -> tuple[np.ndarray, Array, Array]:
        """The variables whose bounds tell `previous` and `wait`, with those bounds."""
        own, before = self.own, self._before(problem)
        waits = np.array([decision.wait for decision in problem.decisions])[own.owner[own.tracked]]
        most = np.where(np.arange(problem.N)[:, None] < waits, 0.0, np.inf).ravel()
        fixed = own.b_prev
        if own.exit.size:
            fixed = np.append(fixed, own.sticky_prev)
            before = np.append(before, own.sticky == problem.decisions[0].previous)
        return np.append(fixed, own.starts), np.append(before, np.zeros_like(most)), np.append(before, most)

    def _before(self, problem: StageProblem) -> Array:
        """b[-1]. With an unknown past it is 1 for all options, so that none starts at step 0."""
        each = [(np.arange(len(d.labels)) == d.previous) | (d.previous == UNKNOWN) for d in problem.decisions]
        return np.concatenate(each)[self.own.tracked].astype(float)

    def write(self, problem: StageProblem, point: Array, choices: np.ndarray) -> None:
        """Complete a point that has its x and u. Each side of a pair that need not be zero is well above it."""
        layout, own = self.layout, self.own
        point[own.b] = 0.0
        point[np.take_along_axis(own.b, choices + [options.start for options in own.options], axis=1)] = 1.0
        point[own.b_prev], b = self._before(problem), point[own.b]
        point[own.starts] = np.maximum(np.diff(b[:, own.tracked], axis=0, prepend=point[own.b_prev]), 0.0)
        own.set_levels(problem, point, layout.u, choices)
        if problem.modes is not None:
            x, (residuals, excess) = point[layout.x], problem.modes.residuals(point[layout.stage])
            lifts = np.maximum(-residuals, 0.0) + _margin(np.vstack((x - x[0], *residuals)))
            point[own.lift] = (1 - b[:, own.of_lift]) * lifts[..., own.differing].reshape(own.lift.shape)
            point[own.excess] = (1 - b[:, own.of_excess]) * (np.maximum(excess, 0.0) + _margin(excess))
            if own.exit.size:
                point[own.sticky_prev] = own.sticky == problem.decisions[0].previous
                point[own.exit] = problem.exits(choices[:, 0], point[layout.stage])
                point[own.depth] = (1 - point[own.exit]) * (np.maximum(-excess, 0.0) + _margin(excess))

    def likeliest(self, problem: StageProblem, point: Array) -> np.ndarray:
        """The nearest levels, and the modes that best explain the trajectories in this point."""
        x, u = point[self.layout.x], point[self.layout.u]
        columns = [each.nearest(u[:, each.control]) for each in problem.decisions if each.control is not None]
        if problem.modes is not None:
            residuals, excess = problem.modes.residuals(point[self.layout.stage])
            misfit = (np.abs(residuals) / _margin(np.vstack((x - x[0], *residuals)))).sum(axis=-1)
            misfit += np.maximum(excess, 0.0) / _margin(excess) @ np.eye(misfit.shape[1])[self.own.of_excess]
            columns.insert(0, misfit.argmin(axis=1))
        return np.column_stack(columns)


def as_choices(problem: StageProblem, value: Any) -> np.ndarray:
    choices, counts = np.asarray(value), [len(decision.labels) for decision in problem.decisions]
    if choices.shape != (problem.N, len(counts)) or choices.dtype.kind not in "iu":
        raise InputError(f"choices must be {problem.N} x {len(counts)} integers: an option for each step and decision.")
    if ((choices < 0) | (choices >= counts)).any():
        raise InputError(f"choices holds an option that does not exist; the decisions have {counts} options.")
    return choices.astype(np.intp)


def _add_each(matrix: Assembly, rows: np.ndarray, columns: np.ndarray, value: float = 1.0) -> None:
    """One entry for each row, in the column that stands in its place."""
    matrix.add(rows.reshape(-1, 1), columns.reshape(-1, 1), value * ONE)


def _margin(values: Array) -> Array:
    """A positive size for each column, in its own unit if it has one."""
    sizes = np.abs(values).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)
