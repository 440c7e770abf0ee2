"""Advance a nonlinear system. Each step is Newton's method, with the linear stepper's LCP at each iterate."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.systems import LCS
from lcsoc.simulation.stepper import Stepper, recurrence_of
from lcsoc.solver.result import Status
from lcsoc.transcription.scheme import step_matrices

EXACT, GOOD_ENOUGH = 1e-15, 1e-12  # of an equation's terms: to stop at once, and to stop when the error stalls
ITERATIONS = 30  # full steps converge in a handful, or not at all
HALVINGS = 50  # of a step that leaves the functions' domain: down to rounding
DAMPED_SHARE, DAMPED_ITERATIONS = 0.2, 60  # the last resort, for full steps that cycle
SMALLEST_GROWTH = 1 / 256  # of h, when a step is grown from a shorter one


class NewtonIterate(NamedTuple):
    """A guess of (x[k+1], lam[k]), and the step's equations linearised there."""

    point: Array
    lcs: LCS
    rows: Array  # the dynamics and then the gaps, over `stage`
    stage: Array  # (x[k], x[k+1], u[k], lam[k], 1)


class NewtonStepper(Stepper):
    def __init__(
        self, system: NonlinearSystem, theta: float, t: Array, h: Array, x0: Array, disturbed: bool = False
    ) -> None:
        super().__init__(system.lcs, theta, t, h, x0, disturbed)
        self.system = system
        self._sizes = np.zeros(system.nx + system.nlam)  # the largest terms so far, whose rounding the state carries
        self._undefined = ""  # the equation that was last found not finite in this step

    def _advance(self, last: int) -> bool:
        nx = self.lcs.nx
        while self.done < last:
            k, outcome, self._undefined = self.done, (self.status, self.message), ""
            guess = np.append(self.x[k], self.lam[k - 1] if k else np.zeros(self.lcs.nlam))
            with np.errstate(all="ignore"):
                point = self._solve(guess, self.h[k])
            if point is None:
                self._explain()
                return False
            self.x[k + 1], self.lam[k] = point[:nx], point[nx:]
            self.done, (self.status, self.message) = k + 1, outcome
        return True

    def _solve(self, guess: Array, h: float) -> Array | None:
        point = self._newton(guess, h)
        if point is None and self.lcs.dt is None:
            point = self._grown(guess, h)
        return self._newton(guess, h, DAMPED_ITERATIONS) if point is None else point

    def _grown(self, guess: Array, h: float) -> Array | None:
        """Follow the solution from a short step, for which the last state is a good guess, up to the whole one."""
        reached, growth = 0.0, 0.5
        while reached < 1 and growth >= SMALLEST_GROWTH:
            share = min(reached + growth, 1.0)
            if (point := self._newton(guess, share * h)) is None:
                growth /= 4
            else:
                guess, reached, growth = point, share, 2 * growth
        return guess if reached == 1 else None

    def _newton(self, guess: Array, h: float, damped: int = 0) -> Array | None:
        """The first `damped` iterations take only a share of their steps."""
        now, last_error = self._iterate(guess, h), np.inf
        for count in range(damped + ITERATIONS):
            if now is None or (target := self._linear_step(now.lcs, h)) is None:
                return None
            before, share = now, DAMPED_SHARE if count < damped else 1.0
            for _ in range(HALVINGS):
                if (now := self._iterate((1 - share) * before.point + share * target, h)) is not None:
                    break
                share /= 2
            else:
                return None
            error, sizes = self._error(now, before if share == 1 else None)
            if error <= EXACT or last_error / 2 <= error <= GOOD_ENOUGH:
                self._sizes = sizes
                return now.point
            last_error = error
        return None

    def _iterate(self, point: Array, h: float) -> NewtonIterate | None:
        """None where an equation is not finite."""
        k, nx, nu = self.done, self.lcs.nx, self.lcs.nu
        x, u, lam = np.array([self.x[k], point[:nx]]), self.inputs[k : k + 1, :nu], point[None, nx:]
        linear = self.system.along(x, u, lam, self.theta)
        if equation := undefined_equation(linear):
            self._undefined = equation[1]
            return None
        lcs = linear.at(0).lcs
        drift = lcs.d + (self.inputs[k, nu:] if self.inputs.shape[1] > nu else 0.0)
        matrix = np.vstack([fixed + h * per_second for fixed, per_second in step_matrices(lcs, self.theta)])
        rows = np.column_stack((matrix, np.append(-drift * (h if lcs.dt is None else 1.0), lcs.c)))
        return NewtonIterate(point, lcs, rows, np.concatenate((x.ravel(), u[0], lam[0], [1.0])))

    def _linear_step(self, lcs: LCS, h: float) -> Array | None:
        k = self.done
        try:
            self._recurrence = recurrence_of(lcs, self.theta, h, self.inputs.shape[1])
            is_taken = self._run(k + 1) > k or self._take_hard_step()
        except InputError:  # a singular step, which at an iterate is not the user's doing
            is_taken = False
        self.done = k
        return np.append(self.x[k + 1], self.lam[k]) if is_taken else None

    def _error(self, now: NewtonIterate, solved: NewtonIterate | None) -> tuple[float, Array]:
        """The largest error of an equation beside its terms, and those terms.

        If `now` solves the LCP of an iterate, which has judged its own rounding, a gap's error is its curvature's.
        """
        nx, weights, values = self.lcs.nx, np.abs(now.rows), now.rows @ now.stage
        step, terms = self._recurrence, np.abs(now.stage)
        # A state that friction holds at zero is the difference of large terms, and has their rounding.
        made_of = np.abs(step.P) @ np.abs(step.z) + np.abs(step.D) @ (now.point[nx:] / step.scaling.columns)
        terms[nx : 2 * nx] = np.maximum(terms[nx : 2 * nx], made_of)
        sizes = np.maximum(self._sizes, weights @ terms)
        if solved is not None:
            values[nx:] -= solved.rows[nx:] @ now.stage
        else:
            values[nx:] = np.where(now.point[nx:] > 0, values[nx:], np.minimum(values[nx:], 0.0))
        return float(np.max(np.abs(values) / np.maximum(sizes, np.finfo(float).tiny))), sizes

    def _explain(self) -> None:
        """A linearisation with no solution proves nothing of the step, so no failure here is INFEASIBLE."""
        when = f"The step from t = {self.t[self.done]:.6g} to {self.t[self.done + 1]:.6g}"
        if self._undefined:
            cause = f"{self._undefined} is NaN or infinite. Keep the function defined there, as by np.fmax."
        elif self.status is Status.INFEASIBLE:
            cause = "no lam >= 0 is complementary to its linearised gap. Check the signs in rate and gap."
        else:
            cause = "Newton's method does not converge. It may have no solution; try shorter steps."
        self.status, self.message = Status.NUMERICAL_ERROR, f"{when} failed: {cause}"
