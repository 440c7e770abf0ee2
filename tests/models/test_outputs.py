"""Outputs by name, against the same thing written out in the states."""

import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import InputError, Output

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
