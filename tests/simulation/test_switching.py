"""Simulation of switched systems, with their plots and files."""

import csv
import pickle

import numpy as np
import pytest

from lcsoc import Mode, Output, Status, SwitchedSystem, simulate

RAMP = SwitchedSystem(
    [Mode("slow", 1, 1, where=(1, None, 2)), Mode("fast", 1, 2, where=([[-1], [1]], None, [-1, 6]))], dt=0.5
)


@pytest.mark.parametrize("u", [1, lambda t, x: 1])
def test_takes_the_first_allowed_mode_and_stops_where_there_is_none(u):
    run = simulate(RAMP, 0, 9, u=u)
    assert run["x"].tolist() == [0, 1, 2, 3, 5, 7]
    assert run.modes["mode"].tolist() == ["slow"] * 3 + ["fast"] * 2
    assert run.switch_times["mode"].tolist() == [1.5]
    assert run.status is Status.INFEASIBLE
    assert "No mode is allowed at t = 2.5" in run.message


def test_stops_where_the_named_mode_is_not_allowed():
    run = simulate(RAMP, 0, 4, u=1, modes=["slow", "fast", "slow", "fast"])
    assert run["x"].tolist() == [0, 1, 3]
    assert "'slow' is not allowed at t = 1" in run.message


def test_follows_an_uneven_grid_and_a_disturbance():
    system = SwitchedSystem([Mode("fill", -1, d=1), Mode("drain", -2)]).add(Output("twice", {"x": 2}))
    run = simulate(system, 0, grid=[0, 0.3, 1], modes=["fill", "drain"], disturbance=1)
    filled = 2 * (1 - np.exp(-0.3))
    np.testing.assert_allclose(run["twice"] / 2, [0, filled, 0.5 + (filled - 0.5) * np.exp(-1.4)])


def test_reports_an_overflow():
    assert simulate(SwitchedSystem([Mode("grow", 1e30)], dt=1), 1, 20).status is Status.NUMERICAL_ERROR


def test_plots_and_files_name_the_modes(tmp_path):
    run, names = pickle.loads(pickle.dumps(simulate(RAMP, 0, 4, u=1))), ["slow", "slow", "slow", "fast"]
    assert [label.get_text() for label in run.plot().axes[-1].get_yticklabels()] == ["slow", "fast"]
    for ending in "csv", "npz":
        run.save(tmp_path / f"run.{ending}")
    assert [row["mode"] for row in csv.DictReader((tmp_path / "run.csv").read_text().splitlines())] == [*names, ""]
    with np.load(tmp_path / "run.npz") as stored:
        assert stored["modes"][:, 0].tolist() == names
