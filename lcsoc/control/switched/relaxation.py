"""The relaxation in which each step may mix the options of a decision. On a fine grid, it is nearly a plan.

Modes with their own A or B mix to ``sum_i b[i] (dynamics[i] z - drift[i]) = 0``. That is bilinear, so a few convex
QPs solve it, each with the equation linearised at a mean of the points so far.
"""

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array
from lcsoc.control.switched.rounding import sum_up_rounding
from lcsoc.control.switched.tuning import TUNING
from lcsoc.solver.budget import Budget
from lcsoc.solver.loaded import LoadedProblem
from lcsoc.solver.problem import LCQP, from_checked
from lcsoc.transcription.assembly import Assembly
from lcsoc.transcription.transcribe import Transcription


def relaxed_point(transcription: Transcription, budget: Budget) -> Array | None:
    """A point of the LCQP whose indicators are shares. It is blind to the regions of the modes."""
    problem, layout, own = transcription.problem, transcription.layout, transcription.layout.choice
    assert own is not None
    lcqp, budget = _without_choices(transcription), budget.but(method="auto", effort=0.0, retry_on_failure=False)
    if not len(own.differing):
        result = LoadedProblem(lcqp).solve(budget)
        return result.x if result.success else None
    ocp, point, found = problem.ocp, np.zeros(layout.n), None
    x0 = ocp.x_ref[0] if ocp.start is None else np.where(np.isnan(ocp.start), ocp.x_ref[0], ocp.start)
    point[layout.x], point[layout.u] = np.clip(x0, *problem.x_bounds), np.clip(ocp.u_ref, *problem.u_bounds)
    point[own.b[:, own.options[0]]] = 1 / len(problem.decisions[0].labels)
    loaded = None
    for count in range(TUNING.mixings):
        linearised = _with_mixed_modes(lcqp, transcription, point)
        loaded = loaded or LoadedProblem(linearised)
        loaded.load(linearised)
        if not (result := loaded.solve(budget)).success:
            break
        moved = np.abs(result.x - point)[layout.x].max(axis=0)
        found = point = point + (result.x - point) / (1 + count / TUNING.full_mixings)
        if (moved <= TUNING.mixed * np.ptp(point[layout.x], axis=0)).all():
            break
    return found


def rounded(transcription: Transcription, point: Array) -> np.ndarray:
    """The option of each decision at each step."""
    own, ocp = transcription.layout.choice, transcription.ocp
    assert own is not None
    shares = (point[own.b[:, options]] for options in own.options)
    return np.column_stack([sum_up_rounding(*each, ocp.h) for each in zip(shares, ocp.decisions, strict=True)])


def _without_choices(transcription: Transcription) -> LCQP:
    """Only the plant's own pairs stay. Variables that only the others held are fixed at zero."""
    lcqp, layout = transcription.changed(transcription.problem).lcqp, transcription.layout
    own = layout.choice
    assert own is not None
    pairs, rows = layout.pairs.ravel(), np.setdiff1d(np.arange(lcqp.n_A), own.regions)
    parts = {name: getattr(lcqp, name)[pairs] for name in ("L", "R", "lbL", "ubL", "lbR", "ubR")}
    parts |= {name: getattr(lcqp, name)[rows] for name in ("A", "lbA", "ubA")}
    lb, ub = lcqp.lb.copy(), lcqp.ub.copy()
    lb[own.b] = lb[own.lift] = ub[own.lift] = lb[own.excess] = ub[own.excess] = 0.0
    return from_checked(vars(lcqp) | parts | {"lb": lb, "ub": ub})


def _with_mixed_modes(lcqp: LCQP, transcription: Transcription, point: Array) -> LCQP:
    """``mean (z - z0) + sum_i b[i] residual[i](z0) = 0``, where `mean` mixes the dynamics by the shares at z0."""
    modes, layout, own = transcription.problem.modes, transcription.layout, transcription.layout.choice
    assert modes is not None and own is not None
    b, z, matrix = own.b[:, own.options[0]], point[layout.stage], Assembly()
    mean = (point[b][..., None, None] * modes.dynamics[:, :, own.differing]).sum(axis=1)
    rows = np.arange(len(z) * len(own.differing)).reshape(len(z), -1)
    matrix.add(rows, layout.stage, mean)
    matrix.add(rows, b, modes.residuals(z)[0][..., own.differing].swapaxes(1, 2))
    A, value = sp.vstack((lcqp.A, matrix.build(rows.size, lcqp.n)), format="csr"), (mean @ z[..., None]).ravel()
    return from_checked(vars(lcqp) | {"A": A, "lbA": np.append(lcqp.lbA, value), "ubA": np.append(lcqp.ubA, value)})
