"""Blocks whose `of` is a function, against named signals, pairs written by hand, and closed forms."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import lcsoc
from lcsoc import Backlash, DeadZone, Friction, InputError, Output, Relay, Saturation

pytest.importorskip("casadi")

BLOCKS = {
    "relay": lambda of: Relay("b", of, -1, 2, threshold=0.1, into={"q": -1}),
    "saturation": lambda of: Saturation("b", of, -0.3, 0.4, into={"q": -3}),
    "dead zone": lambda of: DeadZone("b", of, -0.2, 0.3, into={"q": -3}),
    "backlash": lambda of: Backlash("b", of, 0.3, into={"q": -3}),
}


def mass():
    return lcsoc.mechanical(1.0, 0.1, inputs=1, controls=["u"])


def surface(x):
    return x[0] + x[1] + 0.15 * x[1] ** 2


def sliding():
    return mass().add(Relay("push", lambda x: surface(x), into={"q": -1}))


def by_hand():
    return lcsoc.NonlinearSystem(
        lambda x, u, lam: [x[1], u[0] - 0.1 * x[1] + 1 - 2 * lam[0]],
        lambda x, u, lam: [lam[1] - surface(x), 1 - lam[0]],
        states=mass().state_names, controls=["u"], multipliers=2,
    )  # fmt: skip


def problem(system):
    return lcsoc.OCP(system, N=15, T=3.0, x0=[1, 0], Q=1, R=0.5, u_bounds=(-0.5, 0.5))


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
@pytest.mark.parametrize("is_discrete, theta", [(False, 1.0), (False, 0.5), (True, 0.0), (True, 0.5), (True, 1.0)])
@pytest.mark.filterwarnings("ignore:discretise")
def test_a_linear_function_acts_as_the_named_signal(block, is_discrete, theta):
    runs = []
    for of in lambda x: x[0] + 0.5 * x[1], dict(zip(mass().state_names, (1, 0.5), strict=True)):
        system = mass().add(Output("twice", {"q": 2}), block(of)).add(Friction("rail", "twice", mu=0.02))
        x0, steps = [1, 0, 1][: system.nx], {} if is_discrete else {"T": 6.0, "theta": theta}
        runs.append(lcsoc.simulate(system.discretise(0.1, theta) if is_discrete else system, x0, N=60, **steps))
    curved, named = runs
    assert curved.system.is_nonlinear and curved.names == named.names
    for name in named.names:
        np.testing.assert_allclose(curved[name], named[name], atol=1e-7, err_msg=name)
    assert curved.modes["b"].tolist() == named.modes["b"].tolist()
    assert len(set(named.modes["b"])) > 1


@pytest.mark.parametrize("is_discrete, theta", [(False, 1.0), (False, 0.5), (True, 0.0), (True, 0.5)])
def test_a_saturation_clips_the_true_function(is_discrete, theta):
    system = mass().add(Saturation("b", lambda x: x[0] ** 3, -0.2, 0.3, into={"q": -3}))
    steps = {} if is_discrete else {"T": 6.0, "theta": theta}
    run = lcsoc.simulate(system.discretise(0.1, theta) if is_discrete else system, [1, 0], N=60, **steps)
    now, later = run["q"][:-1], run["q"][1:]
    signal = theta * later**3 + (1 - theta) * now**3 if is_discrete else (theta * later + (1 - theta) * now) ** 3
    np.testing.assert_allclose(run["b"], signal.clip(-0.2, 0.3), atol=1e-7)
    if is_discrete or theta == 1:
        assert run.modes["b"].tolist() == np.select([signal < -0.2, signal > 0.3], ["low", "high"], "linear").tolist()


def test_a_nonlinear_plant_slides_on_a_circle():
    plant = lcsoc.NonlinearSystem(
        lambda x, u, lam: [(1 - u[0]) * x[0] - x[1], (1 - u[0]) * x[1] + x[0]], states=["a", "b"], controls=["drain"]
    )
    system = plant.add(Relay("rim", lambda x: x @ x, 0, 3, threshold=4, into="drain"))
    run = lcsoc.simulate(system, [1, 0], N=100, T=2.0)
    is_on = np.hypot(*run.x[1:].T) > 2 - 1e-7
    assert system.nu == 0 and run.modes["rim"].tolist() == np.where(is_on, "sliding", "low").tolist()
    assert run.switch_times["rim"] == pytest.approx([math.log(2)], abs=0.03)
    assert run["rim"][-1] == pytest.approx(1 - (1 - math.sqrt(1 - 0.02**2)) / 0.02)  # a step keeps the radius


def test_plans_and_closed_loops_are_those_of_pairs_by_hand():
    ours, theirs = (lcsoc.solve_ocp(problem(system)) for system in (sliding(), by_hand()))
    assert ours.success and ours.cost == pytest.approx(theirs.cost, rel=1e-6)
    signal = surface(ours.x[1:].T)
    assert (
        ours.modes["push"].tolist() == np.select([signal < -1e-6, signal > 1e-6], ["low", "high"], "sliding").tolist()
    )
    ours, theirs = (lcsoc.closed_loop(lcsoc.MPC(problem(each)), x0=[1, 0], steps=8) for each in (sliding(), by_hand()))
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert ours.modes["push"][0] == "high"


def test_a_plan_with_a_curved_spring_replays_under_the_trapezoidal_rule():
    system = mass().add(DeadZone("b", lambda x: x[0] ** 3, -0.1, 0.1, into={"q": -3}))
    plan = lcsoc.solve_ocp(problem(system).replace(theta=0.5))
    assert plan.success
    np.testing.assert_allclose(lcsoc.simulate(system, [1, 0], u=plan.u, N=15, T=3.0, theta=0.5).x, plan.x, atol=1e-6)


def test_the_estimator_finds_the_speed():
    run = lcsoc.simulate(sliding(), [1, 0], N=20, T=2.0)
    estimator = lcsoc.Estimator(sliding(), measured=["q"], noise=1e-4, N=5, T=0.5)
    estimate = estimator.step(run.x[0, 0])
    for k in range(20):
        estimate = estimator.step(run.x[k + 1, 0], run.u[k])
    np.testing.assert_allclose(estimate.x, run.x[-1], atol=1e-2)


def test_copies_keep_the_trace():
    gain = [1.0]
    block = Relay("b", lambda x: np.sin(x[0]) + gain[0] * x[1], into="u")
    plant = lcsoc.NonlinearSystem(lambda x, u, lam: [x[1], -u[0] - np.sin(x[0])], states=2, controls=["u"])
    systems = [plant.add(block), mass().add(block)]
    gain[0] = 5.0
    for system in systems:
        stored = pickle.loads(pickle.dumps(system))
        for other in stored, stored.add(Output("y", system.state_names[0])), system.add():
            np.testing.assert_allclose(other.linearise([1, 0]).E[0], [-np.cos(1), -1])
    assert systems[0].replace(dt=0.1).linearise([1, 0]).E[0, 1] == -1
    assert plant.add(block).linearise([1, 0]).E[0, 1] == -5


def test_a_sweep_and_the_exports_take_a_lambda(tmp_path):
    (plan,) = lcsoc.sweep([pickle.loads(pickle.dumps(problem(sliding())))], workers=1, progress=False)
    assert pickle.loads(pickle.dumps(plan)).modes["push"].tolist() == plan.modes["push"].tolist()
    plan.save(tmp_path / "plan.csv")
    assert "push" in (tmp_path / "plan.csv").read_text()


def test_outputs_with_feedthrough_remain():
    plant = lcsoc.state_space(SimpleNamespace(A=[[-1.0]], B=[[1.0]], C=[[2.0]], D=[[3.0]]))
    run = lcsoc.simulate(plant.add(Saturation("b", lambda x: -(x[0] ** 3), into="u")), [2], N=10, T=1.0)
    np.testing.assert_allclose(run["y"], 2 * run.x[1:, 0] + 3 * run["b"])


@pytest.mark.parametrize(
    "of", [lambda x: x, lambda x: math.sin(x[0]), lambda x: x[2], lambda x, u: x[0], lambda x: None, lambda x: np.nan]
)
def test_a_bad_function_names_its_block(of):
    for plant in mass(), by_hand():
        with pytest.raises(InputError, match=r"In Relay\('side'\), of\(x\)"):
            plant.add(Relay("side", of, into="u"))
