"""The condition x[N] - x[0] = advance of a periodic plan."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError
from lcsoc.models.signals import as_partial_state

ROUNDING = 1e-12  # of the values that x0, x_final and the advance give to one state


def as_advance(value: Any, names: Sequence[str]) -> Array | None:
    """For each state, with NaN for one that need not return. None if no state must."""
    if isinstance(value, bool | np.bool_):
        return frozen(np.zeros(len(names))) if value else None
    entries = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else [value]
    if any(isinstance(entry, bool) or getattr(entry, "dtype", None) == np.bool_ for entry in entries):
        raise InputError(
            "periodic has True or False as an entry. Give each state's advance x[N] - x[0]: 0 if it returns to its "
            "start, or None if it need not."
        )
    advance = as_partial_state(
        "periodic", dict.fromkeys(names, 0.0) | dict(value) if isinstance(value, Mapping) else value, names
    )
    return None if advance is None or np.isnan(advance).all() else frozen(advance)


def check_ends(advance: Array | None, x0: Array | None, x_final: Array | None, names: Sequence[str]) -> None:
    """A state that is fixed at both ends must move by its advance."""
    if advance is None or x0 is None or x_final is None:
        return
    differs = np.abs(x_final - x0 - advance) > ROUNDING * np.abs([x0, x_final, advance]).max(axis=0)
    if differs.any():
        j = int(differs.argmax())
        raise InputError(
            f"periodic asks that {names[j]} changes by {advance[j]:.12g}, but x0 fixes it at {x0[j]:.12g} and x_final "
            f"at {x_final[j]:.12g}. Leave it free in one of them, with None."
        )
