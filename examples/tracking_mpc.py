"""MPC makes the second of two masses follow a sine.

The plant has more friction and mass than the model, and is measured with noise.
"""

import numpy as np

import lcsoc


def masses(mass, friction):
    plant = lcsoc.mechanical(mass, damping=1, stiffness=[[2, -1], [-1, 1]], inputs=[0, 1], coordinates=["p1", "p2"])
    return plant.add(lcsoc.Friction("friction1", "p1", friction), lcsoc.Friction("friction2", "p2", friction))


def reference(t):
    return {"p2": 0.8 * np.sin(0.6 * t)}


ocp = lcsoc.OCP(masses(1.0, 0.3), N=30, T=3.0, Q={"p2": 100}, R=0.1, R_du=0.01, u_bounds=(-2, 2))
loop = lcsoc.closed_loop(
    lcsoc.MPC(ocp), x0=0, steps=200, plant=masses(1.1, 0.36), substeps=10, x_ref=reference, noise=1e-3
)
print(loop, f"largest error after 3 s: {np.abs(loop['p2'] - reference(loop.t)['p2'])[loop.t > 3].max():.3f} m")

loop.plot("tracking.png", signals=[["p1", "p2"], "u", ["friction1", "friction2"]])
