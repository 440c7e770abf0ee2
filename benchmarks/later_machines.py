"""A second set of machines that the method had not met, in the form of `benchmarks.machines`."""

from numpy import cos, exp, log, pi, sin, sqrt

from benchmarks.machines import G


def bead(vary):
    """The brachistochrone: the control is the slope of the wire."""

    def rate(x, u):
        return [x[2] * sin(u[0]), -x[2] * cos(u[0]), G * cos(u[0])]

    ends = {"x0": [0, 10, 0], "x_final": [vary(10), vary(5), None]}
    return rate, dict(N=40, T=(0.1, 100), time_weight=1, u_bounds=(0.01, 3), **ends)


def boat(vary):
    """Zermelo's crossing of a river whose current is strongest in the middle."""
    speed, current = vary(3), vary(2)

    def rate(x, u):
        return [speed * cos(u[0]) + current * sin(pi * x[1] / 200), speed * sin(u[0])]

    return rate, dict(N=40, T=(10, 2000), time_weight=1, x0=[0, 0], x_final=[vary(30), 200])


def fermenter(vary):
    """Biomass, substrate, product and volume of a fed batch, under the rate of feeding."""
    fastest, inhibition = vary(0.11), vary(0.1)

    def rate(x, u):
        growth, making = (
            fastest * x[1] / (0.006 * x[0] + x[1] + 0.01),
            0.0055 * x[1] / (0.01 + x[1] + x[1] ** 2 / inhibition),
        )
        thinning = u[0] / (500 * x[3])
        used = (growth / 0.47 + making / 1.2) * x[0]
        return [
            (growth - thinning) * x[0],
            u[0] / x[3] - thinning * x[1] - used,
            making * x[0] - (0.01 + thinning) * x[2],
            u[0] / 500,
        ]

    bounds = {"x_bounds": (0, [40, 25, None, 10]), "u_bounds": (0, 50)}
    return rate, dict(N=40, T=120.0, x0=[1.5, 0.1, 0, 7], terminal_cost=lambda x: -x[2] * x[3], **bounds)


def epidemic(vary):
    """People who are susceptible and ill, under a cut in their contacts. The hospitals are the limit."""
    people, contacts = 1e7, vary(0.3)

    def rate(x, u):
        infections = contacts * (1 - u[0]) * x[0] * x[1] / people
        return [-infections, infections - 0.1 * x[1]]

    return rate, dict(N=50, T=150.0, x0=[people, vary(2e4)], R=[1], x_bounds=(0, [None, vary(5e5)]), u_bounds=(0, 0.9))


def charger(vary):
    """Charge and temperature of a cell, which is filled in the least time within a limit on its voltage."""
    capacity, resistance = vary(9000), vary(0.04)

    def loss(x):
        return resistance * exp(2000 * (1 / x[1] - 1 / 298))

    def rate(x, u):
        return [u[0] / capacity, (loss(x) * u[0] ** 2 - 0.05 * (x[1] - 298)) / 45]

    limits = [(lambda x, u: 3.4 + 0.8 * x[0] + loss(x) * u[0], None, 4.2)]
    bounds = {"x_bounds": ([0, 250], [1, 318]), "u_bounds": (0, 12)}
    return rate, dict(N=40, T=(60, 36000), time_weight=1, x0=[0.1, 298], x_final=[0.85, None], limits=limits, **bounds)


def ball_on_beam(vary):
    inertia, mass = vary(0.05), vary(0.1)

    def rate(x, u):
        torque = u[0] - mass * x[0] * (2 * x[2] * x[3] + G * cos(x[1]))
        return [x[2], x[3], 5 / 7 * (x[0] * x[3] ** 2 - G * sin(x[1])), torque / (inertia + mass * x[0] ** 2)]

    return rate, dict(N=50, T=2.5, x0=[vary(0.4), 0, 0, 0], x_final=[-0.3, 0, 0, 0], R=[1], u_bounds=(-2, 2))


def wind_turbine(vary):
    """The rotor's speed under the generator's torque: harvest the most energy."""
    wind, inertia = vary(9), vary(4e6)

    def rate(x, u):
        share = 0.45 * exp(-(((40 * x[0] / wind - 7.5) / 4) ** 2))
        return [(3080 * wind**3 * share / x[0] - u[0]) / inertia]

    bounds = {"x_bounds": (0.5, 2.2), "u_bounds": (0, 1.2e6)}
    return rate, dict(N=40, T=60.0, x0=[1.0], x_final=[1.5], cost=lambda x, u: 1e-7 * u[0] ** 2 - x[0] * u[0], **bounds)


def economy(vary):
    """Ramsey's growth: capital under consumption, whose utility is a logarithm."""
    wear = vary(0.05)

    def rate(x, u):
        return [sqrt(x[0]) - wear * x[0] - u[0]]

    bounds = {"x_bounds": (0.01, None), "u_bounds": (0.001, None)}
    return rate, dict(N=40, T=50.0, x0=[vary(4)], x_final=[vary(30)], cost=lambda x, u: -log(u[0]), **bounds)


def docking_robot(vary):
    """Two wheels, with the target straight to the side."""

    def rate(x, u):
        return [u[0] * cos(x[2]), u[0] * sin(x[2]), u[1]]

    return rate, dict(N=30, T=vary(4), x0=[0, 0, 0], x_final=[0, vary(1), 0], R=[1, vary(0.3)], u_bounds=(-2, 2))


def oscillator(vary):
    """Van der Pol's, with a floor under its speed."""
    gain = vary(1.5)

    def rate(x, u):
        return [x[1], gain * (1 - x[0] ** 2) * x[1] - x[0] + u[0]]

    return rate, dict(N=50, T=8.0, x0=[vary(1), 0], Q=[1, 1], R=[1], x_bounds=([None, -0.3], None), u_bounds=(-1, 1.2))


LATER = bead, boat, fermenter, epidemic, charger, ball_on_beam, wind_turbine, economy, docking_robot, oscillator
