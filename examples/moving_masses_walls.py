"""The two masses again, now with a spring to a wall at both ends.

The model is built from blocks: a `mechanical` plant, and a `Friction` on each mass.
"""

import lcsoc

plant = lcsoc.mechanical(mass=1, damping=1, stiffness=[[2, -1], [-1, 2]], inputs=[0, 1], coordinates=["p1", "p2"])
system = plant.add(lcsoc.Friction("friction1", "p1", mu=0.3), lcsoc.Friction("friction2", "p2", mu=0.3))
solution = lcsoc.solve_ocp(lcsoc.OCP(system, N=50, T=3.0, x0=[-1, 1, 1, -1], Q=1, R=1, x_final=0))

print(solution)
solution.plot("moving_masses_walls.png", signals=[["p1", "p2"], "u", ["friction1", "friction2"]])
