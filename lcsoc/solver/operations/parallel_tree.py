"""Parallel branch and bound: a large tree is split into a fixed number of subtrees, which are explored in rounds.

The subtrees share the array of nodes, in which each fills a block of its own. Between rounds the open nodes are
redistributed, so that each has some of the lowest bounds. Nothing depends on which thread explores which, or when.
"""

import functools

import numpy as np

from lcsoc.base.threads import checkpoint, in_order
from lcsoc.solver.kernels import tree
from lcsoc.solver.kernels.tree import BranchTree, Explored
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace

TREES = 16
SHARE = 1 / 128  # of all work so far, for one turn: short, so that a better point is soon known to all trees
LEAST_WORK, MOST_WORK, LEAST_STEPS = 4e6, 5e7, 100  # of a turn, which must pay for its workspace
WORK_PER_OPEN = 5000  # between two redistributions, for each open node that it sorts
TURNS_PER_BLOCK = 4


class ParallelTree:
    def __init__(self, first: BranchTree) -> None:
        """Take over a tree that has solved its root, and is between two nodes."""
        self.trees = [first, *(first.empty_subtree() for _ in range(TREES - 1))]
        self._nodes, self.made = first.nodes, len(first.nodes)
        self._redistributed_at = 0.0

    def total(self, count: str) -> int:
        return sum(int(each.state[count]) for each in self.trees)

    def lower_bound(self) -> float:
        return min(each.lower_bound() for each in self.trees)

    def grow(
        self, space: Workspace, run: Run, cutoff: float, most_steps: float
    ) -> list[tuple[Explored, BranchTree, float]]:
        """Run one round. Return each subtree that had a node left, why it stopped, and the objective of its `point`."""
        spent = self.total("steps") * space.step_work
        work = min(max(SHARE * spent, LEAST_WORK), MOST_WORK)
        steps = int(max(min(work / space.step_work, most_steps / TREES), LEAST_STEPS))
        if not self._redistributed_at or spent - self._redistributed_at >= WORK_PER_OPEN * self.total("open"):
            self._redistribute(cutoff)
            self._redistributed_at = spent
        self._make_room(steps + 2)  # a node takes at least two steps, and makes at most two nodes
        busy = [each for each in self.trees if each.state["open"] or each.state["current"] >= 0]
        turns = (functools.partial(_take_turn, space.twin(), run, each, cutoff, steps) for each in busy)
        ends: list[tuple[Explored, float, int]] = []
        in_order(turns, ends.append, run.options.threads)
        space.kkt.factorisations[0] += sum(factorisations for *_, factorisations in ends)
        return [(outcome, each, objective) for each, (outcome, objective, _) in zip(busy, ends, strict=True)]

    def _redistribute(self, cutoff: float) -> None:
        waiting = np.concatenate([each.heap[: each.state["open"]] for each in self.trees])
        bounds, first = self._nodes["bound"][waiting], self.trees[0].state
        order = np.lexsort((-waiting, bounds))  # a sorted array is a heap; of equal nodes the newest comes first
        count = np.count_nonzero(bounds < cutoff)
        first["discarded"] = bounds[order[count:]].min(initial=first["discarded"])
        self.trees.sort(key=lambda each: each.state["current"] >= 0)  # those in a dive can do without
        for k, each in enumerate(self.trees):
            self.trees[k] = each._replace(heap=waiting[order[k:count:TREES]])
            each.state["open"] = len(self.trees[k].heap)

    def _make_room(self, room: int) -> None:
        for state in (each.state for each in self.trees):
            if state["made"] + room > state["end"]:
                state["made"], state["end"] = self.made, self.made + TURNS_PER_BLOCK * room
                self.made = int(state["end"])
        self._nodes = _at_least(self._nodes, self.made)
        for k, each in enumerate(self.trees):
            heap = _at_least(each.heap, each.state["open"] + each.state["end"] - each.state["made"])
            self.trees[k] = each._replace(nodes=self._nodes, heap=heap)


def _at_least(array: np.ndarray, length: int) -> np.ndarray:
    if len(array) >= length:
        return array
    longer = np.zeros(2 * length, array.dtype)
    longer[: len(array)] = array
    return longer


def _take_turn(space: Workspace, run: Run, nodes: BranchTree, cutoff: float, steps: int) -> tuple[Explored, float, int]:
    """A turn ends between two nodes, since the next turn has another workspace."""
    state, outcome = nodes.state, Explored.RUNNING
    state["cutoff"], last = cutoff, state["steps"] + steps
    while outcome == Explored.RUNNING and state["made"] + 2 <= state["end"] and not run.is_late():
        left = int(last - state["steps"])
        if left <= 0 and not state["done"]:
            break
        checkpoint()
        now = min(run.slice(space.step_work), max(left, LEAST_STEPS // 4))
        outcome = tree.explore(space.qp, space.kkt, nodes, space.active_set, now)
    return outcome, space.objective, int(space.kkt.factorisations[0])
