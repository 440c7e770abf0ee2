"""Where each variable and each row of an OCP stands in its LCQP."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import SwitchedSystem


class Layout:
    """Each attribute is an array of indices, with one row per node or step.

    The variables are x, u, lam, the slacks of the soft constraints, and the control before the horizon
    if rates matter. The rows of A are the dynamics, the path constraints and the bounded rates. Those of
    discrete decisions come after all these, and `choice` has them.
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
            ((N, lcs.nx - len(_differing(ocp))), (N, len(ocp.path.names)), (N, len(self.rated)))
        )
        (self.pairs,), self.n_c = _number(((N, lcs.nlam),))

        self.choice = ChoiceLayout(ocp, self.n, self.n_A, self.n_c) if ocp.decisions else None
        if self.choice is not None:
            self.n, self.n_A, self.n_c = self.choice.ends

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
        later = variables, _next(self.n_A, self.dynamics, self.path, self.rates), _next(self.n_c, self.pairs)
        if (own := self.choice) is not None:
            for indices, blocks in zip(later, own.blocks, strict=True):
                for block in blocks:
                    indices[block[:-1]] = block[1:]
            variables[own.b_prev] = own.b[0, own.tracked]
        return later


class ChoiceLayout:
    """The variables, rows and pairs of `transcription.choices`, numbered on from these counts."""

    def __init__(self, ocp: OCP, n: int, n_A: int, n_c: int) -> None:
        decisions, system = ocp.decisions, ocp.system
        counts = [len(decision.labels) for decision in decisions]
        # The columns of b: those of each decision, the decision of each, and those that need a start.
        self.options = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        self.owner = np.repeat(np.arange(len(counts)), counts)
        has_dwell = np.array([decision.dwell > 1 for decision in decisions])[self.owner]
        self.tracked = np.flatnonzero(has_dwell | np.array([each.switch_cost > 0 for each in decisions])[self.owner])
        self.held = np.flatnonzero(has_dwell[self.tracked])  # among the columns of `starts`

        regions = system.regions if isinstance(system, SwitchedSystem) else ()
        self.differing = _differing(ocp)
        self.shared = np.setdiff1d(np.arange(system.nx), self.differing)
        self.of_lift = np.repeat(np.arange(len(regions)), len(self.differing))  # the mode of each column
        self.of_excess = np.repeat(np.arange(len(regions)), [len(region.k) for region in regions] or 0)

        def steps(first: int, *widths: int) -> tuple[list[np.ndarray], int]:
            return _number(tuple((ocp.N, width) for width in widths), first)

        b, starts, lift, excess = map(len, (self.owner, self.tracked, self.of_lift, self.of_excess))
        (self.b_prev,), n = _number(((1, starts),), n)
        variables, n = steps(n, b, starts, lift, excess)
        rows, n_A = steps(n_A, len(counts), len(counts) - bool(regions), starts, len(self.held), excess)
        pairs, n_c = steps(n_c, b, lift, lift, excess)
        self.b, self.starts, self.lift, self.excess = variables
        self.one_of, self.levels, self.started, self.dwell, self.regions = rows
        self.binary, self.lifted, self.residual, self.exceeded = pairs
        self.blocks, self.ends = (variables, rows, pairs), (n, n_A, n_c)

    def read(self, point: Array) -> np.ndarray:
        """For each step and decision, the option with the largest indicator."""
        b = point[self.b]
        return np.column_stack([b[:, options].argmax(axis=1) for options in self.options])

    def set_levels(self, ocp: OCP, point: Array, u: np.ndarray, choices: np.ndarray) -> None:
        """Write the very levels of these choices into the controls, whose indices are `u`."""
        for decision, options in zip(ocp.decisions, choices.T, strict=True):
            if decision.control is not None:
                point[u[:, decision.control]] = decision.levels[options]


def rated_controls(ocp: OCP) -> np.ndarray:
    """The controls whose rate has a bound."""
    return np.flatnonzero(np.isfinite(ocp.du_bounds).any(axis=(0, 1)))


def _sizes(ocp: OCP) -> tuple[object, ...]:
    rated = rated_controls(ocp).tolist()
    sizes = ocp.system.lcs.nlam, len(ocp.path.names), len(ocp.path.soft), rated, bool(rated or abs(ocp.R_du).sum())
    if not ocp.decisions:
        return sizes
    regions = [len(region.k) for region in ocp.system.regions] if isinstance(ocp.system, SwitchedSystem) else None
    kinds = [(each.control, len(each.labels), each.levels.tolist(), each.dwell) for each in ocp.decisions]
    return *sizes, kinds, [each.switch_cost > 0 for each in ocp.decisions], regions, _differing(ocp).tolist()


def _differing(ocp: OCP) -> np.ndarray:
    """The states whose equation depends on the mode."""
    return np.flatnonzero(ocp.system.differing) if isinstance(ocp.system, SwitchedSystem) else np.zeros(0, int)


def find(index: int, block: np.ndarray) -> tuple[int, int] | None:
    """The step and the column at which `block` holds `index`."""
    if block.size and block[0, 0] <= index <= block[-1, -1]:
        return divmod(index - int(block[0, 0]), block.shape[1])
    return None


def _number(shapes: tuple[tuple[int, int], ...], count: int = 0) -> tuple[list[np.ndarray], int]:
    blocks = []
    for rows, columns in shapes:
        blocks.append(np.arange(count, count + rows * columns).reshape(rows, columns))
        count += rows * columns
    return blocks, count


def _next(count: int, *blocks: np.ndarray) -> np.ndarray:
    later = np.arange(count)
    for block in blocks:
        later[block[:-1]] = block[1:]
    return later
