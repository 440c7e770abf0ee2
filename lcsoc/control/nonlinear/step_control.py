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
    """`damping` is the weight of the proximal term for the next LCQP, and `y` the multipliers for its Hessian.

    `floor` gives the least price of violating each row of an iterate.
    """

    def __init__(self, move: Move, floor: Callable[[Iterate], Array], y: Array, patience: int, damping: float) -> None:
        self._move, self.y, self._patience, self.damping = move, y, patience, damping
        self._floor, self.radius, self._shortest = floor, TUNING.radius, TUNING.near
        self._anchor: tuple[Iterate, Array, Array, Array] | None = None  # with its step, and the y before and after
        self._strikes = 0

    def next_iterate(self, iterate: Iterate, answer: Array, y: Array, length: float) -> Iterate:
        """After the LCQP about `iterate` has moved by `length` to `answer`, with the multipliers y."""
        if not self._strikes:
            self._anchor = iterate, answer - iterate.point, self.y, y
        assert self._anchor is not None
        share = min(1.0, self.radius / length) if length else 1.0
        trial = self._move(iterate.point, answer if share == 1 else iterate.point + share * (answer - iterate.point))
        self.y = self.y + share * (y - self.y)
        contracts = self._patience and not self._strikes and length < TUNING.contraction * self._shortest
        self._shortest = min(self._shortest, length)
        if contracts or self._is_better(trial):
            self._strikes = 0
            self.radius *= TUNING.growth if share < 1 else 1.0
            self.damping = 0.0 if self.damping < TUNING.least_damping else self.damping / TUNING.release
        elif self._strikes < self._patience:
            self._strikes += 1
        else:
            return self._retreat()
        return trial

    def damp(self) -> None:
        self.damping = max(TUNING.release * self.damping, TUNING.first_damping)

    def _retreat(self) -> Iterate:
        assert self._anchor is not None
        anchor, step, before, after = self._anchor
        self._strikes, self._patience = 0, max(self._patience // 2, min(self._patience, 1))
        share = 1.0
        for _ in range(TUNING.halvings):
            share /= TUNING.backtracking
            trial = self._move(anchor.point, anchor.point + share * step)
            if self._is_better(trial):
                break
        self.y = before + share * (after - before)
        self.radius = max(self.radius / TUNING.growth, TUNING.least_radius)
        self.damp()
        return trial

    def _is_better(self, trial: Iterate) -> bool:
        assert self._anchor is not None
        anchor, _, _, y = self._anchor
        prices = np.maximum(TUNING.exactness * np.abs(y).max(axis=0), self._floor(anchor))
        rise = trial.cost - anchor.cost + float(prices @ (trial.violations - anchor.violations))
        return rise <= TUNING.noise * abs(anchor.cost)
