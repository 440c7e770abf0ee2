"""Named parts of a system, such as one switch or one contact, and how to read them off a trajectory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times


class ModeRule(NamedTuple):
    """An element is in `mode` where `probe` is positive, or, without `when_positive`, where it is not."""

    mode: str
    probe: Array
    when_positive: bool = True


@dataclass(frozen=True, eq=False)
class Element:
    """`output` and the probes are rows that multiply (x, u, lam, 1), with x taken where the gap is.

    With one system a step, each may have a row for every step.
    """

    name: str
    unit: str
    output: Array
    rules: tuple[ModeRule, ...]  # the first that holds decides
    otherwise: str
    shaded: tuple[str, ...]  # the modes that plots mark, such as sticking

    def values(self, stages: Array) -> Array:
        """The output for each row (x, u, lam, 1) of `stages`."""
        return _read(stages, self.output)

    def modes(self, stages: Array, noise: Array) -> np.ndarray:
        """The mode for each row (x, u, lam, 1) of `stages`, whose entries may be off by those of `noise`."""
        holds = [(_read(stages, probe) > _read(noise, np.abs(probe))) == sign for _, probe, sign in self.rules]
        return np.select(holds, [rule.mode for rule in self.rules], self.otherwise)


def _read(stages: Array, rows: Array) -> Array:
    return times(rows[..., None, :], stages)[:, 0]
