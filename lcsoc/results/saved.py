"""Turn what `save_trajectory` wrote, once it is loaded, back into a trajectory."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array
from lcsoc.base.errors import InputError
from lcsoc.base.tables import as_columns, column_numbers
from lcsoc.files.names import VERSION_KEY, check_version
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.models.systems import System
from lcsoc.results.export import as_text, headers
from lcsoc.results.trajectory import Trajectory


def restored(name: str, value: Any, system: System) -> Any:
    """The trajectory of this system that a loaded .npz or .csv file holds. Anything else comes back as it is."""
    columns = as_columns(value)
    if VERSION_KEY not in columns:
        return value
    try:
        check_version(column_numbers(VERSION_KEY, columns[VERSION_KEY])[:1])
    except InputError as error:
        raise InputError(f"Cannot read {name}: {error}") from None
    if "t" not in columns:  # the result of an LCQP
        return value
    t = column_numbers(f"{name}['t']", columns["t"])
    if len(t) < 2 or (np.diff(t) <= 0).any():
        raise InputError(f"{name}['t'] must be two or more times that rise.")
    read = _from_arrays if "state_names" in columns else _from_table
    (x, u, lam), modes = read(name, columns, system, len(t) - 1)
    trajectory = Trajectory(system, t, x, u, lam)
    if isinstance(system, SwitchedSystem) and modes is not None:
        index = {spelling: k for k, mode in enumerate(system.mode_names) for spelling in (as_text(mode), mode)}
        taken = [str(mode) for mode in np.ravel(modes[:, 0] if np.ndim(modes) == 2 else modes)[: len(u)]]
        if len(taken) == len(u) and set(taken) <= index.keys():  # else the states tell the likeliest modes
            trajectory.mode_index = np.array([index[mode] for mode in taken])
    return trajectory


def _from_arrays(name: str, arrays: Mapping[str, Any], system: System, N: int) -> tuple[list[Array], Any]:
    """By name if the file has the system's names, and else by position, as with a `Solution`."""
    parts = []
    for key, kind, rows in ("x", "state_names", N + 1), ("u", "control_names", N), ("lam", "lam_names", N):
        names, values = getattr(system.lcs, kind), as_array(f"{name}[{key!r}]", arrays.get(key))
        if values.shape != (rows, len(names)):
            raise InputError(f"{name}[{key!r}] has shape {values.shape}, but {system!r} needs {(rows, len(names))}.")
        saved = np.ravel(arrays.get(kind, ())).tolist()
        parts.append(values[:, [saved.index(each) for each in names]] if sorted(saved) == sorted(names) else values)
    return parts, arrays.get("modes")


def _from_table(name: str, table: Mapping[str, Any], system: System, N: int) -> tuple[list[Array], Any]:
    """Multipliers that the table lacks are zero, for the states to decide."""
    lcs, empty = system.lcs, np.zeros((0, 0))
    known = Trajectory(system, empty, empty, empty, empty).names
    header = dict(zip(known, headers(["t", *known])[1:], strict=True))

    def column(variable: str, rows: int) -> Array:
        # numpy's genfromtxt drops punctuation from a name, and turns its spaces into underscores.
        plain = re.sub(r"[^\w]", "", header[variable].replace(" ", "_"))
        key = next((key for key in (header[variable], plain) if key in table), None)
        if key is None and variable not in lcs.lam_names:
            raise InputError(f"{name} has no column {header[variable]!r}, which {system!r} needs.")
        values = np.zeros(rows) if key is None else column_numbers(f"{name}[{key!r}]", table[key])
        if len(values) < rows:
            raise InputError(f"{name}[{key!r}] has {len(values)} numbers, but the times need {rows}.")
        return values[:rows]

    kinds = (lcs.state_names, N + 1), (lcs.control_names, N), (lcs.lam_names, N)
    parts = [np.reshape([column(each, rows) for each in names], (len(names), rows)).T for names, rows in kinds]
    return parts, table.get(MODE)
