"""A problem with modes or levels, turned into one without: for one sequence of choices, or with the levels relaxed."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.constraints import CurvedRows
from lcsoc.models.nonlinear.sequence import ModeSequence
from lcsoc.models.ocp import DISCRETE, OCP, with_checked
from lcsoc.models.output_bounds import with_rows
from lcsoc.models.switched import SwitchedSystem
from lcsoc.transcription.rows import Rows
from lcsoc.transcription.stages import StageProblem


def relaxed(problem: StageProblem) -> StageProblem:
    """Each control may take any value between its levels. The problem has no modes."""
    bounds = np.array(problem.ocp.u_bounds)
    for each in problem.decisions:
        bounds[:, :, each.control] = bounds[:, :, each.control].clip(each.levels[0], each.levels[-1])
    # A coarser grid can take bounds that do not vary.
    given = dict.fromkeys(DISCRETE) | {"u_bounds": tuple(bounds[:, 0] if (bounds == bounds[:, :1]).all() else bounds)}
    return problem.changed(with_checked(problem.ocp, {"decisions": (), "u_bounds": tuple(bounds)}, given))


def restricted(problem: StageProblem, choices: np.ndarray, x: Array, u: Array) -> StageProblem:
    """With these choices. Under hysteresis a mode is left through the edge that is nearest to x and u."""
    ocp, bounds, system = problem.ocp, np.array(problem.ocp.u_bounds), problem.ocp.system
    for each, options in zip(problem.decisions, choices.T, strict=True):
        if each.control is not None:
            bounds[:, :, each.control] = each.levels[options]
    changes: dict[str, object] = {"decisions": (), "u_bounds": tuple(bounds)}
    if not isinstance(system, SwitchedSystem):
        return problem.changed(with_checked(ocp, changes, {}))
    changes |= _with_regions(ocp, system, choices[:, 0], system.excess(x[:-1], u))
    if system.is_nonlinear:
        return StageProblem(with_checked(ocp, changes | {"system": ModeSequence(system.members, choices[:, 0])}, {}))
    assert problem.modes is not None
    matrix, drift = (part[np.arange(ocp.N), choices[:, 0]] for part in problem.modes[:2])
    return problem.changed(with_checked(ocp, changes, {})).replace(modes=None, dynamics=Rows.of(matrix, drift, drift))


def _with_regions(ocp: OCP, system: SwitchedSystem, taken: np.ndarray, excess: list[Array]) -> dict[str, object]:
    """The path constraints, with the rows of all regions below them. Only those of each step's mode have bounds."""
    Hx, Hu, limits = map(np.concatenate, zip(*system.regions, strict=True))
    counts, path, nx = [len(region.k) for region in system.regions], ocp.path, system.nx
    if not len(limits):
        return {}
    owner, rows = np.repeat(np.arange(len(counts)), counts), np.zeros((len(limits), path.matrix.shape[-1]))
    curved = ocp.curved
    if system.curve is not None:
        (Hx, Hu), limits = np.split(system.curve.pattern, [nx], axis=1), 0 * limits
        curved = (*curved, CurvedRows(slice(len(path.names), len(path.names) + len(rows)), system.curve, 0))
    rows[:, :nx], rows[:, 2 * nx : 2 * nx + system.nu] = Hx, Hu
    upper = np.where(owner == taken[:, None], limits, np.inf)
    lower, before = np.full_like(upper, -np.inf), np.append(ocp.decisions[0].previous, taken[:-1])
    for k in np.flatnonzero(system.hysteresis & (before >= 0) & (before != taken)):
        if counts[before[k]]:
            edge = sum(counts[: before[k]]) + excess[before[k]][k].argmax()
            lower[k, edge] = limits[edge]
    names = [f"the region of {system.mode_names[mode]}" for mode in owner]
    return {"path": with_rows(path, rows, lower, upper, names), "curved": curved}
