"""The pattern of the LDL' factors of K = [Q, C'; C, .], found once for each problem.

Variable j is node j, and row i is node n + i. The two rows of a pair are joined by one more entry.
"""

import numpy as np

from lcsoc.base.jit import kernel, rare_kernel, subkernel
from lcsoc.base.limits import check_entries
from lcsoc.base.shapes import ShortInts2
from lcsoc.solver.kernels.data import QP, Indices, indices, int64
from lcsoc.solver.kernels.ordering import Graph, minimum_degree, sort_by_depth, sort_by_subtree
from lcsoc.solver.kernels.pattern import Pattern, link_panels, list_updates

WIDE = 8  # past this many updates for each entry of L, dense panels beat a list of single updates
PARENT, VISITED, CURSOR = range(3)  # the rows of the ordering's table, once it is done with them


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
    if work <= WIDE * entries and entries:
        schedule = indices(work), order[:0], order[:0], order[:0]
    else:
        schedule = order[:0], indices(size), indices(size), indices(entries)
    pattern = Pattern(order, rank, start, indices(entries), indices(entries), *schedule)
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
    parent, place, nodes, counts = table[PARENT, : len(order)], table[3], table[4], table[5]
    if work <= WIDE * entries:  # either order leaves L its entries
        sort_by_depth(parent, nodes, counts, place)
    else:
        sort_by_subtree(parent, nodes, counts, place)
    for k in range(len(order)):
        nodes[place[k]], counts[place[k]] = order[k], table[CURSOR, k]
    for k in range(len(order)):
        order[k], rank[nodes[k]] = nodes[k], k
        table[CURSOR, k], start[k + 1] = start[k], start[k] + counts[k]
    return entries, work


@kernel
def _fill(qp: QP, graph: Graph, table: ShortInts2, pattern: Pattern, slots: Indices) -> None:
    """Write the entries of L, and the schedule of its updates."""
    _trace_rows(graph, pattern.order, pattern.rank, table, pattern.row)
    for k in range(len(pattern.order)):
        for p in range(pattern.start[k], pattern.start[k + 1]):
            pattern.column[p] = pattern.order[k]
    _locate(qp, pattern, slots)
    if len(pattern.updates):
        list_updates(pattern)
    else:
        link_panels(pattern)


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
    column, wanted = min(rank[one], rank[other]), int64(max(rank[one], rank[other]))
    low, high = int64(pattern.start[column]), int64(pattern.start[column + 1])
    dense = high + wanted - len(rank)  # where it is if the column is full
    if dense >= low and rank[row[dense]] == wanted:
        return dense
    while high - low > 1:
        middle = (low + high) >> 1
        if rank[row[middle]] <= wanted:
            low = middle
        else:
            high = middle
    return low if low < high and rank[row[low]] == wanted else -1
