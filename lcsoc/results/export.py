"""Write trajectories and results for other programs."""

import csv
import io
import itertools
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lcsoc.base.errors import InputError
from lcsoc.files.names import VERSION, VERSION_KEY
from lcsoc.files.npz import write_npz
from lcsoc.files.paths import as_path, replacing
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.results.trajectory import Trajectory
from lcsoc.solver.result import Result

TRAJECTORY_ENDINGS, RESULT_ENDINGS = (".csv", ".npz"), (".json", ".csv", ".npz")


def as_output(path: Any, endings: Sequence[str]) -> Path:
    target = as_path(path)
    if target.suffix.lower() not in endings:
        raise InputError(f"path {str(target)!r} must end in {' or '.join(endings)}.")
    return target


def save_trajectory(
    trajectory: Trajectory, path: Any, facts: dict[str, Any], more_columns: Sequence[tuple[str, np.ndarray]]
) -> None:
    target, lcs = as_output(path, TRAJECTORY_ENDINGS), trajectory.system.lcs
    if target.suffix.lower() == ".csv":
        columns = [("t", trajectory.t), *((name, trajectory[name]) for name in trajectory.names)]
        own = MODE if trajectory.mode_index is not None else None
        columns += [(f"{name} mode", modes) for name, modes in trajectory.modes.items() if name != own]
        if own:
            texts = np.array([as_text(name) for name in trajectory.modes[MODE].tolist()])
            columns = [(name, texts if name == MODE else values) for name, values in columns]
        if trajectory.history is not None:
            columns += [(f"{name} switch_times", times) for name, times in trajectory.switch_times.items()]
        _write_csv(target, [*columns, *more_columns])
        return
    elements, shape = list(trajectory.modes), (len(trajectory.modes), len(trajectory.u))
    arrays = {name: getattr(trajectory, name) for name in ("t", "x", "u", "lam")}
    for name in "state_names", "control_names", "lam_names", "state_units", "control_units":
        arrays[name] = np.array(getattr(lcs, name), str)
    arrays["element_names"] = np.array(elements, str)
    arrays["elements"] = np.reshape([trajectory[name] for name in elements], shape).T
    arrays["modes"] = np.array(list(trajectory.modes.values()), str).reshape(shape).T
    if isinstance(trajectory.system, SwitchedSystem):
        arrays["mode_names"] = np.array(trajectory.system.mode_names, str)
    if trajectory.history is not None:
        times = trajectory.switch_times
        arrays["switch_times"] = np.concatenate([np.zeros(0), *times.values()])
        arrays["switch_elements"] = np.array([name for name in times for _ in times[name]], str)
    if lcs.outputs:
        arrays["output_names"] = np.array([output.name for output in lcs.outputs], str)
        arrays["output_units"] = np.array([output.unit for output in lcs.outputs], str)
        arrays["outputs"] = np.column_stack([trajectory[output.name] for output in lcs.outputs])
    if lcs.feedthrough:
        arrays["feedthrough_names"] = np.array([output.name for output in lcs.feedthrough], str)
        arrays["feedthrough"] = np.column_stack([trajectory[output.name] for output in lcs.feedthrough])
    with replacing(target) as file:
        write_npz({VERSION_KEY: VERSION} | facts | arrays, file)


def result_facts(result: Result) -> dict[str, Any]:
    names = "success", "message", "objective", "lower_bound", "is_global", "x", "y_A", "y_L", "y_R", "y_x"
    facts = {VERSION_KEY: VERSION, "status": result.status.name} | {name: getattr(result, name) for name in names}
    residuals = {f"{name}_residual": value for name, value in result.residuals._asdict().items()}
    return facts | {"stationarity": result.stationarity or "", "time": result.stats.time} | residuals


def to_json(facts: dict[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | list):
            return [plain(entry) for entry in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps({name: plain(value) for name, value in facts.items()}, allow_nan=False)


def save_result(result: Result, path: Any) -> None:
    target, facts = as_output(path, RESULT_ENDINGS), result_facts(result)
    if target.suffix.lower() == ".csv":
        _write_csv(target, [(name, facts[name]) for name in ("x", "y_x", "y_A", "y_L", "y_R")])
        return
    with replacing(target) as file:
        if target.suffix.lower() == ".npz":
            write_npz(facts, file)
        else:
            file.write(to_json(facts).encode() + b"\n")


def _write_csv(target: Path, columns: Iterable[tuple[str, np.ndarray]]) -> None:
    """A short column ends in empty cells. The version has a column, as readers would trip over a comment."""
    names, values = zip(*columns, strict=True)
    with replacing(target) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow([*headers(names), VERSION_KEY])
        for k in range(max(map(len, values))):
            writer.writerow([*(column[k].item() if k < len(column) else "" for column in values), VERSION])
        text.detach()


def headers(names: Sequence[str]) -> list[str]:
    """Readers keep one column of each name, so a name that is taken gets a number: a state t becomes t_2."""
    names = list(map(as_text, names))
    given, taken, distinct = set(names), {VERSION_KEY}, []
    for name in names:
        if name in taken:
            numbered = (f"{name}_{k}" for k in itertools.count(2))
            name = next(other for other in numbered if other not in given and other not in taken)
        taken.add(name)
        distinct.append(name)
    return distinct


def as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r")) else name
