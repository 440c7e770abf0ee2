"""Simulation against published runs, closed forms and the OCP's own trajectories."""

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, FilippovSystem, Status, examples, simulate, solve_ocp
from lcsoc.control.guess import complete
from tests.restate import Units

TANK = [[0, -1e6], [100, 0]]
BRIDGE = LCS(
    TANK,
    D=[[0, 0, -1e6, 1e6], [0, 0, 0, 0]],
    E=[[0, 0], [0, 0], [-1, 0], [1, 0]],
    F=[[1e-3, 1e-3, -1, 0], [1e-3, 1e-3, 0, -1], [1, 0, 0, 0], [0, 1, 0, 0]],
)
RELAY = FilippovSystem([[-3.5, 1, 0], [-627.5, 0, 1], [-625, 0, 0]], G=[-1, 2, -1], C=[1, 0, 0])
THREE_BLOCKS = examples.moving_masses(masses=3).system
SHAKE = 10 * np.cos(np.pi * 0.01 * np.arange(1, 501))


@pytest.mark.parametrize(
    ("system", "x0", "N", "h", "more", "end"),
    [
        (RELAY, [0, -0.001, -0.02], 1000, 0.01, {}, [0, -0.9059946314, 2.3563799291]),
        (
            THREE_BLOCKS,
            [-1, 1, -1, -1, 1, 1],
            500,
            0.01,
            {"u": SHAKE},
            [0.17424544, 0.17605630, 1.11492700, 0, 0.19201493, -1.23714809],
        ),
        (BRIDGE, [10, 0], 4999, 1e-6, {"theta": 0.5}, [0.7863839107, -0.0028307181]),
        (BRIDGE, [10, 0], 5000, 1e-6, {}, [0.6115351716, -0.0022260287]),
        (LCS(TANK, D=[-1e6, 0], E=[-1, 0], F=1000), [10, 0], 499, 1e-5, {"theta": 0.5}, [2.6414389920, -0.0140657746]),
    ],
)
def test_published_runs(system, x0, N, h, more, end):
    run = simulate(system, x0, N=N, T=N * h, **more)
    assert run.success
    np.testing.assert_allclose(run.x[-1], end, atol=1e-8, rtol=0)


def test_crossing_is_exact_with_a_node_on_the_switch():
    system = FilippovSystem(0, d=2, G=-1, C=1)
    assert simulate(system, -1, grid=[0, 0.2, 1 / 3, np.pi / 4]).x[-1, 0] == pytest.approx(0.4520648301, abs=1e-10)
    assert simulate(system, -1, N=1000, T=np.pi / 4).x[-1, 0] == pytest.approx(0.4520648301, abs=np.pi / 4000)


def test_sliding_does_not_chatter():
    run = simulate(FilippovSystem(0, d=1, G=-2, C=1), -1, N=100, T=1.0)
    np.testing.assert_allclose(run["x"], np.minimum(3 * run.t - 1, 0), atol=1e-13)
    assert run.sign[-1, 0] == pytest.approx(0.5)
    assert run.switch_times["sign"] == pytest.approx([0.33])


@pytest.mark.parametrize(
    "ocp",
    [
        examples.moving_masses(),
        examples.moving_masses().replace(theta=0.5, grid=3 * np.linspace(0, 1, 41) ** 1.5, disturbance=[0, 0, 0.05, 0]),
        examples.cart_pole(),
        examples.motor(),
        examples.finger_gaiting(),
    ],
)
def test_the_optimal_controls_reproduce_the_optimal_states(ocp):
    solution = solve_ocp(ocp)
    horizon = {"N": ocp.N} if ocp.system.dt else {"grid": ocp.t}
    run = simulate(ocp.system, ocp.x0, u=solution.u, theta=ocp.theta, disturbance=ocp.disturbance, **horizon)
    np.testing.assert_allclose(run.x, solution.x, atol=1e-8)


@pytest.mark.parametrize("theta", [1.0, 0.5, 0.0])
def test_the_amplitude_of_an_oscillator_follows_the_documented_law(theta):
    run, wh = simulate(LCS([[0, 3], [-3, 0]]), [1, 0], N=200, T=4.0, theta=theta), 3 * 0.02
    assert np.hypot(*run.x[-1]) == pytest.approx(((1 + ((1 - theta) * wh) ** 2) / (1 + (theta * wh) ** 2)) ** 100)


def test_feedback_is_called_at_the_start_of_each_step():
    run = simulate(LCS(0, B=1), 1.0, N=4, T=2.0, u=lambda t, x: t - x)
    assert run["u"] == pytest.approx(run.t[:-1] - run["x"][:-1])
    assert np.diff(run["x"]) == pytest.approx(0.5 * run["u"])


def test_a_step_with_no_solution_keeps_the_steps_before():
    run = simulate(LCS(0, d=-1, D=0, E=1), 0.35, N=10, T=1.0)
    assert (run.success, run.status) == (False, Status.INFEASIBLE)
    assert "t = 0.3 to 0.4" in run.message
    assert run["x"] == pytest.approx([0.35, 0.25, 0.15, 0.05])
    assert len(run.t) == len(run.lam) + 1 == 4
    assert run.plot().axes


def test_overflow_is_a_status():
    run = simulate(LCS(1e10, dt=1.0), 1.0, N=100)
    assert run.status is Status.NUMERICAL_ERROR and np.isfinite(run.x).all()


def test_any_matrix_gives_a_solution_or_a_proof():
    """Indefinite F defeats pivoting at times. Enumeration says whether a solution exists."""
    from tests.oracle import enumerate_optimum

    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(120):
        F, c = rng.integers(-2, 3, (3, 3)), rng.integers(-2, 3, 3)
        run = simulate(LCS(0, F=F, c=c, dt=1.0), 0, N=2)
        outcomes.add(run.status)
        assert run.success == (enumerate_optimum(lcsoc.LCQP(0, 0, np.eye(3), F, lbR=-c)) == 0)
        assert np.abs(np.minimum(run.lam, run.lam @ F.T + c)).max(initial=0) < 1e-10
    assert outcomes == {Status.SOLVED, Status.INFEASIBLE}


@pytest.mark.parametrize("coordinates", [30, 5])
def test_thirty_friction_contacts_obey_coulombs_law(coordinates):
    """With 5 coordinates the contacts are redundant, and their forces not unique."""
    rng, names = np.random.default_rng(0), [f"q{k + 1}" for k in range(coordinates)]
    J = np.eye(30) if coordinates == 30 else rng.integers(-1, 2, (30, 5)) + np.tile(3 * np.eye(5), (6, 1))
    K = 2 * np.eye(coordinates) - np.eye(coordinates, k=1) - np.eye(coordinates, k=-1)
    blocks = [lcsoc.Friction(f"f{k}", dict(zip(names, row, strict=True)), 0.05) for k, row in enumerate(J)]
    system = lcsoc.mechanical(1, 0.1, K).add(*blocks)
    run = simulate(system, 3 * rng.normal(size=2 * coordinates), N=1000, T=40.0)
    force, v = np.column_stack([run[block.name] for block in blocks]), run.x[:, coordinates:]
    assert run.success and np.abs(force).max() <= 0.05 + 1e-12
    np.testing.assert_allclose(force * (v[1:] @ J.T), -0.05 * np.abs(v[1:] @ J.T), atol=1e-10)
    np.testing.assert_allclose(
        np.diff(v, axis=0) / 0.04, force @ J - run.x[1:, :coordinates] @ K - 0.1 * v[1:], atol=1e-9
    )
    assert {"stick", "slip"} == set(run.modes["f0"])


@pytest.mark.parametrize(("coarse", "fine"), [(50, 100), (100, 37), (50, 500)])
def test_a_solution_warm_starts_another_grid(coarse, fine):
    ocp = examples.moving_masses(fine)
    warm, cold = solve_ocp(ocp, warm_start=solve_ocp(examples.moving_masses(coarse))), solve_ocp(ocp)
    assert warm.success and warm.cost <= cold.cost * 1.001
    assert warm.result.stats.stages[0] == "hot start"
    assert fine > 100 or warm.result.stats.iterations == 0


@pytest.mark.parametrize("side", [-1, 1])
def test_a_guess_chooses_between_equal_optima(side):
    """x[1] = |u| should be 1, which u = 1 and u = -1 both achieve."""
    system = LCS(0, B=-1, D=2, F=1, H=-1, dt=1.0)
    ocp = lcsoc.OCP(system, N=1, x0=0, QN=1, terminal_ref=1)
    for guess in {"u": 0.3 * side}, {"x": [0, 0.5], "u": [2 * side]}, simulate(system, 0, N=1, u=side):
        assert solve_ocp(ocp, warm_start=guess)["u"] == pytest.approx([side])


@pytest.mark.parametrize("names", [["u"], ["u", "v"]])
def test_a_guess_may_be_called_u_when_a_control_is(names):
    system = LCS([[1, 0.1], [0, 1]], B=np.ones((2, len(names))), dt=0.1, control_names=names)
    ocp = lcsoc.OCP(system, N=5, x0=[1, 0], Q=1, R=1)
    first = solve_ocp(ocp)
    for u in first.u, first["u"], {"u": first["u"]}:
        assert solve_ocp(ocp, warm_start={"x": first.x, "u": u}).cost == pytest.approx(first.cost)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_guess_gets_its_multipliers_in_any_units(unit):
    ocp = lcsoc.OCP(LCS(0, B=-1, D=2, F=1, H=-1, dt=1.0), N=2, x0=0)
    _, _, lam = complete({"x": 0.0, "u": [unit, -unit]}, ocp)
    assert lam[:, 0] / unit == pytest.approx([1, 0])


def random_machine(rng):
    """Masses of 1 g to 1 t, some of them joined and some alone, with elements of every kind. Also x0 and u."""
    n = rng.integers(1, 5)
    mass, names = 10 ** rng.uniform(-3, 3, n), [f"q{k}" for k in range(n)]
    links = np.diff(np.eye(n), axis=0)
    stiffness = links.T * (30 * np.minimum(mass[1:], mass[:-1]) * rng.integers(0, 2, n - 1)) @ links
    blocks = []
    for name, m, other in zip(names, mass, np.roll(names, 1), strict=True):
        between = {name: 1, str(other): -1} if n > 1 else name
        kinds = [
            lcsoc.Friction(f"{name}.dry", name, rng.uniform(0.3, 6), m),
            lcsoc.RigidContact(f"{name}.stop", between, rng.uniform(0, 0.1)),
            lcsoc.RigidContact(f"{name}.wall", name, rng.choice([0, 0.1])),
            lcsoc.SoftContact(f"{name}.pad", {name: -1}, 1e3 * m, rng.uniform(0, 0.1)),
            lcsoc.Relay(f"{name}.relay", f"{name}_rate", -m, 2 * m, into={name: -1}),
            lcsoc.DeadZone(f"{name}.play", name, -0.05, 0.03, into={name: -100 * m}),
            lcsoc.Saturation(f"{name}.limit", name, -0.04, 0.02, into={name: -50 * m}),
            lcsoc.Backlash(f"{name}.gear", name, 0.03),
        ]
        blocks += [kinds[kind] for kind in rng.choice(len(kinds), 2, replace=False)]
    system = lcsoc.mechanical(mass, 0, stiffness, np.diag(mass), coordinates=names).add(*blocks)
    return system, np.zeros(system.nx), np.repeat(rng.normal(0, 3, (6, n)), 10, axis=0)


def gripper(rng):
    """Friction whose normal force is that of a contact."""
    mass = 10 ** rng.uniform(-3, 3)
    system = lcsoc.mechanical([mass, mass], inputs=mass * np.eye(2), coordinates=["along", "up"]).add(
        lcsoc.RigidContact("floor", "up"), lcsoc.Friction("sole", "along", rng.uniform(0.2, 1), "floor")
    )
    return system, np.zeros(4), np.repeat(rng.normal([0, -2], 3, (6, 2)), 10, axis=0)


def in_both_units(system, x0, u, seed, theta=1.0, T=1.0):
    """A run, and the same run in random units."""
    run = simulate(system, x0, len(u), None if system.dt else T, u if system.nu else None, theta)
    units = Units.random(system, seed, np.ptp(run.x, axis=0), np.ptp(u, axis=0)).for_scheme(system, theta)
    T, u = None if system.dt else units.time * T, units.controls(u)
    return run, simulate(units.system(system), units.states(x0), len(u), T, u if system.nu else None, theta), units


def assert_same(run, other, units):
    assert (other.status, len(other.t)) == (run.status, len(run.t))
    span = np.ptp(run.x, axis=0)
    assert (np.abs(units.old_states(other.x) - run.x) <= 1e-6 * span + 1e-8).all()  # all is of size 0.01 to 10
    assert {name: list(modes) for name, modes in other.modes.items()} == {
        name: list(modes) for name, modes in run.modes.items()
    }


@pytest.mark.parametrize("theta", [1.0, 0.5])
@pytest.mark.parametrize("machine", [random_machine, gripper])
def test_machines_run_alike_in_any_units(machine, theta):
    for seed in range(60):
        run, other, units = in_both_units(*machine(np.random.default_rng(seed)), seed, theta)
        assert run.success
        assert_same(run, other, units)


@pytest.mark.parametrize(("system", "x0", "T"), [(BRIDGE, [10, 0], 1e-3), (RELAY, [0, -0.001, -0.02], 3.0)])
def test_published_systems_run_alike_in_any_units(system, x0, T):
    for seed in range(10):
        assert_same(*in_both_units(system, np.array(x0), np.zeros((300, 0)), seed, T=T))


def test_any_matrix_gets_the_same_verdict_in_any_units():
    """These may be zero, block diagonal or indefinite."""
    rng, outcomes = np.random.default_rng(0), set()
    for seed in range(150):
        F, c = rng.integers(-2, 3, (3, 3)) * (rng.random((3, 3)) < 0.6), rng.integers(-2, 3, 3)
        run, other, units = in_both_units(LCS(0, F=F, c=c, dt=1.0), np.zeros(1), np.zeros((2, 0)), seed)
        lam = other.lam / units.lam
        assert other.status is run.status
        assert np.abs(np.minimum(lam, lam @ F.T + c)).max(initial=0) < 1e-9
        outcomes.add(run.status)
    assert outcomes == {Status.SOLVED, Status.INFEASIBLE}


@pytest.mark.parametrize("coupling", [0.0, 1e-40, 1e-20])
def test_a_large_pair_hides_no_error_of_a_small_one(coupling):
    system = LCS(0, F=[[1, 0], [coupling, 1]], H=np.eye(2), dt=1.0)
    q = np.array([[-1e9, 1e-9], [-1e9, -1e-9], [1e-9, -1e9], [-1e-9, -1e9]])
    first = np.maximum(-q[:, 0], 0)
    expected = np.column_stack((first, np.maximum(-q[:, 1] - coupling * first, 0)))
    np.testing.assert_allclose(simulate(system, 0, 4, u=q).lam, expected, rtol=1e-12)


def test_a_singular_step_is_refused_in_any_units():
    system = LCS([[5, 5], [5, 5]])  # 1 / h is an eigenvalue
    for seed in range(20):
        units = Units.random(system, seed, np.ones(2), np.ones(0))
        with pytest.raises(lcsoc.InputError, match="singular"):
            simulate(units.system(system), 0, 10, units.time)


def test_masses_may_differ_by_any_factor():
    mass, units = np.array([[2.0, 1], [1, 2]]), np.array([1e-6, 1e6])
    system = lcsoc.mechanical(mass * np.outer(units, units), inputs=np.eye(2))
    np.testing.assert_allclose(system.B[2:] * np.outer(units, units), np.linalg.inv(mass))


@pytest.mark.parametrize("mass", [1e-9, 1e-6, 1.0])
@pytest.mark.parametrize(("pull", "mode"), [(0.9, "stick"), (1e-6, "stick"), (1 + 1e-6, "slip")])
def test_a_grip_holds_up_to_its_limit(mass, pull, mode):
    part = lcsoc.mechanical(mass, force=-21 * pull).add(lcsoc.Friction("grip", "q", mu=0.7, normal=30))
    assert set(simulate(part, [0, 0], 100, 0.1).modes["grip"]) == {mode}


def test_rounding_noise_changes_no_mode():
    """A solver returns noise for zeros: here the speed of a box at rest, and the force of a contact that is open."""
    system = lcsoc.mechanical([1, 2], inputs=[1, 0], coordinates=["hand", "box"]).add(
        lcsoc.RigidContact("touch", {"box": 1, "hand": -1}), lcsoc.Friction("table", "box", 0.4, 20)
    )
    for seed in range(10):
        rng = np.random.default_rng(seed)
        _, run, units = in_both_units(system, np.array([-0.3, 0, 0, 0]), rng.normal(0, 0.1, (40, 1)), seed)
        run.x += 1e-16 * units.x * rng.normal(size=run.x.shape)
        run.lam += 1e-16 * units.lam * rng.normal(size=run.lam.shape)
        assert (set(run.modes["touch"]), set(run.modes["table"])) == ({"open"}, {"stick"})
