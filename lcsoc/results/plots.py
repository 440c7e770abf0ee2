"""Draw trajectories. matplotlib loads on first use."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.scalars import as_choice
from lcsoc.files.paths import as_path, replacing
from lcsoc.results.trajectory import Trajectory

MAX_LEGEND = 12  # more lines than this go without names
MODE_COLOURS = ("#9ecae1", "#fdd0a2", "#c7e9c0")


def plot_trajectory(trajectory: Trajectory, title: str = "", extra_panels: int = 0) -> Any:
    """States, controls and elements, one panel for each unit, and then the modes. Return the figure."""
    import matplotlib.pyplot as plt

    lcs = trajectory.system.lcs
    groups = [
        *_by_unit("states", lcs.state_names, lcs.state_units),
        *_by_unit("controls", lcs.control_names, lcs.control_units),
        *_by_unit("elements", [element.name for element in lcs.elements], [element.unit for element in lcs.elements]),
    ]
    strip = [min(0.25 + 0.2 * len(lcs.elements), 2.0)] if lcs.elements else []
    heights = [1.5] * len(groups) + strip + [1.2] * extra_panels
    figure, grid = plt.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(8, 0.9 + sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )
    panels = grid[:, 0]
    for axes, (label, names) in zip(panels, groups, strict=False):
        _draw_signals(axes, trajectory, label, names)
        if len(lcs.elements) <= 4:
            _shade(axes, trajectory)
    if strip:
        _draw_modes(panels[len(groups)], trajectory)
    panels[-1].set_xlabel("time [s]")
    if len(trajectory.t) > 1:
        panels[-1].set_xlim(trajectory.t[0], trajectory.t[-1])
    figure.align_ylabels()
    figure.suptitle(plain(title))
    return figure


def draw_step_times(axes: Any, t: np.ndarray, seconds: np.ndarray, failed: np.ndarray) -> None:
    axes.semilogy(t[~failed], 1e3 * seconds[~failed], ".", markersize=3, label="solved")
    if failed.any():
        axes.semilogy(t[failed], 1e3 * seconds[failed], "x", color="tab:red", markersize=4, label="failed")
    axes.set_ylabel("step [ms]")
    axes.grid(alpha=0.25)
    _legend(axes)


def save_figure(figure: Any, path: Any) -> Any:
    """Write the figure if there is a path, in the format of its ending. Return the figure."""
    if path is not None:
        target = as_path(path)
        ending = as_choice(
            "ending of the plot's path",
            target.suffix[1:].lower() or "png",
            list(figure.canvas.get_supported_filetypes()),
        )
        with replacing(target) as file:
            figure.savefig(file, dpi=130, format=ending)
    return figure


def plain(text: str) -> str:
    """Keep matplotlib from reading $ as mathematics, or a leading _ as a hidden label."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _by_unit(kind: str, names: Sequence[str], units: Sequence[str]) -> list[tuple[str, list[str]]]:
    return [
        (
            f"{kind} [{unit}]" if unit else kind,
            [name for name, own in zip(names, units, strict=True) if own == unit],
        )
        for unit in dict.fromkeys(units)
    ]


def _legend(axes: Any, **style: Any) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small", **style)


def _draw_signals(axes: Any, trajectory: Trajectory, label: str, names: list[str]) -> None:
    t = trajectory.t
    for name in names:
        values = trajectory[name]
        if len(values) == len(t):
            axes.plot(t, values, label=plain(name), linewidth=1.4)
        else:
            axes.step(
                t[: len(t) * bool(len(values))],
                np.append(values, values[-1:]),
                where="post",
                label=plain(name),
                linewidth=1.4,
            )
    axes.set_ylabel(plain(label))
    axes.grid(alpha=0.25)
    if len(names) <= MAX_LEGEND:
        _legend(axes, ncols=1 + (len(names) > 6))


def _spans(t: np.ndarray, holds: np.ndarray) -> list[tuple[float, float]]:
    """The start and the length of each run of steps at which something holds."""
    edges = t[np.flatnonzero(np.diff(holds.astype(int), prepend=0, append=0))]
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))


def _shade(axes: Any, trajectory: Trajectory) -> None:
    limits = axes.get_ylim()
    for element in trajectory.system.lcs.elements:
        spans = _spans(trajectory.t, np.isin(trajectory.modes[element.name], element.shaded))
        axes.broken_barh(
            spans,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color="0.4",
            alpha=0.13,
            linewidth=0,
            zorder=0,
        )
    axes.set_ylim(limits)


def _draw_modes(axes: Any, trajectory: Trajectory) -> None:
    """One bar for each element. The shaded modes, such as sticking, are grey."""
    elements = trajectory.system.lcs.elements
    colours: dict[str, str] = {}
    light, dark = itertools.cycle(MODE_COLOURS), itertools.cycle(("0.5", "0.25", "0.7"))
    for row, element in enumerate(elements):
        modes = trajectory.modes[element.name]
        for mode in np.unique(modes):
            label = None if mode in colours else mode
            colours.setdefault(mode, "" if label is None else next(dark if mode in element.shaded else light))
            axes.broken_barh(
                _spans(trajectory.t, modes == mode),
                (row - 0.4, 0.8),
                color=colours[mode],
                linewidth=0,
                label=label,
            )
    shown = range(0, len(elements), 1 + len(elements) // (MAX_LEGEND + 1))
    axes.set_yticks(shown, [plain(elements[row].name) for row in shown], fontsize="small")
    axes.set_ylim(len(elements) - 0.5, -0.5)
    if colours:
        _legend(axes, labelspacing=0.2)
