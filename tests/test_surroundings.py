"""The process around a solve: its warnings, its console, and figures that leave it."""

import io
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import lcsoc
from lcsoc import cli
from lcsoc.base.progress import progress_bar


@pytest.mark.parametrize("options", [{}, {"qp_solver": "clarabel", "method": "lcqpow"}])
def test_a_sweep_on_threads_never_touches_the_filters(monkeypatch, toy, options):
    pytest.importorskip("clarabel")
    lcsoc.solve(toy, **options)  # libraries set filters when they load
    filters = list(warnings.filters)
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(warnings, "catch_warnings", None)
        results = lcsoc.sweep([toy] * 4, executor=pool, **options)
    assert all(result.success for result in results) and warnings.filters == filters


def test_all_runs_without_a_console(monkeypatch, toy):
    monkeypatch.setattr(sys, "stderr", None)
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr("tqdm.std.tqdm.display", None)  # so that no bar has to wait out its delay
    assert progress_bar(disable=False).disable
    mpc = lcsoc.MPC(lcsoc.OCP(lcsoc.mechanical(1, inputs=1), 3, 1.0, Q=1, R=1))
    assert lcsoc.closed_loop(mpc, [1, 0], 2).success and lcsoc.sweep([toy], workers=1)[0].success
    assert lcsoc.solve(toy, method="global").success and lcsoc.solve(toy, method="lcqpow", qp_solver="osqp").success
    assert (cli.main(["example"]), cli.main(["example", "nothing"])) == (0, 2)


@pytest.mark.parametrize("T", [1e-4, 1e-2, 1.0, 1e5])
def test_figures_pickle_and_keep_their_ticks(T):
    system = lcsoc.mechanical(1, inputs=1).add(lcsoc.Friction("rub", "q", 0.1))
    loop = lcsoc.closed_loop(lcsoc.MPC(lcsoc.OCP(system, 2, T, Q=1, R=1, u_bounds=(-1, 1))), [1, 0], 2)
    figure = loop.plot()
    figures = figure, pickle.loads(pickle.dumps(figure))
    figures[1].savefig(io.BytesIO(), dpi=20)
    before, after = ([label.get_text() for label in each.axes[-1].get_xticklabels()] for each in figures)
    assert before == after and any(before)
