"""Turn the shares that a relaxation gives to the options of a decision into one option a step."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.decisions import Decision


def sum_up_rounding(shares: Array, decision: Decision, h: Array | float) -> np.ndarray:
    """The option at each step, from `shares`, which has a row for each step and a column for each option.

    Each step goes to the option that is owed the most time, so the integral of the error stays within a few steps
    (Sager, 2005). Where a change binds the next steps too, their shares count as well (Zeile et al., 2021).
    """
    N, count = shares.shape
    h = np.broadcast_to(h, N)
    due = np.cumsum(h[:, None] * shares, axis=0)
    given, options = np.zeros(count), np.empty(N, np.intp)
    for k in range(N):
        if decision.wait > 0 and 0 <= decision.previous < count:
            option = decision.previous
        else:
            ahead = max(decision.after(other).wait for other in range(count))
            option = int(np.argmax(due[min(k + ahead, N - 1)] - given))
        options[k], decision = option, decision.after(option)
        given[option] += h[k]
    return options
