"""Feedback recovers a motion that its own controls, a little too weak, no longer start."""

import numpy as np

from lcsoc import OCP, Friction, mechanical, simulate
from lcsoc.control.exact.tracking import tracked
from lcsoc.control.exact.variables import Inputs, Seed, SqpVariables
from lcsoc.simulation.exact.integrator import Integrator
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.stages import StageProblem


def test_a_stuck_block_is_pushed_loose_within_the_bounds():
    plain, sticky = (mechanical(1, inputs=[1]).add(Friction("f", "q", 0.3, mu_static=mu)) for mu in (None, 0.6))
    ocp, u = OCP(sticky, 10, 5.0, x0=[0, 0], u_bounds=(-0.7, 0.7), R=1), np.linspace(0.55, 0.1, 10)[:, None]
    wanted, integrator = simulate(plain, ocp.x0, 10, 5.0, u, scheme="exact").x, Integrator(sticky)

    def plant(inputs):
        return integrator.run(ocp.t, inputs.x0, inputs.u)

    given, variables = (
        Inputs(ocp.x0, u, 5.0),
        SqpVariables(StageProblem(ocp), Seed(wanted, u, 5.0), np.ones(3 + sticky.lcs.nlam)),
    )
    steered = tracked(variables, given, wanted, plant, Budget(Options()))
    assert not plant(given).x.any()
    assert np.abs(steered.u).max() <= 0.7
    assert np.abs(plant(steered).x - wanted).max() < 0.1 * wanted[-1, 0]
