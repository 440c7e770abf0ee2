"""Two fingers with a short reach lift an object by friction: they grip, slide back and grip again.

Each grip is a control, and the normal force of a `Friction`. `method="global"` proves the optimum.
"""

import lcsoc

plant = lcsoc.mechanical(
    mass=[1, 1, 1],
    inputs=[[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0]],
    force=[-9.81, 0, 0],
    coordinates=["object", "finger1", "finger2"],
    controls=["lift1", "lift2", "grip1", "grip2"],
)
system = plant.add(
    lcsoc.Friction("friction1", {"object": 1, "finger1": -1}, mu=1, normal="grip1"),
    lcsoc.Friction("friction2", {"object": 1, "finger2": -1}, mu=1, normal="grip2"),
)
weights = [6000, 10, 10, 10, 10, 10]
ocp = lcsoc.OCP(
    system,
    N=10,
    T=1.0,
    x0=[-8, 3, 4, 0, 0, 0],
    Q=weights,
    R=1,
    x_bounds={"finger1": (1, 3), "finger2": (3, 5)},
    u_bounds={"grip1": (0, 1e4), "grip2": (0, 1e4)},
)
solution = lcsoc.solve_ocp(ocp, method="global", time_limit=10)

print(solution, solution.result)
solution.plot(
    "finger_gaiting.png", signals=[["object", "finger1", "finger2"], ["grip1", "grip2"], ["friction1", "friction2"]]
)
