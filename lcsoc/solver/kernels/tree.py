"""Branch and bound on the pairs: a node holds some sides at zero, and relaxes the other pairs.

The search dives into one child, hot started from its parent, and leaves the other in a heap. After a dive
it takes the open node with the lowest bound, hot started from the root, whose multipliers suit every node.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import rare_kernel, subkernel
from lcsoc.base.shapes import Ints
from lcsoc.solver.kernels import active_set, ldl
from lcsoc.solver.kernels.active_set import ActiveSet, Branch
from lcsoc.solver.kernels.data import (
    FREE,
    QP,
    Point,
    State,
    copy_point,
    hold_smaller_sides,
    norm,
    record_type,
    smaller_side,
    widest_overlap,
)


class Explored(IntEnum):
    """Why `explore` came back."""

    RUNNING = 0
    EXHAUSTED = 1
    FOUND_POINT = 2
    FOUND_RAY = 3


REACH = 100.0  # a node is cut off early only if its bound holds this far out, in multiples of the size of x

# `discarded` is the lowest bound among the nodes that were closed without being infeasible.
# New nodes take the places from `made` up to `end`.
STATE = record_type(floats="cutoff discarded", integers="in_order current done made end open solved steps")
NODE = record_type(floats="bound", integers="parent pair side")


class BranchTree(NamedTuple):
    state: Annotated[State, STATE]
    nodes: Annotated[np.ndarray, NODE]
    heap: Ints  # the open nodes, lowest bound first
    root: Point
    point: Point
    blame: Array  # per row: the sum of its signed shares in proofs of infeasibility

    @classmethod
    def from_root(cls, root: Point, in_order: bool) -> "BranchTree":
        """A tree whose only node relaxes every pair. It branches on the widest overlap, or on the pairs `in_order`."""
        state, nodes = np.zeros(1, STATE)[0], np.zeros(64, NODE)
        state["made"], state["discarded"], nodes["bound"][0] = 1, np.inf, -np.inf
        state["in_order"], state["end"] = in_order, len(nodes)
        return cls(state, nodes, np.zeros(64, np.int64), root, root.copy(), np.zeros(len(root.y)))

    def empty_subtree(self) -> "BranchTree":
        """A tree with the same root, and neither a node nor room for one."""
        other = BranchTree.from_root(self.root, self.state["in_order"])
        other.state["current"], other.state["end"] = -1, 0
        return other

    def with_room(self) -> "BranchTree":
        if self.state["made"] + 2 <= self.state["end"]:
            return self
        self.state["end"] *= 4
        return self._replace(nodes=np.tile(self.nodes, 4), heap=np.tile(self.heap, 4))

    def lower_bound(self) -> float:
        bounds, state = self.nodes["bound"], self.state
        current = bounds[state["current"]] if state["current"] >= 0 else np.inf
        return float(min(state["discarded"], current, bounds[self.heap[0]] if state["open"] else np.inf))


@rare_kernel
def explore(qp: QP, kkt: ldl.Kkt, tree: BranchTree, work: ActiveSet, steps: int) -> Explored:
    """Spend about `steps` steps. A point below `cutoff`, or a branch with a ray, is left in `tree.point`."""
    state, point = tree.state, tree.point
    last_step = state.steps + steps
    while state.steps < last_step and state.made + 2 <= state.end:
        if state.current < 0 and not _open_next(tree):
            return Explored.EXHAUSTED
        outcome = active_set.solve_branch(qp, kkt, point, work, state.cutoff, REACH, steps, state.done)
        state.steps += work.state.steps - state.done + 1
        state.done = work.state.steps
        if outcome == Branch.UNFINISHED and state.done < 100 + 2 * len(point.y) and work.state.objective < np.inf:
            continue
        node, state.current, state.done = state.current, -1, 0
        state.solved += 1

        bound, pair = tree.nodes[node].bound, widest_overlap(qp, point, work.Cx, work.state.noise)
        if outcome == Branch.INFEASIBLE:
            _add_blame(tree.blame, work.step[len(point.x) :])
            continue
        if outcome == Branch.OPTIMAL:
            bound = work.state.objective
            if node == 0:
                copy_point(point, tree.root)
        elif outcome == Branch.CUT_OFF:
            bound = state.cutoff
        # With no bound from this node, any free pair serves to split it.
        if (state.in_order and pair >= 0) or (pair < 0 and outcome != Branch.OPTIMAL):
            for i in range(qp.pairs - 1, -1, -1):
                pair = i if point.held[i] == FREE else pair

        if bound >= state.cutoff or pair < 0:
            if outcome == Branch.UNBOUNDED:
                return Explored.FOUND_RAY
            state.discarded = min(state.discarded, bound)
            if outcome == Branch.OPTIMAL and bound < state.cutoff:
                hold_smaller_sides(qp, point, work.Cx)
                return Explored.FOUND_POINT
        else:
            _split(tree, node, bound, pair, smaller_side(qp, work.Cx, pair))
            if outcome != Branch.OPTIMAL:
                _restart(tree)
    return Explored.RUNNING


@subkernel
def _split(tree: BranchTree, parent: int, bound: float, pair: int, side: int) -> None:
    """Dive into the child that holds `side`, and push the other onto the heap."""
    state, nodes, heap = tree.state, tree.nodes, tree.heap
    for k in range(2):
        child = nodes[state.made + k]
        child.parent, child.bound, child.pair, child.side = parent, bound, pair, side ^ k
    state.current, tree.point.held[pair] = state.made, side
    place = state.open
    while place > 0 and nodes[heap[(place - 1) // 2]].bound >= bound:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = state.made + 1
    state.open += 1
    state.made += 2


@subkernel
def _open_next(tree: BranchTree) -> bool:
    """Pop the node with the lowest bound, unless none is below the cutoff."""
    state, nodes, heap = tree.state, tree.nodes, tree.heap
    if state.open == 0 or nodes[heap[0]].bound >= state.cutoff:
        return False
    state.current = heap[0]
    state.open -= 1
    last, place, child = heap[state.open], 0, 1
    while child < state.open:
        if child + 1 < state.open and nodes[heap[child + 1]].bound < nodes[heap[child]].bound:
            child += 1
        if nodes[heap[child]].bound >= nodes[last].bound:
            break
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    heap[place] = last
    _restart(tree)
    return True


@subkernel
def _restart(tree: BranchTree) -> None:
    """Start the current node from the root's solution."""
    copy_point(tree.root, tree.point)
    node = tree.state.current
    while node > 0:
        tree.point.held[tree.nodes[node].pair] = tree.nodes[node].side
        node = tree.nodes[node].parent


@subkernel
def _add_blame(blame: Array, certificate: Array) -> None:
    largest = norm(certificate)
    for i in range(len(blame)):
        blame[i] += certificate[i] / largest
