"""Where the factors have entries, and the schedule by which they are computed."""

from typing import NamedTuple

from lcsoc.base.jit import subkernel
from lcsoc.solver.kernels.data import Indices, int64

WIDEST = 32  # within a panel the columns are updated one at a time, so a dense block is cut into several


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
    # A wide pattern has panels instead: runs of columns, each of which ends with the pattern of the run's last.
    panel_start: Indices  # per column: the first of the panel that ends with it
    first_source: Indices  # per column: an entry in its row, of a column that ends a panel; or past all entries
    next_source: Indices  # per such entry: another one, likewise


@subkernel
def list_updates(pattern: Pattern) -> None:
    start, row, count = pattern.start, pattern.row, 0
    for k in range(len(pattern.order)):
        for p in range(start[k], start[k + 1]):
            pattern.updates[count] = len(row) + row[p]
            count += 1
            target = int64(start[pattern.rank[row[p]]])
            for q in range(p + 1, start[k + 1]):
                while row[target] != row[q]:
                    target += 1
                pattern.updates[count] = target
                count += 1


@subkernel
def link_panels(pattern: Pattern) -> None:
    """A panel goes on into a column with the same pattern, as of dense rows, or with all of it but itself."""
    start, row, first = pattern.start, pattern.row, 0
    for k in range(len(pattern.order)):
        pattern.first_source[k] = len(row)
    for k in range(len(pattern.order)):
        begin, end = int64(start[k]), int64(start[k + 1])
        following = int64(start[k + 2]) - end if end > begin else -2
        is_twin, alike = following == end - begin, 0
        while is_twin and alike < following:
            is_twin, alike = row[begin + alike] == row[end + alike], alike + 1
        is_chain = following == end - begin - 1 and pattern.rank[row[begin]] == k + 1
        if k + 1 - first >= WIDEST:
            is_twin = is_chain = False
        for p in range(begin, begin if is_twin else begin + 1 if is_chain else end):
            target = pattern.rank[row[p]]
            pattern.next_source[p], pattern.first_source[target] = pattern.first_source[target], p
        pattern.panel_start[k] = first
        first = first if is_twin or is_chain else k + 1
