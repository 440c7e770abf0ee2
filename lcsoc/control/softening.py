"""The one way to let constraints give way: each becomes a soft row, with a penalty in the solver's units."""

import itertools

import numpy as np

from lcsoc.base.arrays import Array, joined
from lcsoc.control.plan import Plan
from lcsoc.models.constraints import PathTable
from lcsoc.models.ocp import OCP, has_target, path_along, with_checked
from lcsoc.transcription.rows import NO_ROWS
from lcsoc.transcription.stages import StageProblem

FINAL, PERIODIC = "x_final on ", "periodic on "
LIMITS = frozenset({"state bounds", "state rows"})
END = frozenset({"final state", "final rows"})
EQUATIONS = frozenset({"equations", "state rows", "control rows", "final rows"})


class Softening:
    """For a problem of which a plan has failed. That plan gives the units, and the slopes of nonlinear rows.

    `parts` is a union of LIMITS (state bounds, and path constraints that read a state), END (`x_final`, constraints at
    "final", and `periodic` where the start is fixed) and EQUATIONS (the dynamics of an affine problem, and all path
    constraints). A row's unit is the solver's, or the width of its range if that is less.
    """

    def __init__(self, problem: StageProblem, failed: Plan, parts: frozenset[str]) -> None:
        stated, problem = problem.ocp, problem.with_known_end() if "final state" in parts else problem
        ocp, nx, signals = problem.ocp, problem.ocp.system.nx, failed.units.signals
        self.reads_x0 = ocp is not stated  # then it serves this present only
        self._problem, self._parts, self._table = problem, parts, _as_table(problem, parts, stated.x_final)
        added = np.ones(len(self._table.names) - len(ocp.path.names), bool)
        self._rows = np.flatnonzero(np.append(_path_rows(ocp, parts), added))
        self._ocp = with_checked(ocp, _without(ocp, parts) | {"path": self._table}, {})
        slopes = np.nan_to_num(path_along(self._ocp, *failed.trajectories[:2]).matrix, posinf=0.0, neginf=0.0)
        sizes = np.atleast_2d(np.abs(slopes) @ np.append(signals[:nx], signals)).max(axis=0)
        widths = (self._table.upper - self._table.lower).min(axis=0)
        sizes = np.where(widths > 0, np.minimum(sizes, widths), sizes)[self._rows]
        self._units = np.where(sizes > 0, sizes, 1.0)  # a row that has lost all its slopes keeps the user's unit
        self._cost_unit = failed.units.cost / problem.per_step.mean()

    def problem(self, quadratic: float, linear: float = 0.0) -> StageProblem:
        """With these costs for a violation of one unit, in units of the cost."""
        path, penalties = self._table, self._cost_unit * np.c_[linear / self._units, quadratic / self._units**2]
        if path.final:  # the problem will take these as penalties that count once
            penalties[np.isin(self._rows, path.final)] *= self._problem.per_step[-1]
        path = path._replace(soft=np.r_[path.soft, self._rows], penalties=np.r_[path.penalties, penalties])
        problem = self._problem.changed(with_checked(self._ocp, {"path": path}, {}))
        return problem.replace(dynamics=NO_ROWS) if "equations" in self._parts else problem

    def violations(self, plan: Plan, least: float) -> dict[str, float]:
        """By name, the most that each row gives in this plan, if that is more than `least` units. The worst first."""
        x, u, lam = plan.trajectories
        table, found = path_along(self._ocp, x, u), []
        values = table.values(np.hstack((x[:-1], x[1:], u, lam)))
        for side, excess in ("lower", table.lower - values), ("upper", values - table.upper):
            for row, amount, unit in zip(self._rows, excess[:, self._rows].max(axis=0), self._units, strict=True):
                name = table.names[row]
                label = name if name.startswith((FINAL, PERIODIC)) else f"the {side} bound of {name}"
                found += [(amount / unit, label, float(amount))] * bool(amount > least * unit)
        # The rows of a constraint that changes its form over the horizon share one name.
        return {label: max(each[2] for each in found if each[1] == label) for _, label, _ in sorted(found)[::-1]}


def reads_states(ocp: OCP) -> np.ndarray:
    """For each path constraint, whether it is hard and not on the control alone."""
    nx, nu, path = ocp.system.nx, ocp.system.nu, ocp.path
    reads = path.matrix.any(axis=0) if path.matrix.ndim == 3 else path.matrix
    is_read = np.count_nonzero(np.delete(reads, np.s_[2 * nx : 2 * nx + nu], axis=1), axis=1) > 0
    is_read[path.soft] = False
    return np.asarray(is_read)


def has_end(ocp: OCP) -> bool:
    return has_target(ocp) or bool(_path_rows(ocp, END).any())


def has_limits(ocp: OCP) -> bool:
    return bool(np.isfinite(ocp.x_bounds).any() or _path_rows(ocp, LIMITS).any())


def _path_rows(ocp: OCP, parts: frozenset[str]) -> np.ndarray:
    """Which of them belong to these parts. The final value of an output is one."""
    is_end = np.array([name.startswith(FINAL) for name in ocp.path.names], bool)
    is_end[list(ocp.path.final)] = True
    kinds = np.where(is_end, "final rows", np.where(reads_states(ocp), "state rows", "control rows"))
    kinds[ocp.path.soft] = ""
    return np.array([kind in parts for kind in kinds], bool)


def _without(ocp: OCP, parts: frozenset[str]) -> dict[str, object]:
    """The free entries of x0 keep their bounds."""
    is_first = np.arange(ocp.N + 1)[:, None] == 0
    bounds = np.where(is_first, ocp.x_bounds[0], -np.inf), np.where(is_first, ocp.x_bounds[1], np.inf)
    changes: dict[str, object] = {"x_bounds": bounds} if "state bounds" in parts else {}
    return changes | ({"x_final": None} if "final state" in parts else {})


def _as_table(problem: StageProblem, parts: frozenset[str], stated: Array | None) -> PathTable:
    """The path constraints, and then whatever else these parts hold as more of them. `stated` is the user's x_final."""
    ocp, width = problem.ocp, problem.columns.lam.stop
    names, states = ocp.system.state_names, problem.columns.picks(problem.columns.later)[:, :width]
    blocks: list[tuple[Array, Array, Array, list[str]]] = [(*ocp.path[:3], list(ocp.path.names))]
    if "state bounds" in parts:
        bounded = np.flatnonzero(np.isfinite(ocp.x_bounds).any(axis=(0, 1)))
        lower, upper = (bound[1:, bounded] for bound in ocp.x_bounds)
        blocks.append((states[bounded], lower, upper, [names[j] for j in bounded]))
    if "final state" in parts and ocp.x_final is not None:
        fixed = np.flatnonzero(~np.isnan(ocp.x_final))
        lower, upper = at_end = np.full((2, ocp.N, len(fixed)), [[[-np.inf]], [[np.inf]]])
        at_end[:, -1] = ocp.x_final[fixed]
        ends = [(PERIODIC if stated is None or np.isnan(stated[j]) else FINAL) + names[j] for j in fixed]
        blocks.append((states[fixed], lower, upper, ends))
    if "equations" in parts:
        rows = problem.dynamics
        matrix = np.broadcast_to(rows.dense(width), (ocp.N, rows.height, width))
        blocks.append((matrix, rows.lower, rows.upper, [f"the equation of {name}" for name in names]))
    matrices, lowers, uppers, labels = zip(*blocks, strict=True)
    return ocp.path._replace(
        matrix=joined(matrices), lower=np.hstack(lowers), upper=np.hstack(uppers), names=tuple(itertools.chain(*labels))
    )
