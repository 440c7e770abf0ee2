"""Say in an OCP's own terms which constraints make it infeasible."""

import numpy as np

from lcsoc.models.ocp import OCP
from lcsoc.solver.result import Conflict
from lcsoc.transcription.choice_layout import ChoiceLayout
from lcsoc.transcription.layout import Layout, find
from lcsoc.transcription.stages import StageProblem


def explain(conflict: tuple[Conflict, ...], problem: StageProblem, layout: Layout) -> str:
    """Name the bounds and end conditions in a proof of infeasibility, with their times."""
    times: dict[str, list[float]] = {}
    for bound, index in conflict:
        for what, step in _culprits(bound, index, problem, layout):
            times.setdefault(what, []).append(float(problem.ocp.t[step]))
    # The initial state is in nearly every proof, and is seldom what the user can change.
    ordered = sorted(times, key=lambda what: what.startswith("x0"))
    phrases = [f"{what} at {_span(times[what])}" for what in ordered[:8]]
    if not phrases:
        return "The dynamics themselves have no solution over this horizon."
    return f"With the dynamics, these cannot all hold: {'; '.join(phrases)}{'; and more' * (len(ordered) > 8)}."


def _culprits(bound: str, index: int, problem: StageProblem, layout: Layout) -> list[tuple[str, int]]:
    ocp, lcs, is_upper = problem.ocp, problem.ocp.system.lcs, bound.startswith("ub")
    side = "upper" if is_upper else "lower"
    if layout.choice is not None and (found := _of_decisions(bound, index, ocp, layout.choice)):
        return [found]
    if bound in ("lbA", "ubA"):
        if place := find(index, layout.constraints):
            label = problem.labels[place[1]]
            return [(label.of_side(side), place[0] + label.node)]
        if place := find(index, layout.periodic):
            return [(f"the periodic condition on {lcs.state_names[problem.periodic.states[place[1]]]}", ocp.N)]
    elif bound[-1] in "LR":
        if place := find(index, layout.pairs):
            name = lcs.lam_names[place[1]]
            owner = name.rpartition(".")[0]
            return [(f"the law of {owner if any(owner == e.name for e in lcs.elements) else name}", place[0] + 1)]
    elif bound in ("lb", "ub"):
        if place := find(index, layout.u):
            return [(f"the {side} u_bounds on {lcs.control_names[place[1]]}", place[0])]
        if find(index, layout.u_prev):
            return [("u_prev", 0)]
        if place := find(index, layout.x):
            node, state = place
            name, limit = lcs.state_names[state], ocp.x_bounds[is_upper][node, state]
            if node == 0 and ocp.x0 is not None and not np.isnan(ocp.x0[state]):
                return [("x0 (the initial state)", 0)]
            if node == ocp.N and ocp.x_final is not None:
                target = ocp.x_final[state]
                if target <= limit if is_upper else target >= limit:
                    return [(f"the terminal condition x_final on {name}", node)]
            return [(f"the {side} x_bounds on {name}", node)]
    return []


def _of_decisions(bound: str, index: int, ocp: OCP, own: ChoiceLayout) -> tuple[str, int] | None:
    decisions, tracked = ocp.decisions, own.owner[own.tracked]
    options = ["the choice of a mode" if each.control is None else f"the u_levels of {each.name}" for each in decisions]
    dwells = [f"the dwell of {each.name}" for each in decisions]
    regions = [f"the region (where) of mode {decisions[0].labels[mode]}" for mode in own.of_excess]
    exits = [f"the hysteresis of mode {decisions[0].labels[mode]}" for mode in own.of_excess]
    if bound in ("lbA", "ubA"):
        levels = options[len(options) - own.levels.shape[1] :]
        named = [(own.one_of, options), (own.levels, levels), (own.regions, regions)]
        named.append((own.dwell, [dwells[j] for j in tracked[own.held]]))
        named += [(own.switches, [f"the max_switches of {decisions[j].name}" for j in own.limited]), (own.edges, exits)]
    elif bound[-1] in "LR":
        named = [(own.binary, [options[j] for j in own.owner]), (own.exceeded, regions), (own.exited, exits)]
    else:
        named = [(own.b_prev, [decisions[j].past for j in tracked])]
        named += [(own.starts, [dwells[j] for j in tracked])] * (bound == "ub")
        named.append((own.sticky_prev, ["mode_prev"] * len(own.sticky)))
    for block, phrases in named:
        if place := find(index, block):
            return phrases[place[1]], place[0]
    return None


def _span(times: list[float]) -> str:
    first, last = min(times), max(times)
    return f"t = {first:.6g}" if first == last else f"t = {first:.6g} to {last:.6g}"
