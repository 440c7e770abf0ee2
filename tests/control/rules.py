"""Small random problems with every rule on switching, and their optima by enumeration. It shares no code with lcsoc."""

import itertools

import numpy as np
from scipy.optimize import linprog

from lcsoc import OCP, Mode, SwitchedSystem


def changes_if_allowed(sequence, before, held, dwells, most):
    """The number of changes, or None if they break a rule."""
    count, age = 0, held or np.inf
    for option in sequence:
        if before is not None and option != before:
            if age < dwells[before]:
                return None
            count, age = count + 1, 0
        before, age = option, age + 1
    return count if most is None or count <= most else None


class Ruled:
    """Two states, two or three modes, and a control that is absent, on/off, or continuous with a linear cost."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.control, self.hysteresis = ("none", "levels", "continuous")[seed % 3], bool(rng.random() < 0.7)
        count = int(rng.integers(2, 4)) if self.control == "none" else 2
        self.N, self.x0 = 6 if self.control == "none" else 4, rng.normal(size=2) / 2
        self.A, self.d = 0.7 * np.eye(2) + rng.normal(size=(count, 2, 2)) / 5, rng.normal(size=(count, 2)) / 2
        self.B = rng.normal(size=(count, 2)) / 2 * (self.control != "none")
        self.H = [rng.normal(size=(rng.choice([0, 1, 1, 2, 2]), 3)) * [1, 1, self.control != "none"] for _ in self.A]
        self.k = [rng.uniform(0, 1.2, len(H)) for H in self.H]
        self.Q, self.q, self.r = float(self.control != "continuous"), rng.normal(size=2), rng.normal()
        self.rules = {}
        for name, options in [("mode", count), ("u", 2)][: 1 + (self.control == "levels")]:
            before = int(rng.integers(options)) if rng.random() < 0.7 else None
            held = int(rng.integers(1, 3)) if before is not None and rng.random() < 0.5 else None
            dwells = rng.integers(1, 4 if rng.random() < 0.7 else 2, options).tolist()
            self.rules[name] = before, held, dwells, int(rng.integers(4)) if rng.random() < 0.5 else None
        self.price = rng.choice([0, 0.1])
        self.x_unit, (self.u_unit, self.cost_unit, self.row_unit) = 10 ** rng.uniform(-3, 3, (2, 3))
        self.x_unit = self.x_unit[:2]

    def ocp(self):
        S, v, c, has_u = self.x_unit, self.u_unit, self.cost_unit, self.control != "none"
        modes = []
        for i, (A, B, d, H, k) in enumerate(zip(self.A, self.B, self.d, self.H, self.k, strict=True)):
            w = self.row_unit ** np.array([1, -1])[: len(k), None]
            where = (w * H[:, :2] / S, w * H[:, 2:] / v if has_u else None, w[:, 0] * k) if len(k) else None
            modes.append(Mode("abc"[i], S[:, None] * A / S, (S * B / v)[:, None] if has_u else None, S * d, where))
        more = {"dwell": {}, "held": {}, "max_switches": {}, "switch_cost": dict.fromkeys(self.rules, c * self.price)}
        for name, (before, held, dwells, most) in self.rules.items():
            options, past = ("abc", "mode_prev") if name == "mode" else ((-v, v), "u_prev")
            more["dwell"][name] = dict(zip(options, dwells, strict=False))
            more[past] = None if before is None else options[before]
            more["held"] |= {name: held} if held else {}
            more["max_switches"] |= {} if most is None else {name: most}
        if has_u:
            more |= {"r": c * self.r / v, "u_bounds": (-v, v)}
            more["u_levels"] = {"u": [-v, v]} if self.control == "levels" else None
        system = SwitchedSystem(modes, dt=1, hysteresis=self.hysteresis)
        return OCP(system, self.N, x0=S * self.x0, QN=c * self.Q / S**2, q=c * self.q / S, qN=c * self.q / S, **more)

    def optimum(self):
        sequences = (itertools.product(range(len(rule[2])), repeat=self.N) for rule in self.rules.values())
        return min(self.cost(*each) for each in itertools.product(*sequences))

    def cost(self, modes, levels=None):
        """The least with these options, in the problem's units; inf if they are not allowed."""
        counts = [
            changes_if_allowed(each, *rule) for each, rule in zip((modes, levels), self.rules.values(), strict=False)
        ]
        if None in counts:
            return np.inf
        # Each quantity is a row that multiplies (u, 1).
        z, before = np.eye(self.N + 1), self.rules["mode"][0]
        x, inside, exits = np.outer(self.x0, z[-1]), [np.zeros(self.N + 1)], []
        prices = self.q @ x + self.price * sum(counts) * z[-1]
        for step, i in enumerate(modes):
            rows = [H @ np.vstack((x, z[step])) - np.outer(k, z[-1]) for H, k in zip(self.H, self.k, strict=True)]
            inside += list(rows[i])
            if self.hysteresis and before not in (None, i) and len(rows[before]):
                exits.append(-rows[before])
            x, before = self.A[i] @ x + np.outer(self.B[i], z[step]) + np.outer(self.d[i], z[-1]), i
            prices = prices + self.q @ x + self.r * z[step]
        best = np.inf
        for chosen in itertools.product(*exits):
            G = np.array([*inside, *chosen])
            if self.control == "continuous":
                found = linprog(prices[:-1], G[:, :-1], -G[:, -1], bounds=(-1, 1))
                best = min(best, found.fun + prices[-1]) if found.success else best
                continue
            u = np.append(np.zeros(self.N) if levels is None else 2 * np.array(levels) - 1, 1)
            best = min(best, prices @ u + self.Q * np.sum((x @ u) ** 2)) if (G @ u <= 0).all() else best
        return self.cost_unit * best
