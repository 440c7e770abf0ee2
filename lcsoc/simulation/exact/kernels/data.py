"""The arrays that the kernels share. z is (x, inputs, 1), and n the number of pairs.

A mode's *code* has 2n bits. Bit i says that gap i is held at zero, and else lam i is. Bit n + i is the flag of pair i,
whose meaning depends on the pair's kind. Guard j belongs to bit j: where it would turn negative, that bit must flip.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lcsoc.base.arrays import Array
from lcsoc.base.shapes import Array2, Array3, Array4, Bytes, Bytes2, Flags, Flags2, Ints, Ints2

int64: Any = np.int64  # for literal arguments, for each of which numba would compile the callee again

# The kinds of pair, and what a raised flag means.
PLAIN = 0
GATED = 1  # a damped contact: its gap is open, so it has no force
STATIC = 2  # the first pair of a friction: it is at rest, so mu_static holds
ELASTIC = 3  # a rigid contact: it is being hit, and will rebound

# How a search or a run ends.
DONE, FULL, PAUSED, JUMPS, NO_SOLUTION, PENETRATES, UNDETERMINED, CHATTERS, OVERFLOWS = range(9)

# What the equations of a mode say of lam.
REGULAR, SINGULAR, LOOSE = range(3)  # LOOSE: they leave open a part of lam that moves the state

NODE, JUMP = -1, -2  # in place of the guard that ends a piece
TERMS = 20  # of the series of exp(Mt) z: with |M| t <= 1, the rest is below rounding
LAGS = 2  # restitution adds a multiple of 1 / s^2 to a gap
NEVER = 99  # the order of a series that is zero throughout


class Model(NamedTuple):
    """The rows of `S` are z', the gaps, the flags' guards, lam, and the elements' probes. They multiply (z, lam)."""

    S: Array2
    kind: Ints
    factor: Array  # of each pair: the restitution, or mu_static / mu
    last: Ints  # of each pair: the last pair of its friction
    nx: int


class ModeCache(NamedTuple):
    """A cache, in which a mode's code decides its slot.

    The Laplace transform of lam from z0 on is L z(s) + p(s), with p(s) = sum_j s^(j - LAGS) P[j] z0. The rows of the
    model are then `rows` z(s) + `feed` p(s). The powers of s from 0 on are impulses, and vanish if z0 suits the mode.
    """

    code: Bytes2
    rows: Array3
    used: Annotated[NDArray[np.uint32], 3]  # for each row, the count of its nonzeros, and then their columns
    feed: Array3
    P: Array4
    depth: Ints  # how many of the P[j] to read; the rest are zero
    sort: Ints  # REGULAR, SINGULAR or LOOSE; -1 in an empty slot
    sign: Array  # of the determinant of the mode's equations for large s
    rate: Array  # a bound on the spectral radius of M
    S: Array2  # scratch, as are the rest
    equations: Array2
    pivots: Ints
    powers: Array2


class Series(NamedTuple):
    """Of each row of a mode, the first term that is not rounding: 0 is an impulse, 1 the value, 2 the rate, ..."""

    order: Ints
    sign: Array
    terms: Array3  # z just after now and its derivatives, each with the size of its parts
    impulses: Array  # the terms of order 0
    p: Array2
    now: Array2  # scratch: z, and the size of its terms
    out: Array2
    scale: Array  # how large each entry of z has been: what rounding is measured against
    tolerance: Array  # one number


class ModeSearch(NamedTuple):
    code: Bytes  # of the mode that holds now
    trial: Bytes
    queue: Bytes2  # the codes that a search has met
    parent: Ints
    tried: Ints  # how many moves from each
    motion: Array2
    culprit: Ints  # one number: the pair to blame for a failure


class PieceLog(NamedTuple):
    """The pieces, and the jumps between them."""

    marks: Ints2  # the step, and the guard that ends it or NODE or JUMP
    times: Array2  # the start and the duration
    z: Array2  # at the start
    code: Bytes2
    holds: Flags2  # whether each probe is positive
    struck: Flags2  # for a jump, whether each lam has an impulse


class Course(NamedTuple):
    """The trajectory, and where a run stands on it."""

    t: Array
    h: Array
    x: Array2
    inputs: Array2
    means: Array2  # of (x, lam) over each step
    z: Array
    taylor: Array2
    guard: Array  # one guard's polynomial
    orders: Ints  # of the guards, when the mode was chosen
    holds: Flags
    counts: Ints  # see STEP and what follows
    elapsed: Array  # one number: the time since the last node


STEP, PIECES, EVENTS, IS_SETTLED, IS_OPEN = range(5)  # IS_SETTLED: the mode is chosen; IS_OPEN: its piece goes on
