"""The convex QP solvers of Algorithm 1. Each is set up once; after that only the linear term changes."""

import warnings
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.limits import check_entries
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.operations.branches import solve_cold, solve_convex
from lcsoc.solver.run import Run
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.workspace import Workspace

PROXIMAL = 1e-6  # the weight of |x - centre|^2 / 2, which makes a singular Q definite and vanishes at the end

Solution = tuple[Array, Array] | None


class BackEnd(Protocol):
    accuracy: float  # the relative residual that it reaches

    def solve(self, linear: Array, centre: Array) -> Solution:
        """Return x and y with Qx + linear = C'y, or None after a failure."""


def make_back_end(name: str, space: Workspace, run: Run) -> BackEnd:
    if name == "native":
        return Native(space, run)
    if name == "osqp":
        return Osqp(space, run)
    return Daqp(space) if name == "dense" else ByName(name, space)


def _hessian(space: Workspace) -> sp.csc_matrix:
    n = len(space.qp.g)
    return sp.csc_matrix(to_scipy(space.qp.Q, n) + PROXIMAL * sp.eye_array(n))


class Native:
    """Our active-set method, which has proximal terms of its own."""

    accuracy = 1e-12

    def __init__(self, space: Workspace, run: Run) -> None:
        self.space, self.run, self.point = space, run, Point.zeros(space.qp)

    def solve(self, linear: Array, centre: Array) -> Solution:
        with self.space.linear_term(linear):
            self.point.x[:] = centre
            outcome = solve_convex(self.space, self.run, self.point)
        if outcome == Branch.UNBOUNDED:  # the penalty may yet bend the cost along this ray
            ray = self.space.active_set.step[: len(centre)].copy()
            feasible = self.point.copy()
            with self.space.linear_term(0.0):
                if solve_cold(self.space, self.run, feasible) == Branch.OPTIMAL:
                    return feasible.x + ray / np.abs(ray).max() / PROXIMAL, feasible.y
        return (self.point.x, self.point.y) if outcome == Branch.OPTIMAL else None


class Osqp:
    accuracy = 1e-6

    def __init__(self, space: Workspace, run: Run) -> None:
        import osqp

        qp, self.run = space.qp, run
        # OSQP needs a row, so the last one is free.
        C = sp.csc_matrix(sp.vstack([space.C, sp.eye_array(1, len(qp.g))]))
        self.solver = osqp.OSQP()
        self.solver.setup(
            sp.triu(_hessian(space), format="csc"),
            qp.g,
            C,
            np.append(qp.lower, -np.inf),
            np.append(qp.upper, np.inf),
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-7,
            eps_prim_inf=1e-9,
            eps_dual_inf=1e-12,
            max_iter=5000,
            adaptive_rho_interval=50,  # by default it may follow the clock, and answers would not repeat
        )

    def solve(self, linear: Array, centre: Array) -> Solution:
        self.solver.update(q=linear - PROXIMAL * centre)
        if (limit := self.run.options.time_limit) is not None:
            self.solver.update_settings(time_limit=min(max(limit - self.run.elapsed(), 1e-6), 1e9))
        result = self.solver.solve(raise_error=False)
        if result.info.status == "interrupted":
            raise KeyboardInterrupt
        # An unfinished iterate still serves: the next solve goes on from it.
        usable = "infeasible" not in result.info.status and np.isfinite(result.x).all()
        return (result.x, -result.y[:-1]) if usable else None


class Daqp:
    accuracy = 1e-8

    def __init__(self, space: Workspace) -> None:
        import daqp

        qp = space.qp
        check_entries("The problem, for qp_solver='dense',", 4 * len(qp.g) * (len(qp.g) + len(qp.lower)))
        sense = np.where(qp.lower == qp.upper, 5, 0).astype(np.intc)
        self.model = daqp.Model()
        self.model.settings = {"primal_tol": 1e-9, "iter_limit": 100_000}
        lower, upper = np.maximum(qp.lower, -1e30), np.minimum(qp.upper, 1e30)
        self.data = _hessian(space).toarray(order="C"), qp.g.copy(), space.C.toarray(), upper, lower, sense
        self.is_set_up = self.model.setup(*self.data)[0] >= 0

    def solve(self, linear: Array, centre: Array) -> Solution:
        if not self.is_set_up:
            return None
        self.model.update(f=linear - PROXIMAL * centre)
        x, _, flag, info = self.model.solve()
        return (np.array(x), -np.array(info["lam"])) if flag > 0 else None


class ByName:
    """Any solver that qpsolvers knows. That interface sets the solver up anew for each QP."""

    accuracy = 1e-6

    def __init__(self, name: str, space: Workspace) -> None:
        import qpsolvers

        self.name, self.solve_problem, self.Problem = name, qpsolvers.solve_problem, qpsolvers.Problem
        qp, C = space.qp, space.C
        self.equal = qp.lower == qp.upper
        self.below, self.above = np.isfinite(qp.upper) & ~self.equal, np.isfinite(qp.lower) & ~self.equal
        is_sparse = name in qpsolvers.sparse_solvers
        if not is_sparse:
            check_entries(f"The problem, for qp_solver={name!r},", 4 * len(qp.g) * (len(qp.g) + len(qp.lower)))
        convert = sp.csc_matrix if is_sparse else lambda matrix: matrix.toarray(order="C")
        self.data = {"P": convert(_hessian(space))}
        if self.equal.any():
            self.data |= {"A": convert(C[self.equal]), "b": qp.lower[self.equal]}
        if self.below.any() or self.above.any():
            h = np.concatenate((qp.upper[self.below], -qp.lower[self.above]))
            self.data |= {"G": convert(sp.vstack((C[self.below], -C[self.above]))), "h": h}

    def solve(self, linear: Array, centre: Array) -> Solution:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is reported through the status
            found: Any = self.solve_problem(self.Problem(q=linear - PROXIMAL * centre, **self.data), self.name, centre)
        if not found.found:
            return None
        y = np.zeros(len(self.equal))
        if "A" in self.data:
            y[self.equal] = -found.y
        if "G" in self.data:
            y[self.below] -= found.z[: self.below.sum()]
            y[self.above] += found.z[self.below.sum() :]
        return found.x, y
