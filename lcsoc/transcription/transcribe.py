"""Turn an OCP into a sparse LCQP, and points of the LCQP into trajectories and back."""

import copy
from collections.abc import Set
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import check_type
from lcsoc.models.ocp import OCP, WEIGHTS
from lcsoc.models.signals import as_signal
from lcsoc.models.switched import SwitchedSystem
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.assembly import Assembly, Sorting
from lcsoc.transcription.choices import Choices, as_choices
from lcsoc.transcription.cost import Cost
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.scheme import step_matrices


class Transcription:
    """An OCP with its LCQP. `transcribe` makes one.

    Attributes
    ----------
    ocp : OCP
    lcqp : LCQP
        Its objective is the OCP's cost. The order of its variables is not fixed between releases: use
        `unpack` and `pack`.
    """

    def __init__(self, ocp: OCP) -> None:
        self.ocp = ocp
        self.layout = layout = Layout(ocp)
        self.cost = Cost(ocp, layout)
        self.discrete = Choices(ocp, layout, layout.choice) if layout.choice else None
        self._sortings: tuple[Sorting | None, ...] = (None, None)  # of R and A
        L, no_bound = Assembly(), np.full(layout.n_c, np.inf)
        L.add(layout.pairs, layout.lam, np.eye(layout.lam.shape[1]))
        if self.discrete:
            self.discrete.add_left(L)
        fixed = {"L": L.build(layout.n_c, layout.n), "lbL": np.zeros(layout.n_c), "ubL": no_bound, "ubR": no_bound}
        self.lcqp: LCQP = from_checked(fixed | {"x0": None} | self._matrices() | self._hessian() | self._vectors())

    def changed(self, ocp: OCP, names: Set[str]) -> "Transcription":
        """That of an OCP which differs from this one in the arguments of these names. It shares all that it can."""
        if not self.layout.fits(ocp):
            return Transcription(ocp)
        other = self.at(ocp)
        if self.discrete and ocp.system is not self.discrete.system:
            other.discrete = Choices(ocp, self.layout, self.discrete.own)
        parts, before = other._vectors(), self.ocp
        # Outputs carry a change of the system into the weights, and one of the bounds into the rows of A.
        has_other_weights = ocp.Q is not before.Q or ocp.QN is not before.QN
        has_other_rows = ocp.path is not before.path and not np.array_equal(ocp.path.matrix, before.path.matrix)
        has_other_penalties = "constraints" in names and len(ocp.path.soft) > 0
        if has_other_weights or has_other_penalties or not names.isdisjoint(WEIGHTS):
            parts |= other._hessian()
        if has_other_rows or has_other_penalties or "system" in names:
            parts |= other._matrices()
        other.lcqp = from_checked(vars(self.lcqp) | parts)
        return other

    def at(self, ocp: OCP) -> "Transcription":
        """One that packs for an OCP with another present. Its `lcqp` stays this one's."""
        other = copy.copy(self)
        other.ocp = ocp
        return other

    def _hessian(self) -> dict[str, Any]:
        return {"Q": self.cost.hessian(self.ocp)}

    def _vectors(self) -> dict[str, Any]:
        g, c0 = self.cost.linear_part(self.ocp)
        offsets = np.zeros(self.layout.n_c)
        offsets[self.layout.pairs] = -self.ocp.system.lcs.c
        vectors = {"g": g, "c0": c0, "lbR": offsets} | self._bounds()
        if self.discrete:
            self.discrete.set_vectors(self.ocp, vectors)
        return vectors

    def _matrices(self) -> dict[str, Any]:
        ocp, layout, (R, A) = self.ocp, self.layout, map(Assembly, self._sortings)
        if not isinstance(ocp.system, SwitchedSystem):
            dynamics, gap = step_matrices(ocp.system.lcs, ocp.theta)
            R.add(layout.pairs, layout.stage, gap[0])
            R.add(layout.pairs, layout.stage, gap[1], ocp.h)
            A.add(layout.dynamics, layout.stage, dynamics[0])
            A.add(layout.dynamics, layout.stage, dynamics[1], ocp.h)
        if self.discrete:
            self.discrete.add_matrices(ocp, R, A)
        if layout.path.size:
            A.add(layout.path, layout.stage, ocp.path.matrix)
        if layout.slack.size:
            soft = np.eye(len(ocp.path.names))[:, ocp.path.soft]
            A.add(layout.path, layout.slack, np.hstack((soft, -soft)))
        if layout.u_before is not None:
            for controls, sign in (layout.u_before, -1.0), (layout.u, 1.0):
                A.add(layout.rates.reshape(-1, 1), controls[:, layout.rated].reshape(-1, 1), np.array([[sign]]))
        matrices = {"R": R.build(layout.n_c, layout.n), "A": A.build(layout.n_A, layout.n)}
        self._sortings = R.sorting, A.sorting
        return matrices

    def _bounds(self) -> dict[str, Array]:
        """lb, ub, lbA and ubA."""
        ocp, layout, start, bounds = self.ocp, self.layout, self.ocp.start, {}
        drift = self.cost.per_step[:, None] * (ocp.system.lcs.d + ocp.disturbance)
        for side, (name, absent, tighter) in enumerate((("lb", -np.inf, np.fmax), ("ub", np.inf, np.fmin))):
            bound = bounds[name] = np.full(layout.n, absent)
            bound[layout.x], bound[layout.u] = ocp.x_bounds[side], ocp.u_bounds[side]
            bound[layout.slack] = max(absent, 0.0)
            if start is not None:
                bound[layout.x[0]] = np.where(np.isnan(start), bound[layout.x[0]], start)
            if ocp.x_final is not None:
                bound[layout.x[-1]] = tighter(bound[layout.x[-1]], ocp.x_final)
            if ocp.u_prev is not None and layout.u_before is not None:
                bound[layout.u_prev] = ocp.u_prev
            rates = self.cost.spacing[:, None] * ocp.du_bounds[side][:, layout.rated]
            path = ocp.path.upper if side else ocp.path.lower
            rows = bounds[name + "A"] = np.full(layout.n_A, absent)
            rows[layout.path], rows[layout.rates] = path, rates
            if not isinstance(ocp.system, SwitchedSystem):
                rows[layout.dynamics] = drift
        return bounds

    def unpack(self, point: Array) -> tuple[Array, Array, Array]:
        """The trajectories x, u and lam at a point of the LCQP."""
        point, layout = as_vector("point", point, self.layout.n, "variable of the LCQP"), self.layout
        return point[layout.x], point[layout.u], point[layout.lam]

    def choices(self, point: Array) -> np.ndarray:
        """At a point of the LCQP, the index of the option for each step and for each of `ocp.decisions`."""
        point, own = as_vector("point", point, self.layout.n, "variable of the LCQP"), self.layout.choice
        return np.zeros((self.ocp.N, 0), int) if own is None else own.read(point)

    def pack(self, x: Array, u: Array, lam: Array) -> Array:
        """The point of the LCQP with these trajectories, on the OCP's own grid.

        It takes the nearest levels, and the modes that best explain the trajectories.
        """
        return self.pack_choices(x, u, lam, None)

    def pack_choices(self, x: Array, u: Array, lam: Array, choices: np.ndarray | None) -> Array:
        """As `pack`, with the options that `choices` gives back. Their levels replace those controls in u."""
        ocp, layout, point = self.ocp, self.layout, np.zeros(self.layout.n)
        for name, value, block, names, per in (
            ("x", x, layout.x, ocp.system.state_names, "node"),
            ("u", u, layout.u, ocp.system.control_names, "step"),
            ("lam", lam, layout.lam, ocp.system.lcs.lam_names, "step"),
        ):
            point[block] = as_signal(name, value, len(block), names, per)
        if discrete := self.discrete:
            if choices is None:
                choices = discrete.likeliest(ocp, point[layout.x], point[layout.u])
            discrete.write(ocp, point, as_choices(ocp, choices))
        values = ocp.path.values(point[layout.stage])
        excess = (ocp.path.lower - values)[:, ocp.path.soft], (values - ocp.path.upper)[:, ocp.path.soft]
        point[layout.slack] = np.maximum(np.hstack(excess), 0.0)
        if layout.u_before is not None:
            point[layout.u_prev] = point[layout.u[0]] if ocp.u_prev is None else ocp.u_prev
        return point

    def __repr__(self) -> str:
        return f"Transcription({self.lcqp!r})"


def transcribe(ocp: OCP) -> Transcription:
    """Discretise an optimal control problem.

    Parameters
    ----------
    ocp : OCP

    Returns
    -------
    Transcription
        Its `lcqp` is the sparse problem that `solve_ocp` solves.
    """
    check_type("ocp", ocp, OCP, "an OCP")
    if ocp.is_nonlinear:
        what = "a NonlinearSystem" if ocp.system.is_nonlinear else "a nonlinear PathConstraint"
        raise InputError(f"transcribe gives one LCQP, and a problem with {what} is not one; use solve_ocp.")
    if ocp.T_range is not None or ocp.scheme == "exact":
        what = 'scheme="exact"' if ocp.T_range is None else "a free final time"
        raise InputError(f"transcribe gives one LCQP, and a problem with {what} is not one; use solve_ocp.")
    return Transcription(ocp)
