"""Advance a continuous system exactly: by the exponential of each mode, from one event to the next."""

import functools

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.sequence import stretches
from lcsoc.models.systems import System
from lcsoc.results.history import History
from lcsoc.simulation.exact.kernels import data
from lcsoc.simulation.exact.kernels.data import Course, ModeCache, Model, ModeSearch, PieceLog, Series
from lcsoc.simulation.exact.kernels.loop import MAX_EVENTS, run
from lcsoc.simulation.exact.pieces import NODE, Mode, Piece
from lcsoc.simulation.exact.tables import empty_modes, model_of, owners_of, read_mode
from lcsoc.simulation.stepper import SLICE_WORK, Stepper
from lcsoc.solver.result import Status

MAX_VISITS = 2000  # modes that one search may meet, beyond ten for each pair
KEPT_TABLES = 64  # of a list of systems, each of which has its own cache of modes
FAILURES = {
    data.NO_SOLUTION: (
        Status.INFEASIBLE,
        "The motion has no continuation at {when}: no mode of {name} was found to hold. Check the signs in D, E and "
        "F, and that the state and the control are admissible.",
    ),
    data.PENETRATES: (
        Status.INFEASIBLE,
        "The motion has no continuation at {when}: the gap of {name} is negative, and no force or impulse can close "
        "it. Start from a state that it allows.",
    ),
    data.UNDETERMINED: (
        Status.NUMERICAL_ERROR,
        "The motion is not determined at {when}: {name} allows more than one. Look for feedback that drives "
        "away from a switch, or for a friction whose normal force is shared out in no fixed way.",
    ),
    data.CHATTERS: (
        Status.MAX_ITERATIONS,
        f"At {{when}}, {{name}} has switched {MAX_EVENTS} times within one step. Take shorter steps if that is "
        'meant, or scheme="euler", which averages over chatter.',
    ),
    data.OVERFLOWS: (Status.NUMERICAL_ERROR, "The state overflows at {when}: the system is unstable."),
}


class Integrator:
    """Keeps the modes of a system from one run to the next. It serves one thread."""

    def __init__(self, system: System, disturbed: bool = False) -> None:
        self.system, self.disturbed = system, disturbed
        self._tables: dict[System, tuple[Model, ModeCache]] = {}
        self._modes: dict[tuple[System, bytes], tuple[Mode, Array, Array]] = {}

    def run(self, t: Array, x0: Array, inputs: Array) -> "ExactStepper":
        stepper = ExactStepper(self, t, np.diff(t), x0)
        stepper.inputs[:] = inputs
        stepper.advance(len(t) - 1)
        return stepper

    def tables(self, step: int) -> tuple[Model, ModeCache]:
        system = self.system.at(step)
        if system not in self._tables:
            if len(self._tables) == KEPT_TABLES:
                self._tables.popitem()
            model = model_of(system, self.disturbed)
            self._tables[system] = model, empty_modes(model)
        return self._tables[system]


class ExactStepper(Stepper):
    """`lam` holds the means over the steps. Entries that only serve Euler's steps stay zero."""

    def __init__(self, integrator: Integrator, t: Array, h: Array, x0: Array) -> None:
        system = integrator.system
        super().__init__(system.lcs, 1.0, t, h, x0, integrator.disturbed)
        self._integrator, model = integrator, integrator.tables(0)[0]
        (height, width), n, nx = model.S.shape, len(model.kind), model.nx
        nz, terms, visits = width - n, min(nx + 2, data.TERMS), MAX_VISITS + 10 * n
        probes, z = height - nz - 3 * n, np.zeros(nz)
        z[-1] = 1.0
        if system.steps is not None:  # systems may differ in what their matrices do not show, such as restitution
            self._changes = np.arange(1, len(h) + 1)
        else:
            self._changes = stretches(system.lcs, np.zeros(len(h)))
        self._series = Series(
            np.empty(height, np.int64), np.empty(height), np.empty((terms, 2, nz)), np.empty(height),
            np.empty((2, n)), np.empty((2, nz)), np.empty((2, height)), np.zeros(nz), np.empty(1),
        )  # fmt: skip
        self._search = ModeSearch(
            np.zeros(2 * n, np.int8), np.empty(2 * n, np.int8), np.empty((visits, 2 * n), np.int8),
            np.empty(visits, np.int64), np.empty(visits, np.int64), np.empty((terms, nz)), np.zeros(1, np.int64),
        )  # fmt: skip
        self._course = Course(
            np.array(t, float), np.array(h, float), self.x, self.inputs, np.zeros((len(h), nx + system.lcs.nlam)), z,
            np.zeros((data.TERMS, nz)), np.empty(data.TERMS), np.empty(2 * n, np.int64), np.empty(probes, bool),
            np.zeros(5, np.int64), np.zeros(1),
        )  # fmt: skip
        room = 2 * len(h) + 64
        self._record = PieceLog(
            np.empty((room, 2), np.int64), np.empty((room, 2)), np.empty((room, nz)),
            np.empty((room, 2 * n), np.int8), np.empty((room, probes), bool), np.zeros((room, n), bool),
        )  # fmt: skip
        self.lam = self._course.means[:, nx:]
        self._strides = 1 + SLICE_WORK // (terms * height * width)

    def _prepare(self) -> None:
        tables = self._integrator.tables(self.done)
        if self.done == 0:
            self._course.z[: self.lcs.nx] = self.x[0]
        elif tables is not self._tables:
            self._course.counts[data.IS_SETTLED] = 0
        self._tables: tuple[Model, ModeCache] = tables

    def _run(self, stop: int) -> int:
        (model, modes), series, search, course = self._tables, self._series, self._search, self._course
        while True:
            self._verdict = run(model, modes, series, search, course, self._record, int(stop), self._strides)
            if self._verdict == data.FULL:
                self._record = PieceLog._make(np.concatenate((part, np.zeros_like(part))) for part in self._record)
            elif self._verdict != data.PAUSED:
                return int(self._course.counts[data.STEP])

    def _take_hard_step(self) -> bool:
        owners = owners_of(self._integrator.system.at(0).continuous.lcs)
        name = repr(owners[self._search.culprit[0]]) if owners else ""
        self.status, text = FAILURES[self._verdict]
        self.message = text.format(when=f"t = {self.t[self.done] + self._course.elapsed[0]:.9g}", name=name)
        return False

    def _taken(self) -> PieceLog:
        """The record of the steps that were completed."""
        count = np.searchsorted(self._record.marks[: self._course.counts[data.PIECES], 0], self.done)
        return PieceLog._make(part[:count] for part in self._record)

    def history(self) -> History:
        record, lcs = self._taken(), self._integrator.system.at(0).continuous.lcs
        means, owners = self._course.means[: self.done, : lcs.nx], owners_of(lcs)
        start, duration = record.times.T
        return History(means, record.marks[:, 0], start, duration, record.holds, record.struck, owners)

    @functools.cached_property
    def pieces(self) -> list[Piece]:
        """Of the steps that were completed. Read it after the run."""
        record, pieces = self._taken(), list[Piece]()
        for (step, guard), (start, duration), z, code in zip(
            record.marks.tolist(), record.times.tolist(), record.z, record.code, strict=True
        ):
            mode, jump, impulse = self._mode(step, code)
            if guard != data.JUMP:
                pieces.append(Piece(step, start, duration, mode, guard, None, z, None))
            elif not pieces or pieces[-1].step != step:
                pieces.append(Piece(step, start, 0.0, mode, NODE, jump, z, impulse))
            else:
                last = pieces[-1]
                if last.jump is not None and last.impulse is not None:
                    jump, impulse = jump @ last.jump, impulse @ last.jump + last.impulse
                pieces[-1] = last._replace(jump=jump, impulse=impulse)
        return pieces

    def _mode(self, step: int, code: np.ndarray) -> tuple[Mode, Array, Array]:
        known, key = self._integrator._modes, (self._integrator.system.at(step), code.tobytes())
        if key not in known:
            tables, search = self._integrator.tables(step), self._search._replace(code=code)
            known[key] = read_mode(*tables, run(*tables, self._series, search, self._course, self._record, 0, 0))
        return known[key]
