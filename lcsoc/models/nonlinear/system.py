"""A complementarity system whose rate and gap are functions."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import check_entries
from lcsoc.base.record import seal
from lcsoc.base.scalars import as_count, as_labels, check_type
from lcsoc.models.blocks.block import Block
from lcsoc.models.elements import Element
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.joining import Joined, join
from lcsoc.models.nonlinear.tangents import Tangents
from lcsoc.models.nonlinear.tracing import Traced, trace
from lcsoc.models.outputs import Output
from lcsoc.models.sequence import SystemSequence
from lcsoc.models.signals import as_state, by_position
from lcsoc.models.systems import LABELS, LCS, System, numbered


class NonlinearSystem(System):
    """A nonlinear complementarity system, in continuous or in discrete time. It needs ``lcsoc[nonlinear]``.

    ::

        dt=None:   x'     = rate(x, u, lam),            0 <= lam _|_ gap(x, u, lam) >= 0
        dt given:  x[k+1] = rate(x[k], u[k], lam[k]),   with the gap at x[k]

    Parameters
    ----------
    rate, gap : callable
        Each returns a list, with a value for each state or multiplier. They are called with arrays of symbols, on
        which numpy's functions and CasADi's work, but neither `math` nor an ``if``. They are then called with
        numbers, to check the result.
    states, controls, multipliers : int or sequence of str
        A count, or the names.
    dt : float, optional
        The sample time of a discrete system.
    state_units, control_units : sequence of str, optional

    Attributes
    ----------
    blocks : tuple
        Those added so far.
    nx, nu, nlam, state_names, control_names, lam_names
        Of the whole, with the blocks.
    """

    _fields = ("rate", "gap", "states", "controls", "multipliers", "dt", "state_units", "control_units")
    is_nonlinear = True
    _gap_peeks: tuple[Array, ...] = ()

    def __init__(
        self,
        rate: Callable[..., Any],
        gap: Callable[..., Any] | None = None,
        *,
        states: Any,
        controls: Any = 0,
        multipliers: Any = 0,
        dt: float | None = None,
        state_units: Any = None,
        control_units: Any = None,
    ) -> None:
        self.states, self.controls = _as_names("states", states, "x"), _as_names("controls", controls, "u")
        self.multipliers = _as_names("multipliers", multipliers, "lam")
        nx, nu, nlam = map(len, (self.states, self.controls, self.multipliers))
        if nx == 0:
            raise InputError("states is empty; a system needs at least one.")
        if (gap is None) != (nlam == 0):
            missing = "gap" if gap is None else "multipliers"
            raise InputError(f"{missing} is missing; gap(x, u, lam) returns one value for each of the multipliers.")
        check_entries("The system's Jacobian", (nx + nlam) * (nx + nu + nlam))
        self._named = LCS(
            np.zeros((nx, nx)), B=np.zeros((nx, nu)), D=np.zeros((nx, nlam)), dt=dt,
            state_names=self.states, control_names=self.controls, lam_names=self.multipliers,
            state_units=state_units, control_units=control_units,
        )  # fmt: skip
        self.rate, self.gap = (each.function if isinstance(each, Traced) else each for each in (rate, gap))
        self.dt, sizes = self._named.dt, {"x": nx, "u": nu, "lam": nlam}
        self._rate = trace("rate", rate, sizes, nx, "state")
        self._gap = trace("gap", (lambda *_: []) if gap is None else gap, sizes, nlam, "multiplier")
        self._join(())

    def _join(self, blocks: tuple[Block | Output, ...]) -> None:
        self._take(join(self._rate, self._gap, self._named, blocks))

    def _take(self, joined: Joined) -> None:
        self._laws, self._stand_in, self._peeks, self._gap_peeks, self.blocks = joined
        self.outputs, self.lam_names = self._stand_in.outputs, self._stand_in.lam_names
        vars(self).update({name: getattr(self._stand_in, name) for name in LABELS})
        self._seal()

    @property
    def lcs(self) -> LCS:
        """A stand-in with the names, elements and nonzero pattern, but not the dynamics; those `linearise` gives."""
        return self._stand_in

    @property
    def nx(self) -> int:
        """The number of states."""
        return self.lcs.nx

    @property
    def nu(self) -> int:
        """The number of controls."""
        return self.lcs.nu

    @property
    def nlam(self) -> int:
        """The number of complementarity variables."""
        return self.lcs.nlam

    def add(self, *blocks: Block | Output) -> "NonlinearSystem":
        """Return a new system with these blocks and outputs too. A block acts `into` a state's rate or a control."""
        for block in blocks:
            if not isinstance(block, Output):
                check_type("Each argument of add", block, Block, "a block, such as Friction or Relay")
        system = object.__new__(NonlinearSystem)
        vars(system).update(vars(self))
        for derived in "_sealed", "_rows", "_split_rows":
            vars(system).pop(derived, None)
        system._join(self.blocks + blocks)
        return system

    def replace(self, **changes: Any) -> "NonlinearSystem":
        """Return a copy with some of the constructor's arguments changed.

        It keeps the blocks, and the dynamics as they were traced. A function is called again only if the number of
        states, controls or multipliers changes.
        """
        system = super().replace(**changes)
        return system.add(*self.blocks) if self.blocks else system

    def _arguments(self) -> dict[str, Any]:
        units = {name: getattr(self._named, name) for name in ("state_units", "control_units")}
        pairs = {"rate": (self.rate, self._rate), "gap": (self.gap, self._gap)}
        traces = {name: Traced(function, graph) for name, (function, graph) in pairs.items() if function is not None}
        return super()._arguments() | traces | {name: each if any(each) else None for name, each in units.items()}

    def linearise(self, x: Any, u: Any = None, lam: Any = None) -> LCS:
        """The `LCS` that agrees with this system to first order at a point. Its variables are not shifted.

        Parameters
        ----------
        x, u, lam : array_like or dict
            What is left out is zero.
        """
        point = [as_state("x", x, self.state_names)]
        for name, value, names, per in ("u", u, self.control_names, "control"), ("lam", lam, self.lam_names, "pair"):
            value = by_position(name, value, names, 0.0) if isinstance(value, Mapping) or value is None else value
            point.append(as_state(name, value, names, per))
        linear = self._sequence(*self._rows(np.concatenate(point)[None], strict=True))
        if equation := undefined_equation(linear):
            raise InputError(
                f"The system cannot be linearised at this point: {equation[1]}, or its slope, is not finite."
            )
        lcs = linear.at(0).lcs
        vars(lcs)["elements"] = self.elements_of(lcs)
        seal(lcs)
        return lcs

    def along(self, x: Array, u: Array, lam: Array, theta: float = 1.0) -> SystemSequence:
        """The linear systems whose steps agree with this one's to first order, along N + 1, N and N rows.

        Nothing is checked. A value that is not finite stays in d or c; such a slope is taken beside the point.
        """
        rate, gap = self.tangents(x[:-1], x[1:], u, lam, theta)
        return self.sequence_of(rate, gap, theta)

    def tangents(self, now: Array, later: Array, u: Array, lam: Array, theta: float) -> list[Array]:
        """Those of the rates and of the gaps in each step, in the form that `sequence_of` reads."""
        if self.dt is None and theta != 1:
            return self._split_rows(later, u, lam, theta * later + (1 - theta) * now)
        return self._rows(later if self.dt is None else now, u, lam)

    def sequence_of(self, rate: Array, gap: Array, theta: float) -> SystemSequence:
        """The linear systems with these `tangents`."""
        if self.dt is None and theta != 1:
            end, between = slice(self.nx), slice(-1 - self.nx, -1)
            E = gap[..., end] + gap[..., between]  # a gap reads one of them, and its timing says which
            return self._sequence(rate, gap, A=rate[..., between], A_end=rate[..., end], E=E)
        return self._sequence(rate, gap)

    def curvature(self, x: Array, u: Array, lam: Array, theta: float, weights: Array) -> list[tuple[Array, Array]]:
        """The Hessian of the weighted sum of the rates and the gaps, at each step of a trajectory.

        It is the sum of P'HP over the pairs (P, H) given, where P reads the stage vector (x[k], x[k+1], u, lam).
        """
        now, later, rest = np.split(np.eye(2 * self.nx + self.nu + self.nlam), [self.nx, 2 * self.nx])
        if self.dt is None and theta != 1:
            reads = np.vstack((later, rest, theta * later + (1 - theta) * now))
            found = self._split_rows.curvature(weights, x[1:], u, lam, theta * x[1:] + (1 - theta) * x[:-1])
        else:
            reads = np.vstack((later if self.dt is None else now, rest))
            found = self._rows.curvature(weights, x[1:] if self.dt is None else x[:-1], u, lam)
        return [(reads[found.variables], found.blocks)]

    def rate_of(self, now: Any, later: Any, u: Any, theta: float) -> Any:
        """The rate that a step takes, for CasADi's symbols and a system without pairs."""
        casadi = load_casadi()
        if self.dt is None and theta != 1:
            return self._split_rows.function(casadi.vertcat(later, u, theta * later + (1 - theta) * now))
        return self._laws(casadi.vertcat(later if self.dt is None else now, u))[0]

    def _sequence(self, rate: Array, gap: Array, **stacks: Array) -> SystemSequence:
        nx, nu, end = self.nx, self.nu, self.nx + self.nu + self.nlam
        for names, rows in ("ABDd", rate), ("EHFc", gap):
            parts = rows[..., :nx], rows[..., nx : nx + nu], rows[..., nx + nu : end], rows[..., -1]
            stacks = dict(zip(names, parts, strict=True)) | stacks
        return SystemSequence(self.lcs, stacks)

    def elements_of(self, linear: LCS) -> tuple[Element, ...]:
        """Those of a linearisation. Modes that read a function, or a discrete x[k+1], depend on the point."""
        if not (self._gap_peeks or any(weights.any() for weights in self._peeks)):
            return self.lcs.elements
        own, placeholder = (np.concatenate((m.A, m.B, m.D, m.d[..., None]), axis=-1) for m in (linear, self.lcs))
        gaps, elements = np.concatenate((linear.E, linear.H, linear.F, linear.c[..., None]), axis=-1), []
        for k, each in enumerate(self.lcs.elements):
            terms = self._peeks[k] @ (own - placeholder) + (self._gap_peeks[k] @ gaps if self._gap_peeks else 0.0)
            rules = tuple(rule._replace(probe=rule.probe + terms[..., j, :]) for j, rule in enumerate(each.rules))
            elements.append(Element(each.name, each.unit, each.output, rules, each.otherwise, each.shaded))
        return tuple(elements)

    @functools.cached_property
    def _rows(self) -> Tangents:
        z = load_casadi().SX.sym("z", self.nx + self.nu + self.nlam)
        return Tangents(z, self._laws(z))

    @functools.cached_property
    def _split_rows(self) -> Tangents:
        """Over (x, u, lam, y), those of rate(x, u, lam) - rate(x, 0, 0) + rate(y, 0, 0) and of the gaps.

        The scheme reads a spring where it reads y, so the gap of a spring is taken at y.
        """
        casadi, nx, others = load_casadi(), self.nx, self.nu + self.nlam
        z, y = casadi.SX.sym("z", nx + others), casadi.SX.sym("y", nx)
        rate, gap = self._laws(z)
        at_end, between = (self._laws(casadi.vertcat(x, casadi.SX.zeros(others)))[0] for x in (z[:nx], y))
        if springs := np.flatnonzero(self.lcs.timing[:, 1]).tolist():
            gap[springs] = self._laws(casadi.vertcat(y, z[nx:]))[1][springs]
        return Tangents(casadi.vertcat(z, y), [casadi.cse(rate - at_end) + between, gap])

    def __getstate__(self) -> dict[str, Any]:
        """The traces stand for the functions, which may be lambdas."""
        return vars(self) | {"rate": self._rate, "gap": None if self.gap is None else self._gap}

    def __repr__(self) -> str:
        time = "continuous" if self.dt is None else f"dt={self.dt:g}"
        blocks = f", blocks={list(self.blocks)}" * bool(self.blocks)
        return f"NonlinearSystem({self.nx} states, {self.nu} controls, {self.nlam} pairs, {time}{blocks})"


@np.errstate(all="ignore")
def undefined_equation(linear: SystemSequence) -> tuple[int, str] | None:
    """The first step of a linearisation with a value or a slope that is not finite, and the name of that equation."""
    rate = linear.d + linear.A.sum(axis=-1) + linear.B.sum(axis=-1) + linear.D.sum(axis=-1)
    gap = linear.c + linear.E.sum(axis=-1) + linear.H.sum(axis=-1) + linear.F.sum(axis=-1)
    wrong = np.argwhere(~np.isfinite(np.hstack((rate, gap))))
    if not len(wrong):
        return None
    names = [f"the rate of {name}" for name in linear.state_names] + [f"the gap of {name}" for name in linear.lam_names]
    return int(wrong[0, 0]), names[wrong[0, 1]]


def _as_names(name: str, value: Any, stem: str) -> tuple[str, ...]:
    if isinstance(value, str):
        return (value,)
    if isinstance(value, list | tuple):
        return as_labels(name, value, value)
    count = as_count(name, value)
    check_entries(name, count**2)
    return tuple(numbered(stem, count))
