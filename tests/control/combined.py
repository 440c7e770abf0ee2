"""Small random problems that mix the kinds of model, in random units, against the enumeration of all sequences.

A mass on a spring takes one of a few pushes at each step. Its steps are solved here by a contraction, in which dry
friction is a soft threshold.
"""

import itertools

import numpy as np

from lcsoc import OCP, Friction, Mode, NonlinearSystem, PathConstraint, SwitchedSystem, solve_ocp
from tests.control.claims import RIGHT, decades, idle, misses, word_on_cost, word_on_failure

POOR = "poor"  # more than 1% above the optimum


def combined(seed):
    rng = np.random.default_rng([5, seed])
    count = int(rng.integers(2, 4))
    N, h, x0 = int(rng.integers(5, 14 - 2 * count + 1)), rng.uniform(0.1, 0.25), rng.uniform(-1.5, 1.5, 2)
    has_modes, is_curved = rng.random() < 0.55, rng.random() < 0.75
    pushes, drags = np.sort(rng.uniform(-3, 3, count)), rng.uniform(0, 1, count if has_modes else 1) + np.zeros(count)
    spring, mu = rng.uniform(-2, 4), rng.uniform(0.2, 1) * (rng.random() < 0.35)
    has_regions, hysteresis = has_modes and rng.random() < 0.6, rng.random() < 0.5
    sides, edges = np.where(np.arange(count) % 2, 1.0, -1.0), rng.uniform(0, 0.8, count)
    previous = int(rng.integers(count)) if rng.random() < 0.6 else None
    dwell = rng.integers(1, 4, count) if rng.random() < 0.5 else np.ones(count, int)
    held = int(rng.integers(1, 3)) if previous is not None and rng.random() < 0.5 else None
    most, price = int(rng.integers(1, 4)) if rng.random() < 0.4 else None, rng.uniform(0, 0.2) * (rng.random() < 0.4)
    weights, bump = decades(rng, 2, 2), rng.uniform(0, 1) * (rng.random() < 0.25)

    def force(q, v, push, drag):
        return push - drag * v - spring * (np.sin(q) if is_curved else q)

    def region(q, v, option):
        return sides[option] * (v + 0.3 * q**2 * is_curved if is_curved else v) - edges[option]

    options = np.array(list(itertools.product(range(count), repeat=N))).T
    x, costs = [np.outer(x0, np.ones(options.shape[1]))], 0.0
    last = np.full(options.shape[1], -1 if previous is None else previous)
    served, changes, is_allowed = np.full(len(last), held or 99), 0, np.ones(len(last), bool)
    for option in options:
        (q, v), is_change = x[-1], (last >= 0) & (last != option)
        is_allowed &= ~is_change | (served >= dwell[last])
        if has_regions:
            is_allowed &= (region(q, v, option) <= 0) & ~(hysteresis & is_change & (region(q, v, last) < 0))
        later = v
        for _ in range(60):
            free = v + h * force(q + h * later, later, pushes[option], drags[option])
            later = np.sign(free) * np.maximum(np.abs(free) - h * mu, 0.0)
        x.append(np.array([q + h * later, later]))
        costs = costs + h * (weights @ x[-1] ** 2 + bump * (1 + np.cos(3 * x[-1][0]))) + price * is_change
        last, served, changes = option, np.where(is_change, 1, served + 1), changes + is_change
    x, is_allowed = np.array(x), is_allowed & (changes <= (most or N))

    X, U, second, coin = decades(rng, 6, 2), decades(rng, 6), decades(rng, 4), decades(rng, 8)
    data = {"x0": X * x0, "Q": coin * weights / X**2 / second, "x_bounds": idle(rng, 2) if rng.random() < 0.4 else None}
    if bump:
        data["cost"] = lambda x, u: coin / second * bump * (1 + np.cos(3 * x[0] / X[0]))
    if rng.random() < 0.35:
        low, high = np.quantile(x[-1, 0], rng.uniform(0, 0.7) + np.array([0, 0.3])) + np.array([-1e-3, 1e-3])
        data["constraints"] = [PathConstraint("q", lower=X[0] * low, upper=X[0] * high, at="final")]
        is_allowed &= (low <= x[-1, 0]) & (x[-1, 0] <= high)

    def rate(x, push, drag):
        return [x[1] * (X[0] / X[1] / second), force(x[0] / X[0], x[1] / X[1], push, drag) * (X[1] / second)]

    if has_modes:
        name, keys = "mode", [f"m{i}" for i in range(count)]
        modes = [
            Mode(
                keys[i],
                rate=lambda x, u, i=i: rate(x, pushes[i], drags[i]),
                where=(lambda x, u, i=i: region(x[0] / X[0], x[1] / X[1], i)) if has_regions else None,
            )
            for i in range(count)
        ]
        system = SwitchedSystem(modes, state_names=["q", "v"], hysteresis=hysteresis)
        data["mode_prev"] = None if previous is None else keys[previous]
    else:
        name, keys = "push", (U * pushes).tolist()
        system = NonlinearSystem(lambda x, u, lam: rate(x, u[0] / U, drags[0]), states=["q", "v"], controls=[name])
        data |= {"u_levels": {name: keys}, "u_prev": None if previous is None else keys[previous]}
    system = system.add(Friction("rub", "v", mu * X[1] / second, into="v")) if mu else system
    data |= {"dwell": {name: dict(zip(keys, dwell.tolist(), strict=True))}, "switch_cost": {name: coin * price}}
    data |= {rule: {name: value} for rule, value in (("held", held), ("max_switches", most)) if value}
    plan = solve_ocp(OCP(system, N, N * h * second, **data), threads=1)

    if not plan.success:
        return word_on_failure(plan, is_allowed.any())
    taken = plan["mode"] if has_modes else [keys.index(level) for level in plan["push"]]
    index, best = np.ravel_multi_index(tuple(taken), (count,) * N), costs[is_allowed].min(initial=np.inf)
    if not is_allowed[index]:
        return "false rules"
    if misses(plan.x / X, x[..., index], np.abs(x[..., index])):
        return "false dynamics"
    word = word_on_cost(plan, coin * costs[index], coin * best)
    return POOR if word == RIGHT and costs[index] > 1.01 * best else word
