"""An OCP as the search sees it: for each step and choice an affine map, a quadratic cost and some inequalities.

A choice is a mode, a level for each control that has levels, and a side for each complementarity pair. The state is
x less its start, with the control before if rates matter. The unknowns are the other controls, with the slacks.
"""

import itertools
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.balance import balance
from lcsoc.control.switched.cost_to_go import floors
from lcsoc.control.switched.kernels.data import Rules, Stages
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import SwitchedSystem, exact_steps
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.scheme import explicit_step
from lcsoc.transcription.transcribe import Transcription

MAX_ENTRIES = 2e7  # of the tables and the trail: beyond that, dense stages are the wrong tool
SINGULAR = 1e-10  # a smaller singular value of a balanced matrix is zero
HARD = np.array([np.inf, 0.0])  # the penalties of a row that may not give
ROUNDING = 1e-14  # of the terms of a sum


def fits_search(ocp: OCP) -> bool:
    lcs = ocp.system.lcs
    choices = math.prod(len(each.labels) for each in ocp.decisions) * 2 ** min(lcs.nlam, 64)
    unknowns = lcs.nu - sum(each.control is not None for each in ocp.decisions)
    if unknowns or ocp.x0 is None or np.isnan(ocp.x0).any():
        unknowns += 2 * len(ocp.path.soft)
    size = 1 + lcs.nx + lcs.nu + unknowns
    rows = 3 * size + 2 * len(ocp.path.names) + lcs.nlam
    return bool(ocp.N * (choices * size * rows + (ocp.N * unknowns + lcs.nx) ** 2) <= MAX_ENTRIES)


class Dynamics:
    """What the system and the grid decide, by step and regime: a mode, or a side for each pair.

    Each matrix multiplies (x, u, disturbance, 1). A regime that leaves lam undetermined is left out, and then
    `is_complete` is false: the search still finds plans, but proves nothing.
    """

    def __init__(self, ocp: OCP) -> None:
        self.system, self.h, self.is_complete = ocp.system, ocp.h, True
        self.sides = np.zeros((1, 0), bool)
        if isinstance(ocp.system, SwitchedSystem):
            self._of_modes(ocp.system, ocp.h)
        else:
            self._of_pairs(ocp)

    def _of_modes(self, system: SwitchedSystem, h: Array) -> None:
        A, B, d, G, regions = exact_steps(system, h)
        self.later = np.concatenate((A, B, G, d[..., None]), axis=-1)
        self.lam = self.later[:, :, :0]
        rows = np.zeros((len(regions), max(len(region.k) for region in regions), self.later.shape[-1]))
        for own, (Hx, Hu, k) in zip(rows, regions, strict=True):
            own[: len(k)] = np.hstack((Hx, Hu, 0 * Hx, -k[:, None]))
        self.rows = np.broadcast_to(rows, (len(h), *rows.shape))

    def _of_pairs(self, ocp: OCP) -> None:
        lcs, steps = ocp.system.lcs, {}
        keys = [(k if ocp.system.steps else 0, h) for k, h in enumerate(ocp.h)]
        for k, h in dict.fromkeys(keys):
            steps[k, h] = explicit_step(ocp.system.at(k).lcs, ocp.theta, h)
        P, D, G, M = (np.array([steps[key][part] for key in keys]) for part in range(4))
        left, right = balance(np.abs(M).max(axis=0))[:2] if lcs.nlam else (np.zeros(0), np.zeros(0))
        balanced, regimes = left[:, None] * M * right, []
        for sides in itertools.product((False, True), repeat=lcs.nlam):
            on, lam = np.flatnonzero(sides), np.zeros_like(G)
            if len(on):
                block = balanced[:, on[:, None], on]
                if np.linalg.svd(block, compute_uv=False).min() < SINGULAR:
                    self.is_complete = False
                    continue
                lam[:, on] = -right[on, None] * np.linalg.solve(block, left[on, None] * G[:, on])
            gap = _cleaned(G + M @ lam, np.abs(G) + np.abs(M) @ np.abs(lam))
            later = _cleaned(P + D @ lam, np.abs(P) + np.abs(D) @ np.abs(lam))
            regimes.append((sides, later, lam, -np.where(np.array(sides, bool)[:, None], lam, gap)))
        self.sides = np.array([regime[0] for regime in regimes], bool)
        self.later, self.lam, self.rows = (np.stack([each[part] for each in regimes], axis=1) for part in (1, 2, 3))


class Tables:
    """The `stages` and `rules` of an OCP. Its quantities are matrices, by step and choice, that multiply z."""

    def __init__(self, transcription: Transcription, dynamics: Dynamics, units: Array, cost_unit: float) -> None:
        self.ocp, self.problem, self.dynamics = ocp, problem, _ = transcription.ocp, transcription.problem, dynamics
        layout, decisions, nx, nu = transcription.layout, ocp.decisions, ocp.system.nx, ocp.system.nu
        self.shape = (*(len(each.labels) for each in decisions), len(dynamics.sides))
        table = np.indices(self.shape).reshape(len(self.shape), -1).T
        self.rules = Rules(
            np.array(table[:, :-1], np.int64, order="C"),
            np.array([each.switch_cost for each in decisions], float),
            np.array([each.dwell for each in decisions], np.int64),
        )
        regime = table[:, 0 if isinstance(ocp.system, SwitchedSystem) else -1]
        levels = {each.control: each.levels[table[:, j]] for j, each in enumerate(decisions) if len(each.levels)}
        continuous = [j for j in range(nu) if j not in levels]
        x0 = np.full(nx, np.nan) if ocp.start is None else ocp.start
        self._free = free = np.flatnonzero(np.isnan(x0))
        x0 = np.where(np.isnan(x0), np.clip(ocp.x_ref[0], ocp.x_bounds[0][0], ocp.x_bounds[1][0]), x0)
        u0 = np.clip(ocp.u_ref[0], ocp.u_bounds[0][0], ocp.u_bounds[1][0])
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
        given = np.concatenate((self.x, self.u, self._plus(0 * self.x, ocp.disturbance), z[:, :, :1]), axis=2)
        self.later, self.lam = dynamics.later[:, regime] @ given, dynamics.lam[:, regime] @ given
        states, first = [z[:, :, :1], self._plus(self.later, -x0)], np.eye(size)[:, [0, *(1 + free)]]
        parts = [self.x, self.later, self.u, self.lam]
        if layout.u_prev.size:
            states.append(self._plus(self.u, -u0))
            parts.append(self._plus(z[:, :, 1 + nx : size], u0))
            if ocp.u_prev is None:
                parts[-1][0] = self._plus(self.u[:1], -problem.least_change())[0]
            else:
                first[1 + nx :, 0] = ocp.u_prev - u0
        self._stage = np.concatenate(parts, axis=2)

        regions = dynamics.rows[:, regime] @ given
        regions[..., 0] -= ROUNDING * (np.abs(dynamics.rows[:, regime]) @ np.abs(given[..., :1]))[..., 0]
        self.names = ["the regions of the modes" if self.lam.shape[2] == 0 else "complementarity"] * regions.shape[2]
        self._penalties = [HARD] * regions.shape[2]
        G = np.ascontiguousarray(np.concatenate((regions, *self._rows()), axis=2))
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
        self.stages = Stages(F, W, G, penalties, first, floor, slope, offset, sizes, float(cost_unit))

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

        def only_at(step: int, values: Array) -> Array:
            return np.where(np.arange(ocp.N)[:, None] == step, values, np.nan)

        keep(self.later, [bound[1:] for bound in ocp.x_bounds], named("x_bounds", system.state_names))
        keep(self.u, ocp.u_bounds, named("u_bounds", system.control_names))
        if len(free := self._free):
            names = named("x_bounds", [system.state_names[j] for j in free])
            keep(self.x[:, :, free], [only_at(0, bound[0, free]) for bound in ocp.x_bounds], names)
        if ocp.x_final is not None:
            keep(self.later, [only_at(ocp.N - 1, ocp.x_final)] * 2, [f"x_final of {n!r}" for n in system.state_names])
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
            linear, quadratic = np.tile(problem.penalties.T, 2)
            term = Quadratic(ALL, ALL, problem.per_step, np.diag(quadratic), 0 * linear, linear[None])
            terms.append((term, self._slack))
        for (steps, columns, factor, W, reference, price, C, _), quantity in terms:
            y = quantity[steps, :, columns] if C is None else C @ quantity[steps, :, columns]
            if W is not None:
                W, error = W.toarray() if sp.issparse(W) else W, self._plus(y, -reference)
                squares[steps] += factor[:, None, None, None] * (error.mT @ (W[:, None] if W.ndim == 3 else W) @ error)
            if price is not None:
                prices[steps] += ((factor[:, None] * price)[:, None, None] @ y)[:, :, 0]
        return squares, prices

    def sequence_of(self, choices: np.ndarray, lam: Array) -> np.ndarray:
        """From the option of each decision at each step, and the regime nearest to lam."""
        regime = (self.dynamics.sides != (lam > 0)[:, None]).sum(axis=2).argmin(axis=1)
        return np.asarray(np.ravel_multi_index((*choices.T, regime), self.shape, mode="clip"))

    def plan(self, sequence: np.ndarray, z: Array) -> tuple[Array, Array, Array, np.ndarray]:
        """x, u, lam and the choices, from z at each step."""
        taken = np.arange(len(z)), sequence
        x, later, u, lam = ((part[taken] @ z[..., None])[..., 0] for part in (self.x, self.later, self.u, self.lam))
        return np.vstack((x[:1], later)), u, np.maximum(lam, 0.0), self.rules.options[sequence]


def _cleaned(value: Array, terms: Array) -> Array:
    return np.where(np.abs(value) <= ROUNDING * terms, 0.0, value)
