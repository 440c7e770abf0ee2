"""Restitution, damping and static friction under Euler, against closed forms."""

import pickle

import numpy as np
import pytest
from pytest import approx

import lcsoc
from lcsoc import OCP, Friction, InputError, RigidContact, SoftContact, mechanical, simulate, solve_ocp

G = 9.81
SCHEMES = [1.0, 0.5, "discrete"]


def stepped(system, x0, N, T, scheme, u=None):
    if scheme == "discrete":
        return simulate(system.discretise(T / N), x0, N, u=u)
    return simulate(system, x0, N, T, u, scheme)


def ball(contact):
    return mechanical(1, inputs=1, force=-G).add(contact)


def collision(t):
    system = mechanical([1, 3]).add(RigidContact("hit", {"q1": -1, "q2": 1}, -0.2, restitution=0.5))
    return system, [0, 1, 2, -1], np.minimum(2 * t, 8 / 15 - 1.375 * (t - 4 / 15))


def damped_bounce(t):
    """Inside, q = -exp(-a s) sin(w s) / w. The force ends where q'' = 0, before the gap opens."""
    a, w, s = 2.0, np.sqrt(96), t - 0.2
    end = (np.pi - 2 * np.arctan(a / w)) / w
    inside = np.clip(s, 0, end)
    speed = -np.exp(-a * inside) * (np.cos(w * inside) - a / w * np.sin(w * inside))
    q = -np.exp(-a * inside) * np.sin(w * inside) / w + speed * (s - inside)
    return mechanical(1).add(SoftContact("wall", "q", 100, damping=4)), [0.2, -1], q


def belt(t):
    """It rides up to the static limit at t = 0.25, and then swings about the limit of motion."""
    system = mechanical(1, 0, 1).add(Friction("rub", "q", 0.3, mu_static=0.5, surface_speed=0.2))
    return system, [0.45, 0.2], np.where(t < 0.25, 0.45 + 0.2 * t, 0.3 + 0.2 * (np.cos(t - 0.25) + np.sin(t - 0.25)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("case", [collision, damped_bounce, belt])
def test_first_order(case, scheme):
    errors = []
    for N in 200, 3200:
        system, x0, q = case(np.linspace(0, 1, N + 1))
        errors.append(np.abs(stepped(system, x0, N, 1.0, scheme).x[:, 0] - q).mean())
    assert errors[1] < min(errors[0] / 8, 1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_ball_comes_to_rest(scheme):
    run = stepped(ball(RigidContact("floor", "q", restitution=0.8)), [1, 0], 4000, 5.0, scheme)
    assert run["q"][500:1000].max() == approx(0.64, abs=0.01)
    assert run.x[-1] == approx([0, 0], abs=1e-12) and run["floor"][-1] == approx(G)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("normal", [2.0, "grip"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_body_that_stops_holds_by_the_static_limit(way, normal, scheme):
    plant = mechanical(3, inputs=[[1, 0]], controls=["push", "grip"])
    system = plant.add(Friction("rub", "q", 0.15, normal, mu_static=0.25))
    held, reversed_ = (stepped(system, [0, -0.1 * way], 97, 2.0, scheme, [way * f, 2]) for f in (0.499, 0.52))
    assert held.x[-1, 1] == approx(0, abs=1e-12) and held["rub"][-1] == approx(-0.499 * way)
    assert reversed_["rub"][-1] == approx(-0.3 * way) and reversed_.modes["rub"][-1] == "slip"


@pytest.mark.parametrize("theta", [1.0, 0.5])
@pytest.mark.parametrize(
    "contact", [RigidContact("floor", "q", restitution=0.8), SoftContact("floor", "q", 300, damping=4)]
)
def test_a_plan_uses_the_bounce(contact, theta):
    plan = solve_ocp(OCP(ball(contact), 80, 1.0, x0=[1, 0], x_final=[0.6, 0], R=1, theta=theta))
    assert plan.success and plan.cost < G**2 / 5  # hovering would cost G^2
    assert simulate(plan.system, [1, 0], 80, 1.0, plan.u, theta).x == approx(plan.x, abs=1e-8)


def test_a_plan_must_break_away():
    block = mechanical(1, inputs=1).add(Friction("rub", "q", 0.3, mu_static=0.9))
    ocp = OCP(block, 20, 4.0, x0=0, x_final=[0.1, 0], R=1)
    assert solve_ocp(ocp).u.max() > 0.9
    assert not solve_ocp(ocp.replace(u_bounds=(-0.85, 0.85))).success


def test_the_continuous_laws_are_free_of_the_scheme():
    blocks = Friction("rub", "q", 0.2, mu_static=0.3), SoftContact("pad", "q", 10, 1.0, damping=2)
    system = pickle.loads(pickle.dumps(mechanical(1).add(*blocks, RigidContact("wall", "q", restitution=0.5))))
    lcs, restitution, gate, static_ratio = system.continuous
    assert lcs.lam_names == system.lam_names[:4] and lcs.E[2] == approx([1, 0.2])
    assert restitution == approx([0, 0, 0, 0.5]) and static_ratio == approx([1.5, 1.5, 1, 1])
    assert gate[2] == approx([1, 0, 1]) and not gate[[0, 1, 3]].any()


@pytest.mark.parametrize(
    "blocks",
    [
        [SoftContact("left", "q", 1), SoftContact("right", {"q": -1}, 1)],
        [lcsoc.DeadZone("spring", "q", 0, 0, into={"q": -1})],
        [lcsoc.Saturation("spring", "q", -2, 2, into={"q": -1})],
    ],
)
def test_the_trapezoidal_rule_keeps_the_energy_of_a_block_spring(blocks):
    assert np.hypot(*simulate(mechanical(1).add(*blocks), [1, 0], 100, 30.0, theta=0.5).x.T) == approx(1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("restitution", [0, 0.7])
def test_a_start_inside_walls_gains_no_speed(restitution, scheme):
    walls = RigidContact("floor", "q1", restitution=restitution), RigidContact("top", {"q1": -1, "q2": 1})
    run = stepped(mechanical([1, 3], damping=0.5).add(*walls), [-1e-3, -5e-4, 0, 0], 100, 0.01, scheme)
    assert run.x[0, 0] == -1e-3 and run.x[1:] == approx(0, abs=1e-9)


def test_no_plan_is_thrown_out_of_a_wall():
    ocp = OCP(mechanical(1, inputs=1).add(RigidContact("wall", "q")), 10, 0.01, x0=[-1e-3, 0], R=1)
    for plan in solve_ocp(ocp), lcsoc.MPC(ocp.replace(x_bounds={"q_rate": (-0.1, 0.1)})).step(ocp.x0).plan:
        assert plan.success and plan.x[0, 0] == -1e-3 and plan.x[1:] == approx(0, abs=1e-9)
    assert solve_ocp(ocp.replace(x0=[None, 0], x_final={"q_rate": 1})).cost == approx(100)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: RigidContact("wall", "q", restitution=1.1), "restitution"),
        (lambda: SoftContact("wall", "q", 1, damping=-1), "damping"),
        (lambda: Friction("rub", "q", 0.3, mu_static=0.2), "mu_static"),
        (lambda: OCP(mechanical(1), 5, (2, 1)), "empty range"),
        (lambda: OCP(mechanical(1).discretise(0.1), 5, scheme="exact"), "exact.*discrete"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(InputError, match=words):
        make()
