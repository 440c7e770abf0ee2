"""Dwell by option, time served, a limit on the switches, and hysteresis."""

import itertools
import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, OCP, InputError, Mode, Status, SwitchedSystem
from lcsoc.control.lcqp_planner import LcqpPlanner
from lcsoc.control.solve import planner_for
from lcsoc.solver.budget import Budget
from lcsoc.solver.options import Options
from lcsoc.transcription.check import worst_miss
from lcsoc.transcription.stages import StageProblem
from tests.control.rules import Ruled, changes_if_allowed
from tests.transcription.test_choices import violation

TANK = LCS(0.8, B=1, dt=1, state_names=["level"], control_names=["pump"])
ROOM = SwitchedSystem(
    [Mode("off", 0.9, where=(-1, None, -18)), Mode("on", 0.9, d=3, where=(1, None, 21))],
    dt=1,
    hysteresis=True,
)


def tank(**more):
    return OCP(TANK, 8, **{"x0": 2.5, "Q": 1, "x_ref": 2.5, "u_levels": {"pump": [0, 1]}, "u_prev": 0} | more)


@pytest.mark.parametrize("seed", range(24))
def test_plans_and_proofs_agree_with_enumeration(seed):
    case = Ruled(seed)
    ocp, best = case.ocp(), case.optimum()
    for plan in lcsoc.solve_ocp(ocp), lcsoc.solve_ocp(ocp, method="global"):
        if best == np.inf:
            assert plan.status is Status.INFEASIBLE
        else:
            assert plan.success
            assert plan.cost == pytest.approx(best, rel=1e-5)
            assert case.cost(*plan.choices.T) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("seed", [2, 8, 10, 11])
def test_the_lcqp_alone_has_the_same_optimum(seed):
    case = Ruled(seed)
    plan = LcqpPlanner(StageProblem(case.ocp())).solve(None, Budget(Options(method="global")))
    assert (np.inf if plan.status is Status.INFEASIBLE else plan.cost) == pytest.approx(case.optimum(), rel=1e-5)


@pytest.mark.parametrize("seed", range(0, 24, 3))
def test_the_lcqp_and_the_check_allow_just_the_sequences_that_keep_the_rules(seed):
    case = Ruled(seed)
    case.N, case.x_unit, case.row_unit = 4, np.ones(2), 1.0
    transcription = lcsoc.transcribe(case.ocp())
    for modes in itertools.product(range(len(case.A)), repeat=4):
        x = np.array(list(itertools.accumulate(modes, lambda x, i: case.A[i] @ x + case.d[i], initial=case.x0)))
        choices, none = np.array(modes)[:, None], np.zeros((4, 0))
        z = transcription.pack_choices(x, none, none, choices)
        miss = worst_miss(transcription.problem, transcription.layout, z, choices, np.ones(len(z)))
        assert (violation(transcription.lcqp, z) < 1e-12) == (miss.ratio <= 1) == (case.cost(modes) < np.inf)


def test_the_first_breach_is_the_first_step_that_is_not_allowed():
    (decision,) = tank(dwell={"pump": {0: 2, 1: 3}}, held={"pump": 1}, max_switches={"pump": 2}).decisions
    for options in itertools.product((0, 1), repeat=8):
        broken = (k for k in range(8) if changes_if_allowed(options[: k + 1], 0, 1, [2, 3], 2) is None)
        assert decision.first_breach(np.array(options)) == next(broken, None)


def test_the_rules_survive_copies():
    ocp = tank(dwell={"pump": {1: 4}}, u_prev=1, held={"pump": 1}, max_switches={"pump": 2})
    for copy in ocp.replace(N=5), ocp.replace(switch_cost={"pump": 1}), pickle.loads(pickle.dumps(ocp)):
        assert (copy.dwell, copy.held, copy.max_switches) == ({"pump": {0: 1, 1: 4}}, {"pump": 1}, {"pump": 2})
        assert copy.decisions[0].wait == 3
    assert [ocp.replace(**change).decisions[0].wait for change in ({"u_prev": 0}, {"held": {"pump": 3}})] == [0, 1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: tank(dwell={"pump": {2: 3}}), r"dwell\['pump'\] names 2.*u_levels"),
        (lambda: tank(dwell={"pump": {"on": 3}}), r"level in dwell\['pump'\]"),
        (lambda: tank(dwell={"pump": {1: 0}}), "at least 1"),
        (lambda: OCP(ROOM, 3, dwell={"mode": {"idle": 2}}), "names 'idle'.*modes: off, on"),
        (lambda: OCP(ROOM, 3, held={"mode": 2}), "held.*no mode_prev"),
        (lambda: tank(held={"pump": 2}, u_prev=None), "held.*no u_prev"),
        (lambda: tank(held={"pump": 2}).replace(u_prev=None), "held.*no u_prev"),
        (lambda: tank(held={"pump": 2}, u_prev=0.5), "held.*u_prev is none of its u_levels"),
        (lambda: tank(max_switches={"pump": -1}), "max_switches"),
        (lambda: tank(max_switches=2), "max_switches.*dict"),
        (lambda: OCP(TANK, 3, max_switches={"pump": 1}), "max_switches.*no levels"),
    ],
)
def test_contradictions_name_both_parts(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_infeasibility_names_the_rule():
    assert "max_switches of 'pump'" in lcsoc.solve_ocp(tank(x_bounds=(1.5, 3), max_switches={"pump": 1})).message
    assert "dwell of 'pump'" in lcsoc.solve_ocp(tank(x_bounds=(2, 9), dwell={"pump": {0: 4}}, held={"pump": 1})).message
    assert "hysteresis" in lcsoc.solve_ocp(OCP(ROOM, 4, x0=19, mode_prev="off", x_bounds=(18, 30))).message


def test_mpc_carries_the_time_served():
    ocp = tank(x0=5, u_prev=1, dwell={"pump": {0: 2, 1: 4}}, held={"pump": 1}, max_switches={"pump": 2})
    mpc = lcsoc.MPC(ocp)
    pump = lcsoc.closed_loop(mpc, 5, steps=30)["pump"].astype(int)
    assert pump[:4].tolist() == [1, 1, 1, 0]
    assert changes_if_allowed(pump, 1, 1, [2, 4], None) > 2
    mpc.reset()
    assert mpc.step(5).u == 1
    assert mpc.step(5).plan.ocp.replace(N=4).held == {"pump": 2}
    mpc.update(held={"pump": 4})
    assert mpc.step(5).u == 0
    mpc.update(u_prev=1)
    assert mpc.step(5).u == 0


def test_mpc_and_its_fallback_keep_the_hysteresis():
    for more in {}, {"x_final": 100}:
        mpc, x, mode = lcsoc.MPC(OCP(ROOM, 5, Q=1, x_ref=19.5, mode_prev="off", **more)), 20.5, "off"
        for _ in range(20):
            mode, step = "on" if x <= 18 else "off" if x >= 21 else mode, mpc.step(x)
            assert (step.mode, step.success) == (mode, not more)
            x = 0.9 * x + 3 * (mode == "on")


def test_the_fallback_makes_no_switch_if_none_is_allowed():
    step = lcsoc.MPC(tank(u_prev=1, x_final=100, max_switches={"pump": 0})).step(1)
    assert (step.success, step.u[0]) == (False, 1)


@pytest.mark.parametrize("seed", [0, 2, 7, 8])
@pytest.mark.parametrize("stacks_regions", [False, True])
def test_regions_may_vary_by_step(seed, stacks_regions):
    case = Ruled(seed)
    problem = StageProblem(case.ocp())
    modes, factors = problem.modes, np.arange(1.0, case.N + 1)[:, None] ** stacks_regions
    regions = factors[..., None] * modes.regions if stacks_regions else modes.regions
    problem = problem.replace(modes=modes._replace(regions=regions, limits=factors * modes.limits))
    plan = planner_for(problem).solve(None, Budget(Options(method="global")))
    assert plan.success
    assert plan.cost == pytest.approx(case.optimum(), rel=1e-5)


def test_the_rules_hold_with_friction():
    cart = lcsoc.FilippovSystem(-0.1, B=1, G=-0.2, C=1)
    rules = {"dwell": {"u": {-1: 2, 1: 3}}, "u_prev": 1, "held": {"u": 2}, "max_switches": {"u": 2}}
    solution = lcsoc.solve_ocp(OCP(cart, 7, 3.5, x0=0.4, Q=1, u_levels={"u": [-1, 1]}, **rules))
    allowed = (u for u in itertools.product((0, 1), repeat=7) if changes_if_allowed(u, 1, 2, [2, 3], 2) is not None)
    costs = [0.5 * np.sum(lcsoc.simulate(cart, 0.4, 7, 3.5, 2.0 * np.array(u) - 1).x[1:] ** 2) for u in allowed]
    assert solution.cost == pytest.approx(min(costs))
