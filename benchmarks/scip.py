"""The mixed-integer form through SCIP. Indicator constraints spare it a big M. Only the solve is timed."""

import time

import numpy as np
import pyscipopt

from lcsoc import LCQP


def solve_scip(problem: LCQP, time_limit: float) -> tuple[np.ndarray | None, float]:
    """Like the other contestants it must finish: a point without a closed gap of 0.01% does not count."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": 1e-4, "limits/absgap": 1e-7, "numerics/feastol": 1e-7})
    x = [
        model.addVar(lb=_finite(lower), ub=_finite(upper)) for lower, upper in zip(problem.lb, problem.ub, strict=True)
    ]

    def rows(matrix):
        ends = zip(matrix.indptr, matrix.indptr[1:], strict=False)
        return [pyscipopt.quicksum(matrix.data[p] * x[matrix.indices[p]] for p in range(*end)) for end in ends]

    for name in "ALR":
        for row, lower, upper in zip(
            rows(getattr(problem, name)), getattr(problem, "lb" + name), getattr(problem, "ub" + name), strict=True
        ):
            if np.isfinite([lower, upper]).any():
                model.addCons(pyscipopt.ExprCons(row, _finite(lower), _finite(upper)))
    for left, right, lbL, lbR in zip(rows(problem.L), rows(problem.R), problem.lbL, problem.lbR, strict=True):
        binary = model.addVar(vtype="B")
        model.addConsIndicator(left <= lbL, binary)
        model.addConsIndicator(right <= lbR, binary, activeone=False)

    # SCIP takes a linear cost. One bound for each square of a diagonal Q gives it the tightest cuts.
    squares = [own * row / 2 for own, row in zip(x, rows(problem.Q), strict=True) if row.terms]
    if problem.Q.nnz > np.count_nonzero(problem.Q.diagonal()):
        squares = [pyscipopt.quicksum(squares)]
    bounds = [model.addVar() for _ in squares]
    for square, bound in zip(squares, bounds, strict=True):
        model.addCons(square <= bound)
    model.setObjective(
        pyscipopt.quicksum(bounds)
        + pyscipopt.quicksum(g * own for g, own in zip(problem.g, x, strict=True))
        + problem.c0
    )

    started = time.perf_counter()
    try:
        model.optimize()
    except Exception:  # pyscipopt raises a bare Exception when the LP solver gives up
        return None, time.perf_counter() - started
    seconds = time.perf_counter() - started
    return np.array([model.getVal(own) for own in x]) if model.getStatus() in ("optimal", "gaplimit") else None, seconds


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None
