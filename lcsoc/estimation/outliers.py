"""Telling a wild reading from a true jump, by the readings that follow it.

Both spoil the fit when they come. So a surprising reading is used at first, and the last steps are then taken again
without it. If that mends the fit, the reading was wild. After a jump the next readings are as surprising as it was.
"""

from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.estimation.belief import Belief
from lcsoc.estimation.window import Stage

WILD = 200.0  # in chi-squared: what a reading that is 14 standard deviations off its prediction adds
DOMINANT = 20.0  # times the excess that other causes leave, such as noises that are stated too small


class Memory(NamedTuple):
    """All that the next step starts from: the arrival cost, the window's stages, and their last fit."""

    arrival: Belief
    stages: tuple[Stage, ...]
    z: tuple[Array, ...]
    steps: tuple[tuple[Array, Array], ...]


class Entry(NamedTuple):
    """One step. Its `excess` is the misfit beyond what the noises explain, and infinite after a failure."""

    before: Memory
    stage: Stage
    excess: float


Replay = Callable[[Memory, list[Stage]], Iterator[tuple[Entry, Memory]]]  # each step, and what it leaves


class History:
    """The last steps of an estimator with a window of N steps, nz states and ny sensors."""

    def __init__(self, N: int, nz: int, ny: int) -> None:
        self._N, self._reach = N, 2 * nz + 2  # a wild reading among the first shows once they outnumber the states
        self._entries: list[Entry] = []
        self._waited: int | None = None  # steps since a surprise that has not been judged
        self._unconfirmed = np.zeros(ny, dtype=bool)  # the sensors whose last reading was dropped without a later one

    def add(self, entry: Entry) -> None:
        earlier = self._entries
        self._entries = [*earlier[-(self._N + self._reach) :], entry]
        if self._waited is not None:
            self._waited += 1
        elif earlier and entry.excess > max(WILD, 2 * earlier[-1].excess):
            usual = median(each.excess for each in earlier)
            is_repeated = (self._unconfirmed & _seen(entry)).any()  # twice in a row is a jump
            if entry.excess > WILD + DOMINANT * usual and not is_repeated:
                self._waited = 0
        if self._unconfirmed.any():
            self._unconfirmed = self._unconfirmed & ~_seen(entry)

    @property
    def is_due(self) -> bool:
        """Whether the sensors behind a surprise have been read again, or it is leaving the window."""
        return bool(self._waited and (self._waited >= self._N or not self._unread(self._waited).any()))

    def judge(self, replay: Replay) -> Memory | None:
        """If one reading is to blame for the surprise, what the steps leave without it."""
        assert self._waited is not None
        entries, unread, surprise = self._entries, self._unread(self._waited), len(self._entries) - 1 - self._waited
        self._waited, mended = None, None
        bound = (max(each.excess for each in entries[surprise:]) - WILD) / DOMINANT
        for k, stage in self._suspects(surprise):
            again: list[tuple[Entry, Memory]] = []
            for step in replay(entries[k].before, [stage, *(each.stage for each in entries[k + 1 :])]):
                if step[0].excess >= bound:
                    break
                again.append(step)
            else:
                self._entries, self._unconfirmed = entries[:k] + [entry for entry, _ in again], unread
                mended, bound = again[-1][1], max(entry.excess for entry, _ in again)
                if bound == 0:
                    break
        return mended

    def _unread(self, age: int) -> np.ndarray:
        """The sensors that were last read so many steps ago."""
        surprise, *later = map(_seen, self._entries[-1 - age :])
        return np.asarray(surprise & ~np.any(later, axis=0))

    def _suspects(self, surprise: int) -> Iterator[tuple[int, Stage]]:
        """Steps without one of their readings, or without all, from the surprise backwards.

        An older reading is a suspect only if little was known to check it against: at the start, or after a gap.
        """
        entries = self._entries
        read = [k for k in range(surprise, -1, -1) if _seen(entries[k]).any()][: self._reach]
        if not read:
            return
        oldest = entries[read[-1]].before
        is_checked = oldest.z and oldest.arrival.diffuse is None and all(_seen(each).all() for each in entries)
        for k in read[:2] if is_checked else read:
            stage, seen = entries[k].stage, np.flatnonzero(_seen(entries[k]))
            for sensors in [*seen, seen] if len(seen) > 1 else seen:
                y = stage.y.copy()
                y[sensors] = np.nan
                yield k, stage._replace(y=y)


def _seen(entry: Entry) -> np.ndarray:
    return np.asarray(~np.isnan(entry.stage.y))
