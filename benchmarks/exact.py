"""Exact simulation against scipy's `solve_ivp` with events, at equal accuracy.

scipy gets each mode's equations written out by hand, its method of highest order, and the loosest tolerance that
brings the last state within 1e-8 of the answer. Each run of lcsoc starts afresh, and builds its modes again.

    python -m benchmarks.exact
"""

import timeit
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import lcsoc

ACCURACY = 1e-8  # of the largest state
TOLERANCES = 10.0 ** -np.arange(5, 14)
NEVER_AT_ONCE = 1e-14  # lifts a guard off zero, so that scipy does not find the last event again


class Case(NamedTuple):
    """`mode(x, u, fired)` gives the state to go on from, and matrices over (x, 1): its rate, and the guards."""

    system: Any
    x0: Any
    T: float
    u: np.ndarray
    mode: Callable[..., tuple[np.ndarray, np.ndarray, np.ndarray]]


def chain(n: int, N: int, T: float, mu: float) -> Case:
    """Masses on springs, each with friction, and a force on the last."""
    K, last = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.eye(n)[:, -1:]
    frictions = [lcsoc.Friction(f"friction{i}", f"q{i + 1}" if n > 1 else "q", mu) for i in range(n)]

    def mode(x: np.ndarray, u: float, fired: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x[n:][np.abs(x[n:]) < 1e-11] = 0.0
        forces, one = np.hstack((-K, 0 * K, last * u)), np.eye(2 * n + 1)
        force = forces @ np.append(x, 1)
        sign = np.where(x[n:], np.sign(x[n:]), np.sign(force) * (np.abs(force) > mu - 1e-11))[:, None]
        rates = np.vstack((one[n:-1], sign**2 * forces - mu * sign * one[-1]))
        stuck = forces[sign[:, 0] == 0]
        guards = (sign * one[n:-1])[sign[:, 0] != 0], mu * one[-1] - stuck, mu * one[-1] + stuck
        return x, rates, np.vstack(guards)

    x0 = np.append(np.cos(np.arange(n) ** 2), np.zeros(n))
    return Case(lcsoc.mechanical(np.ones(n), 0, K, last).add(*frictions), x0, T, np.cos(np.arange(N)), mode)


def ball() -> Case:
    def mode(x: np.ndarray, u: float, fired: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x = x if fired is None else np.array([0.0, -0.95 * x[1]])
        return x, np.array([[0, 1, 0], [0, -0.1, u - 9.81]]), np.array([[1.0, 0, 0]])

    system = lcsoc.mechanical(1, 0.1, 0, [1], force=-9.81).add(lcsoc.RigidContact("floor", "q", restitution=0.95))
    return Case(system, [1.0, 0.0], 10.0, np.zeros(1), mode)


def wall() -> Case:
    def mode(x: np.ndarray, u: float, fired: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        side = np.sign(x[0] if fired is None else x[1])
        return x, np.array([[0, 1, 0], [-1 - 1e3 * (side < 0), -0.02, u]]), np.array([[side, 0, 0]])

    system = lcsoc.mechanical(1, 0.02, 1, [1]).add(lcsoc.SoftContact("wall", "q", 1e3))
    return Case(system, [1.0, 0.0], 40.0, 0.1 * np.cos(np.arange(10)), mode)


def by_scipy(case: Case, tolerance: float) -> np.ndarray:
    x, nodes = np.array(case.x0, float), np.linspace(0, case.T, len(case.u) + 1)
    for t, end, u in zip(nodes, nodes[1:], case.u, strict=False):
        fired = None
        while t < end:
            x, rates, guards = case.mode(x, u, fired)
            A, d, events = rates[:, :-1], rates[:, -1], [_event(guard) for guard in guards]
            options = {"events": events, "rtol": tolerance, "atol": tolerance, "args": (A, d)}
            piece = solve_ivp(lambda _, x, A, d: A @ x + d, (t, end), x, "DOP853", **options)
            t, x = piece.t[-1], piece.y[:, -1].copy()
            fired = next((k for k, times in enumerate(piece.t_events) if len(times)), None)
    return x


def _event(guard: np.ndarray) -> Any:
    row, offset = guard[:-1], guard[-1] + NEVER_AT_ONCE

    def event(t: float, x: np.ndarray, *_: Any) -> float:
        return float(row @ x + offset)

    vars(event).update(terminal=True, direction=-1)
    return event


def by_lcsoc(case: Case) -> Any:
    return lcsoc.simulate(case.system, case.x0, len(case.u), case.T, case.u[:, None], scheme="exact")


def report(name: str, case: Case) -> str:
    run = by_lcsoc(case)
    for tolerance in TOLERANCES:
        error = np.abs(by_scipy(case, tolerance) - run.x[-1]).max() / np.abs(run.x).max()
        if error <= ACCURACY:
            break
    ours = min(timeit.repeat(lambda: by_lcsoc(case), number=1, repeat=20))
    theirs = min(timeit.repeat(lambda: by_scipy(case, tolerance), number=1, repeat=5))
    events = len(run.history.step) - len(case.u)
    return f"| {name} | {events} | {error:.0e} | {1e3 * ours:.2f} | {1e3 * theirs:.1f} | {theirs / ours:.0f} |"


def main() -> None:
    cases = {
        "friction oscillator": chain(1, 4, 20.0, 0.1),
        "2 masses": chain(2, 50, 10.0, 0.3),
        "5 masses": chain(5, 20, 20.0, 0.1),
        "20 masses": chain(20, 10, 20.0, 0.05),
        "bouncing ball": ball(),
        "stiff wall": wall(),
    }
    print("| problem | events | difference | lcsoc [ms] | scipy [ms] | ratio |\n|---|---|---|---|---|---|")
    for name, case in cases.items():
        print(report(name, case), flush=True)


if __name__ == "__main__":
    main()
