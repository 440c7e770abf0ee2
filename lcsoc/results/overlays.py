"""What a plot draws beside a signal: its reference, its bounds, its estimate and its replay."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.ocp import OCP, arguments_of
from lcsoc.models.switched import MODE
from lcsoc.results.trajectory import Trajectory

Role = Literal["reference", "bound", "target", "estimate", "replay"]


class Overlay(NamedTuple):
    """`values` has an entry for each of the times `t`, or one less if each holds over a step."""

    name: str
    role: Role
    t: Array
    values: Array


def overlays_of(ocp: OCP) -> list[Overlay]:
    """The references of the signals that have a weight or were given one, and all bounds."""
    lcs, t = ocp.system.lcs, ocp.t
    outputs, given, running = [output.name for output in lcs.outputs], arguments_of(ocp), ocp.running
    named = {name for value in (given["x_ref"], given["u_ref"]) if isinstance(value, Mapping) for name in value}
    overlays = []
    for names, is_wanted, reference, bounds in (
        (lcs.state_names, (running.W.diagonal() > 0) | ocp.x_ref.any(axis=0), ocp.x_ref, ocp.x_bounds),
        (outputs, np.zeros(len(outputs)) if running.w is None else running.w, ocp.output_ref, ocp.output_bounds),
        (lcs.control_names, (ocp.R.diagonal() > 0) | ocp.u_ref.any(axis=0), ocp.u_ref, ocp.u_bounds),
    ):
        is_bounded = np.isfinite(np.vstack(bounds)).sum(axis=0) > 0
        for j, name in enumerate(names):
            if is_wanted[j] or name in named:
                overlays.append(Overlay(name, "reference", t, reference[:, j]))
            if is_bounded[j]:
                overlays += [Overlay(name, "bound", t, bound[:, j]) for bound in bounds]
    return overlays + _path_bounds(ocp)


def targets_of(ocp: OCP) -> list[Overlay]:
    """Where the horizon must end, or else where QN pulls it."""
    lcs, terminal, final = ocp.system.lcs, ocp.terminal, arguments_of(ocp)["x_final"]
    targets = {name: terminal.x_ref[j] for j, name in enumerate(lcs.state_names) if terminal.W[j, j]}
    if terminal.w is not None:
        targets |= {output.name: terminal.output_ref[j] for j, output in enumerate(lcs.outputs) if terminal.w[j]}
    if ocp.x_final is not None:
        fixed = final if isinstance(final, Mapping) else dict(zip(lcs.state_names, ocp.x_final, strict=True))
        targets |= {name: value for name, value in fixed.items() if value is not None and not np.isnan(value)}
    return [Overlay(name, "target", ocp.t[-1:], np.full(1, value, float)) for name, value in targets.items()]


def replay_of(run: Trajectory) -> list[Overlay]:
    """All that the plant makes of the controls."""
    given = (*run.system.control_names, MODE) if run.mode_index is not None else run.system.control_names
    return [Overlay(name, "replay", *run._curve(name)) for name in run.names if name not in given]


def _path_bounds(ocp: OCP) -> list[Overlay]:
    """A path constraint on one signal alone is a bound on it."""
    lcs, path, overlays = ocp.system.lcs, ocp.path, []
    columns = [(name, ocp.t[:-1]) for name in lcs.state_names] + [(name, ocp.t[1:]) for name in lcs.state_names]
    columns += [(name, ocp.t) for name in lcs.control_names + lcs.lam_names]
    named = {constraint.name or f"constraints[{k}]": constraint for k, constraint in enumerate(ocp.constraints)}
    rows = path.matrix if path.matrix.ndim == 2 else path.matrix[0]
    for row, lower, upper, label in zip(rows, path.lower.T, path.upper.T, path.names, strict=True):
        constraint, used = named.get(label), np.flatnonzero(row)
        if constraint and constraint.at == "final":  # a bound at one node draws no line
            continue
        if constraint and len(constraint.of or ()) == 1 and constraint.x is constraint.u is constraint.lam is None:
            ((name, factor),) = (constraint.of or {}).items()
            is_at_nodes = name in lcs.state_names or any(output.name == name for output in lcs.outputs)
            t = (ocp.t[1:] if constraint.at == "end" else ocp.t[:-1]) if is_at_nodes else ocp.t
            sides = [np.resize(side, ocp.N) for side in (constraint.lower, constraint.upper) if side is not None]
        elif len(used) == 1:
            (name, t), factor, sides = columns[used[0]], row[used[0]], [lower, upper]
        else:
            continue
        overlays += [Overlay(name, "bound", t, side / factor) for side in sides if factor]
    return overlays
