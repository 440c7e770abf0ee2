"""The same system or OCP in other units and about another origin."""

from typing import NamedTuple

import numpy as np

from lcsoc import LCS, OCP, PathConstraint, solve_ocp
from lcsoc.models.elements import Element

DECADES, RANGES = 6, 1000


class Units(NamedTuple):
    """New = factor * (old + shift) for states and controls, and factor * old for the rest."""

    x: np.ndarray
    u: np.ndarray
    lam: np.ndarray
    gap: np.ndarray
    time: float
    cost: float
    x_shift: np.ndarray
    u_shift: np.ndarray

    @classmethod
    def random(cls, system, seed, x_range, u_range):
        lcs, rng = system.lcs, np.random.default_rng(seed)
        sizes = lcs.nx, lcs.nu, lcs.nlam, lcs.nlam, None, None
        factors = [10 ** rng.uniform(-DECADES, DECADES, size) for size in sizes]
        return cls(*factors, *(RANGES * span * rng.choice([-1, 1], len(span)) for span in (x_range, u_range)))

    def states(self, x):
        return self.x * (x + self.x_shift)

    def controls(self, u):
        return self.u * (u + self.u_shift)

    def old_states(self, x):
        return x / self.x - self.x_shift

    def system(self, system):
        """A matrix LCS, with the same names and the same elements."""
        lcs, is_continuous = system.lcs, system.dt is None
        rate, gap = self.x[:, None] / (self.time if is_continuous else 1.0), self.gap[:, None]
        d = lcs.d - lcs.A @ self.x_shift - lcs.B @ self.u_shift + (0.0 if is_continuous else self.x_shift)
        lookahead = gap * lcs.lookahead / self.x / self.time
        timing = np.column_stack((lcs.timing[:, :2], lcs.timing[:, 2] * self.gap / self.lam / self.time))
        controls = {"B": rate * lcs.B / self.u, "H": gap * lcs.H / self.u} if lcs.nu else {}
        pairs = {"D": rate * lcs.D / self.lam, "E": gap * lcs.E / self.x, "F": gap * lcs.F / self.lam}
        return LCS(
            rate * lcs.A / self.x,
            d=rate[:, 0] * d,
            c=self.gap * (lcs.c - lcs.E @ self.x_shift - lcs.H @ self.u_shift),
            dt=None if is_continuous else self.time * lcs.dt,
            **controls,
            **pairs,
            **{name: getattr(lcs, name) for name in ("state_names", "control_names", "lam_names")},
        )._with(elements=tuple(map(self._element, lcs.elements)), lookahead=lookahead, timing=timing)

    def _element(self, element):
        def row(old):
            shift = np.concatenate((self.x_shift, self.u_shift, 0 * self.lam))
            return np.append(old[:-1] / np.concatenate((self.x, self.u, self.lam)), old[-1] - old[:-1] @ shift)

        rules = tuple(rule._replace(probe=row(rule.probe)) for rule in element.rules)
        return Element(element.name, "", row(element.output), rules, element.otherwise, element.shaded)

    def for_scheme(self, system, theta):
        """Below theta = 1, rigid contacts look ahead by their velocities, which must then keep their origin."""
        looks = (theta < 1) | (system.lcs.timing[:, :1] > 0)  # and a bounce looks back by them
        return self._replace(x_shift=self.x_shift * ~(looks * system.lcs.lookahead).any(axis=0))


def restated(ocp, seed):
    """Return the OCP in random units and 1,000 ranges from its origin, and its cost over that of `ocp`.

    A linear term of the cost gains a constant under a shift, which an OCP cannot state: its variables keep
    their origin.
    """
    units = Units.random(ocp.system, seed, *_ranges(ocp)).for_scheme(ocp.system, ocp.theta)
    units = units._replace(
        x_shift=units.x_shift * ~(ocp.q.any(axis=0) | (ocp.qN != 0)), u_shift=units.u_shift * ~ocp.r.any(axis=0)
    )
    x, u, is_continuous = units.x, units.u, ocp.system.dt is None
    time = units.time if is_continuous else 1.0
    running = units.cost / time
    is_uniform = not np.diff(ocp.h).any()
    horizon = {"N": ocp.N, "T": time * ocp.T} if is_uniform else {"grid": time * ocp.t}

    def partial(state):
        return None if state is None else [None if np.isnan(entry) else entry for entry in units.states(state)]

    return OCP(
        units.system(ocp.system),
        **(horizon if is_continuous else {"N": ocp.N}),
        theta=ocp.theta,
        x0=partial(ocp.x0),
        x_final=partial(ocp.x_final),
        Q=running * ocp.Q / np.outer(x, x),
        QN=units.cost * ocp.QN / np.outer(x, x),
        R=running * ocp.R / np.outer(u, u),
        R_du=units.cost * time * ocp.R_du / np.outer(u, u),
        q=running * ocp.q / x,
        qN=units.cost * ocp.qN / x,
        r=running * ocp.r / u,
        x_ref=units.states(ocp.x_ref),
        terminal_ref=units.states(ocp.terminal_ref),
        u_ref=units.controls(ocp.u_ref),
        u_prev=None if ocp.u_prev is None else units.controls(ocp.u_prev),
        x_bounds=tuple(map(units.states, ocp.x_bounds)),
        u_bounds=tuple(map(units.controls, ocp.u_bounds)),
        du_bounds=tuple(u * bound / time for bound in ocp.du_bounds),
        disturbance=x * ocp.disturbance / time,
        constraints=list(_constraints(ocp, units, running, np.random.default_rng([seed, 1]))),
    ), units.cost


def _constraints(ocp, units, running, rng):
    path, nx, nu = ocp.path, ocp.system.nx, ocp.system.nu
    penalties = dict(zip(path.soft, path.penalties, strict=True))
    for k, row in enumerate(path.matrix):
        start, end, u, lam = np.split(row, [nx, 2 * nx, 2 * nx + nu])
        assert not (start.any() and end.any()), "a row that reads both ends of a step has no matrix form"
        factor, shift = 10 ** rng.uniform(-DECADES, DECADES), (start + end) @ units.x_shift + u @ units.u_shift
        linear, quadratic = running * penalties[k] / [factor, factor**2] if k in penalties else (None, None)
        parts = {"x": (start + end) / units.x, "u": u / units.u, "lam": lam / units.lam}
        yield PathConstraint(
            **{name: factor * part[None] for name, part in parts.items() if len(part)},
            lower=factor * (path.lower[:, [k]] + shift),
            upper=factor * (path.upper[:, [k]] + shift),
            penalty=linear,
            quadratic_penalty=quadratic,
            at="start" if start.any() else "end",
        )


def _ranges(ocp):
    """Of each state and control, along the solution in the units given."""
    solution = solve_ocp(ocp)
    return np.ptp(solution.x, axis=0), np.ptp(solution.u, axis=0)
