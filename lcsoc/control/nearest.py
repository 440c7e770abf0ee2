"""When a solve has neither a plan nor a proof, see how near to `x_final` a plan can come."""

import dataclasses

import numpy as np

from lcsoc.control.planner import Planner
from lcsoc.control.solution import Solution
from lcsoc.solver.result import Status, revised
from lcsoc.solver.run import Run
from lcsoc.solver.start import Trust

PULL = 1e4  # the cost of missing the end by a state's unit, in units of the cost
NAMED = 4  # of the states that miss it


def with_nearest(planner: Planner, run: Run, failure: Solution) -> Solution:
    """A plan, if one lies beside the nearest; or else the failure, with the misses of the nearest in its message."""
    ocp = planner.ocp
    if failure.status is not Status.MAX_ITERATIONS or ocp.x_final is None or run.options.method != "auto":
        return failure
    units, is_fixed = planner.units()[: ocp.system.nx], ~np.isnan(ocp.x_final)
    weights = is_fixed * PULL * planner.loaded.cost_unit / units**2
    aside = run.subrun()
    aside.options, aside.retry_on_failure = dataclasses.replace(run.options, effort=min(run.options.effort, 0.5)), False
    soft = ocp.replace(x_final=None, terminal_ref=np.nan_to_num(ocp.x_final), QN=weights, qN=None)
    nearest = Planner(soft).solve(aside, explores=False)
    if not nearest.success:
        return failure
    exact = planner.solve(aside, planner.start_at(nearest.x, nearest.u, nearest.lam).trusting(Trust.LOCAL_ONLY), False)
    if exact.success:
        return exact
    misses = np.nan_to_num(np.abs(nearest.x[-1] - ocp.x_final))
    worst = [state for state in np.argsort(-misses / units)[:NAMED] if misses[state]]
    named = ", ".join(f"on {ocp.system.state_names[state]} by {misses[state]:.3g}" for state in worst)
    message = f"{failure.message} x_final is probably out of reach: the nearest plan found misses it {named}."
    return Solution(ocp, planner.transcription.cost, revised(failure.result, message=message))
