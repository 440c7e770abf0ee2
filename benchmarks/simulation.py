"""100,000 steps of three blocks with friction, against a Python loop with one QP call a step."""

import time

import daqp
import numpy as np
import qpsolvers

import lcsoc

N, H = 100_000, 0.01
SYSTEM = lcsoc.examples.moving_masses(masses=3).system
X0 = np.array([-1.0, 1, -1, -1, 1, 1])
U = 10 * np.cos(np.pi * H * np.arange(1, N + 1))[:, None]


def python_loop(solve_box_qp):
    """The signs s in [-1, 1] minimise s'Ps / 2 - v's, where v is the velocity that a step without friction gives."""
    inverse = np.linalg.inv(np.eye(6) - H * SYSTEM.A)
    B, G = H * inverse @ SYSTEM.B, H * inverse @ SYSTEM.G
    P, x = -(SYSTEM.C @ G + (SYSTEM.C @ G).T) / 2, np.empty((N + 1, 6))
    x[0] = X0
    for k in range(N):
        free = inverse @ x[k] + B @ U[k]
        x[k + 1] = free + G @ solve_box_qp(P, -free[3:])
    return x


def main():
    lcsoc.simulate(SYSTEM, X0, 1, H)
    one, no_rows = np.ones(3), np.zeros((0, 3))
    contestants = {
        "lcsoc.simulate": lambda: lcsoc.simulate(SYSTEM, X0, N, N * H, u=U).x,
        "loop, DAQP through qpsolvers": lambda: python_loop(
            lambda P, q: qpsolvers.solve_qp(P, q, lb=-one, ub=one, solver="daqp")
        ),
        "loop, DAQP called directly": lambda: python_loop(lambda P, q: daqp.solve(P, q, no_rows, one, -one)[0]),
    }
    seconds, states = {name: [] for name in contestants}, {}
    for _ in range(3):
        for name, run in contestants.items():
            started = time.perf_counter()
            states[name] = run()
            seconds[name].append(time.perf_counter() - started)
    for name, own in seconds.items():
        ratio, difference = (
            min(own) / min(seconds["lcsoc.simulate"]),
            np.abs(states[name] - states["lcsoc.simulate"]).max(),
        )
        print(f"{name:30} {1e3 * min(own):8.1f} ms  {ratio:6.1f} times as long; states differ by {difference:.0e}")


if __name__ == "__main__":
    main()
