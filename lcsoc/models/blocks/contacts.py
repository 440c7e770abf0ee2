"""Friction and contact. Each acts along a combination of coordinates, such as {"p1": 1, "p2": -1}."""

from dataclasses import replace
from typing import Any

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_number
from lcsoc.models.blocks.block import Aid, Block, Equations, Plant, ports
from lcsoc.models.blocks.expression import CONSTANT, Affine
from lcsoc.models.signals import as_combination

# Static friction fades over this share of the speed that its surplus gives in a step. The smaller it is, the sooner a
# body is free once it breaks away, and the steeper the law that the solver meets.
FADING = 0.01


class _Force(Block):
    def __init__(self, name: str, along: Any, into: Any, unit: str | None) -> None:
        self.along = as_combination("along", along)
        super().__init__(name, self.along if into is None else into, unit)
        self._on_coordinates = into is None

    def _velocity(self, plant: Plant) -> Affine | None:
        """The rate of `along`, if that is made of coordinates."""
        if not self._on_coordinates:
            return None
        for name in self.along:
            if not plant.velocities:
                raise InputError(f"{self!r} needs into=, as the plant is not mechanical and has no coordinates.")
            if name not in plant.velocities:
                raise unknown_name(f"coordinate in {self!r}", name, plant.velocities)
        return Affine({plant.velocities[name]: factor for name, factor in self.along.items()})

    def _gap_rate(self, plant: Plant, needed_for: str) -> Affine:
        """The rate of `along`, from the coordinates or else from the plant's equations."""
        if self._on_coordinates or self.along.keys() <= plant.velocities.keys():
            return self._velocity(plant) or Affine({plant.velocities[key]: a for key, a in self.along.items()})
        linear = (plant.origin if plant.origin and plant.theta else plant).linear  # an implicit step hides the rates
        gap = Affine(self.along).substitute(plant.meanings)
        along, is_of_states = gap.row(linear.state_names)[:-1], gap.terms.keys() <= set(linear.state_names)
        if not is_of_states or (along @ linear.B).any() or gap.terms.keys() & self.into.keys():
            raise InputError(
                f"The {needed_for} of {self!r} needs the rate of its gap: along must name coordinates, or states "
                "whose rates no control or force enters."
            )
        rates = linear.A if linear.dt is None else (linear.A - np.eye(linear.nx)) / linear.dt
        drift = float(along @ linear.d) / (linear.dt or 1.0)
        return Affine(dict(zip(linear.state_names, along @ rates, strict=True))) + drift


class Friction(_Force):
    """Coulomb friction: a force of at most ``mu * normal`` against sliding.

    Its modes are "stick" and "slip", and "open" where a variable normal force is zero.

    Parameters
    ----------
    name : str
    along : str or dict
        The coordinate that slides, or a combination.
    mu : float
    normal : float, str or dict, optional
        A fixed normal force, or the name of a contact or a control that supplies it.
    mu_static : float, optional
        At least `mu`. A body at rest holds until the other forces pass ``mu_static * normal``.
    surface_speed : float, optional
        The speed of the surface, for a belt.
    into : str or dict, optional
        For a plant without coordinates: where the force acts. `along` is then the sliding velocity itself.
    unit : str, optional
    """

    def __init__(
        self,
        name: str,
        along: Any,
        mu: float,
        normal: Any = 1.0,
        *,
        mu_static: float | None = None,
        surface_speed: float = 0.0,
        into: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(name, along, into, unit)
        self.mu, self.surface_speed = as_number("mu", mu, at_least=0), as_number("surface_speed", surface_speed)
        self.mu_static = self.mu if mu_static is None else as_number("mu_static", mu_static)
        if self.mu_static < self.mu:
            raise InputError(f"mu_static is {self.mu_static:g}, below mu = {self.mu:g}; it must be at least mu.")
        if self.mu_static > self.mu == 0:
            raise InputError("mu_static needs a mu above 0; for a body that slides freely, give a tiny one.")
        is_named = isinstance(normal, str | dict)
        self.normal = as_combination("normal", normal) if is_named else as_number("normal", normal, at_least=0)

    def equations(self, plant: Plant) -> Equations:
        velocity = (self._velocity(plant) or Affine(self.along)) - self.surface_speed
        if isinstance(self.normal, float):
            level, forward, gaps = self._between(1.0, velocity, with_slope=False)
            force = self.mu * self.normal * (1 - 2 * level)
            modes = [("slip", 2 * forward - velocity, True)]
        else:  # the form of Stewart and Trinkle, for which pivoting is sure to find the step
            names = self._multipliers("forward", "backward", "speed")
            push, pull, speed = map(Affine, names)
            cone = self.mu * Affine(self.normal) - push - pull
            force, gaps = push - pull, dict(zip(names, (speed + velocity, speed - velocity, cone), strict=True))
            modes = [("open", Affine(self.normal), False), ("slip", velocity, True), ("slip", -velocity, True)]
        ratio = self.mu_static / self.mu if self.mu else 1.0
        return Equations(force, gaps, modes, "stick", ("stick",), holds_at_end=True, static_ratio=ratio)

    def stepped(self, plant: Plant) -> Equations:
        """The limit against each direction gains the static surplus, unless the step starts out moving that way.

        So a body that would reverse within a step is caught, as it is on passing through rest.
        """
        plain = self.equations(plant)
        if self.mu_static == self.mu or self.normal == 0:
            return plain
        velocity = (self._velocity(plant) or Affine(self.along)) - self.surface_speed
        surplus = (self.mu_static - self.mu) * Affine(
            {CONSTANT: self.normal} if isinstance(self.normal, float) else self.normal
        )
        lag, aids, holds = FADING * self._mobility(plant, velocity), dict[str, Aid](), []
        for way, sign in ("forward", 1.0), ("backward", -1.0):
            moving, hold = self._multipliers(f"moving_{way}", f"hold_{way}")
            aids |= {moving: Aid(-sign * velocity, lag), hold: Aid(Affine(hold) - surplus + Affine(moving))}
            holds.append(Affine(hold))
        (forward, backward), (*_, limit) = holds, plain.gaps
        if isinstance(self.normal, float):
            shift, room = backward, (forward + backward) * (0.5 / (self.mu * self.normal))
        else:
            shift, room = 0.5 * (backward - forward), 0.5 * (forward + backward)
        gaps = plain.gaps | {limit: plain.gaps[limit] + room}
        return replace(plain, output=plain.output + shift, gaps=gaps, aids=aids)

    def _mobility(self, plant: Plant, velocity: Affine) -> float:
        """The acceleration of the slip under a unit force."""
        push, states = Affine(self.into).substitute(ports(plant)), plant.linear.state_names
        mobility = abs(float(velocity.substitute(plant.meanings).row(states)[:-1] @ push.row(states)[:-1]))
        if mobility == 0:
            raise InputError(f"The mu_static of {self!r} needs a force that acts on the sliding velocity; check into.")
        return mobility / (plant.linear.dt or 1.0)


class SoftContact(_Force):
    """A spring that only pushes: the force is ``stiffness * max(0, -gap)``, with ``gap = along + offset``.

    Its modes are "open" and "closed".

    Parameters
    ----------
    name : str
    along : str or dict
        The coordinate, or the combination, that opens the gap.
    stiffness : float
    offset : float, optional
        The gap where all coordinates are zero.
    damping : float, optional
        Makes the force ``max(0, -stiffness * gap - damping * gap')`` while the gap is negative, and else 0.
    into, unit : optional
        As for `Friction`.
    """

    def __init__(
        self,
        name: str,
        along: Any,
        stiffness: float,
        offset: float = 0.0,
        *,
        damping: float = 0.0,
        into: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(name, along, into, unit)
        self.stiffness, self.offset = as_number("stiffness", stiffness, above=0), as_number("offset", offset)
        self.damping = as_number("damping", damping, at_least=0)

    def equations(self, plant: Plant) -> Equations:
        self._velocity(plant)
        (name,) = self._multipliers("force")
        gap, gate = Affine(self.along) + self.offset, Affine({})
        if self.damping:
            gap, gate = gap + self.damping / self.stiffness * self._gap_rate(plant, "damping"), gap
        gaps = {name: gap + Affine({name: 1 / self.stiffness})}
        modes = [("closed", Affine(name), True)]
        return Equations(Affine(name), gaps, modes, "open", ("closed",), gate=gate, is_compliant=True)

    def stepped(self, plant: Plant) -> Equations:
        """The damper feels only the part of a step's travel that is inside: the clearance / h comes off the rate."""
        plain = self.equations(plant)
        if not self.damping:
            return plain
        force, clearance = self._multipliers("force", "clearance")
        gap = plain.gaps[force] + Affine({clearance: self.damping / self.stiffness})
        return replace(plain, gaps={force: gap}, aids={clearance: Aid(-plain.gate, lag=1.0)})


class RigidContact(_Force):
    """A wall that nothing passes: ``gap = along + offset`` stays non-negative.

    Its force is the mean over a step, so an impact shows as impulse / h. Its modes are "open" and "closed".
    Under Euler a bounce takes two steps, in which the body dips into the wall by about one step's travel.

    Parameters
    ----------
    name : str
    along : str or dict
        The coordinate, or the combination, that opens the gap.
    offset : float, optional
        The gap where all coordinates are zero.
    restitution : float, optional
        Newton's, from 0 to 1: the gap's rate after an impact is ``-restitution`` times that before.
    into, unit : optional
        As for `Friction`.
    """

    def __init__(
        self,
        name: str,
        along: Any,
        offset: float = 0.0,
        *,
        restitution: float = 0.0,
        into: Any = None,
        unit: str | None = None,
    ) -> None:
        super().__init__(name, along, into, unit)
        self.offset = as_number("offset", offset)
        self.restitution = as_number("restitution", restitution, at_least=0, at_most=1)

    def equations(self, plant: Plant) -> Equations:
        (name,) = self._multipliers("force")
        gaps, rates = {name: Affine(self.along) + self.offset}, {name: self._velocity(plant) or Affine({})}
        modes = [("closed", Affine(name), True)]
        if self.restitution:
            rates = {name: self._gap_rate(plant, "restitution")}
            if rates[name].terms.get(CONSTANT):
                raise InputError(f"The restitution of {self!r} needs the wall's speed as a state, not as a term of d.")
        rigid: dict[str, Any] = {"holds_at_end": True, "gap_rates": rates, "restitution": self.restitution}
        return Equations(Affine(name), gaps, modes, "open", ("closed",), **rigid)
