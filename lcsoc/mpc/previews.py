"""Move the data of an OCP along with time: at each step of a loop, the rows that its horizon covers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array, as_rows
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import by_label
from lcsoc.models.constraints import PathConstraint, as_constraints, coefficients_of
from lcsoc.models.nonlinear.sequence import NonlinearSequence
from lcsoc.models.ocp import OCP, arguments_of, updated
from lcsoc.models.sequence import as_system, difference
from lcsoc.models.signals import as_pair, bounds_by_label, by_position
from lcsoc.models.stagewise import Row, StagewiseConstraint, rows_between, rows_of, spanning
from lcsoc.models.switched import SwitchedSystem
from lcsoc.models.systems import LCS, System

AT_NODES = ("x_ref", "q", "x_bounds")
OF_CONTROLS = ("u_ref", "r", "u_bounds", "du_bounds")
MOVING = (*AT_NODES, *OF_CONTROLS, "disturbance", "constraints")
SLACK = 1e-6  # of a step: rounding must not put a time into the row before its own
ABSENT = (-np.inf, np.inf, 0.0)  # what a lower bound, an upper bound and any other value are where none is given
LOWER, UPPER, VALUE = range(3)

Columns = dict[tuple[Any, int], Array]  # by the name of an entry and its side, the values over time


class Previews:
    """The arguments of an OCP that vary in time, and those for which `given` has a longer preview."""

    def __init__(self, ocp: OCP, given: Mapping[str, Any]) -> None:
        for name in given:
            if name not in (*MOVING, "system"):
                raise unknown_name("name in preview", name, (*MOVING, "system"))
        own, self.schedule = arguments_of(ocp), None
        self._tracks: list[_Track | _Constraints | Schedule] = []
        if "system" in given or ocp.system.steps is not None:
            self.schedule = Schedule(ocp, given.get("system"))
            self._tracks.append(self.schedule)  # first, as the constraints read its window
        lcs = (self.schedule.at(0.0) if self.schedule else ocp.system).lcs
        for name in MOVING:
            if name == "constraints" and callable(given.get(name)):
                self._tracks.append(_Constraints(ocp, given[name], self.schedule))
                continue
            track = _Track(ocp, lcs, name, given.get(name, own[name]), name not in given)
            if track.varies or name in given:
                self._tracks.append(track)
        self._first = self._move_to(0)
        if given:
            updated(ocp, self._first)  # refuses a bad preview before the controller is touched

    def changes(self, k: int) -> dict[str, Any]:
        """The arguments for `MPC.update` that differ from those of the step before, for k = 0, 1, ... in turn."""
        return self._move_to(k) if k else dict(self._first)

    def _move_to(self, k: int) -> dict[str, Any]:
        return {track.name: track.argument() for track in self._tracks if track.move_to(k)}


class Schedule:
    """One system a step: the OCP's own, which belong to its grid, or those of a preview."""

    name = "system"

    def __init__(self, ocp: OCP, preview: Any) -> None:
        self._ocp, self._preview, self._ahead = ocp, preview, ocp.t[:-1] - ocp.t[0]
        self._systems: Sequence[System] = ()
        if not callable(preview):
            self._systems = _listed(ocp.system if preview is None else preview)
        self.window: list[System] = []

    def at(self, time: float) -> System:
        """At this time after the start. The last one lasts."""
        period = self._ocp.h[0]
        if callable(self._preview):
            now = float(self._ocp.t[0] + time)
            system = as_system(f"system(t={now:g})", self._preview(now))
            if system.steps is not None:
                raise InputError(f"system(t={now:g}) is a list, but must give the system at that one time.")
            return system
        own = int(np.searchsorted(self._ahead, time + SLACK * period)) - 1
        row = own if self._preview is None else round(time / period)
        return self._systems[min(row, len(self._systems) - 1)]

    def move_to(self, k: int) -> bool:
        """Put the horizon at step k, and tell whether that changes what it covers."""
        before, self.window = self.window, [self.at(time) for time in _times(k, self._ocp.h[0], self._ahead)]
        return before != self.window

    def argument(self) -> System:
        return as_one(self.window)


def as_one(systems: Sequence[System]) -> System:
    """The system that stands for one a step."""
    first = systems[0]
    if all(system is first for system in systems):
        return first
    for system in systems:
        if isinstance(system, SwitchedSystem):
            raise InputError("A preview of system cannot change a SwitchedSystem over time; give the same at each t.")
        if found := difference(system, first):
            raise InputError(f"A preview of system must give alike systems, but a later one has {found}.")
    is_nonlinear = any(system.is_nonlinear for system in systems)
    return NonlinearSequence(systems) if is_nonlinear else as_system("system", systems)


def _listed(value: Any) -> list[System]:
    if isinstance(value, list | tuple) and value:
        for k, system in enumerate(value):
            if not isinstance(system, System) or system.steps is not None:
                raise InputError(f"system[{k}] must be the system of step {k}, not {system!r:.60}.")
        as_one(value)  # refuses a misfit before the loop comes to it
        return list(value)
    system = as_system("system", value)
    return [system.at(k) for k in range(system.steps or 1)]


def _times(k: int, period: float, ahead: Array) -> Array:
    """Those of the horizon at step k. One that the loop will reach is rounded as the loop's, or a jump would wander."""
    times = k * period + ahead
    nearest = period * np.rint(times / period)
    return np.where(np.abs(times - nearest) < SLACK * period, nearest, times)


class _Constraints:
    """Those that a function of t gives, each at the step of the horizon that its time belongs to."""

    name = "constraints"

    def __init__(self, ocp: OCP, function: Callable[[float], Any], schedule: Schedule | None) -> None:
        self._ocp, self._function, self._schedule = ocp, function, schedule
        self._window: list[StagewiseConstraint] | None = None

    def move_to(self, k: int) -> bool:
        """Put the horizon at step k, and tell whether that changes what it covers."""
        ocp = self._ocp
        systems = self._schedule.window if self._schedule else [ocp.system] * ocp.N
        times = (ocp.t[0] + _times(k, ocp.h[0], ocp.t - ocp.t[0])).tolist()
        nodes = [(f"constraints(t={t:g})", as_constraints(self._function(t))) for t in times]
        steps, at_end = [], list[Row]()
        for j, system in enumerate(systems):  # a row that names an element depends on the system of its step
            at_start = at_end if j and system is systems[j - 1] else rows_of(*nodes[j], system.lcs)
            at_end = rows_of(*nodes[j + 1], system.lcs)
            steps.append(rows_between(at_start, at_end))
        before, self._window = self._window, spanning(steps)
        if before is None or len(before) != len(self._window):
            return True
        return not all(map(StagewiseConstraint.equals, before, self._window))

    def argument(self) -> list[StagewiseConstraint] | None:
        return self._window


class _Track:
    """One argument over time. The OCP's own rows belong to its grid, and those of a preview to the loop's steps."""

    def __init__(self, ocp: OCP, lcs: LCS, name: str, value: Any, is_own: bool) -> None:
        self.name, self._is_own, self._lcs = name, is_own, lcs
        self._names = ocp.system.control_names if name in OF_CONTROLS else ocp.system.state_names
        self._start, self._period = float(ocp.t[0]), float(ocp.h[0])
        self._ahead = (ocp.t if name in AT_NODES else ocp.t[:-1]) - ocp.t[0]
        self._constraints: list[tuple[PathConstraint, list[Any]]] = []  # each with the names of its rows
        self._function: Callable[[float], Any] | None = value if callable(value) else None
        self._columns = {} if self._function else self._read(name, value)
        self._window: Columns | None = None
        self.varies = any((column != column[0]).any() for column in self._columns.values())

    def move_to(self, k: int) -> bool:
        """Put the horizon at step k, and tell whether that changes what it covers."""
        times = _times(k, self._period, self._ahead) if self._function else k * self._period + self._ahead
        window = self._call(self._function, times) if self._function else self._look_up(times)
        before, self._window = self._window, window
        if before is None or before.keys() != window.keys():
            return True
        return not all(np.array_equal(before[key], window[key]) for key in window)

    def argument(self) -> Any:
        """What the horizon covers, as the OCP takes it."""
        window = self._window or {}
        if self.name == "constraints":
            return [
                constraint.replace(
                    lower=np.column_stack([window[row, LOWER] for row in rows]),
                    upper=np.column_stack([window[row, UPPER] for row in rows]),
                )
                for constraint, rows in self._constraints
            ]
        if self.name.endswith("bounds"):
            return {name: (window.get((name, LOWER)), window.get((name, UPPER))) for name, _ in window} or None
        return {name: column for (name, _), column in window.items()} or None

    def _look_up(self, times: Array) -> Columns:
        """The last row lasts."""
        if not self._is_own:
            rows = np.rint(times / self._period).astype(int)
        else:
            rows = np.searchsorted(self._ahead, times + SLACK * self._period) - 1
            past = times - self._ahead[rows]
            if self.name == "x_ref" and (past[times < self._ahead[-1]] > SLACK * self._period).any():
                # Between the nodes of an uneven grid, stairs would lag behind a ramp.
                return {
                    key: np.interp(times, self._ahead[: len(column)], column) for key, column in self._columns.items()
                }
        return {key: column.take(rows, mode="clip") for key, column in self._columns.items()}

    def _call(self, function: Callable[[float], Any], times: Array) -> Columns:
        window: Columns = {}
        outputs = {output.name: output.row for output in self._lcs.outputs} if self.name == "x_ref" else {}
        for j, t in enumerate((self._start + times).tolist()):
            label = f"{self.name}(t={t:g})"
            for key, column in self._read(label, function(t)).items():
                if len(column) > 1:
                    raise InputError(f"{label} has {len(column)} rows, but must give the values at that one time.")
                if key not in window:
                    window[key] = np.full(len(times), np.nan if key[0] in outputs else ABSENT[key[1]])
                window[key][j] = column[0]
        for name, row in outputs.items():  # while an output has no reference of its own, that of the states implies one
            if (own := window.get((name, VALUE))) is not None:
                implied = sum(c * window.get((state, VALUE), 0.0) for c, state in zip(row, self._names, strict=True))
                window[name, VALUE] = np.where(np.isnan(own), implied, own)
        return window

    def _read(self, label: str, value: Any) -> Columns:
        if self.name == "constraints":
            return self._read_constraints(as_constraints(value))
        if value is None:
            return {}
        if not self.name.endswith("bounds"):
            return _columns(label, value, self._names, VALUE)
        if isinstance(value := bounds_by_label(label, value, self._names), Mapping):
            pairs = {key: as_pair(f"{label}[{key!r}]", pair) for key, pair in value.items()}
            value = [{key: pair[side] for key, pair in pairs.items()} for side in (LOWER, UPPER)]
        lower, upper = as_pair(label, value)
        return _columns(label, lower, self._names, LOWER) | _columns(label, upper, self._names, UPPER)

    def _read_constraints(self, constraints: Sequence[PathConstraint]) -> Columns:
        columns: Columns = {}
        for j, constraint in enumerate(constraints):
            label = f"constraints[{j}]"
            rows = [(j, row) for row in range(coefficients_of(label, constraint, self._lcs).shape[-2])]
            self._constraints.append((constraint, rows))
            columns |= _columns(f"{label}.lower", constraint.lower, rows, LOWER)
            columns |= _columns(f"{label}.upper", constraint.upper, rows, UPPER)
        return columns


def _columns(label: str, value: Any, names: Sequence[Any], side: int) -> Columns:
    """A vector, any number of rows, or by name a number or any number of them. The OCP checks the names."""
    infinite = side != VALUE
    if isinstance(value := by_label(label, value, names), Mapping):
        columns: Columns = {}
        for name, entry in value.items():
            if entry is not None:
                columns |= _columns(f"{label}[{name!r}]", entry, [name], side)
        return columns
    array = as_array(label, by_position(label, value, names, ABSENT[side]), infinite=infinite)
    has_rows = array.shape[1:] == (len(names),) or (array.ndim == 1 and len(names) == 1)
    if has_rows and not len(array):
        raise InputError(f"{label} is empty, but needs at least one row.")
    if not has_rows and array.size not in (1, len(names)):
        raise InputError(f"{label} has shape {array.shape}, but needs {len(names)} entries, or rows of that many.")
    rows = as_rows(label, array, len(array) if has_rows else 1, len(names), "step", infinite=infinite)
    return {(name, side): rows[:, j] for j, name in enumerate(names)}
