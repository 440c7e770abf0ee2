"""Three ways through the tree of sequences: a layer at a time, along given sequences, and depth first."""

import math

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel
from lcsoc.base.shapes import ShortInts2
from lcsoc.control.switched.kernels.condensing import ahead, grow, value_at, width_at
from lcsoc.control.switched.kernels.data import (
    DEEPEST,
    DEPTH,
    DOUBTS,
    NODES,
    WORK,
    Dense,
    Layer,
    Rules,
    SequenceTree,
    StageArrays,
    Trail,
    int64,
)


@kernel
def extend(
    stages: StageArrays, rules: Rules, trail: Trail, dense: Dense, sequences: ShortInts2, k: int, parents: Layer,
    children: Layer, first: int, cutoff: float, until: int,
) -> int:  # fmt: skip
    """Rate each choice at step k after the parents from `first` on. Return the parent at which the work ran out."""
    choices, size, limit = len(rules.options), trail.state.shape[1], cutoff - stages.floor[k + 1]
    for parent in range(first, len(sequences)):
        if parent > first and trail.counts[WORK] >= until:
            return parent
        if len(trail.y) > 1:
            is_shared = parent > first
            for step in range(k):
                is_shared = is_shared and sequences[parent, step] == sequences[parent - 1, step]
                if not is_shared:
                    grow(stages, rules, trail, step, int64(sequences[parent, step]))
        elif k > 0:
            trail.cost[k, 0, 0] = parents.value[parent]
            for i in range(size):
                trail.state[k, i, 0] = parents.state[parent, i]
            for j in range(trail.held.shape[1]):
                trail.held[k, j] = parents.held[parent, j]
            for j in range(trail.wait.shape[1]):
                trail.wait[k, j] = parents.wait[parent, j]
        for c in range(choices):
            child = parent * choices + c
            children.value[child] = math.inf
            if not grow(stages, rules, trail, k, c):
                continue
            value = value_at(stages, trail, dense, k + 1, limit)
            bound = value + ahead(stages, trail.state, k + 1, c)
            if not (value < math.inf and bound < cutoff):
                continue
            children.value[child], children.bound[child] = value, bound
            for i in range(size):
                total = 0.0
                for j in range(width_at(stages, k + 1)):
                    total += trail.state[k + 1, i, j] * trail.y[j]
                children.state[child, i] = total
            for j in range(trail.held.shape[1]):
                children.held[child, j] = trail.held[k + 1, j]
            for j in range(trail.wait.shape[1]):
                children.wait[child, j] = trail.wait[k + 1, j]
    return len(sequences)


@kernel
def rate(
    stages: StageArrays, rules: Rules, trail: Trail, dense: Dense, sequences: ShortInts2, values: Array, first: int,
    cutoff: float, until: int,
) -> int:  # fmt: skip
    """The costs of whole sequences from `first` on, or inf. Return the one at which the work ran out."""
    N, grown = sequences.shape[1], int64(0)
    for index in range(first, len(sequences)):
        if index > first and trail.counts[WORK] >= until:
            return index
        k = int64(0)
        while k < grown and sequences[index, k] == sequences[index - 1, k]:
            k += 1
        while k < N and grow(stages, rules, trail, k, int64(sequences[index, k])):
            k += 1
        grown, values[index] = k, value_at(stages, trail, dense, N, cutoff) if k == N else math.inf
    return len(sequences)


@kernel
def descend(
    stages: StageArrays, rules: Rules, trail: Trail, dense: Dense, tree: SequenceTree, gap: float, until: int
) -> bool:
    """Go on with the proof, which drops what cannot beat the best by the relative `gap`. Return whether it is done.

    `open[k]` is -1 for a node whose choices have not been rated yet.
    """
    N, k, counts = len(tree.sequence), trail.counts[DEPTH], trail.counts
    for step in range(k):
        grow(stages, rules, trail, step, tree.sequence[step])
    while k >= 0:
        best = tree.best_cost[0]
        limit = best - gap * abs(best) if best < math.inf else best
        if tree.open[k] < 0:
            count = 0
            for c in range(len(rules.options)):
                if not grow(stages, rules, trail, k, c):
                    continue
                rest = ahead(stages, trail.state, k + 1, c)
                value = value_at(stages, trail, dense, k + 1, limit - rest) + rest
                if value < limit:
                    place = count
                    while place > 0 and tree.values[k, place - 1] < value:
                        tree.values[k, place] = tree.values[k, place - 1]
                        tree.choices[k, place] = tree.choices[k, place - 1]
                        place -= 1
                    tree.values[k, place], tree.choices[k, place] = value, c
                    count += 1
            tree.open[k], counts[DEEPEST] = count, max(counts[DEEPEST], k)
            counts[NODES] += 1
            counts[WORK] += 20
            if counts[WORK] >= until:
                break
        place = tree.open[k] - 1
        if place < 0 or not tree.values[k, place] < limit:
            k -= 1
            continue
        tree.open[k], tree.sequence[k] = place, tree.choices[k, place]
        if k < N - 1:
            grow(stages, rules, trail, k, tree.sequence[k])
            k += 1
            tree.open[k] = -1
        elif tree.values[k, place] == -math.inf:
            counts[DOUBTS] += 1
        else:
            tree.best_cost[0] = tree.values[k, place]
            for step in range(N):
                tree.best[step] = tree.sequence[step]
    counts[DEPTH] = k
    return bool(k < 0)
