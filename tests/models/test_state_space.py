"""The outputs of other libraries' state-space systems, and the rules of `discretise`."""

import warnings

import numpy as np
import pytest
import scipy.signal

import lcsoc
from lcsoc import OCP, Friction, InputError, PathConstraint, mechanical, simulate, solve_ocp, state_space

A, B, C, D = [[0.9, 0.2], [-0.1, 0.7]], [[0.0], [1.0]], [[1.0, 2.0], [0.5, -1.0]], [[0.0], [3.0]]
MODEL = scipy.signal.StateSpace(A, B, C, D, dt=0.1)


def test_outputs_agree_with_scipy(tmp_path):
    u = np.sin(np.arange(8))
    y = scipy.signal.dlsim(MODEL, u, x0=[1, 2])[1]
    for system in state_space(MODEL), [state_space(MODEL)] * 8:
        run = simulate(system, [1, 2], 8, u=u)
        assert np.c_[run["y1"][:-1], run["y2"]] == pytest.approx(y)
    run.plot()
    run.save(tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as saved:
        assert saved["feedthrough"][:, 0] == pytest.approx(y[:, 1])


def test_outputs_serve_in_weights_constraints_and_the_estimator():
    system, limit = state_space(MODEL), PathConstraint("y2", upper=0.4)
    ocp = OCP(system, 8, x0=0, Q={"y1": 1}, R=1e-3, x_ref={"y1": 5}, constraints=[limit])
    plan = solve_ocp(ocp)
    assert ocp.Q.tolist() == np.outer(C[0], C[0]).tolist()
    assert (plan.x[:-1] @ C[1] + 3 * plan["u"]).max() == pytest.approx(0.4)
    assert lcsoc.Estimator(system, ["y1"], 0.1, N=3).C.tolist() == C[:1]
    with pytest.raises(InputError, match="'y2', which a control enters"):
        ocp.replace(Q={"y2": 1})
    with pytest.raises(InputError, match="'y2', which a control enters"):
        lcsoc.Estimator(system, ["y2"], 0.1, N=3)


def test_a_block_in_the_place_of_a_control_feeds_through():
    run = simulate(state_space(MODEL).add(lcsoc.Saturation("drive", "u", into="u")), 0, 1, u=5)
    assert run["y2"] == pytest.approx([3])


def test_names_come_from_python_control_and_yield_to_others():
    control = pytest.importorskip("control")
    model = control.ss(A, B, [[1, 0], [0, 2], [1, 1]], 0, states=["q", "v"], outputs=["q", "v", "sum"])
    assert [output.name for output in state_space(model).outputs] == ["v_out", "sum"]
    run = simulate(state_space(model).add(lcsoc.Output("sum", "q")), [1, 2], 1, 1.0)
    assert (run["sum"][0], run["sum_out"][0], run["v_out"][0]) == (1, 3, 4)
    assert not state_space(model, output_names=[]).outputs


def axis(*more):
    plant = mechanical([2e-3, 3e-3], [[0.02, -0.01], [-0.01, 0.02]], inputs=[1, 0], coordinates=["a", "b"])
    return plant.add(Friction("rub", "a", 0.02), *more)


PLAY = lcsoc.DeadZone("play", {"a": 1, "b": -1}, -1e-3, 1e-3, into={"a": -90, "b": 90})
STOP = lcsoc.SoftContact("stop", {"b": -1}, 500, 0.01)
LASH = lcsoc.Backlash("lash", "a", 1e-3, into={"a": -90})


@pytest.mark.parametrize("block", [PLAY, STOP, LASH], ids=repr)
def test_added_instability_is_told_with_its_cause_and_remedy(block):
    with pytest.warns(UserWarning, match=f"explicit Euler.*'{block.name}'.*theta=1.*dt below") as said:
        axis(block).discretise(1e-3)
    assert said[0].filename == __file__
    with pytest.warns(UserWarning, match="instability"):
        axis().discretise(1e-3).add(block)
    with warnings.catch_warnings(action="error"):
        axis(block).discretise(0.9 * float(str(said[0].message).split()[-1][:-1]))


@pytest.mark.filterwarnings("error")
def test_no_warning_where_no_instability_is_added():
    for system in axis(), mechanical(1), mechanical(1, 2, 1), mechanical(1, 0, -9), mechanical(1, -3, 9):
        system.discretise(0.01)


def test_the_warning_agrees_with_the_poles_of_random_plants():
    random = np.random.default_rng(0)
    for _ in range(100):
        plant = mechanical(1, *10 ** random.uniform(-1, 3, 2))
        with warnings.catch_warnings(record=True, action="always") as said:
            poles = np.linalg.eigvals(plant.discretise(0.02).A)
        assert bool(said) == (abs(poles).max() > 1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theta", [0.5, 1])
def test_an_implicit_rule_brings_a_passive_axis_to_rest(theta):
    assert abs(simulate(axis(PLAY).discretise(1e-3, theta), [0, 0, 4, 0], 1500, u=0).x[-1, 2:]).max() < 0.05


@pytest.mark.parametrize("theta", [0.5, 1])
@pytest.mark.parametrize(
    "block",
    [
        PLAY,
        STOP,
        lcsoc.SoftContact("stop", {"b": -1}, 500, 0.01, damping=0.3),
        lcsoc.RigidContact("wall", {"a": -1}, 0.02),
        lcsoc.RigidContact("wall", {"a": -1}, 0.02, restitution=0.6),
        lcsoc.Relay("relay", "b_rate", into={"b": -0.01}),
    ],
    ids=repr,
)
def test_an_implicit_rule_takes_the_steps_of_simulate(block, theta):
    system, u = axis(block), 0.1 * np.cos(np.arange(150) / 20)
    expected = simulate(system, [0, 0, 4, 0], 150, 0.15, u, theta).x
    assert simulate(system.discretise(1e-3, theta), [0, 0, 4, 0], 150, u=u).x == pytest.approx(expected, abs=1e-7)


def test_a_list_of_models_may_vary_its_outputs():
    models = [state_space(scipy.signal.StateSpace(A, B, [[gain, 1]], 0)) for gain in (1, 2)]
    assert simulate(models, [1, 2], T=1.0).x == pytest.approx(simulate(models[0], [1, 2], 2, 1.0).x)
