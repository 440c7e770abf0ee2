"""Every pair of features works, or is in the table of refusals."""

import itertools

import numpy as np
import pytest

from lcsoc import (
    LCS,
    MPC,
    OCP,
    Friction,
    InputError,
    Mode,
    NonlinearSystem,
    PathConstraint,
    Relay,
    SwitchedSystem,
    simulate,
    solve_ocp,
    state_space,
)
from lcsoc.models.combinations import REFUSALS

NAMES = {"state_names": ["q", "v"], "control_names": ["u", "aid"]}
OF_PLANT = ("nonlinear", "modes", "hysteresis", "friction", "curved block", "discrete")
ARGUMENTS = {
    "levels": {"u_levels": {"u": [-1, 0, 1]}},
    "rules": {
        "u_levels": {"u": [-1, 0, 1]}, "dwell": {"u": {0: 1, 1: 2}}, "max_switches": {"u": 2},
        "u_prev": [1, 0], "held": {"u": 1}, "switch_cost": {"u": 0.01},
    },
    "periodic": {"periodic": {"q": 0.3}, "x0": [0, None]},
    "x_final": {"x_final": {"q": 0.3}},
    "free T": {"T": (0.8, 1.5), "time_weight": 0.1},
    "exact": {"scheme": "exact"},
    "theta": {"theta": 0.5},
    "rates": {"R_du": 0.001, "du_bounds": {"aid": (-30, 30)}},
    "cost": {"cost": lambda x, u: 0.1 * np.cos(x[0])},
    "final set": {"constraints": [PathConstraint("q", lower=0.25, upper=0.35, at="final")]},
    "curved limit": {"constraints": [PathConstraint(lambda x, u: x[0] ** 2 + x[1] ** 2, upper=0.6)]},
    "soft limit": {"constraints": [PathConstraint("v", upper=0.3, penalty=1.0)]},
}  # fmt: skip
FEATURES = (*OF_PLANT, *ARGUMENTS, "global", "MPC")
# These contradict each other, whatever the planner: a discrete system has its own steps, and an exact one no theta.
MEANINGLESS = [{"discrete", "free T"}, {"discrete", "exact"}, {"exact", "theta"}]
N, DT = 5, 0.2


def plant(features):
    dt, drags = DT if "discrete" in features else None, {"soft": 0.2, "hard": 1.0}

    def rate(x, u, drag):
        change = np.array([x[1], u[0] + u[1] - drag * x[1] - np.sin(x[0])])
        return x + dt * change if dt else change

    def matrices(drag):
        A, B = np.array([[0, 1], [-1, -drag]]), np.array([[0, 0], [1.0, 1]])
        return (np.eye(2) + dt * A, dt * B) if dt else (A, B)

    if features & {"modes", "hysteresis"}:
        modes = [
            Mode(name, rate=lambda x, u, drag=drag: rate(x, u, drag), where=lambda x, u, side=side: side * x[1] - 0.2)
            if "nonlinear" in features
            else Mode(name, *matrices(drag), where=([[0, side]], None, [0.2]))
            for (name, drag), side in zip(drags.items(), (1, -1), strict=True)
        ]
        system = SwitchedSystem(modes, dt, **NAMES, hysteresis="hysteresis" in features)
    elif "nonlinear" in features:
        system = NonlinearSystem(lambda x, u, lam: rate(x, u, 0.2), states=["q", "v"], controls=["u", "aid"], dt=dt)
    else:
        A, B = matrices(0.2)
        system = state_space(LCS(A, B=B, dt=dt, **NAMES))
    blocks = {
        "friction": Friction("rub", "v", 0.05, into="v"),
        "curved block": Relay("side", lambda x: x[1] + 0.2 * x[0] ** 2, -0.05, 0.05, into={"v": -1}),
    }
    return system.add(*(block for name, block in blocks.items() if name in features))


def solved(features):
    data = {"T": None if "discrete" in features else N * DT, "x0": [0, 0], "Q": [1, 0.1], "R": 0.05, "x_ref": [0.5, 0]}
    rows = [row for name in sorted(features) for row in ARGUMENTS.get(name, {}).get("constraints", [])]
    for name in sorted(features):
        data |= ARGUMENTS.get(name, {})
    ocp = OCP(plant(features), N, u_bounds=(-4, 4), **data | {"constraints": rows})
    options = {"method": "global"} if "global" in features else {}
    return MPC(ocp, **options).step([0, 0]).plan if "MPC" in features else solve_ocp(ocp, **options)


@pytest.mark.parametrize("pair", list(itertools.combinations(FEATURES, 2)), ids=" and ".join)
def test_a_pair_works_or_is_refused(pair):
    features = set(pair)
    if features in MEANINGLESS:
        with pytest.raises(InputError):
            solved(features)
        return
    try:
        plan = solved(features)
    except InputError as error:
        listed = [f"{row.feature[1:]} is not offered with {other}" for row in REFUSALS for other in row.others]
        assert any(phrase in str(error) for phrase in listed), error
        return
    assert plan.success, plan.message
    ocp, modes = plan.ocp, plan.modes.get("mode")
    run = simulate(
        ocp.system, plan.x[0], N, None if ocp.system.dt else plan.T, plan.u, ocp.theta, modes=modes, scheme=ocp.scheme
    )
    assert run.success and run.x == pytest.approx(plan.x, abs=1e-6)
    if features & {"periodic", "x_final", "final set"}:
        assert plan["q"][-1] == pytest.approx(0.3, abs=0.05 * ("final set" in features) + 1e-6)
    if "periodic" in features:
        assert plan["v"][-1] == pytest.approx(plan["v"][0], abs=1e-6)
    if features & {"levels", "rules"}:
        assert set(plan["u"]) <= {-1, 0, 1}
    if "rules" in features:
        assert plan["u"][0] == 1 and np.count_nonzero(np.diff(plan["u"])) <= 2
