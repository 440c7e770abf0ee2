"""An OCP with modes or levels as a convex-hull MIQP in SCIP, from the OCP's public data alone.

It covers what the benchmark's problems use: a fixed x0, bounded states, equal steps, and no path constraints.
"""

import time
from typing import NamedTuple

import numpy as np
import pyscipopt
from scipy import linalg

from lcsoc import OCP, SwitchedSystem


class Answer(NamedTuple):
    cost: float  # inf without a feasible point
    is_proved: bool
    seconds: float


def solve_hull(ocp: OCP, time_limit: float) -> Answer:
    """To a gap of 0.01%. Only the solve is timed."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": 1e-4})
    x = np.vstack((ocp.x0, _variables(model, *(bound[1:] for bound in ocp.x_bounds))))
    u = _variables(model, *ocp.u_bounds)
    binaries = {decision.name: _options(model, decision, ocp.N) for decision in ocp.decisions}
    _dynamics(model, ocp, x, u, binaries.get("mode"))
    _limits(model, ocp, x, u)
    changes = 0.0
    for decision in ocp.decisions:
        changes += decision.switch_cost * _changes(model, decision, binaries[decision.name])
        if decision.control is not None:
            _zero(model, u[:, decision.control] - binaries[decision.name] @ decision.levels)
    # SCIP's tolerances are absolute, so the cost is stated without the factor h, which may be microseconds.
    h = step_weight(ocp)
    model.setObjective(_cost(model, ocp, x, u) + changes / h)

    started = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - started
    cost = h * model.getObjVal() if model.getNSols() else np.inf
    return Answer(cost, model.getStatus() in ("optimal", "gaplimit"), seconds)


def step_weight(ocp):
    return ocp.h[0] if ocp.system.dt is None else 1.0


def step_matrices(ocp):
    """For each mode, the matrix that takes (x, u, 1, disturbance) to the next x."""
    system, nx = ocp.system, ocp.system.nx
    parts = zip(system.A, system.B, system.d, strict=True) if isinstance(system, SwitchedSystem) else None
    rates = [np.column_stack((*part, np.eye(nx))) for part in parts or [(system.A, system.B, system.d)]]
    if system.dt is not None:
        return rates
    return [linalg.expm(ocp.h[0] * np.pad(rate, ((0, rate.shape[1] - nx), (0, 0))))[:nx] for rate in rates]


def _variables(model, lower, upper, kind="C"):
    made = [
        model.addVar(vtype=kind, lb=low if low > -np.inf else None, ub=high if high < np.inf else None)
        for low, high in zip(lower.flat, upper.flat, strict=True)
    ]
    return np.array(made, object).reshape(lower.shape)


def _zero(model, rows):
    for row in rows:
        model.addCons(row == 0)


def _at_most(model, rows, limits=0.0):
    for row, limit in zip(rows, np.broadcast_to(limits, len(rows)), strict=True):
        if limit < np.inf:
            model.addCons(row <= float(limit))


def _options(model, decision, N):
    shape = N, len(decision.labels)
    binaries = _variables(model, np.zeros(shape), np.ones(shape), "B")
    _zero(model, binaries.sum(axis=1) - 1)
    return binaries


def _changes(model, decision, binaries):
    """Their number. An option that has started within the last `dwell` steps is still on."""
    if decision.switch_cost == 0 and decision.dwell == 1:
        return 0.0
    first = binaries[0] if decision.previous < 0 else 1.0 * (np.arange(binaries.shape[1]) == decision.previous)
    starts = _variables(model, np.zeros(binaries.shape), np.ones(binaries.shape))
    for k, (now, before) in enumerate(zip(binaries, [first, *binaries], strict=False)):
        _at_most(model, now - before - starts[k])
        _at_most(model, starts[max(k + 1 - decision.dwell, 0) : k + 1].sum(axis=0) - now)
    return starts.sum()


def _dynamics(model, ocp, x, u, binaries):
    """Each mode has a share of (x, u), which is zero unless that mode is on."""
    steps = step_matrices(ocp)
    for k in range(ocp.N):
        point, known = np.append(x[k], u[k]), np.append(1.0, ocp.disturbance[k])
        if binaries is None:
            _zero(model, x[k + 1] - steps[0] @ np.append(point, known))
            continue
        lower, upper = (np.append(ocp.x_bounds[side][k] if k else ocp.x0, ocp.u_bounds[side][k]) for side in (0, 1))
        shares = _variables(model, *(np.tile(end, (len(steps), 1)) for end in (lower.clip(max=0), upper.clip(min=0))))
        following = 0.0
        for step, (Hx, Hu, limit), share, on in zip(steps, ocp.system.regions, shares, binaries[k], strict=True):
            rows = np.vstack((np.eye(len(point)), -np.eye(len(point)), np.hstack((Hx, Hu))))
            _at_most(model, np.column_stack((rows, -np.r_[upper, -lower, limit])) @ np.array([*share, on], object))
            following = following + step @ np.array([*share, *(float(each) * on for each in known)], object)
        _zero(model, shares.sum(axis=0) - point)
        _zero(model, x[k + 1] - following)


def _limits(model, ocp, x, u):
    """Of the controls' rates, and of the last state."""
    for k, before in enumerate([ocp.u_prev, *u[:-1]]):
        if before is not None:
            _at_most(model, u[k] - before, step_weight(ocp) * ocp.du_bounds[1][k])
            _at_most(model, before - u[k], -step_weight(ocp) * ocp.du_bounds[0][k])
    if ocp.x_final is not None:
        is_fixed = np.isfinite(ocp.x_final)
        _zero(model, x[-1, is_fixed] - ocp.x_final[is_fixed])


def _cost(model, ocp, x, u):
    """Divided by h. One bound for each square gives SCIP its tightest cuts."""

    def squares(weight, error):
        values, vectors = np.linalg.eigh(weight)
        total = 0.0
        for term in (np.sqrt(values[values > 0]) * vectors[:, values > 0]).T @ error:
            root, bound = model.addVar(lb=None), model.addVar()
            model.addCons(root == term)
            model.addCons(root * root <= bound)
            total = total + bound
        return total

    h, first = step_weight(ocp), int(ocp.system.dt is None)
    terms = [squares(ocp.QN / h, x[-1] - ocp.terminal_ref), ocp.qN / h @ x[-1]]
    for k, node in enumerate(range(first, first + ocp.N)):
        terms += [squares(ocp.Q, x[node] - ocp.x_ref[node]), ocp.q[node] @ x[node]]
        terms += [squares(ocp.R, u[k] - ocp.u_ref[k]), ocp.r[k] @ u[k]]
    return pyscipopt.quicksum(terms)
