"""MPC runs an on/off heat pump for two days. It sees prices, weather and the comfort band 12 hours ahead.

The pump has `u_levels`, a cost for each switch, and a least time between two.
"""

import lcsoc

steps, N = 96, 24
forecast = lcsoc.examples.heat_pump(N=steps + N)
preview = {"r": forecast.r, "disturbance": forecast.disturbance, "x_bounds": forecast.x_bounds}

loop = lcsoc.closed_loop(lcsoc.MPC(lcsoc.examples.heat_pump(N=N)), x0=[20, 23], steps=steps, preview=preview)
print(loop, f"the pump runs for {0.5 * loop['pump'].sum():g} hours")

loop.plot("heat_pump.png", signals=["room", "floor", "pump"])
