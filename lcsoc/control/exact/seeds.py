"""The time-stepping problems whose solutions show the outer loop a good sequence of modes."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.exact.tuning import TUNING
from lcsoc.control.exact.variables import Seed
from lcsoc.control.free_time import FreeTime
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.solution import Solution
from lcsoc.models.ocp import OCP, at_time, with_checked
from lcsoc.solver.budget import Budget
from lcsoc.solver.start import Trust
from lcsoc.transcription.stages import StageProblem


def seeds(ocp: OCP, budget: Budget, has_plan: Callable[[float], bool]) -> Iterator[Seed]:
    """The most promising first. The last ones come only while the outer loop has no good plan, or for more effort.

    `has_plan` tells whether it has one that costs no more than its argument.
    """
    budget, is_thorough = budget.but(retry_on_failure=False), budget.options.effort > 1
    parts = max(TUNING.parts, math.ceil(TUNING.least_steps / ocp.N))
    coarse = _scan(ocp, budget) if ocp.T_range else _solve_euler(ocp, ocp.T, budget)
    expected = _expected_cost(coarse)
    fair = expected + TUNING.shortfall * abs(expected)
    plain, fine = _as_seed(ocp, coarse, 1), _solve_refined(ocp, coarse, parts, budget)
    for seed in [plain] if fine is None else [fine, plain] if fine.cost <= fair else [plain, fine]:
        if is_thorough or not has_plan(fair) or (seed is fine and fine.cost <= fair):
            yield seed
    budget = budget.but(retry_on_failure=True)
    is_wanted = is_thorough or not has_plan(fair)
    if is_wanted and (fine := _solve_refined(ocp, coarse, 2 * parts + 1, budget)) is not None:
        yield fine
    if ocp.T_range and not has_plan(math.inf):
        free = with_checked(ocp, {"scheme": "euler"}).replace(T=ocp.T_range)
        yield _as_seed(ocp, FreeTime(free, LcqpPlanner).solve(None, budget.but(explores=True)).solution(), 1)
    if not has_plan(math.inf):
        x = np.tile(
            ocp.x_ref[0] if ocp.x0 is None else np.where(np.isnan(ocp.x0), ocp.x_ref[0], ocp.x0), (ocp.N + 1, 1)
        )
        yield Seed(x, ocp.u_ref.clip(*ocp.u_bounds), ocp.T)


def _expected_cost(plan: Solution) -> float:
    """Euler's sum leaves out the first node, where the error is often largest. The trapezoid gives it half a step."""
    error = plan.x[0] - plan.ocp.x_ref[0]
    return plan.cost + float(plan.ocp.h[0] * error @ plan.ocp.Q @ error) / 2 if plan.success else math.inf


def _solve_euler(ocp: OCP, T: float, budget: Budget) -> Solution:
    return LcqpPlanner(StageProblem(with_checked(at_time(ocp, T), {"scheme": "euler"}))).solve(None, budget).solution()


def _scan(ocp: OCP, budget: Budget) -> Solution:
    """The best plan at a few times across the range, or else the last failure. The outer loop moves T from there."""
    assert ocp.T_range is not None
    shortest, longest = ocp.T_range
    times = np.unique(
        [np.linspace(shortest, longest, TUNING.scan // 2 + 1), np.geomspace(shortest, longest, TUNING.scan // 2 + 1)]
    )
    plans, least, is_cost_positive = list[Solution](), math.inf, not (ocp.q.any() or ocp.r.any() or ocp.qN.any())
    waiting = times.tolist()
    while waiting and not (plans and budget.is_late()):
        T = waiting.pop(0)
        if not (is_cost_positive and ocp.time_weight * T > least):
            plans.append(_solve_euler(ocp, T, budget))
            if plans[-1].success and plans[-1].cost < least:
                least, best = plans[-1].cost, T
        if not waiting and least < math.inf:  # a range that only stands for no limit leaves wide gaps
            gaps = times[times < best][-1:].tolist() + times[times > best][:1].tolist()
            waiting = [math.sqrt(best * other) for other in gaps if max(other / best, best / other) > TUNING.widest]
            times = np.union1d(times, waiting)
    return min(reversed(plans), key=lambda plan: plan.cost if plan.success else math.inf)


def _solve_refined(ocp: OCP, coarse: Solution, parts: int, budget: Budget) -> Seed | None:
    """The coarse plan competes with a cold solve, for it may have found contact by exploring."""
    if budget.is_late():
        return None
    planner = LcqpPlanner(StageProblem(refined(ocp, coarse.ocp.T, parts)))
    start = planner.start_from(coarse) if coarse.success else None
    plan = planner.solve(start and start.trusting(Trust.CANDIDATE), budget.but(explores=False)).solution()
    return _as_seed(ocp, plan, parts) if plan.result.feasible else None


def _as_seed(ocp: OCP, plan: Solution, parts: int) -> Seed:
    x, u = np.nan_to_num(plan.x[::parts]), np.nan_to_num(plan.u[::parts])
    return Seed(x, u, plan.ocp.T if ocp.T_range else ocp.T, plan.cost)


def refined(ocp: OCP, T: float, parts: int) -> OCP:
    """Over the horizon T, with each step cut into parts, over which u holds. Constraints stay at the true nodes.

    It takes theta = 0.5, as implicit Euler's damping misleads about when things stop.
    """
    N, nx, nu, path = ocp.N, ocp.system.nx, ocp.system.nu, ocp.path
    steps, shares = np.repeat(np.arange(N), parts), np.arange(N * parts + 1) / parts
    is_first, is_last = ((np.arange(N * parts) % parts == part)[:, None] for part in (0, parts - 1))

    def between(nodes: Array) -> Array:
        return np.column_stack([np.interp(shares, np.arange(N + 1), column) for column in nodes.T])

    def at_nodes(bound: Array, absent: float) -> Array:
        return np.vstack((bound[0], np.where(is_last, bound[1:][steps], absent)))

    # The pull towards the outputs' own references becomes a price.
    prices = ocp.q + 2 * (ocp.x_ref @ ocp.Q - ocp.running.expanded()[0]) if ocp.running.w is not None else ocp.q
    end = ocp.terminal
    end_prices = ocp.qN + 2 * (ocp.terminal_ref @ ocp.QN - end.expanded()[0]) if end.w is not None else ocp.qN
    system = ocp.system if ocp.system.steps is None else [ocp.system.at(step) for step in steps.tolist()]
    grid = {"grid": between(ocp.t[:, None])[:, 0]} if np.ptp(ocp.h) else {"N": N * parts, "T": T}
    fine = OCP(system, **grid, theta=0.5, Q=ocp.Q, QN=ocp.QN, R=ocp.R, R_du=ocp.R_du / parts)

    reads = np.abs(path.matrix).max(axis=0) if path.matrix.ndim == 3 else path.matrix
    holds = np.where(reads[:, :nx].any(axis=1), is_first, is_last) | reads[:, 2 * nx + nu :].any(axis=1)
    fine_path = path._replace(
        matrix=path.matrix[steps] if path.matrix.ndim == 3 else path.matrix,
        lower=np.where(holds, path.lower[steps], -np.inf),
        upper=np.where(holds, path.upper[steps], np.inf),
        penalties=path.penalties
        / np.where(np.isin(path.soft, path.final), 1.0, holds.mean(axis=0)[path.soft])[:, None],
    )
    same = {name: getattr(ocp, name) for name in ("x0", "x_final", "periodic", "u_prev", "terminal_ref")}
    held = {name: getattr(ocp, name)[steps] for name in ("u_ref", "r", "disturbance")}
    return with_checked(
        fine,
        same
        | held
        | {
            "x_ref": between(ocp.x_ref),
            "q": between(prices),
            "qN": end_prices,
            "x_bounds": (at_nodes(ocp.x_bounds[0], -np.inf), at_nodes(ocp.x_bounds[1], np.inf)),
            "u_bounds": tuple(
                np.where(is_first, b[steps], s * np.inf) for b, s in zip(ocp.u_bounds, (-1, 1), strict=True)
            ),
            "du_bounds": tuple(np.where(is_first, parts * bound[steps], 0.0) for bound in ocp.du_bounds),
            "path": fine_path,
        },
    )
