"""Modes and levels, against enumeration and against optima that SCIP proves."""

import functools
import itertools
import pickle

import numpy as np
import pytest

import lcsoc
from benchmarks import switched_problems as problems
from lcsoc import OCP, Status, solve_ocp
from tests.control.sequences import price_of_changes, random_problem

KINDS = ["modes", "tiles", "regions", "levels", "mixed levels", "two levels", "modes and levels"]
EXTRAS = ["plain", "switch cost", "dwell", "rates", "prices", "soft", "end", "tight"]
PAIRS = list(itertools.product(KINDS, EXTRAS))
GAP = 2e-4  # a proof closes the gap to 1e-4
OPTIMA = [
    (problems.two_rotations, 144.1232874),
    (problems.pendulum_wall, 303.5154397),
    (lcsoc.examples.boost_converter, 0.0002067590096),
    (problems.inverter, 5065.90169),
    (lcsoc.examples.heat_pump, 5.866428191),
    (problems.gearbox, 309.2036961),
]


@functools.cache
def enumerated(kind, extra):
    plain = random_problem(kind, extra, seed=PAIRS.index((kind, extra)))
    return plain, plain.optimum()


def assert_obeys(plain, solution):
    """The levels are exact, the states follow the named modes, and the sequences cost what is claimed."""
    chosen = {j: solution.u[:, j] for j in plain.levels}
    assert all(set(chosen[j]) <= set(levels) for j, levels in plain.levels.items())
    if len(plain.modes) > 1:
        chosen["mode"] = [int(name[1:]) for name in solution.modes["mode"]]
    steps = plain.steps()
    for k, mode in enumerate(chosen.get("mode", [0] * plain.N)):
        assert solution.x[k + 1] == pytest.approx(steps[mode] @ np.r_[solution.x[k], solution.u[k], 1], abs=1e-7)
    assert solution.cost == pytest.approx(plain.cost_of(chosen, steps), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize(("kind", "extra"), PAIRS)
def test_against_enumeration(kind, extra, method):
    plain, best = enumerated(kind, extra)
    solution = solve_ocp(plain.ocp(), method=method)
    if best == np.inf:
        assert solution.status == Status.INFEASIBLE, solution.message
        return
    assert solution.success, solution.message
    assert_obeys(plain, solution)
    assert solution.result.is_global or method == "auto"
    assert solution.cost == pytest.approx(best, rel=GAP if solution.result.is_global else 0.01, abs=1e-6)
    assert solution.result.lower_bound <= best + 1e-6 * (1 + abs(best))


def test_the_random_problems_have_every_outcome():
    optima = np.array([enumerated(*pair)[1] for pair in PAIRS])
    assert 3 <= np.isinf(optima).sum() <= len(PAIRS) / 4 and (optima < 0).sum() >= 3


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize(("kind", "extra"), PAIRS[::3])
def test_units_and_origin_do_not_matter(kind, extra, method):
    plain, best = enumerated(kind, extra)
    rng = np.random.default_rng(PAIRS.index((kind, extra)))
    scale, cost_scale = 10 ** rng.uniform(-4, 4, 2), 10 ** rng.uniform(-8, 8)
    control_scale = 10 ** rng.uniform(-4, 4, plain.modes[0][1].shape[1])
    other, shift = plain.restated(scale, 300 * scale * rng.normal(size=2), control_scale, cost_scale)
    solution = solve_ocp(other.ocp(), method=method)
    assert solution.status == (Status.SOLVED if best < np.inf else Status.INFEASIBLE), solution.message
    if solution.success:
        assert (solution.cost - shift) / cost_scale == pytest.approx(best, rel=GAP if method == "global" else 0.01)
        assert all(set(solution.u[:, j]) <= set(levels) for j, levels in other.levels.items())


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize("seed", range(4))
def test_levels_on_a_plant_with_friction(seed, method):
    rng, N, h, levels = np.random.default_rng(seed), 6, 0.3, [-1, 0, 1.5]
    mu, target, speed, dwell = rng.uniform(0.2, 0.8), rng.uniform(-0.5, 1), rng.normal(scale=0.5), 1 + seed % 2

    def cost(pushes):
        q, v, total = 0, speed, price_of_changes(pushes, 0, 0.02, dwell)
        for push in pushes:
            v = np.sign(v + h * push) * max(abs(v + h * push) - h * mu, 0)
            q += h * v
            total += h * (5 * (q - target) ** 2 + 0.1 * v**2 + 0.05 * push**2)
        return total

    system = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("rub", "q", mu))
    push = system.control_names[0]
    decisions = {"u_levels": {push: levels}, "switch_cost": {push: 0.02}, "dwell": {push: dwell}, "u_prev": 0}
    ocp = OCP(system, N, N * h, x0=[0, speed], Q=[5, 0.1], R=0.05, x_ref=[target, 0], **decisions)
    solution, best = solve_ocp(ocp, method=method), min(map(cost, itertools.product(levels, repeat=N)))
    assert solution.success and set(solution[push]) <= set(levels)
    assert solution.cost == pytest.approx(cost(solution[push]))
    assert solution.result.is_global or method == "auto"
    assert solution.cost == pytest.approx(best, rel=GAP if solution.result.is_global else 0.01)


@pytest.mark.parametrize("method", ["auto", "global"])
@pytest.mark.parametrize(("make", "best"), OPTIMA, ids=[make.__name__ for make, _ in OPTIMA])
def test_known_optima(make, best, method):
    solution = solve_ocp(make(), method=method)
    assert solution.success and (solution.result.is_global or method == "auto"), solution.message
    assert best * (1 - 1e-6) <= solution.cost <= best * (1 + (GAP if solution.result.is_global else 0.01))


def test_prices_on_a_continuous_control_are_proved():
    solution = solve_ocp(problems.generator([1.5]), method="global")
    assert solution.success and solution.result.is_global and set(solution["diesel"]) <= {0, 2, 3.5}
    assert solution.cost == pytest.approx(16.96455, rel=GAP)


def test_turns_with_branch_and_bound_do_not_read_the_clock(monkeypatch):
    def outcome(tick):
        looks = itertools.count()
        monkeypatch.setattr("lcsoc.solver.budget.working_time", lambda: tick * next(looks))
        plan = solve_ocp(problems.generator([1.5]), method="global")
        return plan.cost, plan.result.stats.nodes, plan.result.stats.stages

    stopped = outcome(0.0)
    assert "branch and bound" in stopped[2] and stopped == outcome(100.0)


def test_a_proof_that_runs_out_of_time_claims_nothing(sliced_clock):
    ocp = problems.tanks(N=150)
    solution = solve_ocp(ocp, method="global", time_limit=0.5, threads=1)
    assert solution.status in (Status.SOLVED, Status.TIME_LIMIT) and not solution.result.is_global
    if solution.success:
        assert solution.x == pytest.approx(lcsoc.simulate(ocp.system, ocp.x0, ocp.N, ocp.T, u=solution.u).x)
        assert solution.result.lower_bound < solution.cost


def test_pickles_and_sweeps_keep_the_decisions():
    cases = [enumerated(kind, "dwell") for kind in ("modes and levels", "mixed levels")]
    ocps = [pickle.loads(pickle.dumps(plain.ocp())) for plain, _ in cases]
    for (plain, best), solution in zip(cases, lcsoc.sweep(ocps, workers=2, method="global"), strict=True):
        assert_obeys(plain, pickle.loads(pickle.dumps(solution)))
        assert solution.cost == pytest.approx(best, rel=GAP)
