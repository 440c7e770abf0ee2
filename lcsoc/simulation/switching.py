"""Advance a switched system in time, by the exact steps of its modes or by their own steppers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.jit import kernel, subkernel
from lcsoc.base.scalars import as_choice
from lcsoc.base.shapes import Array2, Array3, Ints
from lcsoc.models.combinations import EXACT, STEPPED_MODES, check_combination
from lcsoc.models.switched import Region, SwitchedSystem, exact_steps
from lcsoc.models.systems import System
from lcsoc.simulation.newton import NewtonStepper
from lcsoc.simulation.stepper import Stepper
from lcsoc.solver.result import Status

ANY = -1  # in place of a mode: the first that is allowed
ON_BORDER = 1e-7  # of how far the variables have moved: a plan may end this far beyond the border that it aims at
ROUNDING = 1e-13  # of the terms of a region's row
OVERFLOW = 1e100


class ModeTable(NamedTuple):
    """With z = (x, inputs, 1), mode i leads to P[i] z. It is allowed where H z <= 0 in rows first[i]..first[i+1]-1."""

    P: Array3
    H: Array2
    first: Ints
    z: Array
    moved: Array  # how far each entry of z has been from its first value


class SwitchedStepper(Stepper):
    """The caller may also fill `wanted[k]`. If it `insists`, a step whose wanted mode is not allowed fails."""

    mode: np.ndarray

    def __init__(
        self, system: SwitchedSystem, theta: float, t: Array, h: Array, x0: Array, disturbed: bool, insists: bool
    ) -> None:
        super().__init__(system.lcs, theta, t, h, x0, disturbed)
        self.system, self._insists = system, insists
        self.wanted, self.mode = np.full(len(h), ANY, np.int64), np.zeros(len(h), np.int64)
        self.moved = np.zeros(system.nx + self.inputs.shape[1] + 1)
        self._H = self._rows(system.regions)
        self._first = np.cumsum([0, *(len(region.k) for region in system.regions)], dtype=np.int64)

    def _rows(self, regions: Sequence[Region]) -> Array:
        Hx, Hu, k = (np.concatenate(parts) for parts in zip(*regions, strict=True))
        unread = np.zeros((len(k), self.inputs.shape[1] - self.system.nu))
        return np.ascontiguousarray(np.column_stack((Hx, Hu, unread, -k)))

    def _prepare(self) -> None:
        A, B, d, G, _ = exact_steps(self.system, self.h[self.done])
        P = np.concatenate((A, B, G[..., : self.inputs.shape[1] - self.system.nu], d[..., None]), axis=-1)
        self._table = ModeTable(np.ascontiguousarray(P), self._H, self._first, np.ones_like(self.moved), self.moved)

    def _run(self, stop: int) -> int:
        rules = self._insists, self.system.hysteresis
        return run(self._table, self.x, self.inputs, self.wanted, self.mode, *rules, self.done, stop)

    def _take_hard_step(self) -> bool:
        k, system = self.done, self.system
        when = f"at t = {self.t[k]:.6g}"
        values = list(zip(system.state_names + system.control_names, self._table.z, strict=False))
        place = ", ".join(f"{name} = {value:.6g}" for name, value in values[:8]) + ", ..." * (len(values) > 8)
        self.status = Status.INFEASIBLE
        if not np.abs(self.x[k]).max() < OVERFLOW:
            self.status, self.message = Status.NUMERICAL_ERROR, f"The state overflows {when}: the system is unstable."
        elif self._insists and self.wanted[k] != ANY:
            name = system.mode_names[self.wanted[k]]
            self.message = f"Mode {name!r} is not allowed {when}: its region (where) does not hold {place}."
            rows = slice(*self._first[self.wanted[k] : self.wanted[k] + 2])
            if system.hysteresis and k and (self._table.H[rows] @ self._table.z <= 0).all():
                before = system.mode_names[self.mode[k - 1]]
                self.message = f"With hysteresis, mode {before!r} cannot be left {when}: {place} is inside its region."
        else:
            self.message = f"No mode is allowed {when}: no region (where) holds {place}."
        return False


class MemberStepper(SwitchedStepper):
    """For modes that are systems of their own. Their steppers all write into this one's arrays."""

    def __init__(
        self, system: SwitchedSystem, theta: float, t: Array, h: Array, x0: Array, disturbed: bool, insists: bool
    ) -> None:
        super().__init__(system, theta, t, h, x0, disturbed, insists)
        kind: Any = NewtonStepper if system.is_nonlinear else Stepper
        self._members: list[Stepper] = [kind(member, theta, t, h, x0, disturbed) for member in system.members]
        for each in self._members:
            each.x, each.lam, each.inputs = self.x, self.lam, self.inputs
        no_steps = np.zeros((len(system.members), system.nx, len(self.moved)))
        self._table = ModeTable(no_steps, self._H, self._first, np.ones_like(self.moved), self.moved)

    def advance(self, last: int) -> bool:
        system = self.system
        for k in range(self.done, last):
            if system.curve is not None:
                regions = system.regions_along(self.x[k : k + 1], self.inputs[k : k + 1, : system.nu])
                self._H[:] = self._rows([Region._make(part[0] for part in region) for region in regions])
            if self._run(k + 1) == k:  # it picks the mode, whose stepper then takes the step
                return self._take_hard_step()
            member = self._members[self.mode[k]]
            member.skip_to(k)
            if not member.advance(k + 1):
                self.status, self.message = member.status, member.message
                return False
            self.done = k + 1
        return True


def switched_stepper(
    system: SwitchedSystem, scheme: str, theta: float, t: Array, h: Array, x0: Array, disturbed: bool, insists: bool
) -> SwitchedStepper:
    if not system.members:
        return SwitchedStepper(system, 1.0, t, h, x0, disturbed, insists)
    check_combination([STEPPED_MODES, *[EXACT] * (scheme == "exact")])
    return MemberStepper(system, theta, t, h, x0, disturbed, insists)


def as_modes(name: str, value: Any, system: System, N: int) -> np.ndarray:
    """The index of each step's mode, from one name for all steps or from one a step. None stands for ANY."""
    if not isinstance(system, SwitchedSystem):
        raise InputError(f"{name} needs a SwitchedSystem, not {system!r}, whose modes follow from its state.")
    if isinstance(value, str):
        return np.full(N, system.mode_names.index(as_choice(name, value, system.mode_names)))
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple) or len(value) != N:
        raise InputError(f"{name} must be the name of a mode, or a list of N = {N} names, not {value!r:.60}.")
    index = {mode: i for i, mode in enumerate(system.mode_names)}
    for k, entry in enumerate(value):
        if entry is not None and not (isinstance(entry, str) and entry in index):
            as_choice(f"mode in {name}[{k}]", entry, system.mode_names)
    return np.array([index.get(entry, ANY) for entry in value])


@kernel
def run(
    table: ModeTable, x: Array2, inputs: Array2, wanted: Ints, mode: Ints, insists: bool, hysteresis: bool,
    first: int, last: int,
) -> int:  # fmt: skip
    """Fill steps first..last-1. Return `last`, or the step that failed, with its z left in `table`."""
    P, z, moved, nx = table.P, table.z, table.moved, x.shape[1]
    for k in range(first, last):
        for j in range(nx):
            z[j], moved[j] = x[k, j], max(moved[j], abs(x[k, j] - x[0, j]))
            if not abs(z[j]) < OVERFLOW:
                return k
        for j in range(inputs.shape[1]):
            z[nx + j], moved[nx + j] = inputs[k, j], max(moved[nx + j], abs(inputs[k, j] - inputs[0, j]))
        taken = wanted[k]
        before = mode[k - 1] if hysteresis and k > 0 else ANY
        if before != ANY and table.first[before] < table.first[before + 1] and _is_inside(table, before):
            if taken != ANY and taken != before and insists:
                return k
            taken = before
        elif taken == ANY or not _is_allowed(table, taken, 1.0):
            if taken != ANY and insists:
                return k
            taken = before if before != ANY and _is_allowed(table, before, 0.0) else _first_allowed(table)
            if taken == ANY:
                return k
        mode[k] = taken
        for i in range(nx):
            total = 0.0
            for j in range(len(z)):
                total += P[taken, i, j] * z[j]
            x[k + 1, i] = total
    return last


@subkernel
def _is_inside(table: ModeTable, mode: int) -> bool:
    """Whether z is short of every edge, by more than a plan that aims at one may be."""
    return _largest_excess(table, mode, -1.0) < 0


@subkernel
def _first_allowed(table: ModeTable) -> int:
    """A region that holds z goes before one that just misses it."""
    for leeway in (0.0, 1.0):
        for mode in range(len(table.P)):
            if _is_allowed(table, mode, leeway):
                return mode
    return ANY


@subkernel
def _is_allowed(table: ModeTable, mode: int, leeway: float) -> bool:
    return _largest_excess(table, mode, leeway) <= 0


@subkernel
def _largest_excess(table: ModeTable, mode: int, leeway: float) -> float:
    H, z, largest = table.H, table.z, -np.inf
    for row in range(table.first[mode], table.first[mode + 1]):
        excess = 0.0
        for j in range(len(z)):
            excess += H[row, j] * z[j] - leeway * abs(H[row, j]) * (ON_BORDER * table.moved[j] + ROUNDING * abs(z[j]))
        largest = max(largest, excess)
    return largest
