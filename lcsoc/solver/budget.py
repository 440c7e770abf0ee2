"""What a solve may spend, and how hard it tries. All the solves behind one plan share a clock and statistics."""

import dataclasses
import math
from typing import Any

from lcsoc.base.stopwatch import working_time
from lcsoc.solver.heuristics import AUTO
from lcsoc.solver.options import Options
from lcsoc.solver.result import Stats
from lcsoc.solver.start import Start

# About the nanoseconds of a slice. Its size never depends on the clock, which keeps answers repeatable.
SLICE_WORK = 5_000_000


class Interruption:
    """What the time limit has done to the solves of one budget."""

    has_come = False  # whether any work was stopped or left out for lack of time
    start: Start | None = None  # it goes on with the first LCQP that was stopped before it had a solution


class Budget:
    """Nobody changes one: `but` gives a variant for a part of the work."""

    retry_on_failure = True  # false where the caller has a better remedy for a failure than trying harder
    explores = True  # whether a planner may search for contact that a local method misses
    may_call_ipopt = False  # as the last resort on a smooth problem; its set-up is too slow for a control loop
    iterations: int | None = None  # the most linearisations of a nonlinear model; None lets it converge
    tree_work = math.inf  # the counted work, in about nanoseconds, at which each tree of branch and bound stops

    def __init__(self, options: Options) -> None:
        self.options, self.stats, self._started = options, Stats(), working_time()
        self.interruption = Interruption()

    def but(self, **changes: Any) -> "Budget":
        """With other values for the attributes above, or for options."""
        other = object.__new__(Budget)
        other.__dict__ = self.__dict__ | {name: new for name, new in changes.items() if not hasattr(self.options, name)}
        if options := {name: new for name, new in changes.items() if getattr(self.options, name, new) != new}:
            other.options = dataclasses.replace(self.options, **options)
        return other

    def elapsed(self) -> float:
        """Seconds so far, less those spent compiling or loading kernels."""
        return working_time() - self._started

    def is_late(self) -> bool:
        if self.options.time_limit is None or self.elapsed() < self.options.time_limit:
            return False
        self.interruption.has_come = True
        return True

    @property
    def has_begun_cold_solve(self) -> bool:
        return AUTO.first.name in self.stats.stages

    def time_out(self, where: str = "") -> str:
        """The message for TIME_LIMIT."""
        return f"Stopped at the time limit of {self.options.time_limit:g} s{where}. Raise time_limit."

    def slice(self, step_work: int) -> int:
        """How many steps a kernel may take before the clock and Ctrl-C get a turn."""
        limit = self.options.time_limit
        return int((SLICE_WORK if limit is None else min(SLICE_WORK, 1e9 * limit / 8)) // step_work) or 1

    def begin(self, stage: str) -> None:
        self.stats.stages.append(stage)
        self.log(1, stage)

    def log(self, level: int, line: str) -> None:
        if self.options.print_level >= level:
            print(line)
