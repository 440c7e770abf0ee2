"""Systems that take one of several affine modes at each step."""

import copy
import functools
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, as_dense, as_square, as_vector, frozen
from lcsoc.base.errors import InputError
from lcsoc.base.labels import aligned, is_pandas
from lcsoc.base.record import Record
from lcsoc.base.scalars import as_labels, as_number, check_type
from lcsoc.models.systems import LABELS, LCS, System

MODE = "mode"  # the name under which results, `switch_cost` and `dwell` know the choice of mode
SERIES = 16  # terms, which reach rounding error for a matrix of norm 1/2


class Region(NamedTuple):
    """Hx x + Hu u <= k. Without rows, it is the whole space."""

    Hx: Array
    Hu: Array
    k: Array


class Mode(Record):
    """One mode of a `SwitchedSystem`: ``x' = Ax + Bu + d``, or with dt, ``x[k+1] = A x[k] + B u[k] + d``.

    Parameters
    ----------
    name : str
    A : (nx, nx) array_like
    B : (nx, nu) array_like, optional
    d : (nx,) array_like, optional
        Whatever is left out is zero.
    where : (Hx, Hu, k), optional
        The mode is allowed for a step if ``Hx x + Hu u <= k`` at its start. Hx or Hu may be None.
    """

    _fields = ("name", "A", "B", "d", "where")
    _labelled: Mapping[str, tuple[Any, str]] = MappingProxyType({})  # the matrices as given, if some are pandas objects
    _names: Mapping[str, Any] = MappingProxyType({})  # their labels, as `aligned` gives them

    def __init__(self, name: str, A: Any, B: Any = None, d: Any = None, where: Any = None) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of a Mode must be a string that is not empty, not {name!r:.60}.")
        self.name, of = name, f" of mode {name!r}"
        Hx, Hu, k = where if isinstance(where, list | tuple) and len(where) == 3 else (None, None, None)
        parts = {"A": (A, "xx"), "B": (B, "xu"), "d": (d, "x"), "Hx": (Hx, "rx"), "Hu": (Hu, "ru"), "k": (k, "r")}
        if any(is_pandas(value) for value, _ in parts.values()):
            self._labelled = {key + of: copy.deepcopy(part) for key, part in parts.items()}
            (A, B, d, Hx, Hu, k), self._names = aligned(self._labelled)
            where = where if Hx is None and Hu is None else (Hx, Hu, k)
        self.A = as_square("A" + of, A)
        nx = len(self.A)
        self.B = None if B is None else as_dense("B" + of, B, nx, None, f"A is {nx} x {nx}; B needs one row per state")
        self.d = as_vector("d" + of, 0.0 if d is None else d, nx, "state")
        self.where = None if where is None else self._checked_region(where, of)
        self._seal()

    def _in_order(self, states: Any, controls: Any) -> "Mode":
        """With its labelled axes in the order of its system's names."""
        if not self._labelled:
            return self
        (A, B, d, *where), _ = aligned(self._labelled, x=states, u=controls)
        return Mode(self.name, A, B, d, None if self.where is None else where)

    def _checked_region(self, where: Any, of: str) -> tuple[Array, Array | None, Array]:
        if not isinstance(where, list | tuple) or len(where) != 3 or (where[0] is None and where[1] is None):
            raise InputError(f"where{of} must be (Hx, Hu, k), for Hx x + Hu u <= k, not {where!r:.60}.")
        (Hx, Hu, k), nx, nu = where, len(self.A), None if self.B is None else self.B.shape[1]
        if Hx is not None:
            Hx = as_dense("Hx" + of, Hx, None, nx, "it has one column per state")
        if Hu is not None:
            rows = None if Hx is None else len(Hx)
            Hu = as_dense("Hu" + of, Hu, rows, nu, "it has the rows of Hx, and one column per control")
        Hx = np.zeros((len(Hu), nx)) if Hx is None else Hx
        return Hx, Hu, as_vector("k" + of, k, len(Hx), "row of Hx")

    def __repr__(self) -> str:
        return f"Mode({self.name!r}, {len(self.A)} states{', with a region' * (self.where is not None)})"


class SwitchedSystem(System):
    """A system that holds one of its modes for each whole step.

    Where several modes are allowed, the optimiser chooses. So regions that tile the space make a piecewise affine
    system, and modes without regions a converter or a gearbox. In continuous time, each step is integrated exactly.

    Parameters
    ----------
    modes : sequence of Mode
    dt : float, optional
        The sample time of a discrete system.
    state_names, control_names : sequence of str, optional
        For plots, files and ``solution[name]``.
    state_units, control_units : sequence of str, optional
    hysteresis : bool, optional
        If true, a mode is left only at a step that starts on or past the edge of its region, as in a thermostat.

    Attributes
    ----------
    mode_names : tuple of str
    A, B, d : ndarray
        Stacked, with the mode as the first index.
    """

    _fields = ("modes", "dt", *LABELS, "hysteresis")
    hysteresis = False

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
        check_type("hysteresis", hysteresis, bool | np.bool_, "True or False")
        self.hysteresis = bool(hysteresis)
        if not isinstance(modes, list | tuple) or not modes:
            raise InputError(f"modes must be a list of one or more Mode, not {modes!r:.60}.")
        for k, mode in enumerate(modes):
            check_type(f"modes[{k}]", mode, Mode, "a Mode")
        state_names, control_names = (
            next(filter(None, (mode._names.get(kind) for mode in modes)), None) if given is None else given
            for kind, given in (("x", state_names), ("u", control_names))
        )
        modes = [mode._in_order(state_names, control_names) for mode in modes]
        self.modes: tuple[Mode, ...] = tuple(modes)
        names = [mode.name for mode in modes]
        self.mode_names = as_labels("modes", names, names)
        nx, nu = _sizes(self.modes)
        self._set_linear_part(np.zeros((nx, nx)), np.zeros((nx, nu)) if nu else None, None)
        self._set_labels(state_names, control_names, state_units, control_units)
        self.A, self.d = np.array([mode.A for mode in modes]), np.array([mode.d for mode in modes])
        self.B = np.array([np.zeros((nx, nu)) if mode.B is None else mode.B for mode in modes])
        self.regions = tuple(_region(mode, nx, nu) for mode in modes)
        self.dt = None if dt is None else as_number("dt", dt, above=0)
        self._check_names(())
        self._seal()

    def _check_names(self, others: tuple[str, ...]) -> None:
        super()._check_names((*others, MODE))

    @functools.cached_property
    def lcs(self) -> LCS:
        """The names, sizes and outputs alone. Its matrices are zero: `exact_steps` has the dynamics."""
        labels = {name: getattr(self, name) for name in LABELS}
        lcs = LCS(0 * self.A[0], B=0 * self.B[0] if self.nu else None, dt=self.dt, **labels)
        vars(lcs).update(outputs=self.outputs, _added=self._added, _kinds=((MODE, *self.mode_names),))
        return lcs

    @functools.cached_property
    def differing(self) -> np.ndarray:
        """For each state, whether its row of a step's A or B depends on the mode."""
        matrices = np.concatenate((self.A, self.B), axis=-1)
        differs = (matrices != matrices[0]).any(axis=(0, 2))
        return np.asarray(differs if self.dt is not None else _reaches(np.abs(self.A).max(axis=0)) @ differs > 0)

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        return f"SwitchedSystem({self.nx} states, {self.nu} controls, {len(self.modes)} modes, {time})"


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
