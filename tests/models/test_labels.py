"""pandas labels and masks mean what the dicts, None and infinite bounds mean."""

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, OCP, InputError, PathConstraint, simulate

pd = pytest.importorskip("pandas")
CART = lcsoc.mechanical(1, inputs=[[1, 2]], coordinates=["q"], velocities=["v"], controls=["a", "b"])
CART = CART.add(lcsoc.Output("ahead", {"q": 1, "v": 0.5}))
TIMES = pd.date_range("2020-01-01", periods=4, freq="s")
INF = np.inf


def masked(*values):
    return np.ma.masked_equal(values, 99)


def table(rows, index=None, columns=None):
    return pd.DataFrame(rows, index and list(index), columns and list(columns))


@pytest.mark.parametrize(
    ("name", "given", "plain"),
    [
        ("x0", pd.Series({"v": 1, "q": 2}), [2, 1]),
        ("x0", pd.Series({"v": 1}), [None, 1]),
        ("x0", pd.Series([1, 2]), [1, 2]),
        ("x0", pd.Series({"v": 1, "q": pd.NA}, dtype="Float64"), [None, 1]),
        ("x0", table([[1, 2]], columns="vq"), [2, 1]),
        ("x0", masked(99, 1), [None, 1]),
        ("x_final", [np.ma.masked, 1], [None, 1]),
        ("x_final", pd.Series({"ahead": 1}), {"ahead": 1}),
        ("x_final", {"q": np.ma.masked, "v": 2}, [None, 2]),
        ("x_ref", pd.DataFrame({"v": range(4), "q": 7.0}, TIMES), [[7, k] for k in range(4)]),
        ("x_ref", pd.DataFrame({"ahead": range(4)}, TIMES.astype(str)), {"ahead": range(4)}),
        ("x_ref", pd.DataFrame([[7, k] for k in range(4)], TIMES.astype(str)), [[7, k] for k in range(4)]),
        ("x_ref", table([range(4), [7] * 4], "vq"), [[7, k] for k in range(4)]),
        ("x_ref", [pd.Series({"v": k, "q": 7}) for k in range(4)], [[7, k] for k in range(4)]),
        ("x_ref", {"v": pd.Series(range(4), TIMES)}, [[0, k] for k in range(4)]),
        ("u_prev", pd.Series({"b": 1, "a": 2}), [2, 1]),
        ("Q", pd.Series({"v": 1, "ahead": 2}), {"v": 1, "ahead": 2}),
        ("Q", table([[1, 5], [2, 1]], "vq", "qv"), [[2, 1], [1, 5]]),
        ("Q", table([[1, 0], [0, 2]], ["ahead", "v"], ["ahead", "v"]), {"ahead": 1, "v": 2}),
        ("R", table([[5, 1], [1, 2]], columns="ba"), [[2, 1], [1, 5]]),
        ("x_bounds", (pd.Series({"v": -1}), pd.Series({"v": 1, "ahead": 2})), {"v": (-1, 1), "ahead": (None, 2)}),
        ("x_bounds", table([[1, -1], [2, -2]], "vq", ["upper", "lower"]), ([-2, -1], [2, 1])),
        ("x_bounds", table([[-1, -2], [1, 2]], columns="vq"), ([-2, -1], [2, 1])),
        ("x_bounds", table([[-2, -1], [2, 1]]), ([-2, -1], [2, 1])),
        ("u_bounds", pd.Series({"b": (0, 1)}), ([-INF, 0], [INF, 1])),
        ("u_bounds", (masked(99, 0), [masked(1, 99)] * 3), ([-INF, 0], [1, INF])),
        ("u_bounds", {"a": (None, masked(1, 99, 3))}, {"a": (None, [1, INF, 3])}),
        (
            "constraints",
            PathConstraint(x=pd.Series({"v": 2}), upper=masked(1, 99, 3)),
            PathConstraint({"v": 2}, upper=[1, INF, 3]),
        ),
        (
            "constraints",
            PathConstraint(u=table([[1, 2], [3, 4]], "rs", "ba"), upper=pd.Series({"s": 6, "r": 5})),
            PathConstraint(u=[[2, 1], [4, 3]], upper=[5, 6]),
        ),
    ],
)
def test_an_argument_states_the_same_problem_as_its_plain_form(name, given, plain):
    base = {"N": 3, "T": 1.0, "Q": {"q": 1, "v": 2, "ahead": 3}, "R": 1, "R_du": 1}
    expected = lcsoc.transcribe(OCP(CART, **base | {name: plain})).lcqp
    for ocp in OCP(CART, **base | {name: given}), OCP(CART, **base).replace(**{name: given}).replace(theta=1):
        found = lcsoc.transcribe(ocp).lcqp
        for part in "g", "lb", "ub", "lbA", "ubA":
            np.testing.assert_array_equal(getattr(found, part), getattr(expected, part))
        assert (found.Q != expected.Q).nnz == (found.A != expected.A).nnz == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"x0": pd.Series({"q": 1, "speed": 2})}, "speed"),
        ({"x0": pd.Series([1, 2], ["q", "q"])}, "'q' twice"),
        ({"x0": pd.Series({1: 0.0, 0: 1.0})}, "not in order"),
        ({"x0": pd.Series({"q": 1, "v": np.nan})}, "NaN"),
        ({"R": table(np.eye(2), "ab", "ac")}, "label in R 'c'"),
        ({"x_ref": masked(1, 99)}, r"x_ref\[1\] is masked"),
        ({"x_ref": [masked(1, 99)] * 4}, "masked"),
        ({"x_ref": {"q": masked(1, 99, 2, 3)}}, "masked"),
        ({"Q": masked(1, 99)}, "masked"),
        ({"time_weight": masked(99)}, "masked"),
    ],
)
def test_what_has_no_meaning_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        OCP(CART, 3, 1.0, **arguments)


def test_an_lcqp_reads_masked_bounds_and_labelled_trajectories(toy):
    assert toy.replace(ub=masked(1, 99)).ub.tolist() == [1, INF]
    pack = lcsoc.transcribe(OCP(CART, 3, 1.0)).pack
    np.testing.assert_array_equal(pack(table([[1, 2]] * 4, columns="vq"), 0, 0), pack([2, 1], 0, 0))


def test_systems_read_labelled_matrices():
    A, B = table([[-1, -4], [1, 0]], "vq", "vq"), table([[0], [3]], "qv", "f")
    mode = lcsoc.Mode("on", A, B, where=(pd.Series({"q": 1}), None, 2))
    for system in (
        LCS(A, B=B, state_names=["q", "v"]),
        lcsoc.FilippovSystem(A, B=B, G=[0, 0], C=pd.Series({"v": 1}), state_names=["q", "v"]),
        lcsoc.SwitchedSystem([mode], state_names=["q", "v"]),
    ):
        assert (system.A.ravel().tolist(), system.B.ravel().tolist()) == ([0, 1, -4, -1], [0, 3])
        assert system.control_names == ("f",)
    assert system.modes[0].where[0].tolist() == [[1, 0]]
    assert (LCS(A, B=B).state_names, LCS(A, B=B).B.tolist()) == (("v", "q"), [[3], [0]])
    pair = lcsoc.mechanical(pd.Series({"m": 2, "n": 4}), force=pd.Series({"n": 8, "m": 2}))
    assert (pair.state_names[:2], pair.d.tolist()) == (("m", "n"), [0, 0, 1, 2])


def test_simulation_control_and_estimation_read_labels():
    x, u = pd.Series({"v": 1.0, "q": 2.0}), pd.Series({"b": 1.0, "a": 3.0})
    expected = simulate(CART, [2, 1], 3, 1.0, u=[3, 1]).x
    for control in u, pd.DataFrame([u] * 3, TIMES[:3]), lambda t, x: u:
        np.testing.assert_array_equal(simulate(CART, x, 3, 1.0, u=control).x, expected)
    ocp = OCP(CART, 3, 1.0, Q={"ahead": 1}, R=1)
    assert lcsoc.MPC(ocp).step(x).u == pytest.approx(lcsoc.MPC(ocp).step([2, 1]).u)
    with pytest.raises(InputError, match="masked"):
        lcsoc.MPC(ocp).step(masked(99.0, 1.0))
    path = {"ahead": np.arange(9.0)}
    loops = [lcsoc.closed_loop(lcsoc.MPC(ocp), x, 3, x_ref=form(path)) for form in (dict, pd.DataFrame)]
    assert loops[0].x == pytest.approx(loops[1].x)

    def estimate(y, u, noise):
        estimator = lcsoc.Estimator(CART, ["q", "v"], noise, 0.1, N=2, T=1.0)
        return [estimator.step(y, u).x for _ in range(2)][-1]

    assert estimate(x, u, x) == pytest.approx(estimate([2, 1], [3, 1], [2, 1]))
    assert estimate(masked(2, 99), u, 1) == pytest.approx(estimate([2, None], u, 1))
