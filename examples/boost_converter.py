"""MPC sets the switch of a boost converter every 20 µs, and lifts 10 V to 15 V.

The model is a `SwitchedSystem` with two modes and no other control.
"""

import lcsoc

L, C, coil, load, supply, h = 450e-6, 220e-6, 0.3, 73, 10, 20e-6
converter = lcsoc.SwitchedSystem(
    [
        lcsoc.Mode("off", [[-coil / L, -1 / L], [1 / C, -1 / (load * C)]], d=[supply / L, 0]),
        lcsoc.Mode("on", [[-coil / L, 0], [0, -1 / (load * C)]], d=[supply / L, 0]),
    ],
    state_names=["current", "voltage"],
    state_units=["A", "V"],
)
ocp = lcsoc.OCP(
    converter,
    N=14,
    T=14 * h,
    Q={"current": 0.2, "voltage": 1},
    x_ref={"current": 0.31, "voltage": 15},
    x_bounds={"current": (-1, 3), "voltage": (0, 30)},
    switch_cost={"mode": 1e-6},
    dwell={"mode": 2},
    mode_prev="off",
)
loop = lcsoc.closed_loop(lcsoc.MPC(ocp), x0=[0, 12], steps=100)
print(loop, f"ends at {loop['voltage'][-1]:.2f} V after {len(loop.switch_times['mode'])} moves of the switch")

loop.plot("boost_converter.png", signals=["current", "voltage", "mode"])
