"""Each mistake raises InputError, and the message names the argument."""

import numpy as np
import pytest
import scipy.sparse as sp

import lcsoc
from lcsoc import LCQP, LCS, MPC, OCP, FilippovSystem, Friction, InputError, PathConstraint

TOY = {"Q": np.eye(2), "g": [1, 1], "L": [[1, 0]], "R": [[0, 1]], "A": [[1, 1]]}
LINEAR = {"A": np.eye(2), "B": [0, 1], "d": [0, 0]}
SYSTEM = LCS(**LINEAR, D=[0, 1], E=[1, 0], F=1)
HORIZON = {"system": SYSTEM, "N": 5, "T": 1.0, "x0": [1, 0]}
MASS = lcsoc.mechanical(1, inputs=1)

CALLS = [
    (LCQP, TOY, "Q g L R A lbA ubA lb ub lbL ubL lbR ubR c0 x0"),
    (LCS, LINEAR | {"D": [0, 1]}, "A B D d E F H c dt"),
    (FilippovSystem, LINEAR | {"G": [0, 1], "C": [1, 0]}, "A B d G C c"),
    (OCP, HORIZON, "system N T x0 Q R QN x_ref u_ref terminal_ref x_final x_bounds u_bounds theta grid q r qN"),
    (OCP, HORIZON, "R_du du_bounds u_prev disturbance constraints"),
    (lcsoc.simulate, HORIZON, "system x0 N T u theta grid disturbance"),
    (lcsoc.mechanical, {"mass": [1, 1]}, "mass damping stiffness inputs force coordinates controls"),
    (Friction, {"name": "f", "along": "q", "mu": 1}, "mu surface_speed"),
    (lcsoc.solve, {"problem": LCQP(**TOY)}, "problem warm_start method qp_solver time_limit seed effort gap"),
    (lcsoc.solve_ocp, {"ocp": OCP(**HORIZON)}, "ocp warm_start print_level store_steps max_iterations"),
    (lambda **arguments: MPC(OCP(**HORIZON)).step(**arguments), {"x": [0, 0]}, "x x_ref"),
    (
        lambda **arguments: lcsoc.closed_loop(MPC(OCP(**HORIZON)), **arguments),
        {"x0": 0, "steps": 2},
        "x0 steps noise x_ref plant",
    ),
]


@pytest.mark.parametrize(
    "wrong", [np.nan, [[1j, 0], [0, 1]], [[1, 2], [3]], np.ones((7, 9)), np.ones((2, 2, 2)), "text"], ids=repr
)
@pytest.mark.parametrize(
    ("function", "good", "names"), CALLS, ids=lambda value: value if isinstance(value, str) else ""
)
def test_nan_complex_ragged_and_misshapen_data(function, good, names, wrong):
    function(**good)
    for name in names.split():
        with pytest.raises(InputError, match=rf"\b{name}\b"):
            function(**good | {name: wrong})


@pytest.mark.parametrize(
    ("function", "good", "change", "message"),
    [
        (LCQP, TOY, {"A": [[1, np.inf]]}, r"A\[0, 1\] is infinite"),
        (LCQP, TOY, {"L": sp.csr_array([[0, np.nan]])}, r"L\[0, 1\] is NaN"),
        (LCQP, TOY, {"lbL": -np.inf}, "lbL is infinite"),
        (LCQP, TOY, {"lbR": [-np.inf]}, r"lbR\[0\] is infinite"),
        (LCQP, TOY, {"lb": np.inf}, r"lb is \+inf"),
        (LCQP, TOY, {"Q": [[1, 2], [2, 1]]}, "Q is not positive semidefinite"),
        (LCQP, TOY, {"Q": [[1e6, 0], [0, -1e-6]]}, "Q is not positive semidefinite"),
        (LCQP, TOY, {"Q": [[2, 1], [0, 2]]}, "Q is not symmetric"),
        (LCQP, TOY, {"Q": sp.coo_array((10**11, 10**11))}, "Q is too large"),
        (LCQP, TOY, {"R": np.eye(2)}, "R has 2 rows, but L has 1"),
        (LCS, LINEAR, {"B": [[1], [2], [3]]}, "B has 3 rows.*A is 2 x 2"),
        (LCS, LINEAR, {"state_names": ["u", "v"]}, "'u' twice"),
        (OCP, HORIZON, {"N": 0}, "N must be at least 1"),
        (OCP, HORIZON, {"N": 2.5}, "N must be a whole number"),
        (OCP, HORIZON, {"N": 10**11}, "N must be at most"),
        (OCP, HORIZON, {"N": 10**7}, "N = 10,000,000.*too large"),
        (OCP, HORIZON, {"T": 0}, "T must be above 0"),
        (OCP, HORIZON, {"T": None}, "T is missing"),
        (OCP, HORIZON, {"system": LCS(1, dt=1)}, "T must be left out"),
        (OCP, HORIZON, {"theta": 1.1}, "theta must be at most 1"),
        (OCP, HORIZON, {"R": -1}, "R is not positive semidefinite"),
        (OCP, HORIZON, {"u_bounds": (1, -1)}, "u_bounds has a lower bound of 1 above"),
        (OCP, HORIZON, {"x_final": {"x11": 0}}, "Did you mean 'x1'"),
        (OCP, HORIZON, {"constraints": [PathConstraint("lamm", upper=1)]}, "Did you mean 'lam'"),
        (lcsoc.simulate, HORIZON, {"N": 10**11}, "N must be at most"),
        (lcsoc.simulate, HORIZON, {"N": 1}, "singular"),
        (lcsoc.simulate, HORIZON, {"u": lambda t, x: np.nan}, r"u\(t=0, x\) is NaN"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"max_iteration": 5}, "Did you mean 'max_iterations'"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"penaltyUpdateFactor": 5}, "Did you mean 'penalty_update_factor'"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"qp_solver": "ospq"}, "Did you mean 'osqp'"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"penalty_update_factor": 1}, "penalty_update_factor must be above 1"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"eta_dynamic_penalty": 1}, "eta_dynamic_penalty must be below 1"),
        (lcsoc.solve, {"problem": LCQP(**TOY)}, {"warm_start": [1, 2, 3]}, "warm_start.*needs 2"),
        (lcsoc.sweep, {"problems": []}, {"metod": "auto"}, "Did you mean 'method'"),
        (lambda block: MASS.add(block), {}, {"block": Friction("f", "qq", 1)}, "Did you mean 'q'"),
        (lambda block: MASS.add(block), {}, {"block": Friction("f", "q", 1, normal="flor")}, "Unknown name.*'flor'"),
        (lambda block: MASS.add(block), {}, {"block": Friction("q", "q", 1)}, "'q' twice"),
        (lambda **changes: MPC(OCP(**HORIZON)).update(**changes), {}, {"xref": 1}, "Did you mean 'x_ref'"),
        (lcsoc.load_lcqp, {}, {"path": "missing.mat"}, "missing.mat: No such file"),
        (lcsoc.save_lcqp, {"problem": LCQP(**TOY)}, {"path": "p.json"}, "path ends in '.json'"),
    ],
)
def test_the_message_says_what_is_wrong(function, good, change, message):
    with pytest.raises(InputError, match=message):
        function(**good | change)
