"""The statement of a quadratic program with linear complementarity constraints."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array, as_array, as_sparse, as_vector, check_bounds, frozen, unmasked
from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_dimension
from lcsoc.base.record import Record, seal
from lcsoc.base.scalars import as_number
from lcsoc.base.weights import as_sparse_weight

MATRICES = ("Q", "L", "R", "A")
BOUNDS = {"L": ("lbL", "ubL"), "R": ("lbR", "ubR"), "A": ("lbA", "ubA"), "x": ("lb", "ub")}
VECTORS = {"g"}.union(*BOUNDS.values())
FIELDS = ("Q", "g", "L", "R", "A", "lbA", "ubA", "lb", "ub", "lbL", "ubL", "lbR", "ubR", "c0", "x0")


class LCQP(Record):
    """A convex quadratic cost with linear and complementarity constraints.

    ::

        min x'Qx/2 + g'x + c0   s.t.  (Lx - lbL)'(Rx - lbR) = 0,
            lbL <= Lx <= ubL,  lbR <= Rx <= ubR,  lbA <= Ax <= ubA,  lb <= x <= ub

    The arguments are copied into read-only attributes of the same names, with the matrices as scipy
    CSR arrays. `replace` makes a changed copy.

    Parameters
    ----------
    Q : (n, n) array_like or sparse
        Symmetric and positive semidefinite; it may be singular. A scalar or a flat list is its diagonal.
    g : (n,) array_like
    L, R : (n_c, n) array_like or sparse
        One row for each complementarity pair, or None for no pairs.
    A : (n_A, n) array_like or sparse, optional
    lbA, ubA, lb, ub, lbL, ubL, lbR, ubR : array_like, optional
        A scalar stands for a constant vector. `lbL` and `lbR` must be finite; for the others, a magnitude
        of 1e20 or more means no bound.
    c0 : float, optional
    x0 : (n,) array_like, optional
        A guess of the solution.

    Raises
    ------
    InputError
        If an argument has the wrong shape or holds NaN, or if Q is not convex.
    """

    _fields = FIELDS

    def __init__(
        self,
        Q: Any,
        g: Any,
        L: Any,
        R: Any,
        *,
        A: Any = None,
        lbA: Any = -np.inf,
        ubA: Any = np.inf,
        lb: Any = -np.inf,
        ub: Any = np.inf,
        lbL: Any = 0.0,
        ubL: Any = np.inf,
        lbR: Any = 0.0,
        ubR: Any = np.inf,
        c0: Any = 0.0,
        x0: Any = None,
    ) -> None:
        n = _count_variables(Q=Q, g=g, L=L, R=R, A=A)
        self.Q = as_sparse_weight("Q", Q, n, "variable")
        self.g = checked_vector("g", g, n)
        self.L = _constraint_matrix("L", L, n)
        self.R = _constraint_matrix("R", R, n)
        self.A = _constraint_matrix("A", A, n)
        if self.R.shape != self.L.shape:
            raise InputError(f"R has {self.R.shape[0]} rows, but L has {self.n_c}; each needs one row per pair.")
        self.lbA, self.ubA = checked_vector("lbA", lbA, self.n_A), checked_vector("ubA", ubA, self.n_A)
        self.lb, self.ub = checked_vector("lb", lb, n), checked_vector("ub", ub, n)
        self.lbL, self.ubL = checked_vector("lbL", lbL, self.n_c), checked_vector("ubL", ubL, self.n_c)
        self.lbR, self.ubR = checked_vector("lbR", lbR, self.n_c), checked_vector("ubR", ubR, self.n_c)
        self.c0 = as_number("c0", c0)
        self.x0 = None if x0 is None else checked_vector("x0", x0, n)
        self._seal()

    def _arguments(self) -> dict[str, Any]:
        """Empty bounds are left out, so that `replace` can add the first rows."""
        return {name: value for name, value in super()._arguments().items() if name not in VECTORS or len(value)}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed, checked like a new problem."""
        if not changes.keys() <= {*VECTORS, "c0"}:
            return super().replace(**changes)
        checked = {
            name: as_number(name, value) if name == "c0" else checked_vector(name, value, len(getattr(self, name)))
            for name, value in changes.items()
        }
        return from_checked(vars(self) | checked, type(self))  # the matrices need no copy and no new check

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.g)

    @property
    def n_c(self) -> int:
        """The number of complementarity pairs."""
        return int(self.L.shape[0])

    @property
    def n_A(self) -> int:
        """The number of rows of A."""
        return int(self.A.shape[0])

    def __repr__(self) -> str:
        return f"LCQP({self.n} variables, {self.n_c} pairs, {self.n_A} linear constraints)"


def from_checked(parts: dict[str, Any], kind: Any = LCQP) -> Any:
    """An LCQP of all its attributes, which must be valid and canonical, and which nobody may change afterwards."""
    problem = object.__new__(kind)
    vars(problem).update(parts)
    seal(problem)
    return problem


def checked_vector(name: str, value: Any, size: int) -> Array:
    """One of the LCQP's vectors, by its name."""
    per = "row of A" if name.endswith("A") else "pair" if name[-1] in "LR" else "variable"
    is_lower, is_upper = name in ("lb", "lbA"), name.startswith("ub")
    if value is None and name != "g":
        value = np.inf if is_upper else -np.inf if is_lower else 0.0
    if is_lower or is_upper:
        value = unmasked(name, value, np.inf if is_upper else -np.inf)
    vector = as_vector(name, value, size, per, infinite=is_lower or is_upper)
    if is_lower or is_upper:
        check_bounds(name, vector, is_upper)
    return frozen(vector)


def _count_variables(**given: Any) -> int:
    """From the first argument that is not a scalar."""
    for name, value in given.items():
        shape = () if value is None else value.shape if sp.issparse(value) else as_array(name, value).shape
        if shape and (name == "Q" or 0 not in shape):
            n = max(shape) if name == "g" else shape[0] if name == "Q" else shape[-1]
            if n == 0:
                raise InputError("Q is empty; a problem needs at least one variable.")
            check_dimension(name, n)
            return int(n)
    return 1


def _constraint_matrix(name: str, value: Any, n: int) -> sp.csr_array:
    if value is None:
        return sp.csr_array((0, n))
    return as_sparse(name, value, None, n, f"{name} has one column per variable, like Q")
