"""The exact scheme, against closed forms, matrix exponentials and fine Euler steps."""

import csv
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy import cos, pi, sin, sqrt
from numpy.testing import assert_allclose
from scipy.linalg import expm

import lcsoc
from lcsoc import LCS, FilippovSystem, Friction, RigidContact, SoftContact, Status, mechanical
from lcsoc.simulation.exact.integrator import Integrator
from lcsoc.simulation.exact.pieces import NODE

G = 9.81


def exact(system, x0, N, T, u=None, **options):
    run = lcsoc.simulate(system, x0, N, T, u, scheme="exact", **options)
    assert run.success, run.message
    return run


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-9)


def ball(restitution, floor=0.0, gravity=G):
    return mechanical(1, force=-gravity).add(RigidContact("floor", "q", -floor, restitution=restitution))


def puck(restitution):
    floor = RigidContact("floor", "q2", restitution=restitution)
    return mechanical([1, 1], 0, 0, [1, 0], force=[0, -G]).add(floor, Friction("rub", "q1", 0.3, "floor"))


class TestSwitches:
    def test_a_surface_is_reached_and_followed(self):
        run = exact(FilippovSystem(0, d=1, G=-2, C=1), [-1], 2, 1.0)
        close(run.x[:, 0], [-1, 0, 0])
        close(run.switch_times["sign"], [1 / 3])
        close(run["sign"], [-0.5, 0.5])
        assert run.modes["sign"].tolist() == ["negative", "sliding"]

    @pytest.mark.parametrize("N", [1, 7, 100])
    @pytest.mark.parametrize("shares", [[0.1], [0.03, 0.07]])
    def test_friction_takes_the_same_from_each_swing(self, N, shares):
        system = mechanical(1, 0, 1).add(*(Friction(f"rub{i}", "q", mu) for i, mu in enumerate(shares)))
        run = exact(system, [0.85, 0], N, 15.0)
        close(run.x[-1], [0.05, 0])
        close(run.switch_times["rub0"], [4 * pi])

    def test_a_contact_opens_and_closes_within_a_step(self):
        run = exact(mechanical(1).add(SoftContact("wall", "q", 1e6)), [1, -2], 1, 1.0)
        close(run.switch_times["wall"], [0.5, 0.5 + pi / 1e3])
        close(run["wall"], [4])

    def test_a_graze_is_not_missed(self):
        run = exact(mechanical(1, 0, 1).add(SoftContact("wall", {"q": -1}, 1.0, 1 - 1e-8)), [0, 1], 1, 3.0)
        close(run.switch_times["wall"][0], np.arcsin(1 - 1e-8))

    def test_a_damper_never_pulls(self):
        """Critically damped, the gap is -t exp(-t), and the force (2 - t) exp(-t)."""
        run = exact(mechanical(1).add(SoftContact("wall", "q", 1, damping=2)), [1, -1], 1, 9.0)
        close(run.switch_times["wall"], [1, 3])
        close(run.x[-1], np.exp(-2) * np.array([4, 1]))

    def test_static_friction_holds_more_than_sliding_friction(self):
        system = mechanical(1, 0, 0, [1]).add(Friction("a", "q", 0.1, mu_static=0.2), Friction("b", "q", 0.2))
        run = exact(system, [0, 0], 3, 3.0, [[0.39], [0.5], [0.35]])
        close(run["q_rate"], [0, 0, 0.2, 0.25])
        close(run["a"] + run["b"], [-0.39, -0.3, -0.3])

    def test_a_control_supplies_the_normal_force(self):
        brake = mechanical(1, 0, 0, [[0]]).add(Friction("pad", "q", 0.5, "u"))
        run = exact(brake, [0, 1], 2, 2.0, [[0], [4]])
        close(run.x[-1], [1.25, 0])
        close(run.switch_times["pad"], [1, 1.5])

    def test_backlash_lets_go_at_each_peak(self):
        run = exact(mechanical(1, 0, 1).add(lcsoc.Backlash("play", "q", 0.5)), [0, 1, 0], 1, 4.0)
        close(run.switch_times["play"], [np.arcsin(0.25), pi / 2, 5 * pi / 6])
        close(run.x[-1], [sin(4), cos(4), sin(4) + 0.25])

    def test_a_diode_bridge_loads_its_tank_like_a_resistor(self):
        F = [[1, 1, -1, 0], [1, 1, 0, -1], [1, 0, 0, 0], [0, 1, 0, 0]]
        bridge = LCS([[0, -1], [9, 0]], D=[[0, 0, -1, 1], [0] * 4], E=[[0, 0], [0, 0], [-1, 0], [1, 0]], F=F)
        close(exact(bridge, [1, 0], 2, 5.0).x[-1], expm(5 * np.array([[-1, -1], [9, 0]]))[:, 0])

    def test_switches_that_accumulate_end_at_the_origin(self):
        twisting = FilippovSystem([[0, 1], [0, 0]], G=[[0, 0], [-2, -1]], C=np.eye(2))
        close(exact(twisting, [1, 0], 1, 10.0).x[-1], 0)

    @pytest.mark.parametrize("x0", [-0.1, 0.1])
    def test_a_surface_may_repel(self, x0):
        close(exact(FilippovSystem(0, G=1, C=1), [x0], 1, 1.0).x[-1], 11 * x0)

    @pytest.mark.parametrize("seed", range(6))
    def test_euler_tends_to_it(self, seed):
        rng = np.random.default_rng(seed)
        K = rng.normal(size=(3, 3))
        system = mechanical(rng.uniform(0.5, 2, 3), 0.1, K @ K.T, np.eye(3)).add(
            RigidContact("stop", "q1", 0.1),
            Friction("rub", "q2", 0.4, "stop"),
            lcsoc.Saturation("drag", "q3_rate", -0.3, 0.3, into={"q3": -1}),
            lcsoc.DeadZone("play", "q2", -0.2, 0.2, into={"q2": -3}),
            lcsoc.Relay("relay", "q3_rate", into={"q3": -0.2}),
        )
        u = rng.normal(size=(3, 3))
        run, fine = exact(system, 0, 3, 3.0, u), lcsoc.simulate(system, 0, 60_000, 3.0, np.repeat(u, 20_000, axis=0))
        assert_allclose(run.x, fine.x[::20_000], atol=3e-3)


class TestImpacts:
    @pytest.mark.parametrize(("floor", "metre", "second"), [(0, 1, 1), (1e3, 1, 1), (0, 1e-6, 1e3), (0, 1e6, 1e-4)])
    def test_bounces_end_at_rest(self, floor, metre, second):
        run = exact(ball(0.7, floor, G * metre / second**2), [floor + metre, 0], 4, 4 * second)
        times, fall = run.switch_times["floor"] / second, sqrt(2 / G)
        close(times[:10], fall * (17 - 14 * 0.7 ** np.arange(10)) / 3)
        assert times[-1] == pytest.approx(17 / 3 * fall, abs=1e-7)
        close((run.x[-1] - [floor, 0]) / [metre, metre / second], 0)
        close(run["floor"].mean() * second**2 / metre, G)

    def test_a_collision_keeps_momentum(self):
        balls = mechanical([1, 2]).add(RigidContact("hit", {"q1": -1, "q2": 1}, restitution=0.5))
        run = exact(balls, [0, 1, 2, 0], 1, 1.0)
        close(run.x[-1], [1, 1.5, 0, 1])
        close(run["hit"], [2])

    def test_friction_acts_on_the_impulse(self):
        fall = sqrt(2 / G)
        close(exact(puck(0), [0, 1, 4, 0], 1, 3.0).x[-1, 0], 4 * fall + (4 - 0.3 * G * fall) ** 2 / (0.6 * G))
        close(exact(puck(0.5), [0, 1, 1, 0], 1, 3.0).x[-1], [fall, 0, 0, 0])

    def test_friction_against_a_wall(self):
        system = mechanical(1, 0, 0, [1]).add(Friction("rub", "q", 0.5), RigidContact("wall", {"q": -1}, 0.1))
        close(exact(system, [0, 0], 3, 3.0, [[1], [0.2], [-1]])["q"], [0, 0.1, 0.1, -0.15])

    def test_a_start_inside_a_wall_launches_nothing(self):
        close(exact(ball(0.5), [-1e-3, 0], 2, 1.0).x, [[-1e-3, 0], [0, 0], [0, 0]])


@pytest.mark.parametrize(
    ("system", "x0", "status", "words"),
    [
        (FilippovSystem(0, G=1, C=1), [0], Status.NUMERICAL_ERROR, "not determined at t = 0: 'sign'"),
        (LCS(0, D=1), [0], Status.NUMERICAL_ERROR, "not determined at t = 0: 'lam'"),
        (puck(0).add(RigidContact("twin", "q2")), [0, 0, 1, 0], Status.NUMERICAL_ERROR, "not determined at t = 0"),
        (LCS(0, d=-1, D=-1, E=1), [0.3], Status.INFEASIBLE, "t = 0.3: no mode of 'lam'"),
        (LCS([[0, 1], [0, 0]], D=[0, 1], E=[[1, 0]]), [-1, 0], Status.INFEASIBLE, "t = 0: the gap of 'lam'"),
        (FilippovSystem([[0, 1], [0, -1]], G=[0, -1], C=[[1, 0]]), [1, 0], Status.MAX_ITERATIONS, "'sign' has"),
        (LCS(10), [1], Status.NUMERICAL_ERROR, "overflows at t = 23"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(system, x0, status, words):
    run = lcsoc.simulate(system, x0, 1, 60.0, scheme="exact")
    assert run.status is status
    assert words in run.message
    assert len(run.t) == 1
    assert not any(len(times) for times in run.switch_times.values())


class TestInputs:
    def test_a_list_changes_its_laws_at_the_nodes(self):
        systems = [ball(e, gravity=0) for e in (0.9, 0.5)]
        close(exact(systems, [1.5, -1], None, 2.0).x[-1], [0.25, 0.5])

    def test_feedback_and_a_disturbance(self):
        run = exact(LCS(-1, B=1), [1], 2, 2.0, lambda t, x: -x, disturbance=[2])
        close(run.x[:, 0], 1)

    def test_a_switched_system_is_exact_already(self):
        system = lcsoc.SwitchedSystem([lcsoc.Mode("slow", -1), lcsoc.Mode("fast", -3)])
        close(exact(system, [1], 2, 2.0, modes=["slow", "fast"]).x[-1], np.exp(-4))

    def test_what_is_refused(self):
        with pytest.raises(lcsoc.InputError, match="discrete"):
            lcsoc.simulate(LCS(1, dt=1), [0], 2, scheme="exact")
        with pytest.raises(lcsoc.InputError, match="theta"):
            lcsoc.simulate(LCS(1), [0], 2, 1.0, theta=0.5, scheme="exact")

    def test_euler_does_not_load_it(self):
        code = "import lcsoc, sys; lcsoc.simulate; sys.exit('lcsoc.simulation.exact.integrator' in sys.modules)"
        assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_pieces_join_up():
    run = Integrator(puck(0.3)).run(np.linspace(0, 2, 4), np.array([0, 1, 3, 0.0]), np.array([[1], [-1], [0.5]]))
    z, impulse = np.array([0, 1, 3, 0, 0, 1.0]), 0.0
    for piece in run.pieces:
        z[4] = run.inputs[piece.step, 0]
        close(z, piece.z)
        z = expm(piece.mode.M * piece.duration) @ z
        if piece.guard != NODE:
            close(piece.mode.guards[piece.guard] @ z, 0)
        impulse += piece.duration * piece.mode.lam[0] @ z
        if piece.jump is not None:
            impulse, z = impulse + piece.impulse[0] @ z, piece.jump @ z
    close(z[:4], run.x[-1])
    close(impulse, 2 * G)


def test_results_are_kept_drawn_and_exported(tmp_path):
    run = pickle.loads(pickle.dumps(exact(ball(0.5), [1, 0], 1, 1.0)))
    times = sqrt(2 / G) * np.array([1, 2])
    t, q = run.plot(signals=["q"]).axes[0].lines[0].get_data()
    close(q[t <= times[0]], 1 - G / 2 * t[t <= times[0]] ** 2)
    assert (t <= times[0]).sum() > 100
    run.save(tmp_path / "run.npz")
    run.save(tmp_path / "run.csv")
    with np.load(tmp_path / "run.npz") as file, open(tmp_path / "run.csv") as text:
        close(file["switch_times"][file["switch_elements"] == "floor"], times)
        close([float(row["floor switch_times"]) for row in csv.DictReader(text)], times)


class TestReplay:
    def test_it_shows_what_the_plant_does(self):
        plan = lcsoc.solve_ocp(lcsoc.OCP(LCS(-1, B=1), 1, 1.0, x0=0, R=1, x_final=1, disturbance=[0.5]))
        reached = 2 * (1 - np.exp(-1))  # Euler needs a force of 2 in all
        close(plan.replay().x[-1], reached)
        (line,) = (line for line in plan.plot(replay=True).axes[0].lines if line.get_linestyle() == "-.")
        close(line.get_ydata()[-1], reached)

    def test_a_switched_plan_keeps_its_modes(self):
        system = lcsoc.SwitchedSystem([lcsoc.Mode("slow", -1), lcsoc.Mode("fast", -3)])
        plan = lcsoc.solve_ocp(lcsoc.OCP(system, 2, 2.0, x0=1, Q=1))
        close(plan.replay().x[-1], np.exp(-6))
        plan.plot(replay=True)

    def test_a_discrete_plan_has_none(self):
        with pytest.raises(lcsoc.InputError, match="discrete"):
            lcsoc.solve_ocp(lcsoc.OCP(LCS(1, B=1, dt=1), 2, x0=1, Q=1, R=1)).replay()


def test_a_closed_loop_runs_its_plant_exactly():
    system = mechanical(1, 0, 1, [1]).add(Friction("rub", "q", 0.2))
    mpc = lcsoc.MPC(lcsoc.OCP(system, 8, 2.0, Q=1, R=0.1))
    loop = lcsoc.closed_loop(mpc, [1, 0], 12, scheme="exact", disturbance=[0, 0.1])
    fine = lcsoc.simulate(system, [1, 0], 60_000, 3.0, np.repeat(loop.u, 5000, axis=0), disturbance=[0, 0.1])
    assert_allclose(loop.x, fine.x[::5000], atol=3e-4)
    loop.plot()
    with pytest.raises(lcsoc.InputError, match="function"):
        lcsoc.closed_loop(mpc, [1, 0], 2, scheme="exact", plant=lambda t, x, u: x)
