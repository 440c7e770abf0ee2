"""One system a step, for gain scheduling and for linearisation along a path."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.base.scalars import check_type
from lcsoc.models.elements import Element
from lcsoc.models.outputs import Output
from lcsoc.models.systems import LABELS, LCS, System

MATRICES = ("A", "B", "D", "d", "E", "F", "H", "c", "lookahead", "timing")
SHARED = (*LABELS, "lam_names", "dt", "outputs", "feedthrough")


class SystemSequence(LCS):
    """An LCS whose matrices, and the rows of whose elements, have the step as their first index.

    Step k, from x[k] to x[k+1], takes both its dynamics and its gap from system k.
    """

    _fields = ()
    _stacked: tuple[str, ...] = MATRICES

    def __init__(self, like: System, stacks: dict[str, Array], systems: tuple[System, ...] = ()) -> None:
        """Checks nothing and copies nothing. `like` gives the names, the elements, and what `stacks` leaves out."""
        lcs, steps = like.lcs, len(next(iter(stacks.values())))
        for name in MATRICES:
            if name not in stacks:
                fixed = getattr(lcs, name)
                stacks = stacks | {name: np.broadcast_to(fixed, (steps, *fixed.shape))}
        vars(self).update({name: getattr(lcs, name) for name in SHARED}, **stacks)
        self.steps, self._like, self._systems, self._stacked = steps, like, systems, tuple(stacks)
        self._seal()

    @staticmethod
    def picked(sequences: Sequence["SystemSequence"], taken: np.ndarray) -> "SystemSequence":
        """Step k of sequence `taken[k]`, for each k."""
        first, places = sequences[0], (taken, np.arange(len(taken)))
        stacks = {name: np.array([getattr(each, name) for each in sequences])[places] for name in first._stacked}
        return SystemSequence(first._like, stacks)

    @functools.cached_property
    def signature(self) -> dict[str, Any]:
        return self._like.lcs.signature

    @functools.cached_property
    def elements(self) -> tuple[Element, ...]:
        if not self._systems:
            return self._like.lcs.elements
        return stacked([system.lcs.elements for system in self._systems])

    def at(self, step: int) -> System:
        if self._systems:
            return self._systems[step]
        lcs = object.__new__(LCS)
        vars(lcs).update(vars(self._like.lcs), **{name: getattr(self, name)[step] for name in self._stacked})
        return lcs

    def first(self, steps: int) -> System:
        if steps == 0:
            return self.at(0)
        stacks = {name: getattr(self, name)[:steps] for name in self._stacked}
        return self if steps == self.steps else SystemSequence(self._like, stacks, self._systems[:steps])

    def differs_from_last(self) -> np.ndarray:
        """For each step but the first, whether its matrices are other than those of the step before."""
        flat = np.hstack([getattr(self, name).reshape(self.steps, -1) for name in self._stacked])
        return np.asarray((flat[1:] != flat[:-1]).any(axis=1))

    def add(self, *outputs: Output) -> "SystemSequence":
        """Return a new sequence with these outputs too."""
        systems = tuple(system.add(*outputs) for system in self._systems)
        return SystemSequence(self._like.add(*outputs), {name: getattr(self, name) for name in self._stacked}, systems)

    def replace(self, **changes: Any) -> "SystemSequence":
        """Not for a sequence: give a new list instead."""
        raise InputError("A list of systems has no arguments to replace; give a new list.")

    def __repr__(self) -> str:
        return f"[{self.steps} systems like {self._like!r}]"


def as_system(name: str, value: Any) -> System:
    """A system, or a list of one a step."""
    if not isinstance(value, list | tuple):
        check_type(name, value, System, "an LCS, a FilippovSystem, a system of blocks, or a list of one a step")
        system: System = value
        return system
    if not value:
        raise InputError(f"{name} is an empty list; it needs one system a step.")
    for k, system in enumerate(value):
        if not isinstance(system, System) or system.steps is not None:
            raise InputError(f"{name}[{k}] must be the system of step {k}, not {system!r:.60}.")
        if system.has_modes or system.is_nonlinear:
            kind = type(system).__name__
            raise InputError(f"{name}[{k}] is a {kind}, which a list of systems cannot hold; give it alone.")
    if any(system.lcs.signature != value[0].lcs.signature for system in value):
        value = [system.without_own_outputs() for system in value]  # a C that varies need not stop the list
    each = [system.lcs for system in value]
    first = each[0]
    for k, lcs in enumerate(each):
        if lcs.signature != first.signature:
            raise InputError(f"{name}[{k}], for step {k}, differs from {name}[0]: it has {difference(lcs, first)}.")
    check_entries(name, len(each) * (first.nx + first.nlam) * (first.nx + first.nu + first.nlam))
    stacks = {key: np.array([getattr(lcs, key) for lcs in each]) for key in MATRICES}
    return SystemSequence(value[0], stacks, tuple(value))


def difference(system: System, other: System) -> str:
    """What keeps `system` from standing in for `other`, as in "dt = 0.1, not 0.2". It is empty if nothing does."""
    expected = other.lcs.signature
    for what, found in system.lcs.signature.items():
        if found != expected[what]:
            return f"{what} {found!r:.200}, not {expected[what]!r:.200}"
    return ""


def stretches(lcs: LCS, h: Array) -> np.ndarray:
    """The end of each run of steps that share their length and their matrices."""
    changes = np.diff(h) != 0
    if isinstance(lcs, SystemSequence):
        changes |= lcs.differs_from_last()
    return np.append(np.flatnonzero(changes) + 1, len(h))


def stacked(steps: Sequence[Sequence[Element]]) -> tuple[Element, ...]:
    """From the elements of each step, those whose rows have the step as their first index."""
    return tuple(map(_stacked, zip(*steps, strict=True)))


def _stacked(each: Sequence[Element]) -> Element:
    first = each[0]
    rules = tuple(
        rule._replace(probe=np.array([element.rules[k].probe for element in each]))
        for k, rule in enumerate(first.rules)
    )
    output = np.array([element.output for element in each])
    is_fixed = (output == first.output).all()
    return Element(first.name, first.unit, first.output if is_fixed else output, rules, first.otherwise, first.shaded)
