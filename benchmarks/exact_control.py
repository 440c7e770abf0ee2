"""Plans with scheme="exact": the cost against the best known, the replay's miss of x_final, and the time."""

import timeit

import numpy as np

from lcsoc import OCP, Friction, mechanical, solve_ocp


def masses(N, T):
    plant = mechanical(1, 1, [[2, -1], [-1, 1]], [0, 1])
    system = plant.add(Friction("friction1", "q1", 0.3), Friction("friction2", "q2", 0.3))
    return OCP(system, N, T, x0=[-1, 1, 1, -1], Q=1, R=1, x_final=0)


def block(T, **options):
    return OCP(mechanical(1, inputs=[1]).add(Friction("friction", "q", 0.5)), 8, T, x0=0, x_final=[1, 0], **options)


def seconds(ocp):
    return min(timeit.repeat(lambda: solve_ocp(ocp, threads=1), number=1, repeat=3))


def main():
    problems = {
        "block": (block(2.0, R=1), 0.5 + 1.5 * 64 / 63),
        "block with time to spare": (block(5.0, R=1), 1.1638516147),
        "moving masses, T = 4": (masses(20, 4.0), 3.5764645550),
        "moving masses, T = 3": (masses(25, 3.0), 7.6702588522),
        "block in least time": (block((0.5, 10.0), u_bounds=(-1, 1), time_weight=1), 4 / np.sqrt(3)),
    }
    print("| problem | status | above best | miss | ms | Euler solves |\n|---|---|--:|--:|--:|--:|")
    for name, (euler, best) in problems.items():
        exact = euler.replace(scheme="exact")
        plan, time = solve_ocp(exact, threads=1), seconds(exact)
        miss = np.abs(plan.replay().x[-1] - exact.x_final).max()
        cells = f"{plan.cost / best - 1:.3%} | {miss:.0e} | {1e3 * time:.0f} | {time / seconds(euler):.0f}"
        print(f"| {name} | {plan.status} | {cells} |")


if __name__ == "__main__":
    main()
