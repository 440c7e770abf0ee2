"""Grow a prefix by one step."""

import math

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.jit import subkernel
from lcsoc.control.switched.kernels.data import WORK, Dense, Rules, StageArrays, Trail
from lcsoc.control.switched.kernels.dense import SLACK, minimum


@subkernel
def switch(rules: Rules, held: np.ndarray, wait: np.ndarray, cuts: np.ndarray, k: int, c: int) -> float:
    """What the changes of choice c cost at step k; inf if a rule forbids one. Overwrites node k + 1."""
    cost, decisions = 0.0, len(rules.switch_cost)
    if len(rules.is_sticky):
        mode = held[k, 0]
        needs_exit = mode >= 0 and mode != rules.options[c, 0] and rules.is_sticky[mode] != 0
        if rules.leaves[c] != (mode if needs_exit else -1):
            return math.inf
    for j in range(decisions):
        option = held[k + 1, j] = rules.options[c, j]
        wait[k + 1, j] = max(wait[k, j] - 1, 0)
        if held[k, j] >= 0 and held[k, j] != option:
            if wait[k, j] > 0:
                cuts[k, cuts.shape[1] - 1] = True
                return math.inf
            cost += rules.switch_cost[j]
            wait[k + 1, j] = rules.dwell[c, j] - 1
    for i in range(len(rules.limited)):
        j, column = rules.limited[i], decisions + i
        wait[k + 1, column] = wait[k, column] - (1 if held[k, j] >= 0 and held[k, j] != held[k + 1, j] else 0)
        if wait[k + 1, column] < 0:
            cuts[k, cuts.shape[1] - 2] = True
            return math.inf
    return cost


@subkernel
def roll(stages: StageArrays, state: Array, cuts: np.ndarray, k: int, c: int) -> float:
    """The cost of a step without unknowns; inf if it breaks a hard row. Overwrites the state at node k + 1."""
    F, W, G, size, cost = stages.F, stages.W, stages.G, state.shape[1], 0.0
    for row in range(G.shape[2]):
        excess = G[k, c, row, 0]
        for j in range(1, size):
            excess += G[k, c, row, j] * state[k, j, 0]
        if excess > 0 and stages.penalties[k, row, 0] < math.inf:
            cost += excess * (stages.penalties[k, row, 0] + excess * stages.penalties[k, row, 1])
        elif excess > 0:
            for j in range(size):
                excess -= SLACK * abs(G[k, c, row, j] * state[k, j, 0])
            if excess > 0:
                cuts[k, row] = True
                return math.inf
    for i in range(size):
        later, pull = 0.0, 0.0
        for j in range(size):
            later += F[k, c, i, j] * state[k, j, 0]
            pull += W[k, c, i, j] * state[k, j, 0]
        state[k + 1, i, 0] = later
        cost += pull * state[k, i, 0]
    return cost


@subkernel
def ahead(stages: StageArrays, state: Array, node: int, c: int) -> float:
    """No less than this is still to pay, after choice c has led to this node."""
    least = stages.offset[node, c]
    for i in range(state.shape[1]):
        least += stages.slope[node, i] * state[node, i, 0]
    return float(max(least, stages.floor[node]))


@subkernel
def width_at(stages: StageArrays, node: int) -> int:
    """The length of y."""
    return int(stages.first.shape[1] + node * (stages.F.shape[3] - stages.F.shape[2]))


@subkernel
def _combine(weights: Array, z: Array, width: int, out: Array) -> None:
    for j in range(width):
        out[j] = 0.0
    for i in range(len(weights)):
        if weights[i] != 0:
            for j in range(width):
                out[j] += weights[i] * z[i, j]


@subkernel
def condense(stages: StageArrays, trail: Trail, k: int, c: int) -> bool:
    """Add a step to the QP. Return False if it breaks a row that no unknown enters."""
    z, Wz, H, rows = trail.z, trail.Wz, trail.cost, trail.rows
    size, per_step = stages.F.shape[2], stages.G.shape[2]
    before, width = width_at(stages, k), width_at(stages, k + 1)
    trail.counts[WORK] += 100 + width * len(z) * (per_step + len(z) + width // 4) // 2
    for i in range(len(z)):
        for j in range(width):
            z[i, j] = trail.state[k, i, j] if i < size and j < before else 0.0
        if i >= size:
            z[i, before + i - size] = 1.0
    for i in range(per_step):
        row, norm, terms = k * per_step + i, 0.0, 0.0
        _combine(stages.G[k, c, i], z, width, rows[row])
        for j in range(1, width):  # its later entries are never written, and stay 0
            norm += abs(rows[row, j]) * stages.units[j]
        for j in range(size):
            terms += abs(stages.G[k, c, i, j] * z[j, 0])
        trail.norms[row] = norm
        if norm == 0 and rows[row, 0] > SLACK * terms:
            trail.cuts[k, i] = True
            return False
    for i in range(size):
        _combine(stages.F[k, c, i], z, width, trail.state[k + 1, i])
    for i in range(len(z)):
        _combine(stages.W[k, c, i], z, width, Wz[i])
    for i in range(width):
        for j in range(i + 1):
            H[k + 1, i, j] = H[k, i, j] if i < before else 0.0
        for inner in range(len(z)):
            weight = z[inner, i]
            if weight != 0:
                for j in range(i + 1):
                    H[k + 1, i, j] += weight * Wz[inner, j]
    return True


@subkernel
def grow(stages: StageArrays, rules: Rules, trail: Trail, k: int, c: int) -> bool:
    """Take choice c at step k. Return False if that is seen to fail without solving a QP."""
    cost = switch(rules, trail.held, trail.wait, trail.cuts, k, c)
    if cost == math.inf:
        return False
    if len(trail.y) == 1:
        trail.counts[WORK] += 30 + stages.G.shape[3] * (stages.G.shape[2] + stages.G.shape[3])
        cost += roll(stages, trail.state, trail.cuts, k, c)
        trail.cost[k + 1, 0, 0] = trail.cost[k, 0, 0] + cost
        return cost < math.inf
    if not condense(stages, trail, k, c):
        return False
    trail.cost[k + 1, 0, 0] += cost
    return True


@subkernel
def value_at(stages: StageArrays, trail: Trail, dense: Dense, node: int, cutoff: float) -> float:
    """The least cost of the steps before this node; it may be inf if that is above `cutoff`."""
    if len(trail.y) == 1:
        return float(trail.cost[node, 0, 0])
    n, m = width_at(stages, node) - 1, node * stages.G.shape[2]
    return minimum(trail, dense, trail.cost[node], n, m, stages.units, stages.cost_unit, cutoff)
