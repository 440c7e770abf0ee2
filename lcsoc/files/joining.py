"""Make one LCQP of its own parts and the constraints that a file holds in other solvers' names."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import as_array, as_sparse, as_vector, check_bounds
from lcsoc.base.errors import InputError
from lcsoc.files.names import ROWS
from lcsoc.solver.problem import FIELDS, LCQP


def join(parts: dict[str, Any]) -> LCQP:
    """The rows of A come first, and then those of `ROWS` in its order."""
    own = {name: value for name, value in parts.items() if name in FIELDS}
    problem = LCQP(**{"Q": 0.0, "g": 0.0, "L": None, "R": None} | own)
    for matrix, side, is_equality in ROWS:
        if matrix in parts:
            A = as_sparse(matrix, parts[matrix], None, problem.n, f"{matrix} has one column per variable, like Q")
            upper = as_vector(side, parts[side], A.shape[0], f"row of {matrix}", infinite=not is_equality)
            check_bounds(side, upper, is_upper=True)
            problem = _with_rows(problem, A, upper if is_equality else np.full_like(upper, -np.inf), upper)
    return _with_bounds(problem, parts["bounds"]) if "bounds" in parts else problem


def _with_rows(problem: LCQP, A: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> LCQP:
    """A workspace may hold both A and the blocks that it was stacked from, so rows that are there are left out."""
    stated = set(_rows(problem.A, problem.lbA, problem.ubA))
    new = np.array([row not in stated for row in _rows(A, lower, upper)])
    lbA, ubA = np.append(problem.lbA, lower[new]), np.append(problem.ubA, upper[new])
    return problem.replace(A=sp.vstack((problem.A, A[new])), lbA=lbA, ubA=ubA)


def _rows(A: sp.csr_array, lower: np.ndarray, upper: np.ndarray) -> Iterator[tuple[Any, ...]]:
    for k, (first, last) in enumerate(zip(A.indptr[:-1], A.indptr[1:], strict=True)):
        yield tuple(A.indices[first:last].tolist()), A.data[first:last].tobytes(), lower[k], upper[k]


def _with_bounds(problem: LCQP, bounds: Any) -> LCQP:
    """As in scipy's linprog: one (lower, upper) for all variables or for each, with NaN for no bound."""
    if sp.issparse(bounds) or np.shape(bounds) not in ((2,), (1, 2), (problem.n, 2)):
        raise InputError(f"bounds has shape {np.shape(bounds)}, but needs one row (lower, upper) per variable.")
    lower, upper = as_array("bounds", np.where(np.isnan(bounds), [-np.inf, np.inf], bounds), infinite=True).T
    return problem.replace(lb=np.maximum(problem.lb, lower), ub=np.minimum(problem.ub, upper))
