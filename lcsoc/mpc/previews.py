"""Move the data of an OCP along with time: at each step of a loop, the rows that its horizon covers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array, as_rows
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import by_label
from lcsoc.base.scalars import check_type
from lcsoc.models.constraints import PathConstraint
from lcsoc.models.ocp import OCP, arguments_of, updated
from lcsoc.models.sequence import as_system
from lcsoc.models.signals import as_pair, bounds_by_label, by_position
from lcsoc.models.systems import System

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
        own = arguments_of(ocp)
        tracks = [_Track(ocp, name, given.get(name, own[name]), name not in given) for name in MOVING]
        self._tracks: list[_Track | Schedule] = [track for track in tracks if track.name in given or track.varies]
        self.schedule = None
        if "system" in given or ocp.system.steps is not None:
            self.schedule = Schedule(ocp, given.get("system"))
            self._tracks.append(self.schedule)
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
        self._systems = ocp.system if preview is None or callable(preview) else as_system("system", preview)
        self._window: list[System] = []

    def at(self, time: float) -> System:
        """At this time after the start. The last one lasts."""
        period = self._ocp.h[0]
        if callable(self._preview):
            now = float(self._ocp.t[0] + time)
            return as_system(f"system(t={now:g})", self._preview(now))
        own = int(np.searchsorted(self._ahead, time + SLACK * period)) - 1
        row = own if self._preview is None else round(time / period)
        return self._systems.at(min(row, (self._systems.steps or 1) - 1))

    def move_to(self, k: int) -> bool:
        """Put the horizon at step k, and tell whether that changes what it covers."""
        before, self._window = self._window, [self.at(time) for time in k * self._ocp.h[0] + self._ahead]
        return before != self._window

    def argument(self) -> list[System]:
        return self._window


class _Track:
    """One argument over time. The OCP's own rows belong to its grid, and those of a preview to the loop's steps."""

    def __init__(self, ocp: OCP, name: str, value: Any, is_own: bool) -> None:
        self.name, self._is_own = name, is_own
        self._names = ocp.system.control_names if name in OF_CONTROLS else ocp.system.state_names
        self._start, self._period = float(ocp.t[0]), float(ocp.h[0])
        self._ahead = (ocp.t if name in AT_NODES else ocp.t[:-1]) - ocp.t[0]
        self._constraints: Sequence[PathConstraint] = ()
        self._function: Callable[[float], Any] | None = value if callable(value) else None
        self._columns = {} if self._function else self._read(name, value)
        self._window: Columns | None = None
        self.varies = any((column != column[0]).any() for column in self._columns.values())

    def move_to(self, k: int) -> bool:
        """Put the horizon at step k, and tell whether that changes what it covers."""
        times = k * self._period + self._ahead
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
                    lower=np.column_stack([window[(j, row), LOWER] for row in range(_height(constraint))]),
                    upper=np.column_stack([window[(j, row), UPPER] for row in range(_height(constraint))]),
                )
                for j, constraint in enumerate(self._constraints)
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
        for j, t in enumerate((self._start + times).tolist()):
            label = f"{self.name}(t={t:g})"
            for key, column in self._read(label, function(t)).items():
                if len(column) > 1:
                    raise InputError(f"{label} has {len(column)} rows, but must give the values at that one time.")
                if key not in window:
                    window[key] = np.full(len(times), ABSENT[key[1]])
                window[key][j] = column[0]
        return window

    def _read(self, label: str, value: Any) -> Columns:
        if self.name == "constraints":
            self._constraints = value if isinstance(value, list | tuple) else [] if value is None else [value]
            return _constraint_columns(label, self._constraints)
        if value is None:
            return {}
        if not self.name.endswith("bounds"):
            return _columns(label, value, self._names, VALUE)
        if isinstance(value := bounds_by_label(label, value, self._names), Mapping):
            pairs = {key: as_pair(f"{label}[{key!r}]", pair) for key, pair in value.items()}
            value = [{key: pair[side] for key, pair in pairs.items()} for side in (LOWER, UPPER)]
        lower, upper = as_pair(label, value)
        return _columns(label, lower, self._names, LOWER) | _columns(label, upper, self._names, UPPER)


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


def _constraint_columns(label: str, constraints: Sequence[PathConstraint]) -> Columns:
    columns: Columns = {}
    for j, constraint in enumerate(constraints):
        check_type(f"{label}[{j}]", constraint, PathConstraint, "a PathConstraint")
        rows = [(j, row) for row in range(_height(constraint))]
        columns |= _columns(f"{label}[{j}].lower", constraint.lower, rows, LOWER)
        columns |= _columns(f"{label}[{j}].upper", constraint.upper, rows, UPPER)
    return columns


def _height(constraint: PathConstraint) -> int:
    """The number of its rows."""
    parts = constraint.x, constraint.u, constraint.lam
    return max((len(part) for part in parts if part is not None and part.ndim == 2), default=1)
