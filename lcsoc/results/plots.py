"""Draw trajectories. matplotlib loads on first use."""

import colorsys
from collections.abc import Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.scalars import as_choice
from lcsoc.files.paths import as_path, replacing
from lcsoc.models.elements import Element
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.results.overlays import Overlay
from lcsoc.results.panels import FLAT, Panel, choose_panels
from lcsoc.results.trajectory import Trajectory

MAX_LEGEND = 12  # more lines than this go without names
MAX_LABEL = 14  # characters that fit beside one panel
MAX_TICKS = 8  # names of modes or levels that fit beside one panel
MAX_SHADED = 4  # the shades of more elements would cover the whole plot
NEAR = 1.0  # a bound is in view if it is within this many times the signal's range of it
TIME_UNITS = (("µs", 1e-6, 1e-3), ("ms", 1e-3, 0.1), ("s", 1.0, 2e4), ("h", 3600.0, np.inf))  # size, and used below
LIGHT = ("#9ecae1", "#fdd0a2", "#a1d99b", "#fa9fb5", "#bcbddc", "#ffed6f", "#8dd3c7", "#d9b38c")
DARK = ("#737373", "#2b2b2b", "#3b5b8c", "#8c4a3b", "#3b7a57", "#6a4c93")  # for sticking, contact and the like
STYLES: dict[str, dict[str, Any]] = {
    "reference": {"linestyle": "--", "linewidth": 1.0},
    "bound": {"linestyle": ":", "linewidth": 1.3},
    "target": {"linestyle": "", "marker": "o", "markersize": 5, "fillstyle": "none", "clip_on": False},
    "replay": {"linestyle": "-.", "linewidth": 1.0},
    "estimate": {"linestyle": "", "marker": ".", "markersize": 3},
}


def plot_trajectory(
    trajectory: Trajectory, title: str, signals: Any, overlays: Sequence[Overlay], extra_panels: int = 0
) -> Any:
    """The signals, then the modes of the elements among them, then empty panels. Return the figure."""
    import matplotlib.pyplot as plt

    panels, elements = choose_panels(trajectory, signals), trajectory.system.lcs.elements
    shown = {name for panel in panels for name in panel.names}
    barred = [element for element in elements if element.name in shown]
    strip = [min(0.25 + 0.2 * len(barred), 2.0)] if barred else []
    heights = [1.5 if len(panels) <= 5 else 1.15] * len(panels) + strip + [1.2] * extra_panels
    figure, grid = plt.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(8, 0.9 + sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )
    column, roles = grid[:, 0], set[str]()
    for axes, panel in zip(column, panels, strict=False):
        roles |= _draw_panel(axes, trajectory, panel, overlays)
        if len(elements) <= MAX_SHADED:
            _shade(axes, trajectory, elements)
    if barred:
        _draw_modes(column[len(panels)], trajectory, barred)
    if roles:
        keys = [plt.Line2D([], [], color="0.25", label=role, **STYLES[role]) for role in STYLES if role in roles]
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False, fontsize="small")
    _label_time(column[-1], trajectory.t)
    if len(trajectory.t) > 1:
        column[-1].set_xlim(trajectory.t[0], trajectory.t[-1])
    figure.align_ylabels()
    figure.suptitle(plain(title))
    return figure


def draw_step_times(axes: Any, t: Array, seconds: Array, failed: np.ndarray, relaxed: np.ndarray) -> None:
    for label, steps, marker, colour in (
        ("solved", ~failed & ~relaxed, ".", "tab:blue"),
        ("relaxed", ~failed & relaxed, "^", "tab:orange"),
        ("failed", failed, "x", "tab:red"),
    ):
        if steps.any():
            axes.semilogy(t[steps], 1e3 * seconds[steps], marker, color=colour, markersize=3.5, label=label)
    axes.set_ylabel("step [ms]")
    low, high = axes.get_ylim()
    if low > 0 and len(seconds):  # whole decades, whose labels are enough and never overlap
        axes.set_ylim(10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high)))
        axes.tick_params(axis="y", which="minor", labelleft=False)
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


def _legend(axes: Any, **style: Any) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small", **style)


def _label_time(axes: Any, t: Array) -> None:
    """Ticks in a unit that keeps them short. The data stay in seconds, for whoever draws on."""
    from lcsoc.results.ticks import LabelInUnit, RoundInUnit

    latest = np.abs(t).max(initial=0.0) or 1.0
    unit, seconds = next((unit, seconds) for unit, seconds, below in TIME_UNITS if latest < below)
    axes.set_xlabel(f"time [{unit}]")
    if unit != "s":
        axes.xaxis.set_major_locator(RoundInUnit(seconds))
        axes.xaxis.set_major_formatter(LabelInUnit(seconds))


def _draw_panel(axes: Any, trajectory: Trajectory, panel: Panel, overlays: Sequence[Overlay]) -> set[str]:
    """Return the roles of the overlays that are in view."""
    colours = {
        name: _draw_line(axes, *trajectory._curve(name), label=plain(name), linewidth=1.4).get_color()
        for name in panel.names
    }
    own = [overlay for overlay in overlays if overlay.name in colours and np.isfinite(overlay.values).any()]
    always, if_near = [trajectory._curve(name)[1] for name in colours], list[Array]()
    for overlay in own:
        is_minor = overlay.role == "bound" or (overlay.role == "reference" and not overlay.values.any())
        (if_near if is_minor else always).append(overlay.values)
    low, high = _view(always, if_near)
    for name, role, t, values in own:
        colour = colours[name] if len(colours) > 1 else "tab:red" if role == "bound" else "0.2"
        _draw_line(axes, t, np.where(np.isfinite(values), values, np.nan), color=colour, **STYLES[role])
    axes.set_ylim(low, high)
    if len(panel.names) == 1:
        _mark_options(axes, trajectory, panel.names[0])
    axes.set_ylabel(plain(panel.label if len(panel.label) <= MAX_LABEL else panel.label.replace(" [", "\n[")))
    axes.grid(alpha=0.25)
    if 1 < len(colours) <= MAX_LEGEND:
        _legend(axes, ncols=1 + (len(colours) > 6))
    return {role for _, role, _, values in own if ((low <= values) & (values <= high)).any()}


def _mark_options(axes: Any, trajectory: Trajectory, name: str) -> None:
    """A tick for each mode or level, taken or not."""
    if name == MODE and isinstance(trajectory.system, SwitchedSystem):
        labels = [plain(label) for label in trajectory.system.mode_names]
        values = np.arange(len(labels), dtype=float)
    elif name in trajectory.levels:
        values = trajectory.levels[name]
        labels = [f"{value:g}" for value in values]
    else:
        return
    every, margin = 1 + (len(values) - 1) // MAX_TICKS, 0.15 * (np.ptp(values) or abs(values[0]) or 1.0)
    axes.set_yticks(values[::every], labels[::every])
    axes.set_ylim(values[0] - margin, values[-1] + margin)


def _draw_line(axes: Any, t: Array, values: Array, **style: Any) -> Any:
    """Through values at the nodes, or as stairs through values that hold over the steps."""
    if len(values) == len(t):
        return axes.plot(t, values, **style)[0]
    return axes.step(t[: len(t) * bool(len(values))], np.append(values, values[-1:]), where="post", **style)[0]


def _view(lines: Sequence[Array], bounds: Sequence[Array]) -> tuple[float, float]:
    """Limits that hold all lines, and the bounds that are near enough not to flatten them."""
    values, limits = np.concatenate(lines), np.concatenate([np.zeros(0), *bounds])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if high - low <= FLAT * size:
        low, high = low - 0.05 * (size or 1.0), high + 0.05 * (size or 1.0)
    near = limits[(low - NEAR * (high - low) <= limits) & (limits <= high + NEAR * (high - low))]
    low, high = near.min(initial=low), near.max(initial=high)
    return low - 0.06 * (high - low), high + 0.06 * (high - low)


def _spans(t: np.ndarray, holds: np.ndarray) -> list[tuple[float, float]]:
    """The start and the length of each run of steps at which something holds."""
    edges = t[np.flatnonzero(np.diff(holds.astype(int), prepend=0, append=0))]
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))


def _shade(axes: Any, trajectory: Trajectory, elements: Sequence[Element]) -> None:
    limits = axes.get_ylim()
    for element in elements:
        t, modes = trajectory._phases[element.name]
        spans = _spans(t, np.isin(modes, element.shaded))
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


def _draw_modes(axes: Any, trajectory: Trajectory, elements: Sequence[Element]) -> None:
    """One bar for each element. The shaded modes, such as sticking, are dark."""
    colours: dict[str, Any] = {}
    taken = {LIGHT: 0, DARK: 0}
    for row, element in enumerate(elements):
        t, modes = trajectory._phases[element.name]
        for mode in np.unique(modes):
            is_new, palette = mode not in colours, DARK if mode in element.shaded else LIGHT
            if is_new:
                colours[mode] = _colour(palette, taken[palette])
                taken[palette] += 1
            axes.broken_barh(
                _spans(t, modes == mode),
                (row - 0.4, 0.8),
                color=colours[mode],
                linewidth=0,
                label=plain(mode) if is_new else None,
            )
    shown = range(0, len(elements), 1 + len(elements) // (MAX_LEGEND + 1))
    axes.set_yticks(shown, [plain(elements[row].name) for row in shown], fontsize="small")
    axes.set_ylim(len(elements) - 0.5, -0.5)
    if colours:
        _legend(axes, labelspacing=0.2, ncols=1 + (len(colours) > 6))


def _colour(palette: tuple[str, ...], k: int) -> Any:
    """The palette's own, and then hues a golden angle apart, which never repeat."""
    return (
        palette[k] if k < len(palette) else colorsys.hls_to_rgb(0.381966 * k % 1, 0.3 if palette is DARK else 0.65, 0.7)
    )
