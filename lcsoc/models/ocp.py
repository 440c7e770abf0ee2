"""The statement of an optimal control problem: plain, checked data."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.record import Record
from lcsoc.base.weights import Weight, as_weight
from lcsoc.models.constraints import tabulate
from lcsoc.models.grid import as_theta, check_system, make_grid
from lcsoc.models.signals import as_bounds, as_partial_state, as_signal, by_position
from lcsoc.models.systems import System

WEIGHTS = ("Q", "R", "QN", "R_du")
VECTORS = (
    *("x0", "x_final", "x_ref", "u_ref", "terminal_ref", "q", "r", "qN"),
    *("x_bounds", "u_bounds", "du_bounds", "u_prev", "disturbance"),
)


class OCP(Record):
    """An optimal control problem over N steps.

    With e = x - x_ref and w = u - u_ref, and no factor 1/2, the cost is::

        continuous:  h sum(k=1..N) e[k]'Q e[k]  +  h sum(k=0..N-1) w[k]'R w[k]  +  terminal
        discrete:      sum(k=0..N-1) e[k]'Q e[k]  +    sum(k=0..N-1) w[k]'R w[k]  +  terminal
        terminal = (x[N] - terminal_ref)'QN (x[N] - terminal_ref)

    plus the linear, rate and penalty terms below. Whatever has an entry per state or control may be a dict
    by name. The read-only attributes hold one row per node or step; `replace` makes a changed copy.

    Parameters
    ----------
    system : LCS, FilippovSystem or BlockSystem
    N : int
        The number of steps.
    T : float
        The length of the horizon; left out for a discrete system.
    x0, x_final : array_like, optional
        The first and the last state. None, for all of it or for an entry, leaves that free.
    Q, R, QN : array_like, optional
        Convex weights, 0 if left out. A scalar or a flat list stands for the diagonal. The attributes are
        dense up to 2,000 rows, and scipy sparse arrays beyond.
    x_ref, u_ref : array_like, optional
        A vector, or one row per node (N + 1) or step (N).
    terminal_ref : array_like, optional
        The target of QN; the last x_ref if left out.
    x_bounds, u_bounds : (lower, upper), optional
        Each a scalar, a vector, or rows as for the references. x_bounds hold at nodes 1..N, and at node 0
        for the free entries of x0.
    theta : float, optional
        Takes the term Ax at theta x[k+1] + (1 - theta) x[k]. The default, implicit Euler, damps
        oscillations; 0.5 does not.
    grid : array_like, optional
        The times of the nodes, in place of N and T.
    q, r, qN : array_like, optional
        Add q'x, r'u and qN'x[N] to the terms of Q, R and QN. `q` and `r` may vary in time.
    R_du, du_bounds : optional
        Weight and bounds of the control's rate: its change per second, or per step for a discrete system.
    u_prev : array_like, optional
        The control before the horizon. Without it, the rate into u[0] is free.
    disturbance : array_like, optional
        A known addition to the system's d: a vector, or one row per step.
    constraints : sequence of PathConstraint, optional
    """

    _fields = ("system", "N", "T", "grid", "theta", "constraints", *WEIGHTS, *VECTORS)

    x0: Array | None  # NaN marks a free entry, here and in x_final
    x_final: Array | None
    u_prev: Array | None
    Q: Weight
    R: Weight
    QN: Weight
    R_du: Weight
    x_ref: Array
    u_ref: Array
    terminal_ref: Array
    q: Array
    r: Array
    qN: Array
    disturbance: Array
    x_bounds: tuple[Array, Array]
    u_bounds: tuple[Array, Array]
    du_bounds: tuple[Array, Array]

    def __init__(
        self,
        system: System,
        N: int | None = None,
        T: float | None = None,
        *,
        x0: Any = None,
        Q: Any = None,
        R: Any = None,
        QN: Any = None,
        x_ref: Any = None,
        u_ref: Any = None,
        terminal_ref: Any = None,
        x_final: Any = None,
        x_bounds: Any = None,
        u_bounds: Any = None,
        theta: float = 1.0,
        grid: Any = None,
        q: Any = None,
        r: Any = None,
        qN: Any = None,
        R_du: Any = None,
        du_bounds: Any = None,
        u_prev: Any = None,
        disturbance: Any = None,
        constraints: Any = (),
    ) -> None:
        given = {name: value for name, value in locals().items() if name in self._fields}
        check_system("system", system)
        self.system, lcs = system, system.lcs
        variables = lcs.nx + lcs.nu + lcs.nlam
        entries = sum(np.count_nonzero(matrix) for matrix in (lcs.A, lcs.B, lcs.D, lcs.E, lcs.F, lcs.H))
        self.t, self.h = make_grid(system, N, T, grid, variables, int(entries) + 10 * variables)
        self.N, self.T, self.theta = len(self.h), float(self.t[-1] - self.t[0]), as_theta(theta)

        for name in (*WEIGHTS, *VECTORS):
            setattr(self, name, self._checked(name, given[name]))
        if terminal_ref is None:
            self.terminal_ref = self.x_ref[-1]
        if not isinstance(constraints, list | tuple):
            constraints = () if constraints is None else (constraints,)
        self.constraints = given["constraints"] = tuple(constraints)
        self.path = tabulate(self.constraints, lcs, self.N)
        self._given = given | {name: copy.deepcopy(given[name]) for name in ("grid", *WEIGHTS, *VECTORS)}
        self._seal()

    def _checked(self, name: str, value: Any) -> Any:
        """One of the weights or vectors, in the form of its attribute."""
        is_control = name in ("R", "R_du", "u_ref", "r", "u_bounds", "du_bounds", "u_prev")
        names, each = (self.system.control_names, "control") if is_control else (self.system.state_names, "state")
        rows, per = (self.N, "step") if is_control or name == "disturbance" else (self.N + 1, "node")
        if name in WEIGHTS:
            value = by_position(name, value, names, 0.0) if isinstance(value, Mapping) else value
            return as_weight(name, value, len(names), each)
        if name in ("x0", "x_final"):
            return as_partial_state(name, value, names)
        if name.endswith("bounds"):
            return as_bounds(name, value, rows, names, per)
        if name == "u_prev" and value is None:
            return None
        if name in ("terminal_ref", "qN", "u_prev"):
            return frozen(as_signal(name, value, 1, names, each)[0])
        return frozen(as_signal(name, value, rows, names, per))

    def replace(self, **changes: Any) -> "OCP":
        """Return a copy with some of the constructor's arguments changed, checked like a new problem."""
        if not changes.keys() <= {*WEIGHTS, *VECTORS}:
            other_grid = (
                {"N": None, "T": None} if "grid" in changes else {"grid": None} if changes.keys() & {"N", "T"} else {}
            )
            return super().replace(**(other_grid | changes))
        checked = {name: self._checked(name, value) for name, value in changes.items()}
        return with_checked(self, checked, copy.deepcopy(changes))

    def _arguments(self) -> dict[str, Any]:
        return self._given

    def __repr__(self) -> str:
        return f"OCP({self.system!r}, N={self.N}, T={self.T:g})"


def with_checked(ocp: OCP, checked: dict[str, Any], given: dict[str, Any] | None = None) -> OCP:
    """A copy with these attributes, which shares all other data. It is quick enough for each step of MPC."""
    changed, arguments = object.__new__(OCP), ocp._given | (checked if given is None else given)
    vars(changed).update(vars(ocp), **checked, _given=arguments)
    if arguments["terminal_ref"] is None:
        vars(changed)["terminal_ref"] = changed.x_ref[-1]
    return changed


def measurable(ocp: OCP) -> OCP:
    """With all of x0 and u_prev fixed, so that each entry has a bound that a measurement can change later."""
    return with_checked(ocp, {"x0": np.zeros(ocp.system.nx), "u_prev": np.zeros(ocp.system.nu)})


def measured(ocp: OCP, like: OCP) -> OCP:
    """With the present of another OCP: its state, and what came before."""
    return with_checked(ocp, {"x0": like.x0, "u_prev": like.u_prev})
