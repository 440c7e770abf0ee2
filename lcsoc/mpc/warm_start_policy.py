"""Classify a step, which decides how far the last plan is trusted. Nothing here changes the state."""

import math
from operator import sub, truediv
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP
from lcsoc.mpc.state import MpcState
from lcsoc.mpc.tuning import TUNING
from lcsoc.solver.start import Start, Trust

COLD, RESUMED, DISTURBED, REFRESH, HOT = "cold", "resumed", "disturbed", "refresh", "hot"
TARGETS = {"x_ref", "terminal_ref", "x_final", "periodic", "u_ref"}


class Situation(NamedTuple):
    kind: str
    shifts: bool  # whether the start moves one step on
    stays_relaxed: bool  # whether the last step's softened problem comes before the hard one
    usual_error: Array | float  # with this step's


def classify(state: MpcState, x: list[float], units: Array, refresh: int) -> Situation:
    """From the measured state. `units` begin with those of the states."""
    shifts, is_steady, usual = False, True, state.usual_error
    if state.time_outs:
        shifts = state.layout is not None and state.age < len(state.layout.u)  # the plant still follows a plan
    elif state.expected:
        first, second = state.expected
        # A plant that has stood still, as when it sticks, fits the last plan unshifted.
        shifts = state.age > 1 or (state.age == 1 and TUNING.still * math.dist(first, x) >= math.dist(second, x))
        expected = second if shifts else first
        # Nearly every step is quiet, and numpy would take too long to tell.
        if math.hypot(*map(truediv, map(sub, expected, x), units.tolist())) >= TUNING.quiet:
            error, limit = np.abs(np.subtract(expected, x)), TUNING.outlier * usual + TUNING.jump * units[: len(x)]
            is_steady = (state.age == 1 and not shifts) or not np.count_nonzero(error > limit)
            usual = TUNING.memory * usual + (1 - TUNING.memory) * np.minimum(error, limit)
    if state.start is None:
        kind = COLD
    elif state.time_outs:
        kind = RESUMED
    elif state.is_disturbed or not is_steady:
        kind = DISTURBED
    else:
        kind = REFRESH if state.age and 0 < refresh <= state.unchecked + 1 else HOT
    stays_relaxed = state.relaxed is not None and is_steady and (state.time_outs or state.relaxed_steps % TUNING.retry)
    return tuple.__new__(Situation, (kind, shifts, bool(stays_relaxed), usual))


def trusted(state: MpcState, kind: str, start: Start) -> Start:
    """The start with the trust that it deserves in this kind of step."""
    if kind == RESUMED:
        return start.trusting(Trust.TRUSTED, math.inf, TUNING.search_depth)
    if kind != HOT:
        return start.trusting(Trust.CANDIDATE, depth=TUNING.search_depth)
    if not state.age:  # The user gave it, and it is trusted as any warm start is.
        return start
    return start.trusting(Trust.TRUSTED, *hot_trust(state))


def hot_trust(state: MpcState) -> tuple[float, float]:
    """The cost up to which a hot start spares the cold solve, and the depth of its search."""
    searches = state.is_moving or (state.unchecked + 1) % TUNING.search_period == 0
    return state.cost + TUNING.cost_jump * abs(state.cost), TUNING.search_depth * searches


def has_jumped(before: OCP, after: OCP, names: set[str], units: Array) -> bool:
    """Whether an update has moved a target far. One that only moves along with time has not jumped."""
    lcs = after.system.lcs
    for name in (names & TARGETS) | ({"output_ref"} if "x_ref" in names and lcs.outputs else set()):
        old, new, unit = getattr(before, name), getattr(after, name), units[: lcs.nx]
        if name == "u_ref":
            unit = units[lcs.nx : lcs.nx + lcs.nu]
        elif name == "output_ref":
            unit = np.abs(lcs.C_out) @ unit
        if old is None or new is None or old.shape != new.shape:
            if old is not new:
                return True
        elif _is_far(new, old, unit) and (new.ndim == 1 or _is_far(new[:-1], old[1:], unit)):
            return True
    return False


def _is_far(new: Array, old: Array, unit: Array) -> bool:
    return bool(np.count_nonzero(np.abs(new - old) > TUNING.jump * unit))
