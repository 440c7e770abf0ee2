"""The pattern of the LDL' factors of K = [Q, C'; C, .], found once for each problem.

Variable j is node j, and row i is node n + i. The two rows of a pair are joined by one more entry.
"""

from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.jit import kernel
from lcsoc.base.limits import check_entries
from lcsoc.solver.kernels.data import QP, Indices, int64
from lcsoc.solver.kernels.ordering import Graph, minimum_degree

WIDE = 8  # past this many updates for each entry of L, dense panels beat a list of single updates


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
    size = len(qp.g) + len(qp.lower)
    edges, graph = _graph(qp)
    order = minimum_degree(graph)
    rank = np.empty_like(order)
    rank[order] = np.arange(size, dtype=np.uint32)

    start, tree = np.zeros(size + 1, np.uint32), np.empty((2, size), np.uint32)
    nothing = np.empty(0, np.uint32)
    work = _trace_rows(graph, Pattern(order, rank, start, nothing, nothing, nothing), tree, start[1:])
    entries = int(np.add.reduce(start, dtype=np.int64))
    check_entries("The problem's factorisation", entries)
    start = np.add.accumulate(start, dtype=np.uint32)

    updates = nothing if work > WIDE * entries else np.empty(work, np.uint32)
    pattern = Pattern(order, rank, start, np.empty(entries, np.uint32), np.empty(entries, np.uint32), updates)
    _trace_rows(graph, pattern, tree, start[:-1].copy())
    slots = np.empty(len(edges), np.uint32)
    _locate(pattern, edges, slots, True)
    return pattern, slots, work


def place(qp: QP, pattern: Pattern) -> Indices | None:
    """The slots of other matrices of the same size, or None if one of their entries has none."""
    edges, _ = _graph(qp)
    slots = np.empty(len(edges), np.uint32)
    return slots if _locate(pattern, edges, slots, False) else None


def _graph(qp: QP) -> tuple[Indices, Graph]:
    edges = np.empty((len(qp.Q.value) + len(qp.C.value) + qp.pairs, 2), np.uint32)
    graph = Graph(np.zeros(len(qp.g) + len(qp.lower) + 1, np.uint32), np.empty(2 * len(edges), np.uint32))
    _connect(qp, edges, graph)
    return edges, graph


@kernel
def _connect(qp: QP, edges: Annotated[Indices, 2], graph: Graph) -> None:
    """List the entries of K as pairs of nodes, and build its graph."""
    n, count = len(qp.g), 0
    for matrix, offset in ((qp.Q, 0), (qp.C, n)):
        for i in range(len(matrix.start) - 1):
            for p in range(matrix.start[i], matrix.start[i + 1]):
                edges[count, 0], edges[count, 1] = offset + i, matrix.column[p]
                count += 1
    for i in range(qp.pairs):
        edges[count + i, 0], edges[count + i, 1] = n + qp.pairs + i, n + i

    start = graph.start
    for e in range(len(edges)):
        if edges[e, 0] > edges[e, 1]:
            start[edges[e, 0]] += 1
            start[edges[e, 1]] += 1
    for i in range(1, len(start)):
        start[i] += start[i - 1]
    for e in range(len(edges)):
        i, j = edges[e, 0], edges[e, 1]
        if i > j:
            start[i] -= 1
            start[j] -= 1
            graph.neighbour[start[i]], graph.neighbour[start[j]] = j, i


@kernel
def _trace_rows(graph: Graph, pattern: Pattern, tree: Annotated[Indices, 2], cursor: Indices) -> int:
    """Find each row of L by walking up the elimination tree, and advance the cursor of each column met.

    With no room for entries in `pattern` this only counts, and returns the number of multiply-adds.
    """
    parent, visited = tree[0], tree[1]
    work = 0
    for k in range(len(pattern.order)):
        node = pattern.order[k]
        parent[k] = visited[k] = k
        for p in range(graph.start[node], graph.start[node + 1]):
            j = pattern.rank[graph.neighbour[p]]
            while j < k and visited[j] != k:
                if len(pattern.row):
                    pattern.row[cursor[j]], pattern.column[cursor[j]] = node, pattern.order[j]
                cursor[j] += 1
                work += int64(cursor[j])
                if parent[j] == j:
                    parent[j] = k
                visited[j] = k
                j = parent[j]
    return work


@kernel
def _locate(pattern: Pattern, edges: Annotated[Indices, 2], slots: Indices, with_updates: bool) -> bool:
    """Find the slot of each entry of K, and of each update in the order that `ldl` applies them.

    Return whether every entry has one.
    """
    rank, start, row = pattern.rank, pattern.start, pattern.row
    for e in range(len(edges)):
        i, j = rank[edges[e, 0]], rank[edges[e, 1]]
        low, high = np.int64(start[min(i, j)]), np.int64(start[min(i, j) + 1])
        while high - low > 1:
            middle = (low + high) // 2
            if rank[row[middle]] <= max(i, j):
                low = middle
            else:
                high = middle
        if i != j and (low == high or rank[row[low]] != max(i, j)):
            return False
        slots[e] = len(row) + edges[e, 0] if i == j else low

    count = 0
    for k in range(len(rank) if with_updates and len(pattern.updates) else 0):
        for p in range(start[k], start[k + 1]):
            pattern.updates[count] = len(row) + row[p]
            count += 1
            target = np.int64(start[rank[row[p]]])
            for q in range(p + 1, start[k + 1]):
                while row[target] != row[q]:
                    target += 1
                pattern.updates[count] = target
                count += 1
    return True
