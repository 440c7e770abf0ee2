"""An LC circuit rings down through a full-wave bridge into a 1 kOhm load.

It simulates four `IdealDiode` blocks, and prints how much implicit Euler damps beside `theta=0.5`.
"""

import lcsoc

L, C, R = 1e-2, 1e-6, 1e3
tank = lcsoc.state_space(lcsoc.LCS([[0, -1 / C], [1 / L, 0]]), state_names=["v", "i"], state_units=["V", "A"])
# The lower diodes report their reverse voltage, whose sum is across the load; the upper ones their current.
bridge = tank.add(
    lcsoc.IdealDiode("low1", current={"low1": 1 / R, "low2": 1 / R, "high1": -1}),
    lcsoc.IdealDiode("low2", current={"low1": 1 / R, "low2": 1 / R, "high2": -1}),
    lcsoc.IdealDiode("high1", voltage={"v": 1, "low1": -1}, into={"v": -1 / C}),
    lcsoc.IdealDiode("high2", voltage={"v": -1, "low2": -1}, into={"v": 1 / C}),
)
for theta in 1.0, 0.5:
    run = lcsoc.simulate(bridge, x0=[10, 0], N=5000, T=5e-3, theta=theta)
    print(f"theta = {theta}: v = {run['v'][-1]:.4f} V after 5 ms (exactly: 0.7903)")
run.plot("diode_bridge.png", signals=["v", ["low1", "low2"], ["high1", "high2"]])
