"""A limited force moves a block with friction by 1 m, from rest to rest, as soon as it can.

A range for `T` leaves the final time free.
"""

import lcsoc

plant = lcsoc.mechanical(1, inputs=1, coordinates=["position"], velocities=["speed"], controls=["force"])
block = plant.add(lcsoc.Friction("friction", "position", mu=0.5))
ocp = lcsoc.OCP(block, N=40, T=(0.5, 10.0), x0=0, x_final=[1, 0], u_bounds=(-1, 1), time_weight=1.0)
solution = lcsoc.solve_ocp(ocp)

print(solution, f"T = {solution.T:.6f}; in theory {4 / 3**0.5:.6f}.")
solution.plot("minimum_time.png", signals=["position", "speed", "force"])
