"""The heuristic constants of the search over sequences. Work is counted, in about nanoseconds."""

from typing import NamedTuple


class SearchTuning(NamedTuple):
    work: int = 100_000_000  # no round begins after this much, at effort 1
    hot_work: int = 2_000_000  # the same with the last plan of a control loop at hand
    persistence: int = 30  # the work grows by this factor while there is no plan at all
    turn_growth: int = 3  # branch and bound begins anew at each turn, so the turns must grow
    scalings: int = 3  # searches at most
    finer: float = 1e-3  # the fall of the cost's unit that calls for another search
    laps: int = 3  # searches without the periodic rows, each from the end of the last
    first_proof: int = 1_000_000  # this work settles short horizons before any beam is set up
    first_width: tuple[int, int] = (48, 4)  # for a beam of roll-outs, and for one of QPs
    widening: int = 4  # from one round to the next
    pricing_round: int = 2  # its linear program costs more than the first round does
    stalled: int = 200_000_000  # before this work, beams and proof have equal shares
    parts: int = 16  # past that work, method="global" cuts its proof into so many parts
    turn: int = 5_000_000  # the work of a part in one turn


TUNING = SearchTuning()
