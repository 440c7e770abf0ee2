"""The share of outputs in an OCP's weights, references and bounds, which name them beside the states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import unknown_name
from lcsoc.base.scalars import as_number
from lcsoc.base.weights import SparseWeight, Weight
from lcsoc.models.signals import as_signal


class SplitWeight(NamedTuple):
    on_states: Weight
    on_outputs: Array  # a diagonal

    def total(self, C: Array) -> Weight:
        """Over the states, for the outputs Cx."""
        roots = np.sqrt(self.on_outputs)[:, None] * C
        if isinstance(self.on_states, np.ndarray):
            return frozen(self.on_states + roots.T @ roots)
        return SparseWeight(self.on_states + sp.csr_array(roots.T) @ sp.csr_array(roots))


class Tracking(NamedTuple):
    """The cost e'We + sum(w (Cx - output_ref)^2) of a node, with e = x - x_ref. Without w, it has no second term."""

    W: Weight
    x_ref: Array
    w: Array | None = None
    C: Any = None
    output_ref: Any = None

    def value(self, x: Array, node: Any = ...) -> Array:
        """From the errors: the expanded form would lose those to cancellation."""
        e = x - self.x_ref[node]
        value: Array = (e @ self.W * e).sum(axis=-1)
        return value if self.w is None else value + (x @ self.C.T - self.output_ref[node]) ** 2 @ self.w

    def expanded(self) -> tuple[Array, Array]:
        """The pull and the constant in x'Qx - 2 pull'x + constant."""
        pull = self.x_ref @ self.W
        constant = (pull * self.x_ref).sum(axis=-1)
        if self.w is None:
            return pull, constant
        return pull + (self.output_ref * self.w) @ self.C, constant + self.output_ref**2 @ self.w


def split(name: str, value: Any, states: Sequence[str], outputs: Sequence[str]) -> tuple[Any, Any]:
    """An argument's part for the states, and its part for the outputs, which is None if it names none."""
    if name == "x_bounds" and isinstance(value, list | tuple) and len(value) == 2:
        of_states, of_outputs = zip(*(split(f"{name}[{k}]", value[k], states, outputs) for k in (0, 1)), strict=True)
        return of_states, of_outputs if any(of_outputs) else None
    if not isinstance(value, Mapping):
        return value, None
    for key in value:
        if key not in states and key not in outputs:
            raise unknown_name(f"name in {name}", key, (*states, *outputs))
    named = {key: entry for key, entry in value.items() if key in outputs and entry is not None}
    return {key: entry for key, entry in value.items() if key in states}, named or None


def as_output_weights(name: str, given: Mapping[str, Any], outputs: Sequence[str]) -> Array:
    return frozen(np.array([as_number(f"{name}[{key!r}]", given.get(key, 0.0), at_least=0) for key in outputs]))


def as_own_reference(name: str, given: Mapping[str, Any], rows: int, outputs: Sequence[str]) -> Array:
    """NaN for an output that has none of its own."""
    return np.where([key in given for key in outputs], as_signal(name, given, rows, outputs, "node"), np.nan)


def implied(own: Array | None, x_ref: Array, C: Array) -> Array:
    """The outputs' references: their own, or else those that the states' imply."""
    return frozen(x_ref @ C.T if own is None else np.where(np.isnan(own), x_ref @ C.T, own))
