"""The combinations that are not offered. The manual's table is held to this one by a test."""

from collections.abc import Iterable
from typing import NamedTuple

from lcsoc.base.errors import InputError

EXACT, FREE_TIME, LEVELS, MODES = 'scheme="exact"', "a free final time", "u_levels", "a SwitchedSystem"
NONLINEAR_SYSTEM, NONLINEAR_CONSTRAINT = "a NonlinearSystem", "a nonlinear PathConstraint"
EXACT_EVENTS = 'scheme="exact" on a system that switches'
GLOBAL, MPC, ESTIMATOR = 'method="global"', "MPC", "an Estimator"
STEPPED_MODES = "modes with functions or blocks"
COST_FUNCTION = "cost or terminal_cost"
NONLINEAR = NONLINEAR_SYSTEM, NONLINEAR_CONSTRAINT, COST_FUNCTION


class Refusal(NamedTuple):
    feature: str
    others: tuple[str, ...]
    advice: str
    can_be_stated: bool = False  # whether the OCP can be made, and only a solve is refused


REFUSALS = (
    Refusal(EXACT, NONLINEAR, "take more steps, or theta=0.5"),
    Refusal(EXACT, (LEVELS, MODES), "leave scheme out, and check with replay()", can_be_stated=True),
    Refusal(EXACT, (STEPPED_MODES,), "simulate them in more steps"),
    Refusal(GLOBAL, NONLINEAR, "a linearisation proves nothing, so raise effort instead"),
    Refusal(GLOBAL, (EXACT_EVENTS,), "no bound is known for the continuous problem, so raise effort instead"),
    Refusal(MPC, (FREE_TIME,), "its horizon recedes by equal steps, so give one T"),
    Refusal(ESTIMATOR, (MODES,), "give it an LCS or a system of blocks"),
)


def check_combination(features: Iterable[str], is_stating: bool = False) -> None:
    present = set(features)
    for feature, others, advice, can_be_stated in REFUSALS:
        if feature in present and not (is_stating and can_be_stated):
            for other in filter(present.__contains__, others):
                subject = "A" + feature[1:] if feature.startswith("a") else feature
                raise InputError(f"{subject} is not offered with {other}; {advice}.")
