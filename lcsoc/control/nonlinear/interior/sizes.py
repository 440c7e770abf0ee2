"""A unit for each signal of a smooth problem, which follows the user's own units.

The data tell some: the way from the start to the target, the width between two bounds, the weights. The dynamics relate
them, since each term of a rate should move its state by about one unit within the horizon. A least-squares fit of the
logarithms reconciles all this. It takes a tenth of the time that setting up and scaling an LCQP does.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.interior.barrier import Barrier

# The weights of the evidence.
TRAVEL, WIDTH, DRIFT, MAGNITUDE, SLOPE, WEIGHT, USERS_OWN = 1.0, 1.0, 0.5, 0.3, 0.3, 0.2, 1e-4
SHARE = 0.3  # of the horizon, in which a term moves its state by a unit
SPREAD = 0.3  # of a unit: how far from the guess the slopes are sampled
IDLE = 1e5  # a width this large, and a thousand times the unit without it, stands for none


def units_of(barrier: Barrier, guess: Array) -> Array:
    """For each unknown."""
    program, (now, later, u, _, u_before) = barrier.program, barrier.program.problem.columns
    variables, nx, moving = program.variables, now.stop, slice(later.start, u.stop)
    signal = np.full(variables.shape[1], -1)
    signal[now], signal[moving] = np.arange(nx), np.arange(u.stop - nx)
    signal[u_before] = signal[u][: u_before.stop - u_before.start]
    z, (lower, upper) = guess[variables[:, moving]], program.bounds[:, variables[len(variables) // 2, moving]]
    ocp, widths = program.problem.ocp, upper - lower
    z = np.vstack((z, np.append(guess[variables[0, now]], z[0, nx:])))
    aims = np.append(
        np.where(ocp.Q.diagonal() > 0, np.abs(ocp.x_ref - z[-1, :nx]).max(axis=0), 0.0), np.zeros(len(widths) - nx)
    )
    travel, magnitude = np.maximum(np.ptp(z, axis=0), aims), np.abs(z).max(axis=0)
    travel[travel < 1e-9 * magnitude] = 0.0
    data = [(travel, TRAVEL), (np.where(travel, 0.0, magnitude), MAGNITUDE), (np.ones(len(widths)), USERS_OWN)]
    sizes, is_idle, random = np.zeros(len(widths)), widths >= IDLE, np.random.default_rng(0)
    units = np.ones(len(guess))
    for _ in range(3):
        sample = guess + SPREAD * units * random.uniform(-1, 1, len(guess)) * sizes.any()
        values, slopes, weights = barrier.magnitudes(sample.clip(*program.bounds), signal)
        if not sizes.any():  # a state that the guess holds still may drift
            drift = np.append(SHARE * len(variables) * values[:nx], np.zeros(len(widths) - nx))
            data.append((np.where((travel == 0) & (drift > 1e-9 * magnitude), drift, 0.0), DRIFT))
        sizes = _fit(
            [*data, (np.where(is_idle, 0.0, widths / 2), WIDTH)], SHARE * len(variables) * slopes[:nx], weights
        )
        is_idle &= widths > 1e3 * sizes
        units[variables[:, signal >= 0]] = sizes[signal[signal >= 0]]
    if len(soft := program.problem.soft):
        of_rows = (slopes[nx + soft] * sizes).max(axis=1)
        units[program.layout.slack] = np.tile(np.where(of_rows > 0, of_rows, 1.0), 2)
    return units


def _fit(data: list[tuple[Array, float]], effects: Array, weights: Array) -> Array:
    """`data` has sizes, of which 0 is unknown. `effects` is by state and signal, and `weights` is the cost's diagonal."""
    count = len(weights)
    one = np.eye(count + 1)  # the last unknown is the root of the cost's unit
    rows, targets = list[Array](), list[Array]()
    for sizes, trust in data:
        (known,) = np.nonzero((sizes > 0) & (sizes < np.inf))
        rows, targets = [*rows, trust * one[known]], [*targets, trust * np.log(sizes[known])]
    states, signals = np.nonzero(effects * (1 - one[: len(effects), :count]))
    (weighted,) = weights.nonzero()
    rows += [
        SLOPE * (one[states] - one[signals]),
        WEIGHT * (one[count] - one[weighted]),
        1e-3 * USERS_OWN * one[count:],
    ]
    targets += [SLOPE * np.log(effects[states, signals]), WEIGHT * np.log(weights[weighted]) / 2, np.zeros(1)]
    A, b = np.concatenate(rows), np.concatenate(targets)
    return np.exp(np.linalg.solve(A.T @ A + 1e-14 * one, b @ A)[:count])
