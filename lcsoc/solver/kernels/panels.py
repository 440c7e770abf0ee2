"""The updates of a wide factorisation: each column gathers those of the dense panels before it.

A panel's speed is that of reading it, so one reading serves two columns where it can.
"""

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.base.shapes import Array2
from lcsoc.solver.kernels.data import Indices, fill, int64
from lcsoc.solver.kernels.pattern import Pattern

SUMS, NEXT_SUMS = 2, 3  # rows of the scratch. Rows 0 and 1 collect the even and odd columns' updates, by node.


@subkernel
def gather_panels(pattern: Pattern, values: Array, L: Array, scratch: Array2, k: int) -> None:
    """Update column k by each panel that has an entry in its row. An even column may serve the next one too."""
    start, row, node, collected = pattern.start, pattern.row, pattern.order[k], scratch[k & 1]
    p = int64(pattern.first_source[k])
    while p != len(L):
        last = int64(pattern.rank[pattern.column[p]])
        first, end = int64(pattern.panel_start[last]), int64(start[last + 1])
        other = p - 1 if k & 1 else p + 1
        is_shared = start[last] <= other < end and pattern.rank[row[other]] == k ^ 1
        is_shared &= pattern.panel_start[last + 1] > last  # else the panel goes on, and serves only its next column
        if first == last:
            multiplier = L[p]
            for q in range(p, end):
                collected[row[q]] += multiplier * values[q]
        elif not (is_shared and k & 1):
            _sum_panel(start, values, L, first, last, scratch, end - p, is_shared)
            for j in range(1 + is_shared):
                sums, begin, count = scratch[SUMS + j, j:], int64(start[k + j]), end - p - j
                is_same = count == start[k + j + 1] - begin + 1
                for i in range(1 if is_same else count):
                    scratch[(k + j) & 1, row[p + j + i]] += sums[i]
                for i in range(count - 1 if is_same else 0):
                    values[begin + i] -= sums[i + 1]
        p = int64(pattern.next_source[p])
    values[len(L) + node] -= collected[node]
    collected[node] = 0.0
    for q in range(start[k], start[k + 1]):
        values[q] -= collected[row[q]]
        collected[row[q]] = 0.0


@subkernel
def _sum_panel(
    start: Indices, values: Array, L: Array, first: int, last: int, scratch: Array2, count: int, twice: bool
) -> None:
    """Sum the last `count` entries of these columns, each times its L in the first of those rows, and in the second."""
    sums, next_sums, k = scratch[SUMS, :count], scratch[NEXT_SUMS, :count], first
    fill(sums, 0.0)
    fill(next_sums[: count * twice], 0.0)
    while k <= last:
        # Four at a time. Those past the last stand in for nothing.
        a, b = int64(start[k + 1]) - count, int64(start[min(k + 1, last) + 1]) - count
        c, d = int64(start[min(k + 2, last) + 1]) - count, int64(start[min(k + 3, last) + 1]) - count
        La, Lb, Lc, Ld = L[a], L[b] * (k + 1 <= last), L[c] * (k + 2 <= last), L[d] * (k + 3 <= last)
        if twice:
            Ma, Mb, Mc, Md = (
                L[a + 1],
                L[b + 1] * (k + 1 <= last),
                L[c + 1] * (k + 2 <= last),
                L[d + 1] * (k + 3 <= last),
            )
            for i in range(count):
                va, vb, vc, vd = values[a + i], values[b + i], values[c + i], values[d + i]
                sums[i] = sums[i] + La * va + Lb * vb + Lc * vc + Ld * vd
                next_sums[i] = next_sums[i] + Ma * va + Mb * vb + Mc * vc + Md * vd
        else:
            for i in range(count):
                sums[i] = sums[i] + La * values[a + i] + Lb * values[b + i] + Lc * values[c + i] + Ld * values[d + i]
        k += 4
