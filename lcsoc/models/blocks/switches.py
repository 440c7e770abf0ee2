"""Piecewise linear elements. Each reads a signal `of` and acts `into` the plant.

`of` is the name of a state, a control or another block, or {name: coefficient}, or a function of the plant's states.
`into` names coordinates (as a force), states (as a rate) or controls (in their place).
"""

from typing import Any

from lcsoc.base.errors import InputError
from lcsoc.base.scalars import as_number
from lcsoc.models.blocks.block import Block, Equations, Plant
from lcsoc.models.blocks.expression import Affine
from lcsoc.models.signals import as_combination


class _Band(Block):
    def __init__(
        self, name: str, of: Any, lower: float = -1.0, upper: float = 1.0, *, into: Any = None, unit: str | None = None
    ) -> None:
        super().__init__(name, into, unit)
        self.of, self.lower = self._read(of), as_number("lower", lower)
        self.upper = as_number("upper", upper, at_least=self.lower)


class Relay(_Band):
    """`upper` where the signal is above `threshold`, `lower` below it, and anything between on it.

    Its modes are "low", "sliding" and "high".

    Parameters
    ----------
    name : str
    of : str, dict or callable
        The signal: a state, control or block by name, ``{name: coefficient}``, or a function ``of(x)`` of the
        plant's states, which makes the system nonlinear.
    lower, upper, threshold : float, optional
    into : str or dict, optional
        Where the output acts: on a coordinate as a force, on a state as a rate, or in place of a control.
    unit : str, optional
    """

    def __init__(
        self,
        name: str,
        of: Any,
        lower: float = -1.0,
        upper: float = 1.0,
        *,
        threshold: float = 0.0,
        into: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(name, of, lower, upper, into=into, unit=unit)
        self.threshold = as_number("threshold", threshold)

    def equations(self, plant: Plant) -> Equations:
        signal = Affine(self.of) - self.threshold
        level, _, gaps = self._between(1.0, signal, with_slope=False)
        modes = [("low", -signal, True), ("high", signal, True)]
        return Equations(self.lower + (self.upper - self.lower) * level, gaps, modes, "sliding", ("sliding",))


class Saturation(_Band):
    """The signal, clipped to [lower, upper]. Its modes are "low", "linear" and "high".

    Parameters
    ----------
    name, of, lower, upper, into, unit
        As for `Relay`.
    """

    def equations(self, plant: Plant) -> Equations:
        signal = Affine(self.of)
        level, _, gaps = self._between(self.upper - self.lower, signal - self.lower, with_slope=True)
        modes = [("low", self.lower - signal, True), ("high", signal - self.upper, True)]
        return Equations(self.lower + level, gaps, modes, "linear", ("low", "high"), is_compliant=True)


class DeadZone(_Band):
    """Zero while the signal is within [lower, upper], and else how far it is outside.

    The output has the sign of the signal, so a spring with play, of stiffness k, acts against it:
    ``DeadZone("play", {"a": 1, "b": -1}, lower, upper, into={"a": -k, "b": k})``. Its modes are "low",
    "dead" and "high".

    Parameters
    ----------
    name, of, lower, upper, into, unit
        As for `Relay`.
    """

    def equations(self, plant: Plant) -> Equations:
        names, signal = self._multipliers("above", "below"), Affine(self.of)
        above, below = map(Affine, names)
        gaps = dict(zip(names, (above - signal + self.upper, below + signal - self.lower), strict=True))
        modes = [("low", below, True), ("high", above, True)]
        return Equations(above - below, gaps, modes, "dead", ("dead",), is_compliant=True)


class Backlash(Block):
    """An output that stays put until the signal, `width` / 2 away from it, drags it along.

    It adds the state ``name + "_position"``. Its modes are "free" and "engaged".

    Parameters
    ----------
    name, of, into, unit
        As for `Relay`.
    width : float
    """

    def __init__(self, name: str, of: Any, width: float, *, into: Any = None, unit: str | None = None) -> None:
        super().__init__(name, into, unit)
        self.of, self.width = self._read(of), as_number("width", width, at_least=0)

    def equations(self, plant: Plant) -> Equations:
        names, state = self._multipliers("forward", "backward"), f"{self.name}_position"
        forward, backward = map(Affine, names)
        position = Affine(state) if plant.linear.dt is None else Affine(state) + forward - backward
        lag = Affine(self.of) - position
        gaps = dict(zip(names, (self.width / 2 - lag, self.width / 2 + lag), strict=True))
        modes = [("engaged", forward + backward, True)]
        return Equations(position, gaps, modes, "free", ("free",), states={state: forward - backward})


class IdealDiode(Block):
    """A diode: 0 <= current _|_ reverse voltage >= 0. Its modes are "on" and "off".

    Give whichever the rest of the circuit determines. With `voltage`, the output is the current; with
    `current`, it is the reverse voltage. Either may name other diodes that are added in the same call.

    Parameters
    ----------
    name, into, unit
        As for `Relay`.
    voltage : str or dict, optional
        From anode to cathode, across the diode and `resistance`.
    current : str or dict, optional
    resistance : float, optional
        In series if `voltage` is given, and in parallel if `current` is.
    """

    def __init__(
        self,
        name: str,
        *,
        voltage: Any = None,
        current: Any = None,
        resistance: float | None = None,
        into: Any = None,
        unit: str | None = None,
    ) -> None:
        if (voltage is None) == (current is None):
            raise InputError("An IdealDiode needs either voltage or current.")
        self.by_voltage = current is None
        super().__init__(name, into, unit or ("A" if self.by_voltage else "V"))
        self.given = as_combination("voltage", voltage) if self.by_voltage else as_combination("current", current)
        self.resistance = None if resistance is None else as_number("resistance", resistance, above=0)

    def equations(self, plant: Plant) -> Equations:
        (name,) = self._multipliers("current" if self.by_voltage else "voltage")
        output = Affine(name)
        if self.by_voltage:
            gap = (self.resistance or 0.0) * output - Affine(self.given)
        else:
            gap = (1 / self.resistance if self.resistance else 0.0) * output + Affine(self.given)
        modes = [("on", output, True)] if self.by_voltage else [("off", output, True), ("on", gap, True)]
        return Equations(output, {name: gap}, modes, "off", (), is_compliant=self.resistance is not None)
