"""The stage-wise form of an OCP, which every planner, the roll-outs and the final check read."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.models.decisions import Decision, switching_cost
from lcsoc.models.nonlinear.costs import SmoothCost
from lcsoc.models.ocp import OCP, with_known_end
from lcsoc.models.switched import SwitchedSystem
from lcsoc.transcription.cost import ALL, LAST, ONCE, Quadratic, control_costs, state_costs, terminal_costs
from lcsoc.transcription.modes import Modes, modes_of
from lcsoc.transcription.rows import NO_ROWS, Rows, pattern, stacked
from lcsoc.transcription.sampling import integrated_state_costs, is_sampled, longest_step, sampled_dynamics
from lcsoc.transcription.scheme import Columns, step_matrices, step_weights

COSTS = ("Q", "R", "QN", "R_du", "x_ref", "u_ref", "terminal_ref", "q", "r", "qN", "_of_outputs")
STILL = 1e-6  # of its size: the range of a signal that does not move
TOO_UNSTABLE = "The plant grows too much within one step for double precision. Take steps shorter than {h:.3g}."


class Label(NamedTuple):
    """How messages name a row of the constraints."""

    name: str
    limit: str = "bound of"
    node: int = 1  # of the step: the one whose time they give

    def of_side(self, side: str) -> str:
        return f"the {side} {self.limit} {self.name}"


class Periodic(NamedTuple):
    """The boundary rows ``x[N] - x[0] = advance``, for these states. No stage vector holds both ends."""

    states: np.ndarray
    advance: Array
    weights: Array | None = None  # of the squared misses in the cost, which change no plan but can make it convex

    def misses(self, x: Array) -> Array:
        """Of a trajectory, or of each in a stack."""
        return np.asarray(np.abs(x[..., -1, self.states] - x[..., 0, self.states] - self.advance))


NOT_PERIODIC = Periodic(np.zeros(0, int), np.zeros(0))


class StageProblem:
    """Affine data over the stage vectors z[k], whose parts `columns` names. Nobody changes one after it is made.

    Attributes
    ----------
    ocp : OCP
        The source of the names, the grid, and the present: `start`, `u_prev` and the past of the decisions.
    dynamics, gaps : Rows
        The equations of a step, and the gaps that are complementary to lam. A switched system has `modes` instead.
    constraints : Rows
        With a `Label` for each. Those in `soft` may give way, at a linear and a quadratic penalty a second.
    x_bounds, u_bounds : ndarray
        Lower and upper, by node or step. They include the final state.
    periodic : Periodic
    costs : list of Quadratic
    per_step, spacing : ndarray
        What multiplies a running cost, and the time between the middles of two steps, over which a rate is taken.
    """

    modes: Modes | None = None
    doubt = ""  # why no claim about it can be believed, if that is so

    def __init__(self, ocp: OCP) -> None:
        self.ocp, self.N, self.columns = ocp, ocp.N, _columns(ocp)
        self.per_step = step_weights(ocp.system.lcs, ocp.h)
        self.spacing = (self.per_step + np.concatenate((self.per_step[:1], self.per_step[:-1]))) / 2
        self._state_dynamics()
        self._state_constraints()
        self._state_bounds()
        self._state_costs()
        self.switch_costs = ocp.switch_cost

    def changed(self, ocp: OCP) -> "StageProblem":
        """That of another OCP. It shares each part whose source is the same object in both."""
        old, new = vars(self.ocp), vars(ocp)
        names = {name for name, value in new.items() if value is not old.get(name)}
        if "h" in names or (not names.isdisjoint(("system", "du_bounds", "R_du")) and _columns(ocp) != self.columns):
            return StageProblem(ocp)
        other = self.replace(ocp=ocp, switch_costs=ocp.switch_cost)
        moves_otherwise = not names.isdisjoint(("system", "disturbance"))
        if moves_otherwise:
            other._state_dynamics()
        if not names.isdisjoint(("path", "du_bounds")):
            other._state_constraints()
        if not names.isdisjoint(("x_bounds", "u_bounds", "x_final", "periodic")):
            other._state_bounds()
        has_other_outputs = "system" in names and ocp.system.lcs.outputs is not self.ocp.system.lcs.outputs
        if not names.isdisjoint(COSTS) or has_other_outputs or (moves_otherwise and is_sampled(ocp)):
            other._state_costs()
        return other

    def with_known_end(self) -> "StageProblem":
        """With final bounds in place of the periodic rows whose start is fixed, for methods that go stage by stage."""
        return self if self.ocp.periodic is None else self.changed(with_known_end(self.ocp))

    def has_form_of(self, other: "StageProblem") -> bool:
        """Whether the two differ at most in their present and in the linear part of their cost."""
        return (
            self.dynamics is other.dynamics
            and self.modes is other.modes
            and self.constraints is other.constraints
            and self.penalties is other.penalties
            and self.x_bounds is other.x_bounds
            and self.switch_costs == other.switch_costs
            and self.has_hessian_of(other)
        )

    def has_hessian_of(self, other: "StageProblem") -> bool:
        own, theirs = self.costs, other.costs
        if self.periodic.weights is not other.periodic.weights:
            return False
        return own is theirs or (len(own) == len(theirs) and all(map(Quadratic.has_hessian_of, own, theirs)))

    def replace(self, **parts: Any) -> "StageProblem":
        """A copy with other attributes. With another `ocp` alone, that must differ in nothing but its present."""
        other = object.__new__(StageProblem)
        other.__dict__ = self.__dict__ | parts
        return other

    def _state_dynamics(self) -> None:
        ocp, lcs = self.ocp, self.ocp.system.lcs
        if isinstance(ocp.system, SwitchedSystem):
            self.dynamics = NO_ROWS
            self.modes, self.gaps = modes_of(ocp, ocp.system, self.columns)
        elif is_sampled(ocp):
            self.dynamics, self.gaps = sampled_dynamics(ocp), NO_ROWS
            self.doubt = TOO_UNSTABLE.format(h=h_most) if ocp.h.max() > (h_most := longest_step(ocp)) else ""
        else:
            dynamics, gaps = step_matrices(lcs, ocp.theta)
            h = ocp.h[:, None] if np.count_nonzero(ocp.h != ocp.h[0]) else ocp.h[:1, None]
            drift, least = self.per_step[:, None] * (lcs.d + ocp.disturbance), -np.atleast_2d(lcs.c)
            self.dynamics = _of_step(dynamics, h, drift, drift)
            self.gaps = _of_step(gaps, h, np.ascontiguousarray(least), np.full((1, lcs.nlam), np.inf))

    def _state_constraints(self) -> None:
        """The path constraints, and then the bounded rates. A new kind of constraint is written here."""
        ocp, path = self.ocp, self.ocp.path
        self.constraints = Rows.of(path.matrix, path.lower, path.upper) if path.names else NO_ROWS
        self.labels, self.soft, self.penalties = tuple(map(Label, path.names)), path.soft, path.penalties
        if path.final and len(path.soft):  # their penalty counts once, whatever the length of the step
            self.penalties = path.penalties / np.where(np.isin(path.soft, path.final), self.per_step[-1], 1.0)[:, None]
        if self.columns.has_rates:
            rated = np.flatnonzero(np.isfinite(ocp.du_bounds).any(axis=(0, 1)))
            limits = (self.spacing[:, None] * bound[:, rated] for bound in ocp.du_bounds)
            self.constraints = stacked(self.constraints, Rows.of(self.columns.change()[rated], *limits))
            self.labels += tuple(Label(ocp.system.control_names[j], "du_bounds on", 0) for j in rated)

    def _state_bounds(self) -> None:
        ocp = self.ocp
        self.x_bounds, self.u_bounds = np.array(ocp.x_bounds, order="C"), np.array(ocp.u_bounds, order="C")
        if ocp.x_final is not None:
            lower, upper = self.x_bounds[:, -1]
            self.x_bounds[:, -1] = np.fmax(lower, ocp.x_final), np.fmin(upper, ocp.x_final)
        self.periodic = NOT_PERIODIC
        if ocp.periodic is not None:
            states = np.flatnonzero(~np.isnan(ocp.periodic))
            self.periodic = Periodic(states, ocp.periodic[states])

    def _state_costs(self) -> None:
        ocp, columns = self.ocp, self.columns
        states = integrated_state_costs(ocp, columns) if is_sampled(ocp) else state_costs(ocp, columns, self.per_step)
        controls = control_costs(ocp, columns, self.per_step, 1 / self.spacing)
        self.costs: list[Quadratic] = [*states, *terminal_costs(ocp, columns), *controls]
        self.constant = ocp.time_weight * ocp.T

    @property
    def decisions(self) -> tuple[Decision, ...]:
        return self.ocp.decisions

    @property
    def has_prices(self) -> bool:
        """Whether the cost has a linear term, without which it is a sum of squares."""
        return any(term.price is not None for term in self.costs)

    @property
    def has_hysteresis(self) -> bool:
        """Whether some mode may be left only on or past the edge of its region."""
        return (
            self.modes is not None and len(self.modes.of_region) > 0 and getattr(self.ocp.system, "hysteresis", False)
        )

    def with_choices(self, choices: np.ndarray, z: Array | None = None) -> "StageProblem":
        """With the equations and the regions of these modes in place of the choice among them.

        With hysteresis, each mode is left through the row of its region that `exits` picks for the stage vectors z.
        """
        if (modes := self.modes) is None:
            return self
        taken, names = (np.arange(self.N), choices[:, 0]), self.decisions[0].labels
        limits = np.where(modes.of_region == choices[:, :1], modes.limits, np.inf)
        least = np.full_like(limits, -np.inf)
        if self.has_hysteresis:
            least = np.where(self.exits(choices[:, 0], z), modes.limits, least)
        regions = Rows.of(modes.regions, least, limits)
        return self.replace(
            modes=None,
            dynamics=Rows.of(modes.dynamics[taken], modes.drift[taken], modes.drift[taken]),
            constraints=stacked(self.constraints, regions),
            labels=(*self.labels, *(Label(names[mode], "edge of the region of", 0) for mode in modes.of_region)),
        )

    def exits(self, sequence: np.ndarray, z: Array | None) -> np.ndarray:
        """By step and row of the regions, whether this sequence of modes leaves a region through that row.

        It is the row that z is furthest past, for the range of its terms. Without z it is the region's first.
        """
        assert self.modes is not None
        modes, before = self.modes, np.append(self.decisions[0].previous, sequence[:-1])
        is_left = (modes.of_region == before[:, None]) & (before != sequence)[:, None]
        past = np.zeros(is_left.shape)
        if z is not None:
            sizes = np.abs(modes.regions) @ (np.ptp(z, axis=0) + STILL * np.abs(z).max(axis=0))
            with np.errstate(all="ignore"):
                past = np.nan_to_num((times(modes.regions, z) - modes.limits) / sizes)
        return is_left & (np.arange(is_left.shape[1]) == np.where(is_left, past, -np.inf).argmax(axis=1)[:, None])

    def least_change(self) -> Array:
        """u[0] - u[-1] where `u_prev` is unknown: as small as the bounds on the rate allow."""
        return np.asarray(self.spacing[0] * np.clip(0.0, *(bound[0] for bound in self.ocp.du_bounds)))

    def control_before(self, first: Array) -> Array:
        """u[-1], given u[0]."""
        return first - self.least_change() if self.ocp.u_prev is None else self.ocp.u_prev

    def stages(self, x: Array, u: Array, lam: Array) -> Array:
        """The stage vectors of these trajectories, which may be stacks."""
        parts = [x[..., :-1, :], x[..., 1:, :], u, lam]
        if self.columns.has_rates:
            parts.append(np.roll(u, 1, axis=-2))
            parts[-1][..., 0, :] = self.control_before(u[..., 0, :])
        return np.concatenate(parts, axis=-1)

    def slacks(self, z: Array) -> Array:
        """The least that each soft constraint must give: downwards, and then upwards."""
        if not len(self.soft):
            return z[..., :0]
        return np.concatenate([side[..., self.soft] for side in self.constraints.excess(z)], axis=-1)

    def place_of(self, term: SmoothCost) -> tuple[slice, slice, Array]:
        """The steps at which a function of the cost counts, the columns of its state, and its factors."""
        if term.is_terminal:
            return LAST, self.columns.later, ONCE
        return ALL, self.columns.later if self.ocp.system.dt is None else self.columns.now, self.per_step

    def stage_bounds(self) -> Array:
        """Lower and upper, for each entry of the stage vectors. A variable has its bounds in one stage only."""
        (now, later, u, lam, u_before), ocp = self.columns, self.ocp
        bounds = np.full((2, self.N, self.columns.width), [[[-np.inf]], [[np.inf]]])
        bounds[:, :, later], bounds[:, :, u], bounds[0, :, lam] = self.x_bounds[:, 1:], self.u_bounds, 0.0
        start = np.nan if ocp.start is None else ocp.start
        bounds[:, 0, now] = np.where(np.isnan(start), self.x_bounds[:, 0], start)
        if self.columns.has_rates and ocp.u_prev is not None:
            bounds[:, 0, u_before] = ocp.u_prev
        return bounds

    def gradient(self, z: Array) -> Array:
        """Of `costs`, by each stage vector."""
        gradient = np.zeros(z.shape)
        for term in self.costs:
            gradient[term.steps, term.columns] += term.gradient(z)
        return gradient

    def hessian(self) -> Array:
        """Of `costs`, as a dense matrix for each stage."""
        hessian = np.zeros((self.N, self.columns.width, self.columns.width))
        for term in self.costs:
            if term.W is not None:
                block = term.hessian()
                block = block if isinstance(block, np.ndarray) else block.toarray()
                hessian[term.steps, term.columns, term.columns] += term.factor[:, None, None] * block
        return hessian

    def cost(self, z: Array, slacks: Array | None = None, choices: np.ndarray | None = None) -> Any:
        """Of stage vectors, or of each in a stack. The cost of switching counts only with `choices`."""
        total = sum((term.values(z).sum(axis=-1) for term in self.costs), np.full(z.shape[:-2], self.constant))
        for term in self.ocp.smooth_costs:
            steps, states, factor = self.place_of(term)
            total = total + factor @ term.curve.values(z[steps, states], z[steps, self.columns.u])[:, 0]
        if len(self.soft):
            slacks, (linear, quadratic) = self.slacks(z) if slacks is None else slacks, np.tile(self.penalties.T, 2)
            total = total + (slacks @ linear + slacks**2 @ quadratic) @ self.per_step
        return total if choices is None else total + switching_cost(self.decisions, choices)


def step_cost(ocp: OCP, k: int, x: Array, x_next: Array, u: Array, lam: Array, u_before: Array | None) -> float:
    """All running terms of step k under Euler's rule, but switch costs. Without `u_before`, the rate is free."""
    path, columns, per_step = ocp.path, _columns(ocp), step_weights(ocp.system.lcs, ocp.h)
    z = np.concatenate((x, x_next, u, lam, u if u_before is None else u_before))[: columns.width]
    per_rate = np.full(ocp.N, 2 / (per_step[k] + per_step[max(k - 1, 0)]))
    terms = state_costs(ocp, columns, per_step) + control_costs(ocp, columns, per_step, per_rate)
    total = sum(term.values(z[None])[k] for term in terms)
    if ocp.cost is not None:
        total += per_step[k] * ocp.cost.term.curve.values((x if ocp.system.dt else x_next)[None], u[None])[0, 0]
    if len(path.soft):
        values = (path.matrix if path.matrix.ndim == 2 else path.matrix[k]) @ z[: columns.lam.stop]
        slack = np.maximum(np.maximum(path.lower[k] - values, values - path.upper[k]), 0.0)[path.soft]
        if path.final:
            slack[np.isin(path.soft, path.final)] = 0.0
        total += per_step[k] * (slack @ path.penalties[:, 0] + slack**2 @ path.penalties[:, 1])
    return float(total)


def _columns(ocp: OCP) -> Columns:
    return Columns.of(ocp.system.lcs, bool(ocp.R_du.any() or np.isfinite(ocp.du_bounds).any()))


def _of_step(matrices: tuple[Array, Array], h: Array, lower: Array, upper: Array) -> Rows:
    """From M0 + h M1."""
    fixed, per_second = matrices
    row, column = pattern((fixed != 0) | (per_second != 0))
    values = fixed[..., row, column] + h * per_second[..., row, column]
    return Rows(row, column, np.ascontiguousarray(values), lower, upper)
