"""Follow a homotopy with interior steps."""

import copy
import functools
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.solver.kernels import homotopy
from lcsoc.solver.kernels.active_set import HUGE
from lcsoc.solver.kernels.barrier import UPPER
from lcsoc.solver.kernels.data import QP, Point
from lcsoc.solver.kernels.homotopy import Progress
from lcsoc.solver.result import Iterate, Status
from lcsoc.solver.run import Run, Stop
from lcsoc.solver.stacking import to_scipy
from lcsoc.solver.start import Start
from lcsoc.solver.workspace import Workspace

CENTRAL = 1e-2  # Below this share of its first mu, a path is too near the bounds to follow a change of the problem.


class Suspended(NamedTuple):
    """A path that the time limit has stopped. It keeps the matrices and the scaling with which it began."""

    space: Workspace  # it owns the interior iterate, and borrows its factors until the path is first resumed
    point: Point
    factors: Array
    has_own_factors: bool

    @property
    def is_on_branch(self) -> bool:
        """Whether it solves the convex QP of one branch, and cannot choose another."""
        return bool(self.space.qp.pairs and not self.space.path.state["weight"])


def follow(space: Workspace, run: Run, point: Point, weight: float, smooth: bool = False, jitter: float = 1e-3) -> bool:
    """Follow a homotopy from `point.x` to a guess of the branch. Return whether it arrived."""
    state, options = space.path.state, run.options
    state["weight"], state["smooth"], state["steps"] = weight, smooth, 0
    state["max_rho"] = options.max_penalty_parameter * (weight if smooth else 1.0)
    return _advance(space, run, point, _jitter(options.seed, run.stage, jitter), is_resumed=False)


def finish(given: QP, run: Run, start: Start) -> Start:
    """Follow the start's suspended path to its end, and give its guess of the branch in place of the start."""
    space, point, factors, has_own_factors = start.path
    if not has_own_factors:
        space, space.path = space.twin(), space.path
    old, state = space.given, space.path.state
    # Interior steps need no feasible iterate, so the equations may move on, as x0 does in MPC.
    if old.C is given.C and (not state["steps"] or state["mu"] > CENTRAL * state["mu0"]):
        equal = (old.lower == old.upper) & (given.lower == given.upper)
        space.take_vectors(old.g, *np.where(equal, given.lower, (old.lower, old.upper)), space.constant)
        space.load_vectors()
        space.path.rows[UPPER, equal] = space.qp.upper[equal]
    run.begin("resumed path")
    _advance(space, run, point, factors, is_resumed=True)
    x, y = space.to_user(point)
    return start._replace(x=x, y=y, working_set=point[2:], path=None)


def _advance(space: Workspace, run: Run, point: Point, factors: Array, is_resumed: bool) -> bool:
    state, options = space.path.state, run.options
    weight = float(state["weight"])
    watched = weight > 0 and (options.store_steps or options.print_level >= 2)
    progress, run.latest = Progress.RUNNING, None if is_resumed else point
    while progress == Progress.RUNNING:
        if run.is_late():
            _suspend(space, run, point, factors, is_resumed)
            raise Stop(Status.TIME_LIMIT, run.time_out())
        before = int(state["steps"])
        steps = (
            1 if watched else min(run.slice(space.step_work), options.max_iterations + 1 - before if weight else 100)
        )
        progress = homotopy.follow(space.qp, space.kkt, point, space.path, factors, steps)
        if weight > 0:
            run.stats.iterations += int(state["steps"]) - before
            run.stats.penalty = float(state["rho"])
            if watched and progress == Progress.RUNNING:
                record(space, run, point.x, run.stats.penalty, float(state["length"]))
            if state["steps"] > options.max_iterations:
                message = f"Stopped after {options.max_iterations} steps. Raise max_iterations."
                raise Stop(Status.MAX_ITERATIONS, message)
    if not np.abs(point.x).max() + 1e-9 * np.abs(point.y).sum() < HUGE:  # diverged, as on an unbounded branch
        point.x[:] = point.y[:] = 0.0
    return progress == Progress.ARRIVED


def _suspend(space: Workspace, run: Run, point: Point, factors: Array, is_resumed: bool) -> None:
    """Leave the path with the budget, unless the run has a solution or an earlier solve has left its work there."""
    if run.best is None and run.interruption.start is None:
        path = Suspended(copy.copy(space), point, factors, is_resumed)
        run.interruption.start = Start(np.nan_to_num(space.to_user(point)[0], posinf=0.0, neginf=0.0), path=path)
        del space.path  # The workspace makes itself another.


def record(space: Workspace, run: Run, x: Array, penalty: float, step_length: float) -> Iterate:
    """Store and print one iterate, as the options ask."""
    qp, scaling = space.qp, space.scaling
    left, right = ((space.C @ x - qp.lower) / scaling.row)[: 2 * qp.pairs].reshape(2, -1)
    objective = space.user_objective(float(x @ (to_scipy(qp.Q, len(x)) @ x / 2 + qp.g)))
    iterate = Iterate(scaling.origin + x * scaling.column, objective, penalty, float(left @ right), step_length)
    if run.options.store_steps:
        run.stats.steps.append(iterate)
    run.log(2, describe(run.stats.iterations, iterate))
    return iterate


def describe(count: int, iterate: Iterate) -> str:
    return (
        f"{count:5d}  objective {iterate.objective:15.8e}  complementarity {iterate.complementarity:9.2e}"
        f"  penalty {iterate.penalty:8.2e}  step {iterate.step_length:5.3f}"
    )


@functools.lru_cache(maxsize=256)
def _jitter(seed: int, stage: int, spread: float) -> Array:
    """Random factors near 1. Their count is prime, so that they do not repeat with the stages of a horizon."""
    return np.exp(spread * np.random.default_rng([seed, stage]).standard_normal(251))
