"""A large tree as a fixed number of smaller ones, which grow side by side in rounds.

They share the array of nodes, in which each adds to a stretch of its own. Between rounds the open nodes are dealt out
again, so that each has some of the lowest. Nothing depends on which thread grows which, or when.
"""

import functools

import numpy as np

from lcsoc.base.threads import checkpoint, in_order
from lcsoc.solver.kernels import tree
from lcsoc.solver.kernels.tree import Explored, Tree
from lcsoc.solver.run import Run
from lcsoc.solver.workspace import Workspace

TREES = 16
# A turn takes this share of all work so far, so that a better point is soon known to all. It is at least long enough
# to pay for its thread and for dealing.
SHARE, LEAST_WORK, MOST_WORK, LEAST_STEPS, WORK_PER_OPEN = 1 / 128, 4e6, 5e7, 100, 300
TURNS_PER_STRETCH = 4


class Forest:
    def __init__(self, first: Tree) -> None:
        """Take over a tree that has solved its root, and is between two nodes."""
        self.trees = [first, *(first.sapling() for _ in range(TREES - 1))]
        self._nodes, self.made = first.nodes, len(first.nodes)

    def total(self, count: str) -> int:
        return sum(int(each.state[count]) for each in self.trees)

    def lower_bound(self) -> float:
        return min(each.lower_bound() for each in self.trees)

    def grow(self, space: Workspace, run: Run, cutoff: float, most_steps: float) -> list[tuple[Explored, Tree, float]]:
        """One round. For each tree that had a node left: why it stopped, and the objective of its `point`."""
        work = min(max(SHARE * self.total("steps") * space.step_work, LEAST_WORK), MOST_WORK)
        work = max(work, WORK_PER_OPEN * self.total("open"))
        steps = int(max(min(work / space.step_work, most_steps / TREES), LEAST_STEPS))
        self._deal(cutoff, steps)
        busy = [each for each in self.trees if each.state["open"] or each.state["current"] >= 0]
        turns = (functools.partial(_take_turn, space.twin(), run, each, steps) for each in busy)
        ends: list[tuple[Explored, float, int]] = []
        in_order(turns, ends.append, run.options.threads)
        space.kkt.factorisations[0] += sum(factorisations for *_, factorisations in ends)
        return [(outcome, each, objective) for each, (outcome, objective, _) in zip(busy, ends, strict=True)]

    def _deal(self, cutoff: float, steps: int) -> None:
        """Give each tree its open nodes, and room for a turn: a node takes at least two steps, and makes two more."""
        first, room = self.trees[0], steps + 2
        waiting = np.concatenate([each.heap[: each.state["open"]] for each in self.trees])
        bounds = self._nodes["bound"][waiting]
        order = np.lexsort((-waiting, bounds))  # a sorted array is a heap; of equal nodes the newest comes first
        count = np.count_nonzero(bounds < cutoff)
        first.state["discarded"] = bounds[order[count:]].min(initial=first.state["discarded"])
        waiting = waiting[order[:count]]

        if (needed := self.made + TREES * TURNS_PER_STRETCH * room) > len(self._nodes):
            self._nodes = np.concatenate((self._nodes, np.zeros(needed, tree.NODE)))
        self.trees.sort(key=lambda each: each.state["current"] >= 0)  # those in a dive can do without
        for k, each in enumerate(self.trees):
            state, own = each.state, waiting[k::TREES]
            if state["made"] + room > state["end"]:
                state["made"], state["end"] = self.made, self.made + TURNS_PER_STRETCH * room
                self.made = int(state["end"])
            state["open"], state["cutoff"] = len(own), cutoff
            heap = np.concatenate((own, np.empty(state["end"] - state["made"], own.dtype)))
            self.trees[k] = each._replace(nodes=self._nodes, heap=heap)


def _take_turn(space: Workspace, run: Run, nodes: Tree, steps: int) -> tuple[Explored, float, int]:
    """It ends between two nodes, since the next turn has another workspace."""
    state, outcome = nodes.state, Explored.RUNNING
    last = state["steps"] + steps
    while outcome == Explored.RUNNING and state["made"] + 2 <= state["end"] and not run.is_late():
        left = int(last - state["steps"])
        if left <= 0 and not state["done"]:
            break
        checkpoint()
        now = min(run.slice(space.step_work), max(left, LEAST_STEPS // 4))
        outcome = tree.explore(space.qp, space.kkt, nodes, space.active_set, now)
    return outcome, space.objective, int(space.kkt.factorisations[0])
