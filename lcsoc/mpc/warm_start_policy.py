"""Decide how much to trust the last plan: when to search around it, when to solve from cold, and when to explore."""

import math
from operator import sub, truediv

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.solver.start import Start, Trust

SEARCH_PERIOD, SEARCH_DEPTH = 4, 0.5  # while nothing moves, only every so many steps look beyond pivots
COST_JUMP = 1.5  # a plan that costs this many times the last one is checked against a cold solve
JUMP = 0.02  # of a state's unit: a smaller surprise, or change of a reference, leaves the modes as they are
QUIET = JUMP / 10
OUTLIER, MEMORY = 5.0, 0.8  # a surprise is also this many times the usual error, a mean that forgets at this rate
LONGEST_PAUSE = 8  # refreshes without exploring, after it has found nothing again and again
TARGETS = {"x_ref", "terminal_ref", "x_final", "u_ref"}


class Watch:
    def __init__(self, refresh: int) -> None:
        self.refresh = refresh
        self.cost = 0.0  # of the last good plan
        self.is_moving = False  # whether that plan's modes moved, or the problem has changed since
        self.is_surprised = True
        self.is_steady = True  # whether the state is where the last plan expected it
        self._unchecked = 0  # steps since a plan was proved optimal or competed with a cold solve
        self._usual: Array | float = 0.0  # the error of the prediction, per state
        self._pause = self._wait = 0

    def see_state(self, expected: list[float], found: list[float], units: Array) -> None:
        """Note how far the state is from where the last plan expected it. `units` begin with those of the states."""
        self.is_steady = True
        if math.hypot(*map(truediv, map(sub, expected, found), units.tolist())) < QUIET:
            return  # as in nearly every step, for which numpy would take too long
        error, limit = np.abs(np.subtract(expected, found)), OUTLIER * self._usual + JUMP * units[: len(found)]
        self.is_steady = not np.count_nonzero(error > limit)
        self.is_surprised |= not self.is_steady
        self._usual = MEMORY * self._usual + (1 - MEMORY) * np.minimum(error, limit)

    def see_update(self, before: OCP, after: OCP, names: set[str], units: Array) -> None:
        """A target that only moves along with time, or stays, is no jump."""
        self.is_moving, lcs = True, after.system.lcs
        of_x, of_u = units[: lcs.nx], units[lcs.nx : lcs.nx + lcs.nu]
        of = {"u_ref": of_u, "output_ref": np.abs(lcs.C_out) @ of_x}
        for name in (names & TARGETS) | ({"output_ref"} if "x_ref" in names and lcs.outputs else set()):
            old, new, unit = getattr(before, name), getattr(after, name), of.get(name, of_x)
            if old is None or new is None or old.shape != new.shape:
                self.is_surprised |= old is not new
            elif (np.abs(new - old) > JUMP * unit).any():
                self.is_surprised |= new.ndim == 1 or bool((np.abs(new[:-1] - old[1:]) > JUMP * unit).any())

    def weigh(self, start: Start | None) -> tuple[Start | None, bool]:
        """The start with the trust that it deserves, and whether to explore for contact."""
        if start is None or self.is_surprised:
            self._pause = self._wait = 0
            return start and start.trusting(Trust.CANDIDATE, depth=SEARCH_DEPTH), True
        if 0 < self.refresh <= self._unchecked + 1:
            self._wait -= 1
            if explores := self._wait < 0:
                self._pause = self._wait = min(2 * self._pause + 1, LONGEST_PAUSE)
            return start.trusting(Trust.CANDIDATE, depth=SEARCH_DEPTH), explores
        searches = self.is_moving or self._unchecked % SEARCH_PERIOD == SEARCH_PERIOD - 1
        ceiling = self.cost + (COST_JUMP - 1) * abs(self.cost)
        return start.trusting(Trust.TRUSTED, ceiling, SEARCH_DEPTH * searches), False

    def see_plan(self, cost: float, has_moved: bool, is_checked: bool) -> None:
        self.cost, self.is_moving, self.is_surprised = cost, has_moved, False
        self._unchecked = 0 if is_checked else self._unchecked + 1
