"""Linear complementarity systems, and Filippov systems as a special case of them."""

import functools
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lcsoc.base.arrays import Array, as_dense, as_square, as_vector, frozen
from lcsoc.base.errors import InputError
from lcsoc.base.labels import aligned
from lcsoc.base.record import Record
from lcsoc.base.scalars import as_labels, as_number, check_type
from lcsoc.models.elements import Element, ModeRule
from lcsoc.models.outputs import Output, OutputRow, output_rows
from lcsoc.models.walls import Walls

LABELS = ("state_names", "control_names", "state_units", "control_units")


class Continuous(NamedTuple):
    """A system's laws in continuous time, free of any scheme. The arrays have an entry for each lam of `lcs`.

    The system's own lam begins with this one; what follows only serves its steps.
    """

    lcs: "LCS"  # with the system's states, controls and elements; its friction is that of motion
    restitution: Array
    gate: Array  # a row over (x, 1), which must be negative for lam to act, unless it is all zeros
    static_ratio: Array  # mu_static / mu for each pair of a friction, and else 1


class System(Record):
    """What all systems share: the linear part, and names for the variables."""

    is_nonlinear: ClassVar[bool] = False
    has_modes: ClassVar[bool] = False
    dt: float | None = None
    steps: int | None = None  # of a list of systems; None for one that serves every step
    outputs: tuple[OutputRow, ...] = ()
    _added: tuple[Output, ...] = ()

    def _set_linear_part(self, A: Any, B: Any, d: Any) -> None:
        self.A = as_square("A", A)
        self.B = np.zeros((self.nx, 0)) if B is None else self._per_state("B", B)
        self.d = as_vector("d", 0.0 if d is None else d, self.nx, "state")

    def _set_labels(self, state_names: Any, control_names: Any, state_units: Any, control_units: Any) -> None:
        self.state_names = as_labels("state_names", state_names, numbered("x", self.nx))
        self.control_names = as_labels("control_names", control_names, numbered("u", self.nu))
        self.state_units = as_labels("state_units", state_units, [""] * self.nx, distinct=False)
        self.control_units = as_labels("control_units", control_units, [""] * self.nu, distinct=False)

    def _per_state(self, name: str, value: Any) -> Array:
        return as_dense(name, value, self.nx, None, f"A is {self.nx} x {self.nx}, and {name} needs one row per state")

    def _check_names(self, others: tuple[str, ...]) -> None:
        names = self.state_names + self.control_names + others
        as_labels("The system, among state_names, control_names and its other names,", names, names)

    @property
    def nx(self) -> int:
        """The number of states."""
        return int(self.A.shape[-1])

    @property
    def nu(self) -> int:
        """The number of controls."""
        return int(self.B.shape[-1])

    @property
    def lcs(self) -> "LCS":
        """The same dynamics as a linear complementarity system."""
        raise NotImplementedError

    @property
    def continuous(self) -> Continuous:
        """The laws that the exact scheme follows. Of a list of systems, ask each step's."""
        lcs = self.lcs
        return Continuous(lcs, np.zeros(lcs.nlam), np.zeros((lcs.nlam, lcs.nx + 1)), np.ones(lcs.nlam))

    def at(self, step: int) -> "System":
        """The system of that step: itself, unless it stands for a list of one a step."""
        return self

    def first(self, steps: int) -> "System":
        """The system over its first steps alone."""
        return self

    def without_own_outputs(self) -> "System":
        """Without those that came with a state-space model."""
        return self

    def add(self, *outputs: Output) -> Self:
        """Return a new system with these outputs too."""
        for output in outputs:
            check_type("Each argument of add", output, Output, "an Output; other blocks need mechanical or state_space")
        added, lcs = self._added + outputs, self.lcs
        others = dict.fromkeys((*lcs.lam_names, *(element.name for element in lcs.elements)))
        self._check_names((*others, *(output.name for output in added)))
        rows, system = output_rows(added, self.state_names, self.state_units), object.__new__(type(self))
        vars(system).update(vars(self), outputs=rows, _added=added)
        for derived in "lcs", "signature", "C_out":
            vars(system).pop(derived, None)
        return system

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some of the constructor's arguments changed, checked like a new system."""
        system = super().replace(**changes)
        return system.add(*self._added) if self._added else system


class LCS(System):
    """A linear complementarity system, in continuous or in discrete time.

    ::

        dt=None:   x'     = Ax    + Bu    + D lam    + d,    0 <= lam _|_ Ex + F lam + Hu + c >= 0
        dt given:  x[k+1] = Ax[k] + Bu[k] + D lam[k] + d,    with the gap at x[k]

    Parameters
    ----------
    A : (nx, nx) array_like
    B : (nx, nu) array_like, optional
    D : (nx, nlam) array_like, optional
    d : (nx,) array_like, optional
    E : (nlam, nx) array_like, optional
    F : (nlam, nlam) array_like, optional
        It may be singular, and need not be symmetric.
    H : (nlam, nu) array_like, optional
    c : (nlam,) array_like, optional
        Whatever is left out is zero.
    dt : float, optional
        The sample time of a discrete system.
    state_names, control_names, lam_names : sequence of str, optional
        For plots, files and ``solution[name]``.
    state_units, control_units : sequence of str, optional
    """

    _fields: ClassVar[tuple[str, ...]] = ("A", "B", "D", "d", "E", "F", "H", "c", "dt", "lam_names", *LABELS)
    A_end: Array | None = None  # of a linearisation: a further term in x[k+1], which theta does not move
    feedthrough: tuple[Element, ...] = ()  # outputs that a control enters: read like elements, but with no mode
    _kinds: tuple[tuple[str, ...], ...] = ()  # the name and the modes of each element, unless those are the pairs

    def __init__(
        self,
        A: Any,
        *,
        B: Any = None,
        D: Any = None,
        d: Any = None,
        E: Any = None,
        F: Any = None,
        H: Any = None,
        c: Any = None,
        dt: float | None = None,
        state_names: Any = None,
        control_names: Any = None,
        lam_names: Any = None,
        state_units: Any = None,
        control_units: Any = None,
    ) -> None:
        dynamics = {"A": (A, "xx"), "B": (B, "xu"), "D": (D, "xl"), "d": (d, "x")}
        gaps = {"E": (E, "lx"), "F": (F, "ll"), "H": (H, "lu"), "c": (c, "l")}
        (A, B, D, d, E, F, H, c), names = aligned(dynamics | gaps, x=state_names, u=control_names, l=lam_names)
        nx = len(as_square("A", A))
        if B is None and H is not None:  # a control that acts through the gap alone
            B = np.zeros((nx, as_dense("H", H).shape[1]))
        self._set_linear_part(A, B, d)
        self._set_labels(names["x"], names["u"], state_units, control_units)
        if D is None:
            sized = [
                as_dense(name, value, None, columns)
                for name, value, columns in (("E", E, nx), ("F", F, None), ("H", H, self.nu))
                if value is not None
            ]
            D = np.zeros((nx, len(sized[0]) if sized else 0 if c is None else as_dense("c", c).size))
        self.D = self._per_state("D", D)
        nlam = self.nlam
        self.E, self.F, self.H = (
            as_dense(
                name,
                0.0 if value is None else value,
                nlam,
                columns,
                f"{name} has one row per column of D, and one column per {per}",
            )
            for name, value, columns, per in (
                ("E", E, nx, "state"),
                ("F", F, nlam, "column of D"),
                ("H", H, self.nu, "control"),
            )
        )
        self.c = as_vector("c", 0.0 if c is None else c, nlam, "column of D")
        self.dt = None if dt is None else as_number("dt", dt, above=0)
        self.lam_names = as_labels("lam_names", names["l"], numbered("lam", nlam))
        self._check_names(self.lam_names)
        self._seal()

    @property
    def nlam(self) -> int:
        """The number of complementarity variables."""
        return int(self.D.shape[-1])

    @property
    def lcs(self) -> "LCS":
        """The system itself."""
        return self

    @functools.cached_property
    def elements(self) -> tuple[Element, ...]:
        """What results report by name. Here each entry of lam is an element, "active" or "inactive"."""
        rows = np.eye(self.nlam, self.nx + self.nu + self.nlam + 1, self.nx + self.nu)
        return tuple(
            Element(name, "", row, (ModeRule("active", row),), "inactive", ("active",))
            for name, row in zip(self.lam_names, rows, strict=True)
        )

    @functools.cached_property
    def lookahead(self) -> Array:
        """The gap gains (1 - theta) h `lookahead` x, which keeps rigid contacts inelastic for any theta."""
        return np.zeros_like(self.E)

    @functools.cached_property
    def timing(self) -> Array:
        """Three numbers for each gap, which say how a step reads it; `transcription.scheme` has their meaning."""
        return np.zeros((self.nlam, 3))

    @functools.cached_property
    def walls(self) -> Walls | None:
        """The rigid contacts. Matrices alone do not tell them."""
        return None

    def cleared(self, x: Array, theta: float, h: float) -> Array:
        """The state from which a first step starts: x, set outside of any rigid wall."""
        walls = self.at(0).lcs.walls
        return x if walls is None else walls.cleared(x, self.dt or (1 - theta) * h)

    @functools.cached_property
    def signature(self) -> dict[str, Any]:
        """All that must be equal for one system to stand in for another."""
        return {
            "the states": self.state_names,
            "the controls": self.control_names,
            "dt =": self.dt,
            "the pairs": self.lam_names,
            "the elements": self._kinds,
            "the outputs": {output.name: output.row.tolist() for output in self.outputs},
            "the outputs in the order": [output.name for output in self.outputs],
            "the outputs with feedthrough": {each.name: each.output.tolist() for each in self.feedthrough},
        }

    @functools.cached_property
    def C_out(self) -> Array:
        """The rows of the outputs, as one matrix."""
        return frozen(np.reshape([output.row for output in self.outputs], (-1, self.nx)))

    def _with(self, **derived: Any) -> "LCS":
        """Set cached properties that the matrices alone do not determine."""
        kinds = tuple((each.name, *(rule.mode for rule in each.rules), each.otherwise) for each in derived["elements"])
        vars(self).update(derived, _kinds=kinds)
        return self

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        return f"LCS({self.nx} states, {self.nu} controls, {self.nlam} pairs, {time})"


class FilippovSystem(System):
    """A linear system with switches: ``x' in Ax + Bu + d + G Sign(Cx + c)``, where Sign(0) = [-1, 1].

    Parameters
    ----------
    A : (nx, nx) array_like
    B : (nx, nu) array_like, optional
    d : (nx,) array_like, optional
    G : (nx, ns) array_like
    C : (ns, nx) array_like
    c : (ns,) array_like, optional
    state_names, control_names, switch_names : sequence of str, optional
        For plots, files and ``solution[name]``.
    state_units, control_units : sequence of str, optional

    Notes
    -----
    In results, ``lam`` holds (1 + Sign) / 2 for each switch, and then max(Cx + c, 0) for each.
    """

    _fields = ("A", "B", "d", "G", "C", "c", "switch_names", *LABELS)

    def __init__(
        self,
        A: Any,
        *,
        B: Any = None,
        d: Any = None,
        G: Any = None,
        C: Any = None,
        c: Any = None,
        state_names: Any = None,
        control_names: Any = None,
        switch_names: Any = None,
        state_units: Any = None,
        control_units: Any = None,
    ) -> None:
        matrices = {"A": (A, "xx"), "B": (B, "xu"), "d": (d, "x"), "G": (G, "xs"), "C": (C, "sx"), "c": (c, "s")}
        (A, B, d, G, C, c), names = aligned(matrices, x=state_names, u=control_names, s=switch_names)
        self._set_linear_part(A, B, d)
        self._set_labels(names["x"], names["u"], state_units, control_units)
        if G is None or C is None:
            raise InputError(f"{'G' if G is None else 'C'} is missing; the switches act as G Sign(Cx + c).")
        self.G = self._per_state("G", G)
        count = self.G.shape[1]
        self.C = as_dense("C", C, count, self.nx, "C has one row per column of G, and one column per state")
        self.c = as_vector("c", 0.0 if c is None else c, count, "switch")
        self.switch_names = as_labels("switch_names", names["s"], numbered("sign", count))
        self._check_names(self.switch_names)
        self._seal()

    @functools.cached_property
    def lcs(self) -> LCS:
        """With s = Cx + c and Sign(s) = 2 up - 1:  0 <= up _|_ plus - s >= 0,  0 <= plus _|_ 1 - up >= 0."""
        nx, count = self.nx, len(self.C)
        one, zero = np.eye(count), np.zeros((count, count))
        lcs = LCS(
            self.A,
            B=self.B,
            D=np.hstack((2 * self.G, 0 * self.G)),
            d=self.d - self.G.sum(axis=1),
            E=np.vstack((-self.C, 0 * self.C)),
            F=np.block([[zero, one], [-one, zero]]),
            c=np.concatenate((-self.c, np.ones(count))),
            lam_names=[f"{name}.{part}" for part in ("up", "plus") for name in self.switch_names],
            **{name: getattr(self, name) for name in LABELS},
        )
        signs = np.hstack((np.zeros((count, nx + self.nu)), 2 * one, zero, -np.ones((count, 1))))
        surfaces = np.hstack((self.C, np.zeros((count, self.nu + 2 * count)), self.c[:, None]))
        return lcs._with(
            outputs=self.outputs,
            _added=self._added,
            elements=tuple(
                Element(name, "", sign, (ModeRule("negative", -s), ModeRule("positive", s)), "sliding", ("sliding",))
                for name, sign, s in zip(self.switch_names, signs, surfaces, strict=True)
            ),
        )

    def __repr__(self) -> str:
        return f"FilippovSystem({self.nx} states, {self.nu} controls, {len(self.C)} switches)"


def numbered(stem: str, count: int) -> list[str]:
    """x1, x2, ..., or plain x if there is only one."""
    return [stem] if count == 1 else [f"{stem}{k + 1}" for k in range(count)]
