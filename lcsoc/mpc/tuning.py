"""The heuristic constants of the controller."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """Errors of the state and changes of a target are measured in the solver's units."""

    jump: float = 0.02  # A smaller error, or change of a target, leaves the modes as they are.
    quiet: float = 0.002  # A smaller error does not even count towards the usual one.
    outlier: float = 5.0  # A disturbance is also this many times the usual error.
    memory: float = 0.8  # The usual error is a mean that forgets at this rate.
    still: float = 10.0  # A plant that sticks is this much nearer to the last plan's start than to its next state.
    cost_jump: float = 0.5  # A plan whose cost rises by this share is checked against a cold solve.
    search_period: int = 4  # While no mode moves, only every so many steps search beyond pivots.
    search_depth: float = 0.5  # Those steps spend this share of the search that follows a cold solve.
    longest_pause: int = 8  # At most so many refreshes in a row do not search for contact.
    retry: int = 5  # Of the relaxed steps in a row, every so many try the hard constraints again.
    patience: int = 32  # After so many time-outs in a row, no unfinished work is given up for a cold solve.
    mild: float = 1e2  # A violation of one unit first costs this many units of the cost,
    huge: float = 1e8  # and then this many.
    unnoticed: float = 1e-6  # The huge penalty lets a violation of this many units pass for the sake of the cost.
    near_miss: float = 0.1  # x_final is relaxed by at most this share of the largest move in any plan so far.


TUNING = Tuning()
