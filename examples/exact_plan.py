"""Eight values of a force move a mass on a spring, against dry friction, to rest at 1 m.

The Euler plan, in the first plot, misses when it is replayed on the continuous plant. With `scheme="exact"`, in the
second, the plan is what the plant does.
"""

import lcsoc

plant = lcsoc.mechanical(1, stiffness=1, inputs=1, coordinates=["position"], velocities=["speed"], controls=["force"])
slider = plant.add(lcsoc.Friction("friction", "position", mu=0.1))
ocp = lcsoc.OCP(slider, N=8, T=6.0, x0=0, R=1, x_final=[1, 0])

euler = lcsoc.solve_ocp(ocp)
solution = lcsoc.solve_ocp(ocp.replace(scheme="exact"))
for scheme, plan in ("euler", euler), ("exact", solution):
    print(plan, f"With scheme={scheme!r} the plant ends at {plan.replay()['position'][-1]:.6f} m.")
    plan.plot(f"{scheme}_plan.png", signals=["position", "force"], replay=scheme == "euler")
