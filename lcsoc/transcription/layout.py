"""Where each variable and each row of an OCP stands in its LCQP."""

import numpy as np

from lcsoc.models.ocp import OCP


class Layout:
    """Each attribute is an array of indices, with one row per node or step.

    The variables are x, u, lam, the slacks of the soft constraints, and the control before the horizon
    if rates matter. The rows of A are the dynamics, the path constraints and the bounded rates.
    """

    def __init__(self, ocp: OCP) -> None:
        N, lcs = ocp.N, ocp.system.lcs
        self.rated, self._sizes = rated_controls(ocp), _sizes(ocp)
        has_rates = len(self.rated) > 0 or bool(ocp.R_du.any())
        shapes = (
            (N + 1, lcs.nx),
            (N, lcs.nu),
            (N, lcs.nlam),
            (N, 2 * len(ocp.path.soft)),
            (1, lcs.nu * has_rates),
        )
        (self.x, self.u, self.lam, self.slack, self.u_prev), self.n = _number(shapes)
        (self.dynamics, self.path, self.rates), self.n_A = _number(
            ((N, lcs.nx), (N, len(ocp.path.names)), (N, len(self.rated)))
        )
        (self.pairs,), self.n_c = _number(((N, lcs.nlam),))

        self.stage = np.hstack((self.x[:-1], self.x[1:], self.u, self.lam))
        self.u_before = np.vstack((self.u_prev, self.u[:-1])) if has_rates else None

    def fits(self, ocp: OCP) -> bool:
        """Whether an OCP on the same grid has this layout."""
        return _sizes(ocp) == self._sizes

    def one_step_later(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each variable, row of A and pair, the index of its like in the next step; the last step repeats."""
        variables = _next(self.n, self.x, self.u, self.lam, self.slack)
        if self.u_before is not None:
            variables[self.u_prev] = self.u[0]
        return variables, _next(self.n_A, self.dynamics, self.path, self.rates), _next(self.n_c, self.pairs)


def rated_controls(ocp: OCP) -> np.ndarray:
    """The controls whose rate has a bound."""
    return np.flatnonzero(np.isfinite(ocp.du_bounds).any(axis=(0, 1)))


def _sizes(ocp: OCP) -> tuple[object, ...]:
    rated = rated_controls(ocp).tolist()
    return ocp.system.lcs.nlam, len(ocp.path.names), len(ocp.path.soft), rated, bool(rated or abs(ocp.R_du).sum())


def find(index: int, block: np.ndarray) -> tuple[int, int] | None:
    """The step and the column at which `block` holds `index`."""
    if block.size and block[0, 0] <= index <= block[-1, -1]:
        return divmod(index - int(block[0, 0]), block.shape[1])
    return None


def _number(shapes: tuple[tuple[int, int], ...]) -> tuple[list[np.ndarray], int]:
    blocks, count = [], 0
    for rows, columns in shapes:
        blocks.append(np.arange(count, count + rows * columns).reshape(rows, columns))
        count += rows * columns
    return blocks, count


def _next(count: int, *blocks: np.ndarray) -> np.ndarray:
    later = np.arange(count)
    for block in blocks:
        later[block[:-1]] = block[1:]
    return later
