"""Keep a step inside the region where the model's functions are finite."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.linearisation import Undefined, about
from lcsoc.transcription.stages import StageProblem

HALVINGS = 30  # of a step that ends where a function is undefined


def shortened(problem: StageProblem, layout: Layout, point: Array, target: Array) -> Array:
    """Where a step to `target` ends if only the variables that leave the functions' domain are held back.

    The others must go on, for they may be what lets those come back inside.
    """
    ocp = problem.ocp

    def undefined_at(trial: Array) -> np.ndarray:
        try:
            about(problem, layout, trial)
        except Undefined as error:
            return error.steps
        return np.zeros(ocp.N, bool)

    reads_start = ocp.system.dt is not None or ocp.theta < 1 or not all(rows.node for rows in ocp.curved)
    read = layout.stage if reads_start else layout.stage[:, ocp.system.nx :]
    inside, held = target.copy(), read[undefined_at(target)]
    inside[held] = point[held]
    for variables in held.T:
        trial = inside.copy()
        trial[variables] = target[variables]
        outside = read[undefined_at(trial)]
        trial[outside] = inside[outside]
        inside = trial
    for _ in range(HALVINGS):
        target = (inside + target) / 2
        outside = read[undefined_at(target)]
        if not outside.size:
            return target
        inside, before = target.copy(), inside
        inside[outside] = before[outside]
    return inside
