"""A problem as the search sees it: for each step and choice an affine map, a quadratic cost and some inequalities.

A choice is a mode, a level for each control that has levels, and a side for each complementarity pair. The state is
x less its start, with the control before if rates matter. The unknowns are the other controls, with the slacks.

With hysteresis, a choice also has an exit: none, or the row of a region on or past which the step starts. `Rules` asks
for a row of the mode before whenever that mode is left, and for none otherwise.
"""

import itertools
import math
import operator
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.balance import balance
from lcsoc.control.switched.cost_to_go import floors
from lcsoc.control.switched.kernels.data import Rules, StageArrays
from lcsoc.transcription.cost import slack_costs
from lcsoc.transcription.scheme import cleaned
from lcsoc.transcription.stages import Modes, StageProblem
from lcsoc.transcription.step_map import step_map
from lcsoc.transcription.transcribe import Transcription

MAX_ENTRIES = 2e7  # of the tables and the trail: beyond that, dense stages are the wrong tool
SINGULAR = 1e-10  # a smaller singular value of a balanced matrix is zero
HARD = np.array([np.inf, 0.0])  # the penalties of a row that may not give
ROUNDING = 1e-14  # of the terms of a sum


def fits_search(problem: StageProblem, held: int = 0) -> bool:
    if problem.with_known_end().ocp.periodic is not None:  # no stage holds both ends
        return False
    ocp, lcs = problem.ocp, problem.ocp.system.lcs
    choices = math.prod(len(each.labels) for each in ocp.decisions) * 2 ** min(lcs.nlam, 64) * len(_leaves(problem))
    unknowns = lcs.nu - held - sum(each.control is not None for each in ocp.decisions)
    if unknowns or ocp.x0 is None or np.isnan(ocp.x0).any():
        unknowns += 2 * len(problem.soft)
    size = 1 + lcs.nx + lcs.nu + unknowns
    rows = 3 * size + 2 * problem.constraints.height + lcs.nlam
    return bool(ocp.N * (choices * size * rows + (ocp.N * unknowns + lcs.nx) ** 2) <= MAX_ENTRIES)


class Regimes:
    """The step maps with lam eliminated, by step, mode and row of `sides`, which tells the pairs whose lam is positive.

    `later`, `lam` and `rows` multiply the v of `StepMap`, and ``rows v <= 0`` where those sides hold. Sides that leave
    lam undetermined are left out. Then `is_complete` is false: the search still finds plans, but proves nothing.
    """

    def __init__(self, problem: StageProblem) -> None:
        self._sources, self.is_complete = (problem.dynamics, problem.gaps, problem.modes), True
        P, D, G, M = step_map(problem)
        left, right = balance(np.abs(M).max(axis=(0, 1)))[:2] if M.size else (np.zeros(0), np.zeros(0))
        balanced, regimes = left[:, None] * M * right, []
        for sides in itertools.product((False, True), repeat=len(left)):
            on, lam = np.flatnonzero(sides), np.zeros_like(G)
            if len(on):
                block = balanced[:, :, on[:, None], on]
                if np.linalg.svd(block, compute_uv=False).min() < SINGULAR:
                    self.is_complete = False
                    continue
                lam[:, :, on] = -right[on, None] * np.linalg.solve(block, left[on, None] * G[:, :, on])
            gap = cleaned(G + M @ lam, np.abs(G) + np.abs(M) @ np.abs(lam), ROUNDING)
            later = cleaned(P + D @ lam, np.abs(P) + np.abs(D) @ np.abs(lam), ROUNDING)
            regimes.append((sides, later, lam, -np.where(np.array(sides, bool)[:, None], lam, gap)))
        self.sides = np.array([regime[0] for regime in regimes], bool)
        self.later, self.lam, self.rows = (np.stack([each[part] for each in regimes], axis=2) for part in (1, 2, 3))

    def serves(self, problem: StageProblem) -> bool:
        return all(map(operator.is_, self._sources, (problem.dynamics, problem.gaps, problem.modes)))


class Tables:
    """The `stages` and `rules` of a problem. Its quantities are matrices, by step and choice, that multiply z."""

    def __init__(
        self,
        transcription: Transcription,
        regimes: Regimes,
        units: Array,
        cost_unit: float,
        held: dict[int, Array] | None = None,
    ) -> None:
        """`held` gives some controls a value for each step. They are then neither decisions nor unknowns."""
        self.ocp, self.problem, self.regimes = ocp, problem, _ = transcription.ocp, transcription.problem, regimes
        layout, decisions, nx, nu = transcription.layout, ocp.decisions, ocp.system.nx, ocp.system.nu
        leaves = _leaves(problem)
        self.shape = (*(len(each.labels) for each in decisions), len(leaves) * len(regimes.sides))
        table = np.indices(self.shape).reshape(len(self.shape), -1).T
        mode, (exits, sides) = table[:, 0] * (problem.modes is not None), np.divmod(table[:, -1], len(regimes.sides))
        self.rules = Rules(
            np.array(table[:, :-1], np.int64, order="C"),
            np.array([each.switch_cost for each in decisions], float),
            np.array(np.transpose([np.take(each.dwells, table[:, j]) for j, each in enumerate(decisions)]), order="C"),
            np.array([j for j, each in enumerate(decisions) if each.max_switches is not None], np.int64),
            leaves[exits],
            np.array([i in leaves for i in range(self.shape[0])] if len(leaves) > 1 else [], np.int64),
        )
        levels = {each.control: each.levels[table[:, j]] for j, each in enumerate(decisions) if len(each.levels)}
        levels |= {control: values[:, None] for control, values in (held or {}).items()}
        continuous = [j for j in range(nu) if j not in levels]
        x0 = np.full(nx, np.nan) if ocp.start is None else ocp.start
        self._free = free = np.flatnonzero(np.isnan(x0))
        x0 = np.where(np.isnan(x0), np.clip(ocp.x_ref[0], *problem.x_bounds[:, 0]), x0)
        u0 = np.clip(ocp.u_ref[0], *problem.u_bounds[:, 0])
        size = 1 + nx + layout.u_prev.size
        slacks = layout.slack if continuous or len(free) else layout.slack[:, :0]  # a roll-out pays for its excess
        z = np.eye(size + len(continuous) + slacks.shape[1])
        z = np.broadcast_to(z, (ocp.N, len(table), *z.shape))
        self._one = z[0, 0, 0]

        self.x, self.u = self._plus(z[:, :, 1 : 1 + nx], x0), np.zeros((*z.shape[:2], nu, z.shape[-1]))
        self.u[:, :, continuous] = self._plus(z[:, :, size : size + len(continuous)], u0[continuous])
        for control, values in levels.items():
            self.u[:, :, control, 0] = values
        self._slack = z[:, :, size + len(continuous) :]
        first, before = np.eye(size)[:, [0, *(1 + free)]], []
        if layout.u_prev.size:
            before = [self._plus(z[:, :, 1 + nx : size], u0)]
            if ocp.u_prev is None:
                before[0][0] = self._plus(self.u[:1], -problem.least_change())[0]
            else:
                first[1 + nx :, 0] = ocp.u_prev - u0
        given = np.concatenate((self.x, self.u, *before, z[:, :, :1]), axis=2)
        self.later, self.lam = regimes.later[:, mode, sides] @ given, regimes.lam[:, mode, sides] @ given
        states = [z[:, :, :1], self._plus(self.later, -x0), *(self._plus(self.u, -u0) for _ in before)]
        self._stage = np.concatenate((self.x, self.later, self.u, self.lam, *before), axis=2)

        stage = np.concatenate((self._stage, z[:, :, :1]), axis=2)
        regions = [_loosened(_regions(problem)[..., mode, :, :], stage)]
        self.names = ["the regions of the modes"] * regions[0].shape[2]
        if problem.modes is not None and problem.has_hysteresis:
            regions.append(_loosened(_exits(problem.modes)[..., exits, None, :], stage))
            self.names.append("the hysteresis of the modes")
        pairs = _loosened(regimes.rows[:, mode, sides], given)
        self.names += ["complementarity"] * pairs.shape[2]
        self._penalties = [HARD] * len(self.names)
        G = np.ascontiguousarray(np.concatenate((*regions, pairs, *self._rows()), axis=2))
        self.names.append(f"the max_switches of {' and '.join(map(repr, ocp.max_switches))}")  # as in `Trail.cuts`
        F, (squares, prices) = np.ascontiguousarray(np.concatenate(states, axis=2)), self._costs()
        W = squares.copy()
        W[..., 0, :] += prices / 2
        W[..., :, 0] += prices / 2
        per_step = np.hstack((units[layout.u[:, continuous]], units[slacks]))
        sizes = np.concatenate(([1.0], units[layout.x[1, free]], per_step.ravel()))
        first = np.ascontiguousarray(first)
        penalties = problem.per_step[:, None, None] * np.reshape(self._penalties, (-1, 2))
        floor = floors(F, W, G[:, :, np.isinf(penalties[0, :, 0])], prices, first)
        if problem.soft.size or self.rules.switch_cost.any():  # a price that is never paid may have set the unit
            reach = sum(term.reach(units[layout.stage]) for term in problem.costs) / ocp.N
            cost_unit = min(cost_unit, reach or cost_unit)
        slope, offset = np.zeros((ocp.N + 1, size)), np.full((ocp.N + 1, len(table)), -np.inf)
        self.stages = StageArrays(F, W, G, penalties, first, floor, slope, offset, sizes, float(cost_unit))

    def _plus(self, quantity: Array, constant: Array) -> Array:
        """The constant is a vector, or has one row a step."""
        total = np.array(quantity)
        total[..., 0] += constant[:, None] if constant.ndim == 2 else constant
        return total

    def _rows(self) -> list[Array]:
        ocp, problem, system, rows = self.ocp, self.problem, self.ocp.system, []

        def keep(quantity: Array, bounds: Any, names: Any, penalties: Array | None = None) -> None:
            for sign, bound in zip((-1.0, 1.0), bounds, strict=True):
                which = np.flatnonzero(np.isfinite(bound).any(axis=0))
                if len(which):
                    is_set = np.isfinite(bound[:, None, which])
                    limit, row = np.where(is_set, bound[:, None, which], 0.0), sign * quantity[:, :, which]
                    row[..., 0] -= sign * limit + ROUNDING * (np.abs(limit) + np.abs(row[..., 0]))
                    rows.append(row * is_set[..., None])
                    self._penalties += [HARD if penalties is None else penalties[j] for j in which]
                    self.names += [names[j].replace("{side}", "upper" if sign > 0 else "lower") for j in which]

        def named(argument: str, names: Any) -> list[str]:
            return [f"the {{side}} {argument} of {name!r}" for name in names]

        steps = np.arange(ocp.N)[:, None]
        keep(self.u, problem.u_bounds, named("u_bounds", system.control_names))
        is_final = (steps == ocp.N - 1) & (ocp.x_final is not None and ~np.isnan(ocp.x_final))
        keep(self.later, np.where(is_final, np.nan, problem.x_bounds[:, 1:]), named("x_bounds", system.state_names))
        if is_final.any():
            names = [f"x_final of {name!r}" for name in system.state_names]
            keep(self.later, np.where(is_final, problem.x_bounds[:, 1:], np.nan), names)
        if len(free := self._free):
            names = named("x_bounds", [system.state_names[j] for j in free])
            keep(self.x[:, :, free], np.where(steps == 0, problem.x_bounds[:, :1, free], np.nan), names)
        if (constraints := problem.constraints).height:
            values = constraints.dense(problem.columns.width)[:, None] @ self._stage
            names = [label.of_side("{side}") if label.node == 0 else label.name for label in problem.labels]
            penalties = np.tile(HARD, (len(names), 1))
            if self._slack.size:
                values[:, :, problem.soft] += np.subtract(*np.split(self._slack, 2, axis=2))
            else:
                penalties[problem.soft] = problem.penalties
            keep(values, (constraints.lower, constraints.upper), names, penalties)
            zero = np.zeros((ocp.N, self._slack.shape[2]))
            keep(self._slack, (zero, zero + np.inf), [names[j] for j in problem.soft] * 2)
        return rows

    def _costs(self) -> tuple[Array, Array]:
        """The sum of squares and the linear part."""
        problem, terms = self.problem, [(term, self._stage) for term in self.problem.costs]
        squares = np.zeros((*self.x.shape[:2], len(self._one), len(self._one)))
        prices = np.zeros(squares.shape[:-1])
        if self._slack.size:
            terms += [(term, self._slack) for term in slack_costs(problem.penalties, problem.per_step)]
        for (steps, columns, factor, W, reference, price, C, _), quantity in terms:
            y = quantity[steps, :, columns] if C is None else C @ quantity[steps, :, columns]
            if W is not None:
                W, error = W.toarray() if sp.issparse(W) else W, self._plus(y, -reference)
                squares[steps] += factor[:, None, None, None] * (error.mT @ (W[:, None] if W.ndim == 3 else W) @ error)
            if price is not None:
                prices[steps] += ((factor[:, None] * price)[:, None, None] @ y)[:, :, 0]
        return squares, prices

    def sequence_of(self, choices: np.ndarray, lam: Array, z: Array | None = None) -> np.ndarray:
        """From the option of each decision at each step, the regime nearest to lam, and the exits nearest to z."""
        regime = (self.regimes.sides != (lam > 0)[:, None]).sum(axis=2).argmin(axis=1)
        if self.problem.has_hysteresis:
            exits = self.problem.exits(choices[:, 0], z)
            regime += len(self.regimes.sides) * (exits.argmax(axis=1) + 1) * exits.any(axis=1)
        return np.asarray(np.ravel_multi_index((*choices.T, regime), self.shape, mode="clip"))

    def with_exits(self, sequences: np.ndarray) -> np.ndarray:
        """With an exit wherever one is needed, and no other. One that is missing is the first of its region."""
        if not self.problem.has_hysteresis:
            return sequences
        leaves, modes, sides = _leaves(self.problem), self.rules.options[sequences, 0], len(self.regimes.sides)
        before = np.insert(modes[:, :-1], 0, self.ocp.decisions[0].previous, axis=1)
        left = np.where((before != modes) & np.isin(before, leaves), before, -1)
        exits = sequences // sides % len(leaves)
        return np.asarray(sequences + sides * (leaves[exits] != left) * (np.searchsorted(leaves, left) - exits))

    def plan(self, sequence: np.ndarray, z: Array) -> tuple[Array, Array, Array, np.ndarray]:
        """x, u, lam and the choices, from z at each step."""
        taken = np.arange(len(z)), sequence
        x, later, u, lam = ((part[taken] @ z[..., None])[..., 0] for part in (self.x, self.later, self.u, self.lam))
        return np.vstack((x[:1], later)), u, np.maximum(lam, 0.0), self.rules.options[sequence]


def _regions(problem: StageProblem) -> Array:
    """For each mode, rows with ``rows (stage vector, 1) <= 0``. Rows of zeros make their numbers equal."""
    if (modes := problem.modes) is None:
        return np.zeros((1, 0, problem.columns.width + 1))
    place = np.arange(len(modes.of_region)) - np.searchsorted(modes.of_region, modes.of_region)
    edges = _edges(modes)
    rows = np.zeros((*edges.shape[:-2], modes.drift.shape[1], place.max(initial=-1) + 1, edges.shape[-1]))
    rows[..., modes.of_region, place, :] = edges
    return rows


def _edges(modes: Modes) -> Array:
    """The rows of all regions, by step if they vary, which multiply (stage vector, 1)."""
    edges = np.empty((*np.broadcast_shapes(modes.regions.shape[:-1], modes.limits.shape), modes.regions.shape[-1] + 1))
    edges[..., :-1], edges[..., -1] = modes.regions, -modes.limits
    return edges


def _exits(modes: Modes) -> Array:
    """For each exit, the row with ``row (stage vector, 1) <= 0``. The first is no exit."""
    return np.insert(-_edges(modes), 0, 0.0, axis=-2)


def _leaves(problem: StageProblem) -> np.ndarray:
    """For each exit, the mode that it leaves, in rising order. The first is no exit, and has -1."""
    modes = problem.modes
    return np.array([-1, *(modes.of_region if modes is not None and problem.has_hysteresis else ())], np.int64)


def _loosened(rows: Array, quantity: Array) -> Array:
    """The product, less the rounding error of its constant, so that a plan may lie on the edge of ``product <= 0``."""
    product = rows @ quantity
    product[..., 0] -= ROUNDING * (np.abs(rows) @ np.abs(quantity[..., :1]))[..., 0]
    return product
