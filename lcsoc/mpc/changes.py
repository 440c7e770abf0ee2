"""Check an update of a controller's OCP, and find the planner and the warm start for the new problem."""

from collections.abc import Set
from typing import Any

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.jit import kernels_in, prepare
from lcsoc.control.planner import Planner
from lcsoc.control.solve import planner_for
from lcsoc.models.grid import check_system
from lcsoc.models.ocp import OCP, VECTORS, WEIGHTS, arguments_of, updated, with_pinned_start
from lcsoc.solver.start import Start
from lcsoc.transcription.sampling import is_sampled
from lcsoc.transcription.transcribe import Transcription

CHANGEABLE = tuple(
    name for name in (*VECTORS, *WEIGHTS, "system", "constraints", "switch_cost", "mode_prev") if name != "x0"
)


def checked(ocp: OCP, changes: dict[str, Any], method: str) -> OCP:
    """The OCP with these changes, if a controller with this method can plan for it."""
    for name in changes:
        if name not in CHANGEABLE:
            if name in arguments_of(ocp) and name != "x0":
                raise InputError(f"update cannot change {name}; make a new MPC(mpc.ocp.replace({name}=...)).")
            raise unknown_name("argument of update", name, CHANGEABLE)
    if "system" in changes:
        _check_same_names(ocp, changes["system"])
    new = updated(ocp, changes)
    if method == "global" and (new.is_nonlinear or (new.scheme == "exact" and new.system.lcs.nlam)):
        what = "a nonlinear system or constraints" if new.is_nonlinear else 'a system that switches and scheme="exact"'
        raise InputError(f'This MPC has method="global", which is not offered with {what}.')
    return new


def prepared_planner(ocp: OCP) -> Planner:
    planner = planner_for(with_pinned_start(ocp))
    prepare(kernels_in(*planner.kernel_packages))  # so that no step compiles
    return planner


def reloaded(planner: Planner, start: Start | None, before: OCP, ocp: OCP, names: Set[str]) -> tuple[Planner, bool]:
    """The planner for `ocp`, whose `last` is what is left of the start, and whether that had to be packed anew.

    After an InputError the given planner holds `before` again.
    """
    old = planner.transcription
    if (ocp.is_nonlinear, is_sampled(ocp)) != (before.is_nonlinear, is_sampled(before)):  # all else stays
        planner = prepared_planner(ocp)
    else:
        planner.last = start
        try:
            planner.load(with_pinned_start(ocp), names)
        except InputError:
            planner.load(with_pinned_start(before), names)
            raise
    if start is None or planner.last is not None:
        return planner, False
    planner.last = _repacked(start, old, planner)
    return planner, True


def _repacked(start: Start, old: Transcription, planner: Planner) -> Start:
    """The same states, controls and options, and the multipliers of the pairs that keep their names."""
    (x, u, lam), names = old.unpack(start.x), planner.ocp.system.lcs.lam_names
    known, kept = dict(zip(old.ocp.system.lcs.lam_names, lam.T, strict=True)), np.zeros((len(u), len(names)))
    for j, name in enumerate(names):
        kept[:, j] = known.get(name, 0.0)
    return planner.start_at(x, u, kept, old.choices(start.x))


def _check_same_names(ocp: OCP, system: Any) -> None:
    """The first of a list stands for all, which `OCP` holds to be alike."""
    first = system[0] if isinstance(system, list | tuple) and system else system
    check_system("system", first)
    for name in "state_names", "control_names", "dt", "mode_names":
        new, old = getattr(first, name, ()), getattr(ocp.system, name, ())
        if new != old:
            raise InputError(f"system has {name} = {new!r:.80}, but the controller's has {old!r:.80}.")
