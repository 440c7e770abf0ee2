"""Four nonlinear control problems, each from four starts, with the best costs known. None of those is proved."""

import numpy as np

import lcsoc

GRAVITY, PI = 9.81, np.pi
CART_POLE = {"states": ["cart", "angle", "cart_rate", "angle_rate"], "controls": ["force"]}


def cart_pole_rate(x, total, coupling, inertia, push, torque):
    """For the mass matrix [[total, coupling], [coupling, inertia]]."""
    determinant = total * inertia - coupling**2
    of_cart, of_pole = inertia * push - coupling * torque, total * torque - coupling * push
    return [x[2], x[3], of_cart / determinant, of_pole / determinant]


def pendulum(x0, x_ref):
    """Dry friction in the bearing, and a motor too weak to lift it."""
    plant = lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] - GRAVITY * np.sin(x[0])], states=["angle", "speed"], controls=["torque"]
    )
    system = plant.add(lcsoc.Friction("bearing", "speed", mu=0.8, into="speed"))
    return lcsoc.OCP(system, 50, 3.0, x0=x0, x_ref=x_ref, Q=[10, 0.1], R=[0.5], QN=[100, 10], u_bounds=(-7, 7))


def swing_up(x0, x_ref):
    """A pole on a cart with dry friction, as in nosnoc."""

    def rate(x, u, lam):
        push = u[0] + 2.0 * (1 - 2 * lam[0]) + 0.1 * x[3] ** 2 * np.sin(x[1])
        return cart_pole_rate(x, 1.1, 0.1 * np.cos(x[1]), 0.1, push, -0.1 * GRAVITY * np.sin(x[1]))

    system = lcsoc.NonlinearSystem(
        rate, lambda x, u, lam: [lam[1] - x[2], 1 - lam[0]], multipliers=["level", "forward"], **CART_POLE
    )
    weights = {"Q": [10, 100, 1, 1], "R": [1], "QN": [500, 100, 10, 10]}
    return lcsoc.OCP(system, 50, 5.0, x0=x0, x_ref=x_ref, u_bounds=(-30, 30), x_bounds={"cart": (-5, 5)}, **weights)


def walls(x0, x_ref):
    """An upright pole on a cart, between two soft walls, as in DAIRLab's c3."""
    cart, pole, length, centre = 0.978, 0.411, 0.6, 0.4267

    def rate(x, u, lam):
        sin, cos, wall = np.sin(x[1]), np.cos(x[1]), lam[1] - lam[0]
        push, torque = (
            u[0] + wall - pole * centre * x[3] ** 2 * sin,
            pole * GRAVITY * centre * sin - wall * length * cos,
        )
        return cart_pole_rate(x, cart + pole, -pole * centre * cos, pole * centre**2, push, torque)

    def gap(x, u, lam):
        tip = x[0] - length * np.sin(x[1])
        return [0.35 - tip + lam[0] / 100, 0.35 + tip + lam[1] / 100]

    system = lcsoc.NonlinearSystem(rate, gap, multipliers=["right_wall", "left_wall"], **CART_POLE)
    weights = {"Q": [10, 3, 1, 1], "R": [1], "QN": [50, 300, 30, 15]}
    return lcsoc.OCP(system, 40, 1.2, x0=x0, x_ref=x_ref, u_bounds=(-15, 15), **weights)


def distance_squared(x, u):
    return (x[0] - 1) ** 2 + x[1] ** 2


def obstacle(x0, x_ref):
    """A linear table with dry friction on each axis, which must stay out of a disc."""
    frictions = (lcsoc.Friction(f"friction{axis}", f"q{axis}", mu=1.0) for axis in (1, 2))
    system = lcsoc.mechanical(np.eye(2), inputs=np.eye(2)).add(*frictions)
    weights = {"Q": [2, 2, 0.1, 0.1], "R": [0.5, 0.5], "QN": [100, 100, 10, 10]}
    keep_out = lcsoc.PathConstraint(distance_squared, lower=0.25)
    return lcsoc.OCP(system, 30, 3.0, x0=x0, x_ref=x_ref, u_bounds=(-4, 4), constraints=[keep_out], **weights)


CASES = [  # the problem, x0, x_ref and the best known cost
    (pendulum, [0, 0], [PI, 0], 190.10761),
    (pendulum, [-1, 0], [PI, 0], 96.377765),
    (pendulum, [0.5, -3], [PI, 0], 168.95191),
    (pendulum, [PI, 0], [-0.4, 0], 81.294323),
    (swing_up, [1, 0, 0, 0], [0, PI, 0, 0], 812.90058),
    (swing_up, [0, 0, 0, 0], [0, PI, 0, 0], 885.02561),
    (swing_up, [-1, 0.5, 1, 0], [0, PI, 0, 0], 1207.7235),
    (swing_up, [0, 2.4, 0, 0], [1, PI, 0, 0], 142.08481),
    (walls, [0.1, -0.5, 0.5, -0.4], [0, 0, 0, 0], 5.9804597),
    (walls, [0.3, 0, 0.8, 0], [0, 0, 0, 0], 6.92586),
    (walls, [0, 0.4, 0, 2], [0, 0, 0, 0], 9.5729003),
    (walls, [0.3, 0.9, -0.5, 1], [0, 0, 0, 0], 26.852861),
    (obstacle, [0, 0.1, 0, 0], [2, 0, 0, 0], 11.819617),
    (obstacle, [0, -0.6, 0, 0], [2, 0.4, 0, 0], 13.137404),
    (obstacle, [-0.2, 0.3, 1.5, -0.5], [1.6, -0.1, 0, 0], 6.2554735),
    (obstacle, [1.1, 1, 0, 0], [1.2, -0.7, 0, 0], 8.9019186),
]
