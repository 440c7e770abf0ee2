"""Build a sparse matrix from small blocks that repeat along the horizon."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError


class Sorting(NamedTuple):
    """Where each value of an assembly goes."""

    patterns: list[bytes]  # of the blocks
    slots: np.ndarray  # for each value, its index in `places`
    places: np.ndarray  # row * columns + column, in order
    kept: np.ndarray  # the places whose sum was not zero
    matrix: sp.csr_array


class Assembly:
    """Given the `sorting` of an earlier one with the same rows and columns, it sorts only if a pattern has changed."""

    def __init__(self, sorting: Sorting | None = None) -> None:
        self.sorting = sorting
        self._indices: list[tuple[np.ndarray, ...]] = []
        self._values: list[Array] = []

    def add(
        self, rows: np.ndarray, columns: np.ndarray, block: Array | sp.csr_array, factors: Array | None = None
    ) -> None:
        """For every k at once, add factors[k] * block at (rows[k], columns[k]). A stack has a block for each k."""
        if not isinstance(block, np.ndarray):
            i, j, entries = sp.find(block)
        elif block.ndim == 2:
            i, j = block.nonzero()
            entries = block[i, j]
        else:
            i, j = np.nonzero(block.any(axis=0))
            entries = block[:, i, j]
        self.add_entries(rows, columns, i, j, entries if factors is None else factors[:, None] * entries)

    def add_entries(self, rows: np.ndarray, columns: np.ndarray, i: np.ndarray, j: np.ndarray, entries: Array) -> None:
        """For every k at once, add entries[k] at (rows[k, i], columns[k, j]). One row of entries serves all k."""
        values = np.empty((len(rows), len(i)))
        values[:] = entries
        self._indices.append((rows, columns, i, j))
        self._values.append(values.ravel())

    def build(self, rows: int, columns: int) -> sp.csr_array:
        """In canonical form: sorted, with no duplicate and no stored zero."""
        if not self._indices:
            self.add(*np.zeros((3, 0, 0), int))
        patterns = [i.tobytes() + j.tobytes() for _, _, i, j in self._indices]
        known = self.sorting if self.sorting is not None and self.sorting.patterns == patterns else None
        slots, places = self._sort(columns) if known is None else (known.slots, known.places)
        sums = np.bincount(slots, np.concatenate(self._values), len(places)).astype(float, copy=False)
        if not np.isfinite(sums).all():
            raise InputError("The problem overflows: a matrix or a weight, times the step length, is too large.")
        kept = sums != 0
        if known is not None and (kept == known.kept).all():
            matrix = object.__new__(sp.csr_array)  # the constructor would check the shared indices again
            vars(matrix).update(vars(known.matrix), data=sums[kept])
            return matrix
        i, j = np.divmod(places[kept], columns)
        starts = np.searchsorted(i, np.arange(rows + 1))
        matrix = sp.csr_array((sums[kept], j.astype(np.int32), starts.astype(np.int32)), shape=(rows, columns))
        self.sorting = Sorting(patterns, slots, places, kept, matrix)
        return matrix

    def _sort(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.concatenate([(rows[:, i] * width + columns[:, j]).ravel() for rows, columns, i, j in self._indices])
        order = places.argsort(kind="stable")  # the parts are sorted runs, which this merges in linear time
        places, slots = places[order], np.empty_like(order)
        is_first = np.diff(places, prepend=-1) != 0
        slots[order] = is_first.cumsum() - 1
        return slots, places[is_first]
