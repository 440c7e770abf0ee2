"""No plan is called solved unless it passes the one check."""

import math

from lcsoc.base.arrays import Array
from lcsoc.solver.result import Bound, Result, Status, revised
from lcsoc.transcription.check import early_change, worst_miss
from lcsoc.transcription.transcribe import Transcription

UNKNOWN = Bound(math.inf, False)


def checked(transcription: Transcription, result: Result, units: Array) -> Result:
    """The same result, unless it claims a plan that the model's own equations and limits refute."""
    if doubt := transcription.problem.doubt:
        return weakened(result, Status.NUMERICAL_ERROR, doubt, feasible=False)
    if not result.feasible:
        return result
    problem, layout, point, miss = transcription.problem, transcription.layout, result.x, None
    if layout.choice is not None:
        choices, point = layout.choice.read(point), point.copy()
        layout.choice.set_levels(problem, point, layout.u, choices)
        problem, miss = problem.with_choices(choices), early_change(problem.decisions, choices)
    miss = miss or worst_miss(problem, layout, point, units)
    if miss.ratio <= 1:
        return result
    message = (
        f"The plan found fails the final check: it misses {miss.describe(problem)}. The problem is too ill-conditioned "
        "for double precision; weights, bounds or prices that differ by many orders of magnitude are a common cause."
    )
    is_failure = result.status is not Status.SOLVED
    status, message = (result.status, result.message) if is_failure else (Status.NUMERICAL_ERROR, message)
    return weakened(result, status, message, feasible=False)


def weakened(result: Result, status: Status, message: str, **more: object) -> Result:
    """With this failure in place of all that it claims."""
    unproved = {"stationarity": None, "lower_bound": UNKNOWN, "is_global": UNKNOWN, "conflict": ()}
    return revised(result, status=status, message=message, **unproved, **more)
