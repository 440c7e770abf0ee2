"""A force on the second of two masses with springs and dry friction brings both to rest.

The model is a `FilippovSystem`, given by its matrices.
"""

import numpy as np

import lcsoc

K = np.array([[2, -1], [-1, 1]])
one, zero = np.eye(2), np.zeros((2, 2))
system = lcsoc.FilippovSystem(
    A=np.block([[zero, one], [-K, -one]]),
    B=[0, 0, 0, 1],
    G=np.vstack([zero, -0.3 * one]),
    C=np.hstack([zero, one]),
    state_names=["p1", "p2", "v1", "v2"],
)
solution = lcsoc.solve_ocp(lcsoc.OCP(system, N=50, T=3.0, x0=[-1, 1, 1, -1], Q=1, R=1, x_final=0))

print(solution)
solution.plot("moving_masses.png")
