"""Switched problems as plain data, and their optima by enumeration. Nothing here uses lcsoc's transcription."""

import itertools
from dataclasses import dataclass, field, replace

import clarabel
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import lcsoc


@dataclass
class Plain:
    modes: list  # of (A, B, d, where); a single one stands for a discrete LCS
    N: int
    h: float | None  # None for a discrete system
    data: dict  # the OCP's vectors, and the diagonals of its weights
    levels: dict = field(default_factory=dict)  # these three by the control's index, or "mode"
    switch_cost: dict = field(default_factory=dict)
    dwell: dict = field(default_factory=dict)
    mode_prev: int | None = None
    soft: tuple | None = None  # row, upper, penalty, quadratic penalty

    def ocp(self):
        def named(values):
            return {key if key == "mode" else f"u{key}": value for key, value in values.items()} or None

        names = {"control_names": [f"u{j}" for j in range(self.modes[0][1].shape[1])], "dt": None if self.h else 1}
        if len(self.modes) == 1:
            A, B, d, _ = self.modes[0]
            system = lcsoc.LCS(A, B=B, d=d, **names)
        else:
            system = lcsoc.SwitchedSystem([lcsoc.Mode(f"m{i}", *mode) for i, mode in enumerate(self.modes)], **names)
        more = {"u_levels": named(self.levels), "switch_cost": named(self.switch_cost), "dwell": named(self.dwell)}
        if self.mode_prev is not None:
            more["mode_prev"] = f"m{self.mode_prev}"
        if self.soft:
            row, upper, linear, quadratic = self.soft
            more["constraints"] = lcsoc.PathConstraint(x=row, upper=upper, penalty=linear, quadratic_penalty=quadratic)
        return lcsoc.OCP(system, self.N, self.h and self.h * self.N, **self.data, **more)

    def restated(self, scale, origin, control_scale, cost_scale):
        """In the states `scale * x + origin` and the controls `control_scale * u`; and what its cost gains."""
        S, c, modes = scale, control_scale, []
        for A, B, d, where in self.modes:
            A = S[:, None] * A / S
            if where:
                where = where[0] / S, where[1] / c, where[2] + where[0] / S @ origin
            modes.append((A, S[:, None] * B / c, S * d - A @ origin + (0 if self.h else origin), where))
        factors = {"Q": S**-2, "QN": S**-2, "R": c**-2, "R_du": c**-2, "q": 1 / S, "r": 1 / c}
        data = {}
        for name, value in self.data.items():
            if name in factors:
                data[name] = cost_scale * factors[name] * value
            else:
                data[name] = S * np.array(value) + origin if name.startswith("x") else c * np.array(value)
            if name.endswith("bounds"):
                data[name] = tuple(data[name])
        soft = self.soft and (
            self.soft[0] / S,
            self.soft[1] + self.soft[0] / S @ origin,
            *(cost_scale * penalty for penalty in self.soft[2:]),
        )
        levels = {j: c[j] * np.array(values) for j, values in self.levels.items()}
        prices = {key: cost_scale * price for key, price in self.switch_cost.items()}
        shift = self.N * (self.h or 1) * np.sum(data.get("q", 0) * origin)
        return replace(self, modes=modes, data=data, levels=levels, switch_cost=prices, soft=soft), shift

    def options(self):
        return ({"mode": range(len(self.modes))} if len(self.modes) > 1 else {}) | self.levels

    def price_of(self, key, sequence):
        """What the changes of one decision cost; inf if two are too close."""
        before = self.mode_prev if key == "mode" else self.data["u_prev"][key] if "u_prev" in self.data else None
        return price_of_changes(sequence, before, self.switch_cost.get(key, 0), self.dwell.get(key, 1))

    def steps(self):
        """For each mode, the matrix that takes (x, u, 1) to the next x."""
        rates = [np.column_stack(mode[:3]) for mode in self.modes]
        nx, size = rates[0].shape
        if self.h is None:
            return rates
        return [scipy.linalg.expm(self.h * np.vstack((rate, np.zeros((size - nx, size)))))[:nx] for rate in rates]

    def optimum(self):
        options, steps = self.options(), self.steps()
        allowed = [
            [each for each in itertools.product(values, repeat=self.N) if self.price_of(key, each) < np.inf]
            for key, values in options.items()
        ]
        return min(self.cost_of(dict(zip(options, each, strict=True)), steps) for each in itertools.product(*allowed))

    def cost_of(self, chosen, steps):
        """The least cost with these sequences. Each signal is a matrix that multiplies (free controls, slacks, 1)."""
        data, N, h = self.data, self.N, self.h or 1
        nx, nu = self.modes[0][1].shape
        size = N * (nu - len(self.levels) + bool(self.soft)) + 1
        *variables, one = np.eye(size)
        squares, linear, rows, equalities = [], 0 * one, [], []

        def minus(signal, value):
            return signal - np.outer(np.broadcast_to(value, len(signal)), one)

        def weigh(name, signal, factor):
            squares.append(np.sqrt(factor * np.reshape(data.get(name, 0), (-1, 1))) * signal)

        def bound(name, signal):
            if name in data:
                rows.extend((-minus(signal, data[name][0]), minus(signal, data[name][1])))

        x, before = np.outer(data["x0"], one), np.outer(data["u_prev"], one) if "u_prev" in data else None
        for k, mode in enumerate(chosen.get("mode", [0] * N)):
            u = np.array([chosen[j][k] * one if j in chosen else variables.pop() for j in range(nu)])
            if where := self.modes[mode][3]:
                rows.append(minus(where[0] @ x + where[1] @ u, where[2]))
            following = steps[mode] @ np.vstack((x, u, one))
            counted, x = following if self.h else x, following
            weigh("Q", minus(counted, data["x_ref"]), h)
            weigh("R", u, h)
            linear = linear + h * (data.get("q", np.zeros(nx)) @ counted + data.get("r", np.zeros((N, nu)))[k] @ u)
            bound("x_bounds", x)
            bound("u_bounds", u)
            if before is not None:
                bound("du_bounds", (u - before) / h)
                weigh("R_du", (u - before) / h, h)
            before = u
            if self.soft:
                (row, upper, penalty, quadratic), slack = self.soft, variables.pop()
                rows.append([row @ x - upper * one - slack, -slack])
                squares.append([np.sqrt(h * quadratic) * slack])
                linear = linear + h * penalty * slack
        weigh("QN", minus(x, data["x_ref"]), 1)
        if "x_final" in data:
            equalities = minus(x, data["x_final"])[np.isfinite(data["x_final"])]
        changes = sum(self.price_of(key, sequence) for key, sequence in chosen.items())
        return changes + _least(np.vstack(squares), linear, np.reshape(equalities, (-1, size)), np.vstack(rows))


def price_of_changes(sequence, before, price, dwell):
    changes = np.flatnonzero(np.diff([sequence[0] if before is None else before, *sequence]))
    return price * len(changes) if (np.diff(changes) >= dwell).all() else np.inf


def _least(squares, linear, equalities, rows):
    """min |squares z|² + linear z, where equalities z = 0, rows z <= 0 and the last entry of z is 1."""
    is_fixed = ~rows[:, :-1].any(axis=1)
    if (rows[is_fixed, -1] > 1e-9).any():
        return np.inf
    G, count, size = np.vstack((equalities, rows[~is_fixed])), len(squares), len(linear) - 1
    if not size:
        return np.inf if (np.abs(equalities) > 1e-9).any() else np.square(squares).sum() + linear[0]
    # The errors are variables of their own. Expanded, the cost of an unstable plant is lost among terms that cancel.
    unit = np.abs(linear[:-1]).max() or 1.0
    A = np.block([[squares[:, :-1] / np.sqrt(unit), -np.eye(count)], [G[:, :-1], np.zeros((len(G), count))]])
    b, g = -np.r_[squares[:, -1] / np.sqrt(unit), G[:, -1]], np.r_[linear[:-1] / unit, np.zeros(count)]
    P = sp.csc_matrix(np.diag(np.repeat([0.0, 2.0], (size, count))))
    cones = [clarabel.ZeroConeT(count + len(equalities)), clarabel.NonnegativeConeT(len(G) - len(equalities))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    for tolerance in 1e-11, 1e-8:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        answer = clarabel.DefaultSolver(P, g, sp.csc_matrix(A), b, cones, settings).solve()
        if str(answer.status).endswith(("Solved", "PrimalInfeasible")):
            return unit * answer.obj_val + linear[-1] if str(answer.status).endswith("Solved") else np.inf
    raise AssertionError(answer.status)


def random_problem(kind, extra, seed, N=None):
    """`kind` is what is chosen, and `extra` the feature that the problem is sure to have."""
    rng = np.random.default_rng(seed)
    count = {"levels": 1, "mixed levels": 1, "two levels": 1, "modes": 3}.get(kind, 2)
    levels = {
        "levels": {0: [-1, 0.1, 0.7]},
        "mixed levels": {1: [-0.3, 0.9]},
        "two levels": {0: [0, 1], 1: [-0.7, 0.3]},
        "modes and levels": {0: [-0.6, 0.8]},
    }.get(kind, {})
    nu = 2 if kind in ("mixed levels", "two levels") else 1
    N = N or {"modes": 4, "two levels": 4, "modes and levels": 4}.get(kind, 5)
    h = 0.4 if count > 1 and rng.random() < 0.5 else None
    Hx, Hu = rng.normal(size=(1, 2)), rng.normal(size=(1, nu)) * rng.integers(2)
    modes = []
    for i in range(count):
        A, sign = rng.normal(size=(2, 2)), (-1) ** i
        where = {
            "tiles": (sign * Hx, sign * Hu, np.array([0.1 * sign])),
            "regions": (rng.normal(size=(2, 2)), rng.normal(size=(2, nu)), rng.uniform(0.5, 2, 2)),
        }.get(kind)
        A = A if h else 0.95 * A / np.abs(np.linalg.eigvals(A)).max()
        modes.append((A, rng.normal(size=(2, nu)), 0.3 * rng.normal(size=2), where))

    data = {"x0": rng.uniform(-1, 1, 2), "x_ref": rng.uniform(-1, 1, 2), "Q": rng.uniform(0.2, 2, 2)}
    data |= {"R": rng.uniform(0.05, 0.5, nu), "QN": rng.uniform(0, 2, 2), "u_bounds": (-np.ones(nu), np.ones(nu))}
    data["x_bounds"] = tuple(np.outer([-1, 1], [0.35, 0.35] if extra == "tight" else [4, 4]))
    plain = Plain(modes, N, h, data, levels)
    if extra in ("switch cost", "dwell") or rng.random() < 0.3:
        plain.switch_cost = {key: rng.uniform(0.05, 0.5) for key in plain.options()}
    if extra == "dwell":
        plain.dwell = {key: int(rng.integers(2, 4)) for key in plain.options()}
    if rng.random() < 0.6:
        data["u_prev"] = np.array([rng.choice(levels.get(j, [0.2])) for j in range(nu)], float)
        plain.mode_prev = int(rng.integers(count)) if count > 1 else None
    if extra == "rates":
        limit = np.full(nu, (1.2 if levels else 0.3) / (h or 1))
        data |= {"du_bounds": (-limit, limit), "R_du": rng.uniform(0, 0.3, nu)}
    if extra == "prices":
        data |= {"q": rng.normal(size=2), "r": rng.normal(size=(N, nu))} | dict.fromkeys(("Q", "R", "QN"), 0.0)
    if extra == "soft":
        plain.soft = rng.normal(size=2), -0.2, rng.uniform(0, 2), rng.uniform(0, 2)
    if extra == "end":
        x, steps = data["x0"], plain.steps()
        for _ in range(N):
            u = [rng.choice(levels[j]) if j in levels else rng.uniform(-1, 1) for j in range(nu)]
            x = steps[rng.integers(count)] @ np.r_[x, u, 1]
        data["x_final"] = x
    return plain
