"""Turn an OCP into a sparse LCQP, and points of the LCQP into trajectories and back."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array, as_vector
from lcsoc.base.errors import InputError
from lcsoc.base.scalars import check_type
from lcsoc.models.combinations import NONLINEAR
from lcsoc.models.ocp import OCP
from lcsoc.models.signals import as_signal
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.assembly import Assembly, Sorting
from lcsoc.transcription.choices import Choices, as_choices
from lcsoc.transcription.layout import Layout
from lcsoc.transcription.stages import StageProblem


class Cost(NamedTuple):
    """Evaluates points of the LCQP from their errors, and so more exactly than its objective does."""

    problem: StageProblem
    layout: Layout

    def at(self, point: Array) -> float:
        layout = self.layout
        choices = None if layout.choice is None else layout.choice.read(point)
        return float(self.problem.cost(point[layout.stage], point[layout.slack], choices))


class Transcription:
    """An OCP with its LCQP. `transcribe` makes one.

    Attributes
    ----------
    ocp : OCP
    lcqp : LCQP
        Its objective is the OCP's cost. The order of its variables is not fixed between releases: use
        `unpack` and `pack`.
    """

    def __init__(self, ocp: OCP | StageProblem) -> None:
        self.problem = problem = ocp if isinstance(ocp, StageProblem) else StageProblem(ocp)
        self.layout = layout = Layout(problem)
        self.discrete = Choices(layout, layout.choice) if layout.choice else None
        self._sortings: dict[str, Sorting | None] = dict.fromkeys("QRA")
        L, no_bound = Assembly(), np.full(layout.n_c, np.inf)
        L.add(layout.pairs, layout.lam, np.eye(layout.lam.shape[1]))
        if self.discrete:
            self.discrete.add_left(L)
        fixed = {"L": L.build(layout.n_c, layout.n), "lbL": np.zeros(layout.n_c), "ubL": no_bound, "ubR": no_bound}
        parts = self._matrices() | self._hessian() | self._gradient() | self._bounds()
        self.lcqp: LCQP = from_checked(fixed | {"x0": None} | parts)
        self._written = problem

    @property
    def ocp(self) -> OCP:
        return self.problem.ocp

    def changed(self, ocp: OCP | StageProblem, names: object = None) -> "Transcription":
        """That of another problem with as many steps. Its LCQP shares each part that is the same.

        It finds those parts itself. `names` is taken because earlier releases asked for it.
        """
        problem = ocp if isinstance(ocp, StageProblem) else self.problem.changed(ocp)
        if not self.layout.fits(problem):
            return Transcription(problem)
        other, before, parts = self.at(problem), self._written, dict[str, Any]()
        other._written, other._sortings = problem, dict(self._sortings)
        has_slacks = problem.soft is before.soft and problem.penalties is before.penalties
        has_slacks = has_slacks or all(map(np.array_equal, *((p.soft, p.penalties) for p in (problem, before))))
        has_grid = has_slacks and problem.per_step is before.per_step
        if not (has_slacks and _has_matrices_of(problem, before)):
            parts |= other._matrices()
        if not (has_grid and problem.has_hessian_of(before)):
            parts |= other._hessian()
        if not (has_grid and problem.costs is before.costs) or problem.decisions:
            parts |= other._gradient()
        other.lcqp = from_checked(vars(self.lcqp) | parts | other._bounds())
        return other

    def at(self, ocp: OCP | StageProblem) -> "Transcription":
        """One that packs for a problem with another present or other references. Its `lcqp` stays this one's."""
        problem = ocp if isinstance(ocp, StageProblem) else self.problem.changed(ocp)
        other = object.__new__(Transcription)
        other.__dict__ = self.__dict__ | {"problem": problem}
        return other

    def _hessian(self) -> dict[str, sp.csr_array]:
        problem, layout, Q = self.problem, self.layout, Assembly(self._sortings["Q"])
        for term in problem.costs:
            if term.W is not None:
                variables = layout.stage[term.steps, term.columns]
                Q.add(variables, variables, term.hessian(), term.factor)
        if layout.slack.size:
            Q.add(layout.slack, layout.slack, 2 * np.diag(np.tile(problem.penalties[:, 1], 2)), problem.per_step)
        if (weights := problem.periodic.weights) is not None:
            Q.add(layout.ends.T, layout.ends.T, np.array([[2.0, -2.0], [-2.0, 2.0]]), weights)
        return self._built(Q=(Q, layout.n))

    def _gradient(self) -> dict[str, Any]:
        return dict(zip(("g", "c0"), self.linear_cost(), strict=True))

    def linear_cost(self) -> tuple[Array, float]:
        """g and c0."""
        problem, layout = self.problem, self.layout
        slopes, c0 = np.zeros(layout.stage.shape), problem.constant
        for term in problem.costs:
            if term.price is None and not np.count_nonzero(term.reference):
                continue
            slope, value = term.expanded()
            slopes[term.steps, term.columns] += slope
            c0 += value
        g: Any = np.bincount(layout.stage.ravel(), slopes.ravel(), layout.n)
        if layout.slack.size:
            g[layout.slack] = np.outer(problem.per_step, np.tile(problem.penalties[:, 0], 2))
        if (weights := problem.periodic.weights) is not None:
            g[layout.ends] += np.outer([2, -2], weights * problem.periodic.advance)
            c0 += float(weights @ problem.periodic.advance**2)
        if self.discrete:
            self.discrete.set_prices(problem, g)
        if not math.isfinite(c0 + g.sum()):
            raise InputError("The cost overflows: a reference or a price, times its weight, is too large.")
        return g, c0

    def _matrices(self) -> dict[str, sp.csr_array]:
        problem, layout, R, A = self.problem, self.layout, Assembly(self._sortings["R"]), Assembly(self._sortings["A"])
        for matrix, where, rows in (
            (R, layout.pairs, problem.gaps),
            (A, layout.dynamics, problem.dynamics),
            (A, layout.constraints, problem.constraints),
        ):
            if rows.height:
                matrix.add_entries(where, layout.stage, *rows[:3])
        if layout.periodic.size:
            A.add(layout.periodic.T, layout.ends.T, np.array([[-1.0, 1.0]]))
        if self.discrete:
            self.discrete.add_matrices(problem, R, A)
        if layout.slack.size:
            soft = np.eye(problem.constraints.height)[:, problem.soft]
            A.add(layout.constraints, layout.slack, np.hstack((soft, -soft)))
        return self._built(R=(R, layout.n_c), A=(A, layout.n_A))

    def _built(self, **assemblies: tuple[Assembly, int]) -> dict[str, sp.csr_array]:
        matrices = {name: each.build(height, self.layout.n) for name, (each, height) in assemblies.items()}
        self._sortings |= {name: each.sorting for name, (each, _) in assemblies.items()}
        return matrices

    def _bounds(self) -> dict[str, Array]:
        problem, layout, start, u_prev = self.problem, self.layout, self.ocp.start, self.ocp.u_prev
        bounds = {"lbR": np.zeros(layout.n_c)}
        bounds["lbR"][layout.pairs] = problem.gaps.lower
        for side, (name, absent) in enumerate((("lb", -np.inf), ("ub", np.inf))):
            bound = bounds[name] = np.full(layout.n, absent)
            bound[layout.x], bound[layout.u] = problem.x_bounds[side], problem.u_bounds[side]
            bound[layout.slack] = max(absent, 0.0)
            if start is not None:
                bound[layout.x[0]] = np.where(np.isnan(start), problem.x_bounds[side, 0], start)
            if u_prev is not None and layout.u_prev.size:
                bound[layout.u_prev] = u_prev
            rows = bounds[name + "A"] = np.full(layout.n_A, absent)
            rows[layout.constraints], rows[layout.periodic] = problem.constraints[3 + side], problem.periodic.advance
            if problem.modes is None:
                rows[layout.dynamics] = problem.dynamics.lower
        if self.discrete:
            self.discrete.set_vectors(problem, bounds)
        return bounds

    @property
    def cost(self) -> Cost:
        return Cost(self.problem, self.layout)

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
        problem, layout, point = self.problem, self.layout, np.zeros(self.layout.n)
        lcs = self.ocp.system.lcs
        for name, value, block, names, per in (
            ("x", x, layout.x, lcs.state_names, "node"),
            ("u", u, layout.u, lcs.control_names, "step"),
            ("lam", lam, layout.lam, lcs.lam_names, "step"),
        ):
            point[block] = as_signal(name, value, len(block), names, per)
        if discrete := self.discrete:
            choices = discrete.likeliest(problem, point) if choices is None else as_choices(problem, choices)
            discrete.write(problem, point, choices)
        if layout.u_prev.size:
            point[layout.u_prev] = problem.control_before(point[layout.u[0]])
        point[layout.slack] = problem.slacks(point[layout.stage])
        return point

    def __repr__(self) -> str:
        return f"Transcription({self.lcqp!r})"


def _has_matrices_of(problem: StageProblem, other: StageProblem) -> bool:
    pairs = zip(*((each.dynamics, each.gaps, each.constraints) for each in (problem, other)), strict=True)
    return problem.modes is other.modes and all(rows.has_matrix_of(before) for rows, before in pairs)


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
        what = next(feature for feature in ocp.features if feature in NONLINEAR)
        raise InputError(f"transcribe gives one LCQP, and a problem with {what} is not one; use solve_ocp.")
    if ocp.T_range is not None or ocp.scheme == "exact":
        what = 'scheme="exact"' if ocp.T_range is None else "a free final time"
        raise InputError(f"transcribe gives one LCQP, and a problem with {what} is not one; use solve_ocp.")
    return Transcription(ocp)
