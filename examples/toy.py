"""The smallest LCQP: min (x1 - 1)^2 + (x2 - 1)^2 with 0 <= x1 _|_ x2 >= 0."""

import lcsoc

problem = lcsoc.LCQP(Q=2, g=[-2, -2], L=[1, 0], R=[0, 1], c0=2)

print("default:    ", lcsoc.solve(problem))
result = lcsoc.solve(problem, method="lcqpow")
print("Algorithm 1:", result, "at x =", result.x)
