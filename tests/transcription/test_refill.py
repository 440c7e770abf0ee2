"""A refilled LCQP is the one that transcribing gives."""

import numpy as np
import pytest

from benchmarks.nonlinear_problems import walls
from lcsoc import PathConstraint
from lcsoc.control.nonlinear.equations import linearised
from lcsoc.transcription.refill import Refill
from lcsoc.transcription.transcribe import Transcription


@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_it_matches_a_fresh_transcription(theta):
    constraints = [PathConstraint(lambda x, u: x[0] * u[0], upper=1, penalty=2), PathConstraint("cart", lower=-3)]
    ocp = walls([0.1, None, 0, 0], 0).replace(theta=theta, constraints=constraints, du_bounds=(-9, 9), u_prev=1)
    shapes, random = [(41, 4), (40, 1), (40, 2)], np.random.default_rng(0)
    first = Transcription(linearised(ocp, *map(np.zeros, shapes)))
    later = linearised(ocp.replace(x0=[0.2, None, 1, 0], u_prev=None), *map(random.random, shapes))
    refilled, fresh = Refill(first.lcqp, first.layout)(later), Transcription(later).lcqp
    for name in "A", "R":
        assert getattr(refilled, name).nnz == getattr(fresh, name).nnz
        np.testing.assert_allclose(getattr(refilled, name).toarray(), getattr(fresh, name).toarray(), atol=1e-15)
    for name in "lb", "ub", "lbA", "ubA", "lbR":
        np.testing.assert_array_equal(getattr(refilled, name), getattr(fresh, name))
