"""Join a plant and its blocks into one linear complementarity system."""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_labels, as_number, check_type
from lcsoc.models.blocks.block import Block, Equations, Plant
from lcsoc.models.blocks.expression import CONSTANT, Affine
from lcsoc.models.elements import Element, ModeRule
from lcsoc.models.outputs import Output, in_states, output_rows
from lcsoc.models.systems import LCS, Continuous


class BlockSystem(LCS):
    """An `LCS` made of a linear plant and named blocks. `mechanical` and `state_space` start one.

    Attributes
    ----------
    blocks : tuple
        Those added so far. The matrices and names are attributes too, as in any `LCS`.
    """

    _fields = ()
    _laws: tuple[Array, Array, Array]

    def __init__(self, plant: Plant, added: tuple[Block | Output, ...] = ()) -> None:
        self._plant, self.blocks, linear = plant, added, plant.linear
        blocks = [block for block in added if isinstance(block, Block)]
        named = [output for output in added if isinstance(output, Output)]
        plant, meanings = _with_outputs(plant, named)
        parts = {block: block.equations(plant) for block in blocks}
        rates = _rates(plant, parts)
        gaps = {name: gap for part in parts.values() for name, gap in part.gaps.items()}
        # A control that a block replaces, and that none reads, is no longer a control.
        read = {name for gap in gaps.values() for name in gap.terms}
        unused = {name for block in blocks for name in block.into} - read
        controls = {
            name: unit
            for name, unit in zip(linear.control_names, linear.control_units, strict=True)
            if name not in unused
        }
        variables = [*rates, *controls, *gaps]
        outputs = {block.name: part.output for block, part in parts.items()} | meanings
        names = [
            *linear.state_names,
            *controls,
            *(name for block in blocks for name in (block.name, *parts[block].states)),
            *(output.name for output in named),
        ]
        as_labels("The system, among its states, controls and blocks,", names, names)
        known = dict(zip(linear.state_names, linear.state_units, strict=True))
        along = [output for output in named if output.name in plant.velocities]
        known |= {output.name: output.unit for output in output_rows(along, linear.state_names, linear.state_units)}
        units = {block: _unit(block, plant, known) for block in blocks}
        state_units = [*linear.state_units, *(units[block] for block in blocks for _ in parts[block].states)]
        # A block whose output is a state of its own, such as Backlash, may stand in an Output under its name.
        aliases = [Output(block.name, part.output.terms) for block, part in parts.items() if _is_state(part)]
        rows = output_rows([*aliases, *named], list(rates), state_units)[len(aliases) :]
        outputs |= {name: Affine(terms) for name, terms in in_states([*aliases, *named]).items()}

        def row(block: Block, expression: Affine) -> Array:
            for name in expression.terms.keys() - {CONSTANT, *variables, *outputs}:
                raise unknown_name(f"name in {block!r}", name, names)
            expression = expression.substitute(outputs)
            if linear.dt is not None and parts[block].holds_at_end:
                expression = expression.substitute(rates)
            return expression.row(variables)

        def gap_rows(expression: Any) -> Array:
            rows = [row(block, expression(part, name)) for block, part in parts.items() for name in part.gaps]
            return np.reshape(rows, (len(gaps), len(variables) + 1))

        ends = np.cumsum([len(rates), len(controls), len(gaps)])
        ahead = gap_rows(lambda part, name: part.gap_rates.get(name, Affine({})))
        A, B, D, d = np.split(np.array([rate.row(variables) for rate in rates.values()]), ends, axis=1)
        E, H, F, c = np.split(gap_rows(lambda part, name: part.gaps[name]) + (linear.dt or 0.0) * ahead, ends, axis=1)
        super().__init__(
            A, B=B, D=D, d=d, E=E, F=F, H=H, c=c, dt=linear.dt,
            state_names=list(rates), control_names=list(controls), lam_names=list(gaps),
            state_units=state_units, control_units=list(controls.values()),
        )  # fmt: skip
        elements = tuple(
            Element(
                block.name,
                units[block],
                part.output.row(variables),
                tuple(ModeRule(mode, row(block, probe), sign) for mode, probe, sign in part.modes),
                part.otherwise,
                part.shaded,
            )
            for block, part in parts.items()
        )
        self._with(elements=elements, outputs=rows, lookahead=ahead[:, : len(rates)] * (linear.dt is None))
        each = [part for part in parts.values() for _ in part.gaps]
        vars(self)["_laws"] = (
            np.array([part.restitution for part in each]),
            np.delete(gap_rows(lambda part, _: part.gate), np.s_[len(rates) : -1], axis=1),
            np.array([part.static_ratio for part in each]),
        )

    @property
    def continuous(self) -> Continuous:
        """The laws that the exact scheme follows."""
        return Continuous(self, *self._laws)

    def add(self, *blocks: Block | Output) -> "BlockSystem":
        """Return a new system with these blocks too. Blocks of one call may read each other."""
        for block in blocks:
            if not isinstance(block, Output):
                check_type("Each argument of add", block, Block, "a block, such as Friction or Relay")
        return BlockSystem(self._plant, self.blocks + blocks)

    def discretise(self, dt: float) -> "BlockSystem":
        """Return the discrete system of explicit Euler steps. Friction and rigid contact stay implicit."""
        linear, forces, velocities = self._plant
        if linear.dt is not None:
            raise InputError(f"The system is discrete already, with dt = {linear.dt:g}.")
        dt = as_number("dt", dt, above=0)
        linear = linear.replace(A=np.eye(linear.nx) + dt * linear.A, B=dt * linear.B, d=dt * linear.d, dt=dt)
        forces = {name: dt * forces.get(name, Affine(name)) for name in linear.state_names}
        return BlockSystem(Plant(linear, forces, velocities), self.blocks)

    def replace(self, **changes: Any) -> "BlockSystem":
        """Not for blocks: build the system again instead."""
        raise InputError("A system of blocks has no arguments to replace; build it again from its parts.")

    def __repr__(self) -> str:
        return f"BlockSystem({self.nx} states, {self.nu} controls, blocks={list(self.blocks)})"


def _with_outputs(plant: Plant, outputs: list[Output]) -> tuple[Plant, dict[str, Affine]]:
    """Let forces act along an output of coordinates as along a coordinate. Return too what its rate's name means."""
    forces, velocities, rates = dict(plant.forces), dict(plant.velocities), {}
    for name, terms in in_states(outputs).items():
        if terms.keys() <= plant.velocities.keys():
            forces[name], velocities[name] = Affine(terms).substitute(plant.forces), f"{name}.rate"
            rates[velocities[name]] = Affine({plant.velocities[key]: factor for key, factor in terms.items()})
    return Plant(plant.linear, forces, velocities), rates


def _is_state(part: Equations) -> bool:
    return bool(part.states) and part.output.terms.keys() <= part.states.keys()


def _rates(plant: Plant, parts: dict[Block, Equations]) -> dict[str, Affine]:
    """For each state its derivative, or in discrete time its next value."""
    linear = plant.linear
    states, controls = linear.state_names, linear.control_names
    driven = {name for block in parts for name in block.into}
    B = linear.B * [name not in driven for name in controls]
    rates = {
        name: Affine(dict(zip((*states, *controls, CONSTANT), row, strict=True)))
        for name, row in zip(states, np.column_stack((linear.A, B, linear.d)), strict=True)
    }
    ports = {name: Affine(name) for name in states} | plant.forces
    ports |= {
        name: Affine(dict(zip(states, column, strict=True))) for name, column in zip(controls, linear.B.T, strict=True)
    }
    for block, part in parts.items():
        for port, gain in block.into.items():
            if port not in ports:
                raise unknown_name(f"name for into in {block!r}", port, ports)
            for state, share in ports[port].terms.items():
                rates[state] += gain * share * part.output
        rates |= {name: rate if linear.dt is None else Affine(name) + rate for name, rate in part.states.items()}
    return rates


def _unit(block: Block, plant: Plant, state_units: dict[str, str]) -> str:
    """As given; or a force's, from the first coordinate that it acts on; or that of the control it replaces."""
    linear, port = plant.linear, next(iter(block.into), "")
    if block.unit is not None:
        return block.unit
    if port in plant.velocities and abs(block.into[port]) == 1:
        return force_unit(state_units[port])
    return dict(zip(linear.control_names, linear.control_units, strict=True)).get(port, "")


def force_unit(coordinate_unit: str) -> str:
    return {"m": "N", "rad": "N m"}.get(coordinate_unit, "")
