"""A pole swings up on a cart with dry friction.

The model is a `NonlinearSystem`, so it needs `lcsoc[nonlinear]`. The script also saves an animation.
"""

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.figure import Figure

import lcsoc

solution = lcsoc.solve_ocp(lcsoc.examples.swing_up())
print(solution, f"The pole ends {np.degrees(abs(solution['angle'][-1] - np.pi)):.2f} degrees from upright.")
solution.plot("swing_up.png", signals=["cart", "angle", "force", "rail"])

cart, angle = solution["cart"], solution["angle"]
tip = np.array([cart + np.sin(angle), -np.cos(angle)])
figure = Figure(figsize=(6, 3.4), layout="constrained")
axes = figure.add_subplot(xlim=(cart.min() - 1.2, cart.max() + 1.2), ylim=(-1.2, 1.2), aspect="equal")
axes.set(xlabel="position [m]", ylabel="height [m]", title=" ")
axes.axhline(0, color="0.7", zorder=0)
(trail,) = axes.plot([], [], ":", color="C1")
(body,) = axes.plot([], [], "s", markersize=20)
(pole,) = axes.plot([], [], "o-", color="C1", linewidth=3, markevery=[1])


def draw(k):
    sticks = solution.modes["rail"][max(k - 1, 0)] == "stick"
    trail.set_data(*tip[:, : k + 1])
    body.set(data=([cart[k]], [0]), color="0.4" if sticks else "C0")
    pole.set_data([cart[k], tip[0, k]], [0, tip[1, k]])
    axes.set_title(f"t = {solution.t[k]:.1f} s, the cart {'sticks' if sticks else 'slides'}")


FuncAnimation(figure, draw, len(solution.t)).save("swing_up.gif", writer="pillow", fps=10, dpi=80)
