"""One system a step, of which some are nonlinear: what a preview of systems puts into a horizon."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.models.elements import Element
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.sequence import MATRICES, SystemSequence, stacked
from lcsoc.models.systems import LABELS, LCS, System


class NonlinearSequence(NonlinearSystem):
    """The systems must have one signature. The stand-in has the nonzeros of all of them."""

    def __init__(self, systems: Sequence[System]) -> None:
        self._systems, self.steps = tuple(systems), len(systems)
        each = [system.lcs for system in systems]
        self._stand_in = copy.copy(each[0])
        for name in "ABDEFH":
            values = np.array([getattr(lcs, name) for lcs in each])
            vars(self._stand_in)[name] = np.where((values == values[0]).all(axis=0), values[0], 1.0)
        vars(self._stand_in)["elements"] = stacked([lcs.elements for lcs in each])
        vars(self).update({name: getattr(each[0], name) for name in (*LABELS, "lam_names", "dt", "outputs")}, blocks=())
        self._seal()

    def at(self, step: int) -> System:
        return self._systems[step]

    def first(self, steps: int) -> System:
        return NonlinearSequence(self._systems[:steps]) if steps else self.at(0)

    def replace(self, **changes: Any) -> "NonlinearSequence":
        """Not for a sequence: give a new list instead."""
        raise InputError("A list of systems has no arguments to replace; give a new list.")

    def along(self, x: Array, u: Array, lam: Array, theta: float = 1.0) -> SystemSequence:
        each = [
            system.along(x[k : k + 2], u[k : k + 1], lam[k : k + 1], theta).at(0).lcs
            if isinstance(system, NonlinearSystem)
            else system.lcs
            for k, system in enumerate(self._systems[: len(u)])
        ]
        stacks = {name: np.array([getattr(lcs, name) for lcs in each]) for name in MATRICES}
        if self.dt is None and theta != 1:
            stacks["A_end"] = np.array([np.zeros_like(lcs.A) if lcs.A_end is None else lcs.A_end for lcs in each])
        return SystemSequence(self.lcs, stacks)

    def curvature(self, x: Array, u: Array, lam: Array, theta: float, weights: Array) -> list[tuple[Array, Array]]:
        width = 2 * self.nx + self.nu + self.nlam
        blocks = np.zeros((len(u), width, width))
        for k, system in enumerate(self._systems):
            if isinstance(system, NonlinearSystem):
                ((P, H),) = system.curvature(x[k : k + 2], u[k : k + 1], lam[k : k + 1], theta, weights[k : k + 1])
                blocks[k] = P.T @ H[0] @ P
        return [(np.eye(width), blocks)]

    def elements_of(self, linear: LCS) -> tuple[Element, ...]:
        return stacked(
            [
                system.elements_of(linear.at(k).lcs) if isinstance(system, NonlinearSystem) else system.lcs.elements
                for k, system in enumerate(self._systems)
            ]
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __repr__(self) -> str:
        return f"[{self.steps} systems like {self.at(0)!r}]"


class ModeSequence(NonlinearSequence):
    """A few nonlinear systems, of which step k takes `taken[k]`. Each is evaluated once for all steps."""

    def __init__(self, members: Sequence[NonlinearSystem], taken: np.ndarray) -> None:
        super().__init__(members)
        systems = tuple(members[mode] for mode in taken.tolist())
        vars(self).update(_members=members, _taken=taken, _systems=systems, steps=len(taken))
        vars(self._stand_in)["elements"] = members[0].lcs.elements

    _members: Sequence[NonlinearSystem]
    _taken: np.ndarray

    def along(self, x: Array, u: Array, lam: Array, theta: float = 1.0) -> SystemSequence:
        return SystemSequence.picked([each.along(x, u, lam, theta) for each in self._members], self._taken[: len(u)])

    def curvature(self, x: Array, u: Array, lam: Array, theta: float, weights: Array) -> list[tuple[Array, Array]]:
        return [
            (reads, np.where((self._taken == mode)[:, None, None], blocks, 0.0))
            for mode in np.unique(self._taken).tolist()
            for reads, blocks in self._members[mode].curvature(x, u, lam, theta, weights)
        ]
