"""Searches on easier problems, whose plans are plans of the whole one."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.control.plan import Units
from lcsoc.control.switched.search import BeamAndBound
from lcsoc.control.switched.stages import Regimes, Tables, fits_search
from lcsoc.control.switched.tuning import TUNING
from lcsoc.models.ocp import with_present
from lcsoc.solver.budget import Budget
from lcsoc.transcription.cost import ALL, Quadratic
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.transcribe import Transcription

GAIN = 1e-9  # of the cost: a smaller one does not call for another sweep
TABULATING = 20  # the work for one entry of the tables


def following(
    transcription: Transcription, regimes: Regimes, units: Units, budget: Budget, point: Array
) -> np.ndarray | None:
    """A sequence that stays near the states of a relaxed point. Unlike its rounding, it keeps every limit."""
    problem, x = transcription.problem.with_known_end(), point[transcription.layout.x]
    spread = np.ptp(x, axis=0)
    weights = np.diag(np.maximum(spread, TUNING.mixed * units.signals[: len(spread)]) ** -2)
    costs = [Quadratic(ALL, problem.columns.later, np.ones(problem.N), weights, x[1:])]
    tables = Tables(transcription.at(problem.replace(costs=costs)), regimes, units.variables, 1.0)
    tables.rules.switch_cost[:] = 0.0
    search = BeamAndBound(tables, budget)
    search.solve(TUNING.block_work)
    return search.tree.best if search.cost < math.inf else None


def blocks_fit(problem: StageProblem) -> bool:
    """Whether there are several controls with levels, and the search can take them one at a time."""
    blocks = list(_blocks(problem, 1))
    return len(blocks) > 1 and all(_fits(problem, block) for block in blocks)


def improved_by_blocks(
    transcription: Transcription, regimes: Regimes, units: Units, budget: Budget, point: Array
) -> Array:
    """Search the levels of one control at a time, with the others held. Where that stalls, take two at a time."""
    problem, rng = transcription.problem, np.random.default_rng(budget.options.seed)
    work, size = budget.options.effort * TUNING.blocks_work, 1
    while size <= 2:
        blocks, before = [block for block in _blocks(problem, size) if _fits(problem, block)], point
        for index in rng.permutation(len(blocks)):
            if work <= 0 or budget.is_late():
                return point
            point, spent = _search_block(transcription, regimes, units, budget, point, blocks[index])
            work -= spent
        size = size + 1 if point is before else 1
    return point


def _search_block(
    whole: Transcription, regimes: Regimes, units: Units, budget: Budget, point: Array, block: list[int]
) -> tuple[Array, int]:
    """A better point, or else this very one; and the work."""
    choices, decisions = whole.choices(point), whole.problem.decisions
    held = {
        each.control: each.levels[choices[:, j]]
        for j, each in enumerate(decisions)
        if j not in block and each.control is not None
    }
    tables = Tables(whole.at(_part(whole.problem.with_known_end(), block)), regimes, units.variables, units.cost, held)
    search = BeamAndBound(tables, budget)
    search.offer(tables.sequence_of(choices[:, block], point[whole.layout.lam], point[whole.layout.stage])[None])
    before = search.cost
    search.solve(TUNING.block_work)
    if search.cost + GAIN * abs(search.cost) < before:
        x, u, lam, choices[:, block] = tables.plan(search.tree.best, search.unknowns())
        point = whole.pack_choices(x, u, lam, choices)
    return point, search.work + TABULATING * (tables.stages.W.size + tables.stages.G.size)


def _blocks(problem: StageProblem, size: int) -> Iterator[list[int]]:
    """Each set of so many controls with levels, as indices of decisions. The mode is in all."""
    mode = [0] * (problem.modes is not None)
    for controls in itertools.combinations(range(len(mode), len(problem.decisions)), size):
        yield [*mode, *controls]


def _part(problem: StageProblem, block: list[int]) -> StageProblem:
    ocp = problem.ocp
    return problem.replace(ocp=with_present(ocp, ocp.x0, ocp.u_prev, tuple(ocp.decisions[j] for j in block)))


def _fits(problem: StageProblem, block: list[int]) -> bool:
    return fits_search(_part(problem, block), held=len(problem.decisions) - len(block))
