"""A start inside a rigid wall. A step would clear it by speed, which stays; so the body is set outside first."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array

ROUNDING = 1e-14  # of the terms of a gap: no deeper than this is on the wall
PIVOTS = 20  # for each wall; walls that leave no room between them would cycle


class Walls(NamedTuple):
    """The gaps are ``rows @ x + offsets``. Column i of `pushes` is the way in which wall i moves the positions."""

    rows: Array
    offsets: Array
    rates: Array  # rows too
    pushes: Array

    def cleared(self, x: Array, lead: float) -> Array:
        """x with the least move that frees it, now and `lead` seconds on. NaN marks an entry that is not known."""
        known = np.nan_to_num(x)
        gaps = self.rows @ known + self.offsets
        gaps[(self.rows != 0) @ np.isnan(x)] = np.inf
        is_inside = gaps < -ROUNDING * (np.abs(self.rows) @ np.abs(known) + np.abs(self.offsets))
        if not is_inside.any():
            return x
        gaps += is_inside * np.minimum(lead * self.rates @ known, 0.0)
        return np.asarray(x + self.pushes @ _amounts(self.rows @ self.pushes, gaps, is_inside))


def _amounts(M: Array, gaps: Array, acts: np.ndarray) -> Array:
    """Solve 0 <= amounts _|_ gaps + M amounts >= 0 by Murty's rule, from a guess of the walls that act."""
    size = np.sqrt(M.diagonal())
    M, gaps = M / np.outer(size, size), gaps / size
    for _ in range(PIVOTS * len(gaps)):
        amounts = np.zeros(len(gaps))
        amounts[acts] = np.linalg.lstsq(M[acts][:, acts], -gaps[acts], rcond=None)[0]
        is_wrong = np.where(acts, amounts, gaps + M @ amounts) < ROUNDING * gaps.min()
        if not is_wrong.any():
            return np.asarray(amounts / size)
        acts[is_wrong.argmax()] ^= True
    return np.zeros(len(gaps))
