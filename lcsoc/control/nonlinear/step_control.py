"""How far to go with each LCQP's answer: bold steps, under a watchdog.

Full steps find the best plans, and a merit function that must fall at every step loses them. So steps are only bounded
in length. The watchdog remembers the iterate of least merit. When a few steps bring nothing, it goes back there, takes
as much of that iterate's step as lowers the merit, and damps the steps that follow.
"""

from collections.abc import Callable

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.iterate import Iterate
from lcsoc.control.nonlinear.tuning import TUNING

Move = Callable[[Array, Array], Iterate]  # from a point towards a target


class StepControl:
    """`damping` is the weight of the proximal term for the next LCQP, and `y` the multipliers for its Hessian."""

    def __init__(self, move: Move, y: Array, patience: int, damping: float) -> None:
        self._move, self.y, self._patience, self.damping = move, y, patience, damping
        self.radius, self.retreats = TUNING.radius, 0
        self._anchor: tuple[Iterate, Array, Array, Array] | None = None  # with its step, and the y before and after
        self._strikes = 0

    def next_iterate(self, iterate: Iterate, answer: Array, y: Array, length: float, floor: Array) -> Iterate:
        """After the LCQP about `iterate` has moved by `length` to `answer`, with the multipliers y.

        `floor` is the least price of violating each row.
        """
        if not self._strikes:
            self._anchor = iterate, answer - iterate.point, self.y, y
            self._prices = np.maximum(TUNING.exactness * np.abs(y).max(axis=0), floor)
        assert self._anchor is not None
        share = min(1.0, self.radius / length) if length else 1.0
        trial = self._move(iterate.point, answer if share == 1 else iterate.point + share * (answer - iterate.point))
        self.y = self.y + share * (y - self.y)
        if self._is_better(trial, self._anchor[0]):
            self._strikes = 0
            self.radius *= TUNING.growth if share < 1 else 1.0
            self.damping = 0.0 if self.damping < TUNING.least_damping else self.damping / TUNING.release
        elif self._strikes < self._patience:
            self._strikes += 1
        else:
            return self._retreat(length)
        return trial

    def damp(self) -> None:
        self.damping = max(TUNING.release * self.damping, TUNING.first_damping)

    def _retreat(self, length: float) -> Iterate:
        assert self._anchor is not None
        anchor, step, before, after = self._anchor
        self._strikes, self._patience, self.retreats = (
            0,
            max(self._patience // 2, min(self._patience, 1)),
            self.retreats + 1,
        )
        share = 1.0
        for _ in range(TUNING.halvings):
            share /= TUNING.backtracking
            trial = self._move(anchor.point, anchor.point + share * step)
            if self._is_better(trial, anchor):
                break
        self.y, self.radius = before + share * (after - before), max(self.radius / TUNING.growth, TUNING.least_radius)
        self.damp()
        return trial

    def _is_better(self, trial: Iterate, anchor: Iterate) -> bool:
        rise = trial.cost - anchor.cost + float(self._prices @ (trial.violations - anchor.violations))
        return rise <= TUNING.noise * abs(anchor.cost)
