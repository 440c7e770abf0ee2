"""The outer loop: optimise within a sequence of modes, replay, and try the sequences next to it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.exact.mode_sequence import ModeSequence
from lcsoc.control.exact.node_constraints import NodeTerms
from lcsoc.control.exact.program import Program
from lcsoc.control.exact.switching_time_sqp import Descent, cost_unit, descend
from lcsoc.control.exact.tracking import drift, tracked
from lcsoc.control.exact.tuning import TUNING
from lcsoc.control.exact.variables import Inputs, Seed, SqpVariables
from lcsoc.simulation.exact.integrator import Integrator
from lcsoc.solver.budget import Budget
from lcsoc.solver.result import Status
from lcsoc.transcription.transcribe import Transcription

FEASIBLE = 1e-8  # the replay's largest miss of a constraint, in units of the range of its terms
AGREEMENT = 1e-8  # of the cost's unit, between a sequence's optimum and its replay
GAIN = 1e-7  # of the cost's unit: what a neighbour must save
TOUCHING = 1e-7  # a guard or a duration this small is a border of the sequence


class Replay(NamedTuple):
    """Inputs, with what the plant makes of them."""

    inputs: Inputs
    run: Any
    program: Program
    cost: float
    miss: float
    descent: tuple[Program, Descent] | None = None  # that led here
    is_stationary: bool = False

    @property
    def is_feasible(self) -> bool:
        return self.miss <= FEASIBLE

    @property
    def is_solved(self) -> bool:
        return self.is_feasible and self.is_stationary


class OuterLoop:
    """The loop from one seed. `obstacle` is the integrator's last failed run."""

    def __init__(self, transcription: Transcription, integrator: Integrator, seed: Seed, units: Array) -> None:
        ocp = self.ocp = transcription.ocp
        self._integrator, self._is_disturbed = integrator, bool(ocp.disturbance.any())
        own = self.variables = SqpVariables(transcription.problem, seed, units)
        self.node_terms = NodeTerms(transcription, own)
        self._tables = own.to_plant(self._is_disturbed), own.running_weights()
        self.obstacle: Any = None
        self.unit, self._largest_unit = 1.0, _cost_range(self.node_terms, seed)

    def follow(self, seed: Seed, budget: Budget, is_trusted: bool) -> Iterator[Replay]:
        """The seed's controls, and if the plant then strays from the seed's states, also controls that track those."""
        own = self.variables
        inputs = own.inputs(own.pack(Inputs(seed.x[0], seed.u, seed.T), np.zeros(0)))
        plan = self.replay(inputs)
        if plan is not None:
            yield plan
        if is_trusted or budget.is_late():
            return
        if plan is None or drift(own, plan.run.x, seed.x) > TUNING.astray:
            steered = tracked(own, inputs, seed.x, self._simulate, budget)
            if not np.array_equal(steered.u, inputs.u) and (plan := self.replay(steered)) is not None:
                yield plan

    def _simulate(self, inputs: Inputs) -> Any:
        ocp = self.ocp
        held = np.hstack((inputs.u, ocp.disturbance)) if self._is_disturbed else inputs.u
        t = ocp.t if ocp.T_range is None else np.linspace(0.0, inputs.T, ocp.N + 1)
        return self._integrator.run(t, inputs.x0, held)

    def replay(self, inputs: Inputs) -> Replay | None:
        node_terms, run = self.node_terms, self._simulate(inputs)
        if run.status is not Status.SOLVED:
            self.obstacle = run
            return None
        program = Program(ModeSequence(self.variables, run.pieces, *self._tables), node_terms, inputs)
        stretch, point = inputs.T / self.variables.T, node_terms.point(run.x, inputs.u, run.lam)
        values = node_terms.values(point, stretch)
        miss = (np.where(node_terms.is_equality, np.abs(values), -values) - node_terms.noise).max(initial=0.0)
        cost = program.start.path.cost + node_terms.cost(point, stretch)
        return Replay(inputs, run, program, cost, float(miss)) if math.isfinite(cost + miss) else None

    def improve(self, start: Replay, budget: Budget, effort: float) -> Replay:
        self.unit = min(cost_unit(start.program), self._largest_unit)
        best, moves = self._settle(start, budget, math.inf), round(TUNING.moves * max(effort, 0.1))
        seen, is_new = {start.program.sequence.key, best.program.sequence.key}, True
        while is_new:
            is_new, patience = False, math.ceil(TUNING.failures * (effort if best.is_solved else max(2 * effort, 1)))
            for inputs in self._neighbours(best):
                if budget.is_late() or min(patience, moves) <= 0:
                    return best
                other = self.replay(inputs)
                if other is None or other.program.sequence.key in seen:
                    continue
                seen.add(other.program.sequence.key)
                other = self._settle(other, budget, best.cost if best.is_solved else math.inf)
                patience, moves = patience - 1, moves - 1
                if is_better(other, best, GAIN * self.unit):
                    best, is_new = other, True
                    budget.stats.moves += 1
                    break
        return best

    def _settle(self, start: Replay, budget: Budget, to_beat: float) -> Replay:
        """The plant may leave a sequence between two samples of a guard. Then go on in the one that it takes.

        If it leaves by a choice of mode that the program did not know of, bar that and descend again.
        """
        best, radius = start, TUNING.radius
        for _ in range(TUNING.rounds):
            program = start.program
            found = descend(program, self.unit, radius, budget, to_beat)
            if found.point.cost >= to_beat or (end := self.replay(self.variables.inputs(found.point.w))) is None:
                break
            agrees = abs(end.cost - found.point.cost) <= AGREEMENT * self.unit
            end = end._replace(descent=(program, found), is_stationary=found.is_stationary and agrees)
            budget.log(1, f"{len(program.sequence.key)} pieces: cost {end.cost:.10g}, miss {end.miss:.1e}")
            if (best.descent is None and not best.is_feasible) or not is_better(best, end, 0.0):
                best = end
            if end.is_solved or end.program.sequence.key == program.sequence.key or budget.is_late():
                break
            bar = program.sequence.bar_to(end.program.sequence, program.start.path)
            if bar is None or any(bar[0] == i and np.array_equal(bar[1], row) for i, row in program.bars):
                start = end
            else:
                start = start._replace(
                    program=Program(program.sequence, self.node_terms, start.inputs, (*program.bars, bar))
                )
        return best

    def _neighbours(self, plan: Replay) -> Iterator[Inputs]:
        """Just across each border that the plan touches, the costliest first. The replay tells what lies there."""
        if plan.descent is None:
            return
        program, (point, y, J, *_) = plan.descent
        is_border = program.of_sequence & ~program.is_equality & (point.values < TOUCHING)
        borders = np.flatnonzero(is_border & (np.linalg.norm(J, axis=1) > TOUCHING))
        events = np.flatnonzero(program.of_sequence & program.is_equality)
        # A stop at T is held by x_final, which may take the whole multiplier.
        borders = borders[(y[borders] > TOUCHING) | (program.owners[borders] == len(program.sequence.key) - 1)]
        borders = borders[np.argsort(-y[borders], kind="stable")]
        durations = borders[program.is_duration[borders]]
        for crossed in [durations] * (len(durations) > 1) + list(borders[:, None]):
            target = np.r_[np.zeros(len(events)), np.full(len(crossed), -TUNING.overshoot)]
            rows, free = J[np.r_[events, crossed]], program.lower < program.upper
            for _ in range(2):  # the second time without the variables that a bound stops
                d = np.linalg.lstsq(rows * free, target, rcond=TOUCHING)[0]
                free = free & (point.w + d >= program.lower) & (point.w + d <= program.upper)
            yield self.variables.inputs(point.w + d * min(1.0, TUNING.radius / (np.abs(d).max() or 1.0)))


def _cost_range(node_terms: NodeTerms, seed: Seed) -> float:
    """What the cost changes by if each signal of the seed moves by its unit, with no regard to the dynamics.

    The slopes by the controls say more, but on an unstable plant they grow without limit over the horizon.
    """
    problem, stage = node_terms.problem, node_terms.layout.stage
    z, units = node_terms.point(seed.x, seed.u, np.zeros((len(seed.u), 0)))[stage], node_terms.units[stage]
    moves = sum(term.reach(units) + np.abs(term.values(z)).sum() for term in problem.costs)
    return float(moves + problem.constant) or math.inf


def is_better(plan: Replay, other: Replay, gain: float) -> bool:
    """Solved beats feasible, which beats the rest. Among those the miss decides, and else the cost."""
    if (plan.is_feasible, plan.is_solved) != (other.is_feasible, other.is_solved):
        return (plan.is_feasible, plan.is_solved) > (other.is_feasible, other.is_solved)
    return plan.cost < other.cost - gain if plan.is_feasible else plan.miss < 0.99 * other.miss
