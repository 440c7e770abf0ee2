"""Controls under which the plant keeps near a seed's states, where the seed's own would lose its sequence of modes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.exact.tuning import TUNING
from lcsoc.control.exact.variables import Inputs, SqpVariables
from lcsoc.solver.budget import Budget

PUSHES = np.outer(2.0 ** np.arange(-5, 3), [1, -1]).ravel()  # of a control's range


def drift(variables: SqpVariables, x: Array, wanted: Array) -> float:
    """The root mean square over the nodes, in units of each state's range."""
    return float(np.linalg.norm((x - wanted) / variables.x_unit)) / math.sqrt(len(x))


def tracked(
    variables: SqpVariables, inputs: Inputs, wanted: Array, simulate: Callable[[Inputs], Any], budget: Budget
) -> Inputs:
    """Correct one step after the other. It tries pushes of all sizes, as a plant that sticks has no slope to follow."""
    u, (lower, upper) = inputs.u.copy(), variables.problem.u_bounds

    def error(step: int) -> float:
        plant, stop = simulate(inputs._replace(u=u)), min(step + TUNING.ahead, len(u)) + 1
        if plant.done < stop - 1:
            return math.inf
        push = (u[step] - inputs.u[step]) / variables.u_unit
        return drift(variables, plant.x[step + 1 : stop], wanted[step + 1 : stop]) ** 2 + TUNING.push_price * float(
            push @ push
        )

    for step in range(len(u)):
        least = error(step)
        for i, unit in enumerate(variables.u_unit):
            if least <= TUNING.near**2 or budget.is_late():
                break
            best = u[step, i]
            for value in np.unique((best + unit * PUSHES).clip(lower[step, i], upper[step, i])):
                u[step, i] = value
                if (trial := error(step)) < least:
                    best, least = value, trial
            u[step, i] = best
    return inputs._replace(u=u)
