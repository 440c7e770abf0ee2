"""Run the interior method on a program."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.interior.kernels import data
from lcsoc.control.nonlinear.interior.kernels.data import Box, Point, Skyline, Stages, Work
from lcsoc.control.nonlinear.interior.kernels.iteration import advance
from lcsoc.control.nonlinear.interior.program import Program
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.solver.budget import Budget

FILTER_SIZE = 200
ON_BOUND = 1e-9  # of a unit: the last barrier keeps a variable about this far from a bound that holds it


class Ending(NamedTuple):
    """Where a run has ended. The multipliers have the solver's signs and the user's units."""

    x: Array
    y: Array  # of the rows, by stage
    y_x: Array
    has_converged: bool
    is_convex: bool  # whether the last Hessian needed no shift, which shows a minimum
    iterations: int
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

    def run(self, guess: Array, units: Array, budget: Budget, mu: float) -> Ending:
        """From a guess of the unknowns, with a unit for each. A lower `mu` stays nearer to the guess."""
        stages, order, n = self._stages, self._order, len(guess)
        push = min(TUNING.push, mu)
        lower, upper, x = _room(guess[order], *self.program.bounds[:, order], units[order], push)
        stages.z[:], stages.weights[:] = x[stages.variables], 0.0
        stages.weights[:, 0] = 1.0
        self._evaluate()
        if not np.isfinite(stages.outputs.sum()):
            return Ending(guess, np.zeros(self.program.row_bounds.shape[1:]), 0 * guess, False, False, 0)
        row_units, cost_unit = self._scales(units[order] * (lower < upper))
        row_lower, row_upper, s = _room(
            stages.outputs[:, 1 : stages.weights.shape[1]], *self.program.row_bounds, row_units, push
        )
        box = Box(np.append(lower, row_lower), np.append(upper, row_upper), np.append(units[order], row_units))
        v, is_free = np.append(x, s), box.lower < box.upper
        z_lower, z_upper = (mu / np.where(is_free, room, np.inf) for room in (v - box.lower, box.upper - v))
        point, step = (
            Point(v, np.zeros(s.size), z_lower, z_upper),
            Point(*map(np.zeros, (len(v), s.size, len(v), len(v)))),
        )
        work = Work(v.copy(), *np.zeros((2, len(v))), *np.zeros((2, s.size)), np.empty((FILTER_SIZE, 2)), v.copy())
        state, outcome = np.zeros(1, data.STATE)[0], data.EVALUATE
        state["mu"], stages.weights[:, 0] = mu, 1 / cost_unit
        for _ in range(TUNING.most_evaluations):
            self._evaluate()
            outcome = advance(stages, box, point, step, work, self._K, state, 1 / cost_unit)
            if budget.options.print_level > 1:
                budget.log(2, ", ".join(f"{name} {state[name]:.3g}" for name in state.dtype.names))
            if outcome != data.EVALUATE or budget.is_late():
                break
        budget.stats.iterations += int(state["iterations"])
        x, y_x = np.empty((2, n))
        for bound in box.lower, box.upper:
            v = np.where(np.abs(v - bound) < ON_BOUND * box.unit, bound, v)
        x[order], y_x[order] = v[:n], cost_unit * (z_lower - z_upper)[:n]
        is_convex = state["delta"] <= TUNING.flattest
        y = cost_unit * point.y.reshape(len(stages.z), -1)
        return Ending(
            x, y, y_x, outcome == data.CONVERGED, bool(is_convex), int(state["iterations"]), not state["last_delta"]
        )

    def magnitudes(self, point: Array, signal: np.ndarray) -> tuple[Array, Array, Array]:
        """The mean size over the stages of the rows, of the Jacobian by row and signal, and of the diagonal of the cost's Hessian.

        `signal` has one for each entry of a stage, or -1. Stages that are not finite at this point are passed over.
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
        rows[nx:] = np.maximum(rows[nx:], TUNING.flat_row * ways[nx:] * self.program.is_curved[nx:])
        bends = hessian * sizes[:, stages.hessian_row] * sizes[:, stages.hessian_column]
        cost = ((gradient * sizes).max(axis=1) + bends.max(axis=1, initial=0.0)).mean()
        return np.tile(np.where(rows > 0, rows, 1.0), (len(sizes), 1)), float(cost) * TUNING.cost_share or 1.0


def _room(values: Array, lower: Array, upper: Array, units: Array, push: float) -> tuple[Array, Array, Array]:
    """The bounds that are near enough to matter, and the values pushed to the inside of them."""
    values = np.clip(values, lower, upper)
    lower = np.where(values - lower > TUNING.idle * units, -np.inf, lower)
    upper = np.where(upper - values > TUNING.idle * units, np.inf, upper)
    margin = push * np.minimum(units, upper - lower)
    return lower, upper, np.clip(values, lower + margin, upper - margin)
