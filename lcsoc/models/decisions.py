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
    dwell: int  # the longest of `dwells`
    previous: int  # the option before step 0
    wait: int  # the number of steps at the start for which `previous` must still be held
    unequal_dwells: tuple[int, ...] = ()  # by option, unless all are `dwell`
    held: int | None = None  # the steps for which `previous` has lasted; None for long enough
    max_switches: int | None = None  # within the horizon

    @property
    def dwells(self) -> tuple[int, ...]:
        """For each option, the least number of steps from a change to it until the next change."""
        return self.unequal_dwells or (self.dwell,) * len(self.labels)

    @property
    def past(self) -> str:
        """The argument of the OCP that gives `previous`."""
        return "mode_prev" if self.control is None else "u_prev"

    @property
    def must_stay(self) -> bool:
        """Whether a rule forbids a change at step 0."""
        return self.wait > 0 or (self.max_switches == 0 and self.previous != UNKNOWN)

    def nearest(self, values: Any) -> Any:
        """The option whose level is nearest to each value."""
        return np.abs(np.asarray(values)[..., None] - self.levels).argmin(axis=-1)

    def changes(self, options: np.ndarray) -> np.ndarray:
        """For the option at each step, whether it is a change."""
        return np.asarray(np.diff(options, prepend=options[:1] if self.previous == UNKNOWN else self.previous) != 0)

    def first_breach(self, options: np.ndarray) -> int | None:
        """The step of the first change that comes before a dwell is served, or that is one too many."""
        if self.dwell == 1 and not self.wait and self.max_switches is None:
            return None
        steps = np.flatnonzero(self.changes(options))
        is_breach = steps < np.append(self.wait, steps + np.take(self.dwells, options[steps]))[:-1]
        if self.max_switches is not None:
            is_breach[self.max_switches :] = True
        return int(steps[is_breach.argmax()]) if is_breach.any() else None

    def after(self, option: int) -> "Decision":
        """As it stands one step later, once this option has been applied."""
        if self.previous not in (UNKNOWN, option):
            return self.having_held(option, 1)
        return self._replace(previous=option, wait=max(self.wait - 1, 0), held=self.held and self.held + 1)

    def having_held(self, option: int, steps: int | None) -> "Decision":
        """With this past. Only one of the options has a dwell to serve."""
        wait = self.dwells[option] - steps if steps is not None and 0 <= option < len(self.labels) else 0
        return self._replace(previous=option, wait=max(wait, 0), held=steps)

    def option_at(self, level: float) -> int:
        """``len(labels)`` for a value that is none of the levels."""
        option, levels = int(self.nearest(level)), self.levels
        return option if abs(level - levels[option]) <= SAME_LEVEL * (levels[-1] - levels[0]) else len(levels)


def as_decisions(
    system: System, u_levels: Any, switch_cost: Any, dwell: Any, held: Any = None, max_switches: Any = None
) -> tuple[Decision, ...]:
    """With no `previous`; `with_past` adds that."""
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
    served, limits = _by_name("held", held, "a number of steps"), _by_name("max_switches", max_switches, "a number")
    for argument, given in ("switch_cost", costs), ("dwell", dwells), ("held", served), ("max_switches", limits):
        _check_discrete(argument, given, list(options), controls)
    decisions = []
    for name, option in options.items():
        cost = as_number(f"switch_cost[{name!r}]", costs.get(name, 0.0), at_least=0)
        decision = _with_dwell(Decision(name, *option, cost, 1, UNKNOWN, 0), dwells.get(name, 1))
        if name in served:
            decision = decision._replace(held=as_count(f"held[{name!r}]", served[name], at_least=1))
        if name in limits:
            most = as_count(f"max_switches[{name!r}]", limits[name], at_most=MAX_DIMENSION)
            decision = decision._replace(max_switches=most)
        decisions.append(decision)
    return tuple(decisions)


def as_mode_prev(system: System, mode_prev: Any) -> str | None:
    if mode_prev is None:
        return None
    if not isinstance(system, SwitchedSystem):
        raise InputError(f"mode_prev needs a SwitchedSystem, not {system!r}; for a control with levels, give u_prev.")
    return str(as_choice("mode_prev", mode_prev, system.mode_names))


def with_past(decisions: Sequence[Decision], u_prev: Array | None, mode_prev: str | None) -> tuple[Decision, ...]:
    """After this control and this mode, each of which has lasted for its `held`."""

    def previous(decision: Decision) -> int:
        if decision.control is None:
            return UNKNOWN if mode_prev is None else decision.labels.index(mode_prev)
        return UNKNOWN if u_prev is None else decision.option_at(u_prev[decision.control])

    return tuple(decision.having_held(previous(decision), decision.held) for decision in decisions)


def check_held(decisions: Sequence[Decision]) -> None:
    """The time served needs an option that has served it."""
    for decision in (each for each in decisions if each.held is not None):
        past = decision.past
        meaning = f"held[{decision.name!r}] says for how long {past} has lasted"
        if decision.previous == UNKNOWN:
            raise InputError(f"{meaning}, but there is no {past}; give one, or leave held out.")
        if decision.previous == len(decision.labels):
            raise InputError(f"{meaning}, but u_prev is none of its u_levels, {', '.join(decision.labels)}.")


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


def _with_dwell(decision: Decision, dwell: Any) -> Decision:
    """From one number, or from a dict by level or by the name of a mode."""
    name, labels = f"dwell[{decision.name!r}]", decision.labels
    if not isinstance(dwell, Mapping):
        return decision._replace(dwell=as_count(name, dwell, at_least=1, at_most=MAX_DIMENSION))
    given: dict[int, int] = {}
    for key, steps in dwell.items():
        if decision.control is None:
            option = labels.index(key) if key in labels else len(labels)
        else:
            option = decision.option_at(as_number(f"A level in {name}", key))
        if option == len(labels):
            owner = "the system's modes" if decision.control is None else f"u_levels[{decision.name!r}]"
            raise InputError(f"{name} names {key!r}, which is not among {owner}: {', '.join(labels)}.")
        if option in given:
            raise InputError(f"{name} names the level {labels[option]} twice.")
        given[option] = as_count(f"{name}[{key!r}]", steps, at_least=1, at_most=MAX_DIMENSION)
    dwells = tuple(given.get(option, 1) for option in range(len(labels)))
    return decision._replace(dwell=max(dwells), unequal_dwells=dwells if len(set(dwells)) > 1 else ())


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
