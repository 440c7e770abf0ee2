"""An on/off pump keeps the lower of two tanks near a level. The outflows are square roots.

The pump has `u_levels` on a `NonlinearSystem`. Once started it runs for a minute, and once stopped it rests for 30 s.
"""

import numpy as np

import lcsoc


def flows(level, pump, _):
    between, out = 0.012 * np.sqrt(level[0]), 0.01 * np.sqrt(level[1])
    return [0.018 * pump[0] - between, between - out]


tanks = lcsoc.NonlinearSystem(flows, states=["upper", "lower"], controls=["pump"], state_units=["m", "m"])
solution = lcsoc.solve_ocp(
    lcsoc.OCP(tanks, N=80, T=800.0, x0=0.2, Q={"lower": 1}, x_ref={"lower": 1.0},
              u_levels={"pump": [0, 1]}, dwell={"pump": {0: 3, 1: 6}})
)  # fmt: skip
print(solution)
solution.plot("tank_pump.png")
