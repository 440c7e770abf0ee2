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
    milp_entries: int = 100_000  # of the LCQP's rows: beyond that, HiGHS's first node alone takes too long
    milp_work: int = 1_000_000  # HiGHS's nodes times the entries of its matrix, at effort 1
    milp_gap: float = 1e-4  # at which HiGHS stops, unless a proof is asked for
    near: float = 1e-2  # a plan within this share of the search's own bound needs no other start
    fine_grid: int = 40  # from so many steps on, the relaxation is rounded
    mixings: int = 12  # QPs at most, for the relaxation of modes with their own A or B
    full_mixings: int = 3  # after so many, the mean moves half the way to each new point
    mixed: float = 1e-3  # of each state's range: a smaller move ends them
    many_choices: int = 16  # from so many a step on, beams are too narrow, and the controls are also searched apart
    block_work: int = 2_000_000  # of the search on one easier problem
    blocks_work: int = 500_000_000  # of all those on blocks of controls, at effort 1


TUNING = SearchTuning()
