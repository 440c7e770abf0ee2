"""The step maps against the rows that they solve, and terms that only the stage problem knows against each planner."""

import numpy as np
import pytest

from lcsoc import LCS, OCP, Friction, Mode, SwitchedSystem, mechanical, solve_ocp
from lcsoc.base.arrays import times
from lcsoc.control.solve import planner_for
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.step_map import step_map

SLED = mechanical(1, inputs=1).add(Friction("rail", "q", 0.2))
GEARS = SwitchedSystem([Mode("low", [[0, 1], [0, -1]], [[0], [2]]), Mode("high", [[0, 1], [0, -0.1]], [[0], [1]])])


@pytest.mark.parametrize("R_du", [None, 1])
@pytest.mark.parametrize("dt", [None, 1])
def test_the_map_solves_rows_that_differ_at_each_step(dt, R_du):
    rng = np.random.default_rng(0)
    shapes = {"A": (3, 3), "B": (3, 2), "D": (3, 2), "E": (2, 3), "F": (2, 2), "H": (2, 2), "c": 2, "d": 3}
    systems = [LCS(**{name: rng.normal(size=shape) for name, shape in shapes.items()}, dt=dt) for _ in range(4)]
    horizon = {"N": 4} if dt else {"grid": [0, 0.1, 0.3, 0.4, 0.7], "theta": 0.5}
    problem = StageProblem(OCP(systems, **horizon, R_du=R_du, disturbance=rng.normal(size=(4, 3))))
    z, columns = rng.normal(size=(4, problem.columns.width)), problem.columns
    v, lam = np.c_[z[:, columns.now], z[:, columns.u], z[:, columns.u_before], np.ones(4)], z[:, columns.lam]
    P, D, G, M = (part[:, 0] for part in step_map(problem))
    z[:, columns.later] = times(P, v) + times(D, lam)
    assert problem.dynamics.times(z) == pytest.approx(problem.dynamics.lower)
    assert problem.gaps.times(z) - problem.gaps.lower == pytest.approx(times(G, v) + times(M, lam))


@pytest.mark.parametrize(("system", "scheme"), [(SLED, "exact"), (GEARS, "euler")])
def test_a_planner_obeys_the_problem_and_not_its_ocp(system, scheme):
    plain = OCP(system, 6, 2.0, x0=[1, 0], Q=1, R=0.1, scheme=scheme)
    full = plain.replace(QN=5, R_du=0.05, r=0.1, du_bounds=(-2, 2), u_bounds=(-0.9, 1), x_bounds=([-2, -0.5], 2))
    hidden = StageProblem(full).replace(ocp=plain)
    plan, wanted = planner_for(hidden).solve(None, Budget(Options())), solve_ocp(full)
    assert plan.success and wanted.cost > 1.1 * solve_ocp(plain).cost
    assert plan.cost == pytest.approx(wanted.cost, rel=1e-6)
