"""A beam search over true roll-outs. It finds sequences of choices that no linearisation would suggest."""

import numpy as np

from lcsoc.base.arrays import Array, times
from lcsoc.control.nonlinear.tuning import TUNING
from lcsoc.control.plan import Units
from lcsoc.control.softening import has_end
from lcsoc.models.nonlinear.system import NonlinearSystem
from lcsoc.models.switched import SwitchedSystem
from lcsoc.solver.budget import Budget
from lcsoc.transcription.stages import StageProblem
from lcsoc.transcription.step_map import step_map

NEWTON_STEPS, SETTLED = 8, 1e-4  # the last step is at most this share of a unit, which leaves about its square
ON_EDGE = 1e-7  # of a row's unit


class Beam:
    """For a problem without pairs. It holds the first state and the controls that have no levels.

    A broken limit is priced and not ruled out, because those controls may yet mend it.
    """

    def __init__(self, problem: StageProblem, units: Units, has_unknowns: bool) -> None:
        self.problem, system, decisions = problem, problem.ocp.system, problem.decisions
        self._options = np.indices([len(each.labels) for each in decisions]).reshape(len(decisions), -1).T
        self._members = (system.members if isinstance(system, SwitchedSystem) else (system,)) * system.is_nonlinear
        self._maps = None if self._members else step_map(problem).P
        self._sizes, self._cost_unit = units.variables[units.layout.stage[problem.N // 2]], units.cost
        self._is_exact = not has_unknowns
        self._rows, self._bounds = problem.constraints.dense(problem.columns.width), problem.stage_bounds()

    @np.errstate(all="ignore")
    def search(
        self, states: Array, controls: Array, follows: bool, width: int, budget: Budget
    ) -> list[tuple[np.ndarray, Array]]:
        """The best few sequences from the first of these states, each with its own states.

        The cost so far is blind to an end condition. A beam that `follows` keeps near the given states instead.
        """
        x0, spread = states[0], np.maximum(np.ptp(states, axis=0), SETTLED * self._sizes[: states.shape[1]])
        problem, decisions, count = self.problem, self.problem.decisions, len(self._options)
        rules = np.array([[[each.previous, each.wait, 0] for each in decisions]])  # the last column counts changes
        x, (cost, misses), u_before, layers = x0[None], np.zeros((2, 1)), None, []
        tied, covers = problem.periodic.states, has_end(problem.ocp)
        self._bounds[:, -1, len(x0) + tied] = x0[tied] + problem.periodic.advance
        for k in range(problem.N):
            parent, choice = np.divmod(np.arange(len(x) * count), count)
            options, u = self._options[choice], np.tile(controls[k], (len(choice), 1))
            later_rules, price = self._switched(rules[parent], options)
            for each, own in zip(decisions, options.T, strict=True):
                if each.control is not None:
                    u[:, each.control] = each.levels[own]
            before = problem.control_before(u) + 0 * u if u_before is None else u_before[parent]
            modes = options[:, 0] * (problem.modes is not None)
            later = self._stepped(k, x[parent], u, before, modes)
            z = np.hstack((x[parent], later, u, before))[:, : problem.columns.width]
            paid, broken = self._cost(k, z)
            broken += self._outside_regions(z, modes, rules[parent, 0, 0])
            total, broken = cost[parent] + price + paid, broken + misses[parent]
            is_guided = follows and k < problem.N - 1
            rank = (
                (((later - states[k + 1]) / spread) ** 2).sum(axis=1) * self._cost_unit + 0 * total
                if is_guided
                else total
            )
            kept = _spread(rank + TUNING.beam_price * self._cost_unit * broken, later, later_rules, width, covers)
            if not len(kept) or budget.is_late():
                return []
            x, cost, misses, u_before, rules = later[kept], total[kept], broken[kept], u[kept], later_rules[kept]
            layers.append((parent[kept], options[kept], x))
        best = np.argsort(cost + TUNING.beam_price * self._cost_unit * misses, kind="stable")[: TUNING.beam_plans]
        best, choices, nodes = best[misses[best] == 0] if self._is_exact else best, [], []
        for parent, options, x in reversed(layers):
            choices.append(options[best])
            nodes.append(x[best])
            best = parent[best]
        nodes.append(x0[None][best])
        return list(zip(np.stack(choices[::-1], axis=1), np.stack(nodes[::-1], axis=1), strict=True))

    def _switched(self, rules: np.ndarray, options: np.ndarray) -> tuple[np.ndarray, Array]:
        """The rules one step later, and the cost of the changes, which is infinite for one that is not allowed."""
        later, cost = np.empty_like(rules), np.zeros(len(rules))
        for j, each in enumerate(self.problem.decisions):
            (previous, wait, changes), option = rules[:, j].T, options[:, j]
            is_change, waits = (previous >= 0) & (previous != option), np.array(each.dwells) - 1
            later[:, j, 0], later[:, j, 1] = option, np.where(is_change, waits[option], np.maximum(wait - 1, 0))
            later[:, j, 2] = changes + is_change * (each.max_switches is not None)
            cost += np.where(
                is_change, np.where((wait > 0) | (changes == each.max_switches), np.inf, each.switch_cost), 0.0
            )
        return later, cost

    def _stepped(self, k: int, x: Array, u: Array, before: Array, modes: np.ndarray) -> Array:
        if self._maps is not None:
            given = np.hstack((x, u, before[:, : u.shape[1] * self.problem.columns.has_rates], np.ones((len(x), 1))))
            return times(self._maps[k, modes], given)
        later = np.empty_like(x)
        for mode, member in enumerate(self._members):
            own = modes == mode
            later[own] = self._newton(k, member, x[own], u[own])
        return later

    def _newton(self, k: int, member: NonlinearSystem, x: Array, u: Array) -> Array:
        """NaN where it does not settle."""
        ocp, nx, later = self.problem.ocp, x.shape[1], x
        h, theta, one = self.problem.per_step[k], ocp.theta, np.eye(nx)
        for _ in range(NEWTON_STEPS):
            rows = member.tangents(x, later, u, u[:, :0], theta)[0]
            slope, rest = rows[..., :nx], times(rows[..., nx : nx + u.shape[1]], u) + rows[..., -1] + ocp.disturbance[k]
            if member.dt is not None:
                return times(slope, x) + rest
            if theta != 1:
                between = rows[..., -1 - nx : -1]
                slope, rest = slope + theta * between, rest + (1 - theta) * times(between, x)
            matrix = one - h * slope
            is_regular = np.abs(np.linalg.det(matrix)) > 0
            matrix[~is_regular] = one
            last, later = later, np.linalg.solve(matrix, (x + h * rest)[..., None])[..., 0]
            later[~is_regular] = np.nan
            if not (moves := (np.abs(later - last) > SETTLED * self._sizes[:nx]).any(axis=1)).any():
                break
        later[moves] = np.nan
        return later

    def _cost(self, k: int, z: Array) -> tuple[Array, Array]:
        """Of step k for each of these stage vectors, and by how many units it breaks the limits."""
        problem, columns, total = self.problem, self.problem.columns, np.zeros(len(z))
        steps, rows = range(problem.N), problem.constraints
        for term in problem.costs:
            if k in steps[term.steps]:
                total += term.of_step(steps[term.steps].index(k)).values(z[:, None])[:, 0]
        for smooth in problem.ocp.smooth_costs:
            own, states, factor = problem.place_of(smooth)
            if k in steps[own]:
                total += factor[steps[own].index(k)] * smooth.curve.values(z[:, states], z[:, columns.u])[:, 0]
        lower, upper = self._bounds[:, k]
        broken = np.maximum(np.maximum(lower - z, z - upper) / self._sizes - ON_EDGE, 0.0).sum(axis=1)
        if rows.height:
            matrix = self._rows[min(k, len(self._rows) - 1)]
            values, sizes = z @ matrix.T, np.tile(np.abs(matrix) @ self._sizes, (len(z), 1))
            for own, curve, node in problem.ocp.curved:
                (tangents,), reads = (
                    curve.tangents(z[:, columns[node]], z[:, columns.u]),
                    np.r_[columns[node], columns.u],
                )
                values[:, own] = times(tangents[..., :-1], z[:, reads]) + tangents[..., -1]
                if k == problem.N - 1 and own.start in problem.ocp.path.final and curve.function is not None:
                    values[:, own] = np.array(curve.function(z[:, reads].T)).T  # its tangents read one point only
                sizes[:, own] = np.nanmax(np.abs(tangents[..., :-1]) @ self._sizes[reads], axis=0, initial=0.0)
            lower, upper = (bound[min(k, len(bound) - 1)] for bound in (rows.lower, rows.upper))
            excess = np.where(
                np.isinf(lower) & np.isinf(upper), 0.0, np.maximum(lower - values, values - upper).clip(0)
            )
            soft, (linear, quadratic) = excess[:, problem.soft], problem.penalties.T
            total += problem.per_step[k] * (soft @ linear + soft**2 @ quadratic)
            excess[:, problem.soft] = 0.0
            broken += np.maximum(excess / np.where(sizes > 0, sizes, 1.0) - ON_EDGE, 0.0).sum(axis=1)
        return total, broken

    def _outside_regions(self, z: Array, modes: np.ndarray, previous: np.ndarray) -> Array:
        """By how many units a step is outside its mode's region, or inside that of a mode which it leaves."""
        system, columns, broken = self.problem.ocp.system, self.problem.columns, np.zeros(len(z))
        x, u = z[:, columns.now], z[:, columns.u]
        for mode, (Hx, Hu, k) in enumerate(system.regions_along(x, u) if isinstance(system, SwitchedSystem) else ()):
            if k.size and isinstance(system, SwitchedSystem):
                sizes = np.abs(Hx) @ self._sizes[columns.now] + np.abs(Hu) @ self._sizes[columns.u]
                outside = ((times(Hx, x) + times(Hu, u) - k) / np.where(sizes > 0, sizes, 1.0)).max(axis=1)
                side = np.where(modes == mode, 1.0, -1.0 * (system.hysteresis & (previous == mode)))
                broken += np.maximum(side * outside - ON_EDGE, 0.0)
        return broken


def _spread(cost: Array, x: Array, rules: np.ndarray, width: int, covers: bool) -> np.ndarray:
    """The cheapest in each cell of a grid over the states come first, so that the beam does not close in on one.

    If it `covers` all the states reached, as an end condition needs, the grid is coarse enough to keep every cell.
    """
    ranked = np.flatnonzero(np.isfinite(cost + x.sum(axis=1)))
    ranked = ranked[cost[ranked].argsort(kind="stable")]
    if len(ranked) <= width:
        return ranked
    x, mixer = x[ranked], np.random.default_rng(0).random(x.shape[1] + rules[0].size)
    extent, count = np.ptp(x, axis=0), (3 * width) ** (1 / min(x.shape[1], 3))
    shares = (x - x.min(axis=0)) / np.where(extent > 0, extent, 1.0)
    while True:
        cells = np.hstack((np.floor(count * shares), rules[ranked].reshape(len(x), -1)))
        firsts = np.unique((cells * mixer).sum(axis=1), return_index=True)[1]
        if len(firsts) <= width or count < 2 or not covers:
            break
        count *= 0.8
    is_first = np.arange(len(x)) < width // 4
    is_first[firsts] = True
    return np.concatenate((ranked[is_first], ranked[~is_first]))[: width + width // 4]
