"""Ten everyday jobs, each in SI units and in random units about a far origin: status, cost and time.

`job(seed)` is nominal for seed 0; other seeds move its targets, starts and friction by up to 30%.
"""

import time

import numpy as np

from lcsoc import (
    LCS,
    OCP,
    DeadZone,
    Friction,
    IdealDiode,
    Relay,
    RigidContact,
    SoftContact,
    mechanical,
    solve_ocp,
    state_space,
)
from tests.restate import restated

G = 9.81


def varied(seed, *nominal):
    return np.array(nominal) * (np.random.RandomState(seed).uniform(0.7, 1.3, len(nominal)) if seed else 1.0)


def per(*sizes):
    """The weights under which each of these sizes costs 1."""
    return 1 / np.square(sizes)


def stage(seed):
    """A linear motor of 45 N/A, 4.2 ohm and 3 mH moves 8 kg by 2 mm on guides with friction."""
    travel, friction = varied(seed, 2e-3, 12)
    inertia = np.array([1, 8, 3e-3])
    A = np.array([[0, 1, 0], [0, -30, 45], [0, -45, -4.2]]) / inertia[:, None]
    motor = LCS(A, B=[0, 0, 1] / inertia, state_names=["position", "speed", "current"])
    system = state_space(motor).add(Friction("guide", "speed", friction, into={"speed": 1 / 8}))
    weights = {"Q": per(2e-3, np.inf, 5) * [1, 1, 0.1], "R": per(24), "QN": per(1e-3, 0.1, np.inf)}
    return OCP(system, 40, 0.06, x0=0, x_ref={"position": travel}, u_bounds=(-24, 24), **weights)


def rotor(seed):
    """A micro-motor turns by a radian and stops."""
    angle, friction = varied(seed, 1, 5e-4)
    system, end = mechanical(1e-6, inputs=[1], units="rad").add(Friction("bearing", "q", friction)), [angle, 0]
    return OCP(system, 40, 0.1, x0=0, x_ref=end, x_final=end, u_bounds=(-2e-3, 2e-3), Q=per(1, 100), R=0.1 * per(2e-3))


def throttle(seed):
    """A throttle plate opens past 0.13 rad, where the preload of its spring reverses."""
    opening, start, friction = varied(seed, 0.6, 0.05, 0.15)
    system = mechanical(2e-3, 0.15, 0.09, [0.25], force=0.09 * 0.13, units="rad").add(
        Friction("gears", "q", friction), Relay("preload", "q", -0.35, 0.35, threshold=0.13, into={"q": -1})
    )
    limits = {"u_bounds": (-12, 12), "x_bounds": {"q": (0, 1.5)}}
    return OCP(system, 30, 0.15, x0=[start, 0], x_ref=[opening, 0], Q=per(0.1, 20), R=per(12), QN=[1, 0], **limits)


def battery(seed):
    """A home battery, in joules and watts, evens out a day. Charging loses 5% and discharging 8%."""
    charge, sun, evening = varied(seed, 1.5e7, 4500, 2500)
    hours = np.linspace(0.25, 23.75, 48)[:, None]
    surplus = sun * np.exp(-np.square((hours - 13) / 3)) - evening * np.exp(-np.square((hours - 19.5) / 2)) - 400
    system = LCS(0, B=0.95, D=0.95 - 1 / 0.92, F=1, H=1)  # lam is the power drawn
    limits = {"u_bounds": (-5e3, 5e3), "x_bounds": (3.6e6, 3.6e7)}
    return OCP(system, 48, 24 * 3600, x0=charge, x_final=charge, u_ref=surplus, R=per(5e3), **limits)


def driveline(seed):
    """A car's motor, geared 8 to 1, crosses the backlash from coasting to pulling."""
    speed, acceleration, play = varied(seed, 20, 5, 0.03)
    A, names = [[0, 1 / 8, -1], [0, -0.2, 0], [0, 0, 0]], ["twist", "motor", "wheel"]
    teeth = DeadZone("backlash", "twist", -play, play, into={"motor": -8e3 / (8 * 0.05), "wheel": 8e3 / 140})
    system = state_space(LCS(A, B=[0, 20, 0], d=[0, 0, -60 / 140], state_names=names)).add(teeth)
    ramp = np.outer(np.linspace(speed, speed + acceleration / 2, 51), [0, 8, 1])
    x0 = [-play - 0.005, 8 * speed, speed]
    return OCP(system, 50, 0.5, x0=x0, x_ref=ramp, u_bounds=(-200, 200), Q=per(np.inf, 20, 0.5), R=per(200))


def converter(seed):
    """Through a diode and 1 mH, a source steps the voltage on 100 uF up and then down."""
    high, low, load = varied(seed, 24, 10, 20)
    circuit = LCS([[-200, -1e3], [1e4, -1e4 / load]], B=[1e3, 0], d=[-700, 0], state_names=["current", "voltage"])
    system = state_space(circuit).add(IdealDiode("diode", current="current", into={"current": 1e3}))
    wanted = {"voltage": np.repeat([high, low], [20, 31])}
    limits = {"u_bounds": (0, 48), "x_bounds": {"current": (None, 8)}}
    return OCP(system, 50, 5e-3, x0=[0, 5], x_ref=wanted, Q=per(8, 5) * [0.1, 1], R=0.1 * per(48), **limits)


def hopper(seed):
    """A body on a sprung leg jumps, so that its foot clears 8 cm from 0.36 s to 0.45 s."""
    height, body = varied(seed, 0.08, 3)
    mass, leg = np.array([body, 0.3]), np.outer([1, -1], [1, -1])
    system = mechanical(mass, 5 * leg, 1500 * leg, [1, -1], force=-G * mass).add(RigidContact("ground", "q2"))
    standing, hurdle = [-G * body / 1500, 0, 0, 0], np.repeat([-np.inf, height, -np.inf], [24, 7, 20])
    limits = {"u_bounds": (-150, 150), "x_bounds": {"q2": (hurdle, None)}}
    return OCP(system, 50, 0.75, x0=standing, x_ref=standing, Q=[25, 0, 0.25, 0], R=10 * per(150), **limits)


def box(seed):
    """A hand reaches 30 cm for a box, and pushes it 20 cm."""
    travel, away, mu = varied(seed, 0.2, 0.3, 0.4)
    system = mechanical([1, 2], inputs=[1, 0], coordinates=["hand", "box"]).add(
        RigidContact("touch", {"box": 1, "hand": -1}), Friction("table", "box", mu, 2 * G)
    )
    return OCP(
        system, 40, 0.8, x0=[-away, 0, 0, 0], x_ref={"box": travel}, u_bounds=(-30, 30), Q=[0, 1e3, 1, 1], R=0.01
    )


def wagon(seed):
    """A shunter of 40 t backs into a wagon of 25 t, which must come to rest 6 m on."""
    place, away, rolling = varied(seed, -6, 5, 0.01)
    system = mechanical([40e3, 25e3], [500, 0], inputs=[1, 0], coordinates=["shunter", "wagon"]).add(
        SoftContact("buffers", {"shunter": 1, "wagon": -1}, 2e6), Friction("rolling", "wagon", rolling, 25e3 * G)
    )
    return OCP(system, 30, 30, x0=[away, 0, 0, 0], x_final=[None, place, None, 0], u_bounds=(-4e4, 4e4), R=per(4e4))


def two_boxes(seed):
    """A hand moves a box that it can reach only by way of another."""
    travel, away, between, mu = varied(seed, 0.1, 0.1, 0.05, 0.3)
    system = mechanical([1, 1, 1.5], inputs=[1, 0, 0], coordinates=["hand", "near", "far"]).add(
        RigidContact("touch", {"near": 1, "hand": -1}),
        RigidContact("knock", {"far": 1, "near": -1}, between),
        *(Friction(f"under_{name}", name, mu, mass * G) for name, mass in (("near", 1), ("far", 1.5))),
    )
    weights = {"Q": per(np.inf, np.inf, 0.03, 1, 1, 1), "R": per(30)}
    return OCP(system, 30, 0.9, x0=[-away, 0, 0, 0, 0, 0], x_ref={"far": travel}, u_bounds=(-30, 30), **weights)


# The least costs that many starts have found for seeds 0 to 3. They are not proved to be optimal.
BEST = {
    stage: (0.01190469, 0.01085773, 0.01086809, 0.01270194),
    rotor: (0.02230166, 0.02025064, 0.01968596, 0.02431200),
    throttle: (0.5113444, 0.4380378, 0.4900193, 0.5580460),
    battery: (2363.462, 3224.991, 844.2225, 3382.530),
    driveline: (0.1950632, 0.2205916, 0.1192371, 0.2283901),
    converter: (0.002567939, 0.001699924, 0.003170744, 0.002468763),
    hopper: (0.2760953, 0.2893826, 0.2097155, 0.3138820),
    box: (9.675464, 9.679113, 7.886246, 10.86215),
    wagon: (0.09062855, 0.07839158, 0.08886900, 0.09094102),
    two_boxes: (2.054328, 1.835908, 1.801712, 2.173336),
}


def main():
    solve_ocp(box(0))  # loads the kernels
    print("| job | seed | SI: status | above best | ms | random units: status | above best | ms |")
    print("|---|--:|" + "---|--:|--:|" * 2)
    excesses = []
    for job, costs in BEST.items():
        for seed, best in enumerate(costs):
            cells = []
            for ocp, factor in (job(seed), 1.0), restated(job(seed), len(excesses)):
                started = time.perf_counter()
                solution = solve_ocp(ocp, threads=1)
                seconds = time.perf_counter() - started
                excesses.append(solution.cost / (factor * best) - 1 if solution.success else np.inf)
                cells.append(f"{solution.status} | {excesses[-1]:.2%} | {1e3 * seconds:.1f}")
            print(f"| {job.__name__} | {seed} | {' | '.join(cells)} |", flush=True)
    for name, own in zip(("SI", "Random units"), np.reshape(excesses, (-1, 2)).T, strict=True):
        print(f"\n{name}: of {len(own)}, {(own <= 0.01).sum()} are within 1% and {(own <= 0.1).sum()} within 10%.")


if __name__ == "__main__":
    main()
