"""The smooth program of one sequence of modes: the OCP, and the conditions under which the plant keeps to it."""

from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.control.exact.mode_sequence import ModeSequence, PiecewiseFlow
from lcsoc.control.exact.node_constraints import NodeTerms
from lcsoc.control.exact.variables import Inputs
from lcsoc.simulation.exact.pieces import NODE
from lcsoc.transcription.flows import FRACTIONS

END = len(FRACTIONS) - 1
MARGIN = 1e-10  # kept from a change of the sequence, so that rounding does not take the replay across
ON_GUARD = 1e-8  # a guard this small at the start of a piece belongs to the event before


class Evaluation(NamedTuple):
    w: Array
    path: PiecewiseFlow
    nodes: Array  # a point of the transcription
    cost: float
    values: Array  # of the constraints
    misses: Array  # by how much each is violated, beyond its noise


class Slopes(NamedTuple):
    S: Array
    g: Array
    H: Array  # of the cost at the nodes alone
    J: Array
    prices: Array  # the gradient of the cost at the nodes, by the point of the transcription


class Program:
    """The constraints are the OCP's, then the guards at their samples, and then the durations."""

    def __init__(
        self, sequence: ModeSequence, node_terms: NodeTerms, inputs: Inputs, bars: tuple[tuple[int, Array], ...] = ()
    ) -> None:
        own = self.variables = sequence.variables
        self.sequence, self.node_terms, self.bars = sequence, node_terms, bars
        w = own.pack(inputs, np.array([sequence.pieces[i].duration for i in sequence.timed.tolist()]))
        path = sequence.path(w, inputs.x0)
        self._pieces, self._samples, self._guards, is_event, margins = _guard_rows(sequence, path, bars)
        self._timed = np.union1d(sequence.timed, sequence.last[sequence.steps[sequence.timed]])
        self._margins = np.r_[margins, np.full(len(self._timed), MARGIN)]
        self.is_equality = np.r_[node_terms.is_equality, is_event, np.zeros(len(self._timed), bool)]
        self.of_sequence = np.arange(len(self.is_equality)) >= len(node_terms.bounds)
        self.owners = np.r_[np.full(len(node_terms.bounds), -1), self._pieces, self._timed]
        self.is_duration = np.arange(len(self.owners)) >= len(self.owners) - len(self._timed)
        self.noise = np.r_[node_terms.noise, np.zeros(len(self._margins))]
        self.lower = np.r_[own.lower, np.full(len(sequence.timed), -np.inf)]
        self.upper = np.r_[own.upper, np.full(len(sequence.timed), np.inf)]
        self.start = self._point(w, inputs, path)

    def at(self, w: Array) -> Evaluation:
        w = w.clip(self.lower, self.upper)
        inputs = self.variables.inputs(w)
        return self._point(w, inputs, self.sequence.path(w, inputs.x0))

    def _point(self, w: Array, inputs: Inputs, path: PiecewiseFlow) -> Evaluation:
        own, node_terms, ends = self.variables, self.node_terms, self.sequence.nodes(path)
        x = np.vstack((inputs.x0, own.x_origin + own.x_unit * ends[:, : len(inputs.x0)]))
        lam = np.zeros(node_terms.layout.lam.shape)
        lam[:, own.read_lam] = ends[:, own.integrals :] * self._per_integral(path)
        nodes = node_terms.point(x, inputs.u, lam)
        w[own.slack] = nodes[node_terms.layout.slack] / own.slack_unit
        guards = (self._guards * path.z[self._pieces, self._samples]).sum(axis=1)
        kept = np.concatenate((guards, path.durations[self._timed])) - self._margins
        values = np.concatenate((node_terms.values(nodes, path.stretch), kept))
        return Evaluation(w, path, nodes, path.cost + node_terms.cost(nodes, path.stretch), values, self.misses(values))

    def misses(self, values: Array) -> Array:
        return np.maximum(np.where(self.is_equality, np.abs(values), -values) - self.noise, 0.0)

    def _per_integral(self, path: PiecewiseFlow) -> Array:
        """What takes the integrals in z to the means of lam."""
        own = self.variables
        return np.asarray(own.lam_unit[own.read_lam] / (own.h[:, None] * path.stretch))

    def slopes(self, point: Evaluation) -> Slopes:
        own, sequence, node_terms, path, layout = (
            self.variables,
            self.sequence,
            self.node_terms,
            point.path,
            self.node_terms.layout,
        )
        S = sequence.sensitivities(path)
        of_ends = sequence.slopes(
            path, S, sequence.last, np.full(len(sequence.last), END), sequence.jumps[sequence.last]
        )
        of_nodes, lam = np.zeros((layout.n, sequence.count)), layout.lam[:, own.read_lam]
        of_nodes[layout.x[1:]] = own.x_unit[:, None] * of_ends[:, : len(own.x_unit)]
        of_nodes[layout.x[0, own.free], own.x0], of_nodes[layout.u, own.u] = own.x_unit[own.free], own.u_unit
        of_nodes[layout.slack, own.slack] = own.slack_unit
        if layout.u_prev.size and own.ocp.u_prev is None:
            of_nodes[layout.u_prev] = of_nodes[layout.u[0]]
        of_nodes[lam] = self._per_integral(path)[..., None] * of_ends[:, own.integrals :]
        of_nodes[lam, own.stretch] -= point.nodes[lam] / path.stretch
        of_rows = node_terms.rows @ of_nodes
        of_rows[:, own.stretch] -= node_terms.rate_bounds
        of_guards = sequence.slopes(path, S, self._pieces, self._samples, self._guards[:, None])[:, 0]
        prices, g, H = node_terms.cost_derivatives(point.nodes, path.stretch, of_nodes, own.stretch)
        J = np.vstack((of_rows, of_guards, sequence.timing[self._timed]))
        return Slopes(S, g + sequence.cost_slope(path, S), H, J, prices)

    def hessian(self, point: Evaluation, slopes: Slopes, y: Array) -> Array:
        """Of cost - y'values."""
        own, sequence, node_terms, layout = self.variables, self.sequence, self.node_terms, self.node_terms.layout
        of_rows, of_guards, _ = np.split(y, np.cumsum([len(node_terms.bounds), len(self._guards)]))
        on_nodes, on_ends = slopes.prices - of_rows @ node_terms.rows, np.zeros((len(sequence.last), own.width))
        on_ends[:, : len(own.x_unit)] = on_nodes[layout.x[1:]] * own.x_unit
        on_ends[:, own.integrals :] = on_nodes[layout.lam[:, own.read_lam]] * self._per_integral(point.path)
        prices = np.zeros_like(point.path.z)
        prices[sequence.last, END] = times(sequence.jumps[sequence.last].mT, on_ends)
        np.subtract.at(prices, (self._pieces, self._samples), of_guards[:, None] * self._guards)
        return slopes.H + sequence.curvature(point.path, slopes.S, prices)


def _guard_rows(
    sequence: ModeSequence, path: PiecewiseFlow, bars: tuple[tuple[int, Array], ...]
) -> tuple[np.ndarray, np.ndarray, Array, np.ndarray, Array]:
    """For each constraint on a guard: its piece, its sample, its row, whether it is an event, and its margin."""
    own, guards = sequence.variables, sequence.guards
    values = path.z @ guards.mT
    reads_u = np.asarray(guards[..., len(own.x_unit) : own.one].any(axis=2))
    holds = np.repeat(np.asarray(guards.any(axis=2))[:, None], END + 1, axis=1)
    holds[:, 0] &= values[:, 0] > ON_GUARD
    holds[sequence.first, 0] = reads_u[sequence.first]  # the others go on from the step before
    holds[0, 0] |= guards[0][:, own.free].any(axis=1)
    holds[np.abs(sequence.timing).sum(axis=1) == 0] = False
    is_event, ended = np.zeros_like(holds), np.flatnonzero(sequence.ended_by != NODE)
    is_event[ended, END, sequence.ended_by[ended]] = True
    has_margin = np.repeat(reads_u[:, None], END + 1, axis=1)
    has_margin[sequence.last[:-1], END] = True
    pieces, samples, rows = np.nonzero(holds | is_event)
    margins = MARGIN * (has_margin & ~is_event)[pieces, samples, rows]

    # Where the jump of u at a node ends a mode, the guard that it breaks must stay broken.
    later, before = sequence.first[1:], sequence.last[:-1]
    beyond = times(guards[before], path.z[later, 0])
    steps, broken = np.nonzero((beyond < 0) & (beyond == beyond.min(axis=1, keepdims=True, initial=0)))
    is_left = np.array([sequence.key[i][1] != sequence.key[i + 1][1] for i in before[steps]], bool)
    is_left &= reads_u[before[steps], broken]
    steps, broken = steps[is_left], broken[is_left]
    entered = np.r_[later[steps], np.array([piece for piece, _ in bars], int)]
    return (
        np.r_[pieces, entered],
        np.r_[samples, 0 * entered],
        np.vstack((guards[pieces, rows], -guards[before[steps], broken], *(row for _, row in bars))),
        np.r_[is_event[pieces, samples, rows], np.zeros(len(entered), bool)],
        np.r_[margins, np.full(len(entered), MARGIN)],
    )
