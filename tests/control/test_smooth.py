"""Smooth problems with saddles, singular points and curved limits. IPOPT, started at our plan, is the judge."""

import numpy as np
import pytest

import lcsoc
from lcsoc import OCP, NonlinearSystem, PathConstraint, solve_ocp

pytest.importorskip("casadi")

from benchmarks import later_machines
from benchmarks.smooth import Ipopt, drawn

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


def rover(x, u):
    return [u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]]


def puck(x, u):
    return [x[2], x[3], u[0], u[1]]


def skiff(x, u):
    return [2 * np.cos(x[2]), 2 * np.sin(x[2]), u[0]]


def van(x, u):
    return [x[3] * np.cos(x[2]), x[3] * np.sin(x[2]), x[3] * np.tan(u[1]) / 3.2, u[0]]


def basins(x, u):
    return [u[0] - 0.5 * np.sqrt(x[0]), 0.5 * np.sqrt(x[0]) - 0.35 * np.sqrt(x[1])]


def runaway(x, u):
    reaction = 6e10 * x[0] * np.exp(-8700 / x[1])
    return [1 - x[0] - reaction, 348 - x[1] + 200 * reaction + 2 * (u[0] - x[1])]


def fermenter(x, u):
    growth = 0.03 * x[1] / (0.06 + x[1] + x[1] ** 2 / 4)
    return [growth * x[0], 1.5 * u[0] - 2 * growth * x[0]]


DISC = [(lambda x, u: u[0] ** 2 + u[1] ** 2, None, 2)]
POST = [(lambda x, u: (x[0] - 3) ** 2 + x[1] ** 2, 1, None)]
LEVELS = dict(x0=[1.2, 2.5], Q=[0, 1], R=[0.2], x_ref=[0, 0.4], u_bounds=(0, 1), x_bounds=(0, 4))

# The rate, the arguments of the OCP, and a cost that the saddle at the start is well above.
KINDS = {
    "root of a control": (
        lambda x, u: [2 * np.sqrt(u[0]) - x[0]],
        dict(T=4.0, x0=[0], x_ref=[2], Q=[1], R=[0.02], u_bounds=(0, 3)),
        2,
    ),
    "square of a control": (
        lambda x, u: [3 * u[0] ** 2 - 0.2 * x[0]],
        dict(T=8.0, x0=[0], x_ref=[30], Q=[1], R=[0.02], u_bounds=(0, 6)),
        10,
    ),
    "target beside a rover": (rover, dict(T=5.0, x0=[0] * 3, x_ref=[0, 2, 0], Q=[1, 2, 0.1], R=[0.1, 0.1]), 15),
    "thrust limit": (puck, dict(T=3.0, x0=[3, -1, 0, 1], Q=[1, 1, 0.2, 0.2], R=[0.01] * 2, limits=DISC), np.inf),
    "linear cost on a disc": (puck, dict(T=2.0, x0=[0] * 4, qN=[-1, 2, 0, 0], limits=DISC), -6),
    "post dead ahead": (puck, dict(T=6.0, x0=[0] * 4, x_final=[6, 0, 0, 0], R=[1, 1], limits=POST), 5),
    "turn in least time": (
        skiff,
        dict(T=(0.05, 200), x0=[5, 0, np.pi / 2], x_final=[0, 0, None], u_bounds=(-2, 2), time_weight=1),
        4,
    ),
    "turn in a set time": (
        skiff,
        dict(T=3.5, x0=[5, 0, np.pi / 2], x_final=[0, 0, None], u_bounds=(-2, 2), R=[1]),
        5,
    ),
    "parallel parking": (
        van,
        dict(T=14.0, x0=[0] * 4, x_final=[0, 1.5, 0, 0], R=[1, 1], u_bounds=([-2, -0.5], [2, 0.5])),
        6,
    ),
    "roots of levels": (basins, dict(T=25.0, **LEVELS), np.inf),
    "hot reactor": (
        runaway,
        dict(T=2.0, x0=[0.85, 358], x_ref=[0, 348], Q=[0, 1], R=[1e-5], u_bounds=(255, 345)),
        np.inf,
    ),
    "singular arc": (fermenter, dict(T=20.0, x0=[1, 0.3], q=[-1, 0], u_bounds=(0, 0.2), x_bounds=(0, None)), -20),
}


def stated(kind, seed=0, **changes):
    rate, data, _ = KINDS[kind]

    def machine(vary):
        return rate, {"N": 20} | data | changes

    return drawn(machine, seed)


@pytest.mark.parametrize("seed", [0, 3], ids=["plain units", "random units"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_plan_is_a_minimum(kind, seed):
    ocp, *rest = stated(kind, seed)
    plan = solve_ocp(ocp)
    assert plan.success and "IPOPT" not in plan.message and plan.cost < KINDS[kind][2]
    assert not Ipopt(ocp, *rest).solve(plan)[0] < plan.cost - 1e-4 * abs(plan.cost)


def test_a_saddle_is_left_the_same_way_every_time():
    first, second = (solve_ocp(stated("post dead ahead")[0]) for _ in range(2))
    assert np.array_equal(first.u, second.u)


def test_a_feasible_start_is_not_made_worse():
    ocp = stated("roots of levels")[0]
    run = lcsoc.simulate(ocp.system, ocp.x0, 20, 25.0, u=0.2)
    plan = solve_ocp(ocp, run)
    assert plan.success and plan.cost <= 1.25 * ((run.x[1:, 1] - 0.4) ** 2 + 0.2 * 0.2**2).sum()


def test_the_best_plan_lets_a_basin_run_dry():
    basin = NonlinearSystem(lambda x, u, lam: [u[0] - 0.5 * np.sqrt(x[0])], states=1, controls=1)
    plan = solve_ocp(OCP(basin, 16, 16.0, x0=3, Q=1, R=0.2, u_bounds=(0, 1), x_bounds=(0, 4)))
    levels = [3.0]
    for _ in range(16):
        levels.append((np.sqrt(0.0625 + levels[-1]) - 0.25) ** 2)
    assert plan.success and plan.cost == pytest.approx(np.square(levels[1:]).sum(), rel=1e-5)


def test_a_norm_at_zero():
    def step(x, u, lam):
        return x + 0.3 * u * np.sin(np.linalg.norm(u)) / np.linalg.norm(u)

    plan = solve_ocp(OCP(NonlinearSystem(step, states=2, controls=2, dt=0.3), 10, x0=0, x_ref=[0.3, 0.4], Q=1, R=0.1))
    assert plan.success and np.allclose(plan.x[-1], [0.3, 0.4], atol=0.01)


def test_a_soft_limit_with_a_high_price_is_the_hard_one():
    ocp = stated("thrust limit")[0]
    soft = PathConstraint(DISC[0][0], upper=2, penalty=1e3)
    assert solve_ocp(ocp.replace(constraints=[soft])).cost == pytest.approx(solve_ocp(ocp).cost, rel=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1e-8, 1e-5])
@pytest.mark.parametrize("kind", ["post dead ahead", "parallel parking"])
def test_a_start_that_is_nearly_zero_gives_the_plan_of_zero(kind, size):
    ocp = stated(kind)[0]
    plan = solve_ocp(ocp.replace(x0=size * np.array([1, -2, 3, 0.1])))
    assert plan.success and "IPOPT" not in plan.message and plan.cost == pytest.approx(solve_ocp(ocp).cost, rel=1e-3)


def test_a_move_between_two_equilibria():
    """The first guess balances the forces but for rounding error, which must not pass for the size of the speed."""

    def machine(vary):
        def rate(x, u):
            return [x[1], 9.81 - 0.3 * (x[2] / x[0]) ** 2, u[0] - 4 * x[2]]

        ends = {"x0": [0.7, 0, 0.7 * (9.81 / 0.3) ** 0.5], "x_final": [0.3, 0, 0.3 * (9.81 / 0.3) ** 0.5]}
        return rate, dict(N=30, T=1.5, R=[1], u_bounds=(0, 60), x_bounds=([0.1, None, 0], None), **ends)

    ocp, *rest = drawn(machine, 0)
    plan = solve_ocp(ocp)
    assert plan.success and plan.cost == pytest.approx(Ipopt(ocp, *rest).solve(plan)[0], rel=1e-5)


@pytest.mark.parametrize("kind", ["post dead ahead", "turn in least time"])
def test_a_long_horizon_takes_few_more_iterations(kind):
    short, long = (solve_ocp(stated(kind, N=N)[0]) for N in (50, 800))
    assert long.success and long.cost == pytest.approx(short.cost, rel=0.05)
    assert long.result.stats.iterations < 4 * short.result.stats.iterations


def test_a_long_horizon_with_data_for_each_step():
    ocp = stated("thrust limit", N=240)[0]
    assert solve_ocp(ocp.replace(x_ref=np.zeros((241, 4)))).cost == pytest.approx(solve_ocp(ocp).cost, rel=1e-6)


@pytest.mark.parametrize("longest", [10, 1e3, 1e4])
def test_time_to_spare_is_not_spent_on_loops(longest):
    assert solve_ocp(stated("turn in least time", T=(0.05, longest))[0]).T < 3


def test_a_plan_that_the_sqp_rescues_is_a_minimum():
    ocp, *stated = drawn(later_machines.fermenter, 4)
    plan = solve_ocp(ocp)
    assert plan.success and not Ipopt(ocp, *stated).solve(plan)[0] < plan.cost - 1e-4 * abs(plan.cost)
