"""How far to go with each LCQP's answer.

Full steps find the best plans, but Gauss-Newton leaves out the curvature of the equations: near a solution its steps
shrink slowly or swing to and fro. Anderson's mixing of the last few recovers that curvature. Steps that still fail to
shrink get a proximal term, which grows until they do.
"""

import math

import numpy as np

from lcsoc.base.arrays import Array

NEAR = 0.3  # of a unit: shorter steps are taken to follow one smooth map
CALM = 0.03  # of a unit: damping would only slow the end, so such a step lifts it, once
MEMORY = 3  # of the steps that are mixed
BOLDEST = 10.0  # a mix that reaches further than so many steps rests on noise
PATIENCE, PROGRESS = 7, 0.9  # so many steps may fail to be this much shorter than the shortest so far
FIRST_DAMPING, GROWTH = 0.03, 4.0  # in units of the cost, for a step of one unit


class StepControl:
    """`damping` is the weight of the proximal term for the next LCQP. Steps that should `stay_near` begin with one."""

    def __init__(self, stay_near: bool) -> None:
        self.damping, self._may_release = FIRST_DAMPING * stay_near, True
        self._shortest, self._stalled = math.inf, 0
        self._answers: list[Array] = []
        self._steps: list[Array] = []

    def next_point(self, answer: Array, step: Array, length: float) -> Array:
        """Where to linearise after an LCQP has moved by `step`, in units, to `answer`."""
        self._stalled = 0 if length < PROGRESS * self._shortest else self._stalled + 1
        self._shortest = min(self._shortest, length)
        is_released = self.damping > 0 and length < CALM and self._may_release
        if self._stalled >= PATIENCE or is_released:
            self.damping = 0.0 if is_released else GROWTH * self.damping or FIRST_DAMPING
            self._may_release &= not is_released
            self._shortest, self._stalled, self._answers, self._steps = math.inf, 0, [], []
            return answer
        is_smooth = length < NEAR and bool(self._steps) and step @ step < 4 * self._steps[-1] @ self._steps[-1]
        kept = slice(-MEMORY, None) if is_smooth else slice(0)
        self._answers, self._steps = [*self._answers[kept], answer], [*self._steps[kept], step]
        if not is_smooth:
            return answer
        changes = step - np.array(self._steps[:-1])
        shares = np.linalg.lstsq(changes @ changes.T, changes @ step, rcond=1e-10)[0]
        if np.abs(shares).sum() > BOLDEST:
            return answer
        return np.asarray(answer - shares @ (answer - np.array(self._answers[:-1])))
