"""What a block is: a name, and the equations that it adds to a plant."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from lcsoc.models.blocks.expression import Affine
from lcsoc.models.nonlinear.tracing import Traced, trace
from lcsoc.models.outputs import check_naming
from lcsoc.models.signals import as_combination
from lcsoc.models.systems import LCS


class Plant(NamedTuple):
    """The linear part. A block's output acts `into` a coordinate, a control or a state."""

    linear: LCS
    forces: dict[str, Affine]  # per coordinate: the rate of each state under a unit force along it
    velocities: dict[str, str]  # per coordinate: the state that is its rate
    meanings: Mapping[str, Affine] = {}  # of outputs and their rates, in states
    outputs: Mapping[str, Affine] = {}  # those that a state-space model came with, in states and controls
    origin: "Plant | None" = None  # the continuous plant that `discretise` made this one from
    theta: float = 0.0  # of the rule that it took


def ports(plant: Plant) -> dict[str, Affine]:
    """For each name that `into` takes, the rate of each state under a unit output."""
    states, controls, B = plant.linear.state_names, plant.linear.control_names, plant.linear.B
    inputs = {name: Affine(dict(zip(states, column, strict=True))) for name, column in zip(controls, B.T, strict=True)}
    return {name: Affine(name) for name in states} | plant.forces | inputs


@dataclass
class Equations:
    output: Affine  # in the block's own multipliers and states only, so that any block may read it
    gaps: dict[str, Affine]  # 0 <= multiplier _|_ gap >= 0
    modes: list[tuple[str, Affine, bool]]  # see ModeRule
    otherwise: str
    shaded: tuple[str, ...]
    states: dict[str, Affine] = field(default_factory=dict)  # the rate of each, or its change in discrete time
    holds_at_end: bool = False  # whether a discrete system too takes the gaps at x[k+1]
    gap_rates: dict[str, Affine] = field(default_factory=dict)  # of rigid contacts
    restitution: float = 0.0  # these three are those of `Continuous`, for each of the gaps
    gate: Affine = field(default_factory=lambda: Affine({}))
    static_ratio: float = 1.0
    is_compliant: bool = False  # whether the output is a continuous function of the state, as a spring's is
    aids: dict[str, "Aid"] = field(default_factory=dict)  # further multipliers, which only steps need


class Aid(NamedTuple):
    """0 <= multiplier _|_ gap + h * lag * multiplier >= 0, with the states at the start of the step."""

    gap: Affine
    lag: float = 0.0


class Block:
    function: Any = None  # of the plant's states, where `of` is one; in a system it is `Traced`

    def __init__(self, name: str, into: Any, unit: str | None) -> None:
        check_naming(name, unit)
        self.name, self.unit = name, unit
        self.into: Mapping[str, float] = {} if into is None else as_combination("into", into)

    def equations(self, plant: Plant) -> Equations:
        raise NotImplementedError

    def stepped(self, plant: Plant) -> Equations:
        """As `equations`, with a law that jumps stated for a step of length h."""
        return self.equations(plant)

    @property
    def signal(self) -> str:
        """The name under which the equations read the value of `function`."""
        return f"the signal of {self.name}"

    def traced(self, nx: int) -> Self:
        """This block as a plant with nx states keeps it. The user's own block stays as it is."""
        if self.function is None:
            return self
        graph, block = trace(f"In {self!r}, of", self.function, {"x": nx}, 1), copy.copy(self)
        block.function = Traced(self.function.function if isinstance(self.function, Traced) else self.function, graph)
        return block

    def _read(self, of: Any) -> Mapping[str, float]:
        """The argument `of`, as a combination of names."""
        if not callable(of):
            return as_combination("of", of)
        self.function = of
        return {self.signal: 1.0}

    def _multipliers(self, *parts: str) -> list[str]:
        return [f"{self.name}.{part}" for part in parts]

    def _between(self, width: float, pull: Affine, with_slope: bool) -> tuple[Affine, Affine, dict[str, Affine]]:
        """A level in [0, width] that a positive `pull` sends up and a negative one down; or, `with_slope`, one that
        equals the pull where it can. Return the level, how far the pull is past the top, and their gaps.
        """
        level, excess = self._multipliers("level", "excess")
        gaps = {level: Affine(excess) - pull + Affine({level: float(with_slope)}), excess: width - Affine(level)}
        return Affine(level), Affine(excess), gaps

    def __getstate__(self) -> dict[str, Any]:
        """The trace stands for the function, which may be a lambda."""
        if isinstance(self.function, Traced):
            return vars(self) | {"function": Traced(self.function.graph, self.function.graph)}
        return vars(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
