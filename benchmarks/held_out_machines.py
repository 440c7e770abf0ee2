"""Machines that were written after the method was frozen, in the form of `benchmarks.machines`."""

from numpy import arctan, cos, exp, log, sin, sqrt

from benchmarks.machines import G


def climbing_jet(vary):
    """Height, speed and path angle under the lift coefficient: reach a height in the least time."""
    m, thrust, area = vary(16000), vary(1.2e5), vary(49)

    def rate(x, u):
        density, v, angle = exp(-x[0] / 9000), x[1], x[2]
        pressure = 0.61 * density * area * v**2 / m
        speeding = thrust * density**0.7 / m - pressure * (0.02 + 0.16 * u[0] ** 2) - G * sin(angle)
        return [v * sin(angle), speeding, (pressure * u[0] - G * cos(angle)) / v]

    ends = {"x0": [100, vary(140), 0], "x_final": [vary(9000), vary(260), 0]}
    bounds = {"x_bounds": ([50, 80, -0.8], [None, 400, 0.8]), "u_bounds": (-0.3, 1)}
    return rate, dict(N=40, T=(10, 1000), time_weight=1, R=[0.1], **ends, **bounds)


def drone_among_pillars(vary):
    """A point mass with air drag and a limit on its thrust, which passes two pillars in the least time."""
    drag, first, second = vary(0.03), vary(10), vary(22)

    def rate(x, u):
        braking = drag * sqrt(x[2] ** 2 + x[3] ** 2 + 0.01)
        return [x[2], x[3], u[0] - braking * x[2], u[1] - braking * x[3]]

    limits = [
        (lambda x, u: u[0] ** 2 + u[1] ** 2, None, vary(25)),
        (lambda x, u: (x[0] - first) ** 2 + (x[1] - 1) ** 2, 9, None),
        (lambda x, u: (x[0] - second) ** 2 + (x[1] + 1.5) ** 2, 12, None),
    ]
    return rate, dict(N=40, T=(1, 60), time_weight=1, x0=[0] * 4, x_final=[vary(35), 0, 0, 0], limits=limits)


def train(vary):
    """Keep the timetable over a hill, with the least energy bought. Holding the speed is a singular arc."""
    m, length, hill = vary(2e5), vary(4000), vary(0.008)

    def rate(x, u):
        resistance = 2500 + 40 * x[1] + 7 * x[1] ** 2
        return [x[1], (u[0] - u[1] - resistance) / m - G * hill * sin(6.28 * x[0] / length)]

    def bought(x, u):
        return (u[0] / 0.85 - 0.3 * u[1]) * x[1]

    limits = [(lambda x, u: u[0] * x[1], None, vary(2.5e6))]
    bounds = {"x_bounds": ([None, 0], [None, 35]), "u_bounds": (0, [2e5, 1.6e5])}
    return rate, dict(N=50, T=250.0, x0=[0, 0], x_final=[length, 0], cost=bought, limits=limits, **bounds)


def fishery(vary):
    """Harvest prey and predators for profit, with a value on the stock that is left."""
    growth, capacity, price = vary(0.7), vary(4e5), vary(900)

    def rate(x, u):
        eaten = 4e-6 * x[0] * x[1]
        return [growth * x[0] * (1 - x[0] / capacity) - eaten - u[0] * x[0], 0.4 * eaten - (0.25 + u[1]) * x[1]]

    def loss(x, u):
        return 4e7 * (u[0] + u[1]) - price * (u[0] * x[0] + 3 * u[1] * x[1])

    costs = {"cost": loss, "terminal_cost": lambda x: -1e8 * (log(x[0]) + log(x[1]) - 22)}
    return rate, dict(N=40, T=20.0, x0=[vary(1e5), vary(4e4)], u_bounds=(0, 0.8), x_bounds=(1, None), **costs)


def batch_reactor(vary):
    """A -> B -> C through a fast intermediate, which makes it stiff. The jacket's temperature is the control."""
    first, second, fast = vary(4000), vary(6.2e5), vary(5e3)

    def rate(x, u):
        made, lost = first * exp(-2500 / x[3]) * x[0] ** 2, second * exp(-5000 / x[3]) * x[2]
        return [-made, made - fast * x[1], fast * x[1] - lost, 20 * (u[0] - x[3]) + 60 * made]

    bounds = {"u_bounds": (290, 398), "x_bounds": ([0, 0, 0, 280], [None, None, None, vary(30) + 340])}
    return rate, dict(N=40, T=1.0, x0=[vary(1), 0, 0, 300], qN=[0, 0, -1, 0], **bounds)


def levitated_ball(vary):
    """The gap, the speed and the current of a magnet that lifts a steel ball."""
    m, pull, R, L = vary(0.06), vary(6e-5), vary(10), vary(0.04)

    def rate(x, u):
        return [x[1], G - pull * (x[2] / x[0]) ** 2 / m, (u[0] - R * x[2]) / L]

    low, high, holding = vary(0.014), vary(0.006), sqrt(m * G / pull)
    ends = {"x0": [low, 0, holding * low], "x_final": [high, 0, holding * high]}
    bounds = {"u_bounds": (0, 30), "x_bounds": ([0.002, None, 0], [0.02, None, 3])}
    return rate, dict(N=40, T=0.2, R=[1e-3], cost=lambda x, u: u[0] * x[2], **ends, **bounds)


def kite(vary):
    """Erhard and Strauch's towing kite, steered for the most pull above a least height."""
    wind, line, glide = vary(10), vary(400), vary(5)

    def rate(x, u):
        ratio = glide - 0.028 * u[0] ** 2
        air = wind * ratio * cos(x[0])
        turning = -air * sin(x[2]) / (line * sin(x[0]))
        return [(air * cos(x[2]) - wind * sin(x[0])) / line, turning, air * u[0] / line + turning * cos(x[0])]

    def slack(x, u):
        ratio = glide - 0.028 * u[0] ** 2
        return -150 * (wind * cos(x[0])) ** 2 * (ratio + 1) * sqrt(ratio**2 + 1) * cos(x[0])

    limits = [(lambda x, u: line * sin(x[0]) * cos(x[1]), 100, None)]
    bounds = {"u_bounds": (-10, 10), "x_bounds": ([0.1, -1.4, None], [arctan(glide), 1.4, None])}
    return rate, dict(N=50, T=10.0, x0=[vary(0.5), vary(0.2), vary(1)], R=[10], cost=slack, limits=limits, **bounds)


def reversing_truck(vary):
    """The trailer's axle and heading, and the angle at the hitch, into a dock beside a post."""
    tractor, trailer = vary(3.6), vary(8)

    def rate(x, u):
        along, turning = u[0] * cos(x[3]), u[0] * sin(x[3]) / trailer
        return [along * cos(x[2]), along * sin(x[2]), turning, u[0] * sin(u[1]) / cos(u[1]) / tractor - turning]

    limits = [(lambda x, u: (x[0] - 6) ** 2 + (x[1] - 5) ** 2, 9, None)]
    bounds = {"u_bounds": ([-2, -0.6], [2, 0.6]), "x_bounds": ([None, None, None, -1], [None, None, None, 1])}
    ends = {"x0": [vary(28), vary(9), vary(0.2), 0], "x_final": [0] * 4}
    return rate, dict(N=40, T=40.0, R=[1, 5], limits=limits, **ends, **bounds)


HELD_OUT = [climbing_jet, drone_among_pillars, train, fishery, batch_reactor, levitated_ball, kite, reversing_truck]
