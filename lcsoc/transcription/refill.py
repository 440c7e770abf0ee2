"""Write one linearisation after another into an LCQP, in a fraction of the time that transcribing takes."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.scheme import step_matrices, step_weights


def stage_rows(ocp: OCP) -> tuple[Array, Array, Array]:
    """For each step, the rows of the dynamics, their right side, and the rows of the gaps, over `Layout.stage`."""
    lcs, h = ocp.system.lcs, ocp.h[:, None, None]
    dynamics, gaps = (fixed + h * per_second for fixed, per_second in step_matrices(lcs, ocp.theta))
    return dynamics, step_weights(lcs, ocp.h)[:, None] * (lcs.d + ocp.disturbance), gaps


class Refill:
    """For OCPs without decisions that differ from that of `problem` in their system, path rows and present alone."""

    def __init__(self, problem: LCQP, layout: Layout) -> None:
        self.problem, self._layout = problem, layout
        self._A, self._R = (
            _Slots(problem.A, layout, layout.dynamics, layout.path),
            _Slots(problem.R, layout, layout.pairs),
        )

    def __call__(self, ocp: OCP) -> LCQP:
        layout, path, start = self._layout, ocp.path, ocp.start
        dynamics, drift, gaps = stage_rows(ocp)
        parts = {"A": self._A.filled(dynamics, path.matrix), "R": self._R.filled(gaps), "lbR": np.empty(layout.n_c)}
        parts["lbR"][layout.pairs] = -ocp.system.lcs.c
        for side, (name, absent, of_path) in enumerate((("lb", -np.inf, path.lower), ("ub", np.inf, path.upper))):
            bound = parts[name] = getattr(self.problem, name).copy()
            rows = parts[name + "A"] = getattr(self.problem, name + "A").copy()
            rows[layout.dynamics], rows[layout.path] = drift, of_path
            if start is not None:
                bound[layout.x[0]] = np.where(np.isnan(start), ocp.x_bounds[side][0], start)
            if layout.u_prev.size:
                bound[layout.u_prev] = absent if ocp.u_prev is None else ocp.u_prev
        return from_checked(vars(self.problem) | parts)


class _Slots:
    """The entries of a matrix in order, with a slot for every variable of a stage in each of these blocks of rows."""

    def __init__(self, matrix: sp.csr_array, layout: Layout, *blocks: np.ndarray) -> None:
        self._matrix, width = matrix, matrix.shape[1]
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        of_blocks = [block[:, :, None] * width + layout.stage[:, None] for block in blocks]
        is_fixed = (rows >= sum(block.size for block in blocks)) | (matrix.indices > layout.stage.max())
        fixed = (rows * width + matrix.indices)[is_fixed]
        places = np.sort(np.concatenate([fixed, *(each.ravel() for each in of_blocks)]), kind="stable")
        self._slots = [np.searchsorted(places, each) for each in of_blocks]
        self._values, self._columns = np.zeros(len(places)), (places % width).astype(np.int32)
        self._values[np.searchsorted(places, fixed)] = matrix.data[is_fixed]
        self._starts = np.searchsorted(places, width * np.arange(matrix.shape[0] + 1))

    def filled(self, *blocks: Array) -> sp.csr_array:
        """In canonical form, so with no stored zero."""
        for slots, block in zip(self._slots, blocks, strict=True):
            self._values[slots] = block
        (kept,) = (self._values != 0).nonzero()
        starts = kept.searchsorted(self._starts).astype(np.int32)
        matrix = object.__new__(sp.csr_array)  # the constructor would check the indices again
        vars(matrix).update(vars(self._matrix), data=self._values[kept], indices=self._columns[kept], indptr=starts)
        return matrix
