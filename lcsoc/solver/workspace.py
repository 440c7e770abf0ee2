"""The arrays on which the kernels work: the scaled problem, the factors of its K, and scratch."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.active_set import ActiveSet
from lcsoc.solver.kernels.barrier import InteriorPath
from lcsoc.solver.kernels.data import QP, Csr, Point, Signs
from lcsoc.solver.kernels.hot_start import enter
from lcsoc.solver.kernels.ldl import Kkt
from lcsoc.solver.kernels.residuals import scratch_for
from lcsoc.solver.kernels.scaling import Scaling, VectorSummary, scale_matrices, scale_vectors, unscale
from lcsoc.solver.kernels.search import NO_MODEL, FlipSearch
from lcsoc.solver.kernels.symbolic import analyse, place
from lcsoc.solver.stacking import to_scipy


class Entered(NamedTuple):
    """A user's point, in scaled units."""

    point: Point
    objective: float
    violation: float
    extent: float


class Workspace:
    """`given` is in the user's units; `qp`, and every point and objective, are scaled by `scaling`."""

    scaling: Scaling
    fit: VectorSummary

    def __init__(self, given: QP, constant: float) -> None:
        n, m = len(given.g), len(given.lower)
        pattern, slots, multiply_adds = analyse(given)
        self.given, self.qp, self.kkt = given, _blank(given), Kkt.prepare(given, pattern, slots)
        self.active_set, self.search = ActiveSet.zeros(n, m), FlipSearch.zeros(given)
        self.constant = constant  # the user's c0
        self.has_scaling = self.has_own_scaling = self.is_stale = False  # stale: `qp` still has the vectors before
        # About the nanoseconds of one step: the unit in which all work is counted.
        self.step_work = multiply_adds // (1 if len(pattern.updates) else 4) + 4 * len(pattern.row) + 10 * (n + m) + 200

    @classmethod
    def within(cls, other: "Workspace", qp: QP) -> "Workspace":
        """A workspace for a problem that is in the scaled units of `other` already, and has its rounding errors."""
        space, n = cls(qp, 0.0), len(qp.g)
        space.set_scaling(Scaling(np.zeros(n), np.ones(n), np.ones(len(qp.lower)), 1.0))
        space.active_set.state["noise"], space.active_set.state["dual_noise"] = other.fit.noise, other.fit.dual_noise
        return space

    def twin(self) -> "Workspace":
        """A copy for another thread, with the same problem, scaling and pattern, and no factors yet."""
        twin, given, kkt = copy.copy(self), self.given, self.kkt
        twin.qp, twin.kkt = _blank(given), Kkt.prepare(given, kkt.pattern, np.concatenate((kkt.slots, kkt.coupling)))
        twin.active_set, twin.search = ActiveSet.zeros(len(given.g), len(given.lower)), FlipSearch.zeros(given)
        for name in "path", "scratch":
            vars(twin).pop(name, None)
        twin.set_scaling(self.scaling, self.has_own_scaling)
        for name in "noise", "dual_noise":  # `within` may have replaced these
            twin.active_set.state[name] = self.active_set.state[name]
        return twin

    def take_vectors(self, g: Array, lower: Array, upper: Array, constant: float) -> None:
        """Switch to other vectors. Those given never change afterwards, so that results may keep them."""
        Q, C, _, _, _, pairs = self.given
        self.given, self.constant = tuple.__new__(QP, (Q, C, g, lower, upper, pairs)), constant
        self.has_own_scaling, self.is_stale = False, True

    def take_matrices(self, given: QP, constant: float) -> bool:
        """Switch to another problem of the same size, if its matrices fit in the factors' pattern."""
        patterns = ((*qp.Q[:2], *qp.C[:2]) for qp in (self.given, given))
        if not all(a is b or np.array_equal(a, b) for a, b in zip(*patterns, strict=True)):
            slots = place(given, self.kkt.pattern)
            if slots is None:
                return False
            self.kkt = self.kkt._replace(slots=slots[: len(slots) - given.pairs])
        self.given, self.qp, self.constant = given, _blank(given), constant
        self.has_own_scaling, self.is_stale = False, True
        if self.has_scaling:
            self._load_matrices()
        return True

    def set_scaling(self, scaling: Scaling, is_own: bool = False) -> None:
        self.scaling, self.has_scaling, self.has_own_scaling = scaling, True, is_own
        self._load_matrices()
        self.load_vectors()

    def _load_matrices(self) -> None:
        scale_matrices(self.given, self.scaling, self.qp, self.kkt)
        self.active_set.state["held_factors"] = -1
        self.search.modelled.fill(NO_MODEL)
        vars(self).pop("C", None)

    def load_vectors(self) -> None:
        """Scale the vectors that `given` holds now."""
        fit = self.fit = VectorSummary(*scale_vectors(self.given, self.scaling, self.qp))
        self.active_set.state["noise"], self.active_set.state["dual_noise"] = fit.noise, fit.dual_noise
        self.is_stale = False

    @functools.cached_property
    def path(self) -> InteriorPath:
        return InteriorPath.empty(len(self.qp.g), len(self.qp.lower))

    @functools.cached_property
    def scratch(self) -> Array:
        return scratch_for(self.given)

    @functools.cached_property
    def C(self) -> sp.csr_array:
        return to_scipy(self.qp.C, len(self.qp.g))

    @property
    def objective(self) -> float:
        """The objective of the branch solved last."""
        return float(self.active_set.state["objective"])

    def user_objective(self, objective: float) -> float:
        return objective / self.scaling.cost + self.fit.offset + self.constant

    def magnitude(self, objective: float) -> float:
        """What a relative change of an objective refers to: its height above the least cost without constraints."""
        return abs(objective - self.fit.floor)

    def to_user(self, point: Point) -> tuple[Array, Array]:
        x, y = np.empty(len(point.x)), np.empty(len(point.y))
        unscale(self.given, self.scaling, point, x, y)
        return x, y

    def from_user(self, x: Array, y: Array | None, working_set: tuple[Signs, Signs] | None = None) -> Entered:
        """The inverse of `to_user`. Without a working set and a branch, they are read off the point."""
        rows, scratch, reads = len(self.qp.lower), self.active_set, working_set is None
        active, held = working_set or (np.empty(rows, np.int8), np.empty(self.qp.pairs, np.int8))
        point = Point(x.copy(), np.zeros(rows) if y is None else y.copy(), active.copy(), held.copy())
        return Entered(point, *enter(self.qp, self.scaling, point, reads, scratch.Cx, scratch.gradient))

    @contextlib.contextmanager
    def linear_term(self, g: Array | float) -> Iterator[None]:
        """Solve with another g for a while."""
        original = self.qp.g.copy()
        try:
            self.qp.g[:] = g
            yield
        finally:
            self.qp.g[:] = original


def _blank(given: QP) -> QP:
    """A problem of the same pattern, with no values yet."""
    Q, C, rows, empty = given.Q, given.C, len(given.lower), np.empty
    Q, C = Csr(Q.start, Q.column, empty(len(Q.value))), Csr(C.start, C.column, empty(len(C.value)))
    return QP(Q, C, empty(len(given.g)), empty(rows), empty(rows), given.pairs)
