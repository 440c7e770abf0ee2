"""Build a sparse matrix from small blocks that repeat along the horizon."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array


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
        i, j, values = (np.concatenate(part) for part in zip(*self.parts, strict=True))
        return sp.csr_array((values, (i, j)), shape=(rows, columns))
