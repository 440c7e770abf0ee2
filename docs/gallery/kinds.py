"""The README's picture: a panel for each kind of problem, drawn from what the examples have solved."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lcsoc import simulate

BLUE, ORANGE, DARK, SHADE = "#1f6fb4", "#e8770e", "0.25", "0.88"

Variables = dict[str, Any]  # of one script, after it has run


def draw_kinds(examples: dict[str, Variables]) -> Figure:
    panels = [
        ("Friction", "a motor moves a load on a spring", friction, "motor"),
        ("Contact", "a thrust steers a bounce", contact, "bouncing_ball"),
        ("Switches", "an on/off heat pump", switches, "heat_pump"),
        ("Exact time", "two plans on the plant", exact_time, "exact_plan"),
        ("Nonlinear", "a pole swings up", nonlinear, "swing_up"),
        ("MPC", "a pushed pole between walls", mpc, "cart_pole_mpc"),
    ]
    figure, grid = plt.subplots(2, 3, figsize=(10.5, 4.1), layout="constrained")
    figure.get_layout_engine().set(wspace=0.05, hspace=0.08)
    for axes, (kind, story, draw, script) in zip(grid.flat, panels, strict=True):
        draw(axes, examples[script])
        title = axes.set_title(kind, loc="left", fontweight="bold")
        axes.annotate(story, (1, 0), (6, 0), title, "offset points", va="bottom", color=DARK, in_layout=False)
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_color("0.8")
    return figure


def friction(axes: Axes, script: Variables) -> None:
    plan = script["solution"]
    shade(axes, plan.t, plan.modes["friction"] == "stick")
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(plan.t, plan["slider_rate"], color=BLUE, linewidth=2)
    axes.plot(plan.t, plan["load_rate"], color=ORANGE, linewidth=2)
    axes.margins(x=0, y=0.15)
    label(axes, 0.03, 0.84, "motor's speed", BLUE)
    label(axes, 0.57, 0.88, "load's", ORANGE)
    label(axes, 0.32, 0.04, "sticks", DARK)


def contact(axes: Axes, script: Variables) -> None:
    plan = script["plan"]
    axes.axhspan(-0.25, -0.07, color=SHADE)
    axes.plot(plan.t, plan["height"], "o-", color=BLUE, linewidth=1, markevery=[*range(1, 97, 5), 100])
    target(axes, plan.t[-1], plan["height"][-1])
    axes.set_ylim(-0.25, 1.15)
    label(axes, 0.3, 0.8, "height", BLUE)
    label(axes, 0.03, 0.03, "floor", DARK)


def switches(axes: Axes, script: Variables) -> None:
    loop, forecast = script["loop"], script["forecast"]
    shade(axes, loop.t, loop["pump"] > 0, "#fde3c8")
    for bound in forecast.x_bounds:
        axes.plot(loop.t, bound[: len(loop.t), 0], ":", color=DARK, linewidth=1.2)
    axes.plot(loop.t, loop["room"], color=BLUE, linewidth=2)
    axes.margins(x=0, y=0.2)
    label(axes, 0.03, 0.03, "on", ORANGE)
    label(axes, 0.67, 0.4, "room", BLUE)
    label(axes, 0.67, 0.89, "comfort band", DARK)


def exact_time(axes: Axes, script: Variables) -> None:
    for plan, colour in (script["euler"], ORANGE), (script["solution"], BLUE):
        run = simulate(plan.system, plan.x[0], T=plan.T, N=20 * len(plan.u), u=plan.u.repeat(20, 0), scheme="exact")
        axes.plot(run.t, run["position"], "o-", color=colour, linewidth=2, markersize=4, markevery=20)
    target(axes, plan.T, plan["position"][-1])
    axes.margins(y=0.12)
    label(axes, 0.03, 0.86, "Euler's plan misses", ORANGE)
    label(axes, 0.03, 0.74, "the exact plan arrives", BLUE)


def nonlinear(axes: Axes, script: Variables) -> None:
    cart, tip = script["cart"], script["tip"]
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(*tip, ":", color=ORANGE, linewidth=1.2)
    for k in range(30):
        alpha = 0.2 + 0.8 * k / 29
        axes.plot([cart[k], tip[0, k]], [0, tip[1, k]], color=BLUE, alpha=alpha, linewidth=1.2)
        axes.plot(*tip[:, k], "o", color=ORANGE, alpha=alpha, markersize=4)
    axes.plot(cart[k], 0, "s", color=DARK, markersize=9)
    axes.margins(y=0.1)
    axes.set_aspect("equal", "datalim")


def mpc(axes: Axes, script: Variables) -> None:
    loop = script["loop"]
    tip = loop["cart"] - 0.6 * loop["angle"]
    for side in -1, 1:
        axes.axhspan(0.35 * side, 0.55 * side, color=SHADE)
    axes.plot(loop.t, tip, color=BLUE, linewidth=2)
    pushed = np.flatnonzero(script["pushes"].any(axis=1))
    axes.plot(loop.t[pushed], tip[pushed], "o", color=ORANGE)
    axes.set(xlim=loop.t[[0, -1]], ylim=(-0.55, 0.55))
    label(axes, 0.03, 0.04, "wall", DARK)
    label(axes, 0.14, 0.66, "tip", BLUE)
    label(axes, 0.3, 0.55, "push", ORANGE)


def shade(axes: Axes, t: np.ndarray, holds: np.ndarray, colour: str = SHADE) -> None:
    edges = t[np.flatnonzero(np.diff(holds.astype(int), prepend=0, append=0))]
    for start, end in edges.reshape(-1, 2):
        axes.axvspan(start, end, color=colour, linewidth=0)


def target(axes: Axes, t: float, value: float) -> None:
    axes.plot(t, value, "o", color=DARK, markersize=11, fillstyle="none")


def label(axes: Axes, x: float, y: float, text: str, colour: str) -> None:
    axes.text(x, y, text, color=colour, transform=axes.transAxes, fontsize=9.5)
