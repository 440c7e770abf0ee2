"""A fill-reducing order for the factorisation: approximate minimum degree on a quotient graph.

An eliminated node becomes an "element" that stands for the clique of its neighbours, so the graph never
grows. The degree bound is that of Amestoy, Davis and Duff (1996).

Of nodes with equal degrees the latest goes first, so a row precedes its variable. The other way round, the variable's
pivot may be the bare regularisation, which costs the digits that tell an indefinite K's inertia.
"""

from typing import NamedTuple

import numpy as np

from lcsoc.base.jit import subkernel
from lcsoc.base.shapes import ShortInts2
from lcsoc.solver.kernels.data import Indices

LIVE, ELEMENT, GONE = 0, 1, 2


class Graph(NamedTuple):
    """The neighbours of node i are `neighbour[start[i]:start[i + 1]]`."""

    start: Indices
    neighbour: Indices


@subkernel
def minimum_degree(graph: Graph, pool: Indices, table: ShortInts2, order: Indices) -> bool:
    """Write the nodes in the order of their elimination, or return False if the lists outgrow `pool`."""
    size = len(order)
    first, length, state, degree, outside, seen = table[0], table[1], table[2], table[3], table[4], table[5]
    buckets = table[6:]
    used = np.int64(graph.start[size])
    for p in range(used):
        pool[p] = graph.neighbour[p]
    for i in range(size + 1):
        buckets[0, i], state[i], seen[i] = -1, LIVE, 0
    crowded = 16 + 10 * int(size**0.5)  # such nodes go last: updating them would take quadratic time
    left = size
    for i in range(size):
        first[i] = graph.start[i]
        length[i] = degree[i] = graph.start[i + 1] - graph.start[i]
        if degree[i] > crowded:
            left -= 1
            order[left], state[i] = i, GONE
        else:
            _link(buckets, i, degree[i])

    lowest, is_dense = 0, False
    for k in range(left):
        if used + size > len(pool):
            return False
        while buckets[0, lowest] < 0:
            lowest += 1
        pivot = buckets[0, lowest]
        _unlink(buckets, pivot, lowest)
        order[k], seen[pivot], outside[pivot] = pivot, k + 1, 0
        is_dense |= lowest > 32 and 6 * lowest > left - k
        if is_dense:  # what is left fills in whatever the order, so the degrees need no more updates
            continue

        # The pivot's clique: its live neighbours, and those of the elements that it absorbs.
        clique = used
        for p in range(first[pivot], first[pivot] + length[pivot]):
            node = pool[p]
            begin, end = np.int64(p), np.int64(p + 1)
            if state[node] == ELEMENT:
                begin, end, state[node] = first[node], first[node] + length[node], GONE
            for q in range(begin, end):
                i = pool[q]
                if state[i] == LIVE and seen[i] <= k:
                    pool[used], seen[i] = i, k + 1
                    used += 1
        first[pivot], length[pivot], state[pivot] = clique, used - clique, ELEMENT

        # How much of each neighbouring element lies outside that clique.
        for p in range(clique, used):
            i = pool[p]
            for q in range(first[i], first[i] + length[i]):
                node = pool[q]
                if state[node] == ELEMENT:
                    if seen[node] <= k:
                        outside[node], seen[node] = length[node], k + 1
                    outside[node] -= 1

        # In each member's list, the pivot replaces all that its clique covers.
        for p in range(clique, used):
            i = pool[p]
            kept, bound = np.int64(first[i]), used - clique - 1
            for q in range(first[i], first[i] + length[i]):
                node = pool[q]
                reach = 0
                if state[node] == LIVE and seen[node] <= k:
                    reach = 1
                elif state[node] == ELEMENT and node != pivot:
                    reach = outside[node]
                if reach > 0:
                    pool[kept] = node
                    kept += 1
                    bound += reach
            pool[kept], length[i] = pivot, kept + 1 - first[i]
            _unlink(buckets, i, degree[i])
            degree[i] = min(bound, left - k - 1)
            _link(buckets, i, degree[i])
            lowest = min(lowest, degree[i])
    return True


@subkernel
def _link(buckets: np.ndarray, node: int, degree: int) -> None:
    """Push onto the list of one degree. The rows of `buckets` are the heads, the next and the previous."""
    head = buckets[0, degree]
    buckets[0, degree], buckets[1, node], buckets[2, node] = node, head, -1
    if head >= 0:
        buckets[2, head] = node


@subkernel
def _unlink(buckets: np.ndarray, node: int, degree: int) -> None:
    after, before = buckets[1, node], buckets[2, node]
    if after >= 0:
        buckets[2, after] = before
    if before >= 0:
        buckets[1, before] = after
    else:
        buckets[0, degree] = after


@subkernel
def sort_by_depth(parent: np.ndarray, depth: np.ndarray, first: np.ndarray, place: np.ndarray) -> None:
    """Along a horizon each pivot waits for the one before. In this order the stages' own work fills the waits."""
    size = len(parent)
    for k in range(size):
        first[k] = 0
    for back in range(size):
        k = size - 1 - back
        depth[k] = 0 if parent[k] == k else depth[parent[k]] + 1
        first[depth[k]] += 1
    for level in range(size):
        first[level] = (first[level - 1] if level else size) - first[level]
    for k in range(size):
        place[k] = first[depth[k]]
        first[depth[k]] += 1


@subkernel
def sort_by_subtree(parent: np.ndarray, members: np.ndarray, free: np.ndarray, place: np.ndarray) -> None:
    """Each column comes right after its descendants, which makes the panels as wide as they can be."""
    size = left = len(parent)
    for k in range(size):
        members[k] = 1
    for k in range(size):
        members[parent[k]] += members[k] * (parent[k] != k)
    for back in range(size):
        k = size - 1 - back
        if parent[k] == k:
            place[k], left = left - 1, left - members[k]
        else:
            place[k] = free[parent[k]]
            free[parent[k]] -= members[k]
        free[k] = place[k] - 1
