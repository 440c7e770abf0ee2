"""Run a controller against a plant."""

import collections
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_DIMENSION
from lcsoc.base.progress import progress_bar
from lcsoc.base.scalars import as_count, as_flag, check_type
from lcsoc.estimation.estimator import Estimator
from lcsoc.models.decisions import switching_cost
from lcsoc.models.ocp import arguments_of
from lcsoc.mpc.controller import MPC
from lcsoc.mpc.delay import Command
from lcsoc.mpc.plant import Plant
from lcsoc.mpc.previews import Previews
from lcsoc.mpc.record import ClosedLoop, Log
from lcsoc.mpc.sensing import Sensing
from lcsoc.mpc.step import Step
from lcsoc.transcription.stages import step_cost


def closed_loop(
    mpc: MPC,
    x0: Any,
    steps: int,
    *,
    plant: Any = None,
    substeps: int | None = None,
    theta: float | None = None,
    scheme: str | None = None,
    x_ref: Any = None,
    preview: Mapping[str, Any] | None = None,
    disturbance: Any = None,
    estimator: Estimator | None = None,
    noise: Any = 0.0,
    seed: int = 0,
    progress: bool = True,
) -> ClosedLoop:
    """Reset a controller, and run it for `steps` of its OCP's first step length.

    Whatever varies in time in the OCP moves along with the loop, and its last row lasts. Afterwards the OCP is
    as it was. If the controller has a `delay`, its controls reach the plant so many steps late.

    Parameters
    ----------
    mpc : MPC
    x0 : array_like
    steps : int
    plant : system or callable, optional
        Another system with the same states and controls, or ``plant(t, x, u)``, which returns the state one
        step later. By default the controller's own model, with the OCP's known disturbance. A plant that is
        given is the whole truth: it feels `disturbance` alone. A SwitchedSystem takes the controller's mode, or
        where that is not allowed, the first that is. A function gets it too, if it is ``plant(t, x, u, mode)``.
    substeps : int, optional
        Steps of a continuous plant for each of the controller's. A discrete plant's dt decides that itself.
    theta : float, optional
        Of the plant's scheme; by default the OCP's.
    scheme : {"euler", "exact"}, optional
        How a continuous plant is simulated; by default as the OCP is. "exact" needs no substeps to be accurate.
    x_ref : array_like, dict or callable, optional
        Short for ``preview={"x_ref": ...}``.
    preview : dict, optional
        In place of the OCP's `x_ref`, `u_ref`, `q`, `r`, `x_bounds`, `u_bounds`, `du_bounds`, `disturbance`,
        `constraints` or `system`: the same with any number of rows, one per step of the loop, or a function of t.
        The controller sees it ahead, over its horizon.
    disturbance : array_like or callable, optional
        Added to the plant's d, unknown to the controller: a vector, one row per step, or ``disturbance(t)``.
    estimator : Estimator, optional
        It is reset and fed the measurements. The controller sees its estimates alone, and plans with the known
        plus the estimated disturbance.
    noise : array_like or dict, optional
        The standard deviation of Gaussian noise on each state, or with an estimator on each of its measurements.
    seed : int, optional
    progress : bool, optional
        Show a progress bar, if on a terminal.

    Returns
    -------
    ClosedLoop
    """
    check_type("mpc", mpc, MPC, "an MPC")
    ocp, steps = mpc.ocp, as_count("steps", steps, at_least=1, at_most=MAX_DIMENSION)
    previews, sensing = Previews(ocp, _joined(preview, x_ref)), Sensing(ocp, estimator, noise, seed)
    truth = Plant(ocp, previews.schedule, plant, x0, steps, substeps, theta, disturbance, scheme)
    with progress_bar(
        range(steps), "closed loop", delay=0.5, leave=False, disable=None if as_flag("progress", progress) else True
    ) as counter:
        changed: set[str] = set()
        try:
            log = _run(mpc, truth, previews, sensing, counter, changed)
        finally:
            if changed:
                mpc.update(**{name: arguments_of(ocp)[name] for name in changed})
    return ClosedLoop(truth, ocp, log, sensing.estimates)


def _run(mpc: MPC, plant: Plant, previews: Previews, sensing: Sensing, steps: Iterable[int], changed: set[str]) -> Log:
    """The loop itself. It adds to `changed` the name of each argument of the OCP that it updates."""
    mpc.reset()
    sensing.reset()
    log, stated, u_before, felt = Log(), mpc.ocp, mpc.ocp.u_prev, mpc.ocp.disturbance[0]
    lam_names, known = plant.system.lcs.lam_names, stated.disturbance
    under_way: collections.deque[_Sent] = collections.deque()
    for k in range(mpc.delay):  # the controller plans for the time at which its control will act
        _update(mpc, previews.changes(k), changed)
        under_way.append(_Sent(Command.before(mpc.ocp), known := mpc.ocp.disturbance, 0.0, None))
    for k in steps:
        x, unknown = sensing.read(plant.state(k), *((u_before, felt) if k else (None, None)))
        changes = previews.changes(k + mpc.delay)
        if "disturbance" in changes:
            known = mpc.ocp.replace(disturbance=changes["disturbance"]).disturbance
        if unknown is not None and (unknown.any() or "disturbance" in changed):
            changes["disturbance"] = known + unknown
        _update(mpc, changes, changed)
        step = mpc.step(x)
        price = switching_cost(step.plan.ocp.decisions, np.array([step.plan.applied])) if stated.decisions else 0.0
        under_way.append(_Sent(Command(step.u, step.mode, mpc.ocp), known, price, step))
        (u, mode, ocp), rows, price, source = under_way.popleft()
        felt = rows[0]
        log.add(step, ocp)
        if not plant.advance(k, u, felt, mode):
            break
        is_alike = lam_names == ocp.system.lcs.lam_names
        lam = plant.mean_lam(k) if is_alike else np.nan_to_num((source or step).plan.lam[0])
        log.cost += step_cost(ocp, 0, plant.state(k), plant.state(k + 1), u, lam, u_before) + price
        u_before = u
    return log


class _Sent(NamedTuple):
    """A control that the plant has yet to get."""

    command: Command
    known: Array  # the disturbance, without what the estimator has added
    switch_cost: float
    step: Step | None


def _update(mpc: MPC, changes: dict[str, Any], changed: set[str]) -> None:
    if changes:
        changed.update(changes)
        mpc.update(**changes)


def _joined(preview: Mapping[str, Any] | None, x_ref: Any) -> Mapping[str, Any]:
    preview = {} if preview is None else preview
    check_type("preview", preview, Mapping, "a dict by the names of the OCP's arguments")
    if x_ref is not None and "x_ref" in preview:
        raise InputError("x_ref is given twice: by itself, and in preview.")
    return preview if x_ref is None else {**preview, "x_ref": x_ref}
