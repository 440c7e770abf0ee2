"""One system a step, against single steps of each system and against the Riccati recursion."""

import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import InputError
from lcsoc.models.sequence import SystemSequence

MU = np.linspace(0.5, 2.0, 12)


def carriage(mu, dt=None, mass=1.0):
    system = lcsoc.mechanical(mass, inputs=1).add(lcsoc.Friction("rub", "q", mu), lcsoc.Output("mm", {"q": 1e3}))
    return system.discretise(dt) if dt else system


def pusher(mu):
    return lcsoc.mechanical([1, 1], inputs=[1, 0], coordinates=["hand", "box"]).add(
        lcsoc.RigidContact("touch", {"box": 1, "hand": -1}), lcsoc.Friction("floor", "box", mu)
    )


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_simulation_is_one_step_of_each_system(dt):
    systems, x = [carriage(mu, dt) for mu in MU], [0, 0]
    run = pickle.loads(pickle.dumps(lcsoc.simulate(systems, x, T=None if dt else 1.2, u=1.0)))
    for k, system in enumerate(systems):
        one = lcsoc.simulate(system, x, 1, None if dt else 0.1, u=1.0)
        x = one.x[1]
        assert np.allclose(run.x[k + 1], x) and run["rub"][k] == pytest.approx(one["rub"][0])
        assert run.modes["rub"][k] == one.modes["rub"][0]
    assert set(run.modes["rub"]) == {"stick", "slip"}


def test_time_varying_lqr():
    random = np.random.default_rng(0)
    A, B, P, x0 = random.normal(size=(8, 3, 3)), random.normal(size=(8, 3, 2)), np.eye(3), np.ones(3)
    for a, b in zip(A[::-1], B[::-1], strict=True):
        P = np.eye(3) + a.T @ P @ (a - b @ np.linalg.solve(np.eye(2) + b.T @ P @ b, b.T @ P @ a))
    systems = [lcsoc.LCS(a, B=b, dt=1) for a, b in zip(A, B, strict=True)]
    for system in systems, SystemSequence(systems[0], {"A": A, "B": B}):
        assert lcsoc.solve_ocp(lcsoc.OCP(system, x0=x0, Q=1, R=1, QN=1)).cost == pytest.approx(x0 @ P @ x0)


@pytest.mark.parametrize("theta", [1.0, 0.5])
def test_a_plan_finds_contact_and_replays(theta, tmp_path):
    systems = [pusher(mu) for mu in MU]
    ocp = lcsoc.OCP(systems, T=2.0, x0=[0, 0.3, 0, 0], R=0.01, QN={"box": 100}, x_ref={"box": 1}, theta=theta)
    solution = lcsoc.solve_ocp(ocp)
    replay = lcsoc.simulate(systems, ocp.x0, T=2.0, u=solution.u, theta=theta)
    assert solution["box"][-1] > 0.9 and np.allclose(replay.x, solution.x, atol=1e-6)
    for guess in {"u": solution.u}, {"x": solution.x}, replay:
        assert lcsoc.solve_ocp(ocp, guess).cost <= solution.cost * (1 + 1e-6)
    solution.save(tmp_path / "plan.csv")


def test_a_constraint_on_an_element_uses_each_steps_own():
    limit = lcsoc.PathConstraint({"u": 1, "rub": 1}, upper=0.5)
    ocp = lcsoc.OCP(
        [carriage(mu) for mu in MU], T=1.2, x0=[0, 1], Q={"q": 100}, x_ref=[9, 0], R=1e-3, constraints=limit
    )
    assert np.allclose(lcsoc.solve_ocp(ocp).u[:6, 0], MU[:6] + 0.5)


def test_changed_transcriptions_equal_fresh_ones():
    limit = lcsoc.PathConstraint({"u": 1, "rub": 1}, upper=0.5)
    ocp = lcsoc.OCP([carriage(mu) for mu in MU], T=1.2, x0=0, Q={"mm": 1}, R=1, du_bounds=(-9, 9), constraints=limit)
    transcription = lcsoc.transcribe(ocp)
    other_output = lcsoc.mechanical(1, 2, inputs=1).add(lcsoc.Friction("rub", "q", 1), lcsoc.Output("mm", "q_rate"))
    for changes in (
        {"system": [carriage(mu, mass=2) for mu in MU]},
        {"system": [carriage(mu) for mu in MU - 0.5]},
        {"system": carriage(0.0)},
        {"system": carriage(1.0)},
        {"constraints": lcsoc.PathConstraint("mm", lower=0)},
        {"system": other_output},
        {"constraints": lcsoc.PathConstraint("mm", lower=0, penalty=1)},
        {"constraints": lcsoc.PathConstraint("mm", lower=0, quadratic_penalty=1)},
    ):
        transcription = transcription.changed(transcription.problem.changed(transcription.ocp.replace(**changes)))
        ocp = ocp.replace(N=12, T=1.2, **changes)
        for name, expected in vars(lcsoc.transcribe(ocp).lcqp).items():
            found = vars(transcription.lcqp)[name]
            assert (found != expected).nnz == 0 if hasattr(found, "nnz") else np.array_equal(found, expected), name


def test_a_simulation_that_stops_keeps_its_steps():
    systems = [lcsoc.LCS(1, F=0, c=c, dt=1) for c in (1, 1, -1, 1)]
    run = lcsoc.simulate(systems, 0)
    assert not run.success and list(run.modes["lam"]) == ["inactive"] * 2


@pytest.mark.parametrize(
    ("systems", "N", "words"),
    [
        ([carriage(1, 0.1), carriage(1, 0.2)], None, r"system\[1\].*dt = 0.2, not 0.1"),
        ([carriage(1, 0.1), pusher(1).discretise(0.1)], None, "step 1.*states"),
        ([carriage(1, 0.1), None], None, r"system\[1\]"),
        ([carriage(1, 0.1)] * 2, 3, "2 systems.*N = 3"),
        ([], None, "empty"),
    ],
)
def test_bad_lists_are_named(systems, N, words):
    with pytest.raises(InputError, match=words):
        lcsoc.OCP(systems, N)
