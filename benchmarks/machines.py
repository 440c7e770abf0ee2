"""Smooth machines from the textbooks, in SI units. Each takes `vary`, which draws a number near its argument.

Each returns its rate and the arguments of its OCP. `limits` are (function, lower, upper).
"""

from numpy import cos, exp, pi, sin, sqrt, tan

G = 9.81


def quadrotor(vary):
    m, inertia, arm = vary(0.8), vary(0.01), 0.2

    def rate(x, u):
        thrust = (u[0] + u[1]) / m
        return [x[3], x[4], x[5], -thrust * sin(x[2]), thrust * cos(x[2]) - G, arm * (u[0] - u[1]) / inertia]

    goal = [vary(4), vary(2), 0, 0, 0, 0]
    return rate, dict(N=40, T=3.0, x0=[0] * 6, x_final=goal, R=[1, 1], u_ref=m * G / 2, u_bounds=(0, m * G))


def glider(vary):
    """Height, speed and path angle under the lift coefficient: glide as far as possible."""
    m, area, drag = vary(300), vary(12), vary(0.02)

    def rate(x, u):
        pressure, v, angle = 0.6 * area * x[2] ** 2 / m, x[2], x[3]
        slowing = pressure * (drag + 0.03 * u[0] ** 2) + G * sin(angle)
        return [v * cos(angle), v * sin(angle), -slowing, (pressure * u[0] - G * cos(angle)) / v]

    limits = {"x_bounds": ([None, 0, 10, -1], None), "u_bounds": (0, 1.4), "u_ref": 0.5}
    return rate, dict(N=40, T=40.0, x0=[0, 100, 28, 0], x_final=[None, 30, 28, 0], qN=[-1, 0, 0, 0], R=[1], **limits)


def arm(vary):
    a, b, c, weight = vary(3.0), vary(0.8), vary(0.9), vary(15)

    def rate(x, u):
        coupling, M11, M12 = b * sin(x[1]), a + 2 * b * cos(x[1]), c + b * cos(x[1])
        outer = 0.3 * weight * cos(x[0] + x[1])
        f1 = u[0] + coupling * x[3] * (2 * x[2] + x[3]) - weight * cos(x[0]) - outer
        f2, determinant = u[1] - coupling * x[2] ** 2 - outer, M11 * c - M12**2
        return [x[2], x[3], (c * f1 - M12 * f2) / determinant, (M11 * f2 - M12 * f1) / determinant]

    goal = [vary(0.8), vary(0.7), 0, 0]
    return rate, dict(N=40, T=1.5, x0=[-1, 0.2, 0, 0], x_final=goal, R=[1, 2], u_bounds=([-60, -25], [60, 25]))


def crane(vary):
    def rate(x, u):
        return [x[3], x[4], x[5], u[0], u[1], -(G * sin(x[2]) + u[0] * cos(x[2]) + 2 * x[4] * x[5]) / x[1]]

    ends = {"x0": [0, vary(15), 0, 0, 0, 0], "x_final": [vary(20), vary(6), 0, 0, 0, 0]}
    speeds = [None, None, None, 3, 1.5, None]
    bounds = {"x_bounds": ([None, 2, None, -3, -1.5, None], speeds), "u_bounds": (-0.8, 0.8)}
    return rate, dict(N=40, T=(5, 60), time_weight=1, R=[0.1, 0.1], **ends, **bounds)


def car(vary):
    base, at = vary(2.7), vary(20)

    def rate(x, u):
        return [x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * tan(u[1]) / base, u[0]]

    def clearance(x, u):
        return (x[0] - at) ** 2 + (x[1] + 0.5) ** 2

    def grip(x, u):
        return u[0] ** 2 + (x[3] ** 2 * tan(u[1]) / base) ** 2

    limits = [(clearance, 9, None), (grip, None, vary(36))]
    aim = {"x_ref": [0, 0, 0, 12], "Q": [0, 1, 1, 1], "R": [0.1, 10]}
    return rate, dict(N=40, T=4.0, x0=[0, 0, 0, vary(10)], u_bounds=([-6, -0.5], [3, 0.5]), limits=limits, **aim)


def parking(vary):
    base = vary(2.6)

    def rate(x, u):
        return [x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * tan(u[1]) / base, u[0]]

    goal = [vary(6), vary(4), vary(1.2), 0]
    return rate, dict(N=40, T=12.0, x0=[0] * 4, x_final=goal, R=[1, 1], u_bounds=([-2, -0.6], [2, 0.6]))


def synchronous_motor(vary):
    R, Ld, Lq, flux, inertia = vary(0.4), vary(2e-3), vary(3e-3), vary(0.08), vary(4e-4)

    def rate(x, u):
        d, q, w = x[0], x[1], 4 * x[2]
        torque = 6 * q * (flux + (Ld - Lq) * d)
        return [(u[0] - R * d + w * Lq * q) / Ld, (u[1] - R * q - w * (Ld * d + flux)) / Lq, (torque - 0.3) / inertia]

    limits = [(lambda x, u: u[0] ** 2 + u[1] ** 2, None, 60**2), (lambda x, u: x[0] ** 2 + x[1] ** 2, None, 15**2)]
    aim = {"x_ref": [0, 0, vary(190)], "Q": [0.1, 0.1, 1], "R": [1e-3, 1e-3]}
    return rate, dict(N=40, T=0.03, x0=[0, 0, 0], limits=limits, **aim)


def goddard(vary):
    """A sounding rocket, whose best thrust has a singular arc."""
    drag, exhaust = vary(0.012), vary(2000)

    def rate(x, u):
        return [x[1], (u[0] - drag * x[1] ** 2 * exp(-x[0] / 8000)) / x[2] - G, -u[0] / exhaust]

    bounds = {"x_bounds": ([0, 0, 40], None), "u_bounds": (0, vary(3500))}
    return rate, dict(N=50, T=(20, 300), x0=[0, 0, 100], qN=[-1, 0, 0], **bounds)


def lander(vary):
    most = vary(8000)

    def rate(x, u):
        return [x[2], x[3], u[0] * sin(u[1]) / x[4], u[0] * cos(u[1]) / x[4] - 1.62, -u[0] / 3000]

    start = [-vary(900), vary(1200), vary(25), -vary(20), 2000]
    bounds = {"u_bounds": ([0.1 * most, -1], [most, 1]), "x_bounds": ([None, 0, None, None, 1000], None)}
    return rate, dict(N=40, T=60.0, x0=start, x_final=[0, 0, 0, 0, None], qN=[0, 0, 0, 0, -1], **bounds)


def orbit_raising(vary):
    """Radius, radial and tangential speed of a probe about the sun."""
    mu, push, radius = 1.327e20, vary(8e-4), 1.496e11

    def rate(x, u):
        return [x[1], x[2] ** 2 / x[0] - mu / x[0] ** 2 + push * u[0], push * u[1] - x[1] * x[2] / x[0]]

    far, limits = vary(0.3) * radius + radius, [(lambda x, u: u[0] ** 2 + u[1] ** 2, None, 1)]
    ends = {"x0": [radius, 0, sqrt(mu / radius)], "x_final": [far, 0, sqrt(mu / far)]}
    return rate, dict(N=40, T=(5e6, 5e7), time_weight=1e-7, limits=limits, **ends)


def stirred_reactor(vary):
    speed, heat = vary(1.2e9), vary(209)

    def rate(x, u):
        reaction = speed * x[0] * exp(-8750 / x[1])
        return [(1 - x[0]) / 60 - reaction, (350 - x[1]) / 60 + heat * reaction + 0.035 * (u[0] - x[1])]

    aim = {"x_ref": [0.5, 350], "Q": [100, 0.05], "R": [1e-3], "u_ref": 300}
    return rate, dict(N=40, T=240.0, x0=[0.88, vary(4) + 320], u_bounds=(280, 330), x_bounds=(0, [1, 380]), **aim)


def catalyst(vary):
    """The blend of two catalysts along a tube, with a singular arc."""
    back = vary(10)

    def rate(x, u):
        return [u[0] * (back * x[1] - x[0]), u[0] * (x[0] - back * x[1]) - (1 - u[0]) * x[1]]

    return rate, dict(N=50, T=vary(1.5), x0=[1, 0], qN=[1, 1], u_bounds=(0, 1))


def tanks(vary):
    a, b = vary(4e-3), vary(3e-3)

    def rate(x, u):
        return [u[0] / 0.2 - a * sqrt(x[0]), a * sqrt(x[0]) - b * sqrt(x[1]), b * sqrt(x[1]) - a * sqrt(x[2])]

    aim = {"x_ref": [0, 0, vary(0.5)], "Q": [0, 0, 1], "R": [1e4]}
    return rate, dict(N=40, T=2000.0, x0=[vary(0.2), vary(1.5), 0.1], u_bounds=(0, 2e-3), x_bounds=(0, 2), **aim)


def cart_pole(vary):
    cart, pole, length = vary(1.0), vary(0.3), vary(0.5)

    def rate(x, u):
        s, c = sin(x[1]), cos(x[1])
        push = (u[0] + pole * s * (length * x[3] ** 2 + G * c)) / (cart + pole * s**2)
        return [x[2], x[3], push, -(push * c + G * s) / length]

    bounds = {"u_bounds": (-25, 25), "x_bounds": ([-2, None, None, None], [2, None, None, None])}
    return rate, dict(N=50, T=2.0, x0=[0] * 4, x_final=[vary(0.8), pi, 0, 0], R=[1], **bounds)


def satellite(vary):
    """Euler's equations, and the attitude in Rodrigues' parameters."""
    J = [vary(90), vary(80), vary(110)]

    def rate(x, u):
        p, w = x[:3], x[3:]
        along = p[0] * w[0] + p[1] * w[1] + p[2] * w[2]
        turns = [(w[i] + p[i - 2] * w[i - 1] - p[i - 1] * w[i - 2] + p[i] * along) / 2 for i in range(3)]
        return turns + [(u[i] + (J[i - 2] - J[i - 1]) * w[i - 2] * w[i - 1]) / J[i] for i in range(3)]

    start = [vary(0.6), -vary(0.4), vary(0.3), 0.02, 0.03, -0.02]
    return rate, dict(N=30, T=60.0, x0=start, x_final=[0] * 6, R=[1, 1, 1], u_bounds=(-0.6, 0.6))


def ferry(vary):
    """Zermelo's boat in a current that is fastest in midstream."""
    current, width = vary(1.5), vary(400)

    def rate(x, u):
        return [3 * cos(x[2]) + current * sin(pi * x[1] / width), 3 * sin(x[2]), u[0]]

    ends = {"x0": [0, 0, vary(1.5)], "x_final": [vary(50), width, None]}
    return rate, dict(N=40, T=(10, 2000), time_weight=1, u_bounds=(-0.05, 0.05), **ends)


MACHINES = [
    *(quadrotor, glider, arm, crane, car, parking, synchronous_motor, goddard),
    *(lander, orbit_raising, stirred_reactor, catalyst, tanks, cart_pole, satellite, ferry),
]
