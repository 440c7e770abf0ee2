"""Problems with modes or levels, each from a few starts."""

import numpy as np
from scipy import linalg

from lcsoc import LCS, OCP, Mode, SwitchedSystem, examples


def sampled(A, B, dt, **names):
    """With the input held over each step."""
    nx, nu = np.shape(B)
    step = linalg.expm(dt * np.vstack((np.hstack((A, B)), np.zeros((nu, nx + nu)))))
    return LCS(step[:nx, :nx], B=step[:nx, nx:], dt=dt, **names)


def two_rotations(x0=(-5, 7), N=15):
    """The sign of x1 picks the sense of a rotation, after Bemporad and Morari (Automatica, 1999)."""
    cos, sin = 0.8 * np.cos(np.pi / 3), 0.8 * np.sin(np.pi / 3)
    modes = [
        Mode(name, [[cos, -sign * sin], [sign * sin, cos]], [0, 1], where=([[-sign, 0]], None, 0))
        for name, sign in (("right", 1), ("left", -1))
    ]
    limits = {"x_bounds": (-10, 10), "u_bounds": (-1, 1)}
    return OCP(SwitchedSystem(modes, dt=1), N, x0=x0, Q=1, R=1, QN=1, x_ref=[0.5, 0], **limits)


def pendulum_wall(x0=(0, 0.79), N=40):
    """A weak motor rights a pendulum with the help of an elastic wall. The parameters are from Marcucci's pympc."""
    dt, gravity, stiffness, wall = 0.01, 10, 1e4, 0.1
    A, B = np.array([[1, dt], [gravity * dt, 1]]), np.array([[0], [dt]])
    modes = [
        Mode("free", A, B, where=([[1, 0]], None, wall)),
        Mode("wall", A - stiffness * dt * np.eye(2, k=-1), B, [0, stiffness * wall * dt], ([[-1, 0]], None, -wall)),
    ]
    QN, box = linalg.solve_discrete_are(A, B, np.eye(2), np.eye(1)), np.array([0.2, 1.5])
    return OCP(SwitchedSystem(modes, dt), N, x0=x0, Q=1, R=1, QN=QN, x_bounds=(-box, box), u_bounds=(-4, 4))


def inverter(x0=(0, 0), N=20, phase=0.3):
    """A three-level leg with an LC filter follows 50 Hz, and moves by at most one level a step."""
    L, C, coil, load, dt, omega = 2e-3, 50e-6, 0.1, 20, 50e-6, 100 * np.pi
    system = sampled([[-coil / L, -1 / L], [1 / C, -1 / (load * C)]], [[400 / L], [0]], dt, control_names=["leg"])
    voltage = 325 * np.exp(1j * (phase + omega * dt * np.arange(N + 1)))
    x_ref, box = np.outer(voltage, [1 / load + 1j * omega * C, 1]).imag, np.array([30, 450])
    leg = {"du_bounds": (-1, 1), "u_prev": 0, "u_levels": {"leg": [-1, 0, 1]}, "switch_cost": {"leg": 30}}
    return OCP(system, N, x0=x0, Q=[1, 0.1], QN=[1, 0.1], x_ref=x_ref, x_bounds=(-box, box), **leg)


def gearbox(x0=(0, 3), N=14):
    """A car joins traffic at 22 m/s. Each gear has its range of speeds, its pull and its drag."""
    gears = [(0, 9, 4.0, 0.1), (5, 16, 2.6, 0.06), (10, 25, 1.7, 0.035), (15, 40, 1.1, 0.02)]
    modes = [
        Mode(f"gear{k}", [[0, 1], [0, -drag]], [0, pull], [-22, -0.1], ([[0, -1], [0, 1]], None, [-slowest, fastest]))
        for k, (slowest, fastest, pull, drag) in enumerate(gears, 1)
    ]
    cost = {"Q": [0.001, 0.1], "R": 20, "QN": [0, 2], "x_ref": [-100, 22], "switch_cost": {"mode": 2}}
    limits = {"x_bounds": ([-400, 0], [100, 40]), "u_bounds": (-1, 1), "dwell": {"mode": 2}}
    return OCP(SwitchedSystem(modes), N, 1.5 * N, x0=x0, **cost, **limits)


def thrusters(x0=(2, 0.3), N=24):
    """On/off jets turn a satellite with a flexible panel. Fuel has a price, and a valve needs two steps."""
    A = [[0, 1, 0, 0], [-0.3, -0.01, 0.3, 0.01], [0, 0, 0, 1], [1.5, 0.05, -1.5, -0.05]]
    system = sampled(A, [[0], [0.3], [0], [0]], 0.4, control_names=["jet"])
    jet = {"u_levels": {"jet": [-1, 0, 1]}, "dwell": {"jet": 2}, "u_prev": 0}
    return OCP(system, N, x0=np.tile(x0, 2), Q=[1, 0.5, 1, 0.5], R=0.5, QN=10, x_bounds=(-5, 5), **jet)


def tanks(x0=(0.2, 0.1, 0.6), N=14):
    """Two on/off pumps fill the outer ones of three linked tanks."""
    A = [[-0.5, 0.4, 0], [0.4, -0.9, 0.3], [0, 0.3, -0.45]]
    system = sampled(A, [[0.5, 0], [0, 0], [0, 0.35]], 0.5, control_names=["left", "right"])
    pumps = {"u_levels": {"left": [0, 1], "right": [0, 1]}, "switch_cost": {"left": 0.02, "right": 0.03}, "u_prev": 0}
    return OCP(system, N, x0=x0, Q=[1, 4, 1], QN=[1, 4, 1], x_ref=[0.9, 0.65, 0.75], x_bounds=(0, 1.2), **pumps)


def generator(x0=(4,), N=24):
    """A diesel set with three outputs, a battery and a weak grid meet a day's demand."""
    hour = np.arange(N)
    demand, price = 2.2 - 1.2 * np.cos(np.pi * (hour - 3) / 12), 0.3 - 0.15 * np.cos(np.pi * (hour - 1) / 6)
    system = LCS(0.99, B=[[1, 1]], dt=1, state_names=["charge"], control_names=["diesel", "grid"])
    diesel = {"u_levels": {"diesel": [0, 2, 3.5]}, "switch_cost": {"diesel": 0.2}, "dwell": {"diesel": 3}, "u_prev": 0}
    limits = {"x_bounds": (1, 8), "u_bounds": ([0, -1], [3.5, 1.5]), "x_final": 4}
    cost = {"r": np.c_[np.full(N, 0.32), price], "R": [0, 0.05]}
    return OCP(system, N, x0=x0, disturbance=-demand[:, None], **cost, **limits, **diesel)


def backlash(x0=(-1, 0, -1, 0), N=14):
    """A motor moves a load through a shaft with play."""
    free, stiffness, play = np.kron(np.eye(2), [[0, 1], [0, -0.3]]), 8, 0.1
    twist, torque = np.array([1, 0, -1, 0]), stiffness * np.array([0, -1, 0, 0.5])
    modes = [Mode("slack", free, [0, 1, 0, 0], where=([twist, -twist], None, play))] + [
        Mode(name, free + np.outer(torque, twist), [0, 1, 0, 0], -sign * play * torque, ([-sign * twist], None, -play))
        for name, sign in (("pushing", 1), ("pulling", -1))
    ]
    cost = {"Q": [0, 0.1, 5, 0.1], "R": 0.1, "QN": [0, 1, 10, 1]}
    return OCP(SwitchedSystem(modes), N, 0.2 * N, x0=x0, x_bounds=(-3, 3), u_bounds=(-2, 2), **cost)


def shared_actuator(x0=(1, 0, -0.7, 0.5), N=14):
    """One actuator serves two unstable plants in turn."""
    A = linalg.block_diag([[0, 1], [0.6, -0.1]], [[0, 1], [-2, 0.3]])
    system = SwitchedSystem([Mode("first", A, [0, 1, 0, 0]), Mode("second", A, [0, 0, 0, 1])])
    limits = {"x_bounds": (-4, 4), "u_bounds": (-3, 3)}
    return OCP(system, N, 0.3 * N, x0=x0, Q=1, R=0.1, QN=3, switch_cost={"mode": 0.05}, **limits)


STARTS = {
    two_rotations: [(-5, 7), (3, 6), (-2, -8)],
    pendulum_wall: [(0, 0.79), (0.03, 0.7), (0.06, 0.4)],
    examples.boost_converter: [(0.5, 14), (0, 14.5), (2, 13.5)],
    inverter: [(0, 0), (10, 150), (-5, -60)],
    examples.heat_pump: [(20, 23), (19, 21), (21, 22)],
    gearbox: [(0, 3), (-20, 8), (30, 1)],
    thrusters: [(2, 0.3), (-1, 0.6)],
    tanks: [(0.2, 0.1, 0.6), (1.1, 0.3, 0)],
    generator: [(4,), (1.5,)],
    backlash: [(-1, 0, -1, 0), (0.5, 1, 0.55, 0.5)],
    shared_actuator: [(1, 0, -0.7, 0.5), (-0.4, -0.6, 1.2, 0)],
}
