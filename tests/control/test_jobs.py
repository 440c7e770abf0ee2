"""The default solves everyday jobs, in SI units and in any others."""

import pytest

from benchmarks.jobs import BEST
from lcsoc import solve_ocp
from tests.restate import restated

each_job = pytest.mark.parametrize("job", BEST, ids=lambda job: job.__name__)


@each_job
def test_the_default_finds_the_best_known_cost(job):
    solutions = [solve_ocp(job(seed)) for seed in range(4)]
    assert all(solution.success for solution in solutions)
    assert [solution.cost for solution in solutions] == pytest.approx(BEST[job], rel=0.01)


@each_job
def test_units_and_origin_change_neither_cost_nor_modes(job):
    ocp = job(0)
    other, factor = restated(ocp, list(BEST).index(job))
    solution, again = solve_ocp(ocp), solve_ocp(other)
    assert again.success
    assert again.cost / factor == pytest.approx(solution.cost, rel=1e-6)
    for name, modes in solution.modes.items():
        assert list(again.modes[name]) == list(modes)
