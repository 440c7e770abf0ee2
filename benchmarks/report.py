"""Tables and figures from arrays with one row a problem and one column a contestant. A failure costs inf."""

import numpy as np
from matplotlib.figure import Figure


def excess(costs, best):
    """How far each cost is above the best known, relative to it; absolute where that is near zero."""
    with np.errstate(invalid="ignore"):
        return (costs - best[:, None]) / np.maximum(np.abs(best[:, None]), 0.01)


def summarise(title, names, costs, seconds, best):
    """Times are geometric means. A ratio is against the first contestant, on the problems that both solve."""
    solved, above = np.isfinite(costs), excess(costs, best)
    lines = [
        f"### {title}, {len(costs)} problems\n",
        "| contestant | solved | within 1e-4 of best | within 1% | time [ms] | ratio | least ratio |",
        "|---|--:|--:|--:|--:|--:|--:|",
    ]
    for j, name in enumerate(names):
        ratios = (seconds[:, j] / seconds[:, 0])[solved[:, j] & solved[:, 0]]
        timing = "| | |"
        if len(ratios):
            mean = np.exp(np.log(seconds[solved[:, j], j]).mean())
            timing = f"{1e3 * mean:.2f} | {np.exp(np.log(ratios).mean()):.1f} | {ratios.min():.1f} |"
        lines.append(
            f"| {name} | {solved[:, j].sum()} | {(above[:, j] < 1e-4).sum()} | {(above[:, j] < 0.01).sum()} | {timing}"
        )
    return "\n".join(lines)


def _axes(title, x_label, y_label):
    axes = Figure(figsize=(7.5, 3.6), layout="constrained").subplots()
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return axes


def _finish(axes):
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes.figure


def draw_profile(title, names, costs, seconds):
    """Dolan and Moré's performance profile."""
    axes = _axes(title, "time, as a multiple of the fastest", "share of problems solved")
    times = np.where(np.isfinite(costs), seconds, np.inf)
    ratios = times / np.minimum(times.min(axis=1, keepdims=True), 1e9)
    factors = np.geomspace(1, 2 * ratios[np.isfinite(ratios)].max(initial=1), 500)
    for j, name in enumerate(names):
        axes.semilogx(
            factors, (ratios[:, j, None] <= factors).mean(axis=0), label=name, linewidth=2.5 if j == 0 else 1.3
        )
    axes.set_ylim(-0.02, 1.02)
    return _finish(axes)


def draw_costs(title, names, costs, best):
    axes = _axes(title, "problem (failures are left out)", "cost above the best known")
    for name, above, marker in zip(names, excess(costs, best).T, "ox+1234^v", strict=False):
        axes.plot(np.where(np.isfinite(above), above, np.nan), marker, label=name, fillstyle="none", markersize=5)
    axes.set_yscale("symlog", linthresh=1e-6)
    return _finish(axes)
