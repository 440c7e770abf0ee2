"""The flow of z' = M z and the integral of z'Wz along it, for a stack of pieces at once."""

import math

import numpy as np

from lcsoc.base.arrays import Array

FRACTIONS = np.linspace(0.0, 1.0, 5)  # of a piece: where its guards are looked at
REACH, TERMS = 0.25, 12  # up to this norm of M t, so many terms of either series leave only rounding errors


def flows(M: Array, W: Array, durations: Array, norm: float | None = None) -> tuple[Array, Array]:
    """For each piece, exp(M t) at the `FRACTIONS` of its duration, and G = integral(exp(M t)' W exp(M t)) over it.

    Both double up from a short time, by G(2t) = G(t) + exp(M t)' G(t) exp(M t). Van Loan's block exponential gives
    the same G, but holds exp(-M't), which overflows on stiff pieces. `norm` bounds the rates of all M t, if the
    caller knows a closer bound than the largest row sum.
    """
    if norm is None:
        norm = float((np.abs(M).sum(axis=2).max(axis=1) * np.abs(durations)).max())
    doublings = max(2, math.ceil(math.log2(max(norm / REACH, 1.0))))
    short = durations[:, None, None] / 2.0**doublings
    A, one = M * short, np.eye(M.shape[1])
    flow, G = one + A / TERMS, W
    for order in range(TERMS, 1, -1):
        flow, half = one + A @ flow / (order - 1), G @ A / order
        G = W + half + half.mT
    G, powers = G * short, [flow]
    for _ in range(doublings):
        G = G + flow.mT @ G @ flow
        powers.append(flow := flow @ flow)
    quarter, half, whole = powers[-3:]
    return np.stack((np.broadcast_to(one, M.shape), quarter, half, quarter @ half, whole), axis=1), G
