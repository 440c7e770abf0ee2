"""Join a plant and its blocks into one linear complementarity system."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.scalars import as_labels, as_number, check_type
from lcsoc.models.blocks.block import Block, Equations, Plant, ports
from lcsoc.models.blocks.expression import CONSTANT, Affine
from lcsoc.models.blocks.stability import added_instability
from lcsoc.models.elements import Element, ModeRule
from lcsoc.models.outputs import Output, in_states, output_rows
from lcsoc.models.systems import LCS, Continuous
from lcsoc.models.walls import Walls

Parts = tuple[Block | Output, ...]


class BlockSystem(LCS):
    """An `LCS` made of a linear plant and named blocks. `mechanical` and `state_space` start one.

    Attributes
    ----------
    blocks : tuple
        Those added so far. The matrices and names are attributes too, as in any `LCS`.
    """

    _fields = ()
    signals: tuple[tuple[Any, bool], ...] = ()  # for each of the last controls: its function, and if it reads x[k+1]
    _laws: tuple[Array, Array, Array]
    _springs: list[int]  # the first pair of each block that is linear while that pair acts
    _rigid: tuple[list[int], Array, Array]  # the pairs of rigid contacts, their gaps and their rates

    def __init__(self, plant: Plant, added: Parts = (), *, blocks: Parts = (), stepped: bool = True) -> None:
        if added and blocks:
            raise InputError("Give added or blocks, not both; they are two names for one argument.")
        self._plant = plant
        self.blocks = tuple(
            each.traced(plant.linear.nx) if isinstance(each, Block) else each for each in added or blocks
        )
        own = [block for block in self.blocks if isinstance(block, Block)]
        self._join(plant, own, *_all_outputs(plant, self.blocks), stepped)

    def _join(
        self, plant: Plant, blocks: Sequence[Block], named: list[Output], direct: dict[str, Affine], stepped: bool
    ) -> None:
        linear, theta = plant.linear, plant.theta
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
        # The value of a function is a further control, until a `NonlinearSystem` puts the function in its place.
        later, signals = {name: rates[name] for name in linear.state_names}, {}
        for block in (each for each in blocks if each.function is not None):
            signals[block.signal] = block.function.graph, False
            if theta:
                signals[name := f"{block.signal} at the end of the step"] = block.function.graph, True
                later[block.signal] = Affine(name)
        self.signals, controls = tuple(signals.values()), controls | dict.fromkeys(signals, "")
        variables = [*rates, *controls, *gaps]
        outputs = {block.name: part.output for block, part in parts.items()} | meanings
        names = [
            *linear.state_names,
            *controls,
            *(name for block in blocks for name in (block.name, *parts[block].states)),
            *(output.name for output in named),
            *direct,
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
        # Where blocks take a control's place, their values are the input that feeds through.
        inputs = {
            name: sum((block.into.get(name, 0.0) * part.output for block, part in parts.items()), Affine({}))
            for name in linear.control_names
            if any(name in block.into for block in blocks)
        }
        outputs |= {name: expression.substitute(inputs) for name, expression in direct.items()}

        def row(block: Block, expression: Affine, at_start: bool = False) -> Array:
            for name in expression.terms.keys() - {CONSTANT, *variables, *outputs}:
                raise unknown_name(f"name in {block!r}", name, names)
            expression = expression.substitute(outputs)
            if linear.dt is not None and parts[block].holds_at_end and not at_start:
                expression = expression.substitute(rates)
            elif theta and not at_start:  # a spring is read where Ax is, and a switch at the end of the step
                share = theta if parts[block].is_compliant or parts[block].states else 1.0
                expression = (1 - share) * expression + share * expression.substitute(later)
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
        table = gap_rows(lambda part, name: part.gaps[name]) + (1 - theta) * (linear.dt or 0.0) * ahead
        at_start = gap_rows(lambda part, name: part.gaps[name], at_start=True) if linear.dt else table.copy()
        for k, (block, _, aid) in enumerate(aids, len(each)):
            table[k] = at_start[k] = row(block, aid.gap, at_start=True)
        if linear.dt is not None:  # the length of a step is known, so the timing goes into the matrices
            before = gap_rows(lambda part, name: part.gap_rates.get(name, Affine({})), at_start=True) if theta else 0.0
            table += timing[:, :1] * (at_start - theta * linear.dt * before - table)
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
        vars(self)["feedthrough"] = tuple(
            Element(name, "", outputs[name].row(variables), (), "", ()) for name in direct
        )
        springs = [next(iter(part.gaps)) for part in parts.values() if part.is_compliant or part.states]
        vars(self)["_springs"] = [self.lam_names.index(name) for name in springs]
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
            rates = (1 - self._plant.theta) * rows @ (self.A - np.eye(nx)) / self.dt
        return Walls(rows[kept], gaps[kept, -1], rates[kept, :nx], pushes[:, kept])

    def add(self, *blocks: Block | Output) -> Any:
        """Return a new system with these blocks too. Blocks of one call may read each other.

        It is a `NonlinearSystem` if the `of` of a block is a function, and else a `BlockSystem`.
        """
        for block in blocks:
            if not isinstance(block, Output):
                check_type("Each argument of add", block, Block, "a block, such as Friction or Relay")
        system = BlockSystem(self._plant, self.blocks + blocks)
        if system._instability and not self._instability:
            warnings.warn(system._instability, stacklevel=2)
        if system.signals:
            from lcsoc.models.nonlinear.curved import CurvedSystem

            return CurvedSystem(system)
        return system

    def without_own_outputs(self) -> "BlockSystem":
        """Without those that came with a state-space model."""
        return BlockSystem(self._plant._replace(outputs={}), self.blocks) if self._plant.outputs else self

    def discretise(self, dt: float, theta: float = 0.0) -> "BlockSystem":
        """Return the discrete system of steps of length dt. Friction and rigid contact are always implicit.

        Parameters
        ----------
        dt : float
        theta : float, optional
            Takes the plant and its springs at theta x[k+1] + (1 - theta) x[k]. The default is explicit Euler, which
            warns if it adds instability. 0.5, the trapezoidal rule, and 1, implicit Euler, are stable for any dt.
        """
        plant, linear = self._plant, self._plant.linear
        if linear.dt is not None:
            raise InputError(f"The system is discrete already, with dt = {linear.dt:g}.")
        dt = as_number("dt", dt, above=0)
        theta, states, one = as_number("theta", theta, at_least=0, at_most=1), linear.state_names, np.eye(linear.nx)
        try:
            weight = dt * np.linalg.inv(one - theta * dt * linear.A)  # of the rates at x[k] in x[k+1] - x[k]
        except np.linalg.LinAlgError:
            raise InputError(f"The plant has a pole at 1 / (theta dt) = {1 / (theta * dt):g}; shorten dt.") from None
        linear = linear.replace(A=one + weight @ linear.A, B=weight @ linear.B, d=weight @ linear.d, dt=dt)
        pushes = {name: weight @ plant.forces.get(name, Affine(name)).row(states)[:-1] for name in states}
        forces = {name: Affine({states[k]: push[k] for k in np.flatnonzero(push)}) for name, push in pushes.items()}
        system = BlockSystem(plant._replace(linear=linear, forces=forces, origin=plant, theta=theta), self.blocks)
        if system._instability:
            warnings.warn(system._instability, stacklevel=2)
        return system

    @functools.cached_property
    def _instability(self) -> str:
        """What `discretise` has added, in words."""
        origin, theta = self._plant.origin, self._plant.theta
        if origin is None or self.dt is None or theta >= 0.5:
            return ""
        continuous = BlockSystem(origin, self.blocks, stepped=False)
        return added_instability(continuous, continuous._springs, self.dt, theta)

    def replace(self, **changes: Any) -> "BlockSystem":
        """Not for blocks: build the system again instead."""
        raise InputError("A system of blocks has no arguments to replace; build it again from its parts.")

    def __repr__(self) -> str:
        return f"BlockSystem({self.nx} states, {self.nu} controls, blocks={list(self.blocks)})"


def _all_outputs(plant: Plant, added: Parts) -> tuple[list[Output], dict[str, Affine]]:
    """The outputs of states alone, the plant's and then the added ones, and the plant's outputs with feedthrough.

    A name that is taken stays with its owner. The plant's output then gains "_out", unless it is that very variable.
    """
    states, named, direct = plant.linear.state_names, [], {}
    taken = {*states, *plant.linear.control_names, *(part.name for part in added)}
    for name, expression in plant.outputs.items():
        if expression.terms == {name: 1.0}:
            continue
        if name in taken:
            while name in taken or name in plant.outputs:
                name += "_out"
        if expression.terms.keys() <= set(states):
            named.append(Output(name, expression.terms or {states[0]: 0.0}))
        else:
            direct[name] = expression
    return named + [output for output in added if isinstance(output, Output)], direct


def _with_outputs(plant: Plant, outputs: list[Output]) -> tuple[Plant, dict[str, Affine]]:
    """Let forces act along an output of coordinates as along a coordinate. Return too what its rate's name means."""
    forces, velocities, rates = dict(plant.forces), dict(plant.velocities), {}
    for name, terms in in_states(outputs).items():
        if terms.keys() <= plant.velocities.keys():
            forces[name], velocities[name] = Affine(terms).substitute(plant.forces), f"{name}.rate"
            rates[velocities[name]] = Affine({plant.velocities[key]: factor for key, factor in terms.items()})
    meanings = {name: Affine(terms) for name, terms in in_states(outputs).items()} | rates
    return plant._replace(forces=forces, velocities=velocities, meanings=meanings), rates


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
