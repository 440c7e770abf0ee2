"""The convex QP solvers of Algorithm 1. Each is set up once; after that only the linear term changes."""

import ctypes
import functools
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.solver.kernels.active_set import Branch
from lcsoc.solver.kernels.data import Point
from lcsoc.solver.operations.branches import solve_cold, solve_convex
from lcsoc.solver.result import Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.workspace import Workspace

PROXIMAL = 1e-6  # the weight of |x - centre|^2 / 2, which makes a singular Q definite and vanishes at the end

# What the solvers of qpsolvers call their limit in seconds. The others are stopped between two QPs.
TIME_LIMITS = {
    **dict.fromkeys(("clarabel", "daqp", "highs", "qpoases"), "time_limit"),
    **dict.fromkeys(("copt", "gurobi"), "TimeLimit"),
    "scs": "time_limit_secs",
}


class QpSolution(NamedTuple):
    x: Array
    y: Array
    is_finished: bool = True  # if not, the next solve goes on from here


class BackEnd(Protocol):
    accuracy: float  # the relative residual that it reaches

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        """Return x and y with Qx + linear = C'y, or None after a failure."""


def make_back_end(name: str, space: Workspace, run: Run) -> BackEnd:
    return Native(space, run) if name == "native" else Guarded(name, space, run)


def _seconds_left(run: Run) -> float | None:
    """The limit is positive and finite, as some solvers take 0 for no limit and refuse infinity."""
    limit = run.options.time_limit
    return None if limit is None else min(max(limit - run.elapsed(), 1e-6), 1e9)


def _hessian(space: Workspace) -> sp.csc_matrix:
    n = len(space.qp.g)
    return sp.csc_matrix(to_scipy(space.qp.Q, n) + PROXIMAL * sp.eye_array(n))


class Native:
    """Our active-set method, which has proximal terms of its own."""

    accuracy = 1e-12

    def __init__(self, space: Workspace, run: Run) -> None:
        self.space, self.run, self.point = space, run, Point.zeros(space.qp)

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        with self.space.linear_term(linear):
            self.point.x[:] = centre
            outcome = solve_convex(self.space, self.run, self.point)
        if outcome == Branch.UNBOUNDED:  # the penalty may yet bend the cost along this ray
            ray = self.space.active_set.step[: len(centre)].copy()
            feasible = self.point.copy()
            with self.space.linear_term(0.0):
                if solve_cold(self.space, self.run, feasible) == Branch.OPTIMAL:
                    return QpSolution(feasible.x + ray / np.abs(ray).max() / PROXIMAL, feasible.y)
        return QpSolution(self.point.x, self.point.y) if outcome == Branch.OPTIMAL else None


class Guarded:
    """Another library's solver, whose exceptions become a status."""

    def __init__(self, name: str, space: Workspace, run: Run) -> None:
        self.name = name
        with self._guard():
            self.inner: BackEnd = (
                Osqp(space, run)
                if name == "osqp"
                else Daqp(space, run)
                if name == "dense"
                else ByName(name, space, run)
            )
        self.accuracy = self.inner.accuracy

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        with self._guard():
            solution = self.inner.solve(linear, centre)
        return solution if solution and all(np.isfinite(part).all() for part in solution[:2]) else None

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Rust is no Exception
            if isinstance(error.__cause__, KeyboardInterrupt):  # qpsolvers wraps even that
                raise error.__cause__ from None
            cause = f"{type(error).__name__}: {error}"
            message = f"The back end {self.name} failed ({cause}). Try another qp_solver, or method='auto'."
            raise Stop(Status.NUMERICAL_ERROR, message) from error


class Osqp:
    """A solve is one burst of ADMM iterations, so that the caller can stop as soon as the answer will do."""

    accuracy = 1e-6
    BURST = 25  # iterations
    EQUALITY = 30.0  # scales such rows, as ADMM is slow to build up the large multipliers of dynamics
    # A solve takes over Ctrl-C for the whole process, and keeps the old handler in one global variable.
    # Of two solves at once, the second would put back the handler of the first, for good.
    turn = threading.Lock()

    def __init__(self, space: Workspace, run: Run) -> None:
        import osqp

        qp, self.run = space.qp, run
        self.scale = np.where(qp.lower == qp.upper, self.EQUALITY, 1.0)
        # OSQP needs a row, so the last one is free.
        C = sp.csc_matrix(sp.vstack([sp.diags_array(self.scale) @ space.C, sp.eye_array(1, len(qp.g))]))
        self.solver = osqp.OSQP()
        self.solver.setup(
            sp.triu(_hessian(space), format="csc"),
            qp.g,
            C,
            np.append(self.scale * qp.lower, -np.inf),
            np.append(self.scale * qp.upper, np.inf),
            verbose=False,
            eps_abs=1e-7,
            eps_rel=1e-7,
            eps_prim_inf=1e-9,
            eps_dual_inf=1e-12,
            scaling=0,  # the problem is scaled already, and OSQP would undo EQUALITY
            rho=1.0,
            max_iter=self.BURST,
            adaptive_rho_interval=self.BURST,  # fixed: one that follows the clock would not repeat its answers
        )

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        while True:
            self.solver.update(q=linear - PROXIMAL * centre)  # this also clears the status
            with Osqp.turn:
                if (seconds := _seconds_left(self.run)) is not None:
                    self.solver.update_settings(time_limit=seconds)
                result = self.solver.solve(raise_error=False)
                if result.info.status != "interrupted" and not _interrupt_flag(self.solver.ext.__file__)():
                    break
                _pass_on_interrupt()
        if "infeasible" in result.info.status:
            return None
        return QpSolution(result.x, -self.scale * result.y[:-1], result.info.status == "solved")


@functools.cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """OSQP's status misses a Ctrl-C after the last iteration. Its flag does not, where the build exports it."""
    try:
        return ctypes.CDLL(library).osqp_is_interrupted
    except (OSError, AttributeError):
        return lambda: 0


def _pass_on_interrupt() -> None:
    """Hand the Ctrl-C that OSQP took to the program's own handler, which runs in the main thread."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)  # this also ends a wait there
    else:
        signal.raise_signal(signal.SIGINT)


if hasattr(os, "register_at_fork"):  # the thread that holds the lock does not live on in a child
    os.register_at_fork(after_in_child=lambda: setattr(Osqp, "turn", threading.Lock()))


class Daqp:
    accuracy = 1e-8

    def __init__(self, space: Workspace, run: Run) -> None:
        import daqp

        qp, self.run = space.qp, run
        check_entries("The problem, for qp_solver='dense',", 4 * len(qp.g) * (len(qp.g) + len(qp.lower)))
        sense = np.where(qp.lower == qp.upper, 5, 0).astype(np.intc)
        self.model = daqp.Model()
        self.model.settings = {"primal_tol": 1e-9, "iter_limit": 100_000}
        lower, upper = np.maximum(qp.lower, -1e30), np.minimum(qp.upper, 1e30)
        self.data = _hessian(space).toarray(order="C"), qp.g.copy(), space.C.toarray(), upper, lower, sense
        self.is_set_up = self.model.setup(*self.data)[0] >= 0

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        if not self.is_set_up:
            return None
        self.model.update(f=linear - PROXIMAL * centre)
        if (seconds := _seconds_left(self.run)) is not None:
            self.model.settings = {"time_limit": seconds}
        x, _, flag, info = self.model.solve()
        return QpSolution(np.array(x), -np.array(info["lam"])) if flag > 0 else None


class ByName:
    """Any solver that qpsolvers knows. That interface sets the solver up anew for each QP."""

    accuracy = 1e-6

    def __init__(self, name: str, space: Workspace, run: Run) -> None:
        import qpsolvers

        self.name, self.solve_problem, self.Problem = name, qpsolvers.solve_problem, qpsolvers.Problem
        qp, C, self.run = space.qp, space.C, run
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

    def solve(self, linear: Array, centre: Array) -> QpSolution | None:
        problem, seconds = self.Problem(q=linear - PROXIMAL * centre, **self.data), _seconds_left(self.run)
        limit: dict[str, Any] = {TIME_LIMITS[self.name]: seconds} if seconds and self.name in TIME_LIMITS else {}
        try:
            found: Any = self.solve_problem(problem, self.name, centre, **limit)
        except UserWarning:  # qpsolvers warns of a failure, which stays a status even if warnings are made errors
            return None
        if not found.found:
            return None
        y = np.zeros(len(self.equal))
        if "A" in self.data:
            y[self.equal] = -np.ravel(found.y)  # some solvers give a list
        if "G" in self.data:
            below, above = np.split(np.ravel(found.z), [self.below.sum()])
            y[self.below] -= below
            y[self.above] += above
        return QpSolution(np.ravel(found.x), y)
