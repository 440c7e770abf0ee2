"""MPC against cold solves, and its behaviour when steps fail."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, MPC, OCP, InputError, Status, closed_loop, examples, solve_ocp

MASSES = examples.moving_masses(30).replace(x_final=None, QN=10, u_bounds=(-2, 2))
DOUBLE_INTEGRATOR = LCS([[1, 0.1], [0, 1]], B=[0, 0.1], dt=0.1)


def test_the_cart_pole_loop_is_globally_optimal():
    loop = closed_loop(MPC(examples.cart_pole(stiffness=50)), [0.3, 0, 0.3, 0], 800)
    assert loop.success and loop.cost == pytest.approx(437.38839, abs=1e-4)
    assert np.count_nonzero(loop.lam.any(axis=1)) == 22
    assert np.abs(loop.x[-1]).max() < 1e-4


@pytest.mark.parametrize(("push", "wall"), [(1.0, "right_wall"), (-1.0, "left_wall")])
def test_the_cart_pole_recovers_from_a_push_into_a_wall(push, wall):
    pushes = np.zeros((900, 4))
    pushes[50, 2] = push
    loop = closed_loop(MPC(examples.cart_pole(stiffness=50)), 0, 900, disturbance=pushes)
    assert loop.success and loop[wall].max() > 0
    assert np.abs(loop.x[-1]).max() < 1e-3


def test_modes_that_still_fit_need_no_factorisation():
    mpc = MPC(examples.cart_pole(), refresh=0)
    stats = [mpc.step([0.1 - 0.001 * k, 0, 0.1, 0]).plan.result.stats for k in range(6)]
    assert [(step.factorisations, step.iterations) for step in stats[2:]] == [(0, 0)] * 4


def test_the_loop_on_another_plant_matches_cold_solves():
    plant = examples.moving_masses(friction=0.33).system
    loop = closed_loop(MPC(MASSES), MASSES.x0, 60, plant=plant)
    cold = lcsoc.simulate(plant, MASSES.x0, 60, 6.0, u=lambda t, x: solve_ocp(MASSES.replace(x0=x)).u[0])
    assert loop.success and loop.cost <= 1.02 * 0.1 * (np.sum(cold.x[1:] ** 2) + np.sum(cold.u**2))


@pytest.mark.parametrize(
    "changes",
    [
        {"x_ref": [0.3, 0.6, 0, 0]},
        {"x_ref": np.linspace(0, 1, 31)[:, None] * [0.5, 1, 0, 0], "u_ref": 0.1},
        {"u_bounds": (-0.5, 0.5)},
        {"x_bounds": {"v2": (-1.2, 0.2)}},
        {"disturbance": [0, 0, 0.4, 0]},
        {"Q": [5, 5, 1, 1], "R": 0.1},
        {"du_bounds": (-1, 1), "R_du": 0.1},
    ],
)
def test_updates_match_a_new_problem(changes):
    mpc = MPC(MASSES)
    first = mpc.step(MASSES.x0)
    mpc.update(**changes)
    step = mpc.step(first.plan.x[1])
    cold = solve_ocp(MASSES.replace(x0=first.plan.x[1], u_prev=first.u, **changes))
    assert step.plan.cost == pytest.approx(cold.cost, rel=2e-3)
    assert step.plan.cost == pytest.approx(step.plan.result.objective)
    replay = lcsoc.simulate(
        MASSES.system, first.plan.x[1], 30, 3.0, u=step.plan.u, disturbance=changes.get("disturbance")
    )
    np.testing.assert_allclose(replay.x, step.plan.x, atol=1e-9)


def test_a_new_reference_frees_a_stuck_plan():
    mpc = MPC(MASSES, refresh=0)
    for _ in range(3):
        assert mpc.step(np.zeros(4)).u == pytest.approx([0])
    for target in 0.5, -0.5, 0.2:
        reference = [target, 2 * target, 0, 0]
        cold = solve_ocp(MASSES.replace(x0=0, x_ref=reference))
        assert mpc.step(np.zeros(4), x_ref=reference).plan.cost <= 1.001 * cold.cost


def test_rate_bounds_hold_from_step_to_step():
    loop = closed_loop(MPC(OCP(DOUBLE_INTEGRATOR, 10, Q=1, R=0.01, du_bounds=(-0.2, 0.2), u_prev=0)), [2, 0], 30)
    assert np.abs(np.diff(loop["u"], prepend=0)).max() == pytest.approx(0.2)


def test_failures_fall_back_on_the_last_plan_and_spoil_nothing():
    ocp = OCP(DOUBLE_INTEGRATOR, 10, Q=1, R=1, x_final=0, u_bounds=(-1, 1))
    mpc = MPC(ocp)
    good = mpc.step([0.1, 0])
    kept = good.plan.x.copy(), good.plan.u.copy(), good.plan.result.y_A.copy()
    with pytest.raises(InputError, match=r"x\[0\] is NaN"):
        mpc.step([np.nan, 0])
    for k in 1, 2:
        step = mpc.step([50, 0])
        assert (step.success, step.status) == (False, Status.INFEASIBLE)
        assert "x_final" in step.message and step.u == pytest.approx(good.plan.u[k])
    assert mpc.step([0.05, 0]).u == pytest.approx(solve_ocp(ocp.replace(x0=[0.05, 0])).u[0])
    for before, after in zip(kept, (good.plan.x, good.plan.u, good.plan.result.y_A), strict=True):
        np.testing.assert_array_equal(before, after)
    mpc.reset()
    assert mpc.step([50, 0]).u == pytest.approx([0])


@pytest.mark.parametrize(("fallback", "u"), [("plan", 0.5), ("hold", 0.5), ("reference", 0.5), (lambda x: 99, 2)])
def test_a_step_out_of_time_gives_a_fallback_inside_the_bounds(fallback, u):
    step = MPC(MASSES.replace(u_bounds=(0.5, 2)), time_limit=0, fallback=fallback).step(MASSES.x0)
    assert (step.success, step.status, step.u[0]) == (False, Status.TIME_LIMIT, u)


def test_a_state_outside_its_bounds_returns_as_fast_as_it_can():
    mpc = MPC(OCP(DOUBLE_INTEGRATOR, 20, Q=1, R=1, x_ref=[5, 0], x_bounds={"x1": (None, 1)}, u_bounds=(-1, 1)))
    step = mpc.step([1.2, 0])
    assert step.success and step.relaxed and step.u == pytest.approx([-1], abs=1e-4)
    loop = closed_loop(mpc, [1.2, 0], 60)
    assert loop.success and loop["x1"][10:].max() <= 1 + 1e-6
    assert not mpc.step([0, 0]).relaxed


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_state_inside_a_rigid_wall_is_no_failure(dt):
    A = [[1, 0.1], [0, 1]] if dt else [[0, 1], [0, 0]]
    system = LCS(A, B=[0, 1], D=[0, 1], E=[1, 0], dt=dt)
    ocp = OCP(system, 10, None if dt else 1.0, Q=1, R=1, x_bounds={"x2": (-0.1, 0.1)})
    assert MPC(ocp).step([-0.05, 0]).success


def test_memory_stays_flat():
    mpc, sizes = MPC(examples.cart_pole()), []
    tracemalloc.start()
    for _ in range(3):
        for k in range(2000):
            mpc.step([0.3 * np.sin(k / 20), 0, 0.3, 0], x_ref=[0.0002 * k, 0, 0, 0])
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 16_000  # under 8 bytes a step


def test_plants_may_be_finer_or_functions_and_noise_is_seeded():
    mpc = MPC(OCP(LCS(-1, B=1), 10, 1.0, Q=1, R=0.01))
    exact = closed_loop(mpc, 0, 30, x_ref=np.sin, plant=lambda t, x, u: u + (x - u) * np.exp(-0.1))
    fine = closed_loop(mpc, 0, 30, x_ref=np.sin(0.1 * np.arange(41)), substeps=200)
    np.testing.assert_allclose(fine.x[::200], exact.x, atol=1e-3)
    assert exact["x"][10:] == pytest.approx(np.sin(exact.t[10:]), abs=0.03)
    noisy = [closed_loop(pickle.loads(pickle.dumps(mpc)), 0, 9, noise=0.1, seed=seed).x for seed in (1, 1, 2)]
    assert (noisy[0] == noisy[1]).all() and (noisy[0] != noisy[2]).any()


def test_a_loop_records_failed_steps():
    loop = closed_loop(MPC(MASSES, time_limit=0), MASSES.x0, 5)
    assert not loop.success and loop.statuses == [Status.TIME_LIMIT] * 5 and len(loop.step_times) == 5
    assert "5 of 5 steps" in loop.plot().get_suptitle()


def test_a_plant_that_has_not_moved_keeps_its_plan():
    mpc = MPC(examples.moving_masses())
    first, *_, last = (mpc.step([-1, 1, 1, -1]).plan for _ in range(3))
    assert (last.cost, last.result.stats.factorisations) == (pytest.approx(first.cost), 0)
