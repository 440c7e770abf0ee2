"""What was saved, by this version or by a release, is a warm start once it is loaded."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import lcsoc
from lcsoc import OCP, InputError, solve_ocp
from lcsoc.results.saved import restored

STORED = Path(__file__).parents[1] / "files" / "samples"  # written by the first release; never write them anew
SLIDER = lcsoc.mechanical(1, inputs=1, coordinates=["t"]).add(lcsoc.Friction("rub", "t", 0.2))
GEARS = lcsoc.SwitchedSystem([lcsoc.Mode("-low", 0.9, 1), lcsoc.Mode("high", 0.5, 0.1)], dt=1)
PROBLEMS = {
    "friction": OCP(SLIDER, 6, 2.0, x0=[1, 0], Q=5, R=0.1),
    "exact": OCP(SLIDER, 4, 2.0, x0=[1, 0], Q=5, R=0.1, scheme="exact"),
    "free time": OCP(SLIDER, 6, (0.5, 9), x0=[1, 0], x_final=0, u_bounds=(-1, 1), time_weight=1),
    "switched": OCP(GEARS, 5, x0=3, Q=1, R=1),
}


def arrays(path):
    with np.load(path) as file:
        return dict(file)


LOADERS = [
    (".npz", arrays),
    (".csv", lambda path: pytest.importorskip("pandas").read_csv(path)),
    (".csv", lambda path: np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")),
    (".csv", lambda path: np.genfromtxt(path, delimiter=",", names=True)),
    (".csv", lambda path: list(csv.DictReader(path.read_text().splitlines()))),
]


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_saved_plan_comes_back_and_starts_a_solve(tmp_path, kind):
    ocp = PROBLEMS[kind]
    plan = solve_ocp(ocp)
    for ending, load in LOADERS:
        plan.save(tmp_path / f"plan{ending}")
        saved = load(tmp_path / f"plan{ending}")
        back = restored("warm_start", saved, ocp.system)
        for part in "t", "x", "u", "lam":
            assert getattr(back, part) == pytest.approx(getattr(plan, part))
        assert solve_ocp(ocp, saved).cost == pytest.approx(plan.cost, rel=1e-5)
    np.testing.assert_array_equal(back.mode_index, plan.mode_index)


def test_an_open_file_serves_on_another_grid_and_in_a_sweep(tmp_path):
    ocp = PROBLEMS["friction"]
    solve_ocp(ocp).save(tmp_path / "plan.npz")
    with np.load(tmp_path / "plan.npz") as saved:
        assert all(plan.success for plan in lcsoc.sweep([ocp.replace(N=9)] * 2, [saved] * 2, workers=2))
        with pytest.raises(InputError, match=r"warm_start\['x'\] has shape"):
            solve_ocp(PROBLEMS["switched"], saved)
        with pytest.raises(InputError, match="upgrade"):
            solve_ocp(ocp, {**saved, "format_version": 2})


def test_a_table_by_name_is_a_guess():
    pandas, ocp = pytest.importorskip("pandas"), PROBLEMS["friction"]
    plan = solve_ocp(ocp)
    table = pandas.DataFrame({"u": [*plan["u"], np.nan], "t_rate": plan["t_rate"], "t": plan["t"]}, plan.t)
    for guess in table, {"x": table[["t_rate", "t"]]}:
        assert solve_ocp(ocp, guess).cost == pytest.approx(plan.cost)
    with pytest.raises(InputError, match="'force'"):
        solve_ocp(ocp, table.rename(columns={"u": "force"}))


@pytest.mark.parametrize(("ending", "load"), LOADERS)
def test_a_run_from_the_first_release_opens(ending, load):
    system = lcsoc.LCS(0.5, B=1, D=1, F=1, c=-1, dt=0.25, state_names=["=level"])
    run = restored("run", load(STORED / f"version1{'_run' * (ending == '.npz')}{ending}"), system)
    assert (run.t.tolist(), run.x.ravel().tolist(), run.u.ravel().tolist()) == ([0, 0.25, 0.5], [4, 4, 5], [1, 2])


@pytest.mark.parametrize(("ending", "load"), [*LOADERS, (".json", lambda path: json.loads(path.read_text()))])
def test_a_result_from_the_first_release_keeps_its_layout_and_is_a_start(tmp_path, ending, load):
    from lcsoc.base.tables import as_columns
    from lcsoc.results.export import save_result

    problem = lcsoc.LCQP(2, [-2, -4], [1, 0], [0, 1])
    stored = load(STORED / f"version1_result{ending}")
    result = lcsoc.solve(problem, stored)
    assert result.x == pytest.approx([0, 2])
    save_result(result, tmp_path / f"result{ending}")
    assert as_columns(stored).keys() <= as_columns(load(tmp_path / f"result{ending}")).keys()
