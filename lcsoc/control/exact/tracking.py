"""Controls under which the plant keeps near a seed's states, where the seed's own would lose its sequence of modes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.exact.variables import Inputs, Variables
from lcsoc.solver.budget import Budget

AHEAD = 4  # nodes over which a control is judged; with fewer, the feedback overshoots
NEAR = 0.02  # of each state's range: a drift that needs no correction
PUSHES = np.outer(2.0 ** np.arange(-5, 3), [1, -1]).ravel()  # of a control's range
EFFORT = 1e-3  # the price of a push, which picks the weakest of those that do the same


def drift(variables: Variables, x: Array, wanted: Array) -> float:
    """The root mean square over the nodes, in units of each state's range."""
    return float(np.linalg.norm((x - wanted) / variables.x_unit)) / math.sqrt(len(x))


def tracked(
    variables: Variables, inputs: Inputs, wanted: Array, simulate: Callable[[Inputs], Any], budget: Budget
) -> Inputs:
    """Correct one step after the other. It tries pushes of all sizes, as a plant that sticks has no slope to follow."""
    u, (lower, upper) = inputs.u.copy(), variables.problem.u_bounds

    def error(step: int) -> float:
        plant, stop = simulate(inputs._replace(u=u)), min(step + AHEAD, len(u)) + 1
        if plant.done < stop - 1:
            return math.inf
        push = (u[step] - inputs.u[step]) / variables.u_unit
        return drift(variables, plant.x[step + 1 : stop], wanted[step + 1 : stop]) ** 2 + EFFORT * float(push @ push)

    for step in range(len(u)):
        least = error(step)
        for i, unit in enumerate(variables.u_unit):
            if least <= NEAR**2 or budget.is_late():
                break
            best = u[step, i]
            for value in np.unique((best + unit * PUSHES).clip(lower[step, i], upper[step, i])):
                u[step, i] = value
                if (trial := error(step)) < least:
                    best, least = value, trial
            u[step, i] = best
    return inputs._replace(u=u)
