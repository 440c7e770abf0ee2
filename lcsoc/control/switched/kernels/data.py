"""The arrays of the search. A step sees z = (1, state, unknowns of the step); a prefix sees y = (1, all so far)."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.shapes import Array2, Array3, Array4, Flags2, Ints, Ints2

int64: Any = np.int64
WORK, NODES, DOUBTS, DEPTH, DEEPEST = range(5)  # in `Trail.counts`; work is about nanoseconds
RULE_CUTS = 2  # the last columns of `Trail.cuts`: max_switches, and then the dwell


class StageArrays(NamedTuple):
    """With choice c at step k, the next (1, state) is F[k, c] z, the cost is z'W[k, c] z, and G[k, c] z <= 0."""

    F: Array4
    W: Array4
    G: Array4
    penalties: Array3  # by step and row, linear and quadratic, if there are no unknowns; inf for a hard row
    first: Array2  # (1, state) at node 0, as a matrix that multiplies y
    floor: Array  # by node: the steps from there on cost no less
    slope: Array2  # by node: without unknowns, nor less than slope @ (1, state) + offset[the last choice]
    offset: Array2
    units: Array  # of y
    cost_unit: float


class Rules(NamedTuple):
    """What a change costs, and when it is allowed."""

    options: Ints2  # by choice and decision
    switch_cost: Array
    dwell: Ints2  # by choice and decision
    limited: Ints  # the decisions that have `max_switches`
    leaves: Ints  # by choice, the mode on or past whose edge it starts, or -1
    is_sticky: Ints  # by mode, whether only such a choice may leave it; empty without hysteresis


class Trail(NamedTuple):
    """One prefix of a sequence, with its condensed QP at each node, so that it can be cut back and grown again."""

    state: Array3  # by node, a matrix that multiplies y
    cost: Array3  # by node, a quadratic form in y
    rows: Array2  # those of all steps so far: rows @ y <= 0
    norms: Array  # of the rows, in the units of y; 0 for a row that no unknown enters
    held: Ints2  # by node and decision, the option before
    wait: Ints2  # the steps for which it must be kept; and then, for each of `limited`, the changes that are left
    y: Array  # the optimum of the last QP
    z: Array2  # scratch: z as a matrix that multiplies y
    Wz: Array2
    cuts: Flags2  # by step and row, whether it has ruled out a prefix; and then for the rules
    counts: Ints


class Dense(NamedTuple):
    """The scratch of the active-set method."""

    L: Array2
    normals: Array2  # of the active rows, times the inverse of L
    basis: Array2  # normals = R' basis, with orthonormal rows
    R: Array2
    active: Ints
    vectors: Array2


class SequenceTree(NamedTuple):
    """A depth-first search that can be resumed. For each step, the open choices stand with the cheapest last."""

    choices: Ints2
    values: Array2
    open: Ints
    sequence: Ints
    best: Ints
    best_cost: Array  # one entry


class Layer(NamedTuple):
    """Prefixes of one length."""

    value: Array
    bound: Array  # on the cost of any whole sequence that begins so
    state: Array2  # at the optimum of each
    held: Ints2
    wait: Ints2
