"""Find the best sequence of choices: beams and moves find good ones, and a depth-first proof closes the gap."""

import functools
import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.threads import checkpoint, in_order
from lcsoc.control.switched.cost_to_go import price_limits
from lcsoc.control.switched.kernels.data import (
    DEEPEST,
    DEPTH,
    DOUBTS,
    NODES,
    RULE_CUTS,
    WORK,
    Dense,
    Layer,
    SequenceTree,
    Trail,
)
from lcsoc.control.switched.kernels.traversal import descend, extend, rate
from lcsoc.control.switched.stages import Tables
from lcsoc.control.switched.subtrees import Part, divided
from lcsoc.control.switched.tuning import TUNING
from lcsoc.solver.budget import Budget

MAX_LAYER = 4_000_000  # entries of a beam's sequences and of its children's states
SORTING = 60  # the work of ranking one child
BETTER = 1e-12  # of the cost: a smaller gain is rounding error


class BeamAndBound:
    """Its rounds never depend on the work allowed, so more work is never worse."""

    def __init__(self, tables: Tables, budget: Budget) -> None:
        self.tables, self.budget = tables, budget
        N, choices, *_ = tables.stages.G.shape
        self.trail, dense = _scratch(tables)
        self._arrays = tables.stages, tables.rules, self.trail, dense
        unrated, sequence, best = np.full((3, N), -1, np.int64)
        order = np.zeros((N, choices), np.int64)
        self.tree = SequenceTree(order, np.zeros((N, choices)), unrated, sequence, best, np.full(1, np.inf))
        self.is_done, self.has_unknowns, self._round = False, len(self.trail.y) > 1, 0
        self.gap = max(budget.options.gap, BETTER) if budget.options.method == "global" else BETTER
        self._moved_at = math.inf
        self._parts: list[Part] = []  # of the proof, once it has been cut up

    @property
    def cost(self) -> float:
        return float(self.tree.best_cost[0])

    @property
    def work(self) -> int:
        return int(self.trail.counts[WORK])

    @property
    def can_go_on(self) -> bool:
        seems_unbounded = self.trail.counts[DOUBTS] > 0 and self.cost == math.inf
        return not (self.is_done or seems_unbounded or self.budget.is_late())

    @property
    def is_sound(self) -> bool:
        """Whether the tree has every plan, and each whole sequence that it met had an optimum."""
        return self.tables.regimes.is_complete and not self.trail.counts[DOUBTS]

    @property
    def last_step(self) -> int:
        """The furthest that the proof has come."""
        return int(self.trail.counts[DEEPEST])

    def lower_bound(self) -> float:
        if not self.is_sound or self.tree.open[0] < 0:
            return -math.inf
        bounds = [bound for part in self._open_parts() for _, bound in part.cheapest()]
        return float(min([*bounds, self.cost - self.gap * abs(self.cost) if self.cost < math.inf else math.inf]))

    def solve(self, work: float) -> None:
        """Go on with rounds of beams, moves and proof, until the work so far has passed this much."""
        N, choices, size, _ = self.tables.stages.F.shape
        if self._round == 0:
            self._prove(TUNING.first_proof)
            self._round = 1
        while self.can_go_on and self.work < work:
            before, width = self.work, TUNING.first_width[self.has_unknowns] * TUNING.widening ** (self._round - 1)
            if width * (N + choices * size) > MAX_LAYER:
                self._prove(self.work // 2)
                continue
            if self._round == TUNING.pricing_round and price_limits(self.tables.stages, self.tables.rules):
                self.tree.open[0], self.trail.counts[DEPTH] = -1, 0  # begin the proof again, with the better bound
                self._parts = []
            best = self.cost
            for merges in True, False:
                self._beam(width, merges)
                self._move(self.work - before)
            # Once wider beams find nothing better, the proof gets most of the work.
            has_stalled = self.cost == best < math.inf and self.work > TUNING.stalled
            share = self.work - before + TUNING.first_proof
            self._prove(share)
            if has_stalled:
                self._prove(int(min(TUNING.widening**2 * share, work - self.work)))
            self._round += 1

    def offer(self, sequences: np.ndarray, work: float = math.inf) -> None:
        """Keep the cheapest of these, if it is the best so far."""
        sequences, end = np.ascontiguousarray(sequences, np.int32), self.work + work
        values, done = np.full(len(sequences), np.inf), 0
        while done < len(sequences) and (done == 0 or (self.work < end and not self.budget.is_late())):
            done = rate(*self._arrays, sequences, values, done, self.cost, self._slice(end))
        self._keep(sequences, values)

    def polish(self, work: int) -> None:
        """Improve a sequence that was offered after the last round."""
        self._move(work)

    def unknowns(self) -> Array:
        """z at each step of the best sequence."""
        trail, first = self.trail, self.tables.stages.first
        rate(*self._arrays, self.tree.best[None].astype(np.int32), np.zeros(1), 0, math.inf, 0)
        own = trail.y[first.shape[1] :]
        return np.hstack((trail.state[:-1] @ trail.y, own.reshape(len(trail.cuts), len(own) // len(trail.cuts))))

    def _slice(self, end: float = math.inf) -> int:
        return int(min(end, self.work + self.budget.slice(1)))

    def _keep(self, sequences: np.ndarray, values: Array) -> None:
        self.trail.counts[DOUBTS] += np.isneginf(values).sum()
        values = np.where(np.isfinite(values), values, np.inf)
        if len(values) and (least := values.min()) < math.inf and least + BETTER * abs(least) < self.cost:
            self.tree.best[:], self.tree.best_cost[0] = sequences[values.argmin()], least

    def _prove(self, work: int) -> None:
        end, nodes = self.work + work, self.trail.counts[NODES]
        while self.can_go_on and self.work < end:
            if self.work > TUNING.stalled and self.budget.options.method == "global" and self.tree.open[0] >= 0:
                self._take_turns()
            else:
                self.is_done = descend(*self._arrays, self.tree, self.gap, self._slice(end))
        self.budget.stats.nodes += int(self.trail.counts[NODES] - nodes)

    def _open_parts(self) -> list[Part]:
        return self._parts or [Part(self.tree, int(self.trail.counts[DEPTH]))]

    def _take_turns(self) -> None:
        """Each part of the proof goes on for one turn, side by side, against the best cost as it stands now."""
        parts, counts, left = divided(self._open_parts(), TUNING.parts, self.cost), self.trail.counts, list[Part]()

        def merge(end: tuple[SequenceTree, Trail]) -> None:
            tree, trail = end
            counts[[WORK, NODES, DOUBTS]] += trail.counts[[WORK, NODES, DOUBTS]]
            counts[DEEPEST] = max(counts[DEEPEST], trail.counts[DEEPEST])
            self.trail.cuts[:] |= trail.cuts
            if tree.best_cost[0] < self.cost:
                self.tree.best[:], self.tree.best_cost[:] = tree.best, tree.best_cost
            if trail.counts[DEPTH] >= 0:
                left.append(Part(tree, int(trail.counts[DEPTH])))

        in_order([functools.partial(self._turn, part, self.cost) for part in parts], merge, self.budget.options.threads)
        self._parts, self.is_done = left, not left
        counts[DEPTH] = -1  # the first tree is one of the parts now

    def _turn(self, part: Part, cost: float) -> tuple[SequenceTree, Trail]:
        tree = part.tree._replace(best=np.empty_like(part.tree.best), best_cost=np.array([cost]))
        trail, dense = _scratch(self.tables)
        trail.counts[DEPTH] = part.depth
        while trail.counts[DEPTH] >= 0 and trail.counts[WORK] < TUNING.turn and not self.budget.is_late():
            checkpoint()
            until = min(TUNING.turn, int(trail.counts[WORK]) + self.budget.slice(1))
            descend(self.tables.stages, self.tables.rules, trail, dense, tree, self.gap, until)
        return tree, trail

    def _beam(self, width: int, merges: bool) -> None:
        """Keep the cheapest prefixes of each length. They stay in the order of the tree, so neighbours share work."""
        N, choices, size, _ = self.tables.stages.F.shape
        sequences, parents = np.zeros((1, N), np.int32), self._layer(1, size)
        for k in range(N):
            children, done = self._layer(len(sequences) * choices, size), 0
            while done < len(sequences):
                if self.budget.is_late():
                    return
                done = extend(*self._arrays, sequences, k, parents, children, done, self.cost, self._slice())
            kept = np.flatnonzero(children.value < np.inf)
            self.trail.counts[WORK] += SORTING * (len(kept) * (1 + merges) + 300)
            if len(kept) > width:
                kept = kept[np.lexsort((children.value[kept], children.bound[kept]))]
                kept = np.sort((_spread(children, kept, width) if merges else kept)[:width])
            sequences, parents = sequences[kept // choices], Layer._make(part[kept] for part in children)
            sequences[:, k] = kept % choices
            if not len(kept):
                return
        self._keep(sequences, parents.value)

    def _layer(self, count: int, size: int) -> Layer:
        held, wait = (np.empty((count, part.shape[1]), np.int64) for part in (self.trail.held, self.trail.wait))
        return Layer(np.empty(count), np.empty(count), np.empty((count, size)), held, wait)

    def _move(self, work: int) -> None:
        """Go from neighbour to better neighbour, with about this much work."""
        end = self.work + work
        while self.cost < self._moved_at and self.work < end and not self.budget.is_late():
            self._moved_at = self.cost
            self.offer(_neighbours(self.tree.best, self.tables), end - self.work)
            self.budget.stats.moves += self.cost < self._moved_at


def _scratch(tables: Tables) -> tuple[Trail, Dense]:
    stages, decisions = tables.stages, tables.ocp.decisions
    N, _, rows, nz = stages.G.shape
    size, width = len(stages.first), len(stages.units)
    counters = [each.wait for each in decisions] + [decisions[j].max_switches for j in tables.rules.limited]
    held, wait = np.zeros((N + 1, len(decisions)), np.int64), np.zeros((N + 1, len(counters)), np.int64)
    z, Wz = np.zeros((2, nz, width))
    trail = Trail(
        np.zeros((N + 1, size, width)),
        np.zeros((N + 1, width, width)),
        np.zeros((N * rows, width)),
        np.zeros(N * rows),
        held,
        wait,
        np.ones(width),
        z,
        Wz,
        np.zeros((N, rows + RULE_CUTS), bool),
        np.zeros(5, np.int64),
    )
    trail.state[0, :, : stages.first.shape[1]] = stages.first
    trail.held[0], trail.wait[0] = [each.previous for each in decisions], counters
    L, normals, basis, R = np.zeros((4, width, width))
    dense = Dense(L, normals, basis, R, np.zeros(width, np.int64), np.zeros((6, width)))
    return trail, dense


def _spread(layer: Layer, ranked: np.ndarray, width: int) -> np.ndarray:
    """Put first the cheapest in each cell of a grid over the states, for each option held and each wait."""
    state = layer.state[ranked, 1:]
    low, extent = state.min(axis=0), np.ptp(state, axis=0)
    cell = np.zeros(len(ranked), np.int64)
    for column in np.hstack((layer.held[ranked], layer.wait[ranked])).T:
        cell = cell * (column.max() + 1) + column
    kinds, varying = len(np.unique(cell)), np.flatnonzero(extent > 0)
    # The states fill a thin part of their box, so the grid may have more cells than the beam has places.
    count = max(2, int((3 * width / kinds) ** (1 / min(max(len(varying), 1), 3))))
    while True:
        index = cell
        for j in varying:
            index = index * count + np.minimum((state[:, j] - low[j]) * (count / extent[j]), count - 1).astype(np.int64)
        firsts = np.unique(index, return_index=True)[1]
        if len(firsts) <= width or count == 2:
            break
        count = max(2, count * 3 // 4)
    is_first = np.zeros(len(ranked), bool)
    is_first[firsts] = True
    return np.concatenate((ranked[is_first], ranked[~is_first]))


def _neighbours(sequence: np.ndarray, tables: Tables) -> np.ndarray:
    """Delete or repeat a step so that the tail shifts, swap two, or set one option for a step or for its dwell."""
    N = len(sequence)
    steps = np.arange(N)
    changes = np.flatnonzero(np.diff(sequence, prepend=-1))[: MAX_LAYER // (8 * N), None]
    orders = steps + (steps >= changes), steps - (steps >= changes), steps - (steps == changes) + (steps == changes - 1)
    found = [sequence[np.clip(order, 0, N - 1)] for order in orders]
    options = np.unravel_index(sequence, tables.shape)
    for j, dwells in enumerate([*(each.dwells for each in tables.ocp.decisions), (1,)]):
        stride = math.prod(tables.shape[j + 1 :])
        for length in sorted({1, min(dwells), max(dwells)}):
            if N * N * sum(tables.shape) <= MAX_LAYER:
                block = (steps >= steps[:, None]) & (steps < steps[:, None] + length)
                found += [sequence + block * (option - options[j]) * stride for option in range(tables.shape[j])]
    stacked = tables.with_exits(np.vstack(found))
    return np.asarray(stacked[(stacked != sequence).any(axis=1)])
