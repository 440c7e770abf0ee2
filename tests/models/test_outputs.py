"""Outputs by name, against the same thing written out in the states."""

import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import InputError, Output
from lcsoc.transcription.stages import step_cost

TIP = {"cart": 1, "angle": -0.6}


def plant():
    return lcsoc.mechanical([1, 0.5], 0.2, [0, 3], [1, 0.3], coordinates=["cart", "angle"], units=["m", "rad"])


def test_results_and_files_hold_outputs(tmp_path):
    system = plant().add(Output("tip", TIP), Output("twice", {"tip": 2}, unit="cubit"))
    run = lcsoc.simulate(pickle.loads(pickle.dumps(system)), [1, 0.5, 0, 0], 5, 1.0, u=1)
    assert np.allclose(run["twice"], 2 * run["cart"] - 1.2 * run["angle"])
    assert [output.unit for output in system.outputs] == ["m", "cubit"] and "tip" in run.names
    run.save(tmp_path / "run.npz")
    assert np.array_equal(np.load(tmp_path / "run.npz")["outputs"][:, 0], run["tip"])


@pytest.mark.parametrize("dt", [None, 0.1])
def test_blocks_read_and_act_along_outputs(dt):
    def blocks(tip):
        wall, rub = lcsoc.RigidContact("wall", tip, 0.3), lcsoc.Friction("rub", tip, 0.2)
        return wall, rub, lcsoc.Relay("relay", tip, -1, 1, into="cart")

    named, plain = plant().add(Output("tip", TIP), *blocks("tip")), plant().add(*blocks(TIP))
    if dt:
        named, plain = named.discretise(dt), plain.discretise(dt)
    for name in "A", "D", "d", "E", "F", "H", "c", "lookahead":
        assert np.allclose(getattr(named, name), getattr(plain, name))
    assert [element.unit for element in named.elements] == [element.unit for element in plain.elements]


def test_systems_from_matrices_take_outputs_and_keep_them():
    for system in lcsoc.examples.cart_pole().system, lcsoc.examples.motor().system:
        named = system.add(Output("sum", dict.fromkeys(system.state_names, 1))).replace(d=1)
        assert named.lcs.outputs[0].row.sum() == system.nx and system.lcs.outputs == ()


def test_an_output_reads_backlash():
    system = plant().add(lcsoc.Backlash("gear", "cart", 0.1), Output("play", {"cart": 1, "gear": -1}))
    run = lcsoc.simulate(system, 0, 20, 2.0, u=1)
    assert run["play"][-1] == pytest.approx(0.05)


@pytest.mark.parametrize("system", [plant(), lcsoc.examples.cart_pole().system])
@pytest.mark.parametrize(("output", "word"), [(Output("tip", "carts"), "carts"), (Output("cart", "angle"), "cart")])
def test_bad_outputs_are_named(system, output, word):
    with pytest.raises(InputError, match=word):
        system.add(output)


ROW = np.array([1, -0.6, 0, 0])


def problem(dt=None, **arguments):
    system = plant().add(Output("tip", TIP), Output("speed", {"cart_rate": 1, "angle_rate": -0.6}))
    system = system.discretise(dt) if dt else system
    return lcsoc.OCP(system, 10, None if dt else 1.0, **({"x0": [0.1, 0.2, 0, 0], "R": 0.01} | arguments))


@pytest.mark.parametrize("dt", [None, 0.1])
def test_the_cost_of_outputs_is_the_one_written_out(dt):
    ref, weights = np.linspace(0, 1, 11), {"tip": 3, "cart": 2, "speed": 0.5}
    ocp = problem(dt, Q=weights, QN={"tip": 7}, x_ref={"tip": ref, "cart_rate": 0.3}, q={"tip": 0.2}, qN={"speed": 1})
    solution = lcsoc.solve_ocp(ocp)
    tip, speed = solution["tip"], solution["speed"]
    nodes = 3 * (tip - ref) ** 2 + 2 * solution["cart"] ** 2 + 0.5 * (speed - 0.3) ** 2 + 0.2 * tip
    running = nodes[:-1].sum() + 0.01 * (solution.u**2).sum() if dt else 0.1 * nodes[1:].sum()
    running += 0 if dt else 0.001 * (solution.u**2).sum()
    assert solution.cost == pytest.approx(running + 7 * (tip[-1] - 1) ** 2 + speed[-1])
    assert lcsoc.solve(lcsoc.transcribe(ocp).lcqp).objective == pytest.approx(solution.cost)
    assert np.allclose(ocp.output_ref, np.column_stack((ref, np.full(11, 0.3))))


def test_bounds_and_end_conditions_on_outputs():
    aim = {"Q": {"tip": 10}, "x_ref": {"tip": 2}}
    named = lcsoc.solve_ocp(problem(x_bounds={"tip": (None, 0.5)}, x_final={"speed": 0.25, "angle": 0}, **aim))
    assert named["tip"].max() == pytest.approx(0.5) and named["speed"][-1] == pytest.approx(0.25)
    assert named["angle"][-1] == pytest.approx(0, abs=1e-9)
    free = problem(x0=None, x_bounds=(None, {"tip": 0.5}), **aim).replace(q={"speed": 0}, x_final={"speed": -1})
    assert lcsoc.solve_ocp(free)["tip"].max() <= 0.5 + 1e-8
    assert lcsoc.MPC(free).step([0.55, 0, -1, 0]).success  # a measured state has no bound
    impossible = lcsoc.solve_ocp(problem(x_bounds={"tip": (1, 2)}, u_bounds=(-1, 1)))
    assert "lower bound of the output tip" in impossible.message


def test_updates_of_outputs_equal_fresh_problems():
    ocp = problem(Q={"tip": 10})
    mpc = lcsoc.MPC(ocp)
    for changes in (
        {"x_ref": {"tip": 1}},
        {"x_bounds": {"tip": (-1, 0.3)}},
        {"x_bounds": {"speed": (-1, 0.3)}},
        {"Q": {"speed": 1, "tip": 2}, "QN": {"tip": 5}, "terminal_ref": {"tip": -1}},
        {"x_bounds": None, "x_ref": [1, 1, 0, 0]},
    ):
        mpc.update(**changes)
        ocp = ocp.replace(N=10, **changes)
        assert mpc.step(ocp.x0).plan.cost == pytest.approx(lcsoc.solve_ocp(ocp).cost)


def test_an_output_far_from_the_origin_keeps_its_cost():
    near = problem(Q={"tip": 10}, x_ref={"tip": 1})
    far = near.replace(x0=[1e6 + 0.1, 0.2, 0, 0], x_ref={"tip": 1e6 + 1})
    assert lcsoc.solve_ocp(far).cost == pytest.approx(lcsoc.solve_ocp(near).cost, rel=1e-6)


def test_a_push_is_found_from_a_target_on_an_output():
    system = lcsoc.mechanical([1, 1], inputs=[1, 0], coordinates=["hand", "box"]).add(
        lcsoc.RigidContact("touch", {"box": 1, "hand": -1}), lcsoc.Friction("floor", "box", 1), Output("load", "box")
    )
    ocp = lcsoc.OCP(system, 20, 2.0, x0=[0, 0.3, 0, 0], R=0.01, QN={"load": 100}, x_ref={"load": 1})
    assert lcsoc.solve_ocp(ocp)["load"][-1] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_step_costs_add_up_to_the_cost(dt):
    soft = lcsoc.PathConstraint("tip", upper=0.2, penalty=0.1, quadratic_penalty=2)
    ocp = problem(dt, Q={"tip": 9, "cart": 1}, x_ref={"tip": np.linspace(0, 1, 11)}, q=0.1, r=0.01, R_du=0.01)
    ocp = ocp.replace(constraints=soft, u_prev=0.5)
    s = lcsoc.solve_ocp(ocp)
    steps = zip(range(10), s.x[:-1], s.x[1:], s.u, s.lam, [ocp.u_prev, *s.u[:-1]], strict=True)
    assert s["tip"].max() > 0.21 and sum(step_cost(ocp, *step) for step in steps) == pytest.approx(s.cost)


@pytest.mark.parametrize("bad", [{"Q": {"tip": -1}}, {"x_ref": {"tips": 1}}, {"x_bounds": {"tip": (1, 0)}}])
def test_bad_arguments_name_the_output(bad):
    with pytest.raises(InputError, match="tip"):
        problem(**bad)
