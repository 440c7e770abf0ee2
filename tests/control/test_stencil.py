"""The short way to a linearised LCQP, against linearising the OCP and transcribing it."""

import numpy as np
import pytest

from benchmarks.nonlinear_problems import obstacle, pendulum, walls
from lcsoc import OCP, NonlinearSystem, PathConstraint
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.nonlinear.iterate import Iterate
from lcsoc.control.nonlinear.kept_qp import KeptQp
from lcsoc.control.nonlinear.planner import _first_linearisation
from lcsoc.models.ocp import with_present
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.stages import StageProblem


def cart(dt=None, **changes):
    plant = NonlinearSystem(lambda x, u, lam: [x[1], u[0] * np.cos(x[0]) - x[1] ** 3], states=2, controls=1, dt=dt)
    return OCP(plant, N=6, x0=[0.3, 0.1], Q=[1, 2], R=[1], **({} if dt else {"T": 1.0}), **changes)


RING = PathConstraint(lambda x, u: [x[0] ** 2 + u[0] ** 2, x[0] * x[1]], upper=[4, 3], lower=[-np.inf, -2])
PROBLEMS = {
    "friction": lambda: pendulum([1, 0.5], [2, 0]),
    "walls": lambda: walls([0.3, 0, 0.8, 0], [0, 0, 0, 0]),
    "midpoint": lambda: walls([0.3, 0, 0.8, 0], [0, 0, 0, 0]).replace(theta=0.5),
    "obstacle": lambda: obstacle([0, 0.1, 0, 0], [2, 0, 0, 0]),
    "discrete": lambda: cart(dt=0.1, disturbance=[0.1, -0.2]),
    "rates": lambda: cart(du_bounds=(-3, 3), R_du=[0.1], u_prev=[0.2], constraints=[RING], disturbance=[0, 1]),
    "costs": lambda: cart(cost=lambda x, u: np.exp(x[0]) * u[0], terminal_cost=lambda x: np.sin(x[1])),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_kept_lcqp_is_the_transcribed_one(name):
    problem, random = StageProblem(PROBLEMS[name]()), np.random.default_rng(0)
    planner = LcqpPlanner(_first_linearisation(problem))
    kept, layout, budget = KeptQp(problem, planner), planner.transcription.layout, Budget(Options()).but(explores=False)
    for has_term in False, True, False:
        ocp = problem.ocp
        problem = problem.replace(ocp=with_present(ocp, ocp.x0 + 0.01, ocp.u_prev, ()))
        point = 0.1 * random.uniform(size=layout.n)
        short, long = Iterate(problem, layout, point, kept.stencil), Iterate(problem, layout, point)
        assert short.jacobian == pytest.approx(long.jacobian, abs=1e-12)
        for bound in "lower", "upper":
            assert np.allclose(getattr(short.rows, bound), getattr(long.rows, bound), rtol=0, atol=1e-12)
        root = random.normal(size=(problem.N, *2 * [problem.columns.width]))
        term = Quadratic(ALL, ALL, np.ones(problem.N), root @ root.mT, long.z) if has_term else None
        found = kept.solve(short, term, None, budget)
        expected = LcqpPlanner(long.subproblem(term)).solve(None, budget)
        assert found.success and found.objective == pytest.approx(expected.objective, rel=1e-8)
        assert found.point == pytest.approx(expected.point, abs=1e-6)
