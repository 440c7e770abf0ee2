"""Published problems, with values that were computed by independent code."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg

import lcsoc
from lcsoc import examples
from tests.oracle import assert_stationary

BACK_ENDS = [{}, {"qp_solver": "native"}, {"qp_solver": "osqp"}, {"qp_solver": "dense"}]


def assert_obeys_the_model(solution):
    """Implicit Euler, or the discrete recursion, written out from the system's own matrices."""
    assert solution.success, solution.message
    system, x, u = solution.system, solution.x, solution.u
    h = np.diff(solution.t)[:, None]
    if isinstance(system, lcsoc.FilippovSystem):
        surface = x[1:] @ system.C.T + system.c
        rate = x[1:] @ system.A.T + u @ system.B.T + system.d + solution.sign @ system.G.T
        np.testing.assert_allclose(x[1:], x[:-1] + h * rate, atol=1e-9, rtol=0)
        np.testing.assert_allclose(solution.sign * surface, np.abs(surface), atol=1e-9, rtol=0)
        assert np.abs(solution.sign).max() <= 1 + 1e-9
    else:
        lam = solution.lam
        np.testing.assert_allclose(x[1:], x[:-1] @ system.A.T + u @ system.B.T + lam @ system.D.T + system.d, atol=1e-9)
        gap = x[:-1] @ system.E.T + lam @ system.F.T + u @ system.H.T + system.c
        assert np.abs(np.minimum(lam, gap)).max() < 1e-9


@pytest.mark.parametrize("options", BACK_ENDS)
@pytest.mark.parametrize(
    ("ocp", "cost"),
    [
        (examples.initial_value(50), 1.4772124444),
        (examples.initial_value(75), 1.4924112593),
        (examples.initial_value(100), 1.5001457778),
        (examples.moving_masses(), 6.55162646),
    ],
)
def test_every_back_end_solves_the_papers_problems(ocp, cost, options):
    solution = lcsoc.solve_ocp(ocp, **options)
    assert_obeys_the_model(solution)
    assert_stationary(lcsoc.transcribe(ocp).lcqp, solution.result)
    assert solution.cost == pytest.approx(cost, rel=0.01 if options else 1e-8)


@pytest.mark.parametrize(
    ("ocp", "best"),
    [
        (examples.moving_masses(T=2.0), 39.78673920),
        (examples.moving_masses(T=4.0), 3.56425364),
        (examples.motor(), 1.0426815),
        (examples.finger_gaiting(), 1612226.6),
        (examples.cart_pole(), 217.88122352),
    ],
)
def test_the_default_reaches_the_best_known_cost(ocp, best):
    solution = lcsoc.solve_ocp(ocp)
    assert_obeys_the_model(solution)
    assert solution.cost <= best * (1 + 1e-7)


def test_the_cart_pole_without_contact_is_lqr():
    ocp = examples.cart_pole([0.1, 0, 0.3, 0])
    solution, A, B, P = lcsoc.solve_ocp(ocp), ocp.system.A, ocp.system.B, ocp.QN
    assert solution.u[0] == pytest.approx(-np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A @ ocp.x0))
    assert solution.cost == pytest.approx(ocp.x0 @ P @ ocp.x0) == pytest.approx(154.93112691)


def test_global_proves_finger_gaiting():
    solution = lcsoc.solve_ocp(examples.finger_gaiting(), method="global")
    assert_obeys_the_model(solution)
    assert solution.result.is_global
    assert solution.cost <= lcsoc.solve_ocp(examples.finger_gaiting()).cost * (1 + 1e-9)


def test_initial_value_converges_to_the_continuous_optimum():
    solution = lcsoc.solve_ocp(examples.initial_value(2000))
    assert solution.cost == pytest.approx(1.5237727754, abs=2e-3)
    assert solution.x[0, 0] == pytest.approx((9 - 417**0.5) / 8, abs=5e-3)


@pytest.mark.parametrize("free_end", [True, False])
def test_a_fine_grid_costs_about_what_a_coarser_one_does(free_end):
    coarse, fine = (lcsoc.solve_ocp(examples.moving_masses(N, free_end=free_end)) for N in (1000, 5000))
    assert_obeys_the_model(fine)
    assert fine.cost == pytest.approx(coarse.cost, rel=0.02)


@pytest.mark.parametrize(("N", "T"), [(3000, 2.0), (7000, 2.0), (12_000, 3.0), (27_000, 3.0)])
def test_very_fine_grids_continue_the_first_order_trend(N, T):
    coarse, middle, fine = (lcsoc.solve_ocp(examples.moving_masses(n, T, free_end=False)) for n in (1000, 2000, N))
    assert fine.success
    assert fine.cost == pytest.approx(middle.cost + (middle.cost - coarse.cost) * (1 - 2000 / N), rel=1e-3)
    assert fine.result.stats.factorisations < 3 * coarse.result.stats.factorisations


def test_initial_value_at_every_size(table):
    for row in table("initial_value.csv"):
        assert lcsoc.solve_ocp(examples.initial_value(int(row["N"]))).cost == pytest.approx(
            float(row["optimum"]), rel=1e-9
        )


def test_all_moving_masses(table):
    ratios = []
    for row in table("moving_masses.csv"):
        solution = lcsoc.solve_ocp(examples.moving_masses(int(row["N"]), float(row["T"]), free_end=False))
        assert_obeys_the_model(solution)
        ratios.append(solution.cost / float(row["best_known"]))
    assert max(ratios) < 1.01
    assert sum(ratio < 1 + 1e-6 for ratio in ratios) >= 115


def test_longer_chains(table):
    close = 0
    for row in table("chains.csv"):
        chain = {
            "masses": int(row["masses"]),
            "free_end": int(row["free_end"]),
            "friction": float(row["friction"]),
        }
        solution = lcsoc.solve_ocp(
            examples.moving_masses(60, float(row["T"]), x0=np.array(row["x0"].split(), float), **chain)
        )
        assert_obeys_the_model(solution)
        close += solution.cost < 1.02 * float(row["best_known"])
    assert close >= 9


@pytest.mark.parametrize(
    ("options", "optima", "proofs"), [({}, 38, 0), ({"method": "global", "time_limit": 10, "threads": 1}, 39, 36)]
)
def test_macmpec(data, table, sliced_clock, options, optima, proofs):
    for row in table("macmpec/reference.csv"):
        stored = scipy.io.loadmat(data / "macmpec" / f"{row['name']}.mat")
        problem = lcsoc.LCQP(**{name: value for name, value in stored.items() if name[0] != "_"})
        result = lcsoc.solve(problem, **options)
        assert_stationary(problem, result)
        is_optimal = result.objective == pytest.approx(float(row["best"]), rel=1e-6, abs=1e-10)
        assert is_optimal or not result.is_global
        optima, proofs = optima - is_optimal, proofs - result.is_global
    assert optima <= 0 and proofs <= 0
