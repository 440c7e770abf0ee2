"""A ball bounces infinitely often in finite time, and comes to rest. Then a thrust steers one bounce.

The first plot is an exact simulation of a `RigidContact`, and the second a plan.
"""

import lcsoc

plant = lcsoc.mechanical(1, inputs=1, force=-9.81, coordinates=["height"], velocities=["speed"], controls=["thrust"])
ball = plant.add(lcsoc.RigidContact("floor", "height", restitution=0.8))

run = lcsoc.simulate(ball, [1, 0], N=500, T=5.0, scheme="exact")
impacts = run.switch_times["floor"]
print(f"The first impacts are at t = {impacts[:3].round(6)}, and it rests from t = {impacts[-1]:.6f}.")
run.plot("bouncing_ball.png", signals=["height", "speed"])

plan = lcsoc.solve_ocp(lcsoc.OCP(ball, N=100, T=1.0, x0=[1, 0], R=1, x_final=[0.8, 0]))
print(plan, f"On the continuous plant it ends at a height of {plan.replay()['height'][-1]:.3f}.")
plan.plot("steered_ball.png", signals=["height", "thrust"])
