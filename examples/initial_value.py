"""Choose x(0) so that x' in 2 - Sign(x) stays near 0 and ends near 5/3.

There is no control: an `OCP` without `x0` leaves the first state free.
"""

import lcsoc

system = lcsoc.FilippovSystem(A=0, d=2, G=-1, C=1)
solution = lcsoc.solve_ocp(lcsoc.OCP(system, N=50, T=2.0, Q=1, QN=1, terminal_ref=5 / 3))

print(solution)
print(f"x(0) = {solution.x[0, 0]:.4f}, and the modes change at t = {solution.switch_times['sign']}")
solution.plot("initial_value.png")
