"""Check an update of a controller's OCP, and find the planner and the warm start for the new problem."""

from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.control.planner import Planner, Resumes
from lcsoc.control.softening import has_end, has_limits
from lcsoc.control.solve import check_offered, kind_of, planner_for, prepare_kernels
from lcsoc.models import combinations
from lcsoc.models.grid import check_system
from lcsoc.models.nonlinear.costs import COST_FUNCTIONS
from lcsoc.models.ocp import OCP, VECTORS, WEIGHTS, arguments_of, updated, with_pinned_start
from lcsoc.mpc.relaxation import Relaxation
from lcsoc.solver.options import Options
from lcsoc.solver.start import Start
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription

CHANGEABLE = tuple(
    name
    for name in (*VECTORS, *WEIGHTS, "system", "constraints", "switch_cost", "held", "mode_prev", *COST_FUNCTIONS)
    if name != "x0"
)
MODEL = {"system", "constraints", *COST_FUNCTIONS}


class Setup(NamedTuple):
    """What a controller derives from its OCP, and keeps until an update."""

    problem: StageProblem
    planner: Planner
    has_limits: bool
    has_end: bool
    quick: Resumes | None  # the planner whose `resume` serves this problem
    relaxations: dict[frozenset[str], Relaxation]  # by the parts that they soften; each is made when first needed

    @classmethod
    def of(cls, ocp: OCP) -> "Setup":
        problem = StageProblem(with_pinned_start(ocp))
        planner = planner_for(problem)
        planner.load(problem)  # one that puts off its set-up would leave it, and its refusals, to the first step
        prepare_kernels(ocp)
        return cls._around(problem, planner)

    @classmethod
    def _around(cls, problem: StageProblem, planner: Planner) -> "Setup":
        ocp = problem.ocp
        is_plain = ocp.system.at(0).lcs.walls is None and not problem.doubt
        # A smooth problem has a planner for cold starts around the one for hot starts.
        stack = planner, getattr(planner, "inner", None) if ocp.is_nonlinear and not ocp.decisions else None
        quick = next((each for each in stack if is_plain and isinstance(each, Resumes)), None)
        return cls(problem, planner, has_limits(ocp), has_end(ocp), quick, {})

    def changed(self, ocp: OCP, names: Set[str]) -> "Setup":
        """For an OCP with other values for these arguments. After an InputError this one still holds."""
        before, is_same_model = self.problem.ocp, names.isdisjoint(MODEL)
        if not is_same_model and kind_of(ocp) != kind_of(before):
            return Setup.of(ocp)
        problem = self.problem.changed(with_pinned_start(ocp))
        try:
            self.planner.load(problem)
        except InputError:
            self.planner.load(self.problem)
            raise
        if is_same_model and names.isdisjoint(("x_bounds", "x_final", "periodic")):
            return Setup(problem, self.planner, self.has_limits, self.has_end, self.quick, {})
        return self._around(problem, self.planner)


def checked(ocp: OCP, changes: dict[str, Any], options: Options) -> OCP:
    """The OCP with these changes, if a controller with these options can plan for it."""
    for name in changes:
        if name not in CHANGEABLE:
            if name in arguments_of(ocp) and name != "x0":
                raise InputError(f"update cannot change {name}; make a new MPC(mpc.ocp.replace({name}=...)).")
            raise unknown_name("argument of update", name, CHANGEABLE)
    if "system" in changes:
        _check_same_names(ocp, changes["system"])
    if ocp.decisions and "held" not in changes and (held := ocp.held):
        stale = {each.name for each in ocp.decisions if each.past in changes}  # the time served by the old past
        changes = changes | {"held": {name: held[name] for name in held.keys() - stale}} if stale else changes
    new = updated(ocp, changes)
    if not MODEL.isdisjoint(changes):
        check_offered(new, options, combinations.MPC)
    return new


def repacked(start: Start, old: Transcription, new: Transcription) -> Start:
    """The same states, controls and options, and the multipliers of the pairs that keep their names."""
    (x, u, lam), names = old.unpack(start.x), new.ocp.system.lcs.lam_names
    known, kept = dict(zip(old.ocp.system.lcs.lam_names, lam.T, strict=True)), np.zeros((len(u), len(names)))
    for j, name in enumerate(names):
        kept[:, j] = known.get(name, 0.0)
    return Start(new.pack_choices(x, u, kept, old.choices(start.x)))


def _check_same_names(ocp: OCP, system: Any) -> None:
    """The first of a list stands for all, which `OCP` holds to be alike."""
    first = system[0] if isinstance(system, list | tuple) and system else system
    check_system("system", first)
    for name in "state_names", "control_names", "dt", "mode_names":
        new, old = getattr(first, name, ()), getattr(ocp.system, name, ())
        if new != old:
            raise InputError(f"system has {name} = {new!r:.80}, but the controller's has {old!r:.80}.")
