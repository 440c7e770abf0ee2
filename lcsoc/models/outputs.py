"""Named combinations of states, such as the tip of a pole or the stretch of a spring."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.models.elements import Element
from lcsoc.models.signals import as_combination


class Output:
    """A name for a combination of states. It changes no equation; ``system.add`` takes it like a block.

    Costs, references, bounds, path constraints, blocks and results may then use the name.

    Parameters
    ----------
    name : str
    combination : str or dict
        ``{name: coefficient}``, of states and of outputs added before this one.
    unit : str, optional
        By default that of the first state whose coefficient is 1 or -1.
    """

    def __init__(self, name: str, combination: Any, unit: str | None = None) -> None:
        check_naming(name, unit)
        self.name, self.combination, self.unit = name, as_combination("combination", combination), unit

    def __repr__(self) -> str:
        return f"Output({self.name!r})"


class OutputRow(NamedTuple):
    """An output of one system: ``row @ x``."""

    name: str
    unit: str
    row: Array


def refuse_feedthrough(argument: str, names: Collection[str], feedthrough: Iterable[Element]) -> None:
    """For an argument about the nodes, where only the states have values."""
    for output in feedthrough:
        if output.name in names:
            raise InputError(
                f"{argument} names the output {output.name!r}, which a control enters directly (its row of D is not "
                "zero), so it has values over the steps and none at the nodes. Bound or weight it by a PathConstraint, "
                "or give it a state by a lag, as a real sensor has."
            )


def check_naming(name: Any, unit: Any) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"A block's name must be a string that is not empty, not {name!r:.60}.")
    if unit is not None and not isinstance(unit, str):
        raise InputError(f"unit must be a string, not {unit!r:.60}.")


def in_states(outputs: Iterable[Output]) -> dict[str, dict[str, float]]:
    """Each output's combination, with the outputs before it written out."""
    expanded: dict[str, dict[str, float]] = {}
    for output in outputs:
        terms: dict[str, float] = {}
        for name, factor in output.combination.items():
            for state, share in expanded.get(name, {name: 1.0}).items():
                terms[state] = terms.get(state, 0.0) + factor * share
        expanded[output.name] = terms
    return expanded


def output_rows(outputs: Sequence[Output], states: Sequence[str], units: Sequence[str]) -> tuple[OutputRow, ...]:
    expanded, unit_of, rows = in_states(outputs), dict(zip(states, units, strict=True)), list[OutputRow]()
    for output in outputs:
        terms = expanded[output.name]
        for name in terms:
            if name not in unit_of:
                raise unknown_name(f"state in {output!r}", name, [*states, *(row.name for row in rows)])
        unit = next((unit_of[name] for name, factor in terms.items() if abs(factor) == 1), "")
        row = frozen(np.array([terms.get(name, 0.0) for name in states]))
        rows.append(OutputRow(output.name, unit if output.unit is None else output.unit, row))
    return tuple(rows)
