"""What an exact simulation knows of the time between the nodes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.elements import Element

INSTANT = 1e-13  # of the times themselves: a mode that lasts no longer is rounding


class Phases(NamedTuple):
    """An element is in `modes[k]` from `t[k]` to `t[k + 1]`."""

    t: Array
    modes: np.ndarray


class History(NamedTuple):
    """All but the first and the last have a row for each piece of the trajectory. An impact is a piece of no length."""

    mean_x: Array  # over each step
    step: np.ndarray
    start: Array
    duration: Array
    holds: np.ndarray  # whether the probe of each rule of each element is positive
    struck: np.ndarray  # whether each lam has an impulse
    owners: list[str]  # the element of each lam

    def phases(self, elements: Sequence[Element], t: Array) -> dict[str, Phases]:
        """A phase for each piece that lasts, between the nodes `t`."""
        lasts, columns = self._lasts(t), iter(self.holds.T)
        edges, phases = np.append(self.start[lasts], t[-1]), {}
        for element in elements:
            holds = [next(columns)[lasts] == rule.when_positive for rule in element.rules]
            modes = np.select(holds, [rule.mode for rule in element.rules], element.otherwise)
            phases[element.name] = Phases(edges, modes)
        return phases

    def longest(self, modes: np.ndarray, t: Array) -> np.ndarray:
        """For each step, the one of these phases' `modes` that fills most of it."""
        lasts, (names, index) = self._lasts(t), np.unique(modes, return_inverse=True)
        spent = np.zeros((len(t) - 1, max(len(names), 1)))
        np.add.at(spent, (self.step[lasts], index), self.duration[lasts])
        return np.asarray(names[spent.argmax(axis=1)])

    def switch_times(self, name: str, phases: Phases) -> Array:
        """Each change of the element's mode, and each impulse in it."""
        changes = phases.t[1:-1][phases.modes[1:] != phases.modes[:-1]]
        is_struck = self.struck[:, [owner == name for owner in self.owners]].any(axis=1)
        times = np.sort(np.append(changes, self.start[is_struck]))
        return times[np.diff(times, prepend=-np.inf) > INSTANT * np.abs(phases.t).max()]

    def _lasts(self, t: Array) -> np.ndarray:
        limit = np.minimum(INSTANT * np.abs(t).max(), 1e-6 * np.diff(t)[self.step])  # no step is left empty
        return np.asarray(self.duration > limit)
