"""Ready-made problems. `docs/control.md` says where their parameters come from."""

from typing import Any

import numpy as np
import scipy.linalg

from lcsoc.base.scalars import as_count, as_flag, as_number
from lcsoc.models.blocks.contacts import Friction, RigidContact
from lcsoc.models.blocks.plants import mechanical
from lcsoc.models.mode import Mode
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.ocp import OCP
from lcsoc.models.switched import SwitchedSystem, held_flow
from lcsoc.models.systems import LCS, FilippovSystem

GRAVITY = 9.81


def initial_value(N: int = 50) -> OCP:
    """Stewart and Anitescu's problem: choose x(0) for x' in 2 - Sign(x), over N steps."""
    return OCP(FilippovSystem(0, d=2, G=-1, C=1), N, T=2.0, Q=1, QN=1, terminal_ref=5 / 3)


def moving_masses(
    N: int = 50,
    T: float = 3.0,
    *,
    masses: int = 2,
    free_end: bool = True,
    friction: float = 0.3,
    x0: Any = None,
) -> OCP:
    """Stewart's chain of masses with springs and dry friction, brought to rest by a force on the last.

    Parameters
    ----------
    N, T
        The steps and the length of the horizon.
    masses : int
    free_end : bool
        If false, the last mass has a spring to a wall too, as in the LCQPow benchmark.
    friction : float
    x0 : array_like, optional
        Positions, then velocities. By default they alternate: p = (-1, 1, ...) and v = (1, -1, ...).
    """
    count = as_count("masses", masses, at_least=1, at_most=1000)
    one, zero, numbers = np.eye(count), np.zeros((count, count)), range(1, count + 1)
    K = 2 * one - np.eye(count, k=1) - np.eye(count, k=-1)
    K[-1, -1] -= as_flag("free_end", free_end)
    system = FilippovSystem(
        np.block([[zero, one], [-K, -one]]),
        B=np.eye(2 * count)[:, -1:],
        G=np.vstack((zero, -as_number("friction", friction, at_least=0) * one)),
        C=np.hstack((zero, one)),
        state_names=[f"{kind}{k}" for kind in "pv" for k in numbers],
        state_units=["m"] * count + ["m/s"] * count,
        control_units=["N"],
    )
    signs = (-1.0) ** np.array(numbers)
    return OCP(system, N, T, x0=np.concatenate((signs, -signs)) if x0 is None else x0, Q=1, R=1, x_final=0)


def cart_pole(x0: Any = (0.1, -0.5, 0.5, -0.4), *, stiffness: float = 100.0, N: int = 10) -> OCP:
    """A pole on a cart, linearised upright, whose tip may lean on a soft wall on either side."""
    pole, cart, length, centre, dt = 0.411, 0.978, 0.6, 0.4267, 0.01
    mass = np.array([[cart + pole, -pole * centre], [-pole * centre, pole * centre**2]])
    walls = np.array([[-1, length], [1, -length]])
    forces = np.column_stack(([0, 0], [0, pole * GRAVITY * centre], [1, 0], walls.T))
    rates = dt * np.vstack((np.zeros((2, 5)), np.linalg.solve(mass, forces)))
    A, B = np.eye(4) + dt * np.eye(4, k=2) + np.pad(rates[:, :2], ((0, 0), (0, 2))), rates[:, 2:3]
    system = LCS(
        A,
        B=B,
        D=rates[:, 3:],
        E=np.pad(walls, ((0, 0), (0, 2))),
        F=np.eye(2) / as_number("stiffness", stiffness, above=0),
        c=0.35,
        dt=dt,
        state_names=["cart", "angle", "cart_rate", "angle_rate"],
        state_units=["m", "rad", "m/s", "rad/s"],
        control_names=["force"],
        control_units=["N"],
        lam_names=["right_wall", "left_wall"],
    )
    Q = np.diag([10.0, 3, 1, 1])
    return OCP(system, N, x0=x0, Q=Q, R=1, QN=scipy.linalg.solve_discrete_are(A, B, Q, np.eye(1)))


def motor(N: int = 60) -> OCP:
    """A linear motor with friction moves a load on a spring by 1 cm in 80 ms, with the least voltage."""
    A = np.array(
        [
            [0, 1, 0, 0, 0],
            [-2400, 0, 2400, 0, 12],
            [0, 0, 0, 1, 0],
            [2400, 0, -2400, 0, 0],
            [0, -12, 0, 0, -2],
        ]
    )
    inertia = np.array([1, 1.03, 1, 0.56, 0.002])
    system = FilippovSystem(
        A / inertia[:, None],
        B=[0, 0, 0, 0, 1] / inertia,
        G=[0, -2.1, 0, 0, 0] / inertia,
        C=[0, 1, 0, 0, 0],
        state_names=["x1", "v1", "x2", "v2", "current"],
        state_units=["m", "m/s", "m", "m/s", "A"],
        control_names=["voltage"],
        control_units=["V"],
    )
    return OCP(system, N, T=0.08, x0=0, R=1, x_final=[0.01, 0, 0.01, 0, 0], u_bounds=(-5, 5))


def finger_gaiting() -> OCP:
    """Two fingers, each with a limited reach, lift an object by friction: they grip, slide back and grip again."""
    h, one = 0.1, np.eye(3)
    push = np.kron(one, [[h * h], [h]])  # of a unit force on the object and on each finger, over one step
    # Each finger has three multipliers: the speed of slip, and the friction upward and downward.
    friction = np.array([[0, 1, -1, 0, 1, -1], [0, -1, 1, 0, 0, 0], [0, 0, 0, 0, -1, 1]])
    cone = np.kron(np.eye(2), [[0, -1, -1], [1, 0, 0], [1, 0, 0]])
    system = LCS(
        np.kron(one, [[1, h], [0, 1]]),
        B=np.pad(push[:, 1:], ((0, 0), (0, 2))),
        D=push @ friction,
        d=-GRAVITY * push[:, 0],
        E=friction.T @ np.kron(one, [[0, 1]]),
        F=cone + h * friction.T @ friction,
        H=np.hstack((h * friction.T[:, 1:], np.eye(6)[:, [0, 3]])),
        c=-h * GRAVITY * friction[0],
        dt=h,
        state_names=[body + kind for body in ("object", "finger1", "finger2") for kind in ("", "_rate")],
        state_units=["m", "m/s"] * 3,
        control_names=["lift1", "lift2", "grip1", "grip2"],
        control_units=["N"] * 4,
        lam_names=[f"{kind}{k}" for k in (1, 2) for kind in ("slip", "up", "down")],
    )
    Q = [6000, 10, 10, 10, 10, 10]
    reach, grip = {"finger1": (1, 3), "finger2": (3, 5)}, {"grip1": (0, 1e4), "grip2": (0, 1e4)}
    return OCP(system, N=10, x0=[-8, 0, 3, 0, 4, 0], Q=Q, R=1, QN=Q, x_bounds=reach, u_bounds=grip)


def bouncing_ball(N: int = 100, *, restitution: float = 0.8, scheme: str = "euler") -> OCP:
    """A ball falls from 1 m. The least thrust makes its bounce peak at 0.8 m after one second."""
    plant = mechanical(1, inputs=1, force=-GRAVITY, coordinates=["height"], velocities=["speed"], controls=["thrust"])
    ball = plant.add(RigidContact("floor", "height", restitution=restitution))
    return OCP(ball, N, T=1.0, x0=[1, 0], R=1, x_final=[0.8, 0], scheme=scheme)


def minimum_time(N: int = 40, *, friction: float = 0.5, scheme: str = "euler") -> OCP:
    """A limited force moves a block with friction by 1 m, from rest to rest, as soon as it can."""
    plant = mechanical(1, inputs=1, coordinates=["position"], velocities=["speed"], controls=["force"])
    block = plant.add(Friction("friction", "position", friction))
    return OCP(block, N, T=(0.5, 10.0), x0=0, x_final=[1, 0], u_bounds=(-1, 1), time_weight=1.0, scheme=scheme)


def boost_converter(x0: Any = (0.5, 14.0), *, N: int = 24, dwell: int = 1) -> OCP:
    """A synchronous boost converter lifts 10 V to 15 V. It has no control but its switch, set every 20 µs.

    The circuit's values follow Karamanakos, Geyer and Manias (IEEE Transactions on Power Electronics, 2014).

    Parameters
    ----------
    x0 : array_like
        The coil's current and the output voltage.
    N : int
    dwell : int
        The least number of steps between two moves of the switch.
    """
    L, C, coil, load, supply, h = 450e-6, 220e-6, 0.3, 73.0, 10.0, 20e-6
    modes = [
        Mode("off", [[-coil / L, -1 / L], [1 / C, -1 / (load * C)]], d=[supply / L, 0]),
        Mode("on", [[-coil / L, 0], [0, -1 / (load * C)]], d=[supply / L, 0]),
    ]
    return OCP(
        SwitchedSystem(modes, state_names=["current", "voltage"], state_units=["A", "V"]),
        N,
        h * as_count("N", N, at_least=1),
        x0=x0,
        Q=[0.2, 1],
        x_ref=[0.31, 15],
        x_bounds=([-1, 0], [3, 30]),
        switch_cost={"mode": 1e-6},
        dwell={"mode": dwell},
        mode_prev="off",
    )


def heat_pump(x0: Any = (20.0, 23.0), *, N: int = 48, start: int = 0) -> OCP:
    """An on/off heat pump keeps a house comfortable at the least price. It runs or rests for 1.5 hours at least.

    A step is half an hour. The house, the prices and the weather are made up.

    Parameters
    ----------
    x0 : array_like
        The temperatures of the room and of the heated floor.
    N : int
    start : int
        The first step, counted from midnight.
    """
    room, floor = 2.5, 4.0  # kWh/K
    between, walls = 0.9, 0.2  # kW/K
    heat, power, dt = 9.0, 3.0, 0.5  # kW, kW, h
    # The columns are the room, the floor, the pump and the outside air. The last two are held over a step.
    flows = np.array([[-between - walls, between, 0, walls], [between, -between, heat, 0]])
    step = held_flow(np.vstack((flows / [[room], [floor]], np.zeros((2, 4)))), np.array([dt]))[0, 0, :2]
    names = {"state_names": ["room", "floor"], "state_units": ["°C", "°C"], "control_names": ["pump"]}

    hour = dt * (as_count("start", start, at_least=0) + np.arange(as_count("N", N, at_least=1, at_most=10**6) + 1))
    price = 0.25 - 0.08 * np.cos(np.pi * (hour - 1.3) / 6) - 0.05 * np.cos(np.pi * (hour - 3.1) / 11.3)
    outside = 2 - 4 * np.cos(np.pi * (hour - 4) / 12)
    coldest = np.where((hour % 24 >= 7) & (hour % 24 <= 22), 20.0, 18.0)
    return OCP(
        LCS(step[:, :2], B=step[:, 2:3], dt=3600 * dt, **names),
        N,
        x0=x0,
        r=power * dt * price[:-1, None],
        disturbance=np.outer(outside[:-1], step[:, 3]),
        x_bounds={"room": (coldest, 21.5), "floor": (10, 32)},
        u_prev=0,
        u_levels={"pump": [0, 1]},
        switch_cost={"pump": 0.05},
        dwell={"pump": 3},
    )


def swing_up(x0: Any = (1.0, 0.0, 0.0, 0.0), N: int = 50, friction: float = 2.0) -> OCP:
    """A pole that must swing up, on a cart with dry friction. It needs ``lcsoc[nonlinear]``.

    Parameters
    ----------
    x0 : array_like
        The cart's position, the pole's angle, which is 0 when it hangs, and their rates.
    N : int
    friction : float
        The force of the rail on the sliding cart, in N.
    """
    cart, pole, length = 1.0, 0.1, 1.0  # kg, kg, m

    def rate(x: Any, u: Any, lam: Any) -> list[Any]:
        sin, cos = np.sin(x[1]), np.cos(x[1])
        acceleration = (u[0] + u[1] + pole * sin * (length * x[3] ** 2 + GRAVITY * cos)) / (cart + pole * sin**2)
        return [x[2], x[3], acceleration, -(acceleration * cos + GRAVITY * sin) / length]

    plant = NonlinearSystem(
        rate,
        states=["cart", "angle", "cart_rate", "angle_rate"],
        controls=["force", "drag"],
        state_units=["m", "rad", "m/s", "rad/s"],
        control_units=["N", "N"],
    )
    # The block takes the place of the control that it acts into, so its force passes through the mass matrix.
    rail = Friction("rail", "cart_rate", mu=as_number("friction", friction, at_least=0), into="drag")
    return OCP(
        plant.add(rail),
        N,
        T=5.0,
        x0=x0,
        x_ref={"angle": np.pi},
        Q=[10, 100, 1, 1],
        R=1,
        QN=[500, 100, 10, 10],
        x_bounds={"cart": (-5, 5)},
        u_bounds=(-30, 30),
    )
