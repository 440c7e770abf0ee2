"""Join a nonlinear plant and its blocks.

The blocks act on a linear shell, in which each rate that is not affine in the states is a control of its own.
Putting the plant's expressions in place of those controls gives the equations of the whole.
"""

from typing import Any, NamedTuple

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.models.blocks.block import Block, Plant
from lcsoc.models.blocks.system import BlockSystem
from lcsoc.models.elements import Element
from lcsoc.models.nonlinear.graphs import load_casadi
from lcsoc.models.nonlinear.tangents import is_affine, placeholder, tangent
from lcsoc.models.outputs import Output
from lcsoc.models.systems import LABELS, LCS


class Joined(NamedTuple):
    """`laws` maps z = (x, u, lam) to the rate and the gap. The plant's own multipliers come first."""

    laws: Any
    stand_in: LCS
    peeks: tuple[Array, ...]  # for each element and rule, the weights of the nonlinear rates that its probe reads


def join(rate: Any, gap: Any, named: LCS, added: tuple[Block | Output, ...]) -> Joined:
    """`named` has the plant's names and dt."""
    casadi = load_casadi()
    linear, replaced = _shell(rate, named)
    shell = BlockSystem(Plant(linear, {}, {}), added)
    nx, nu, own = shell.nx, shell.nu - len(replaced), named.nlam
    z = casadi.SX.sym("z", nx + nu + own + shell.nlam)
    x, u, own_lam, lam = casadi.vertsplit(z, [0, nx, nx + nu, nx + nu + own, z.numel()])

    def times(matrix: Array, rates: Any) -> Any:
        return casadi.mtimes(casadi.sparsify(casadi.DM(matrix)), casadi.vertcat(x, u, rates, lam, 1))

    inputs = times(_inputs(shell, named), casadi.SX.zeros(len(replaced)))
    arguments = x[: named.nx], inputs, own_lam
    rates = casadi.vertcat(casadi.SX(0, 1), *(rate(*arguments)[k] for k in replaced))
    whole_rate = times(np.column_stack((shell.A, shell.B, shell.D, shell.d)), rates)
    whole_gap = casadi.vertcat(gap(*arguments), times(np.column_stack((shell.E, shell.H, shell.F, shell.c)), rates))

    slopes = [placeholder(tangent(value, z)) for value in (whole_rate, whole_gap)]
    (A, B, D, d), (E, H, F, c) = (np.split(rows, [nx, nx + nu, -1], axis=1) for rows in slopes)
    labels = {name: getattr(shell, name)[: nu if name.startswith("control") else nx] for name in LABELS}
    lam_names = named.lam_names + shell.lam_names
    lcs = LCS(A, B=B, D=D, d=d[:, 0], E=E, F=F, H=H, c=c[:, 0], dt=named.dt, lam_names=lam_names, **labels)

    def moved(row: Array) -> Array:
        """From the shell's variables to z."""
        direct, of_rates, rest = np.split(row, [nx + nu, nx + shell.nu])
        return np.asarray(np.concatenate((direct, np.zeros(own), rest)) + of_rates @ slopes[0][replaced])

    elements = lcs.elements[:own] + tuple(
        Element(
            each.name,
            each.unit,
            moved(each.output),
            tuple(rule._replace(probe=moved(rule.probe)) for rule in each.rules),
            each.otherwise,
            each.shaded,
        )
        for each in shell.elements
    )
    lcs._check_names(
        (*named.lam_names, *(each.name for each in shell.elements), *(each.name for each in shell.outputs))
    )
    lookahead, timing = (np.pad(rows, ((own, 0), (0, 0))) for rows in (shell.lookahead, shell.timing))
    lcs._with(elements=elements, outputs=shell.outputs, lookahead=lookahead, timing=timing, walls=shell.walls)
    spread = np.eye(nx)[replaced]
    peeks = [np.zeros((1, nx))] * own + [
        np.array([rule.probe[nx + nu : nx + shell.nu] @ spread for rule in each.rules]) for each in shell.elements
    ]
    return Joined(
        casadi.Function("laws", [z], [casadi.densify(whole_rate), casadi.densify(whole_gap)]), lcs, tuple(peeks)
    )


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
