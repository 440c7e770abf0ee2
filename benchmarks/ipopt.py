"""The paper's four ways of handing an LCQP to IPOPT, through casadi. Only the solver calls are timed."""

import time

import casadi
import numpy as np
import scipy.sparse as sp

from lcsoc import LCQP

OPTIONS = {
    "tol": 1e-10,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 1e-10,
    "nlp_scaling_method": "none",
    "print_level": 0,
    "sb": "yes",
}
COMPLEMENTARY = 1e-6

# The parameter of each solve: rho for the penalty, and sigma for the constraint on the product.
HOMOTOPIES = {
    "penalty": [0.0, *(0.01 * 2.0**k for k in range(34))],
    "smoothed": [10.0**-k for k in range(7)] + [COMPLEMENTARY / 2],
    "relaxed": [10.0**-k for k in range(7)] + [COMPLEMENTARY / 2],
    "nlp": [COMPLEMENTARY / 2],
}


def solve_ipopt(problem: LCQP, time_limit: float, variant: str) -> tuple[np.ndarray | None, float]:
    """Follow the variant's homotopy, each solve from the last, until the product is below 1e-6."""
    x, parameter = casadi.SX.sym("x", problem.n), casadi.SX.sym("parameter")
    Q, A, L, R = (casadi.DM(sp.csc_matrix(matrix)) for matrix in (problem.Q, problem.A, problem.L, problem.R))
    product = casadi.dot(L @ x - problem.lbL, R @ x - problem.lbR)
    cost = casadi.dot(x, Q @ x) / 2 + casadi.dot(casadi.DM(problem.g), x)
    rows = [A @ x, L @ x, R @ x]
    lower, upper = np.r_[problem.lbA, problem.lbL, problem.lbR], np.r_[problem.ubA, problem.ubL, problem.ubR]
    if variant == "penalty":
        cost += parameter * product
    else:
        rows.append(product - parameter)
        lower, upper = np.r_[lower, 0.0 if variant == "smoothed" else -np.inf], np.r_[upper, 0.0]
    model = {"x": x, "p": parameter, "f": cost, "g": casadi.densify(casadi.vertcat(*rows))}
    settings = {"ipopt": OPTIONS | {"max_wall_time": time_limit}, "print_time": False, "inputs_check": False}
    solver = casadi.nlpsol("lcqp", "ipopt", model, settings)

    point, seconds = np.zeros(problem.n) if problem.x0 is None else problem.x0, 0.0
    for value in HOMOTOPIES[variant]:
        started = time.perf_counter()
        found = solver(x0=point, p=value, lbx=problem.lb, ubx=problem.ub, lbg=lower, ubg=upper)
        seconds += time.perf_counter() - started
        point = found["x"].full().ravel()
        overlap = (problem.L @ point - problem.lbL) @ (problem.R @ point - problem.lbR)
        if overlap < COMPLEMENTARY and (variant == "penalty" or solver.stats()["success"]):
            return point, seconds
        if seconds > time_limit:
            break
    return None, seconds
