"""Random controls and starts for an OCP, of sizes that the problem itself suggests."""

import numpy as np

from lcsoc.base.arrays import Array, joined, times
from lcsoc.control.contact.rollouts import Batch, Simulator
from lcsoc.control.contact.tuning import TUNING
from lcsoc.transcription.cost import ALL
from lcsoc.transcription.stages import StageProblem

NEGLIGIBLE = 1e-11  # a distance this small beside its terms is rounding error


class Sampler:
    """Draws around the plain guess: the clipped u_ref, and the clipped x_ref for the free entries of x0."""

    def __init__(self, simulator: Simulator, random: np.random.Generator) -> None:
        ocp, u_bounds = simulator.ocp, simulator.problem.u_bounds
        self.ocp, self.random = ocp, random
        x0 = np.full(ocp.system.nx, np.nan) if ocp.start is None else ocp.start
        self.x0_bounds = tuple(np.where(np.isnan(x0), bound[0], x0) for bound in simulator.problem.x_bounds)
        self.x0, self.u = ocp.x_ref[0].clip(*self.x0_bounds), ocp.u_ref.clip(*u_bounds)
        self.plain = simulator.run(self.x0[None], self.u[None])
        free, reach = np.flatnonzero(np.isnan(x0)), np.zeros(len(x0))
        with np.errstate(all="ignore"):  # an unstable plant may overflow, and then has no estimate
            reach[free], pushes = np.split(_effective(simulator, self.x0, self.u, free), [len(free)])
        self.x0_sides = _sides(self.x0, self.x0_bounds, 2 * reach)
        strokes = np.maximum(TUNING.overdrive * pushes, _affordable(simulator, self.plain))
        self.u_sides = _sides(self.u, u_bounds, strokes)

    def fresh(self, count: int) -> tuple[Array, Array]:
        """Starts, and piecewise constant controls of all amplitudes."""
        amplitude = np.minimum(1.0, 2 * TUNING.weakest ** self.random.random((count, 1, 1)))
        shares = self.random.uniform(-1, 1, (count, len(self.x0)))
        return self.x0 + _towards(shares, self.x0_sides), self.u + _towards(
            amplitude * self._pieces(count), self.u_sides
        )

    def near(self, x0: Array, u: Array, count: int) -> tuple[Array, Array]:
        """Vary each of a stack of starts and controls in turn: earlier or later, scaled, and with more added."""
        N, parents = self.ocp.N, np.arange(count) % len(u)
        step = TUNING.perturbations[0] * (TUNING.perturbations[1] / TUNING.perturbations[0]) ** self.random.random(
            (count, 1)
        )
        shift, stretch, gain = step * self.random.uniform(-1, 1, (3, count, 1))
        steps = np.rint(np.arange(N) * (1 + stretch) + N * shift / 2).astype(int).clip(0, N - 1)
        push = (u - self.u)[parents[:, None], steps] * (1 + gain[..., None])
        size = np.abs(push).max(axis=1, keepdims=True)
        size = np.where(size > 0, size, np.max(self.u_sides, axis=0))
        moved = x0[parents] + _towards(step * self.random.uniform(-1, 1, (count, len(self.x0))), self.x0_sides)
        return moved.clip(*self.x0_bounds), self.u + push + step[..., None] * size * self._pieces(count)

    def _pieces(self, count: int) -> Array:
        """Signals within [-1, 1] that jump at a few random times. Some pieces rest at 0."""
        ocp, shape = self.ocp, (count, TUNING.most_pieces, self.ocp.system.nu)
        jumps = self.random.random(shape)[:, 1:] * self.random.uniform(1, 3, (count, 1, 1))
        middles = (ocp.t[:-1] + ocp.h / 2 - ocp.t[0]) / ocp.T
        piece = (jumps[:, None] < middles[:, None, None]).sum(axis=2)
        levels = self.random.uniform(-1.2, 1.2, shape).clip(-1, 1) * (self.random.random(shape) > 0.2)
        return np.take_along_axis(levels, piece, axis=1)


def _towards(shares: Array, sides: Array) -> Array:
    return shares * np.where(shares < 0, sides[0], sides[1])


def _sides(middle: Array, bounds: Array | tuple[Array, ...], reach: Array) -> Array:
    """How far to go down and up: to a bound, unless that is far beyond the reach. A reach of 0 is unknown."""
    room = np.array([middle - bounds[0], bounds[1] - middle])
    return np.where(np.where(reach > 0, room < TUNING.loose * reach, np.isfinite(room)), room, reach)


def _affordable(simulator: Simulator, plain: Batch) -> Array:
    """The steady controls that cost as much as the errors of the plain roll-out, which is all that they could gain."""
    ocp, weights = simulator.ocp, simulator.ocp.R.diagonal() * simulator.problem.per_step.sum()
    if len(plain.x) == 0:
        return 0 * weights
    problem = simulator.problem
    z = problem.stages(plain.x[0], ocp.u_ref, plain.lam[0])
    errors = [term._replace(price=None) for term in problem.costs if term.W is not None and term.columns != ALL]
    gain = max(float(sum(term.values(z).sum() for term in errors)), 0.0)
    return np.sqrt(np.divide(gain, weights, out=0 * weights, where=weights > 0))


def _effective(simulator: Simulator, x0: Array, u: Array, free: np.ndarray) -> Array:
    """For the free entries of x0 and the controls, the change that alone crosses a typical distance of the problem.

    The distances are those to targets and bounds, and the gaps, while no pair acts.
    """
    problem, ocp, lcs = simulator.problem, simulator.ocp, simulator.ocp.system.lcs
    x, moves = simulator.without_pairs(x0, u, free)
    pushes = np.broadcast_to(np.eye(lcs.nu, moves.shape[2], len(free)), (ocp.N, lcs.nu, moves.shape[2]))
    stages, effects = np.hstack((x[:-1], x[1:], u)), np.hstack((moves[:-1], moves[1:], pushes))
    ends = (0 * lcs.E, lcs.E) if lcs.dt is None else (lcs.E, 0 * lcs.E)
    of_states = np.vstack((np.eye(lcs.nx), lcs.C_out))
    limits = problem.constraints.dense(problem.columns.width)
    is_read = ~limits[..., problem.columns.u_before].any(axis=(0, 2))  # a steady control has no rate
    parts = (
        of_states @ np.eye(lcs.nx, stages.shape[1], lcs.nx),
        np.concatenate((*ends, lcs.H), axis=-1),
        limits[:, is_read, : stages.shape[1]].squeeze(0 if len(limits) == 1 else ()),
    )
    rows = joined(parts)

    values = times(rows, stages)
    allowed = values[:, len(of_states) + lcs.nlam :].clip(*(bound[:, is_read] for bound in problem.constraints[3:]))
    targets = np.hstack((_wanted(problem, x)[1:], np.broadcast_to(-lcs.c, (ocp.N, lcs.nlam)), allowed))
    distances = np.abs(values - targets).max(axis=0)
    is_real = distances > NEGLIGIBLE * times(np.abs(rows), np.abs(stages)).max(axis=0)
    needed = [(distances / effect)[is_real & (effect > 0)] for effect in np.abs(rows @ effects).max(axis=0).T]
    return np.nan_to_num([np.median(each) if len(each) else 0.0 for each in needed], posinf=0.0)


def _wanted(problem: StageProblem, x: Array) -> Array:
    """For each node, where the cost and the bounds would have the states and the outputs: as in x, if anywhere."""
    ocp = problem.ocp
    states, outputs = x.copy(), x @ ocp.system.lcs.C_out.T
    for term, nodes in (ocp.running, slice(None)), (ocp.terminal, -1):
        states[nodes] = np.where(term.W.diagonal() > 0, term.x_ref, states[nodes])
        if term.w is not None:
            outputs[nodes] = np.where(term.w > 0, term.output_ref, outputs[nodes])
    return np.hstack((states.clip(*problem.x_bounds), outputs))
