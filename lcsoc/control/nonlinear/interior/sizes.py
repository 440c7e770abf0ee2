"""A unit for each signal of a smooth problem, which follows the user's own units.

The data tell some: the way from the start to the target, the width between two bounds, the weights. The dynamics relate
them, since each term of a rate should move its state by about one unit within the horizon. A least-squares fit of the
logarithms reconciles all this.

Most of the evidence only bounds a unit. A signal may swing far wider than its way to the target, and keep far inside
its bounds. So evidence that the rest contradicts in that direction loses its weight.
"""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.nonlinear.interior.barrier import Barrier

# The weights of the evidence.
TRAVEL, WIDTH, DRIFT, MAGNITUDE, SLOPE, WEIGHT, USERS_OWN = 1.0, 1.0, 0.5, 0.3, 0.3, 0.2, 1e-4
SHARE = 0.3  # of the horizon, in which a term moves its state by a unit
SPREAD = 0.3  # of a unit: how far from the guess the slopes are sampled
IDLE = 1e3  # a width this large, and a thousand times the unit without it, stands for none
NOISE = 1e-3  # of the user's unit and of the longest travel: a value below both says nothing of a signal's size
OUTLIER = np.log(50.0)  # evidence that is off by this factor keeps half its weight
DOUBT, ROUNDS = 0.1, 4  # of the data's weights while outliers are sought, so that none can draw the fit to itself
AT_LEAST, ABOUT, AT_MOST = 1, 0, -1


def units_of(barrier: Barrier, guess: Array) -> Array:
    """For each unknown."""
    program, (now, later, u, _, u_before) = barrier.program, barrier.program.problem.columns
    variables, nx, moving = program.variables, now.stop, slice(later.start, u.stop)
    signal = np.full(variables.shape[1], -1)
    signal[now], signal[moving] = np.arange(nx), np.arange(u.stop - nx)
    signal[u_before] = signal[u][: u_before.stop - u_before.start]
    z = guess[variables[:, moving]]
    ocp, widths = program.problem.ocp, np.diff(program.bounds[:, variables[len(z) // 2, moving]], axis=0)[0]
    z = np.vstack((z, np.append(guess[variables[0, now]], z[0, nx:])))
    travel, magnitude = np.ptp(z, axis=0), np.abs(z).max(axis=0)
    travel[:nx] = np.maximum(travel[:nx], (ocp.Q.diagonal() > 0) * np.abs(ocp.x_ref - z[-1, :nx]).max(axis=0))
    noise = np.maximum(1e-9 * magnitude, NOISE * min(travel.max(), 1.0))
    travel[travel < noise], magnitude[magnitude < noise] = 0.0, 0.0
    guess = guess.copy()  # the slopes at a value that is nearly 0 would mislead as well
    guess[variables[:, np.append(magnitude, 1.0)[signal] == 0]] = 0.0
    data = [(travel, TRAVEL, AT_LEAST), (np.where(travel, 0.0, magnitude), MAGNITUDE, ABOUT)]
    sizes, is_idle, random = np.zeros(len(widths)), widths >= IDLE, np.random.default_rng(0)
    units = np.ones(len(guess))
    for _ in range(3):
        sample = guess + SPREAD * units * random.uniform(-1, 1, len(guess)) * sizes.any()
        values, slopes, weights = barrier.magnitudes(sample.clip(*program.bounds), signal)
        if not sizes.any():  # a state that the guess holds still may drift
            drift = np.append(SHARE * len(variables) * values[:nx], np.zeros(len(widths) - nx))
            data.append((np.where((travel == 0) & (drift > noise), drift, 0.0), DRIFT, AT_LEAST))
        sizes = _fit(
            [*data, (np.where(is_idle, 0.0, widths / 2), WIDTH, AT_MOST)], SHARE * len(variables) * slopes[:nx], weights
        )
        is_idle &= widths > 1e3 * sizes
        units[variables[:, signal >= 0]] = sizes[signal[signal >= 0]]
    if len(soft := program.problem.soft):
        of_rows = (slopes[nx + soft] * sizes).max(axis=1)
        units[program.layout.slack] = np.tile(np.where(of_rows > 0, of_rows, 1.0), 2)
    return units


def _fit(data: list[tuple[Array, float, int]], effects: Array, weights: Array) -> Array:
    """`data` has sizes, of which 0 is unknown. `effects` is by state and signal. `weights` is the cost's diagonal."""
    count = len(weights)
    one = np.eye(count + 1)  # the last unknown is the root of the cost's unit
    evidence = []  # rows, their targets, and for all of them the weight, the side, and the share of it while in doubt
    for sizes, trust, side in data:
        (known,) = np.nonzero((sizes > 0) & (sizes < np.inf))
        evidence.append((one[known], np.log(sizes[known]), (trust, side, DOUBT)))
    states, signals = np.nonzero(effects * (1 - one[: len(effects), :count]))
    (weighted,) = weights.nonzero()
    evidence.append((one[states] - one[signals], np.log(effects[states, signals]), (SLOPE, AT_LEAST, 1.0)))
    evidence.append((one[count] - one[weighted], np.log(weights[weighted]) / 2, (WEIGHT, AT_LEAST, DOUBT)))
    rows, targets, kinds = zip(*evidence, strict=True)
    A, b = np.concatenate(rows), np.concatenate(targets)
    trusts, sides, doubts = np.repeat(kinds, [len(each) for each in targets], axis=0).T
    ridge, kept = np.diag(np.append(np.full(count, USERS_OWN**2), 1e-14)), np.ones(len(b))
    for shares in [doubts] * ROUNDS + [1.0]:
        transposed = A.T * (kept * (shares * trusts) ** 2)
        logarithms = np.linalg.solve(transposed @ A + np.min(shares, initial=1.0) ** 2 * ridge, transposed @ b)
        misses = A @ logarithms - b
        kept = 1 / (1 + (misses * (sides * misses >= 0) / OUTLIER) ** 4)
    return np.exp(logarithms[:count])
