"""The heuristic constants of the search for contact. The counts are those of one round."""

from typing import NamedTuple


class ContactTuning(NamedTuple):
    fresh: int = 96  # random roll-outs
    generations: int = 3
    parents: int = 6
    children: int = 48
    proposals: int = 4  # roll-outs whose branches are solved
    retimings: int = 24
    full_work: float = 2e5  # the multiply-adds of one roll-out, past which the counts shrink in proportion
    strictness: float = 3.0  # a typical violation of a constraint weighs as much as this many typical costs
    distinct: float = 0.1  # the share of the steps in which two proposals must differ in their modes
    most_switches: int = 4  # the early ones decide most, and the later ones move with them
    most_pieces: int = 6  # a random control has a wind-up, a stroke and a brake, each with a pause
    weakest: float = 0.03  # the least amplitude drawn, as a share of the reach
    perturbations: tuple[float, float] = (0.03, 0.5)  # the least and the largest, as shares of what they perturb
    overdrive: float = 10.0  # a short stroke needs this much more than the steady push that does the same
    loose: float = 10.0  # a bound this far beyond the reach says nothing about the size of a good control


TUNING = ContactTuning()
