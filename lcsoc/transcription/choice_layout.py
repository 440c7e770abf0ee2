"""Where the variables, rows and pairs of the discrete decisions stand in an LCQP."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.transcription.stages import StageProblem


class ChoiceLayout:
    """The variables, rows and pairs of `transcription.choices`, numbered on from these counts."""

    def __init__(self, problem: StageProblem, n: int, n_A: int, n_c: int) -> None:
        decisions, modes = problem.decisions, problem.modes
        counts = [len(decision.labels) for decision in decisions]
        # The columns of b: those of each decision, the decision of each, and those that need a start.
        self.options = [slice(end - count, end) for count, end in zip(counts, np.cumsum(counts), strict=True)]
        self.owner = np.repeat(np.arange(len(counts)), counts)
        is_tracked = [each.dwell > 1 or each.switch_cost > 0 or each.max_switches is not None for each in decisions]
        self.tracked = np.flatnonzero(np.array(is_tracked)[self.owner])
        dwells = np.concatenate([decision.dwells for decision in decisions])[self.tracked]
        self.held = np.flatnonzero(dwells > 1)  # among the columns of `starts`
        self.dwells = dwells[self.held]
        self.limited = [j for j, each in enumerate(decisions) if each.max_switches is not None]

        none = np.zeros(0, int)
        self.differing, self.of_excess = (none, none) if modes is None else (modes.differing, modes.of_region)
        self.shared = np.setdiff1d(np.arange(problem.columns.now.stop), self.differing)
        self.of_lift = np.repeat(np.arange(counts[0]), len(self.differing))  # the mode of each column, as `of_excess`

        def steps(first: int, *widths: int) -> tuple[list[np.ndarray], int]:
            return numbered_blocks(tuple((problem.N, width) for width in widths), first)

        b, starts, lift, excess = map(len, (self.owner, self.tracked, self.of_lift, self.of_excess))
        (self.b_prev,), n = numbered_blocks(((1, starts),), n)
        variables, n = steps(n, b, starts, lift, excess)
        rows, n_A = steps(n_A, len(counts), len(counts) - (modes is not None), starts, len(self.held), excess)
        pairs, n_c = steps(n_c, b, lift, lift, excess)
        self.b, self.starts, self.lift, self.excess = variables
        self.one_of, self.levels, self.started, self.dwell, self.regions = rows
        self.binary, self.lifted, self.residual, self.exceeded = pairs
        (self.switches,), n_A = numbered_blocks(((1, len(self.limited)),), n_A)

        # With hysteresis: the modes that have a region, and a column of `exit` for each row of those.
        self.sticky, edges = (np.unique(self.of_excess), excess) if problem.has_hysteresis else (none, 0)
        (self.sticky_prev,), n = numbered_blocks(((1, len(self.sticky)),), n)
        (self.exit, self.depth), n = steps(n, edges, edges)
        (self.left, self.edges), n_A = steps(n_A, len(self.sticky), edges)
        (self.exited,), n_c = steps(n_c, edges)
        if edges:
            variables += self.exit, self.depth
            rows += self.left, self.edges
            pairs.append(self.exited)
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


def form_of_choices(problem: StageProblem) -> tuple:
    """It is equal for problems with the same `ChoiceLayout`."""
    kinds = [
        (d.control, d.levels.tolist(), d.dwells, d.switch_cost > 0, d.max_switches is None) for d in problem.decisions
    ]
    modes = problem.modes
    return kinds, modes and (modes.of_region.tolist(), modes.differing.tolist(), problem.has_hysteresis)


def numbered_blocks(shapes: tuple[tuple[int, int], ...], count: int = 0) -> tuple[list[np.ndarray], int]:
    blocks = []
    for rows, columns in shapes:
        blocks.append(np.arange(count, count + rows * columns).reshape(rows, columns))
        count += rows * columns
    return blocks, count
