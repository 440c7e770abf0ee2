"""Where each variable and each row of a stage-wise problem stands in its LCQP."""

import numpy as np

from lcsoc.transcription.choice_layout import ChoiceLayout, form_of_choices, numbered_blocks
from lcsoc.transcription.stages import StageProblem


class Layout:
    """Each attribute is an array of indices, with one row per node or step.

    The variables are x, u, lam, the slacks of the soft constraints, and the control before the horizon if rates
    matter. The rows of A are the dynamics, the constraints, and those of a periodic plan. Those of discrete decisions
    come after all these, and `choice` has them. `stage` picks the stage vectors out of a point, and `ends` the periodic
    states of x[0] and x[N].
    """

    def __init__(self, problem: StageProblem) -> None:
        N, self._sizes = problem.N, _sizes(problem)
        (nx, _, nu, nlam, before), equations, constraints, soft = self._sizes[:4]
        shapes = (N + 1, nx), (N, nu), (N, nlam), (N, 2 * soft), (1, before)
        (self.x, self.u, self.lam, self.slack, self.u_prev), self.n = numbered_blocks(shapes)
        rows = (N, equations), (N, constraints), (1, len(problem.periodic.states))
        (self.dynamics, self.constraints, self.periodic), self.n_A = numbered_blocks(rows)
        (self.pairs,), self.n_c = numbered_blocks(((N, nlam),))

        self.choice = ChoiceLayout(problem, self.n, self.n_A, self.n_c) if problem.decisions else None
        if self.choice is not None:
            self.n, self.n_A, self.n_c = self.choice.ends

        self.ends = self.x[::N, problem.periodic.states]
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
            variables[own.b_prev], variables[own.sticky_prev] = own.b[0, own.tracked], own.b[0, own.sticky]
        return later


def _sizes(problem: StageProblem) -> tuple:
    parts, modes = [part.stop - part.start for part in problem.columns], problem.modes
    equations = problem.dynamics.height if modes is None else parts[0] - len(modes.differing)
    sizes = parts, equations, problem.constraints.height, len(problem.soft), problem.periodic.states.tolist()
    return (*sizes, form_of_choices(problem)) if problem.decisions else sizes


def find(index: int, block: np.ndarray) -> tuple[int, int] | None:
    """The step and the column at which `block` holds `index`."""
    if block.size and block[0, 0] <= index <= block[-1, -1]:
        return divmod(index - int(block[0, 0]), block.shape[1])
    return None


def _next(count: int, *blocks: np.ndarray) -> np.ndarray:
    later = np.arange(count)
    for block in blocks:
        later[block[:-1]] = block[1:]
    return later
