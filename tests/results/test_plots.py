"""What the figures hold, read back from matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import lcsoc
from lcsoc import LCS, MPC, OCP, InputError, Output, PathConstraint, closed_loop, simulate, solve_ocp

CART = LCS([[1, 0.1], [0, 1]], B=[0.005, 0.1], dt=0.1, state_names=["q", "v"], state_units=["m", "m/s"])
TIPPED = CART.add(Output("tip", {"q": 1, "v": 0.5}))
REFERENCE, BOUND = "--", ":"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(axes, style):
    return [line.get_ydata() for line in axes.lines if line.get_linestyle() == style]


def labels(figure):
    return [axes.get_ylabel() for axes in figure.axes]


def test_references_are_of_signals_with_a_weight_or_a_given_one():
    ramp = np.linspace(0, 1, 11)
    ocp = OCP(TIPPED, 10, x0=0, Q={"tip": 1}, R=0.1, x_ref={"tip": ramp, "q": 0})
    q, v, tip, _ = solve_ocp(ocp).plot().axes
    assert drawn(tip, REFERENCE)[0] == approx(ramp) and len(drawn(q, REFERENCE)) == 1 and not drawn(v, REFERENCE)


def test_near_bounds_are_in_view_and_far_ones_flatten_nothing():
    limit = PathConstraint({"v": -2}, lower=-1)
    solution = solve_ocp(OCP(CART, 20, x0=0, Q=[9, 0], R=0.1, x_ref=[1, 0], u_bounds=(-1e3, 3), constraints=[limit]))
    _, v, u = solution.plot().axes
    assert [bound[0] for bound in drawn(u, BOUND)] == [-1e3, 3] and drawn(v, BOUND)[0] == approx(0.5)
    assert -10 < u.get_ylim()[0] < solution.u.min() and u.get_ylim()[1] > 3


def test_signals_choose_the_axes():
    run = simulate(TIPPED, [1, 1], 5)
    figure = run.plot(signals=["u", ["q", "tip"], "v"])
    assert labels(figure) == ["u", "signals [m]", "v [m/s]"]
    assert [text.get_text() for text in figure.axes[1].get_legend().get_texts()] == ["q", "tip"]
    assert figure.axes[2].get_legend() is None and labels(run.plot(signals="tip")) == ["tip [m]"]


@pytest.mark.parametrize("signals", [["tipp"], [], [[]], 3, [["q", ["v"]]]])
def test_bad_signals_are_named_and_leave_no_figure(signals):
    plt.close("all")
    with pytest.raises(InputError, match="signals"):
        simulate(TIPPED, 0, 2).plot(signals=signals)
    assert not plt.get_fignums()


def test_states_of_another_size_or_origin_have_their_own_axes():
    system = LCS(np.eye(4), d=[1, 1e-3, 2, 1], dt=1)
    assert labels(simulate(system, [0, 0, 0, 1e4], 5).plot()) == ["states", "x2", "x4"]
    many = simulate(LCS(np.eye(30), d=10.0 ** np.arange(30), dt=1), 0, 2).plot()
    assert len(many.axes) <= 6 and sum(len(axes.lines) for axes in many.axes) == 30


@pytest.mark.parametrize(("T", "unit", "seconds"), [(4e-5, "µs", 1e-6), (4e-3, "ms", 1e-3), (144e3, "h", 3600)])
def test_time_is_labelled_in_a_unit_that_suits_it_and_drawn_in_seconds(T, unit, seconds):
    (axes,) = simulate(LCS(0, d=1), 0, 4, T).plot().axes
    ticks = [label.get_text() for label in axes.get_xticklabels()]
    assert axes.get_xlabel() == f"time [{unit}]" and "4" in (tick.rstrip("0") for tick in ticks)
    assert seconds * np.array(ticks, float) == approx(axes.get_xticks()) and axes.lines[0].get_xdata()[-1] == approx(T)


def test_an_exact_plan_is_drawn_between_its_nodes():
    plan = solve_ocp(OCP(lcsoc.mechanical(1, inputs=1), 1, 1.0, x0=0, R=1, x_final={"q": 1}, scheme="exact"))
    t, q = plan.plot(signals="q").axes[0].lines[0].get_data()
    assert len(t) > 100 and q == approx(t**2)


def test_each_mode_has_its_own_colour():
    system = lcsoc.mechanical(1, inputs=[1]).add(
        lcsoc.Friction("friction", "q", 0.1),
        lcsoc.SoftContact("wall", "q", 1),
        lcsoc.Relay("relay", "q", -0.1, 0.1, into={"q": -1}),
        lcsoc.DeadZone("play", "q", -0.1, 0.1, into={"q": -1}),
    )
    run = simulate(system, [1, 0], 200, 20.0)
    bars = run.plot().axes[-1].collections
    modes = set(np.concatenate(list(run.modes.values())))
    assert len({tuple(bar.get_facecolor()[0]) for bar in bars}) == len(modes) > 6


def test_a_loop_draws_what_held_at_each_step():
    ramp, limit = np.maximum(np.arange(30.0) - 8, 0) / 10, 1 + np.arange(30.0)
    ocp = OCP(CART, 5, Q=[1, 0], R=0.1, x_bounds={"q": (-0.5, None)})
    estimator = lcsoc.Estimator(CART, ["q"], 1e-3, 1e-3, N=3)
    loop = closed_loop(
        MPC(ocp), [-0.6, 0], 12, x_ref={"v": ramp}, preview={"u_bounds": (None, limit)}, estimator=estimator
    )
    _, v, u, steps = loop.plot().axes
    assert drawn(v, REFERENCE)[0] == approx(ramp[:13]) and drawn(u, BOUND)[0][:-1] == approx(limit[:12])
    assert drawn(v, "None")[0] == approx(loop.estimates[:, 1])
    (relaxed,) = (line for line in steps.lines if line.get_label() == "relaxed")
    assert relaxed.get_xdata() == approx(loop.step_t[loop.relaxed])
