"""Scale the rows and columns of a small dense matrix, to a result that does not depend on the units they came in.

Ruiz's iteration brings the largest entries to 1, but it has many fixed points, and its start picks one. So it starts
from a scaling that the pattern alone fixes: ones on a spanning forest, evened out as by Curtis and Reid.
"""

import math
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.shapes import Array2, Ints

SWEEPS = 12  # one of Ruiz's halves the logarithm of an error, so these bring 1e100 to about 1
LARGEST_LOG = 230.0  # of a factor: 1e100, so that products of factors stay finite


class Balance(NamedTuple):
    """rows[:, None] * matrix * columns has a largest entry of about 1 in each row and column that has any.

    Entries link rows and columns into blocks. A block's rows may still gain a factor that its columns lose.
    """

    rows: Array
    columns: Array
    row_blocks: Ints  # numbers below 2n
    column_blocks: Ints


def balance(matrix: Array) -> Balance:
    """For a square matrix."""
    n = len(matrix)
    factors, blocks = np.zeros(2 * n), np.full(2 * n, -1)
    _balance(np.abs(matrix, order="C"), factors, blocks, np.empty(2 * n, int), np.empty(2 * n))
    return Balance(factors[:n], factors[n:], blocks[:n], blocks[n:])


@kernel
def _balance(logs: Array2, factors: Array, blocks: Ints, queue: Ints, scratch: Array) -> None:
    """Overwrite the sizes in `logs` with their logarithms. Node i is row i, and node n + j is column j."""
    for row in logs:
        for j in range(len(row)):
            row[j] = math.log(row[j]) if row[j] > 0.0 else -math.inf
    _span(logs, factors, blocks, queue)
    for _ in range(SWEEPS):
        _centre_means(logs, factors)
    for _ in range(SWEEPS):
        _halve_largest(logs, factors, scratch)
    for node in range(len(factors)):
        factors[node] = math.exp(min(max(factors[node], -LARGEST_LOG), LARGEST_LOG))


@subkernel
def _span(logs: Array, factors: Array, blocks: np.ndarray, queue: np.ndarray) -> None:
    """Search each block breadth first, and scale to 1 the entry by which a node is reached."""
    n = len(logs)
    for root in range(2 * n):
        if blocks[root] >= 0:
            continue
        blocks[root], queue[0], done, found = root, root, 0, 1
        while done < found:
            node, done = queue[done], done + 1
            for j in range(n):
                other, entry = (n + j, logs[node, j]) if node < n else (j, logs[j, node - n])
                if blocks[other] < 0 and entry > -math.inf:
                    blocks[other], factors[other] = root, -entry - factors[node]
                    queue[found], found = other, found + 1


@subkernel
def _centre_means(logs: Array, factors: Array) -> None:
    """Bring the mean logarithm of the nonzeros to 0, in each row and then in each column."""
    n = len(logs)
    for node in range(2 * n):
        total, count = 0.0, 0
        for j in range(n):
            entry = logs[node, j] + factors[n + j] if node < n else logs[j, node - n] + factors[j]
            if entry > -math.inf:
                total, count = total + entry, count + 1
        if count:
            factors[node] = -total / count


@subkernel
def _halve_largest(logs: Array, factors: Array, largest: Array) -> None:
    """Divide each row and each column by the square root of its largest entry."""
    n = len(logs)
    for node in range(2 * n):
        largest[node] = -math.inf
    for i in range(n):
        for j in range(n):
            entry = logs[i, j] + factors[i] + factors[n + j]
            largest[i], largest[n + j] = max(largest[i], entry), max(largest[n + j], entry)
    for node in range(2 * n):
        if largest[node] > -math.inf:
            factors[node] -= largest[node] / 2
