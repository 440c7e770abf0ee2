"""A free final time under Euler, against closed forms and a dense scan."""

import numpy as np
import pytest
from pytest import approx

import lcsoc
from lcsoc import InputError, Status, examples, solve_ocp


@pytest.mark.parametrize(("friction", "least"), [(0.0, 2.0), (0.5, 4 / np.sqrt(3))])
@pytest.mark.parametrize("T", [(0.5, 10), (0, 1000)])
def test_minimum_time(friction, least, T):
    plan = solve_ocp(examples.minimum_time(8, friction=friction).replace(T=T))
    assert plan.success and not plan.result.is_global
    assert [plan.T, plan.cost, plan.t[-1], plan.result.objective] == approx([least] * 4, rel=1e-7)


def test_time_against_energy():
    plan = solve_ocp(examples.minimum_time(10).replace(R=1, u_bounds=None, time_weight=2))
    assert plan.cost == approx(3 * (1600 / 99) ** 0.25, rel=1e-9)


def test_no_fixed_time_is_better():
    ocp = examples.moving_masses(20).replace(T=(2, 6), time_weight=1)
    fixed = [solve_ocp(ocp.replace(T=T, time_weight=0)).cost + T for T in np.linspace(3, 6, 16)]
    assert min(fixed) - 0.05 < solve_ocp(ocp).cost <= min(fixed)


def test_the_ends_of_the_range():
    ocp = examples.minimum_time(8)
    assert [solve_ocp(ocp.replace(**changes)).T for changes in ({"T": (3, 4)}, {"T": (5, 5)})] == [3, 5]
    too_short = solve_ocp(ocp.replace(T=(0.5, 1)))
    assert too_short.status is Status.INFEASIBLE and "from 0.5 to 1" in too_short.message


def test_a_narrow_window_of_feasible_times():
    coast = lcsoc.OCP(lcsoc.mechanical(1, inputs=1), 10, (0.1, 10), x0=[0, 1], x_final={"q": 1.2345}, time_weight=1)
    plan = solve_ocp(coast.replace(u_bounds=(0, 1e-4)))
    assert plan.cost == approx(max(np.roots([0.55e-4, 1, -1.2345])), rel=1e-7)


def test_feasible_times_that_are_single_points():
    oven = lcsoc.SwitchedSystem([lcsoc.Mode("on", -1, d=2), lcsoc.Mode("off", -1)])
    assert solve_ocp(lcsoc.OCP(oven, 6, (0.1, 5), x0=0, x_final=1, time_weight=1)).cost == approx(np.log(2), rel=1e-6)


def geared(**changes):
    """The block of `minimum_time`, with a nonlinear rate that equals the linear one."""
    pytest.importorskip("casadi")
    plant = lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] * (np.sin(x[0]) ** 2 + np.cos(x[0]) ** 2)], states=["q", "v"], controls=1
    )
    system = plant.add(lcsoc.Friction("floor", "v", mu=0.5, into="v"))
    return lcsoc.OCP(system, 8, (0.1, 50), x0=[0, 0], x_final=[1, 0], u_bounds=(-1, 1), time_weight=1).replace(
        **changes
    )


def test_nonlinear_minimum_time_with_friction():
    plan = solve_ocp(geared())
    assert plan.success and plan.cost == approx(4 / np.sqrt(3), rel=1e-5)


def test_nonlinear_time_against_energy_is_as_on_the_linear_plant():
    ocp = geared(R=3)
    linear = ocp.replace(system=ocp.system.linearise([0, 0]))
    assert solve_ocp(ocp).cost == approx(solve_ocp(linear).cost, rel=1e-6)


def test_levels():
    ocp = examples.minimum_time(10, friction=0).replace(
        x_final=None, QN={"position": 100}, terminal_ref=[1, 0], u_levels={"force": [-1, 0, 1]}
    )
    T = np.linspace(1, 2, 100_001)  # full force carries Euler's block 0.55 T^2
    assert solve_ocp(ocp).cost == approx((T + 100 * (0.55 * T**2 - 1) ** 2).min(), rel=1e-6)


def test_a_time_limit_is_not_success():
    assert solve_ocp(examples.minimum_time(), time_limit=0).status is Status.TIME_LIMIT


@pytest.mark.parametrize("needs_fixed_time", [lcsoc.MPC, lcsoc.transcribe])
def test_what_needs_a_fixed_time_says_so(needs_fixed_time):
    with pytest.raises(InputError, match="free final time"):
        needs_fixed_time(examples.minimum_time())
