"""Which signals of a trajectory share a pair of axes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.errors import InputError, unknown_name
from lcsoc.models.switched import MODE
from lcsoc.results.trajectory import Trajectory

LEAST_SHARE = 0.15  # of its panel's height, below which the shape of a line is lost
MAX_PANELS = 6  # for one kind and unit; beyond that, lines put up with a smaller share
FLAT = 1e-9  # a range this small beside the values themselves is rounding

Range = tuple[float, float]


class Panel(NamedTuple):
    label: str
    names: list[str]


def choose_panels(trajectory: Trajectory, signals: Any) -> list[Panel]:
    """One for each entry of `signals`, or by default for each kind, unit and size."""
    kinds = _kinds_and_units(trajectory)
    if signals is not None:
        groups = _as_groups(signals, trajectory.names)
    else:
        groups = []
        for kind in dict.fromkeys(kinds.values()):
            groups += _by_size({name: _range(trajectory._curve(name)[1]) for name in kinds if kinds[name] == kind})
    return [Panel(_label(names, kinds), names) for names in groups]


def _kinds_and_units(trajectory: Trajectory) -> dict[str, tuple[str, str]]:
    lcs = trajectory.system.lcs
    units = dict(zip(lcs.control_names, lcs.control_units, strict=True))
    return (
        {name: ("states", unit) for name, unit in zip(lcs.state_names, lcs.state_units, strict=True)}
        | {output.name: ("outputs", output.unit) for output in lcs.outputs}
        | {output.name: ("outputs", output.unit) for output in lcs.feedthrough}
        | {name: ("controls", unit) for name, unit in units.items()}
        | {element.name: ("elements", element.unit) for element in lcs.elements}
        | {name: (f"levels of {name}", units[name]) for name in trajectory.levels}
        | ({} if trajectory.mode_index is None else {MODE: (MODE, "")})
    )


def _as_groups(signals: Any, known: tuple[str, ...]) -> list[list[str]]:
    entries = signals if isinstance(signals, list | tuple) else [signals]
    groups = [list(entry) if isinstance(entry, list | tuple) else [entry] for entry in entries]
    if not groups or not all(group and all(isinstance(name, str) for name in group) for group in groups):
        raise InputError(f"signals must be a list of names, or of lists of names that share axes, not {signals!r:.60}.")
    for group in groups:
        for name in group:
            if name not in known:
                raise unknown_name("name in signals", name, known)
    return groups


def _label(names: list[str], kinds: Mapping[str, tuple[str, str]]) -> str:
    kind, unit = (set(column) for column in zip(*(kinds.get(name, ("lam", "")) for name in names), strict=True))
    title = names[0] if len(names) == 1 else kind.pop() if len(kind) == 1 else "signals"
    return f"{title} [{unit.pop()}]" if len(unit) == 1 and "" not in unit else title


def _range(values: np.ndarray) -> Range:
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def _by_size(ranges: Mapping[str, Range]) -> list[list[str]]:
    """Put each line into the first panel in which all keep their shape."""
    share = LEAST_SHARE
    while True:
        groups: list[list[str]] = []
        joints: list[tuple[float, float, float]] = []  # the lowest and highest value, and the least range of a line
        for name, (low, high) in ranges.items():
            own = high - low if high - low > FLAT * max(abs(low), abs(high)) else np.inf  # a flat line has no shape
            for k, (bottom, top, least) in enumerate(joints):
                bottom, top, least = min(bottom, low), max(top, high), min(least, own)
                if least >= share * (top - bottom):
                    groups[k].append(name)
                    joints[k] = bottom, top, least
                    break
            else:
                groups.append([name])
                joints.append((low, high, own))
        if len(groups) <= MAX_PANELS:
            return groups
        share *= share
