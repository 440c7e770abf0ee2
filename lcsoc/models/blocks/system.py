"""Join a plant and its blocks into one linear complementarity system."""

import functools
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_labels, as_number, check_type
from lcsoc.models.blocks.block import Block, Equations, Plant, ports
from lcsoc.models.blocks.expression import CONSTANT, Affine
from lcsoc.models.elements import Element, ModeRule
from lcsoc.models.outputs import Output, in_states, output_rows
from lcsoc.models.systems import LCS, Continuous
from lcsoc.models.walls import Walls


class BlockSystem(LCS):
    """An `LCS` made of a linear plant and named blocks. `mechanical` and `state_space` start one.

    Attributes
    ----------
    blocks : tuple
        Those added so far. The matrices and names are attributes too, as in any `LCS`.
    """

    _fields = ()
    _laws: tuple[Array, Array, Array]
    _rigid: tuple[list[int], Array, Array]  # the pairs of rigid contacts, their gaps and their rates

    def __init__(self, plant: Plant, added: tuple[Block | Output, ...] = (), *, stepped: bool = True) -> None:
        self._plant, self.blocks, linear = plant, added, plant.linear
        blocks = [block for block in added if isinstance(block, Block)]
        named = [output for output in added if isinstance(output, Output)]
        plant, meanings = _with_outputs(plant, named)
        parts = {block: block.stepped(plant) if stepped else block.equations(plant) for block in blocks}
        rates = _rates(plant, parts)
        gaps = {name: gap for part in parts.values() for name, gap in part.gaps.items()}
        aids = [(block, name, aid) for block, part in parts.items() for name, aid in part.aids.items()]
        gaps |= {name: aid.gap for _, name, aid in aids}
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

        def row(block: Block, expression: Affine, at_start: bool = False) -> Array:
            for name in expression.terms.keys() - {CONSTANT, *variables, *outputs}:
                raise unknown_name(f"name in {block!r}", name, names)
            expression = expression.substitute(outputs)
            if linear.dt is not None and parts[block].holds_at_end and not at_start:
                expression = expression.substitute(rates)
            return expression.row(variables)

        def gap_rows(expression: Any, at_start: bool = False) -> Array:
            rows = [row(block, expression(part, name), at_start) for block, part in parts.items() for name in part.gaps]
            return np.reshape(rows + [np.zeros(len(variables) + 1)] * len(aids), (len(gaps), len(variables) + 1))

        ends = np.cumsum([len(rates), len(controls), len(gaps)])
        ahead = gap_rows(lambda part, name: part.gap_rates.get(name, Affine({})))
        A, B, D, d = np.split(np.array([rate.row(variables) for rate in rates.values()]), ends, axis=1)
        each = [part for part in parts.values() for _ in part.gaps]
        timing = np.reshape(
            [(part.restitution / (1 + part.restitution), part.is_compliant, 0.0) for part in each]
            + [(1.0, 0.0, aid.lag) for _, _, aid in aids],
            (-1, 3),
        )
        table = gap_rows(lambda part, name: part.gaps[name]) + (linear.dt or 0.0) * ahead
        at_start = gap_rows(lambda part, name: part.gaps[name], at_start=True) if linear.dt else table.copy()
        for k, (block, _, aid) in enumerate(aids, len(each)):
            table[k] = at_start[k] = row(block, aid.gap, at_start=True)
        if linear.dt is not None:  # the length of a step is known, so the timing goes into the matrices
            table += timing[:, :1] * (at_start - table)
            table[:, ends[1] : -1] += linear.dt * np.diag(timing[:, 2])
        E, H, F, c = np.split(table, ends, axis=1)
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
        rigid = [k for k, part in enumerate(each) if part.gap_rates]
        vars(self).update(timing=timing * (linear.dt is None), _rigid=(rigid, at_start[rigid], ahead[rigid]))
        vars(self)["_laws"] = (
            np.array([part.restitution for part in each]),
            np.delete(gap_rows(lambda part, _: part.gate), np.s_[len(rates) : -1], axis=1),
            np.array([part.static_ratio for part in each]),
        )

    @functools.cached_property
    def continuous(self) -> Continuous:
        """The laws that the exact scheme follows."""
        has_aids = len(self._laws[0]) < self.nlam
        plain = BlockSystem(self._plant, self.blocks, stepped=False) if has_aids else self
        return Continuous(plain, *plain._laws)

    @functools.cached_property
    def walls(self) -> Walls | None:
        """The rigid contacts whose force moves a velocity, and only through that the gap."""
        (pairs, gaps, rates), nx = self._rigid, self.nx
        if not pairs:
            return None
        rows, D, coordinates = gaps[:, :nx], self.D[:, pairs], self._plant.velocities
        is_position = np.isin(self.state_names, list(coordinates)) if coordinates else rows.any(axis=0)
        pushes = np.reshape(is_position, (-1, 1)) * (self.A @ D - (self.dt is not None) * D)
        kept = ((rows @ pushes).diagonal() > 0) & ~gaps[:, nx:-1].any(axis=1)
        kept &= (self.dt is not None) | ((rows @ D).diagonal() == 0)
        if self.dt is not None:
            rates = rows @ (self.A - np.eye(nx)) / self.dt
        return Walls(rows[kept], gaps[kept, -1], rates[kept, :nx], pushes[:, kept])

    def add(self, *blocks: Block | Output) -> "BlockSystem":
        """Return a new system with these blocks too. Blocks of one call may read each other."""
        for block in blocks:
            if not isinstance(block, Output):
                check_type("Each argument of add", block, Block, "a block, such as Friction or Relay")
        return BlockSystem(self._plant, self.blocks + blocks)

    def discretise(self, dt: float) -> "BlockSystem":
        """Return the discrete system of explicit Euler steps. Friction and rigid contact stay implicit."""
        linear, forces, velocities, _ = self._plant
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
    meanings = {name: Affine(terms) for name, terms in in_states(outputs).items()} | rates
    return Plant(plant.linear, forces, velocities, meanings), rates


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
    known = ports(plant)
    for block, part in parts.items():
        for port, gain in block.into.items():
            if port not in known:
                raise unknown_name(f"name for into in {block!r}", port, known)
            for state, share in known[port].terms.items():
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
