"""Run the interior method on a program."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.interior.kernels import data
from lcsoc.control.nonlinear.interior.kernels.data import FLAT, Box, Point, Skyline, Stages, Work
from lcsoc.control.nonlinear.interior.kernels.iteration import advance
from lcsoc.control.nonlinear.interior.program import Program
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.solver.budget import Budget

FILTER_SIZE = 200
USUAL_STEPS = 100
ON_BOUND = 1e-10  # of a unit: the last barrier keeps a variable about this far from a bound that holds it


class Ending(NamedTuple):
    """Where a run has ended. The multipliers have the solver's signs and the user's units."""

    x: Array
    y: Array  # of the rows, by stage
    y_x: Array
    cost: float = np.inf
    cost_unit: float = 1.0
    stationarity: float = np.inf
    evaluations: int = 0
    has_converged: bool = False
    has_merged: bool = False  # whether it was stopped on its way to a known minimum
    is_convex: bool = False  # whether the last Hessian needed no shift, which shows a minimum
    was_convex: bool = False  # whether none of them did


class Barrier:
    """The set-up for any number of runs. The kernels see the unknowns in the order of time, which keeps K narrow."""

    def __init__(self, program: Program) -> None:
        self.program, (N, width), function = program, program.variables.shape, program.function
        last_use = np.empty(program.bounds.shape[1])
        last_use[program.variables] = np.arange(N)[:, None]
        last_use[program.layout.x] -= 0.5
        last_use[program.layout.x[-1]], last_use[program.layout.n :] = N, N + 1
        self._order = last_use.argsort(kind="stable")
        variables, n = self._order.argsort()[program.variables].astype(np.int64), len(last_use)
        first = np.arange(n)
        np.minimum.at(first, variables, variables.min(axis=1, keepdims=True))
        ends = np.cumsum(np.arange(n) - first + 1)
        self._K = Skyline(first, ends - 1 - np.arange(n), np.empty(ends[-1]))
        z, weights = np.empty((N, width)), np.zeros((N, 1 + program.rows.height))
        outputs = np.empty((N, function.derivatives.nnz_out(0)))
        self._stages = Stages(np.ascontiguousarray(variables), z, weights, outputs, *function.patterns)
        self._mapped = function.derivatives.map(N)
        self._buffer, self._evaluate = self._mapped.buffer()
        for k, argument in enumerate((z, program.parameters, weights)):
            self._buffer.set_arg(k, argument.ravel().data)
        self._buffer.set_res(0, outputs.ravel().data)

    @np.errstate(all="ignore")
    def run(
        self, guess: Array, units: Array, budget: Budget, mu: float, most: int | None, known: Array | None
    ) -> Ending:
        """From a guess of the unknowns, with a unit for each. A lower `mu` stays nearer to the guess.

        It takes at `most` so many evaluations, and ends early beside the `known` minimum.
        """
        stages, order, n = self._stages, self._order, len(guess)
        push = min(TUNING.push, mu)
        lower, upper, x = _room(guess[order], self.program.bounds[:, order], units[order], push)
        stages.z[:], stages.weights[:] = x[stages.variables], 0.0
        stages.weights[:, 0] = 1.0
        self._evaluate()
        if not np.isfinite(stages.outputs.sum()):
            return Ending(guess, np.zeros(self.program.row_bounds.shape[1:]), 0 * guess)
        row_units, cost_unit = self._scales(units[order] * (lower < upper))
        row_lower, row_upper, s = _room(
            stages.outputs[:, 1 : stages.weights.shape[1]], self.program.row_bounds, row_units, push
        )
        box = Box(np.append(lower, row_lower), np.append(upper, row_upper), np.append(units[order], row_units))
        v, is_free = np.append(x, s), box.lower < box.upper
        z_lower, z_upper = (mu / np.where(is_free, room, np.inf) for room in (v - box.lower, box.upper - v))
        point, step = (
            Point(v, np.zeros(s.size), z_lower, z_upper),
            Point(*map(np.zeros, (len(v), s.size, len(v), len(v)))),
        )
        (residual, sigma), (weights, targets) = np.zeros((2, len(v))), np.zeros((2, s.size))
        work = Work(v.copy(), residual, sigma, weights, targets, np.empty((FILTER_SIZE, 2)), v.copy())
        state, outcome = np.zeros(1, data.STATE)[0], data.EVALUATE
        state["mu"], stages.weights[:, 0] = mu, 1 / cost_unit
        has_merged, is_logged, evaluations = False, budget.options.print_level > 1, 0
        while outcome == data.EVALUATE and evaluations < (most or TUNING.most_evaluations) and not has_merged:
            self._evaluate()
            outcome, evaluations = (
                advance(stages, box, point, step, work, self._K, state, 1 / cost_unit),
                evaluations + 1,
            )
            if is_logged:
                budget.log(2, ", ".join(f"{name} {state[name]:.3g}" for name in ("mu", "alpha", "violation", "merit")))
            if known is not None and state["mu"] < TUNING.merging_mu:
                has_merged = np.abs((v[:n] - known[order]) / box.unit[:n]).max() < TUNING.merging
            if budget.is_late():
                break
        budget.stats.iterations += int(state["iterations"])
        x, y_x, residual = np.empty(n), np.empty(n), np.abs(work.residual[:n] * is_free[:n])
        for bound in lower, upper:
            v[:n] = np.where(np.abs(v[:n] - bound) < ON_BOUND * box.unit[:n], bound, v[:n])
        x[order], y_x[order] = v[:n], cost_unit * np.where(is_free, z_lower - z_upper, work.residual)[:n]
        y, cost = cost_unit * point.y.reshape(len(stages.z), -1), float(stages.outputs[:, 0].sum())
        is_convex, was_convex = bool(state["delta"] <= FLAT), not state["most_delta"] > FLAT
        facts = evaluations, outcome == data.CONVERGED, has_merged, is_convex, was_convex
        return Ending(x, y, y_x, cost, cost_unit, cost_unit * float(residual.max()), *facts)

    @np.errstate(all="ignore")
    def magnitudes(self, point: Array, signal: np.ndarray) -> tuple[Array, Array, Array]:
        """The mean sizes of the rows, of the Jacobian by row and signal, and of the diagonal of the cost's Hessian.

        `signal` has one for each entry of a stage, or -1. Stages that are not finite are passed over.
        """
        stages, count = self._stages, signal.max() + 2
        stages.z[:], stages.weights[:] = point[self.program.variables], 0.0
        stages.weights[:, 0] = 1.0
        self._evaluate()
        outputs, height = stages.outputs[np.isfinite(stages.outputs.sum(axis=1))], stages.weights.shape[1]
        means = np.abs(outputs).sum(axis=0) / max(len(outputs), 1)
        values, means = means[1:height], means[height + stages.z.shape[1] :]
        slopes, weights = np.zeros((len(stages.jacobian_start) - 1, count)), np.zeros(count)
        rows, entries = np.repeat(np.arange(len(slopes)), np.diff(stages.jacobian_start)), len(stages.jacobian_column)
        np.add.at(slopes, (rows, signal[stages.jacobian_column]), means[:entries])
        np.add.at(weights, signal[stages.hessian_row], means[entries:] * (stages.hessian_row == stages.hessian_column))
        return values, slopes[:, :-1], weights[:-1]

    def _scales(self, units: Array) -> tuple[Array, float]:
        """From the stages just evaluated: the unit of each row, and that of the cost."""
        stages, m, width = self._stages, self._stages.weights.shape[1] - 1, self._stages.z.shape[1]
        sizes = units[stages.variables]
        gradient, jacobian, hessian = np.split(
            np.abs(stages.outputs[:, 1 + m :]), [width, width + len(stages.jacobian_column)], axis=1
        )
        terms = np.append(jacobian * sizes[:, stages.jacobian_column], np.zeros((len(sizes), 1)), axis=1).max(axis=0)
        rows = np.maximum.reduceat(terms, stages.jacobian_start[:-1]) * (np.diff(stages.jacobian_start) > 0)
        # A row that is flat at the guess, as a circle is at its centre, takes its unit from the way to its bounds.
        values, nx = stages.outputs[:, 1 : 1 + m], self.program.layout.x.shape[1]
        ways = np.abs(self.program.row_bounds - values).min(axis=0)
        ways = np.where(np.isfinite(ways), ways, 0.0).max(axis=0)
        rows[nx:] = np.maximum(rows[nx:], ways[nx:] * self.program.is_curved[nx:])
        bends = hessian * sizes[:, stages.hessian_row] * sizes[:, stages.hessian_column]
        cost = ((gradient * sizes).max(axis=1) + bends.max(axis=1, initial=0.0)).mean()
        # Neighbouring rows of a fine grid are nearly dependent, and their multipliers settle only if they are stiff.
        rows = np.where(rows > 0, rows, 1.0) * fineness(len(sizes))
        return np.tile(rows, (len(sizes), 1)), float(cost) or 1.0


def fineness(N: int) -> float:
    """The length of a step, as a share of that for which the constants were chosen, and at most 1."""
    return min(1.0, USUAL_STEPS / N)


def _room(values: Array, bounds: Array, units: Array, push: float) -> tuple[Array, Array, Array]:
    """The bounds that are near enough to matter, and the values pushed to the inside of them."""
    (lower, upper), values = bounds, np.clip(values, *bounds)
    lower = np.where(values - lower > TUNING.idle * units, -np.inf, lower)
    upper = np.where(upper - values > TUNING.idle * units, np.inf, upper)
    margin = push * np.minimum(units, upper - lower)
    return lower, upper, np.clip(values, lower + margin, upper - margin)
