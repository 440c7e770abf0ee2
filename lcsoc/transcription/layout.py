"""Where each variable and each row of a stage-wise problem stands in its LCQP."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.transcription.stages import StageProblem


class Layout:
    """Each attribute is an array of indices, with one row per node or step.

    The variables are x, u, lam, the slacks of the soft constraints, and the control before the horizon if rates
    matter. The rows of A are the dynamics and then the constraints. Those of discrete decisions come after all these,
    and `choice` has them. `stage` picks the stage vectors out of a point.
    """

    def __init__(self, problem: StageProblem) -> None:
        N, self._sizes = problem.N, _sizes(problem)
        (nx, _, nu, nlam, before), equations, constraints, soft = self._sizes[:4]
        shapes = (N + 1, nx), (N, nu), (N, nlam), (N, 2 * soft), (1, before)
        (self.x, self.u, self.lam, self.slack, self.u_prev), self.n = _number(shapes)
        (self.dynamics, self.constraints), self.n_A = _number(((N, equations), (N, constraints)))
        (self.pairs,), self.n_c = _number(((N, nlam),))

        self.choice = ChoiceLayout(problem, self.n, self.n_A, self.n_c) if problem.decisions else None
        if self.choice is not None:
            self.n, self.n_A, self.n_c = self.choice.ends

        u_before = np.concatenate((self.u_prev, self.u[:-1, :before]))
        self.stage = np.concatenate((self.x[:-1], self.x[1:], self.u, self.lam, u_before), axis=1)

    def fits(self, problem: StageProblem) -> bool:
        """Whether a problem with as many steps has this layout."""
        return _sizes(problem) == self._sizes

    def one_step_later(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each variable, row of A and pair, the index of its like in the next step; the last step repeats."""
        variables = _next(self.n, self.x, self.u, self.lam, self.slack)
        if self.u_prev.size:
            variables[self.u_prev] = self.u[0]
        later = variables, _next(self.n_A, self.dynamics, self.constraints), _next(self.n_c, self.pairs)
        if (own := self.choice) is not None:
            for indices, blocks in zip(later, own.blocks, strict=True):
                for block in blocks:
                    indices[block[:-1]] = block[1:]
            variables[own.b_prev] = own.b[0, own.tracked]
        return later


class ChoiceLayout:
    """The variables, rows and pairs of `transcription.choices`, numbered on from these counts."""

    def __init__(self, problem: StageProblem, n: int, n_A: int, n_c: int) -> None:
        decisions, modes = problem.decisions, problem.modes
        counts = [len(decision.labels) for decision in decisions]
        # The columns of b: those of each decision, the decision of each, and those that need a start.
        self.options = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        self.owner = np.repeat(np.arange(len(counts)), counts)
        has_dwell = np.array([decision.dwell > 1 for decision in decisions])[self.owner]
        self.tracked = np.flatnonzero(has_dwell | np.array([each.switch_cost > 0 for each in decisions])[self.owner])
        self.held = np.flatnonzero(has_dwell[self.tracked])  # among the columns of `starts`

        none = np.zeros(0, int)
        self.differing, self.of_excess = (none, none) if modes is None else (modes.differing, modes.of_region)
        self.shared = np.setdiff1d(np.arange(problem.columns.now.stop), self.differing)
        self.of_lift = np.repeat(np.arange(counts[0]), len(self.differing))  # the mode of each column, as `of_excess`

        def steps(first: int, *widths: int) -> tuple[list[np.ndarray], int]:
            return _number(tuple((problem.N, width) for width in widths), first)

        b, starts, lift, excess = map(len, (self.owner, self.tracked, self.of_lift, self.of_excess))
        (self.b_prev,), n = _number(((1, starts),), n)
        variables, n = steps(n, b, starts, lift, excess)
        rows, n_A = steps(n_A, len(counts), len(counts) - (modes is not None), starts, len(self.held), excess)
        pairs, n_c = steps(n_c, b, lift, lift, excess)
        self.b, self.starts, self.lift, self.excess = variables
        self.one_of, self.levels, self.started, self.dwell, self.regions = rows
        self.binary, self.lifted, self.residual, self.exceeded = pairs
        self.blocks, self.ends = (variables, rows, pairs), (n, n_A, n_c)

    def read(self, point: Array) -> np.ndarray:
        """For each step and decision, the option with the largest indicator."""
        b = point[self.b]
        return np.column_stack([b[:, options].argmax(axis=1) for options in self.options])

    def set_levels(self, problem: StageProblem, point: Array, u: np.ndarray, choices: np.ndarray) -> None:
        """Write the very levels of these choices into the controls, whose indices are `u`."""
        for decision, options in zip(problem.decisions, choices.T, strict=True):
            if decision.control is not None:
                point[u[:, decision.control]] = decision.levels[options]


def _sizes(problem: StageProblem) -> tuple:
    parts, modes = [part.stop - part.start for part in problem.columns], problem.modes
    equations = problem.dynamics.height if modes is None else parts[0] - len(modes.differing)
    sizes = parts, equations, problem.constraints.height, len(problem.soft)
    if not problem.decisions:
        return sizes
    kinds = [(d.control, len(d.labels), d.levels.tolist(), d.dwell, d.switch_cost > 0) for d in problem.decisions]
    return *sizes, kinds, modes and (modes.of_region.tolist(), modes.differing.tolist())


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
