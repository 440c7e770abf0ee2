"""Build a sparse matrix from small blocks that repeat along the horizon."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError


class Assembly:
    def __init__(self) -> None:
        self.parts: list[tuple[np.ndarray, np.ndarray, Array]] = []

    def add(
        self, rows: np.ndarray, columns: np.ndarray, block: Array | sp.csr_array, factors: Array | None = None
    ) -> None:
        """For every k at once, add factors[k] * block at (rows[k], columns[k])."""
        if isinstance(block, np.ndarray):
            i, j = block.nonzero()
            entries = block[i, j]
        else:
            i, j, entries = sp.find(block)
        values = np.outer(np.ones(len(rows)) if factors is None else factors, entries)
        self.parts.append((rows[:, i].ravel(), columns[:, j].ravel(), values.ravel()))

    def build(self, rows: int, columns: int) -> sp.csr_array:
        """In canonical form: sorted, with no duplicate and no stored zero."""
        i, j, values = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        places = i * columns + j
        order = places.argsort(kind="stable")  # the parts are sorted runs, which this merges in linear time
        places = places[order]
        first = np.flatnonzero(np.diff(places, prepend=-1))
        sums = np.add.reduceat(values[order], first) if len(first) else values
        if not np.isfinite(sums).all():
            raise InputError("The problem overflows: a matrix or a weight, times the step length, is too large.")
        i, j = np.divmod(places[first[sums != 0]], columns)
        starts = np.searchsorted(i, np.arange(rows + 1))
        return sp.csr_array((sums[sums != 0], j.astype(np.int32), starts.astype(np.int32)), shape=(rows, columns))
