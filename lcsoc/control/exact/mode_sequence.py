"""A fixed sequence of modes as a smooth function of the controls and the durations, with two derivatives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.control.exact.variables import SqpVariables
from lcsoc.simulation.exact.pieces import NODE, Piece
from lcsoc.transcription.flows import FRACTIONS, flows


class PiecewiseFlow(NamedTuple):
    """Each array has a row for each piece."""

    stretch: float
    durations: Array
    flows: Array  # from its start to each sample
    gramians: Array  # its cost is z'Gz at its start
    links: Array  # from its start to that of the next
    z: Array  # at each sample
    cost: float  # of the states, between the nodes


class ModeSequence:
    """The pieces of one simulation, in the units of the variables."""

    def __init__(self, variables: SqpVariables, pieces: Sequence[Piece], to_plant: Array, weights: Array) -> None:
        own, count, nx = variables, len(pieces), len(variables.x_unit)
        self.variables, self.pieces = own, pieces
        self.steps = steps = np.array([piece.step for piece in pieces])
        self.last = np.flatnonzero(np.diff(steps, append=-1))  # of each step
        self.first = np.r_[0, self.last[:-1] + 1]
        self.ended_by = np.array([piece.guard for piece in pieces])
        self.ended_by[[i for i in self.last.tolist() if pieces[i].jump is None]] = NODE
        self.timed = np.setdiff1d(np.flatnonzero(self.ended_by != NODE), self.last)
        self.count = own.count + len(self.timed)
        self.key = tuple((piece.step, piece.mode.key) for piece in pieces)

        self.timing = np.zeros((count, self.count))  # durations = timing @ w; the last of a step takes what is left
        columns = own.count + np.arange(len(self.timed))
        self.timing[self.timed, columns], self.timing[self.last[steps[self.timed]], columns] = 1.0, -1.0
        self.timing[self.last, own.stretch] = own.h

        plant, self.W = to_plant[steps], weights[steps]
        self.M = np.zeros((count, own.width, own.width))
        self.M[:, :nx] = np.array([piece.mode.M[:nx] for piece in pieces]) @ plant * (own.second / own.x_unit[:, None])
        self.M[:, own.clock, own.rate] = 1.0
        self.jumps = np.tile(np.eye(own.width), (count, 1, 1))
        self.guards = np.zeros((count, max(len(piece.mode.guards) for piece in pieces), own.width))
        for i, piece in enumerate(pieces):
            self.guards[i, : len(piece.mode.guards)] = piece.mode.guards @ plant[i]
            if len(own.read_lam):
                self.M[i, own.integrals :] = self._read(piece.mode.lam) @ plant[i]
            if piece.jump is not None:
                self.jumps[i, :nx] += (piece.jump @ plant[i] - plant[i])[:nx] / own.x_unit[:, None]
            if piece.impulse is not None:
                self.jumps[i, own.integrals :] += self._read(piece.impulse) @ plant[i] / own.second
        sizes = np.linalg.norm(self.guards[..., : own.one], axis=2, keepdims=True)
        self.guards = np.divide(self.guards, sizes, out=np.zeros_like(self.guards), where=sizes > 0)
        self._handed_on = self.jumps.copy()
        self._handed_on[self.last, nx:] = 0.0

    def bar_to(self, other: "ModeSequence", path: PiecewiseFlow) -> tuple[int, Array] | None:
        """Where the other enters a different mode after the same event: the piece, and a row >= 0 that bars that mode.

        A mode's own guards do not always tell when it is entered: a slip goes on under less force than it needs to
        start. The bar is a guard of the other mode that this path breaks.
        """
        i = next((i for i, (a, b) in enumerate(zip(self.key, other.key, strict=False)) if a != b), None)
        if i is None or self.key[i][0] != other.key[i][0] or (i and self.ended_by[i - 1] != other.ended_by[i - 1]):
            return None
        own, guards = self.variables, other.guards[i]
        values = np.where(guards[:, len(own.x_unit) : own.one].any(axis=1), guards @ path.z[i, 0], 0.0)
        return (i, -guards[values.argmin()]) if values.min(initial=0) < 0 else None

    def _read(self, of_lam: Array) -> Array:
        own = self.variables
        padded = np.pad(of_lam, ((0, len(own.lam_unit) - len(of_lam)), (0, 0)))
        return np.asarray(padded[own.read_lam] / own.lam_unit[own.read_lam, None])

    def path(self, w: Array, x0: Array) -> PiecewiseFlow:
        own, nx, durations = self.variables, len(x0), self.timing @ w
        flow, gramians = flows(self.M, self.W, durations)
        links, z = self._handed_on @ flow[:, -1], np.zeros(self.M.shape[:2])
        z[0, :nx], z[self.first, nx : own.one] = (x0 - own.x_origin) / own.x_unit, w[own.u]
        z[self.first, own.one], z[self.first, own.rate] = 1.0, 1 / (own.h * w[own.stretch])
        for i in range(1, len(z)):
            z[i] += links[i - 1] @ z[i - 1]
        cost = float((z * times(gramians, z)).sum())
        return PiecewiseFlow(
            w[own.stretch], durations, flow, gramians, links, (flow @ z[:, None, :, None])[..., 0], cost
        )

    def nodes(self, path: PiecewiseFlow) -> Array:
        """z at the end of each step."""
        return times(self.jumps[self.last], path.z[self.last, -1])

    def sensitivities(self, path: PiecewiseFlow) -> Array:
        """The derivative by w of each piece's first z."""
        own, nx = self.variables, len(self.variables.x_unit)
        S = np.zeros((*self.M.shape[:2], self.count))
        S[1:] = times(self._handed_on, times(self.M, path.z[:, -1]))[:-1, :, None] * self.timing[:-1, None]
        S[0, own.free, own.x0], S[self.first[:, None], np.arange(nx, own.one), own.u] = 1.0, 1.0
        S[self.first, own.rate, own.stretch] = -1 / (own.h * path.stretch**2)
        for i in range(1, len(S)):
            S[i] += path.links[i - 1] @ S[i - 1]
        return S

    def slopes(self, path: PiecewiseFlow, S: Array, pieces: np.ndarray, samples: np.ndarray, rows: Array) -> Array:
        """The derivatives by w of each matrix of `rows` times z at its sample of its piece."""
        rates = times(rows, times(self.M[pieces], path.z[pieces, samples])) * FRACTIONS[samples, None]
        return np.asarray(rows @ path.flows[pieces, samples] @ S[pieces] + rates[..., None] * self.timing[pieces, None])

    def cost_slope(self, path: PiecewiseFlow, S: Array) -> Array:
        end, pull = path.z[:, -1], 2 * times(path.gramians, path.z[:, 0])
        return np.asarray(pull.ravel() @ S.reshape(-1, self.count) + (end * times(self.W, end)).sum(1) @ self.timing)

    def curvature(self, path: PiecewiseFlow, S: Array, prices: Array) -> Array:
        """The Hessian by w of cost + sum(prices * z), by adjoints. All that is not linear in z involves a duration."""
        own, prices, end = self.variables, prices.copy(), path.z[:, -1]
        adjoint = (prices[..., None, :] @ path.flows).sum(axis=(1, 2)) + 2 * times(path.gramians, path.z[:, 0])
        for i in range(len(adjoint) - 2, -1, -1):
            adjoint[i] += adjoint[i + 1] @ path.links[i]
        prices[:-1, -1] += times(self._handed_on[:-1].mT, adjoint[1:])
        on_rates = FRACTIONS[:, None] * prices @ self.M
        on_rates[:, -1] += 2 * times(self.W, end)
        mixed = ((on_rates[..., None, :] @ path.flows).sum(axis=1) @ S)[:, 0].T @ self.timing
        twice = (FRACTIONS[:, None] * on_rates * (path.z @ self.M.mT)).sum(axis=(1, 2))
        H = 2 * S.reshape(-1, self.count).T @ (path.gramians @ S).reshape(-1, self.count)
        H += mixed + mixed.T + self.timing.T * twice @ self.timing
        H[own.stretch, own.stretch] += 2 * adjoint[self.first, own.rate] @ (1 / own.h) / path.stretch**3
        return np.asarray(H)
