"""Constraints that hold at every step of a horizon, or at its end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, as_dense, frozen, joined, times
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import in_order
from lcsoc.base.record import Record
from lcsoc.base.scalars import as_choice, as_number, check_type
from lcsoc.models.labelled import constraint_parts
from lcsoc.models.nonlinear.path import Curve, PathFunction, at_last_step
from lcsoc.models.signals import as_bounds, as_combination
from lcsoc.models.systems import LCS, numbered


class PathConstraint(Record):
    """``lower <= combination <= upper`` at every step k = 0..N-1, or at the final state alone.

    The combination is the sum of what `of` names and of ``x @ x[k+1] + u @ u[k] + lam @ lam[k]``.

    Parameters
    ----------
    of : str, dict or callable, optional
        The name of a state, output, control or element, or ``{name: coefficient}``. Or a nonlinear ``function(x, u)``
        with one value or a list of them, written as for a `NonlinearSystem`; it stands alone, without x, u and lam.
    x, u, lam : array_like, optional
        Coefficients by position. Matrices make one constraint a row.
    lower, upper : array_like, optional
        A scalar, one value a row, or N rows of them.
    penalty, quadratic_penalty : float, optional
        Either makes the constraint soft: a violation v then costs ``penalty * v + quadratic_penalty * v**2``
        a step, times h for a continuous system. At "final" it costs that once, without h.
    at : {"end", "start", "final"}
        Whether states are taken at the end of the step, x[k+1], or at its start. With "final", the constraint holds
        at x[N] alone, and may read nothing but the state.
    name : str, optional
        For messages.
    """

    _fields = ("of", "x", "u", "lam", "lower", "upper", "penalty", "quadratic_penalty", "at", "name")
    function: PathFunction | None = None
    coefficients: Array | None = None  # of a subclass that has them as `_coefficients` gives them

    def __init__(
        self,
        of: str | Mapping[str, float] | Callable[..., Any] | None = None,
        *,
        x: Any = None,
        u: Any = None,
        lam: Any = None,
        lower: Any = None,
        upper: Any = None,
        penalty: float | None = None,
        quadratic_penalty: float | None = None,
        at: str = "end",
        name: str | None = None,
    ) -> None:
        if of is None and x is None and u is None and lam is None:
            raise InputError("A PathConstraint needs something to constrain: of, x, u or lam.")
        if lower is None and upper is None:
            raise InputError("A PathConstraint needs lower or upper.")
        if callable(of):
            if not (x is None and u is None and lam is None):
                raise InputError("A PathConstraint with a function takes no x, u or lam; put those terms into it.")
            self.function, of = of if isinstance(of, PathFunction) else PathFunction(of), None
        self.of = None if of is None else as_combination("of", of)
        (x, u, lam), (lower, upper) = constraint_parts({"x": x, "u": u, "lam": lam}, lower, upper)
        self.x, self.u, self.lam, self.lower, self.upper = x, u, lam, lower, upper
        self.penalty, self.quadratic_penalty = (
            None if value is None else as_number(label, value, at_least=0)
            for label, value in (("penalty", penalty), ("quadratic_penalty", quadratic_penalty))
        )
        self.at, self.name = as_choice("at", at, ("end", "start", "final")), name
        self._seal()

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | {"of": self.function or self.of}

    def __repr__(self) -> str:
        kind = "hard" if self.penalty is None and self.quadratic_penalty is None else "soft"
        return f"PathConstraint({self.name or self.of or self.function or 'by position'}, {kind})"


class CurvedRows(NamedTuple):
    """The rows of one nonlinear constraint. The table has only their nonzero pattern, until `linearised`."""

    rows: slice
    curve: Curve
    node: int  # 1 if it reads x[k+1], and 0 for x[k]


class PathTable(NamedTuple):
    """All path constraints of a problem: lower[k] <= matrix @ (x[k], x[k+1], u[k], lam[k]) <= upper[k]."""

    matrix: Array  # a stack of one a step, if a row reads an element that changes from step to step
    lower: Array
    upper: Array
    soft: np.ndarray  # the indices of the soft rows
    penalties: Array  # linear and quadratic, for each soft row
    names: tuple[str, ...]
    final: tuple[int, ...] = ()  # the rows of constraints at "final", which have bounds at the last step only

    def values(self, stages: Array) -> Array:
        """For rows (x[k], x[k+1], u[k], lam[k]), one for every step."""
        return times(self.matrix, stages)


def curved_rows(constraints: Sequence[PathConstraint], lcs: LCS) -> tuple[CurvedRows, ...]:
    """Where `tabulate` puts the nonlinear constraints."""
    if not any(constraint.function for constraint in constraints):
        return ()
    found, last = [], 0
    for k, constraint in enumerate(constraints):
        label = f"constraints[{k}]"
        first, last = last, last + _coefficients(label, constraint, lcs).shape[-2]
        if constraint.function:
            curve = constraint.function.curve(label, lcs.nx, lcs.nu)
            curve = at_last_step(curve) if constraint.at == "final" else curve
            found.append(CurvedRows(slice(first, last), curve, int(constraint.at != "start")))
    return tuple(found)


def linearised(table: PathTable, curved: Sequence[CurvedRows], x: Array, u: Array) -> PathTable:
    """With the tangents along a trajectory for these rows. What is not finite stays in the matrix."""
    (N, nu), nx = u.shape, x.shape[1]
    matrix = np.broadcast_to(table.matrix, (N, *table.matrix.shape[-2:])).copy()
    lower, upper = table.lower.copy(), table.upper.copy()
    for rows, curve, node in curved:
        (tangents,) = curve.tangents(x[node : N + node], u)
        is_defined = np.isfinite(tangents[..., -1])
        tangents[~is_defined] = np.nan
        matrix[:, rows, node * nx : (node + 1) * nx] = tangents[..., :nx]
        matrix[:, rows, 2 * nx : 2 * nx + nu] = tangents[..., nx:-1]
        for bound in lower, upper:
            bound[:, rows] -= np.where(is_defined, tangents[..., -1], 0.0)
    return table._replace(matrix=matrix, lower=lower, upper=upper)


def as_constraints(value: Any) -> tuple[PathConstraint, ...]:
    return tuple(value) if isinstance(value, list | tuple) else () if value is None else (value,)


def reads_elements(constraints: Sequence[PathConstraint], lcs: LCS) -> bool:
    """Whether the table depends on more of the system than its names and outputs."""
    names = {name for constraint in constraints for name in constraint.of or ()}
    return bool(names.difference(lcs.state_names, lcs.control_names, lcs.lam_names, (out.name for out in lcs.outputs)))


def tabulate(constraints: Sequence[PathConstraint], lcs: LCS, N: int) -> PathTable:
    matrices, lowers, uppers = (
        [np.zeros((0, 2 * lcs.nx + lcs.nu + lcs.nlam))],
        [np.zeros((N, 0))],
        [np.zeros((N, 0))],
    )
    soft, final, penalties, names = list[int](), list[int](), [], list[str]()
    for k, constraint in enumerate(constraints):
        label = f"constraints[{k}]"
        check_type(label, constraint, PathConstraint, "a PathConstraint")
        matrix = _coefficients(label, constraint, lcs)
        count = matrix.shape[-2]
        own_names = numbered(f"{constraint.name or label}{' row ' * (count > 1)}", count)
        lower, upper = as_bounds(f"The bounds of {label}", (constraint.lower, constraint.upper), N, own_names, "step")
        if constraint.at == "final":
            _check_final(constraint.name or label, matrix, lcs)
            is_last = np.arange(N)[:, None] == N - 1
            lower, upper = np.where(is_last, lower, -np.inf), np.where(is_last, upper, np.inf)
            final += range(len(names), len(names) + count)
        if constraint.penalty is not None or constraint.quadratic_penalty is not None:
            soft += range(len(names), len(names) + count)
            penalties += [(constraint.penalty or 0.0, constraint.quadratic_penalty or 0.0)] * count
        matrices.append(matrix[..., :-1])
        lowers.append(lower - matrix[..., -1])
        uppers.append(upper - matrix[..., -1])
        names += own_names
    bounds = frozen(np.hstack(lowers)), frozen(np.hstack(uppers))
    return PathTable(
        frozen(joined(matrices)),
        *bounds,
        np.array(soft, int),
        np.reshape(penalties, (-1, 2)),
        tuple(names),
        tuple(final),
    )


def _check_final(label: str, matrix: Array, lcs: LCS) -> None:
    is_read = np.count_nonzero(matrix.reshape(-1, matrix.shape[-1])[:, :-1], axis=0) > 0
    is_read[lcs.nx : 2 * lcs.nx] = False
    if is_read.any():
        before = [f"{name} of the step before" for name in lcs.state_names]
        names = *before, *lcs.state_names, *(f"u ({name})" for name in lcs.control_names), *lcs.lam_names
        name = names[is_read.argmax()]
        raise InputError(f'{label} has at="final", so it may read only the final state, but it reads {name}.')


def coefficients_of(label: str, constraint: PathConstraint, lcs: LCS) -> Array:
    """Rows that multiply (x[k], x[k+1], u[k], lam[k], 1), for a constraint whose type is not checked yet."""
    check_type(label, constraint, PathConstraint, "a PathConstraint")
    return _coefficients(label, constraint, lcs)


def _coefficients(label: str, constraint: PathConstraint, lcs: LCS) -> Array:
    """Rows that multiply (x[k], x[k+1], u[k], lam[k], 1)."""
    if constraint.coefficients is not None:
        return constraint.coefficients
    nx, nu, nlam = lcs.nx, lcs.nu, lcs.nlam
    first_state = 0 if constraint.at == "start" else nx
    if constraint.function:
        pattern = constraint.function.curve(label, nx, nu).pattern
        matrix = np.zeros((len(pattern), 2 * nx + nu + nlam + 1))
        matrix[:, first_state : first_state + nx], matrix[:, 2 * nx : 2 * nx + nu] = np.split(pattern, [nx], axis=1)
        return matrix
    parts = [
        (first, as_dense(key, in_order(key, value, None, names), None, len(names), f"it has one column per {per}"))
        for key, value, first, names, per in (
            (f"{label}.x", constraint.x, first_state, lcs.state_names, "state"),
            (f"{label}.u", constraint.u, 2 * nx, lcs.control_names, "control"),
            (f"{label}.lam", constraint.lam, 2 * nx + nu, lcs.lam_names, "complementarity variable"),
        )
        if value is not None
    ]
    heights = {len(part) for _, part in parts} | ({1} if constraint.of else set())
    if len(heights) > 1:
        raise InputError(f"{label} has parts with different numbers of rows: {sorted(heights)}.")
    matrix = np.zeros((heights.pop(), 2 * nx + nu + nlam + 1))
    for first, part in parts:
        matrix[:, first : first + part.shape[1]] += part

    columns = {name: first_state + j for j, name in enumerate(lcs.state_names)}
    columns |= {name: 2 * nx + j for j, name in enumerate(lcs.control_names + lcs.lam_names)}
    readable = (*lcs.elements, *lcs.feedthrough) if reads_elements([constraint], lcs) else ()
    elements = {each.name: each.output for each in readable}
    of_states = {output.name: output.row for output in lcs.outputs}
    gap_state = nx if lcs.dt is None else 0
    for name, coefficient in (constraint.of or {}).items():
        if name in columns:
            matrix[..., 0, columns[name]] += coefficient
        elif name in of_states:
            matrix[..., 0, first_state : first_state + nx] += coefficient * of_states[name]
        elif name in elements:
            row = coefficient * elements[name]
            matrix = matrix + np.zeros((*row.shape[:-1], 1, 1))
            matrix[..., 0, gap_state : gap_state + nx] += row[..., :nx]
            matrix[..., 0, 2 * nx :] += row[..., nx:]
        else:
            raise unknown_name(f"name in {label}", name, columns | of_states | elements)
    return matrix
