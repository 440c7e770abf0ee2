"""A smooth problem as one CasADi function of a stage, which gives all values and derivatives in a single call.

The function's argument is the stage vector, the slacks of the soft rows, the periodic states of x[0], and the stretch
T / ocp.T if T is free. All affine data are parameters, so
one function serves every problem with the same patterns and the same traced functions.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.transcription.cost import Quadratic
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.rows import Rows, pattern, stacked
from lcsoc.transcription.stages import StageProblem

KEPT_FUNCTIONS = 32


class StageFunction(NamedTuple):
    values: Any  # (z, parameters) -> the cost, and the rows
    derivatives: Any  # (z, parameters, weights) -> all that `Stages.outputs` holds
    patterns: tuple[np.ndarray, ...]  # of the Jacobian and the Hessian, as in `Stages`


class Program:
    """The unknowns are the LCQP's variables, and then the stretch if `stretches` gives a range for it.

    Attributes
    ----------
    variables : ndarray
        For each stage, the unknown behind each entry of the function's argument.
    bounds, row_bounds : ndarray
        Lower and upper, of the unknowns and of the rows at each stage. The rows are the dynamics, the constraints,
        and those of a periodic plan.
    """

    def __init__(self, problem: StageProblem, layout: Layout, stretches: Array | None) -> None:
        self.problem, self.layout, self.is_timed = problem, layout, stretches is not None
        shared = np.append(layout.x[0, problem.periodic.states], np.full(self.is_timed + 0, layout.n))
        self.variables = np.hstack((layout.stage, layout.slack, np.tile(shared, (problem.N, 1))))
        closing = [_periodic_rows(problem, self.variables.shape[1] - len(shared))] if layout.periodic.size else []
        self.rows = rows = stacked(problem.dynamics, problem.constraints, *closing)
        self.bounds = np.full((2, layout.n + self.is_timed), [[-np.inf], [np.inf]])
        of_stages, first = problem.stage_bounds(), problem.columns.now.stop
        self.bounds[:, layout.stage[0]] = of_stages[:, 0]
        self.bounds[:, layout.stage[:, first : problem.columns.lam.stop]] = of_stages[
            ..., first : problem.columns.lam.stop
        ]
        self.bounds[0, layout.slack] = 0.0
        if stretches is not None:
            self.bounds[:, -1] = stretches
        self.row_bounds = np.array(
            [np.broadcast_to(each, (problem.N, rows.height)) for each in (rows.lower, rows.upper)]
        )
        self.row_bounds[..., :first] = 0.0
        self.is_curved = np.zeros(rows.height, bool)
        for own, *_ in problem.ocp.curved:
            self.is_curved[first:][own] = True
        self.terms = [_Term.of(term, problem.N) for term in problem.costs]
        tables = [rows.values, problem.dynamics.lower, problem.ocp.disturbance, problem.per_step[:, None]]
        tables += [problem.penalties.reshape(1, -1), np.full((1, 1), problem.constant / problem.N), _last(problem.N)]
        tables += [table for term in self.terms for table in term.tables]
        self.widths = tuple(table.shape[1] for table in tables)
        self.parameters = np.empty((problem.N, sum(self.widths)))
        for table, end in zip(tables, np.cumsum(self.widths).tolist(), strict=True):
            self.parameters[:, end - table.shape[1] : end] = table
        self.function = _function_for(_Key(self))


def _periodic_rows(problem: StageProblem, first: int) -> Rows:
    """x[N] - x[0] at the last stage, and nothing at the others. `first` is the column at which x[0] begins."""
    (states, advance, _), is_last = problem.periodic, _last(problem.N) > 0
    count = len(states)
    columns = np.column_stack((problem.columns.later.start + states, first + np.arange(count))).ravel()
    bounds = np.where(is_last, advance, -np.inf), np.where(is_last, advance, np.inf)
    return Rows(np.arange(count).repeat(2), columns, is_last * np.tile([1.0, -1.0], count), *bounds)


class _Term(NamedTuple):
    """A quadratic cost, with its numbers apart from its form."""

    source: Quadratic
    entries: tuple[np.ndarray, np.ndarray]  # of W
    tables: tuple[Array, ...]  # the factor, those entries, the reference and the price, for each step or once

    @classmethod
    def of(cls, term: Quadratic, N: int) -> "_Term":
        W = np.zeros((0, 0)) if term.W is None else term.W.toarray() if sp.issparse(term.W) else term.W
        factor, (i, j) = np.zeros((N, 1)), pattern(W)
        factor[term.steps, 0] = term.factor
        price = np.zeros((1, 0)) if term.price is None else term.price
        return cls(term, (i, j), (factor, np.atleast_2d(W[..., i, j]), term.reference, price))


class _Key:
    """Equal for programs that share a function. It holds the traced functions, so that their ids stay theirs."""

    def __init__(self, program: Program) -> None:
        problem, ocp, self.program = program.problem, program.problem.ocp, program
        self.traced = [
            ocp.system.is_nonlinear and ocp.system,
            *(rows.curve.function for rows in ocp.curved),
            *(term.curve for term in ocp.smooth_costs),
        ]
        arrays = [
            *program.rows[:2],
            problem.soft,
            *(each for term in program.terms for each in (*term.entries, term.source.C)),
        ]
        places = (
            problem.columns,
            [each[::2] for each in ocp.curved],
            [(term.source.columns, term.source.timing) for term in program.terms],
        )
        self.form = (
            *map(id, self.traced),
            *(None if each is None else each.tobytes() for each in arrays),
            repr(
                (
                    places,
                    program.widths,
                    program.is_timed,
                    ocp.theta,
                    len(ocp.path.names),
                    ocp.path.final,
                    [each.is_terminal for each in ocp.smooth_costs],
                )
            ),
        )

    def __hash__(self) -> int:
        return hash(self.form)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.form == other.form


@functools.lru_cache(KEPT_FUNCTIONS)
def _function_for(key: _Key) -> StageFunction:
    casadi, program = load_casadi(), vars(key).pop("program")
    z, parameters = casadi.SX.sym("z", program.variables.shape[1]), casadi.SX.sym("p", sum(program.widths))
    cost, rows = _expressions(program, z, casadi.vertsplit(parameters, [0, *np.cumsum(program.widths).tolist()]))
    weights = casadi.SX.sym("weights", 1 + rows.numel())
    jacobian = casadi.jacobian(rows, z).T  # CasADi keeps a matrix by columns
    hessian = casadi.tril(casadi.hessian(casadi.dot(weights, casadi.vertcat(cost, rows)), z)[0])
    dense = casadi.densify(casadi.vertcat(cost, rows, casadi.gradient(cost, z)))
    outputs = casadi.vertcat(dense, jacobian.nz[:], casadi.vec(hessian.nz[:]))
    patterns = jacobian.sparsity().colind(), jacobian.sparsity().row(), *hessian.sparsity().get_triplet()
    return StageFunction(
        casadi.Function("values", [z, parameters], [cost, rows]),
        casadi.Function("derivatives", [z, parameters, weights], [casadi.cse(outputs)]),
        tuple(np.array(each, np.int64) for each in patterns),
    )


def _expressions(program: Program, z: Any, tables: list[Any]) -> tuple[Any, Any]:
    """The cost of a stage and its rows."""
    casadi, problem, ocp = load_casadi(), program.problem, program.problem.ocp
    entries, drift, disturbance, per_step, penalties, constant, is_last, *of_terms = tables
    stage, (now, later, u, *_) = z[: problem.columns.width], (_part(z, part) for part in problem.columns)
    stretch, nx = z[-1] if program.is_timed else 1.0, now.numel()

    rows = casadi.densify(_sparse(*program.rows[:2], entries, (program.rows.height, z.numel())) @ z)
    if isinstance(ocp.system, NonlinearSystem):
        rate = ocp.system.rate_of(now, later, u, ocp.theta) + disturbance
        rows[:nx] = later - (rate if ocp.system.dt else now + stretch * per_step * rate)
    else:
        rows[:nx] = stretch * (rows[:nx] - drift) + (1 - stretch) * (later - now)
    for own, curve, node in ocp.curved:
        argument = casadi.vertcat(later if node else now, u)
        if own.start in ocp.path.final:  # both switches are needed to keep a NaN of other steps out of the derivatives
            value = casadi.if_else(is_last, curve.function(casadi.if_else(is_last, argument, 0.0)), 0.0)
        else:
            value = curve.function(argument)
        rows[nx + own.start : nx + own.stop] = value
    for row in range(len(ocp.path.names), problem.constraints.height):
        rows[nx + row] /= stretch  # the bounds of a rate are those of a change at ocp.T

    cost = stretch * constant
    for j, row in enumerate(problem.soft.tolist()):
        below, above = (z[stage.numel() + j + side * len(problem.soft)] for side in (0, 1))
        rows[nx + row] += below - above
        weight = per_step if row in ocp.path.final else stretch * per_step
        cost += weight * (penalties[2 * j] * (below + above) + penalties[2 * j + 1] * (below**2 + above**2))
    for k, (term, (left, right), _) in enumerate(program.terms):
        factor, weights, reference, price = of_terms[4 * k : 4 * k + 4]
        y = _part(stage, term.columns)
        y = y if term.C is None else casadi.sparsify(casadi.DM(term.C)) @ y
        value = casadi.bilin(_sparse(left, right, weights, (y.numel(), y.numel())), y - reference) if len(left) else 0.0
        cost += stretch**term.timing * factor * (value + (casadi.dot(price, y) if price.numel() else 0.0))
    for smooth, is_terminal in ocp.smooth_costs:
        value = smooth.function(casadi.vertcat(later if is_terminal or not ocp.system.dt else now, u))
        cost += casadi.if_else(is_last, value, 0.0) if is_terminal else stretch * per_step * value
    return cost, rows


def _part(vector: Any, part: slice) -> Any:
    return load_casadi().vertcat(load_casadi().SX(0, 1), *(vector[k] for k in range(vector.numel())[part]))


def _sparse(row: np.ndarray, column: np.ndarray, values: Any, shape: tuple[int, int]) -> Any:
    """From entries that are sorted by row."""
    casadi = load_casadi()
    return casadi.SX(casadi.Sparsity.triplet(*shape[::-1], column.tolist(), row.tolist()), values).T


def _last(N: int) -> Array:
    return np.eye(N, 1, 1 - N)
