"""Tell whether the steps of `discretise` let a motion grow that the continuous system does not."""

from collections.abc import Iterator, Sequence

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.systems import LCS

ROUNDING = 1e-9  # of the growth in one step
MOST_ALONE = 8  # with more springs than this, each is not tried alone, as every try is an eigenvalue problem


def added_instability(lcs: LCS, springs: Sequence[int], dt: float, theta: float) -> str:
    """What to tell the user if the steps more than double the fastest rate of growth, and else nothing.

    `springs` has one pair for each block that is linear while that pair alone acts, such as a soft contact.
    """
    regimes = [(pairs, np.linalg.eigvals(A)) for pairs, A in _regimes(lcs, springs)]
    poles = np.concatenate([each for _, each in regimes])
    with np.errstate(divide="ignore"):
        factors = np.abs(1 + (1 - theta) * dt * poles) / np.abs(1 - theta * dt * poles)
    worst = int(factors.argmax())
    if np.log(max(factors[worst], 1.0)) <= 2 * dt * max(poles.real.max(), 0.0) + ROUNDING:
        return ""
    blocks = [repr(lcs.lam_names[k].rpartition(".")[0]) for k in regimes[worst // lcs.nx][0]]
    where = f" with {', '.join(blocks):.80} engaged" * bool(blocks)
    rule = f"theta = {theta:g}" if theta else "explicit Euler"
    growing = poles[(factors > 1 + ROUNDING) & (poles.real <= ROUNDING / dt)]
    longest = (-2 * growing.real / np.abs(growing) ** 2).min(initial=np.inf) / (1 - 2 * theta)
    shorter = f", or a dt below {longest:.2g}" * bool(1e-6 * dt < longest < dt)
    return (
        f"discretise({dt:g}) adds instability: the step is too long for {rule} on a stiff or lightly damped motion of "
        f"{abs(poles[worst]):.3g} rad/s{where}, which becomes unstable and grows by {100 * (factors[worst] - 1):.3g}% "
        f"a step. Use theta=0.5 or theta=1, which keep a stable motion stable{shorter}."
    )


def _regimes(lcs: LCS, springs: Sequence[int]) -> Iterator[tuple[list[int], Array]]:
    """The pairs that act and the matrix A that results: for no spring, for each alone, and for all together."""
    together = list[int]()
    for k in springs:
        if not any(_exclude(lcs, k, other) for other in together):
            together.append(k)
    alone = [[k] for k in springs] if len(springs) <= MOST_ALONE else []
    for pairs in [[], *alone, *[together] * (together not in ([], *alone))]:
        D, E, F = lcs.D[:, pairs], lcs.E[pairs], lcs.F[np.ix_(pairs, pairs)]
        is_rigid = ~F.any(axis=1, keepdims=True)  # an engaged backlash, for which the gap's rate is zero
        try:
            yield pairs, lcs.A - D @ np.linalg.solve(np.where(is_rigid, E @ D, F), np.where(is_rigid, E @ lcs.A, E))
        except np.linalg.LinAlgError:
            continue


def _exclude(lcs: LCS, one: int, other: int) -> bool:
    """Whether two gaps cannot both close, as those to the walls on either side."""
    a, b = lcs.E[one], lcs.E[other]
    ratio = -(a @ b) / (b @ b or 1.0)
    return bool(ratio > 0 and np.allclose(a, -ratio * b, atol=0) and lcs.c[one] + ratio * lcs.c[other] >= 0)
