"""The heuristic constants of the default method. Work is counted as in `Workspace.step_work`, at an effort of 1."""

from typing import NamedTuple


class Homotopy(NamedTuple):
    """The settings of one path."""

    name: str
    weight: float  # rho a b over mu at the start: the higher, the sooner complementarity counts
    smooth: bool = False
    jitter: float = 1e-3  # the spread of the random factors on the first slacks


class Heuristics(NamedTuple):
    first: Homotopy = Homotopy("penalty path", 5.0)
    alternatives: tuple[Homotopy, ...] = (
        Homotopy("smoothing path", 1e6, True),
        Homotopy("steep penalty path", 100.0),
        Homotopy("smoothing path", 3e4, True),
    )
    perturbed: tuple[Homotopy, ...] = (
        Homotopy("perturbed path", 1e5, True, 1.0),
        Homotopy("perturbed path", 1e-3, False, 1.0),
        Homotopy("perturbed path", 1e3, True, 1.0),
        Homotopy("perturbed path", 30.0, False, 1.0),
    )

    # A path looks poor if the local search takes `poor_gain` of its cost off, or if its last penalty is `poor_penalty`
    # times the cost per pair. It then gets alternatives, until two paths agree.
    poor_gain: float = 0.01
    poor_penalty: float = 2e5
    same_cost: float = 1e-7  # the relative difference below which two paths agree
    path_steps: int = 200  # the expected steps of one path
    path_work: float = 4e7  # a costlier path gets no alternatives

    # A short branch and bound follows on problems with few pairs, and a longer one if the cost is nearly linear.
    proof_pairs: int = 30
    proof_work: float = 5e5
    linear_pairs: int = 500
    linear_work: float = 5e7

    # The rescue looks for a feasible point if the first path has found none.
    rescue_work: float = 5e8  # no further attempt begins once this is spent
    ordered_work: float = 1e8  # for branching on the pairs in their order
    qp_steps: int = 200  # the expected steps of one QP of Algorithm 1
    most_qps: int = 100
    large_violation: float = 1e-3  # past this, the multipliers are an unfinished proof of infeasibility


AUTO = Heuristics()
