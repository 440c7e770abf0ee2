"""Cut what is left of a depth-first proof into parts that can go on apart."""

from typing import NamedTuple

import numpy as np

from lcsoc.control.switched.kernels.data import SequenceTree


class Part(NamedTuple):
    """The open choices of a tree at the steps up to `depth`."""

    tree: SequenceTree
    depth: int

    def cheapest(self) -> list[tuple[int, float]]:
        """Each step that has an open choice, with the bound of its cheapest."""
        tree = self.tree
        return [(k, float(tree.values[k, tree.open[k] - 1])) for k in range(self.depth + 1) if tree.open[k] > 0]


def divided(parts: list[Part], count: int, cutoff: float) -> list[Part]:
    """Up to `count` parts. Each new one takes over the earliest choice that is still open, which has most below it."""
    parts = list(parts)
    spare = [_spare(part, cutoff) for part in parts]
    while len(parts) < count and (steps := [(k, j) for j, k in enumerate(spare) if k is not None]):
        k, giver = min(steps)
        giving = parts[giver].tree
        taking = SequenceTree._make(map(np.copy, giving))
        giving.open[k] -= 1
        place = giving.open[k]
        taking.open[:k], taking.open[k] = 0, 1
        taking.choices[k, 0], taking.values[k, 0] = giving.choices[k, place], giving.values[k, place]
        parts.append(Part(taking, k))
        spare[giver] = _spare(parts[giver], cutoff)
        spare.append(None)
    return parts


def _spare(part: Part, cutoff: float) -> int | None:
    """The first step with a choice below the cutoff, unless that choice is all that the part has left."""
    steps = [k for k, bound in part.cheapest() if bound < cutoff]
    return steps[0] if len(steps) > 1 or (steps and part.tree.open[steps[0]] > 1) else None
