"""What a solve returns."""

import enum
import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from lcsoc.base.arrays import Array


class Status(enum.Enum):
    """How a solve ended. `Result.message` says what to try next."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    MAX_PENALTY = "max_penalty"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit"
    NUMERICAL_ERROR = "numerical_error"

    def __repr__(self) -> str:
        return f"Status.{self.name}"

    def __str__(self) -> str:
        return self.name


class Residuals(NamedTuple):
    """The largest violations of the optimality conditions, in the user's units."""

    feasibility: float  # of a bound or a linear constraint
    complementarity: float  # |min(Lx - lbL, Rx - lbR)|
    stationarity: float  # |Qx + g - A'y_A - L'y_L - R'y_R - y_x|
    sign: float  # a multiplier of the wrong sign, or on an inactive constraint


class Conflict(NamedTuple):
    """A bound that takes part in a proof of infeasibility, such as ``ubA[3]``."""

    bound: str  # the name of an argument of LCQP
    row: int

    def __repr__(self) -> str:
        return f"{self.bound}[{self.row}]"


class Iterate(NamedTuple):
    """One step of a homotopy, kept if `store_steps` is set."""

    x: Array
    objective: float
    penalty: float
    complementarity: float  # (Lx - lbL)'(Rx - lbR)
    step_length: float


@dataclass
class Stats:
    """The work behind a result."""

    time: float = 0.0  # seconds
    iterations: int = 0  # interior steps, or the convex QPs of Algorithm 1
    factorisations: int = 0  # by our own kernel
    moves: int = 0  # pivots and flips that lowered the cost
    nodes: int = 0  # of branch and bound
    penalty: float = 0.0  # the last one; in scaled units, except with method="lcqpow"
    stages: list[str] = field(default_factory=list)  # what was tried, in order
    steps: list[Iterate] = field(default_factory=list, repr=False)


class Bound:
    """`found` is how far the lower bound lies below the objective, and whether that proves a global optimum."""

    def __init__(self, shortfall: float, is_proved: bool) -> None:
        self.found = shortfall, is_proved


class _FromBound:
    """A field of `Result` that may be given as a `Bound`, which is not read until the field is."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: "Result | None", owner: type | None = None) -> Any:
        if result is None:
            raise AttributeError(self.name)  # which tells `dataclass` that there is no default
        value = vars(result)[self.name]
        if not isinstance(value, Bound):
            return value
        shortfall, is_proved = value.found
        return bool(is_proved) if self.name == "is_global" else result.objective - shortfall

    def __set__(self, result: "Result", value: Any) -> None:
        vars(result)[self.name] = value


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer to an LCQP.

    Attributes
    ----------
    status : Status
        SOLVED only if `x` is feasible, complementary and stationary on the data as given.
    message : str
        What happened and, after a failure, what to try.
    x : ndarray
        The best point found, also after a failure.
    objective : float
        The cost at `x`, with `c0`.
    y_A, y_L, y_R, y_x : ndarray
        Multipliers, with ``Qx + g = A'y_A + L'y_L + R'y_R + y_x``.
    stationarity : str or None
        The strongest of "S", "M", "C" and "W" that they show; None if `x` is not stationary.
    residuals : Residuals
    feasible : bool
        Whether `x` meets all constraints. It may after a failure, such as a time limit.
    lower_bound : float
        No feasible point costs less; -inf if nothing is known. Reading it, `gap` or `is_global` for the first time
        may cost a convex solve.
    is_global : bool
        Whether `x` is proved to be a global optimum.
    conflict : tuple of Conflict
        After INFEASIBLE, the bounds in the proof, the heaviest first.
    stats : Stats
    """

    status: Status
    message: str
    x: Array
    objective: float
    y_A: Array
    y_L: Array
    y_R: Array
    y_x: Array
    stationarity: str | None
    residuals: Residuals
    feasible: bool
    lower_bound: _FromBound = _FromBound()
    is_global: _FromBound = _FromBound()
    conflict: tuple[Conflict, ...]  # type: ignore[misc]
    stats: Stats  # type: ignore[misc]

    @property
    def success(self) -> bool:
        """Whether the status is SOLVED."""
        return self.status is Status.SOLVED

    @property
    def gap(self) -> float:
        """How far `objective` may be above the global optimum, relative to itself; 0 once that is proved."""
        if self.is_global:
            return 0.0
        if not self.feasible or self.objective == 0:
            return math.inf
        return (self.objective - self.lower_bound) / abs(self.objective)

    def __repr__(self) -> str:
        if not self.success:
            return f"Result({self.status}: {self.message})"
        is_global = self.is_global if len(self.x) <= 5000 else is_known_global(self)  # printing must not take seconds
        kind = "global" if is_global else f"{self.stationarity}-stationary"
        return f"Result(SOLVED, objective={self.objective:.10g}, {kind}, {1e3 * self.stats.time:.3g} ms)"


_FIELDS = tuple(field.name for field in fields(Result))


def result_of(*values: Any) -> Result:
    """`Result(*values)`, in a third of the time: a frozen dataclass sets its fields one by one."""
    result = object.__new__(Result)
    vars(result).update(zip(_FIELDS, values, strict=True))
    return result


def with_objective(result: Result, objective: float) -> Result:
    """The same result with its objective evaluated more exactly. The lower bound keeps its distance."""
    exact = object.__new__(Result)
    vars(exact).update(vars(result), objective=objective)
    return exact


def is_known_global(result: Result) -> bool:
    """Whether the solve itself proved its point to be a global optimum. Unlike `is_global`, this costs nothing."""
    bound = vars(result)["is_global"]
    return type(bound) is Bound and bound.found[1]


def revised(result: Result, **changes: Any) -> Result:
    """The same result with other fields. Unlike `dataclasses.replace`, this reads no bound."""
    other = object.__new__(Result)
    vars(other).update(vars(result), **changes)
    return other
