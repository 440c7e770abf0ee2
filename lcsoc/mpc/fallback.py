"""The control, the levels and the mode that a controller hands out when it has no plan."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.decisions import SAME_LEVEL, Decision
from lcsoc.models.ocp import OCP, with_checked
from lcsoc.models.signals import as_state
from lcsoc.models.switched import SwitchedSystem
from lcsoc.mpc.limits import control_rows, within_limits
from lcsoc.mpc.state import MpcState
from lcsoc.transcription.stages import StageProblem

MAX_COMBINATIONS = 256  # of levels, tried against the path constraints on the control alone
KEPT = 1e-9  # of the terms of such a constraint: what rounding and the solver leave


def fall_back(
    rule: str | Callable[[Array], Any], state: MpcState, problem: StageProblem, units: Array
) -> tuple[Array, tuple[int, ...]]:
    """The control that the rule asks for, moved within its limits, and an option for each discrete decision."""
    ocp, spacing = problem.ocp, problem.spacing[0]
    u, mode = ocp.u_ref[0], None
    if callable(rule):
        assert ocp.x0 is not None
        u = as_state("fallback(x)", rule(ocp.x0), ocp.system.control_names, "control")
    elif rule == "plan":
        u = state.planned(ocp)[0]
        if isinstance(ocp.system, SwitchedSystem) and state.choices is not None and state.age < ocp.N:
            mode = int(state.choices[state.age, 0])
    elif rule == "hold" and state.u_prev is not None:
        u = state.u_prev
    if not ocp.decisions:
        return within_limits(ocp, u, spacing, units), ()
    u, options = _nearest_allowed(ocp, u, mode, spacing, units)
    return u, tuple(options)


def _nearest_allowed(ocp: OCP, u: Array, mode: int | None, spacing: float, units: Array) -> tuple[Array, list[int]]:
    """A control near u and an option for each decision, with `mode` if that is allowed. They keep each dwell."""
    levelled = [decision for decision in ocp.decisions if decision.control is not None]
    rankings = [_ranked(ocp, decision, u, spacing) for decision in levelled]
    A, lower, upper = control_rows(ocp)
    tried = []
    for options in itertools.islice(itertools.product(*rankings), MAX_COMBINATIONS):
        control = _completed(ocp, u, levelled, options, spacing, units)
        tried.append((control, list(options)))
        values, leeway = A @ control, KEPT * np.abs(A) @ np.abs(control)
        if ((lower - leeway <= values) & (values <= upper + leeway)).all():
            tried = tried[-1:]
            break
    control, chosen = tried[0]
    if isinstance(ocp.system, SwitchedSystem):
        chosen.insert(0, _allowed_mode(ocp, ocp.system, control, mode))
    return control, chosen


def _ranked(ocp: OCP, decision: Decision, u: Array, spacing: float) -> list[int]:
    """The levels, best first. Where they disagree, the bounds win over the dwell, and that wins over the rates."""
    j, levels = decision.control, decision.levels
    outside = np.maximum(np.maximum(ocp.u_bounds[0][0, j] - levels, levels - ocp.u_bounds[1][0, j]), 0.0)
    is_early = (np.arange(len(levels)) != decision.previous) & decision.must_stay
    is_fast = np.zeros(len(levels), bool)
    if ocp.u_prev is not None:
        change, leeway = levels - ocp.u_prev[j], SAME_LEVEL * np.ptp(levels)
        least, most = (spacing * bound[0, j] for bound in ocp.du_bounds)
        is_fast = (change < least - leeway) | (change > most + leeway)
    return [int(option) for option in np.lexsort((np.abs(levels - u[j]), is_fast, is_early, outside))]


def _completed(
    ocp: OCP, u: Array, levelled: list[Decision], options: tuple[int, ...], spacing: float, units: Array
) -> Array:
    """These levels, with the other controls within their limits."""
    controls = np.array([decision.control for decision in levelled], int)
    levels = [decision.levels[option] for decision, option in zip(levelled, options, strict=True)]
    lower, upper = (bound.copy() for bound in ocp.u_bounds)
    lower[:, controls] = upper[:, controls] = levels
    control = within_limits(with_checked(ocp, {"u_bounds": (lower, upper)}), u, spacing, units).copy()
    control[controls] = levels
    return control


def _allowed_mode(ocp: OCP, system: SwitchedSystem, u: Array, wanted: int | None) -> int:
    """The last mode while a rule keeps it; else the first that is allowed of the wanted one, the last one and all."""
    decision, x = ocp.decisions[0], ocp.x0
    assert x is not None
    values = [rows[0] for rows in system.excess(x[None], u[None])]
    is_inside = decision.previous >= 0 and values[decision.previous].size and values[decision.previous].max() < 0
    if decision.must_stay or (system.hysteresis and is_inside):
        return decision.previous
    modes = [mode for mode in (wanted, decision.previous, *range(len(system.modes))) if mode is not None and mode >= 0]
    return next((mode for mode in modes if (values[mode] <= 0).all()), modes[0])
