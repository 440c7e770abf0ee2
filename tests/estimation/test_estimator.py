"""The estimator, against a Kalman filter written here, and against simulated plants."""

import itertools
import pickle

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, MPC, OCP, Estimator, InputError, Status, simulate

H = 0.05


def carriage(mass=1.0, mu=0.2):
    plant = lcsoc.mechanical(mass=mass, inputs=1, coordinates=["q"], velocities=["v"], controls=["push"])
    return plant.add(lcsoc.Friction("rail", along="q", mu=mu, normal=mass * 9.81))


def encoder(system=None, **changes):
    settings = {"measured": ["q"], "noise": 1e-4, "process_noise": {"v": 1e-4}, "N": 10, "T": 10 * H}
    return Estimator(system or carriage(), **(settings | changes))


def drive(steps=80, load=0.0):
    """States, controls and encoder readings of a carriage that sticks and slips."""
    u = 3 * np.sin(np.arange(steps) / 8)
    x = simulate(carriage(), x0=0, N=steps, T=steps * H, u=u + load).x
    return x, u, x[:, 0] + 1e-4 * np.random.default_rng(0).normal(size=steps + 1)


def follow(estimator, y, u):
    """One row (x, disturbance) for each measurement."""
    estimates = [estimator.step(reading, control) for reading, control in zip(y, [None, *u], strict=True)]
    assert all(estimate.success for estimate in estimates)
    return np.array([np.append(estimate.x, estimate.disturbance) for estimate in estimates])


def kalman(A, drive, Q, C, R, x, P, y):
    """For x[k+1] = A x[k] + drive[k] + noise."""
    estimates = []
    for k, reading in enumerate(y):
        if k:
            x, P = A @ x + drive[k - 1], A @ P @ A.T + Q
        seen = ~np.isnan(reading)
        gain = P @ C[seen].T @ np.linalg.inv((C @ P @ C.T + R)[seen][:, seen])
        rest = np.eye(len(x)) - gain @ C[seen]
        x, P = x + gain @ (reading - C @ x)[seen], rest @ P @ rest.T + gain @ R[seen][:, seen] @ gain.T
        estimates.append(x)
    return np.array(estimates)


@pytest.mark.parametrize("N", [1, 6])
@pytest.mark.parametrize("theta", [None, 1.0, 0.5])
@pytest.mark.parametrize("process", [[0.1, 0.02, 0.3], [0, 0, 0.1], [0, 0, 0]])
def test_without_pairs_it_is_the_kalman_filter(N, theta, process):
    random, steps = np.random.default_rng(1), 30
    A, B, d = 0.5 * random.normal(size=(3, 3)), random.normal(size=(3, 2)), random.normal(size=3)
    u, y = random.normal(size=(steps, 2)), random.normal(size=(steps + 1, 2))
    y[random.random(y.shape) < 0.25] = np.nan
    system = LCS(A, B=B, d=d, dt=None if theta else H).add(lcsoc.Output("sum", {"x2": 1, "x3": 2}))
    timing = {"T": N * H, "theta": theta} if theta else {}
    prior = {"x0": [1, 2, 3], "x0_spread": [1, 0, 2], "disturbance_spread": 3}
    estimator = Estimator(system, ["x1", "sum"], [0.5, 0.2], process, disturbances={"x2": 0.1}, N=N, **prior, **timing)

    A = np.block([[A, np.eye(3)[:, [1]]], [np.zeros((1, 3)), np.full((1, 1), float(not theta))]])
    inputs, G = np.pad(u @ B.T + d, ((0, 0), (0, 1))), np.diag([*process, 0.1])
    if theta:
        solved = np.linalg.inv(np.eye(4) - theta * H * A)
        A, inputs, G = solved @ (np.eye(4) + (1 - theta) * H * A), H * inputs @ solved.T, solved @ G
    C, R = np.array([[1.0, 0, 0, 0], [0, 1, 2, 0]]), np.diag([0.25, 0.04])
    expected = kalman(A, inputs, G @ G.T, C, R, np.array([1.0, 2, 3, 0]), np.diag([1.0, 0, 4, 9]), y)
    assert follow(estimator, y, u)[:, [0, 1, 2, 4]] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("seed", [2, 8])
def test_uncertainty_that_dies_away_does_no_harm(seed):
    random, process, one = np.random.default_rng(seed), np.array([0.1, 0, 0, 0]), np.eye(4)
    A, y, u = np.triu(random.uniform(-0.9, 0.9, (4, 4))), random.normal(size=(80, 1)), random.normal(size=(79, 4))
    estimator = Estimator(LCS(A, B=one, dt=1), "x1", 0.1, process, x0_spread=1, N=5)
    expected = kalman(A, u, np.diag(process**2), one[:1], np.array([[0.01]]), np.zeros(4), one, y)
    assert follow(estimator, y, u)[:, :4] == pytest.approx(expected, abs=1e-7)


def test_the_default_prior_leaves_the_answer_to_the_measurements():
    system, t = LCS([[1, H], [0, 1]], dt=H), H * np.arange(25)
    y = 0.7 - 2 * t + 1e-3 * np.random.default_rng(2).normal(size=len(t))
    slope, last = np.polyfit(t - t[-1], y, 1)
    estimates = follow(Estimator(system, "x1", 1e-3, N=4), y, [None] * 24)
    assert estimates[-1, :2] == pytest.approx([last, slope], abs=1e-6)


def best_kalman_error(x, u, y, mass, h, noise):
    """The least error in speed over a grid of tunings, with and without a load state, and with and without u."""
    A, G = np.array([[1, h, h * h], [0, 1, h], [0, 0, 1]]), np.array([[h, h * h], [1, h], [0, 1]])
    grid = np.array(list(itertools.product(np.logspace(-4, 0, 13), [0, *np.logspace(-3, 1.5, 10)], [0, 1 / mass])))
    Q = np.einsum("ia,na,ja->nij", G, grid[:, :2] ** 2, G)
    P, z, errors = np.array([np.diag([noise**2, 1e-4, drift > 0]) for drift in grid[:, 1]]), 0 * grid, []
    for push, reading, speed in zip(u, y[1:], x[1:, 1], strict=True):
        z, P = z @ A.T + push * np.outer(grid[:, 2], [h * h, h, 0]), A @ P @ A.T + Q
        gain = P[:, :, 0] / (P[:, :1, 0] + noise**2)
        z, P = z + gain * (reading - z[:, :1]), P - gain[:, :, None] * P[:, None, 0]
        errors.append(z[:, 1] - speed)
    return np.sqrt(np.mean(np.square(errors[20:]), axis=0)).min()


def speed_error_ratio(seed, mass, mu, h, noise, shape, load, steps=150):
    """The plant is shaken by the process noise that the estimator is told of."""
    random, system = np.random.default_rng(seed), carriage(mass, mu)
    shapes = {"sine": 1.5 * np.sin(np.arange(steps) / 8), "stairs": np.repeat(random.uniform(-2, 2, steps // 10), 10)}
    u, shaking = mu * mass * 9.81 * shapes[shape], 0.01 * h
    x = simulate(system, x0=0, N=steps, T=steps * h, u=u + mass * (load + shaking / h * random.normal(size=steps))).x
    assert 0.02 < np.mean(np.abs(x[:, 1]) < 1e-9) < 0.95
    y, loads = x[:, 0] + noise * random.normal(size=steps + 1), {"v": 1e-3} if load else None
    speed = follow(encoder(system, noise=noise, process_noise={"v": shaking}, disturbances=loads, T=10 * h), y, u)[:, 1]
    return np.sqrt(np.mean(np.square(speed - x[:, 1])[21:])) / best_kalman_error(x, u, y, mass, h, noise)


@pytest.mark.parametrize(
    "case",
    [
        (0, 1.0, 0.2, 0.05, 1e-4, "sine", 0.0),
        (1, 2.0, 0.3, 0.02, 1e-3, "stairs", 0.0),
        (2, 50.0, 0.1, 0.01, 1e-4, "stairs", 0.0),
        (3, 0.5, 0.2, 0.05, 1e-3, "sine", 0.3),
        (27, 0.5, 0.3, 0.01, 1e-5, "stairs", 0.3),  # it starts stuck, and the noise looks like slips under a large load
    ],
)
def test_from_an_encoder_the_speed_is_three_times_as_good_as_the_best_kalman_filters(case):
    assert speed_error_ratio(*case) < 1 / 3


def test_the_midpoint_scheme_keeps_that_gain_on_a_plant_that_moves_between_samples():
    u = 3 * np.sin(np.arange(150) / 8)
    x = simulate(carriage(), x0=0, N=3000, T=150 * H, u=np.repeat(u, 20)).x[::20]
    y = x[:, 0] + 1e-4 * np.random.default_rng(0).normal(size=151)
    speed = follow(encoder(process_noise={"v": 1e-3}, theta=0.5), y, u)[:, 1]
    assert np.sqrt(np.mean(np.square(speed - x[:, 1])[21:])) < best_kalman_error(x, u, y, 1.0, H, 1e-4) / 3


@pytest.mark.parametrize("load", [-3.0, 0.8, 2.5])
@pytest.mark.parametrize("mu", [0.0, 0.2])
def test_mpc_holds_a_target_under_an_unknown_load(mu, load):
    system = carriage(mu=mu) if mu else lcsoc.mechanical(mass=1.0, inputs=1, coordinates=["q"], velocities=["v"])

    def offset(feeds_load):
        mpc = MPC(OCP(system, N=15, T=15 * H, Q=[1000, 10], R_du=1e-5, x_ref=[0.3, 0], u_bounds=(-10, 10)))
        estimator, random = encoder(system, disturbances={"v": 0.01}), np.random.default_rng(3)
        x, u = np.zeros(2), None
        for _ in range(80):
            estimate = estimator.step(x[0] + 1e-4 * random.normal(), u)
            mpc.update(disturbance=feeds_load * estimate.disturbance)
            u = mpc.step(estimate.x).u
            x = simulate(system, x0=x, N=1, T=H, u=u + load).x[-1]
        return abs(x[0] - 0.3)

    assert offset(True) < 3e-4
    assert mu or offset(False) > 3e-3


def test_a_long_rest_averages_the_encoder():
    y = 0.5 + 1e-4 * np.random.default_rng(4).normal(size=200)
    estimates = follow(encoder(N=3, T=3 * H, x0=[0.5, 0], x0_spread={"v": 0}), y, np.ones(199))
    assert estimates[-1, :2] == pytest.approx([y.mean(), 0], abs=1e-9)


@pytest.mark.parametrize("theta", [1.0, 0.5])
@pytest.mark.parametrize("wall", [lcsoc.RigidContact, lambda *a, **k: lcsoc.SoftContact(*a, **k, stiffness=500)])
def test_it_follows_impacts(wall, theta):
    system, u = carriage().add(wall("wall", along={"q": -1}, offset=0.3)), 4 * np.sin(np.arange(100) / 7) + 0.7
    run = simulate(system, x0=0, N=100, T=100 * H, u=u, theta=theta)
    y = run.x[:, 0] + 1e-4 * np.random.default_rng(5).normal(size=101)
    assert run["wall"].max() > 1
    assert follow(encoder(system, theta=theta), y, u)[10:, :2] == pytest.approx(run.x[10:], abs=2e-3)


def test_it_finds_a_box_that_it_sees_only_through_a_pusher():
    system = lcsoc.mechanical(mass=[1.0, 1.0], inputs=[[1], [0]], coordinates=["q", "box"], velocities=["v", "w"]).add(
        lcsoc.Friction("floor", along="box", mu=0.2, normal=9.81),
        lcsoc.RigidContact("touch", along={"box": 1, "q": -1}),
    )
    u = np.full(30, 3.0)
    x = simulate(system, x0={"box": 0.3}, N=30, T=30 * H, u=u).x
    y = x[:, 0] + 1e-4 * np.random.default_rng(6).normal(size=31)
    estimator = encoder(system, x0={"box": 0.35}, x0_spread={"box": 0.1, "w": 0})
    assert follow(estimator, y, u)[-1, :4] == pytest.approx(x[-1], abs=2e-3)


def test_filippov_and_discrete_models_agree_with_blocks():
    _, u, y = drive()
    names, friction = {"state_names": ["q", "v"]}, 0.2 * 9.81
    filippov = lcsoc.FilippovSystem([[0, 1], [0, 0]], B=[0, 1], G=[0, -friction], C=[0, 1], **names)
    push = np.array([H * H, H])
    discrete = LCS(
        [[1, H], [0, 1]],
        B=push,
        D=np.outer(push, [-2 * friction, 0]),
        d=friction * push,
        E=[[0, -1], [0, 0]],
        F=[[2 * H * friction, 1], [-1, 0]],
        H=[-H, 0],
        c=[-H * friction, 1],
        dt=H,
        **names,
    )
    settings = {"process_noise": 0, "x0_spread": [1e-2, 1e-2]}
    expected = follow(encoder(**settings), y, u)
    assert follow(encoder(filippov, **settings), y, u) == pytest.approx(expected, abs=1e-7)
    assert follow(encoder(discrete, T=None, **settings), y, u) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("unit", "origin"), [(1e6, 0.0), (1e-5, 0.0), (1.0, 1000.0)])
def test_units_and_origin_do_not_matter(unit, origin):
    _, u, y = drive(load=0.4)
    expected = follow(encoder(disturbances={"v": 0.01}), y, u)
    scaled = {"noise": 1e-4 * unit, "process_noise": {"v": 1e-4 * unit}, "disturbances": {"v": 0.01 * unit}}
    estimates = follow(encoder(carriage(mu=0.2 * unit), x0=[origin, 0], **scaled), unit * y + origin, unit * u)
    assert (estimates - [origin, 0, 0, 0]) / unit == pytest.approx(expected, abs=1e-5)


def test_it_coasts_through_a_gap_longer_than_its_window():
    x, u, y = drive()
    y[30:55] = np.nan
    assert follow(encoder(), y, u)[10:, :2] == pytest.approx(x[10:], abs=2e-3)


def test_a_known_disturbance_is_not_part_of_the_estimate():
    x, u, y = drive(load=0.5)
    estimator = encoder(disturbances={"v": 0})
    for reading, control in zip(y, [None, *u], strict=True):
        estimate = estimator.step({"q": reading}, control, disturbance={"v": 0.2})
    assert estimate.disturbance == pytest.approx([0, 0.3], abs=1e-3)
    assert estimate.x == pytest.approx(x[-1], abs=1e-3)


def test_a_failed_solve_gives_the_prediction():
    x, u, y = drive(30)
    estimator = encoder(time_limit=0, x0_spread=0)
    estimator.step(y[0])
    estimates = [estimator.step(reading, control) for reading, control in zip(y[1:], u, strict=True)]
    assert {estimate.status for estimate in estimates} == {Status.TIME_LIMIT}
    assert not estimates[-1].success
    assert np.array([estimate.x for estimate in estimates]) == pytest.approx(x[1:], abs=1e-12)


def test_it_recovers_from_a_wild_measurement():
    x, u, y = drive()
    y[40] += 1.0
    assert follow(encoder(process_noise={"v": 1e-3}), y, u)[55:, :2] == pytest.approx(x[55:], abs=5e-3)


def test_a_copy_goes_on_and_reset_starts_again():
    _, u, y = drive(40)
    estimator = encoder(disturbances={"v": 0.01})
    first = follow(estimator, y[:26], u[:25])
    copy = pickle.loads(pickle.dumps(estimator))
    for reading, control in zip(y[26:], u[25:], strict=True):
        assert copy.step(reading, control).x == pytest.approx(estimator.step(reading, control).x, abs=1e-8)
    estimator.reset()
    assert np.array_equal(follow(estimator, y[:26], u[:25]), first)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2], 0), "y has shape"),
        (([np.nan, 2], 0), "y has shape"),
        ((np.inf, 0), "y is infinite"),
        (("high", 0), "y must hold real numbers"),
        (([[1], [1, 2]], 0), "y is ragged"),
        (({"v": 1}, 0), "name in y"),
        ((0,), "u is missing"),
        ((0, [1, 2]), "u has shape"),
        ((0, np.nan), "u is NaN"),
        ((0, 0, [1, 2, 3]), "disturbance has shape"),
    ],
)
def test_a_refused_step_leaves_it_as_it_was(arguments, words):
    _, u, y = drive(15)
    estimator = encoder()
    follow(estimator, y[:-1], u[:-1])
    with pytest.raises(InputError, match=words):
        estimator.step(*arguments)
    assert np.array_equal(estimator.step(y[-1], u[-1]).x, follow(encoder(), y, u)[-1, :2])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"system": "carriage"}, "system must be"),
        ({"measured": []}, "measured must be"),
        ({"measured": ["rail"]}, "name in measured"),
        ({"noise": 0}, "noise must be above 0 for q"),
        ({"noise": [1, 2]}, "noise has shape"),
        ({"process_noise": {"v": -1}}, "process_noise is -1 for v"),
        ({"disturbances": {"w": 1}}, "name in disturbances"),
        ({"disturbance_spread": {"v": 1}}, "disturbance_spread"),
        ({"x0": [0, 0, 0]}, "x0 has shape"),
        ({"N": 0}, "N must be"),
        ({"T": None}, "T is missing"),
        ({"efort": 1}, "option"),
    ],
)
def test_bad_settings_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        encoder(**changes)
