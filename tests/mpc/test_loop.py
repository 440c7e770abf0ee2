"""Closed loops against loops written out by hand."""

import csv
import pickle

import numpy as np
import pytest
from pytest import approx

from lcsoc import LCS, MPC, OCP, Estimator, InputError, Output, PathConstraint, closed_loop, simulate, solve_ocp

CART = LCS([[1, 0.1], [0, 1]], B=[0.005, 0.1], dt=0.1, state_names=["q", "v"])
TIPPED = CART.add(Output("tip", {"q": 1, "v": 0.5}))
N, STEPS = 5, 12
WAVE = np.sin(0.7 * np.arange(9))  # longer than the horizon, and shorter than the run
BASE = OCP(TIPPED, N, Q={"q": 1, "v": 0.1, "tip": 1}, R=0.1)
DATA = {
    "x_ref": lambda w: {"q": w, "tip": -w},
    "u_ref": lambda w: w,
    "q": lambda w: np.stack([w, 0 * w], axis=-1),
    "r": lambda w: {"u": w},
    "x_bounds": lambda w: {"v": (0.1 * w - 0.2, None), "tip": (None, 3 + w)},
    "u_bounds": lambda w: (w - 1.1, 5),
    "du_bounds": lambda w: {"u": (-1, 0.2 + 0.1 * w)},
    "disturbance": lambda w: {"v": 0.1 * w},
    "constraints": lambda w: [PathConstraint({"u": 1, "v": 1}, lower=w - 1.1)],
}


def rows_of(name):
    return N + (name in ("x_ref", "q", "x_bounds"))


def by_hand(name, wave):
    x, u = [np.array([1.0, 0.0])], None
    for k in range(STEPS):
        window = wave.take(k + np.arange(rows_of(name)), mode="clip")
        plan = solve_ocp(BASE.replace(x0=x[-1], u_prev=u, **{name: DATA[name](window)}))
        x, u = [*x, plan.x[1]], plan.u[0]
    return np.array(x)


@pytest.mark.parametrize("name", DATA)
def test_the_data_of_the_ocp_move_along(name):
    own = WAVE[: rows_of(name)]
    loop = closed_loop(MPC(BASE.replace(**{name: DATA[name](own)})), [1, 0], STEPS)
    assert loop.x == approx(by_hand(name, own), abs=1e-7)


@pytest.mark.parametrize("name", DATA)
def test_previews_are_rows_or_functions_and_leave_no_trace(name):
    mpc, expected = MPC(BASE), by_hand(name, WAVE)
    before = closed_loop(mpc, [1, 0], STEPS).x
    for preview in DATA[name](WAVE), lambda t: DATA[name](WAVE.take(round(10 * t), mode="clip")):
        assert closed_loop(mpc, [1, 0], STEPS, preview={name: preview}).x == approx(expected, abs=1e-7)
    assert closed_loop(mpc, [1, 0], STEPS).x == approx(before) and before != approx(expected, abs=1e-3)


def test_entries_of_a_preview_may_differ_in_length():
    named = closed_loop(MPC(BASE), 0, 4, x_ref={"q": [0, 1], "v": np.full(40, 0.2)})
    assert named.x == approx(closed_loop(MPC(BASE), 0, 4, x_ref=[[0, 0.2], [1, 0.2]]).x)


def test_rows_on_an_uneven_grid_move_by_time():
    grid = np.array([0, 0.1, 0.2, 0.45, 1.0])
    ocp = OCP(LCS(-1, B=1), grid=grid, Q=1, R=0.01)
    ramp = closed_loop(MPC(ocp), 0, 14, x_ref=lambda t: min(t, 1))
    assert closed_loop(MPC(ocp.replace(x_ref=grid)), 0, 14).x == approx(ramp.x)


def test_the_ocp_is_as_it_was_after_an_exception():
    def plant(t, x, u):
        return x if t < 0.15 else 1 / 0

    mpc = MPC(BASE.replace(r=WAVE[:N], x_ref=[2, 0]))
    with pytest.raises(ZeroDivisionError):
        closed_loop(mpc, 0, 5, plant=plant, x_ref=[5, 0], preview={"u_bounds": (-1, 1)})
    assert mpc.ocp.r[:, 0] == approx(WAVE[:N]) and mpc.ocp.terminal_ref == approx([2, 0])
    assert np.isinf(mpc.ocp.u_bounds).all()


def test_constant_data_need_no_update():
    ocp = BASE.replace(x_ref=np.ones((N + 1, 2)), u_bounds=(-1, 1), constraints=[PathConstraint("q", upper=9)])
    mpc = MPC(ocp)
    closed_loop(mpc, 0, 3)
    assert mpc.ocp is ocp


def test_only_the_default_plant_feels_the_known_disturbance():
    system = LCS(0.5, B=1, dt=1)
    mpc = MPC(OCP(system, 10, Q=1, R=1e-9, disturbance=1))
    assert closed_loop(mpc, 0, 5).x[-1] == approx([0], abs=1e-6)
    assert closed_loop(mpc, 0, 5, plant=system).x[-1] == approx([-1], abs=1e-6)
    assert closed_loop(mpc, 0, 5, plant=system, disturbance=1).x[-1] == approx([0], abs=1e-6)


@pytest.mark.parametrize("substeps", [1, 3])
def test_the_cost_has_every_running_term(substeps):
    soft = PathConstraint("x", upper=0.2, penalty=0.3, quadratic_penalty=2)
    ocp = OCP(LCS(-1, B=1), N, 0.5, Q=2, R=0.1, q=0.4, R_du=0.01, u_prev=0.5, u_ref=0.3, QN=7, constraints=[soft])
    wave = np.sin(np.arange(20))
    loop = closed_loop(MPC(ocp), 1, 8, substeps=substeps, x_ref=wave, preview={"r": wave})
    x, u = loop["x"][substeps::substeps], loop["u"][::substeps]
    over, rate = np.maximum(x - 0.2, 0), np.diff(u, prepend=0.5) / 0.1
    terms = 2 * (x - wave[1:9]) ** 2 + 0.4 * x + 0.1 * (u - 0.3) ** 2 + wave[:8] * u + 0.01 * rate**2
    assert over.any() and loop.cost == approx(0.1 * np.sum(terms + 0.3 * over + 2 * over**2))


def estimator(**changes):
    settings = {"noise": 1e-3, "process_noise": 1e-4, "disturbances": {"v": 1e-3}, "N": 4}
    return Estimator(CART, ["q"], **settings | changes)


def test_an_estimator_finds_the_unknown_load_beside_the_known_one():
    mpc = MPC(OCP(CART, 20, Q=[1, 0.01], R=1e-8, x_ref=[1, 0], disturbance={"v": 0.02}))
    loop = closed_loop(mpc, 0, 80, estimator=estimator(), disturbance={"v": -0.05})
    assert loop.success and loop["q"][-1] == approx(1, abs=1e-3)
    assert loop.estimated_disturbances[-1] == approx([0, -0.05], abs=1e-4)
    assert mpc.ocp.disturbance[:, 1] == approx(0.02)


def test_the_controller_sees_the_estimates_alone():
    ocp, observer = OCP(CART, N, Q=1, R=0.1), estimator(disturbances=None)
    loop = closed_loop(MPC(ocp), [1, 0.5], 6, estimator=observer, noise={"q": 0.01})
    assert np.abs(loop.estimates - loop.x[:-1]).max(axis=0).min() > 1e-3
    assert loop.u == approx(np.array([solve_ocp(ocp.replace(x0=x)).u[0] for x in loop.estimates]))
    assert closed_loop(MPC(ocp), [1, 0.5], 6, estimator=observer, noise=[0.01]).x == approx(loop.x)


def test_estimates_and_relaxed_steps_are_exported(tmp_path):
    ocp = OCP(CART, 20, Q=1, R=1, x_bounds={"q": (None, 1)}, u_bounds=(-1, 1))
    fine = LCS([[1, 0.05], [0, 1]], B=[0.00125, 0.05], dt=0.05, state_names=["q", "v"])
    loop = pickle.loads(pickle.dumps(closed_loop(MPC(ocp), [1.2, 0], 15, plant=fine, estimator=estimator())))
    assert loop.relaxed[0] and not loop.relaxed[-1]
    loop.save(tmp_path / "loop.npz")
    with np.load(tmp_path / "loop.npz") as stored:
        assert (stored["relaxed"] == loop.relaxed).all() and (stored["estimates"] == loop.estimates).all()
    loop.save(tmp_path / "loop.csv")
    rows = list(csv.DictReader((tmp_path / "loop.csv").read_text().splitlines()))[:-1]
    assert [float(row["v estimate"]) for row in rows] == list(loop.estimates[:, 1].repeat(2))
    assert [int(row["relaxed"]) for row in rows] == list(loop.relaxed.repeat(2))


def test_one_system_a_step_moves_along():
    systems = [LCS(0.5 + 0.1 * k, B=1 + k, dt=1) for k in range(8)]
    for given, preview in (systems[:N], None), (systems, {"system": systems}):
        mpc, path = MPC(OCP(systems[:N], N, Q=1, R=9)), [given[min(k, len(given) - 1)] for k in range(20)]
        loop = closed_loop(mpc, 1, 10, preview=preview)
        assert loop.x == approx(simulate(path[:10], 1, 10, u=loop.u).x)
        plans = [solve_ocp(OCP(path[k : k + N], N, x0=loop.x[k], Q=1, R=9)) for k in range(10)]
        assert loop.u == approx(np.array([plan.u[0] for plan in plans]))
        assert mpc.step(1).u == approx(loop.u[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"preview": {"u_bound": 1}}, "Did you mean 'u_bounds'"),
        ({"preview": [1]}, "preview"),
        ({"preview": {"x_ref": 1}, "x_ref": 1}, "x_ref is given twice"),
        ({"x_ref": {"qq": [1, 2]}}, "Did you mean 'q'"),
        ({"x_ref": {"q": []}}, "x_ref.*empty"),
        ({"x_ref": lambda t: np.ones((3, 2))}, r"x_ref\(t=0\) has 3 rows"),
        ({"preview": {"u_bounds": (np.arange(9), 6)}}, "u_bounds has a lower bound"),
        ({"estimator": "kalman"}, "estimator"),
        ({"estimator": Estimator(CART.replace(dt=0.2), ["q"], 1)}, "estimator takes steps of 0.2"),
        ({"estimator": Estimator(LCS(1, B=1, dt=0.1), ["x"], 1)}, "estimator has the states x"),
        ({"estimator": estimator(), "noise": [1, 1]}, "noise.*measurement"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        closed_loop(MPC(BASE), 0, 6, **arguments)
