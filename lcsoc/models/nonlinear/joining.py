"""Join a nonlinear plant and its blocks.

The blocks act on a linear shell, in which each rate that is not affine in the states is a control of its own,
and so is each signal that is a function. Putting the expressions in place of those controls gives the whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.blocks.block import Block, Plant
from lcsoc.models.blocks.system import BlockSystem
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.tangents import is_affine, placeholder, tangent
from lcsoc.models.outputs import Output
from lcsoc.models.systems import LABELS, LCS


class Joined(NamedTuple):
    """`laws` maps z = (x, u, lam) to the rate and the gap. The plant's own multipliers come first."""

    laws: Any
    stand_in: LCS
    peeks: tuple[Array, ...]  # for each element and rule, the weights of the nonlinear rates that its probe reads
    gap_peeks: tuple[Array, ...]  # likewise of the gaps, through which a probe reads a function's value
    blocks: tuple[Block | Output, ...]  # with their functions traced


def join(rate: Any, gap: Any, named: LCS, added: tuple[Block | Output, ...]) -> Joined:
    """`named` has the plant's names and dt."""
    casadi = load_casadi()
    linear, replaced = _shell(rate, named)
    shell = BlockSystem(Plant(linear, {}, {}), added)

    def plant(variables: Any, own_lam: Any) -> tuple[Any, Any]:
        arguments = variables[: named.nx], _times(_inputs(shell, named), variables), own_lam
        return casadi.vertcat(casadi.SX(0, 1), *(rate(*arguments)[k] for k in replaced)), gap(*arguments)

    return fill(shell, replaced, named.lam_names, plant)


def fill(
    shell: BlockSystem,
    replaced: Sequence[int] = (),
    own_names: tuple[str, ...] = (),
    plant: Callable[[Any, Any], tuple[Any, Any]] | None = None,
) -> Joined:
    """Put expressions in place of the shell's last controls: the `replaced` rates, and then the signals.

    A nonlinear `plant` maps the shell's variables and its own multipliers to those rates and its own gaps.
    """
    casadi, replaced, none = load_casadi(), list(replaced), load_casadi().SX(0, 1)
    nx, nu, own = shell.nx, shell.nu - len(replaced) - len(shell.signals), len(own_names)
    z = casadi.SX.sym("z", nx + nu + own + shell.nlam)
    x, u, own_lam, lam = casadi.vertsplit(z, [0, nx, nx + nu, nx + nu + own, z.numel()])

    def variables(*known: Any) -> Any:
        """The shell's, with zeros for the controls that are still to be found."""
        controls = casadi.vertcat(u, *known)
        return casadi.vertcat(x, controls, casadi.SX.zeros(shell.nu - controls.numel()), lam, 1)

    rates, own_gap = plant(variables(), own_lam) if plant else (none, none)
    whole_rate = _times(np.column_stack((shell.A, shell.B, shell.D, shell.d)), variables(rates))
    signals = [graph((whole_rate if is_later else x)[: graph.numel_in(0)]) for graph, is_later in shell.signals]
    gaps = np.column_stack((shell.E, shell.H, shell.F, shell.c))
    whole_gap = casadi.vertcat(own_gap, _times(gaps, variables(rates, *signals)))

    slopes = [placeholder(tangent(value, z)) for value in (whole_rate, whole_gap)]
    (A, B, D, d), (E, H, F, c) = (np.split(rows, [nx, nx + nu, -1], axis=1) for rows in slopes)
    labels = {name: getattr(shell, name)[: nu if name.startswith("control") else nx] for name in LABELS}
    lam_names = own_names + shell.lam_names
    lcs = LCS(A, B=B, D=D, d=d[:, 0], E=E, F=F, H=H, c=c[:, 0], dt=shell.dt, lam_names=lam_names, **labels)

    of_rates, of_signals = slice(nx + nu, nx + nu + len(replaced)), slice(nx + nu + len(replaced), nx + shell.nu)

    def moved(row: Array) -> Array:
        """From the shell's variables to z."""
        direct = np.concatenate((row[: nx + nu], np.zeros(own), row[nx + shell.nu :]))
        return np.asarray(direct + row[of_rates] @ slopes[0][replaced])

    elements, spread = list(lcs.elements[:own]), np.eye(nx)[replaced]
    peeks, gap_peeks = [np.zeros((1, nx))] * own, [np.zeros((1, lcs.nlam))] * own
    for each in shell.elements:
        probes = np.array([rule.probe for rule in each.rules])
        weights = _through_gaps(probes[:, of_signals], gaps[:, of_signals])
        probes -= weights @ gaps
        rules = tuple(rule._replace(probe=moved(probe)) for rule, probe in zip(each.rules, probes, strict=True))
        elements.append(replace(each, output=moved(each.output), rules=rules))
        peeks.append(probes[:, of_rates] @ spread)
        gap_peeks.append(np.pad(weights, ((0, 0), (own, 0))))
    lcs._check_names((*own_names, *(each.name for each in shell.elements), *(each.name for each in shell.outputs)))
    lookahead, timing = (np.pad(rows, ((own, 0), (0, 0))) for rows in (shell.lookahead, shell.timing))
    lcs._with(
        elements=tuple(elements), outputs=shell.outputs, lookahead=lookahead, timing=timing, walls=shell.walls,
        feedthrough=tuple(replace(each, output=moved(each.output)) for each in shell.feedthrough),
    )  # fmt: skip
    laws = casadi.Function("laws", [z], [casadi.densify(whole_rate), casadi.densify(whole_gap)])
    return Joined(laws, lcs, tuple(peeks), tuple(gap_peeks) if shell.signals else (), shell.blocks)


def _times(matrix: Array, vector: Any) -> Any:
    casadi = load_casadi()
    return casadi.mtimes(casadi.sparsify(casadi.DM(matrix)), vector)


def _through_gaps(probes: Array, gaps: Array) -> Array:
    """For each probe, weights on the gaps that give the same terms in the signals. One gap of its block does that."""
    weights = np.zeros((len(probes), len(gaps)))
    for row, probe in zip(weights, probes, strict=True):
        for signal in np.flatnonzero(probe)[:1]:
            k = np.flatnonzero(gaps[:, signal])[0]
            row[k] = probe[signal] / gaps[k, signal]
    return weights


def _shell(rate: Any, named: LCS) -> tuple[LCS, list[int]]:
    """The linear plant, and the states whose rates its last controls replace."""
    casadi, nx, nu = load_casadi(), named.nx, named.nu
    z = casadi.SX.sym("z", nx + nu + named.nlam)
    value = rate(*casadi.vertsplit(z, [0, nx, nx + nu, z.numel()]))
    rows = placeholder(tangent(value, z))
    replaced = [k for k in range(nx) if rows[k, nx:-1].any() or not is_affine(value[k], z)]
    rows[replaced] = 0.0
    linear = LCS(
        rows[:, :nx],
        B=np.hstack((np.zeros((nx, nu)), np.eye(nx)[:, replaced])),
        d=rows[:, -1],
        dt=named.dt,
        state_names=named.state_names,
        state_units=named.state_units,
        control_names=[*named.control_names, *(f"the rate of {named.state_names[k]}" for k in replaced)],
        control_units=[*named.control_units, *[""] * len(replaced)],
    )
    return linear, replaced


def _inputs(shell: BlockSystem, named: LCS) -> Array:
    """Over the shell's variables, what the plant gets for each control: itself, or the blocks that act into it."""
    rows, blocks = np.zeros((named.nu, shell.nx + shell.nu + shell.nlam + 1)), shell.blocks
    outputs = {each.name: each.output for each in shell.elements}
    for row, name in zip(rows, named.control_names, strict=True):
        drivers = [block for block in blocks if isinstance(block, Block) and name in block.into]
        for block in drivers:
            row += block.into[name] * outputs[block.name]
        if not drivers:
            row[shell.nx + shell.control_names.index(name)] = 1.0
    return rows
