"""Write the outcome of a step into the controller's state."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.decisions import Decision
from lcsoc.mpc.attempts import Trial, unfinished
from lcsoc.mpc.state import MpcState
from lcsoc.mpc.step import Draft
from lcsoc.mpc.tuning import TUNING
from lcsoc.mpc.warm_start_policy import COLD, DISTURBED, REFRESH
from lcsoc.solver.result import Status


def commit(state: MpcState, trial: Trial, draft: Draft, u: Array) -> None:
    """`u` and `draft.applied` are what the step hands out. The state keeps `u`."""
    kind, _, _, state.usual_error = trial.situation
    if kind == REFRESH and state.wait:
        state.wait -= 1
    elif kind == REFRESH:
        state.pause = state.wait = min(2 * state.pause + 1, TUNING.longest_pause)
    elif kind in (COLD, DISTURBED):
        state.pause = state.wait = 0
    if draft.plan.success:
        _keep_plan(state, trial, draft)
    else:
        _keep_failure(state, trial, draft)
    state.relaxed, state.relaxed_steps = trial.relaxed, state.relaxed_steps + 1 if trial.relaxed else 0
    state.u_prev = u
    if draft.applied:
        state.decisions = tuple(map(Decision.after, state.decisions, draft.applied))


def _keep_plan(state: MpcState, trial: Trial, draft: Draft) -> None:
    plan, stats, kind = draft.plan, trial.budget.stats, trial.situation.kind
    point, layout = plan.point, plan.layout
    state.point, state.layout, state.expected = point, layout, point.take(layout.x[:2]).tolist()
    state.choices, state.age, state.time_outs = plan.choices, 1, 0
    if trial.setup.has_end:
        x = point[layout.x]
        state.largest = np.maximum(
            state.largest, np.ptp(np.hstack((x, x @ trial.setup.problem.ocp.system.lcs.C_out.T)), axis=0)
        )
    if plan.start is None or draft.violations or draft.hard:
        state.start, state.is_disturbed = trial.packed(plan), True
        return
    is_checked = len(stats.stages) > 1 or kind == COLD or plan.is_proved
    state.start, state.cost, state.is_disturbed = plan.start, plan.objective, False
    state.is_moving, state.unchecked = stats.moves > 0, 0 if is_checked else state.unchecked + 1


def _keep_failure(state: MpcState, trial: Trial, draft: Draft) -> None:
    is_time_out = draft.status is Status.TIME_LIMIT
    state.start, state.age, state.is_disturbed = trial.start, state.age + 1, True
    if not is_time_out:
        state.time_outs = 0
        return
    state.has_had_path = trial.budget.has_begun_cold_solve or (state.time_outs > 0 and state.has_had_path)
    state.time_outs += 1
    if trial.relaxed is None:
        start = unfinished(draft.plan, trial.budget)
        # Modes that need interior steps are seldom right for a state that has moved on, and a cold solve is quicker.
        is_stale = start.path and start.path.is_on_branch and state.time_outs < TUNING.patience
        state.start = None if is_stale else start
