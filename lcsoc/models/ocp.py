"""The statement of an optimal control problem: plain, checked data."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, frozen
from lcsoc.base.errors import InputError
from lcsoc.base.record import Record
from lcsoc.base.scalars import as_number
from lcsoc.base.weights import Weight, as_weight
from lcsoc.models import combinations
from lcsoc.models.constraints import (
    CurvedRows,
    PathTable,
    as_constraints,
    curved_rows,
    linearised,
    reads_elements,
    tabulate,
)
from lcsoc.models.decisions import Decision, as_decisions, as_mode_prev, check_held, check_levels, with_past
from lcsoc.models.grid import as_scheme, as_theta, as_time_range, make_grid
from lcsoc.models.labelled import named_in, plain_argument
from lcsoc.models.nonlinear.costs import COST_FUNCTIONS, CostFunction, SmoothCost, as_cost_function
from lcsoc.models.output_bounds import with_bounds, with_end, with_start, with_walls
from lcsoc.models.outputs import refuse_feedthrough
from lcsoc.models.periodic import as_advance, check_ends
from lcsoc.models.sequence import as_system
from lcsoc.models.signals import as_bounds, as_partial_state, as_signal, by_position
from lcsoc.models.systems import System
from lcsoc.models.tracking import SplitWeight, Tracking, as_output_weights, as_own_reference, implied, split

WEIGHTS = ("Q", "R", "QN", "R_du")
VECTORS = (
    *("x0", "x_final", "periodic", "x_ref", "u_ref", "terminal_ref", "q", "r", "qN"),
    *("x_bounds", "u_bounds", "du_bounds", "u_prev", "disturbance"),
)
DISCRETE = ("u_levels", "switch_cost", "dwell", "held", "max_switches", "mode_prev")
OF_CONTROLS = ("R", "R_du", "u_ref", "r", "u_bounds", "du_bounds", "u_prev")
TAKE_OUTPUTS = ("Q", "QN", "q", "qN", "x_ref", "terminal_ref", "x_bounds", "x_final")


class OCP(Record):
    """An optimal control problem over N steps.

    With e = x - x_ref and w = u - u_ref, and no factor 1/2, the cost is::

        continuous:  h sum(k=1..N) e[k]'Q e[k]  +  h sum(k=0..N-1) w[k]'R w[k]  +  terminal
        discrete:      sum(k=0..N-1) e[k]'Q e[k]  +    sum(k=0..N-1) w[k]'R w[k]  +  terminal
        terminal = (x[N] - terminal_ref)'QN (x[N] - terminal_ref)

    plus the linear, rate and penalty terms below. Whatever has an entry per state or control may be a dict
    by name. The dicts of Q, QN, q, qN, x_ref, terminal_ref, x_bounds and x_final may name outputs too. The
    read-only attributes hold one row per node or step; `replace` makes a changed copy.

    Parameters
    ----------
    system : LCS, FilippovSystem, BlockSystem, a list of them, SwitchedSystem or NonlinearSystem
        A list has one system a step, all with the same names and dt. N may then be left out.
    N : int
        The number of steps.
    T : float or (shortest, longest)
        The length of the horizon; left out for a discrete system. A pair leaves it free, and becomes `T_range`.
    x0, x_final : array_like, optional
        The first and the last state. None, for all of it or for an entry, leaves that free.
    periodic : bool, dict or array_like, optional
        True asks for x[N] = x[0]. A dict or a vector gives the advance x[N] - x[0], which is 0 for the states that a
        dict leaves out. None for an entry leaves that state's end free.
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
    scheme : {"euler", "exact"}
        With "exact", the state follows the continuous equations between the nodes, and the cost is their integral.
    time_weight : float, optional
        Adds ``time_weight * T`` to the cost.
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
    u_levels : dict, optional
        By the name of a control, the only values that it may take.
    switch_cost, dwell : dict, optional
        By the name of a control with levels, or "mode": the cost of each change, not scaled by h, and the least
        number of steps between two changes. Step 0 is a change if it differs from `u_prev` or `mode_prev`.
        A dwell may itself be a dict by level or by the name of a mode, with 1 for those left out.
    held, max_switches : dict, optional
        By the same names: the steps for which `u_prev` or `mode_prev` has already lasted, which count towards its
        dwell, and the most changes within the horizon. Without `held`, that dwell has been served.
    mode_prev : str, optional
        The mode of a SwitchedSystem before the horizon.
    cost, terminal_cost : callable, optional
        Smooth functions ``cost(x, u)`` and ``terminal_cost(x)``, written as for a `NonlinearSystem`, which add to the
        other terms and need not be convex. `cost` is summed as Q's term is.
    """

    _fields = (
        "system",
        "N",
        "T",
        "grid",
        "theta",
        "scheme",
        "time_weight",
        "constraints",
        *WEIGHTS,
        *VECTORS,
        *DISCRETE,
        *COST_FUNCTIONS,
    )

    x0: Array | None  # NaN marks a free entry, here and in x_final
    x_final: Array | None
    periodic: Array | None = None  # the advance of each state, or NaN if it need not return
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
    path: PathTable  # the constraints, and then the outputs' bounds and end conditions
    curved: tuple[CurvedRows, ...] = ()  # the rows of `path` that are nonlinear
    smooth_costs: tuple[SmoothCost, ...] = ()
    cost: CostFunction | None = None
    terminal_cost: CostFunction | None = None
    decisions: tuple[Decision, ...] = ()
    mode_prev: str | None = None
    scheme: str = "euler"
    time_weight: float = 0.0
    T_range: tuple[float, float] | None = None  # of a free final time; T, t and h are then those of the longest
    _path_from_x0: PathTable
    _of_outputs: dict[str, Any]  # by argument, the checked part that names outputs

    def __init__(
        self,
        system: System | Sequence[System],
        N: int | None = None,
        T: float | tuple[float, float] | None = None,
        *,
        x0: Any = None,
        Q: Any = None,
        R: Any = None,
        QN: Any = None,
        x_ref: Any = None,
        u_ref: Any = None,
        terminal_ref: Any = None,
        x_final: Any = None,
        periodic: Any = None,
        x_bounds: Any = None,
        u_bounds: Any = None,
        theta: float = 1.0,
        scheme: str = "euler",
        time_weight: float = 0.0,
        grid: Any = None,
        q: Any = None,
        r: Any = None,
        qN: Any = None,
        R_du: Any = None,
        du_bounds: Any = None,
        u_prev: Any = None,
        disturbance: Any = None,
        constraints: Any = (),
        u_levels: Mapping[str, Any] | None = None,
        switch_cost: Mapping[str, float] | None = None,
        dwell: Mapping[str, int | Mapping[Any, int]] | None = None,
        held: Mapping[str, int] | None = None,
        max_switches: Mapping[str, int] | None = None,
        mode_prev: str | None = None,
        cost: Callable[[Any, Any], Any] | None = None,
        terminal_cost: Callable[[Any], Any] | None = None,
    ) -> None:
        given = {name: value for name, value in locals().items() if name in self._fields}
        self.system = given["system"] = as_system("system", system)
        lcs, typical = self.system.lcs, self.system.at(0).lcs
        variables = lcs.nx + lcs.nu + lcs.nlam
        entries = sum(np.count_nonzero(getattr(typical, name)) for name in "ABDEFH")
        self.T_range = as_time_range(T, grid)
        if self.T_range is not None:
            given["T"], T = self.T_range, self.T_range[1]
        self.t, self.h = make_grid(self.system, N, T, grid, variables, int(entries) + 10 * variables)
        self.N, self.T, self.theta = len(self.h), float(self.t[-1] - self.t[0]), as_theta(theta)
        self.scheme = as_scheme(scheme, self.system, self.theta)
        self.time_weight = as_number("time_weight", time_weight, at_least=0)

        if N is None and grid is None:
            given["N"] = self.N  # a list gave it, and a single system may replace the list

        self._of_outputs = {}
        given |= self._plain({name: given[name] for name in (*WEIGHTS, *VECTORS, *DISCRETE)})
        vars(self).update(self._all_checked({name: given[name] for name in (*WEIGHTS, *VECTORS)}))
        check_ends(self.periodic, self.x0, self.x_final, lcs.state_names)
        if terminal_ref is None:
            self.terminal_ref = self.x_ref[-1]
        self.constraints = given["constraints"] = as_constraints(constraints)
        self._table = tabulate(self.constraints, lcs, self.N)
        self.curved = curved_rows(self.constraints, lcs)
        vars(self).update(self._paths())
        functions = self._cost_functions({name: given[name] for name in COST_FUNCTIONS})
        vars(self).update(functions)
        given |= {name: functions[name] for name in COST_FUNCTIONS}
        self.mode_prev = as_mode_prev(self.system, mode_prev)
        decisions = as_decisions(self.system, **{name: given[name] for name in DISCRETE if name != "mode_prev"})
        self.decisions = with_past(decisions, self.u_prev, self.mode_prev)
        check_held(self.decisions)
        check_levels(self.decisions, self.u_bounds)
        combinations.check_combination(self.features, is_stating=True)
        self._given = given | {name: copy.deepcopy(given[name]) for name in ("grid", *WEIGHTS, *VECTORS, *DISCRETE)}
        self._seal()

    @property
    def is_nonlinear(self) -> bool:
        """Whether the system or a constraint is, or the cost has a function."""
        return self.system.is_nonlinear or bool(self.curved or self.smooth_costs)

    @property
    def features(self) -> list[str]:
        """Those of its features that do not combine with all others."""
        has = {
            combinations.EXACT: self.scheme == "exact",
            combinations.EXACT_EVENTS: self.scheme == "exact" and self.system.lcs.nlam,
            combinations.FREE_TIME: self.T_range,
            combinations.LEVELS: self.u_levels,
            combinations.MODES: self.decisions and self.decisions[0].control is None,
            combinations.NONLINEAR_SYSTEM: self.system.is_nonlinear,
            combinations.NONLINEAR_CONSTRAINT: self.curved,
            combinations.COST_FUNCTION: self.smooth_costs,
        }
        return [feature for feature, is_present in has.items() if is_present]

    def _cost_functions(self, given: dict[str, Any]) -> dict[str, Any]:
        """The attributes that these of `cost` and `terminal_cost` decide."""
        functions = {name: getattr(self, name) for name in COST_FUNCTIONS}
        functions |= {
            name: as_cost_function(name, each, self.system.nx, self.system.nu) for name, each in given.items()
        }
        return functions | {"smooth_costs": tuple(each.term for each in functions.values() if each)}

    def _plain(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """These weights, vectors and discrete arguments, with labels as the keys of dicts."""
        lcs, plain = self.system.lcs, dict(arguments)
        for name, value in arguments.items():
            if value is None or type(value) is np.ndarray:
                continue
            names = lcs.control_names if name in OF_CONTROLS else lcs.state_names
            outputs = [output.name for output in lcs.outputs if name in TAKE_OUTPUTS]
            plain[name] = plain_argument(name, value, names, outputs, name in WEIGHTS)
            if lcs.feedthrough:
                refuse_feedthrough(name, named_in(plain[name]), lcs.feedthrough)
        return plain

    def _all_checked(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The attributes that these weights and vectors decide."""
        lcs = self.system.lcs
        if not lcs.outputs:
            return {name: self._checked(name, value) for name, value in arguments.items()}
        checked, of_outputs, outputs = {}, dict(self._of_outputs), [output.name for output in lcs.outputs]
        for name, value in arguments.items():
            value, named = split(name, value, lcs.state_names, outputs) if name in TAKE_OUTPUTS else (value, None)
            checked[name] = self._checked(name, value)
            of_outputs.pop(name, None)
            if named is None:
                continue
            if name in WEIGHTS:
                of_outputs[name] = SplitWeight(checked[name], as_output_weights(name, named, outputs))
                checked[name] = of_outputs[name].total(lcs.C_out)
            elif name in ("q", "qN"):
                prices = as_signal(name, named, self.N + 1 if name == "q" else 1, outputs, "node") @ lcs.C_out
                checked[name] = frozen(checked[name] + prices.reshape(checked[name].shape))
            elif name == "x_bounds":
                of_outputs[name] = tuple(map(frozen, as_bounds(name, named, self.N + 1, outputs, "node")))
            elif name == "x_ref":
                of_outputs[name] = as_own_reference(name, named, self.N + 1, outputs)
            else:
                of_outputs[name] = as_own_reference(name, named, 1, outputs)[0]
        return checked | {"_of_outputs": of_outputs}

    def _checked(self, name: str, value: Any) -> Any:
        """One of the weights or vectors, in the form of its attribute."""
        is_control = name in OF_CONTROLS
        names, each = (self.system.control_names, "control") if is_control else (self.system.state_names, "state")
        rows, per = (self.N, "step") if is_control or name == "disturbance" else (self.N + 1, "node")
        if name in WEIGHTS:
            value = by_position(name, value, names, 0.0) if isinstance(value, Mapping) else value
            return as_weight(name, value, len(names), each)
        if name in ("x0", "x_final"):
            return as_partial_state(name, value, names)
        if name == "periodic":
            return as_advance(value, names)
        if name.endswith("bounds"):
            return as_bounds(name, value, rows, names, per)
        if name == "u_prev" and value is None:
            return None
        if name in ("terminal_ref", "qN", "u_prev"):
            return frozen(as_signal(name, value, 1, names, each)[0])
        return frozen(as_signal(name, value, rows, names, per))

    def _paths(self) -> dict[str, PathTable]:
        """`path`, and what it is once x0 is fixed, as in each step of MPC."""
        lcs, bounds, target = self.system.lcs, self._of_outputs.get("x_bounds"), self._of_outputs.get("x_final")
        table = with_end(with_bounds(self._table, lcs, bounds), lcs, target)
        return {"_path_from_x0": table, "path": self._with_start(table)}

    def _with_start(self, table: PathTable) -> PathTable:
        """With the limits on the free entries of x0."""
        lcs = self.system.lcs
        return with_walls(with_start(table, lcs, self._of_outputs.get("x_bounds"), self.x0), lcs, self.x0)

    @property
    def start(self) -> Array | None:
        """Where the first step starts: x0, set outside of any rigid wall."""
        return None if self.x0 is None else self.system.lcs.cleared(self.x0, self.theta, self.h[0])

    @property
    def u_levels(self) -> dict[str, Array]:
        """The levels of each control that has some, in rising order."""
        return {each.name: each.levels for each in self.decisions if each.control is not None}

    @property
    def switch_cost(self) -> dict[str, float]:
        """For the mode and for each control with levels."""
        return {each.name: each.switch_cost for each in self.decisions}

    @property
    def dwell(self) -> dict[str, Any]:
        """For the mode and for each control with levels: a number, or a dict where it depends on the option."""
        return {
            each.name: dict(zip(each.levels.tolist() or each.labels, each.unequal_dwells, strict=False)) or each.dwell
            for each in self.decisions
        }

    @property
    def held(self) -> dict[str, int]:
        """The steps for which `u_prev` or `mode_prev` has lasted, where that is known."""
        return {each.name: each.held for each in self.decisions if each.held is not None}

    @property
    def max_switches(self) -> dict[str, int]:
        """For each decision that has such a limit."""
        return {each.name: each.max_switches for each in self.decisions if each.max_switches is not None}

    @property
    def output_ref(self) -> Array:
        """For each node and output, its own reference, or else the one that `x_ref` implies."""
        return implied(self._of_outputs.get("x_ref"), self.x_ref, self.system.lcs.C_out)

    @property
    def output_bounds(self) -> tuple[Array, Array]:
        """Lower and upper, for each node and output."""
        none = np.full((self.N + 1, len(self.system.lcs.outputs)), np.inf)
        bounds: tuple[Array, Array] = self._of_outputs.get("x_bounds", (-none, none))
        return bounds

    @property
    def running(self) -> Tracking:
        """The term of Q, at each node."""
        if (weight := self._of_outputs.get("Q")) is None:
            return Tracking(self.Q, self.x_ref)
        return Tracking(weight.on_states, self.x_ref, weight.on_outputs, self.system.lcs.C_out, self.output_ref)

    @property
    def terminal(self) -> Tracking:
        """The term of QN."""
        if (weight := self._of_outputs.get("QN")) is None:
            return Tracking(self.QN, self.terminal_ref)
        C, own = self.system.lcs.C_out, self._of_outputs.get("terminal_ref")
        target = self.output_ref[-1] if self._given["terminal_ref"] is None else implied(own, self.terminal_ref, C)
        return Tracking(weight.on_states, self.terminal_ref, weight.on_outputs, C, target)

    def replace(self, **changes: Any) -> "OCP":
        """Return a copy with some of the constructor's arguments changed, checked like a new problem."""
        changed = self._replaced(changes)
        check_ends(changed.periodic, changed.x0, changed.x_final, changed.system.state_names)
        if "u_bounds" in changes:
            check_levels(changed.decisions, changed.u_bounds)
        return changed

    def _replaced(self, changes: dict[str, Any]) -> "OCP":
        parts: dict[str, Any] = {}
        if "system" in changes:
            parts["system"] = changes["system"] = as_system("system", changes["system"])
        if "constraints" in changes:
            parts["constraints"] = changes["constraints"] = as_constraints(changes["constraints"])
        functions: dict[str, Any] = {}
        if not changes.keys().isdisjoint(COST_FUNCTIONS) and "system" not in changes:
            functions = self._cost_functions({name: changes[name] for name in changes.keys() & COST_FUNCTIONS})
            parts |= {name: functions[name] for name in COST_FUNCTIONS}
        data, system = {name: changes[name] for name in changes if name not in parts}, parts.get("system", self.system)
        is_alike = system is self.system or (
            system.lcs.signature == self.system.lcs.signature and system.steps in (None, self.N)
        )
        if not (is_alike and data.keys() <= {*WEIGHTS, *VECTORS, "switch_cost", "held", "mode_prev"}):
            other_grid = (
                {"N": None, "T": None} if "grid" in changes else {"grid": None} if changes.keys() & {"N", "T"} else {}
            )
            return super().replace(**(other_grid | changes))
        data = self._plain(data)
        checked = self._all_checked({name: data[name] for name in data if name not in DISCRETE}) | parts | functions
        if "mode_prev" in data:
            checked["mode_prev"] = as_mode_prev(system, data["mode_prev"])
        if "switch_cost" in data or "held" in data:
            prices, held = data.get("switch_cost", self.switch_cost), data.get("held", self.held)
            checked["decisions"] = as_decisions(system, self.u_levels, prices, self.dwell, held, self.max_switches)
        if "constraints" in parts or (parts and reads_elements(self.constraints, system.lcs)):
            checked["_table"] = tabulate(parts.get("constraints", self.constraints), system.lcs, self.N)
        if "constraints" in parts:
            checked["curved"] = curved_rows(parts["constraints"], system.lcs)
        kept = {name: own.copy() if type(own) is np.ndarray else copy.deepcopy(own) for name, own in data.items()}
        changed = with_checked(self, checked, kept | parts)
        if changed.decisions:
            check_held(changed.decisions)
        if parts:
            combinations.check_combination(changed.features, is_stating=True)
        return changed

    def _arguments(self) -> dict[str, Any]:
        return self._given

    def __repr__(self) -> str:
        T = f"{self.T:g}" if self.T_range is None else "({:g}, {:g})".format(*self.T_range)
        return f"OCP({self.system!r}, N={self.N}, T={T}{', exact' * (self.scheme == 'exact')})"


def arguments_of(ocp: OCP) -> Mapping[str, Any]:
    """The constructor's arguments as they were given, which `replace` takes again."""
    return ocp._given


def check_costs_at_start(ocp: OCP) -> None:
    """Each function of the cost must be finite at x0, for some control within its bounds."""
    if ocp.smooth_costs and ocp.x0 is not None and not np.isnan(ocp.x0).any():
        shifts = np.append(0.0, np.outer([1, -1], np.logspace(-6, 6, 5)))[:, None]
        u = (ocp.u_ref[0].clip(*(bound[0] for bound in ocp.u_bounds)) + shifts).clip(
            *(bound[0] for bound in ocp.u_bounds)
        )
        for term in ocp.smooth_costs:
            if not np.isfinite(term.curve.values(np.tile(ocp.x0, (len(u), 1)), u)).any():
                raise InputError(
                    f"{term.name} is not finite at the start, x0 = {np.array2string(ocp.x0, threshold=8)}. Give a "
                    "logarithm or a root a small offset, or give a warm_start along which it is finite."
                )


def path_along(ocp: OCP, x: Array, u: Array) -> PathTable:
    """`ocp.path`, with its nonlinear rows linearised along N + 1 states and N controls."""
    return linearised(ocp.path, ocp.curved, x, u) if ocp.curved else ocp.path


def updated(ocp: OCP, changes: dict[str, Any]) -> OCP:
    """As `replace`, for a horizon that moves: its bounds may rule a level out from end to end."""
    return ocp._replaced(changes)


def with_checked(ocp: OCP, checked: dict[str, Any], given: dict[str, Any] | None = None) -> OCP:
    """A copy with these attributes, which shares all other data. It is quick enough for each step of MPC."""
    changed, arguments = object.__new__(OCP), ocp._given | (checked if given is None else given)
    object.__setattr__(changed, "__dict__", vars(ocp) | checked)  # a copy of a whole dict is one block of memory
    vars(changed)["_given"] = arguments
    if arguments["terminal_ref"] is None and ("x_ref" in checked or "terminal_ref" in checked):
        vars(changed)["terminal_ref"] = changed.x_ref[-1]
    if ocp.decisions and not checked.keys().isdisjoint(("u_prev", "mode_prev", "decisions")):
        vars(changed)["decisions"] = with_past(changed.decisions, changed.u_prev, changed.mode_prev)
    has_other_rows = (changed._of_outputs or ocp._of_outputs) and checked.keys() & {"x_bounds", "x_final"}
    if "path" in checked:
        vars(changed)["_path_from_x0"] = changed.path
    elif has_other_rows or "_table" in checked:
        vars(changed).update(changed._paths())
    elif "x0" in checked or "system" in checked:
        vars(changed)["path"] = changed._with_start(ocp._path_from_x0)
    return changed


def at_time(ocp: OCP, T: float) -> OCP:
    """With a free final time fixed at T."""
    grid = {"T": T, "t": np.linspace(0.0, T, ocp.N + 1), "h": np.full(ocp.N, T / ocp.N), "T_range": None}
    return ocp if ocp.T_range is None else with_checked(ocp, grid, {"T": T})


def has_target(ocp: OCP) -> bool:
    """Whether the final state is constrained: by x_final, by periodic, or by a hard constraint at "final"."""
    return ocp.x_final is not None or ocp.periodic is not None or not set(ocp.path.final) <= set(ocp.path.soft)


def with_known_end(ocp: OCP) -> OCP:
    """With x_final in place of periodic, for the states whose start is fixed. It holds for this x0 only."""
    if ocp.periodic is None or (start := ocp.start) is None:
        return ocp
    given = np.full(len(start), np.nan) if ocp.x_final is None else ocp.x_final
    end = start + ocp.periodic
    is_known = ~np.isnan(end) & (np.isnan(given) | (given == end))
    if not is_known.any():
        return ocp
    rest = np.where(is_known, np.nan, ocp.periodic)
    ends = {"x_final": np.where(is_known, end, given), "periodic": None if np.isnan(rest).all() else rest}
    return with_checked(ocp, ends | {"path": ocp.path}, {})


def with_pinned_start(ocp: OCP) -> OCP:
    """With all of x0 and u_prev fixed, so that each entry has a bound that a measurement can change later."""
    ocp = ocp._replaced({"held": None}) if ocp.held else ocp  # it is about the u_prev that gives way here
    return with_checked(ocp, {"x0": np.zeros(ocp.system.nx), "u_prev": np.zeros(ocp.system.nu)})


def measured(ocp: OCP, like: OCP) -> OCP:
    """With the present of another OCP: its state, and what came before."""
    return with_present(ocp, like.x0, like.u_prev, like.decisions)


def with_present(ocp: OCP, x0: Array | None, u_prev: Array | None, decisions: tuple[Decision, ...]) -> OCP:
    """From this state, after this control, and with the `previous` and `wait` of these decisions."""
    given = ("x0", x0), ("u_prev", u_prev)
    present: dict[str, Any] = {name: None if value is None else frozen(value) for name, value in given}
    if not decisions:
        return with_checked(ocp, present)
    if (mode := decisions[0]).control is None:
        present["mode_prev"] = mode.labels[mode.previous] if mode.previous >= 0 else None
    changed = with_checked(ocp, present)
    vars(changed)["decisions"] = decisions
    changed._given["held"] = changed.held or None
    return changed
