"""The heuristic constants of the exact planner. Lengths are in the units of `SqpVariables`."""

from typing import NamedTuple


class ExactTuning(NamedTuple):
    parts: int = 4  # a seed's grid cuts each step into so many
    least_steps: int = 32  # in that grid
    scan: int = 9  # final times tried over a range
    widest: float = 2.0  # the largest ratio of the best time tried to its neighbours
    shortfall: float = 0.15  # a plan dearer than Euler's by a larger share may owe that to its modes
    ahead: int = 4  # a control is judged over so many nodes; with fewer, the feedback overshoots
    near: float = 0.02  # a smaller drift needs no correction
    push_price: float = 1e-3  # it picks the weakest of the pushes that do the same
    astray: float = 0.1  # a replay that drifts so far from its seed may have lost a contact or a slip
    rounds: int = 6  # descents and replays, until the two agree
    radius: float = 0.5  # the first trust region
    overshoot: float = 1e-2  # a neighbour starts so far across a border
    failures: int = 6  # neighbours in a row that may bring nothing, at effort 1
    moves: int = 60  # neighbours in all, at effort 1
    most_steps: int = 40  # QPs in one descent
    penalty: float = 1e2  # in units of the cost
    penalty_growth: float = 1e2
    largest_penalty: float = 1e6
    accepted: float = 0.05  # a step must keep this share of the promised gain
    good: float = 0.6  # and this share, for the trust region to grow
    corrections: int = 3  # second-order corrections of one step
    outlook: float = 3.0  # a descent ends if so many times the promised gain would not beat the plan in hand


TUNING = ExactTuning()
