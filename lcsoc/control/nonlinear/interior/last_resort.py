"""IPOPT, which comes with CasADi, for the few smooth problems on which our own methods fail."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.interior.program import Program
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.solver.budget import Budget


def solved_by_ipopt(program: Program, guess: Array, budget: Budget) -> Array | None:
    """Its answer is only a start: our own methods finish and judge it."""
    casadi, (N, width) = load_casadi(), program.variables.shape
    if not casadi.has_nlpsol("ipopt"):
        return None
    x = casadi.SX.sym("x", len(guess))
    stages = casadi.reshape(x[program.variables.ravel().tolist()], width, N)
    costs, rows = program.function.values.map(N)(stages, program.parameters.T)
    options = {"print_level": 0, "sb": "yes", "max_iter": TUNING.ipopt_iterations, "bound_relax_factor": 0}
    if (limit := budget.options.time_limit) is not None:
        options["max_wall_time"] = max(limit - budget.elapsed(), 1e-6)
    settings = {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    solver = casadi.nlpsol("last_resort", "ipopt", {"x": x, "f": casadi.sum2(costs), "g": casadi.vec(rows)}, settings)
    (lbx, ubx), (lbg, ubg) = program.bounds, program.row_bounds.reshape(2, -1)
    answer = solver(x0=guess, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    return np.asarray(answer["x"].full().ravel()) if solver.stats()["success"] else None
