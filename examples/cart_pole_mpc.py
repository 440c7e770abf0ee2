"""MPC balances a pole between two soft walls, while pushes throw it against each.

The script also saves an animation.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter

import lcsoc

ocp = lcsoc.examples.cart_pole(stiffness=50)
pushes = np.zeros((900, 4))
pushes[300, 2], pushes[600, 2] = -1.0, 1.0  # sudden changes of the cart's speed
loop = lcsoc.closed_loop(lcsoc.MPC(ocp), x0=[0.3, 0, 0.3, 0], steps=900, disturbance=pushes)
print(loop)
loop.plot("cart_pole.png", signals=["cart", "angle", "force", ["right_wall", "left_wall"]])

figure, axes = plt.subplots(figsize=(4, 2.4), layout="constrained")
axes.set(xlim=(-0.7, 0.7), ylim=(-0.08, 0.7), aspect="equal", yticks=[], xlabel="position [m]")
walls = [axes.axvspan(side * 0.35, side * 0.7, ymin=0.6, color="0.8") for side in (1, -1)]
(pole,) = axes.plot([], [], "-o", markevery=[1], linewidth=3)
(cart,) = axes.plot([], [], "s", markersize=14, color="0.2")


def draw(k):
    position, angle = loop.x[k, :2]
    pole.set_data([position, position - 0.6 * np.sin(angle)], [0, 0.6 * np.cos(angle)])
    cart.set_data([position], [0])
    for wall, force in zip(walls, loop.lam[k], strict=True):
        wall.set_color("tab:red" if force > 0 else "0.8")
    axes.set_title(f"t = {loop.t[k]:.1f} s")


FuncAnimation(figure, draw, frames=range(0, 900, 10)).save("cart_pole.gif", writer=PillowWriter(fps=10), dpi=70)
