"""The smallest LCQP: min (x1 - 1)^2 + (x2 - 1)^2 with 0 <= x1 ⊥ x2 >= 0.

The plot follows the penalty method of `method="lcqpow"` from the relaxed optimum to one of the two solutions.
"""

import matplotlib.pyplot as plt
import numpy as np

import lcsoc

problem = lcsoc.LCQP(Q=2, g=[-2, -2], L=[1, 0], R=[0, 1], c0=2)

print("default:    ", lcsoc.solve(problem))
result = lcsoc.solve(problem, method="lcqpow", store_steps=True)
print("Algorithm 1:", result, "at x =", result.x)

figure, axes = plt.subplots(figsize=(8, 3.4), layout="compressed")
x1, x2 = np.meshgrid(*2 * [np.linspace(-0.1, 1.4)])
axes.contour(x1, x2, (x1 - 1) ** 2 + (x2 - 1) ** 2, colors="0.85", linewidths=1)
axes.plot([0, 0, 1.4], [1.4, 0, 0], color="0.2", linewidth=2.5, label="feasible set")
axes.plot(*np.transpose([step.x for step in result.stats.steps]), ".-", label="iterates")
axes.plot(*result.x, "o", color="tab:red", label="solution")
axes.set(xlabel="x1", ylabel="x2", aspect="equal")
axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
figure.savefig("toy.png", dpi=130)
