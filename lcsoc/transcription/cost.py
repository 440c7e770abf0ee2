"""The cost of an OCP as a list of quadratic terms over the stage vector. A new term is written here."""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.models.ocp import OCP
from lcsoc.models.tracking import Tracking
from lcsoc.transcription.scheme import Columns

ALL, LAST, ONCE = slice(None), slice(-1, None), np.ones(1)


class Quadratic(NamedTuple):
    """The sum over `steps` of ``factor (e'We + price'y)``, with ``y = C z[columns]`` and ``e = y - reference``.

    `factor`, `reference` and `price` have a row for each of those steps, and W may have one too. No C stands for the
    identity, and no W or price for zero.
    """

    steps: slice
    columns: slice
    factor: Array
    W: Any
    reference: Array
    price: Array | None = None
    C: Array | None = None
    timing: int = 1  # the power of the step's length in `factor`

    def of_step(self, index: int) -> "Quadratic":
        """The part of one of its steps, as a term of a horizon with that step alone."""
        own, W = slice(index, index + 1), self.W if self.W is None or self.W.ndim == 2 else self.W[index]
        price = None if self.price is None else self.price[own]
        return self._replace(steps=ALL, factor=self.factor[own], W=W, reference=self.reference[own], price=price)

    def read(self, z: Array) -> Array:
        y = z[..., self.steps, self.columns]
        return y if self.C is None else y @ self.C.T

    def weighed(self, e: Array) -> Array:
        return np.asarray(e @ self.W if self.W.ndim == 2 else times(self.W, e))

    def values(self, z: Array) -> Array:
        """For each of its steps. They come from the errors, which the expanded form would lose to cancellation."""
        y = self.read(z)
        each = 0.0 if self.price is None else self.price * y
        if self.W is not None:
            e = y - self.reference
            each = each + self.weighed(e) * e
        return np.asarray(self.factor * np.sum(each, axis=-1))

    def gradient(self, z: Array) -> Array:
        """Over its columns, for each of its steps."""
        y = self.read(z)
        slope = np.zeros_like(y) if self.W is None else 2 * self.weighed(y - self.reference)
        slope = slope if self.price is None else slope + self.price
        return np.asarray(self.factor[:, None] * (slope if self.C is None else slope @ self.C))

    def reach(self, sizes: Array) -> float:
        """The most that it grows from its reference if each entry of the stage vectors is off by its size."""
        W, price, C = (None if part is None else abs(part) for part in (self.W, self.price, self.C))
        return float(self._replace(W=W, reference=np.zeros(1), price=price, C=C).values(sizes).sum())

    def hessian(self) -> Any:
        """Over its columns, for a factor of 1."""
        return 2 * (self.W if self.C is None else self.C.T @ self.W @ self.C)

    def expanded(self) -> tuple[Array, float]:
        """The gradient over its columns and the value, both at z = 0."""
        factor, value = self.factor[:, None], 0.0
        slope = None if self.price is None else factor * self.price
        if self.W is not None:
            pull = factor * self.weighed(self.reference)
            slope, value = -2 * pull if slope is None else slope - 2 * pull, float(np.vdot(pull, self.reference))
        assert slope is not None
        return slope if self.C is None else slope @ self.C, value

    def has_hessian_of(self, other: "Quadratic") -> bool:
        if self.W is other.W and self.factor is other.factor and self.C is other.C:
            return self[:2] == other[:2]
        parts: Any = (self.W, other.W), (self.factor, other.factor), (self.C, other.C)
        return self[:2] == other[:2] and all(
            a is b or (isinstance(a, np.ndarray) and np.array_equal(a, b)) for a, b in parts
        )


def state_costs(ocp: OCP, columns: Columns, per_step: Array) -> list[Quadratic]:
    """A continuous system pays for the node at the end of each step, and a discrete one for that at its start."""
    nodes, states = (slice(1, None), columns.later) if ocp.system.dt is None else (slice(-1), columns.now)
    return _tracking(ALL, states, per_step, ocp.running, ocp.q, nodes)


def control_costs(ocp: OCP, columns: Columns, per_step: Array, per_rate: Array) -> list[Quadratic]:
    terms = _term(ALL, columns.u, per_step, ocp.R, ocp.u_ref, ocp.r)
    if columns.has_rates and ocp.R_du.any():
        terms.append(Quadratic(ALL, ALL, per_rate, ocp.R_du, np.zeros(ocp.u_ref.shape), None, columns.change(), -1))
    return terms


def terminal_costs(ocp: OCP, columns: Columns) -> list[Quadratic]:
    return [term._replace(timing=0) for term in _tracking(LAST, columns.later, ONCE, ocp.terminal, ocp.qN, None)]


def slack_costs(penalties: Array, per_step: Array) -> list[Quadratic]:
    """The penalties of the soft constraints. This term reads the slacks of a step, not its stage vector."""
    linear, quadratic = np.tile(penalties.T, 2)
    return _term(ALL, ALL, per_step, np.diag(quadratic), 0 * linear, linear[None])


def _tracking(steps: slice, states: slice, factor: Array, term: Tracking, price: Array, nodes: Any) -> list[Quadratic]:
    terms = _term(steps, states, factor, term.W, term.x_ref[nodes], price[nodes])
    if term.w is not None:
        terms.append(Quadratic(steps, states, factor, np.diag(term.w), term.output_ref[nodes], None, term.C))
    return terms


def _term(steps: slice, columns: slice, factor: Array, W: Any, reference: Array, price: Array) -> list[Quadratic]:
    """None at all if it is zero."""
    has_weight = np.count_nonzero(W) if isinstance(W, np.ndarray) else W.any()
    has_price = np.count_nonzero(price)
    term = Quadratic(steps, columns, factor, W if has_weight else None, reference, price if has_price else None)
    return [term] if has_weight or has_price else []
