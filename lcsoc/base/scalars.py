"""Checks of single values."""

import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import unmasked
from lcsoc.base.errors import InputError, unknown_name


def as_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> float:
    """A real number in the given range, finite unless `infinite` allows otherwise."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = unmasked(name, value).item()
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise InputError(f"{name} must be a real number, not {value!r:.60}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large for a floating-point number.") from None
    if math.isnan(number) or (math.isinf(number) and not infinite):
        raise InputError(f"{name} must be a finite number, not {number}.")
    for limit, words, holds in (
        (above, "above", float.__gt__),
        (at_least, "at least", float.__ge__),
        (below, "below", float.__lt__),
        (at_most, "at most", float.__le__),
    ):
        if limit is not None and not holds(number, float(limit)):
            raise InputError(f"{name} must be {words} {limit:g}, not {number:g}.")
    return number


def as_count(name: str, value: Any, *, at_least: int = 0, at_most: int | None = None) -> int:
    """A whole number in the given range. 50.0 passes, 2.5 does not."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r:.60}.")
    count = int(value)
    if count < at_least:
        raise InputError(f"{name} must be at least {at_least}, not {count}.")
    if at_most is not None and count > at_most:
        raise InputError(f"{name} must be at most {at_most:,}, not {count:,}.")
    return count


def as_flag(name: str, value: Any) -> bool:
    """True or False. 0 and 1 pass too, as in the paper's option table."""
    if isinstance(value, numbers.Integral | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r:.60}.")


def as_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(name, value, choices)
    return value


def as_labels(name: str, value: Any, default: Sequence[str], *, distinct: bool = True) -> tuple[str, ...]:
    """As many strings as `default` has, or `default` itself for None."""
    if value is None:
        return tuple(default)
    labels = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if len(labels) != len(default) or not all(isinstance(label, str) for label in labels):
        raise InputError(f"{name} must be {len(default)} strings, not {value!r:.80}.")
    if distinct and len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"{name} has {twice!r} twice; names must differ.")
    return labels


def check_type(name: str, value: Any, kind: type, expected: str) -> None:
    """Refuse an object of the wrong class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {expected}, not {type(value).__name__}.")
