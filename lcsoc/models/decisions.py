"""The discrete decisions of an OCP: the mode of a switched system, and each control that has levels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, as_array, frozen
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.limits import MAX_DIMENSION
from lcsoc.base.scalars import as_choice, as_count, as_number, check_type
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.models.systems import System

UNKNOWN = -1  # as `previous`: nothing is known of the time before the horizon
SAME_LEVEL = 1e-9  # of the range of the levels: a value this near to one is that level


class Decision(NamedTuple):
    """One of a few options is taken at each step. The mode comes first, and then the controls in their order.

    Step 0 is a change if `previous` is not UNKNOWN and differs from its option. For a `u_prev` that is none of the
    levels, `previous` is ``len(labels)``: it differs from every option.
    """

    name: str  # "mode", or the control's
    control: int | None  # its index; None for the mode
    levels: Array  # in rising order; empty for the mode
    labels: tuple[str, ...]  # the names of the options
    switch_cost: float
    dwell: int  # the least number of steps between two changes
    previous: int  # the option before step 0
    wait: int  # the number of steps at the start for which `previous` must still be held

    def nearest(self, values: Any) -> Any:
        """The option whose level is nearest to each value."""
        return np.abs(np.asarray(values)[..., None] - self.levels).argmin(axis=-1)

    def changes(self, options: np.ndarray) -> np.ndarray:
        """For the option at each step, whether it is a change."""
        return np.asarray(np.diff(options, prepend=options[:1] if self.previous == UNKNOWN else self.previous) != 0)

    def after(self, option: int) -> "Decision":
        """As it stands one step later, once this option has been applied."""
        is_change = self.previous not in (UNKNOWN, option)
        return self._replace(previous=option, wait=self.dwell - 1 if is_change else max(self.wait - 1, 0))


def as_decisions(system: System, u_levels: Any, switch_cost: Any, dwell: Any) -> tuple[Decision, ...]:
    """With no past; `with_past` adds that."""
    controls, levels = system.control_names, _by_name("u_levels", u_levels, "a list of values")
    options: dict[str, tuple[int | None, Array, tuple[str, ...]]] = {}
    if isinstance(system, SwitchedSystem):
        options[MODE] = None, frozen(np.zeros(0)), system.mode_names
    for name in levels:
        if name not in controls:
            raise unknown_name("control in u_levels", name, controls)
    for control, name in enumerate(controls):
        if name in levels:
            values = _as_levels(f"u_levels[{name!r}]", levels[name])
            options[name] = control, values, tuple(f"{value:.12g}" for value in values)
    costs, dwells = _by_name("switch_cost", switch_cost, "a cost"), _by_name("dwell", dwell, "a number of steps")
    for argument, given in ("switch_cost", costs), ("dwell", dwells):
        _check_discrete(argument, given, list(options), controls)
    return tuple(
        Decision(
            name,
            *option,
            as_number(f"switch_cost[{name!r}]", costs.get(name, 0.0), at_least=0),
            as_count(f"dwell[{name!r}]", dwells.get(name, 1), at_least=1, at_most=MAX_DIMENSION),
            UNKNOWN,
            0,
        )
        for name, option in options.items()
    )


def as_mode_prev(system: System, mode_prev: Any) -> str | None:
    if mode_prev is None:
        return None
    if not isinstance(system, SwitchedSystem):
        raise InputError(f"mode_prev needs a SwitchedSystem, not {system!r}; for a control with levels, give u_prev.")
    return str(as_choice("mode_prev", mode_prev, system.mode_names))


def with_past(decisions: Sequence[Decision], u_prev: Array | None, mode_prev: str | None) -> tuple[Decision, ...]:
    """After this control and this mode, both held for long enough."""

    def previous(decision: Decision) -> int:
        if decision.control is None:
            return UNKNOWN if mode_prev is None else decision.labels.index(mode_prev)
        if u_prev is None:
            return UNKNOWN
        value, levels = u_prev[decision.control], decision.levels
        option = int(decision.nearest(value))
        return option if abs(value - levels[option]) <= SAME_LEVEL * (levels[-1] - levels[0]) else len(levels)

    return tuple(decision._replace(previous=previous(decision), wait=0) for decision in decisions)


def check_levels(decisions: Sequence[Decision], u_bounds: tuple[Array, Array]) -> None:
    """Bounds that vary in time may rule a level out for a while, but not for the whole horizon."""
    for decision in decisions:
        for level in decision.levels:
            lower, upper = (bound[:, decision.control] for bound in u_bounds)
            if not ((lower <= level) & (level <= upper)).any():
                raise InputError(
                    f"u_levels[{decision.name!r}] has the level {level:g}, outside its u_bounds of "
                    f"({lower[0]:g}, {upper[0]:g}); drop the level, or widen the bounds."
                )


def switching_cost(decisions: Sequence[Decision], choices: np.ndarray) -> float:
    """Of the options in `choices`, which has a row for each step and a column for each decision."""
    return float(sum(each.switch_cost * each.changes(choices[:, j]).sum() for j, each in enumerate(decisions)))


def _by_name(name: str, value: Any, entry: str) -> Mapping[str, Any]:
    if value is not None:
        check_type(name, value, Mapping, f"a dict that gives {entry} by name")
    return value or {}


def _as_levels(name: str, value: Any) -> Array:
    levels = as_array(name, list(value) if isinstance(value, set | frozenset | range) else value)
    if levels.size == 0:
        raise InputError(f"{name} is empty; it needs at least one level.")
    if levels.ndim != 1:
        raise InputError(f"{name} must be a flat list of levels, not {value!r:.60}.")
    return frozen(np.unique(levels))


def _check_discrete(argument: str, given: Mapping[str, Any], discrete: list[str], controls: Sequence[str]) -> None:
    for name in given:
        if name in discrete:
            continue
        if name in controls:
            raise InputError(f"{argument} names the control {name!r}, which has no levels; give it some in u_levels.")
        if name == MODE or not discrete:
            raise InputError(
                f"{argument} names {name!r}, but takes only a control in u_levels, or the 'mode' of a SwitchedSystem."
            )
        raise unknown_name(f"name in {argument}", name, discrete)
