"""A linear motor with dry friction moves a load on a spring by 1 cm in 80 ms.

A `Friction` block joins a plant that is given by its matrices.
"""

import numpy as np

import lcsoc

slider, load, spring, constant, inductance, resistance = 1.03, 0.56, 2400, 12, 0.002, 2
A = np.array(
    [
        [0, 1, 0, 0, 0],
        [-spring / slider, 0, spring / slider, 0, constant / slider],
        [0, 0, 0, 1, 0],
        [spring / load, 0, -spring / load, 0, 0],
        [0, -constant / inductance, 0, 0, -resistance / inductance],
    ]
)
plant = lcsoc.state_space(
    lcsoc.LCS(A, B=[0, 0, 0, 0, 1 / inductance]),
    state_names=["slider", "slider_rate", "load", "load_rate", "current"],
    state_units=["m", "m/s", "m", "m/s", "A"],
    control_names=["voltage"],
    control_units=["V"],
)
system = plant.add(lcsoc.Friction("friction", "slider_rate", mu=2.1, into={"slider_rate": 1 / slider}, unit="N"))
solution = lcsoc.solve_ocp(lcsoc.OCP(system, N=60, T=0.08, x0=0, R=1, x_final=[0.01, 0, 0.01, 0, 0], u_bounds=(-5, 5)))

print(solution)
solution.plot("motor.png", signals=[["slider", "load"], ["slider_rate", "load_rate"], "voltage", "friction"])
