"""The pattern of the LDL' factors of K = [Q, C'; C, .], found once for each problem.

Variable j is node j, and row i is node n + i. The two rows of a pair are joined by one more entry.
"""

from typing import NamedTuple

import numpy as np

from lcsoc.base.jit import kernel, rare_kernel, subkernel
from lcsoc.base.limits import check_entries
from lcsoc.base.shapes import ShortInts2
from lcsoc.solver.kernels.data import QP, Indices, indices, int64
from lcsoc.solver.kernels.ordering import Graph, minimum_degree

WIDE = 8  # past this many updates for each entry of L, dense panels beat a list of single updates
PARENT, VISITED, CURSOR = range(3)  # the rows of the ordering's table, once it is done with them


class Pattern(NamedTuple):
    """L by columns, without its unit diagonal. Indices are nodes, so that solves need no permutation.

    An array of values has one slot for each entry of L, and then one for each node's diagonal.
    """

    order: Indices  # the node of column k
    rank: Indices  # the column of node i
    start: Indices
    row: Indices  # per entry; a column's entries are sorted by rank
    column: Indices  # per entry
    updates: Indices  # the slot that each multiply-add lands in; empty for a wide pattern


def analyse(qp: QP) -> tuple[Pattern, Indices, int]:
    """Return the pattern, the slot of each entry of Q, C and the pairs, and the multiply-adds of factorising."""
    size, count = len(qp.g) + len(qp.lower), len(qp.Q.value) + len(qp.C.value) + qp.pairs
    graph = Graph(indices(size + 1), indices(2 * count))
    order, rank, start, table = indices(size), indices(size), indices(size + 1), np.empty((9, size + 1), np.int32)
    capacity, entries = 16 * count + size, -1
    while entries < 0:
        entries, work = _count(qp, graph, indices(capacity), table, order, rank, start)
        capacity *= 4
    check_entries("The problem's factorisation", entries)
    pattern = Pattern(order, rank, start, indices(entries), indices(entries), indices(work * (work <= WIDE * entries)))
    slots = indices(count)
    _fill(qp, graph, table, pattern, slots)
    return pattern, slots, work


def place(qp: QP, pattern: Pattern) -> Indices | None:
    """The slots of other matrices of the same size, or None if one of their entries has none."""
    slots = indices(len(qp.Q.value) + len(qp.C.value) + qp.pairs)
    return slots if _place(qp, pattern, slots) else None


@kernel
def _count(
    qp: QP, graph: Graph, pool: Indices, table: ShortInts2, order: Indices, rank: Indices, start: Indices
) -> tuple[int, int]:
    """Order the nodes, and count the entries of L and the multiply-adds; -1 if the ordering needs a larger `pool`."""
    _connect(qp, graph)
    if not minimum_degree(graph, pool, table, order):
        return -1, -1
    for k in range(len(order)):
        rank[order[k]], table[CURSOR, k] = k, 0
    _trace_rows(graph, order, rank, table, pool[:0])
    entries = work = start[0] = 0
    for count in table[CURSOR, : len(order)]:
        entries, work = entries + count, work + (int64(count) * (count + 1) >> 1)
    if work <= WIDE * entries:
        _postpone(order, rank, table)
    for k in range(len(order)):
        start[k + 1] = start[k] + table[CURSOR, k]
        table[CURSOR, k] = start[k]
    return entries, work


@subkernel
def _postpone(order: Indices, rank: Indices, table: ShortInts2) -> None:
    """Sort the columns by their depth in the tree, which changes no entry of L.

    Along a horizon each pivot waits for the one before. The work within the stages now fills those waits.
    """
    parent, depth, first, nodes, counts = table[PARENT], table[VISITED], table[3], table[4], table[5]
    size = len(order)
    for k in range(size):
        first[k], nodes[k], counts[k] = 0, order[k], table[CURSOR, k]
    for back in range(size):
        k = size - 1 - back
        depth[k] = 0 if parent[k] == k else depth[parent[k]] + 1
        first[depth[k]] += 1
    left = size
    for level in range(size):
        first[level] = left = left - first[level]
    for k in range(size):
        place = first[depth[k]]
        first[depth[k]] += 1
        order[place], rank[nodes[k]], table[CURSOR, place] = nodes[k], place, counts[k]


@kernel
def _fill(qp: QP, graph: Graph, table: ShortInts2, pattern: Pattern, slots: Indices) -> None:
    """Write the entries of L, and the slot of each update in the order that `ldl` applies them."""
    rank, start, row, count = pattern.rank, pattern.start, pattern.row, 0
    _trace_rows(graph, pattern.order, rank, table, row)
    _locate(qp, pattern, slots)
    for k in range(len(rank)):
        for p in range(start[k], start[k + 1]):
            pattern.column[p] = pattern.order[k]
            if len(pattern.updates):
                pattern.updates[count] = len(row) + row[p]
                count += 1
                target = int64(start[rank[row[p]]])
                for q in range(p + 1, start[k + 1]):
                    while row[target] != row[q]:
                        target += 1
                    pattern.updates[count] = target
                    count += 1


@rare_kernel
def _place(qp: QP, pattern: Pattern, slots: Indices) -> bool:
    return _locate(qp, pattern, slots)


@subkernel
def _connect(qp: QP, graph: Graph) -> None:
    """Count each node's neighbours in a first sweep over K, and list them in a second."""
    n, start = len(qp.g), graph.start
    for i in range(len(start)):
        start[i] = 0
    for lists in range(2):
        for i in range(len(start) - 1):
            matrix, own = (qp.Q, i) if i < n else (qp.C, i - n)
            end = int64(matrix.start[own + 1])
            for p in range(int64(matrix.start[own]), end + (qp.pairs <= i - n < 2 * qp.pairs)):
                j = int64(matrix.column[p]) if p < end else i - qp.pairs
                if i > j:
                    start[i] += 1 - 2 * lists
                    start[j] += 1 - 2 * lists
                    if lists:
                        graph.neighbour[start[i]], graph.neighbour[start[j]] = j, i
        for i in range(1, 0 if lists else len(start)):
            start[i] += start[i - 1]


@subkernel
def _trace_rows(graph: Graph, order: Indices, rank: Indices, table: ShortInts2, row: Indices) -> None:
    """Find each row of L by walking up the elimination tree, and advance the cursor of each column met.

    With no room for entries in `row`, this only counts.
    """
    parent, visited, cursor = table[PARENT], table[VISITED], table[CURSOR]
    for k in range(len(order)):
        node = order[k]
        parent[k] = visited[k] = k
        for p in range(graph.start[node], graph.start[node + 1]):
            j = int64(rank[graph.neighbour[p]])
            while j < k and visited[j] != k:
                if len(row):
                    row[cursor[j]] = node
                cursor[j] += 1
                if parent[j] == j:
                    parent[j] = k
                visited[j] = k
                j = int64(parent[j])


@subkernel
def _locate(qp: QP, pattern: Pattern, slots: Indices) -> bool:
    """Find the slot of each entry of K, and return whether every one has one."""
    n, count, fits = len(qp.g), 0, True
    for i in range(len(pattern.rank)):
        matrix, own = (qp.Q, i) if i < n else (qp.C, i - n)
        for p in range(matrix.start[own], matrix.start[own + 1]):
            slots[count] = slot = _slot(pattern, i, int64(matrix.column[p]))
            count, fits = count + 1, fits & (slot >= 0)
    for i in range(qp.pairs):
        slots[count + i] = _slot(pattern, n + i, n + qp.pairs + i)
    return fits


@subkernel
def _slot(pattern: Pattern, one: int, other: int) -> int:
    rank, row = pattern.rank, pattern.row
    if one == other:
        return len(row) + one
    column, wanted = min(rank[one], rank[other]), max(rank[one], rank[other])
    low, high = int64(pattern.start[column]), int64(pattern.start[column + 1])
    while high - low > 1:
        middle = (low + high) >> 1
        if rank[row[middle]] <= wanted:
            low = middle
        else:
            high = middle
    return low if low < high and rank[row[low]] == wanted else -1
