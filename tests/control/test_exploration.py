"""The search for contact: when it runs, what it proposes, and what it finds."""

from functools import partial

import numpy as np
import pytest

import lcsoc
from benchmarks import jobs
from lcsoc import LCS, OCP, Friction, PathConstraint, RigidContact, examples, mechanical, simulate, solve_ocp
from lcsoc.control.contact.exploration import may_have_missed, propose
from lcsoc.transcription.stages import StageProblem
from tests.restate import restated

G = 9.81
PAIR = np.outer([1, -1], [1, -1])


def puck():
    """A bat with a short swing and no bound on its force strikes a puck."""
    system = mechanical([0.5, 0.17], inputs=[1, 0]).add(
        RigidContact("hit", {"q2": 1, "q1": -1}), Friction("ice", "q2", 0.25, 0.17 * G)
    )
    goal = {"terminal_ref": {"q2": 0.8}, "QN": [0, 100, 0, 1]}
    return OCP(system, 40, 1.2, x0=[-0.15, 0, 0, 0], x_bounds={"q1": (-0.4, 0.1)}, R=0.01, **goal)


def tow():
    """A car whose pull builds up slowly tows a log on a slack rope."""
    system = mechanical([1500, 800], [200, 0], inputs=[1, 0]).add(
        lcsoc.SoftContact("rope", {"q2": 1, "q1": -1}, 5e4, 1.5), Friction("soil", "q2", 0.3, 800 * G)
    )
    limits = {"u_bounds": (-8e3, 8e3), "du_bounds": (-3e4, 3e4), "u_prev": 0}
    return OCP(system, 40, 6.0, x0=0, x_ref={"q2": 2}, Q=[0, 1, 0.02, 0], R=1 / 8e3**2, **limits)


def rocking():
    """A force too weak to move a block does so by rocking a mass on a spring."""
    system = mechanical([1, 3], 0, 200 * PAIR, [1, 0]).add(Friction("floor", "q2", 18.0))
    return OCP(system, 40, 1.5, x0=0, x_ref={"q2": 0.124}, Q={"q2": 300}, R=0.002, u_bounds=(-12, 12), theta=0.5)


def paddle():
    """A paddle knocks a ball off its tee, to a height that is a soft constraint."""
    system = mechanical([1, 0.1], inputs=[1, 0], force=[0, -0.1 * G]).add(
        RigidContact("hit", {"q2": 1, "q1": -1}), RigidContact("tee", "q2")
    )
    height = PathConstraint("q2", lower=np.repeat([-np.inf, 0.4], [29, 1])[:, None], quadratic_penalty=1e4)
    limits = {"x_bounds": {"q1": (-0.3, 0.08)}, "u_bounds": (-60, 60), "constraints": [height]}
    return OCP(system, 30, 0.6, x0=[-0.1, 0, 0, 0], R=0.01, **limits)


def curling():
    """No control, a free first speed, a slope and an uneven grid."""
    system = mechanical([1, 1]).add(
        RigidContact("knock", {"q2": 1, "q1": -1}), Friction("first", "q1", 0.3, G), Friction("second", "q2", 0.3, G)
    )
    cost = {"terminal_ref": {"q2": 0.3}, "QN": {"q2": 100}, "Q": {"q1_rate": 0.1}}
    return OCP(system, grid=np.linspace(0, 1.2, 25) ** 1.5, x0=[-0.5, 0, None, 0], disturbance=[0, 0, 0.2, 0.2], **cost)


def valve():
    """A discrete system, whose valve passes nothing until it has moved through its overlap."""
    tank = lcsoc.state_space(LCS([[-1, 0], [0, -8]], B=[0, 8]))
    system = tank.add(lcsoc.DeadZone("overlap", "x2", -2, 2, into={"x1": 3})).discretise(0.05)
    return OCP(system, 30, x0=0, x_final=[1, None], R=0.05, R_du=0.01)


KINDS = [puck, tow, rocking, paddle, curling, valve]


@pytest.mark.parametrize(("job", "best"), [(puck, 0.21278), (tow, 4.9706), (rocking, 2.0209), (paddle, 2.4839)])
def test_the_default_finds_what_many_starts_find(job, best):
    solution = solve_ocp(job())
    assert solution.success and solution.cost < 1.01 * best


@pytest.mark.parametrize("job", KINDS)
def test_proposals_obey_the_dynamics_and_the_limits_of_the_controls(job):
    ocp = job()
    plans, horizon = list(propose(StageProblem(ocp), None, 1, 0)), {"N": ocp.N} if ocp.system.dt else {"grid": ocp.t}
    assert len(plans) > 2 and not plans[0][1].any()  # the first is the plain roll-out
    for x, u, _ in plans:
        given = {"u": u if u.size else None, "theta": ocp.theta, "disturbance": ocp.disturbance}
        np.testing.assert_allclose(simulate(ocp.system, x[0], **given, **horizon).x, x, atol=1e-9)
        assert (np.isnan(ocp.x0) | (x[0] == ocp.x0)).all()
        assert (np.abs(u) <= ocp.u_bounds[1]).all()
        assert (np.abs(np.diff(u, axis=0, prepend=0)) <= 1.000001 * ocp.h[:, None] * ocp.du_bounds[1]).all()


@pytest.mark.parametrize("job", [*KINDS, partial(jobs.hopper, 0), partial(jobs.wagon, 0)])
def test_proposals_do_not_depend_on_units_or_origin(job):
    def costs(ocp, factor):
        cost = lcsoc.transcribe(ocp)
        return [cost.cost.at(cost.pack(*plan)) / factor for plan in propose(StageProblem(ocp), None, 1, 0)]

    ocp = job()
    for seed in range(2):
        assert costs(*restated(ocp, seed)) == pytest.approx(costs(ocp, 1.0), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    ("ocp", "expected"),
    [
        (examples.moving_masses(), False),
        (examples.moving_masses(100, 2.0, free_end=False), False),
        (examples.initial_value(), False),
        (jobs.box(0).replace(x_ref=0), False),  # to do nothing is optimal
        (jobs.box(0), True),
        (rocking(), True),
    ],
)
def test_only_suspect_answers_are_explored(ocp, expected):
    transcription = lcsoc.transcribe(ocp)
    assert may_have_missed(ocp, transcription.layout, lcsoc.solve(transcription.lcqp)) is expected


@pytest.mark.parametrize("options", [{"effort": 0.5}, {"method": "lcqpow"}, {"time_limit": 0}])
def test_some_options_rule_exploring_out(options, monkeypatch):
    monkeypatch.setattr("lcsoc.control.contact.exploration.propose", lambda *_: pytest.fail("explored"))
    solve_ocp(jobs.box(0).replace(N=10), **options)


@pytest.mark.parametrize("job", [puck, paddle])
def test_more_effort_is_never_worse(job):
    costs = [solve_ocp(job(), effort=effort).cost for effort in (0.5, 1, 2, 3)]
    assert (np.diff(costs) <= 1e-8 * costs[-1]).all()


def test_an_unstable_plant_gets_its_plain_roll_out():
    ocp = OCP(LCS(2, B=1, D=-1, F=1, E=-1, c=1e30, dt=1.0), 50, x0=1, R=1, u_ref=-5, u_bounds=(-0.1, 0.1))
    x, u, _ = next(propose(StageProblem(ocp), None, 1, 0))
    assert (u == -0.1).all() and x[-1, 0] == pytest.approx(0.9 * 2**50)


@pytest.mark.parametrize(
    "ocp",
    [
        OCP(LCS(1e10, B=1, D=1, F=1, dt=1.0), 100, x0=1, Q=1),  # overflows
        OCP(LCS(0, B=1, d=-1, D=0, E=1), 10, 1.0, x0=-1, u_bounds=(0, 1)),  # has no first step
        OCP(LCS(10, B=1, D=1, F=1), 10, 1.0, x0=1, Q=1),  # has a singular step
    ],
)
def test_what_cannot_be_simulated_gives_no_proposal(ocp):
    assert not list(propose(StageProblem(ocp), None, 1, 0))
