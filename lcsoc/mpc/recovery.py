"""Plan from a state that is outside its bounds or inside a wall, by yielding as little as possible."""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.models.systems import LCS
from lcsoc.solver.problem import LCQP
from lcsoc.transcription.layout import Layout

MARGIN = 1e-7  # widening a little more than needed leaves the second solve some room


def is_out_of_place(ocp: OCP, x: Array) -> bool:
    lcs, (lower, upper) = ocp.system.lcs, ocp.x_bounds
    in_wall = _walls(lcs) & (lcs.E @ x + lcs.c < 0)
    return bool((x < lower[:2]).any() or (x > upper[:2]).any() or in_wall.any())


def _walls(lcs: LCS) -> np.ndarray:
    """The pairs whose gap depends on the state, and at most on their own force."""
    others = np.hstack((lcs.F - np.diag(np.diag(lcs.F)), lcs.H))
    return np.logical_and(lcs.E.any(axis=1), ~others.any(axis=1))


class Yielding:
    """min |e|^2, where e shifts the state bounds, the path constraints and the rigid walls of `problem`."""

    def __init__(self, problem: LCQP, ocp: OCP, layout: Layout) -> None:
        lcs, n = ocp.system.lcs, problem.n
        may_yield = np.isfinite(ocp.x_bounds[0]) | np.isfinite(ocp.x_bounds[1])
        may_yield[0] = False
        if ocp.x_final is not None:
            may_yield[-1] &= np.isnan(ocp.x_final)
        self.problem, self.states, self.rows = problem, layout.x[may_yield], layout.path.ravel()
        self.pairs = layout.pairs[:, _walls(lcs) & ~lcs.F.any(axis=1)].ravel()
        states, rows, pairs = (len(indices) for indices in (self.states, self.rows, self.pairs))
        extra = states + rows + pairs

        def shifts(height: int, indices: np.ndarray, first: int) -> sp.csr_array:
            return sp.csr_array((np.ones(len(indices)), (indices, first + np.arange(len(indices)))), (height, extra))

        picked = sp.eye_array(n, format="csr")[self.states]
        lb, ub = (
            np.r_[problem.lb, np.full(states + rows, -np.inf), np.zeros(pairs)],
            np.r_[problem.ub, np.full(extra, np.inf)],
        )
        lb[self.states], ub[self.states] = -np.inf, np.inf
        self.lcqp = LCQP(
            np.r_[np.zeros(n), np.ones(extra)],
            np.zeros(n + extra),
            sp.hstack((problem.L, sp.csr_array((problem.n_c, extra)))),
            sp.hstack((problem.R, shifts(problem.n_c, self.pairs, states + rows))),
            A=sp.block_array(
                [[problem.A, shifts(problem.n_A, self.rows, states)], [picked, shifts(states, np.arange(states), 0)]]
            ),
            lbA=np.r_[problem.lbA, problem.lb[self.states]],
            ubA=np.r_[problem.ubA, problem.ub[self.states]],
            lbR=problem.lbR,
            lb=lb,
            ub=ub,
        )

    def widened(self, solution: Array) -> LCQP:
        """The original problem, with just enough room for this solution of `lcqp`."""
        problem, z = self.problem, solution[: self.problem.n]
        bounds = {name: getattr(problem, name).copy() for name in ("lb", "ub", "lbA", "ubA", "lbR")}
        for suffix, indices, values in ("", self.states, z[self.states]), ("A", self.rows, (problem.A @ z)[self.rows]):
            lower, upper, room = bounds["lb" + suffix], bounds["ub" + suffix], MARGIN * np.abs(values)
            lower[indices] = np.where(values < lower[indices], values - room, lower[indices])
            upper[indices] = np.where(values > upper[indices], values + room, upper[indices])
        bounds["lbR"][self.pairs] -= solution[len(solution) - len(self.pairs) :]
        return problem.replace(**bounds)
