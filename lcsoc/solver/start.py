"""Where a solve may begin. All kinds of warm start are told apart here."""

import enum
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import Signs


class Trust(enum.Enum):
    """How much a start is worth."""

    GUESS = enum.auto()  # a few steps on its branch, and then it competes with the cold solve
    CHECKED = enum.auto()  # a guess, unless it turns out to be feasible: then it is trusted
    CANDIDATE = enum.auto()  # solved in full, but it competes with the cold solve
    TRUSTED = enum.auto()  # spares the cold solve, unless it ends above its ceiling
    LOCAL_ONLY = enum.auto()  # only its own branch and those nearby are solved


class Start(NamedTuple):
    """A point in the user's units. Only `LoadedProblem` makes one with multipliers, or reads those."""

    x: Array
    trust: Trust = Trust.CHECKED
    ceiling: float | None = None  # of the cost; by default a little above the start's own
    depth: float = 1.0  # the share of the usual search to spend around it
    y: Array | None = None  # one per row
    working_set: tuple[Signs, Signs] | None = None  # the active rows, and the held side of each pair
    path: Any = None  # a `paths.Suspended` that is followed to its end first, for a better point than x
    spent: int = 0  # active-set steps that earlier solves have taken from it before their time ran out

    def multipliers(self, n_c: int, n_A: int) -> tuple[Array, Array] | None:
        """y_R and y_A, for an LCQP with so many pairs and rows."""
        return None if self.y is None else (self.y[n_c : 2 * n_c], self.y[2 * n_c : 2 * n_c + n_A])

    def trusting(self, trust: Trust, ceiling: float | None = None, depth: float = 1.0) -> "Start":
        return Start(self.x, trust, ceiling, depth, self.y, self.working_set, self.path, self.spent)


class Shift(NamedTuple):
    """For each variable, row and pair, the one whose value it takes. `LoadedProblem.shift` makes one."""

    variables: np.ndarray
    rows: np.ndarray
    pairs: np.ndarray

    def __call__(self, start: Start) -> Start:
        x, trust, ceiling, depth, y, working_set, *rest = start
        if working_set is not None:
            working_set = working_set[0][self.rows], working_set[1][self.pairs]
        return Start(x[self.variables], trust, ceiling, depth, y if y is None else y[self.rows], working_set, *rest)
