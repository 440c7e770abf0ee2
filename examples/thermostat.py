"""A thermostat runs a boiler between 19 and 21 °C, and the plan adds a small electric heater to stay near 20.5 °C.

The model is a `SwitchedSystem` with `hysteresis`, so the plan can move the boiler's switches only through the room.
"""

import lcsoc

off = lcsoc.Mode("off", A=-0.2, B=1, d=2, where=(-1, None, -19))  # down to 19 °C
on = lcsoc.Mode("on", A=-0.2, B=1, d=6, where=(1, None, 21))  # up to 21 °C
room = lcsoc.SwitchedSystem(
    [off, on], hysteresis=True, state_names=["room"], state_units=["°C"], control_names=["heater"], control_units=["kW"]
)
ocp = lcsoc.OCP(room, N=30, T=6.0, x0=20, Q=1, R=1, x_ref=20.5, u_bounds=(0, 1), mode_prev="off")
solution = lcsoc.solve_ocp(ocp)
print(solution, f"switches the boiler {len(solution.switch_times['mode'])} times")

solution.plot("thermostat.png", signals=["room", "heater", "mode"])
