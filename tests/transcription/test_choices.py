"""The LCQP of discrete decisions holds just the sequences that the OCP allows, at their cost."""

import itertools

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, OCP, Mode, SwitchedSystem
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.stages import StageProblem


def violation(lcqp, z):
    left, right, rows = lcqp.L @ z - lcqp.lbL, lcqp.R @ z - lcqp.lbR, lcqp.A @ z
    parts = lcqp.lbA - rows, rows - lcqp.ubA, lcqp.lb - z, z - lcqp.ub, np.abs(np.minimum(left, right))
    return np.concatenate(parts).max()


@pytest.mark.parametrize("mode_prev", [None, "b"])
@pytest.mark.parametrize("u_prev", [None, 2, 0])
def test_every_sequence_is_feasible_just_if_it_keeps_its_dwell(mode_prev, u_prev):
    A, B = [[-1, 1], [0, -0.5]], [[0], [1]]
    modes = [Mode("a", A, B, [1, 0], ([[1, 0]], [[1]], [50])), Mode("b", [[-3, 0], [0, -0.5]], B, [0, 1])]
    system, grid, push = SwitchedSystem(modes), [0, 0.2, 0.5, 0.6, 1], [0.3, -0.2]
    discrete = {"u_levels": {"u": [-1, 2]}, "switch_cost": {"mode": 7, "u": 3}, "dwell": {"mode": 3, "u": 2}}
    ocp = OCP(system, grid=grid, x0=[1, 2], Q=1, disturbance=push, u_prev=u_prev, mode_prev=mode_prev, **discrete)
    transcription = lcsoc.transcribe(ocp)
    lcqp = transcription.lcqp
    for flat in itertools.islice(itertools.product((0, 1), repeat=8), 0, None, 3):
        choices = np.reshape(flat, (4, 2))
        names, u = ["ab"[i] for i in choices[:, 0]], [(-1, 2)[i] for i in choices[:, 1]]
        run = lcsoc.simulate(system, [1, 2], grid=grid, u=u, modes=names, disturbance=push)
        z = transcription.pack_choices(run.x, run.u, run.lam, choices)
        of_mode, of_u = (
            [k for k in range(4) if [before, *values][k] not in (None, values[k])]
            for before, values in ((mode_prev, names), (u_prev, u))
        )
        is_allowed = (np.diff(of_mode) >= 3).all() and (np.diff(of_u) >= 2).all()
        assert (violation(lcqp, z) < 1e-12) == is_allowed
        assert np.maximum(lcqp.L @ z, lcqp.R @ z - lcqp.lbR).min() > 1e-3
        cost = np.diff(grid) @ (run.x[1:] ** 2).sum(axis=1) + 7 * len(of_mode) + 3 * len(of_u)
        assert z @ lcqp.Q @ z / 2 + lcqp.g @ z + lcqp.c0 == pytest.approx(cost)
        assert (transcription.choices(z) == choices).all()
        assert (transcription.pack(run.x, run.u, run.lam) == z).all()


def test_levels_are_exact_on_a_system_with_a_switch():
    system, levels = lcsoc.FilippovSystem(-0.1, B=1, G=-0.2, C=1), [-0.7, 0.1, 1 / 3]
    solution = lcsoc.solve_ocp(OCP(system, 8, 4, x0=1, Q=1, R=0.1, u_levels={"u": levels}, switch_cost={"u": 0.01}))
    assert solution.success
    assert set(solution["u"]) <= set(levels)
    np.testing.assert_allclose(lcsoc.simulate(system, 1, 8, 4, solution.u).x, solution.x, atol=1e-7)


def test_a_conflict_names_the_region_or_the_levels():
    def message(ocp):
        return LcqpPlanner(StageProblem(ocp)).solve(None, Budget(Options())).result.message

    system = SwitchedSystem([Mode("low", 1, d=1, where=(1, None, 2))], dt=1)
    assert "mode low" in message(OCP(system, 5, x0=0))
    ocp = OCP(LCS(1, B=1, dt=1), 3, x0=0, x_final=9, u_levels={"u": [0, 1]})
    assert "u_levels of u" in message(ocp)


def test_warm_starts_keep_their_modes():
    system = SwitchedSystem([Mode("a", -1, d=1), Mode("b", -2)])
    ocp, names = OCP(system, 4, 1, x0=0, Q=1, x_ref=0.3), ["a", "b", "b", "a"]
    best = lcsoc.solve_ocp(ocp)
    for start in best, lcsoc.simulate(system, 0, 2, 1, modes=["b", "a"]), {"mode": names}:
        assert lcsoc.solve_ocp(ocp, start).cost == pytest.approx(best.cost)
