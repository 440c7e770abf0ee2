"""Rows that the pairs imply. A side a is positive only while its partner b is zero, so a bound a_max that holds
then holds always. If both sides have one, the convex hull of the pair is a / a_max + b / b_max <= 1.
"""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels.data import QP, Csr
from lcsoc.solver.tightening.form import from_scipy, row_of_entries, unit_rows, without_noise
from lcsoc.solver.tightening.propagation import Box, narrow, probe

ROUNDS = 3  # the bounds of one round serve the next
LARGEST = 1e4  # with ranges of order 1, a larger bound cuts nothing that matters
LEAST = 1e-2  # a smaller one is raised to this, since the kernels resolve a thin slab poorly
GAIN = 1e-3  # of the range of a row: the least that it must cut off


def add_cuts(qp: QP) -> QP | None:
    """Append the hull of each pair, or the bound of one side if the other has none. None if that cuts nothing off."""
    if not qp.pairs:
        return None
    rows, count = unit_rows(qp), 2 * qp.pairs
    sides, zero = rows.C[:count], rows.lower[:count]
    box, relaxed = Box.around(rows), np.empty(count)
    narrow(box, relaxed)
    least, most = box.least.copy(), box.most.copy()

    extent = _implied_bounds(box, count) - zero
    inverse = np.where(extent < LARGEST, 1 / np.maximum(extent, LEAST), 0.0)
    bounded = np.flatnonzero(inverse)
    shares = sp.csr_array((inverse[bounded], (bounded % qp.pairs, bounded)), shape=(qp.pairs, count))
    C, upper = without_noise(shares @ sides, shares @ abs(sides)), 1 + shares @ zero

    # How far the relaxation can take each cut is bounded both through its variables and through its two sides.
    terms = C.data * np.where(C.data > 0, most[C.indices], least[C.indices])
    reach = np.minimum(np.bincount(row_of_entries(C), terms, qp.pairs), shares @ relaxed)
    useful = (reach > upper + GAIN) & (np.diff(C.indptr) > 0)
    if not useful.any():
        return None
    C, upper = C[useful], upper[useful]
    scale = 1 / np.maximum.reduceat(np.abs(C.data), C.indptr[:-1])
    return _append(qp, from_scipy(sp.diags_array(scale) @ C), scale * upper)


def _implied_bounds(box: Box, count: int) -> Array:
    """Upper bounds on the first `count` rows, the sides, that hold at every complementary point. Narrows `box`."""
    implied = np.empty(count)
    for _ in range(ROUNDS):
        probe(box, implied)
        implied = np.maximum(implied, box.lower[:count])
        if not (implied < box.upper[:count] - GAIN).any():
            break
        box.upper[:count] = implied
        narrow(box, np.empty(0))
    return implied


def _append(qp: QP, new: Csr, upper: Array) -> QP:
    old = qp.C
    C = Csr(
        np.concatenate((old.start, old.start[-1] + new.start[1:])),
        np.concatenate((old.column, new.column)),
        np.concatenate((old.value, new.value)),
    )
    return qp._replace(C=C, lower=np.append(qp.lower, np.full(len(upper), -np.inf)), upper=np.append(qp.upper, upper))
