"""Make the Hessian of the Lagrangian convex, which the LCQP needs, while changing its answer as little as possible.

Near a minimum the Hessian H is convex along the active constraints J. Then H + rho J'J is convex for a large enough
rho, and gives Newton's step, since the added term vanishes wherever those constraints hold. Elsewhere the negative
eigenvalues of each stage are set to zero. All arrays here are in units of the variables and of the cost.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.iterate import ClosingTerm, Iterate
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem

ROUNDING = 1e-13  # of the largest diagonal entry: what a Cholesky factorisation cannot tell from zero
ON_BOUND = 1e-9  # of a unit


class ActiveSet(NamedTuple):
    """Half the sum of the squared distances to the active constraints: its Hessian and gradient for each stage."""

    hessian: Array
    gradient: Array


class Convexifier:
    """For one problem, in fixed units: `sizes` has one for each column of the stage vector."""

    def __init__(self, problem: StageProblem, layout: Layout, sizes: Array, cost_unit: float) -> None:
        self._problem, self._layout, self._sizes, self._cost_unit = problem, layout, sizes, cost_unit
        self._scale = np.outer(sizes, sizes) / cost_unit
        self._moving = np.arange(problem.columns.later.start, problem.columns.lam.stop)  # each variable once

    def newton(self, iterate: Iterate, curvature: Array, y: Array, damping: float) -> Quadratic | None:
        """The term that gives Newton's step, if the Hessian is convex along the active constraints."""
        added, active = self._damped(curvature, damping), self._active(iterate, y)
        of_hessian, of_active = self._band.of(self._of_cost + added), self._band.of(active.hessian)
        for rho in TUNING.penalties:
            if self._band.factor(of_hessian + rho * (of_active + self._band.of_ends), 0.0) is not None:
                term = self._term(iterate, added + rho * active.hessian, rho * active.gradient)
                if rho and len(self._tied):
                    term, states = ClosingTerm(*term), self._problem.periodic.states
                    term.weights = np.isin(states, self._tied) * rho * self._cost_unit / (2 * self._sizes[states] ** 2)
                return term
        return None

    def clipped(self, iterate: Iterate, curvature: Array | None, damping: float) -> Quadratic | None:
        """The term that leaves each stage convex."""
        added = self._damped(None, damping)
        if curvature is not None:
            total = self._of_cost + self._damped(curvature, 0.0)
            linked = (total.any(axis=0) | np.eye(len(self._sizes), dtype=bool)).astype(np.float32)
            curved = np.asarray(curvature.any(axis=(0, 1)))
            for _ in range(len(curved).bit_length()):  # with all that the cost ties to those columns
                linked = np.sign(linked @ linked)
            block: Any = (slice(None), *np.ix_(*[np.flatnonzero(linked @ curved)] * 2))
            values, vectors = np.linalg.eigh(total[block])
            added[block] += (vectors * np.maximum(values, 0.0)[:, None]) @ vectors.mT - self._of_cost[block]
        return self._term(iterate, added, None) if damping or curvature is not None else None

    def downhill(self, iterate: Iterate, curvature: Array, y: Array, y_x: Array) -> Array | None:
        """At a stationary point, a direction along the binding constraints in which the cost curves downwards."""
        band, hessian = self._band, self._of_cost + self._damped(curvature, 0.0)
        active = self._active(iterate, y, y_x).hessian
        total, size = band.of(hessian) + TUNING.strictest * (band.of(active) + band.of_ends), np.abs(hessian).max()
        shift = TUNING.flattest * size
        if band.factor(total, shift) is not None:
            return None
        while (factor := band.factor(total, shift := 2 * shift)) is None:
            pass
        vector: Any = np.random.default_rng(0).normal(size=total.shape[1])
        for _ in range(TUNING.inverse_iterations):  # the shift is near the lowest eigenvalue, whose vector grows most
            vector = dpbtrs(factor, vector, lower=1)[0]
            vector /= np.abs(vector).max()
        direction = np.zeros(self._layout.n)
        direction[self._layout.stage] = vector[band.positions] * self._sizes
        return direction

    def _damped(self, curvature: Array | None, damping: float) -> Array:
        shape = self._problem.N, *self._scale.shape
        added = np.zeros(shape)
        if curvature is not None:  # multipliers that have overflowed leave NaN, which eigh would not take
            added = np.nan_to_num(curvature * self._scale).clip(-TUNING.stiffest, TUNING.stiffest)
        added[:, self._moving, self._moving] += damping
        added[0, self._free, self._free] += damping
        return added

    def _term(self, iterate: Iterate, hessian: Array, gradient: Array | None) -> Quadratic:
        price = None if gradient is None else gradient * (self._cost_unit / self._sizes)
        return Quadratic(ALL, ALL, self._ones, (hessian + hessian.mT) / (4 * self._scale), iterate.z, price)

    def _active(self, iterate: Iterate, y: Array, y_x: Array | None = None) -> ActiveSet:
        """The equalities, and the rows with a multiplier. A bound counts if the point is on it and `y_x` agrees."""
        rows, problem, sizes, z = iterate.rows, self._problem, self._sizes, iterate.z
        J = iterate.jacobian * sizes
        norms = np.abs(J).max(axis=2)
        is_active = ((np.abs(y) * norms > TUNING.binding * self._cost_unit) | (rows.lower == rows.upper)) & (norms > 0)
        if len(problem.soft):
            is_kept = ~np.add(*np.split(iterate.point[self._layout.slack], 2, axis=1)).astype(bool)
            is_active[:, rows.height - problem.constraints.height + problem.soft] &= is_kept
        bound = np.where(y < 0, rows.upper, rows.lower)
        bound = np.where(np.isfinite(bound), bound, rows.lower)  # a gap is held at zero whatever its multiplier's sign
        is_active &= np.isfinite(bound)
        weights = is_active / np.where(is_active, norms, 1.0)
        J = J * weights[..., None]
        distances = weights * (iterate.values - np.where(is_active, bound, 0.0))
        lower, upper = self._bounds
        is_held = np.minimum(z - lower, upper - z) <= ON_BOUND * sizes
        if y_x is not None:
            is_held &= (np.abs(y_x[self._layout.stage]) * sizes > TUNING.binding * self._cost_unit) | (lower == upper)
        hessian, diagonal = J.mT @ J, np.arange(len(sizes))
        hessian[:, diagonal, diagonal] += is_held
        return ActiveSet(hessian, (distances[:, None] @ J)[:, 0])

    @functools.cached_property
    def _bounds(self) -> Array:
        return self._problem.with_known_end().stage_bounds()

    @functools.cached_property
    def _free(self) -> np.ndarray:
        start, nx = self._problem.ocp.x0, self._problem.columns.now.stop
        return np.arange(nx) if start is None else np.flatnonzero(np.isnan(start))

    @functools.cached_property
    def _tied(self) -> np.ndarray:
        """The periodic states whose start is free. The others have a known end, which counts as a bound."""
        return self._problem.with_known_end().periodic.states

    @functools.cached_property
    def _ones(self) -> Array:
        return np.ones(self._problem.N)

    @functools.cached_property
    def _of_cost(self) -> Array:
        return self._problem.hessian() * self._scale

    @functools.cached_property
    def _band(self) -> "Band":
        return Band(self._problem, self._tied)


class Band:
    """Adds up a matrix for each stage into LAPACK's band form, with the variables in the order of time.

    If some states are `tied` from x[N] to x[0], the horizon is folded, so that its two ends are neighbours. `of_ends`
    is then J'J of those rows.
    """

    def __init__(self, problem: StageProblem, tied: np.ndarray) -> None:
        now, later, u, lam, u_before = (part.stop - part.start for part in problem.columns)
        stride = now + u + lam
        starts = (now, u + lam), (later, stride + u + lam), (u, stride), (lam, stride + u), (u_before, 0)
        first = np.concatenate([start + np.arange(count) for count, start in starts])
        self.positions = first + stride * np.arange(problem.N)[:, None]
        self._a, self._b = np.nonzero(first[:, None] >= first)
        count, self.of_ends = int(self.positions.max()) + 1, np.zeros(())
        self._shape = int(np.ptp(first)) + 1, count
        if len(tied):
            self.positions = np.minimum(2 * self.positions, 2 * (count - self.positions) - 1)
            self._shape = min(2 * self._shape[0], count), count
            start, end = self.positions[0, tied], self.positions[-1, now + tied]
            slots = self._slots_of(np.r_[start, end, start], np.r_[start, end, end])
            self.of_ends = self._summed(slots, np.repeat([1.0, 1.0, -1.0], len(tied)))
        self._slots = self._slots_of(self.positions[:, self._a], self.positions[:, self._b])
        self._unused = np.bincount(self.positions.ravel(), minlength=self._shape[1]) == 0

    def of(self, stages: Array) -> Array:
        return self._summed(self._slots, stages[:, self._a, self._b].ravel())

    def _slots_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.ravel(np.abs(rows - columns) + self._shape[0] * np.minimum(rows, columns))

    def _summed(self, slots: np.ndarray, values: Array) -> Array:
        return np.bincount(slots, values, self._shape[0] * self._shape[1]).reshape(self._shape[::-1]).T

    def factor(self, band: Array, shift: float) -> Array | None:
        """Cholesky's factor of the matrix plus `shift` times the identity, if that is positive semidefinite."""
        band = band.copy(order="F")
        band[0] += self._unused + (shift + ROUNDING * np.abs(band[0]).max())
        factor, info = dpbtrf(band, lower=1, overwrite_ab=1)
        return None if info else factor
