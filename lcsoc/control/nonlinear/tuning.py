"""The heuristic constants of the nonlinear planner. Lengths of steps are in the solver's units."""

from typing import NamedTuple


class Tuning(NamedTuple):
    most_steps: int = 100  # LCQPs in one run
    settled: float = 1e-4  # after a shorter step, the cost is right to about its square
    margin: float = 1e-2  # of the miss that the check allows: one more LCQP is a small price for the last digits
    searched: float = 1e-2  # a shorter step changes the LCQP too little to search its branches again
    merging: float = 0.1  # after a shorter step, an answer that is the `same` as a known plan is on its way there
    same: float = 2e-3
    gain: float = 1e-6  # of the cost: two runs that reach the same plan differ by less
    elastic_steps: int = 12  # in one run
    elastic_price: float = 1e3  # of violating an equation by one unit, in units of the cost: far above its multiplier
    nudges: tuple[float, ...] = (0.0, 1e-3, -1e-3, 0.1, -0.1)  # off a first guess where a function is undefined
    rounds: int = 6  # of cold solves about one plan; each but the last has gained
    retimings: int = 2  # a step earlier, and a step later


TUNING = Tuning()
