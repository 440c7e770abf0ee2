"""Systems that take one of several modes at each step."""

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, frozen, times
from lcsoc.base.errors import InputError
from lcsoc.base.record import Record, seal
from lcsoc.base.scalars import as_flag, as_labels, as_number, check_type
from lcsoc.models.members import Traces, curve_of, linear_member, nonlinear_member, reads_of_next
from lcsoc.models.mode import Mode
from lcsoc.models.nonlinear.path import Curve
from lcsoc.models.outputs import Output
from lcsoc.models.systems import LABELS, LCS, System

MODE = "mode"  # the name under which results, `switch_cost` and `dwell` know the choice of mode
SERIES = 16  # terms, which reach rounding error for a matrix of norm 1/2


class Region(NamedTuple):
    """Hx x + Hu u <= k. Without rows, it is the whole space. That of a linearisation has the step as a first index."""

    Hx: Array
    Hu: Array
    k: Array


class SwitchedSystem(System):
    """A system that holds one of its modes for each whole step.

    Where several modes are allowed, the optimiser chooses. So regions that tile the space make a piecewise affine
    system, and modes without regions a converter or a gearbox. In continuous time, each step of a matrix mode is
    integrated exactly. Modes that are functions, and those with blocks, take Euler's steps.

    Parameters
    ----------
    modes : sequence of Mode
    dt : float, optional
        The sample time of a discrete system.
    state_names, control_names : sequence of str, optional
        For plots, files and ``solution[name]``. Modes that are functions take their sizes from these.
    state_units, control_units : sequence of str, optional
    hysteresis : bool, optional
        If true, a mode is left only at a step that starts on or past the edge of its region, as in a thermostat.

    Attributes
    ----------
    mode_names : tuple of str
    A, B, d : ndarray
        Stacked, with the mode as the first index. For nonlinear modes they only tell the nonzero pattern.
    blocks : tuple
        Those added so far.
    """

    _fields = ("modes", "dt", *LABELS, "hysteresis")
    has_modes, hysteresis = True, False
    blocks: tuple[Any, ...] = ()
    members: tuple[Any, ...] = ()  # a system for each mode, if the modes take Euler's steps
    curve: Curve | None = None  # the rows of all regions, if the system is nonlinear and has some
    reads_next: Array | None = None
    _bare: "SwitchedSystem | None" = None  # without the blocks

    def __init__(
        self,
        modes: Any,
        dt: float | None = None,
        *,
        state_names: Any = None,
        control_names: Any = None,
        state_units: Any = None,
        control_units: Any = None,
        hysteresis: bool = False,
    ) -> None:
        self.hysteresis = as_flag("hysteresis", hysteresis)
        if not isinstance(modes, list | tuple) or not modes:
            raise InputError(f"modes must be a list of one or more Mode, not {modes!r:.60}.")
        for k, mode in enumerate(modes):
            check_type(f"modes[{k}]", mode, Mode, "a Mode")
        state_names, control_names = (
            next(filter(None, (mode._names.get(kind) for mode in modes)), None) if given is None else given
            for kind, given in (("x", state_names), ("u", control_names))
        )
        modes = [mode._in_order(state_names, control_names) for mode in modes]
        names = [mode.name for mode in modes]
        self.mode_names = as_labels("modes", names, names)
        self.dt = None if dt is None else as_number("dt", dt, above=0)
        traces, is_affine = list[Traces](), True
        if any(mode.rate for mode in modes):
            modes = _with_traces(modes, state_names, control_names)
            traces = [mode._graphs for mode in modes]
            rates, rows, exact = zip(*(each.tangents() for each in traces), strict=True)
            nx, is_affine = len(rates[0]), all(exact)
            A, B, d = np.split(np.array(rates), [nx, -1], axis=2)
            d, regions = d[..., 0], [Region(each[:, :nx], each[:, nx:-1], -each[:, -1]) for each in rows]
        else:
            nx, nu = _sizes(tuple(modes))
            A, d = np.array([mode.A for mode in modes]), np.array([mode.d for mode in modes])
            B = np.array([np.zeros((nx, nu)) if mode.B is None else mode.B for mode in modes])
            regions = [_region(mode, nx, nu) for mode in modes]
        self.modes: tuple[Mode, ...] = tuple(modes)
        self.A, self.B, self.d, self.regions = A, B, d, tuple(regions)
        self._set_labels(state_names, control_names, state_units, control_units)
        self._check_names(())
        if traces:
            labels = self._labels()
            self.members = tuple(
                linear_member(matrices, self.dt, labels) if is_affine else nonlinear_member(each, self.dt, labels)
                for each, *matrices in zip(traces, A, B, d, strict=True)
            )
            if not is_affine and any(len(region.k) for region in regions):
                self.curve = curve_of([each.where for each in traces], self.nx, self.nu)
        vars(self)["is_nonlinear"] = not is_affine
        self._seal()

    def _labels(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in LABELS}

    def add(self, *outputs: Any) -> "SwitchedSystem":
        """Return a new system with these outputs and blocks too. Blocks act in every mode."""
        if not self.members and all(isinstance(each, Output) for each in outputs):
            return super().add(*outputs)
        bare, blocks = self._bare or self, (*self._added, *self.blocks, *outputs)
        plants = bare.members or [
            linear_member(matrices, self.dt, bare._labels()) for matrices in zip(bare.A, bare.B, bare.d, strict=True)
        ]
        members = tuple(plant.add(*blocks) for plant in plants)
        lcs, system = members[0].lcs, object.__new__(SwitchedSystem)
        # A block may add a state, and may take the place of a control.
        kept = [bare.control_names.index(name) for name in lcs.control_names]
        for mode, (_, Hu, _) in zip(bare.mode_names, bare.regions, strict=True):
            for name in np.delete(np.array(bare.control_names)[:, None], kept, axis=0)[np.delete(Hu.any(axis=0), kept)]:
                raise InputError(f"where of mode {mode!r} reads the control {str(name[0])!r}, which a block replaces.")
        to_x, to_u = np.eye(bare.nx, lcs.nx), np.eye(bare.nu)[:, kept]
        own = {name: value for name, value in vars(bare).items() if name not in ("lcs", "differing", "_added")}
        vars(system).update(
            own | {name: getattr(lcs, name) for name in (*LABELS, "outputs")},
            **{name: np.array([getattr(each.lcs, name) for each in members]) for name in "ABd"},
            regions=tuple(Region(Hx @ to_x, Hu @ to_u, k) for Hx, Hu, k in bare.regions),
            members=members,
            blocks=blocks,
            is_nonlinear=members[0].is_nonlinear,
            reads_next=reads_of_next(self.dt, bare._labels(), blocks),
            _bare=bare,
        )
        if bare.curve is not None:
            wheres = [mode._graphs.where for mode in bare.modes if mode._graphs]
            moved = [
                lambda x, u, where=where: where(to_x @ x, to_u @ u if kept else [0.0] * bare.nu) for where in wheres
            ]
            vars(system)["curve"] = curve_of(moved, lcs.nx, lcs.nu)
        system._check_names(tuple(element.name for element in lcs.elements))
        seal(system)
        return system

    def replace(self, **changes: Any) -> "SwitchedSystem":
        """Return a copy with some of the constructor's arguments changed. It keeps the blocks."""
        if self._bare is None:
            return super().replace(**changes)
        return Record.replace(self._bare, **changes).add(*self.blocks)

    def as_linear(self, members: tuple[Any, ...], regions: tuple[Region, ...]) -> "SwitchedSystem":
        """With these linearisations in place of its own modes and regions. It is not checked."""
        linear = object.__new__(SwitchedSystem)
        own = {"lcs": self.lcs, "differing": self.differing, "members": members, "regions": regions}
        vars(linear).update(vars(self), **own, curve=None, is_nonlinear=False)
        return linear

    def regions_along(self, x: Array, u: Array) -> tuple[Region, ...]:
        """The regions, or their tangents at each row of x and u. Where a row is not finite, its mode is not allowed."""
        if self.curve is None:
            return self.regions
        (rows,) = self.curve.tangents(x, u)
        rows[~np.isfinite(rows).all(axis=-1)] = np.eye(rows.shape[-1])[-1]
        parts = np.split(rows, np.cumsum([len(region.k) for region in self.regions])[:-1], axis=1)
        return tuple(Region(each[..., : self.nx], each[..., self.nx : -1], -each[..., -1]) for each in parts)

    def excess(self, x: Array, u: Array) -> list[Array]:
        """For each mode, how far each row of x and u is outside each row of its region."""
        return [times(Hx, x) + times(Hu, u) - k for Hx, Hu, k in self.regions_along(x, u)]

    def _check_names(self, others: tuple[str, ...]) -> None:
        super()._check_names((*others, MODE))

    @functools.cached_property
    def lcs(self) -> LCS:
        """The names, sizes and outputs alone. Its matrices are zero: `exact_steps` has the dynamics.

        With `members` it is the first mode's, which has the pairs and the elements of all.
        """
        if self.members:
            lcs = copy.copy(self.members[0].lcs)
            vars(lcs).pop("signature", None)
            vars(lcs)["_kinds"] = ((MODE, *self.mode_names), *lcs._kinds)
            return lcs
        labels = {name: getattr(self, name) for name in LABELS}
        lcs = LCS(0 * self.A[0], B=0 * self.B[0] if self.nu else None, dt=self.dt, **labels)
        vars(lcs).update(outputs=self.outputs, _added=self._added, _kinds=((MODE, *self.mode_names),))
        return lcs

    @functools.cached_property
    def differing(self) -> np.ndarray:
        """For each state, whether its row of a step's A or B depends on the mode."""
        if self.members:
            matrices = np.array([np.hstack((each.lcs.A, each.lcs.B, each.lcs.D)) for each in self.members])
            return np.asarray((matrices != matrices[0]).any(axis=(0, 2)) | self.is_nonlinear)
        matrices = np.concatenate((self.A, self.B), axis=-1)
        differs = (matrices != matrices[0]).any(axis=(0, 2))
        return np.asarray(differs if self.dt is not None else _reaches(np.abs(self.A).max(axis=0)) @ differs > 0)

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        blocks = f", blocks={list(self.blocks)}" * bool(self.blocks)
        return f"SwitchedSystem({self.nx} states, {self.nu} controls, {len(self.modes)} modes, {time}{blocks})"


class ExactSteps(NamedTuple):
    """In mode i, ``x[k+1] = A[i] x[k] + B[i] u[k] + d[i] + G[i] disturbance[k]``, if (x[k], u[k]) is in where[i]."""

    A: Array
    B: Array
    d: Array
    G: Array
    where: tuple[Region, ...]


def exact_steps(system: SwitchedSystem, h: float | Array) -> ExactSteps:
    """For one step length. For an array of them, A, B, d and G have the step as an index before the mode."""
    lengths, index = np.unique(h, return_inverse=True)
    if system.dt is None:
        A, G = np.stack([held_flow(rates, lengths) for rates in system.A], axis=2)
    else:
        A, G = (np.broadcast_to(part, (len(lengths), *system.A.shape)) for part in (system.A, np.eye(system.nx)))
    parts = A, G @ system.B, (G @ system.d[..., None])[..., 0], G
    A, B, d, G = (part[index.reshape(np.shape(h))] for part in parts)
    return ExactSteps(A, B, d, G, system.regions)


def held_flow(A: Array, lengths: Array) -> Array:
    """exp(Ah) and its integral G over the step, for each length h, by a series for a short step that is then doubled.

    Products alone keep the zeros of A's pattern, which scaling would else take for couplings. scipy's `expm` also
    wakes BLAS threads, which on a busy machine costs milliseconds in a step of MPC.
    """
    from scipy.linalg import matrix_balance

    size = np.abs(matrix_balance(A, permute=False)[0]).sum(axis=0).max()  # whatever the units
    with np.errstate(all="ignore"):
        doublings = max(int(np.frexp(size * lengths.max())[1]) + 1, 0)
        h, one = np.ldexp(lengths, -doublings)[:, None, None], np.eye(len(A))
        G = one
        for term in range(SERIES, 1, -1):
            G = one + h / term * A @ G
        G = h * G
        F = A @ G  # exp(Ah) - I, which keeps the digits of slow states beside fast ones
        for _ in range(doublings):
            F, G = 2 * F + F @ F, 2 * G + F @ G
    flow = np.stack((one + F, G))
    if not np.isfinite(flow).all():
        raise InputError(f"The state overflows within one step of h = {lengths.max():g}; take shorter steps.")
    return flow


def _reaches(A: Array) -> Array:
    """1 where the state of the column acts on that of the row, by any path, and else 0."""
    reaches = np.eye(len(A)) + (A != 0)
    for _ in range(len(A).bit_length()):
        reaches = np.sign(reaches @ reaches)
    return reaches


def _with_traces(modes: list[Mode], states: Any, controls: Any) -> list[Any]:
    for mode in modes:
        if mode.rate is None:
            other = next(each.name for each in modes if each.rate)
            raise InputError(f"Mode {other!r} has a rate, but mode {mode.name!r} has matrices; give all in one form.")
    if states is None:
        raise InputError("Modes that are functions need state_names, and control_names if they have controls.")
    nx, nu = (0 if names is None else 1 if isinstance(names, str) else len(names) for names in (states, controls))
    return [mode._traced(nx, nu) for mode in modes]


def _sizes(modes: tuple[Mode, ...]) -> tuple[int, int]:
    """The numbers of states and of controls. A mode without B and Hu fits any number of controls."""
    controls = [
        (mode.name, matrix.shape[1])
        for mode in modes
        for matrix in (mode.B, mode.where and mode.where[1])
        if matrix is not None
    ]
    for what, counts in ("states", [(mode.name, len(mode.A)) for mode in modes]), ("controls", controls):
        for name, count in counts:
            if count != counts[0][1]:
                raise InputError(
                    f"Mode {name!r} has {count} {what}, but mode {counts[0][0]!r} has {counts[0][1]}; "
                    "all modes must have the same size."
                )
    return len(modes[0].A), controls[0][1] if controls else 0


def _region(mode: Mode, nx: int, nu: int) -> Region:
    Hx, Hu, k = mode.where or (np.zeros((0, nx)), None, np.zeros(0))
    return Region(frozen(Hx), frozen(np.zeros((len(k), nu)) if Hu is None else Hu), frozen(k))
