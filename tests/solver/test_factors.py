"""The sparse factorisation against dense linear algebra, on both of its schedules."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import lcsoc
from lcsoc.solver.kernels import ldl, symbolic
from lcsoc.solver.kernels.scaling import Scaling
from lcsoc.solver.stacking import RowOrder, to_scipy
from lcsoc.solver.workspace import Workspace


def random_space(rng, n, density):
    root, L, R, A = (sp.random_array((rows, n), density=density, rng=rng) for rows in (n, n // 4, n // 4, n // 2))
    problem = lcsoc.LCQP(root.T @ root + sp.eye_array(n), np.zeros(n), L, R, A=A, lbA=0, lb=-1)
    space = Workspace(RowOrder(problem).stack(problem), 0.0)
    space.set_scaling(Scaling(np.zeros(n), np.ones(n), np.ones(len(space.given.lower)), 1.0))
    return space


@pytest.mark.parametrize("wide", [0, 10**6], ids=["panels", "list"])
@pytest.mark.parametrize(("n", "density"), [(4, 0.5), (30, 0.05), (60, 0.1), (80, 1.0)])
def test_factors_and_inverse_agree_with_dense_ones(monkeypatch, wide, n, density):
    monkeypatch.setattr(symbolic, "WIDE", wide)
    rng = np.random.default_rng(n)
    space = random_space(rng, n, density)
    kkt, Q, C = space.kkt, to_scipy(space.qp.Q, n).toarray(), space.C.toarray()
    assert (len(kkt.pattern.updates) == 0) == (wide == 0)
    softness = rng.uniform(0.1, 2, len(C))
    K = np.block([[Q, C.T], [C, -np.diag(softness)]])
    kkt.values[:] = kkt.constant
    kkt.row_diagonal[:] = -softness

    assert not ldl.is_definite(kkt)
    L = sp.eye_array(len(K)) + sp.coo_array((kkt.L, (kkt.pattern.row, kkt.pattern.column)), K.shape)
    assert_allclose((L @ sp.diags_array(1 / kkt.inverse_pivot) @ L.T).toarray(), K, atol=1e-10)
    ldl.invert(kkt)
    inverse = np.linalg.inv(K)
    assert_allclose(kkt.values, np.r_[inverse[kkt.pattern.row, kkt.pattern.column], inverse.diagonal()], atol=1e-9)
