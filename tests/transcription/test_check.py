"""The final check finds each kind of miss, and names it."""

import numpy as np
import pytest

import lcsoc
from lcsoc import OCP, Friction, PathConstraint, Status, mechanical
from lcsoc.control.plan import Plan, Units
from lcsoc.solver.result import revised

SLED = mechanical(1, inputs=1).add(Friction("rail", "q", 0.2))
BASE = OCP(SLED, 10, 2.0, x0=[1, 0], Q=1, R=0.1, R_du=0.01, u_prev=0)


def checked(transcription, result):
    return Plan(transcription.cost, result, None, Units(transcription.layout, np.ones(len(result.x)), 1.0)).result


def verdict(solved, posed):
    """Of the answer to one OCP, as an answer to another."""
    result = lcsoc.solve_ocp(solved).result
    transcription = lcsoc.transcribe(solved)
    other = transcription.at(transcription.problem.changed(posed))
    return checked(other, result)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"x0": [1.0001, 0]}, "x0 on q by 0.0001"),
        ({"u_prev": 0.1}, "u_prev on u"),
        ({"x_final": [0, None]}, "x_final on q"),
        ({"x_bounds": {"q_rate": (-0.1, 1e12)}}, "x_bounds on q_rate"),
        ({"u_bounds": (-0.1, 1e12)}, "u_bounds on u"),
        ({"du_bounds": (-0.1, 0.1)}, "the limit on u"),
        ({"disturbance": [0, 1e-4]}, "the equation of q_rate"),
        ({"constraints": PathConstraint("q", lower=0.9, name="fence")}, "the limit on fence"),
    ],
)
def test_a_miss_is_named(changes, named):
    result = verdict(BASE, BASE.replace(**changes))
    assert result.status is Status.NUMERICAL_ERROR and named in result.message
    assert not result.feasible and not result.is_global and result.lower_bound == -np.inf


def test_a_true_plan_and_a_soft_miss_pass():
    assert verdict(BASE, BASE).success
    assert verdict(BASE, BASE.replace(constraints=PathConstraint("q", lower=0.9, penalty=1))).success


@pytest.mark.parametrize("gap", [0.49, 0.51])
def test_a_force_acts_only_where_its_gap_is_closed(gap):
    def drop(gap):
        return OCP(mechanical(1, force=-1).add(lcsoc.RigidContact("floor", "q", offset=gap)), 10, 2.0, x0=0)

    assert "complementarity of floor" in verdict(drop(0.5), drop(gap)).message


def test_modes_keep_their_regions_and_their_dwell():
    def system(edge):
        return lcsoc.SwitchedSystem(
            [lcsoc.Mode("up", 1, d=1, where=(1, None, edge)), lcsoc.Mode("down", 1, d=-1)], dt=1
        )

    ocp = OCP(system(5), 6, x0=0, Q=1, x_ref=1.5)
    assert verdict(ocp, ocp).success
    assert "limit on up" in verdict(ocp, ocp.replace(system=system(0.5))).message
    transcription = lcsoc.transcribe(ocp.replace(dwell={"mode": 2}))
    plan = lcsoc.solve_ocp(ocp)
    claim = revised(plan.result, x=transcription.pack_choices(plan.x, plan.u, plan.lam, plan.choices))
    assert "the dwell of mode" in checked(transcription, claim).message
