"""The LCQP of a problem with decisions as a mixed-integer linear program (MILP), which HiGHS solves.

The indicators b are the integers. The modes enter by their convex hull, and any other pair ``0 <= l _|_ r >= 0``
by one more integer d, with ``l <= M d`` and ``r <= M (1 - d)``. M is the most that any plan needs of that side.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.base.stopwatch import off_the_clock
from lcsoc.control.plan import Units
from lcsoc.control.switched.hull import hull_of, stage_ranges
from lcsoc.control.switched.quiet import without_stray_lines
from lcsoc.control.switched.tuning import TUNING
from lcsoc.solver.budget import Budget
from lcsoc.solver.problem import LCQP
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription

COST_SIZE = 1e3  # of the largest price, so that HiGHS's absolute gap of 1e-6 does not end its proof
RESOLUTION = 1e-6  # that gap
WIDEST = 1e4  # in units: past this range, HiGHS's tolerance on an integer is too coarse for a proof
USELESS = 1e9  # and past this one, for a plan
MARGIN = 1e-5  # in units: a problem is called infeasible only if it stays so with this much more room
NAMED = 8  # limits in a message
OPTIMAL, INFEASIBLE = 0, 2  # scipy's statuses


class Outcome(NamedTuple):
    """What HiGHS has found, and what of it may be believed."""

    point: Array | None = None  # of the LCQP; only its trajectories and indicators count
    lower_bound: float = -math.inf  # on the cost; inf if there is no plan
    is_optimal: bool = False  # within the gap that was asked for
    is_cut_short: bool = False  # by the limit on nodes or on time
    resolution: float = 0.0  # the least difference of costs that it can tell


class Milp(NamedTuple):
    """``lower <= matrix y <= upper`` within `bounds`, where y times `sizes` is a point of the LCQP and more."""

    matrix: sp.csr_array
    lower: Array
    upper: Array
    bounds: Array
    sizes: Array
    is_integer: np.ndarray
    is_sound: bool  # whether it is scaled well enough to believe a proof
    lcqp: LCQP

    def solve(self, budget: Budget, nodes: float, gap: float) -> Outcome:
        """For the least cost if that is linear, and else for any plan."""
        lcqp, prices = self.lcqp, np.zeros(len(self.sizes))
        if is_linear(lcqp):
            prices[: lcqp.n] = lcqp.g * self.sizes[: lcqp.n]
        unit = np.abs(prices).max() / COST_SIZE or 1.0
        prices[-1] = lcqp.c0 * is_linear(lcqp)  # the last variable is 1, so that the gap is that of the whole cost
        found = self._run(prices / unit, 0.0, budget, nodes, gap)
        if found.status == INFEASIBLE and self.is_sound:
            found = self._run(0 * prices, MARGIN, budget, nodes, gap)
            if found.status == INFEASIBLE:
                return Outcome(lower_bound=math.inf)
            unit = math.nan
        if found.x is None:
            return Outcome(is_cut_short="limit" in found.message)  # scipy has no status for the limit on nodes
        point, bound = (found.x * self.sizes)[: lcqp.n], found.mip_dual_bound
        if not (self.is_sound and is_linear(lcqp) and bound is not None and math.isfinite(bound * unit)):
            return Outcome(point)
        return Outcome(point, bound * unit, found.status == OPTIMAL, found.status != OPTIMAL, RESOLUTION * unit)

    def _run(self, prices: Array, margin: float, budget: Budget, nodes: float, gap: float) -> Any:
        with off_the_clock():
            from scipy.optimize import Bounds, LinearConstraint, milp

        options: Any = {"mip_rel_gap": gap, "node_limit": math.ceil(min(nodes, 2**31 - 1))}
        if (limit := budget.options.time_limit) is not None:  # the rest is for the search, and to judge the plan
            options["time_limit"] = max(limit - budget.elapsed(), 0.0) / 2
        room, slack = margin * (self.lower < self.upper), margin * ~self.is_integer
        bounds = Bounds(self.bounds[0] - slack, self.bounds[1] + slack)
        rows = LinearConstraint(self.matrix, self.lower - room, self.upper + room)
        with without_stray_lines():
            found = milp(prices, integrality=self.is_integer, bounds=bounds, constraints=rows, options=options)
        budget.stats.nodes += found.mip_node_count or 0
        return found


def is_linear(lcqp: LCQP) -> bool:
    return not lcqp.Q.nnz


def why_no_sequence(problem: StageProblem) -> str:
    """HiGHS gives no conflict, so this lists every limit of the problem."""
    ocp, system = problem.ocp, problem.ocp.system
    is_final = np.zeros(system.nx, bool) if ocp.x_final is None else ~np.isnan(ocp.x_final)
    causes = [f"x_final of {name!r}" for name in np.array(system.state_names)[is_final].tolist()]
    causes += [f"the periodic condition on {system.state_names[j]!r}" for j in problem.periodic.states]
    for argument, names in ("x_bounds", system.state_names), ("u_bounds", system.control_names):
        is_set = np.isfinite(getattr(ocp, argument)).any(axis=(0, 1))
        causes += [f"the {argument} of {name!r}" for name, has in zip(names, is_set, strict=True) if has]
    causes += [label.name for row, label in enumerate(problem.labels) if row not in problem.soft]
    causes += ["the regions of the modes"] * (problem.modes is not None and len(problem.modes.of_region) > 0)
    causes += [
        f"the rules on switching {each.name!r}"
        for each in ocp.decisions
        if each.dwell > 1 or each.max_switches is not None
    ]
    causes += ["the hysteresis of the modes"] * problem.has_hysteresis
    decisions = " and ".join(repr(each.name) for each in ocp.decisions)
    return (
        f"Infeasible: no sequence of {decisions} over {ocp.N} whole steps meets every limit. Change the steps, "
        f"or loosen one of the limits: {', '.join(causes[:NAMED])}{', ...' * (len(causes) > NAMED)}."
    )


def as_milp(transcription: Transcription, units: Units) -> Milp | None:
    """None if a pair or a mode needs a bound that the problem does not imply, or if the problem is too large."""
    problem, layout, own = transcription.problem, transcription.layout, transcription.layout.choice
    assert own is not None
    if layout.lam.size or problem.doubt:
        return None
    lcqp = transcription.changed(problem).lcqp  # with the present, which a control loop writes only into the solver
    if lcqp.A.nnz + lcqp.R.nnz > TUNING.milp_entries:
        return None
    bounds, ranges, is_integer = np.array((lcqp.lb, lcqp.ub)), stage_ranges(problem), np.isin(np.arange(lcqp.n), own.b)
    bounds[:, is_integer] = np.clip(bounds[:, is_integer], 0.0, 1.0)
    settled = np.concatenate([each.ravel() for each in (own.binary, own.lifted, own.residual, own.exceeded)])
    pairs, rows = np.setdiff1d(np.arange(lcqp.n_c), settled), np.setdiff1d(np.arange(lcqp.n_A), own.regions)
    sizes, widest = np.where(is_integer, 1.0, units.variables), 0.0
    blocks = [(lcqp.A[rows], lcqp.lbA[rows], lcqp.ubA[rows])]
    if len(pairs):
        implied = bounds.copy()
        np.maximum.at(implied[0], layout.stage, ranges[0])
        np.minimum.at(implied[1], layout.stage, ranges[1])
        sides, least, M = _sides(lcqp, pairs, implied)
        if not np.isfinite(M).all():
            return None
        count, size = len(pairs), abs(sides) @ sizes
        switches = sp.vstack((sp.diags_array(-M[:count]), sp.diags_array(M[count:])))
        blocks.append((sides, least, np.append(lcqp.ubL[pairs], lcqp.ubR[pairs])))
        blocks.append((sp.hstack((sides, switches), "csr"), least - np.inf, least + M * np.repeat([0, 1], count)))
        widest = (M[size > 0] / size[size > 0]).max(initial=0.0)
        sizes, is_integer = np.append(sizes, np.ones(count)), np.append(is_integer, np.ones(count, bool))
        bounds = np.hstack((bounds, np.repeat([[0.0], [1.0]], count, axis=1)))
    if problem.modes is not None and (own.lift.size or own.excess.size):
        if (hull := hull_of(problem.modes, ranges, layout.stage, own.b[:, own.options[0]], len(sizes))) is None:
            return None
        blocks.append(hull[:3])
        widest = max(widest, (hull.widths / sizes[hull.copied]).max(initial=0.0))
        sizes, is_integer = (
            np.append(sizes, sizes[hull.copied]),
            np.append(is_integer, np.zeros_like(hull.copied, bool)),
        )
        bounds = np.hstack((bounds, np.repeat([[0.0], [np.inf]], len(hull.copied), axis=1)))
    if widest > USELESS:
        return None
    sizes, is_integer, bounds = np.append(sizes, 1.0), np.append(is_integer, True), np.hstack((bounds, np.ones((2, 1))))
    return Milp(*_scaled(blocks, sizes), bounds / sizes, sizes, is_integer, widest <= WIDEST, lcqp)


def _scaled(blocks: list[tuple[sp.csr_array, Array, Array]], sizes: Array) -> tuple[sp.csr_array, Array, Array]:
    """One below the other, in variables of size 1, with 1 as the largest entry of each row."""
    matrices, lowers, uppers = zip(*blocks, strict=True)
    wide = [sp.csr_array((M.data, M.indices, M.indptr), shape=(M.shape[0], len(sizes))) for M in matrices]
    matrix = sp.vstack(wide, format="csr") @ sp.diags_array(sizes)
    norms = abs(matrix).max(axis=1).toarray().ravel()
    norms[norms == 0] = 1.0
    return sp.diags_array(1 / norms) @ matrix, np.concatenate(lowers) / norms, np.concatenate(uppers) / norms


def _sides(lcqp: LCQP, pairs: np.ndarray, bounds: Array) -> tuple[sp.csr_array, Array, Array]:
    """The left and then the right sides of these pairs, their least values, and how far above those they need go."""
    sides, least = sp.vstack((lcqp.L[pairs], lcqp.R[pairs]), "csr"), np.append(lcqp.lbL[pairs], lcqp.lbR[pairs])
    return sides, least, np.maximum(-_least(-sides, np.array((bounds[0], _needed(lcqp, bounds)))) - least, 0.0)


def _needed(lcqp: LCQP, bounds: Array) -> Array:
    """The upper bounds, with one for each slack: a variable that no plan needs larger than its rows ask for."""
    limits = np.concatenate((lcqp.lbA, -lcqp.ubA, lcqp.lbR, -lcqp.ubR))
    rows, limits = (
        sp.vstack((lcqp.A, -lcqp.A, lcqp.R, -lcqp.R), format="csr")[limits > -np.inf],
        limits[limits > -np.inf],
    )
    is_slack, entries = np.isinf(bounds[1]) & (lcqp.g == 0), rows.tocoo()
    is_slack[np.r_[entries.col[entries.data < 0], lcqp.L.indices, lcqp.Q.indices]] = False
    asked = limits - _least(rows, np.where(is_slack, 0.0, bounds))
    asked[(rows != 0) @ is_slack.astype(int) > 1] = np.inf
    upper, own = np.where(is_slack, bounds[0], bounds[1]), is_slack[entries.col]
    np.maximum.at(upper, entries.col[own], asked[entries.row[own]] / entries.data[own])
    return upper


def _least(rows: sp.csr_array, bounds: Array) -> Array:
    """Of each row over a box."""
    entries = rows.tocoo()
    terms = entries.data * bounds[(entries.data < 0).astype(int), entries.col]
    return np.bincount(entries.row, terms, rows.shape[0]).astype(float)
