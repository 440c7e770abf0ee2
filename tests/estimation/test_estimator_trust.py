"""The default prior, unknown parameters, wild readings and missing ones, on seeded random families."""

import numpy as np
import pytest

import lcsoc
from lcsoc import LCS, Estimator, Friction, InputError, NonlinearSystem, simulate

H = 0.05
NAMES = {"coordinates": ["q"], "velocities": ["v"]}


def states(estimator, y, u):
    return np.array([estimator.step(reading, control).x for reading, control in zip(y, [u[0], *u], strict=True)])


def least_squares(A, G, C, noise, y):
    """The last state and its standard deviation, with no prior, for x[k+1] = A x[k] + G w[k]."""
    n, m = G.shape
    maps = [np.eye(n, n + m * (len(y) - 1))]
    for k in range(len(y) - 1):
        maps.append(A @ maps[-1] + G @ np.eye(m, maps[0].shape[1], n + m * k))
    rows = np.vstack([C @ each / noise for each in maps] + [np.eye(maps[0].shape[1])[n:]])
    gain = maps[-1] @ np.linalg.pinv(rows)
    return gain[:, : y.size] @ y.ravel() / noise, np.linalg.norm(gain, axis=1)


@pytest.mark.parametrize("seed", range(8))
def test_the_default_prior_gives_least_squares_at_any_distance_and_in_any_units(seed):
    random = np.random.default_rng(seed)
    n, ny, N = random.integers(2, 5), random.integers(1, 3), int(random.choice([1, 4, 10]))
    A = np.linalg.qr(random.normal(size=(n, n)))[0] * random.uniform(0.8, 1.05)
    process, units = random.choice([0, 0.3], n), 10 ** random.uniform(-5, 5, n)
    x = [10 ** random.uniform(0, 8) * random.normal(size=n)]
    for _ in range(19):
        x.append(A @ x[-1] + process * random.normal(size=n))
    y = np.array(x)[:, :ny] + random.normal(size=(20, ny))
    system = LCS(units[:, None] * A / units, B=np.zeros((n, 1)), dt=1)
    estimator = Estimator(system, system.state_names[:ny], units[:ny], process * units, N=N)
    found = states(estimator, y * units[:ny], np.zeros(19)) / units
    for k in (n, n + 2, 11, 19):
        expected, spread = least_squares(A, np.diag(process), np.eye(ny, n), 1.0, y[: k + 1])
        assert (np.abs(found[k] - expected) < 0.05 * spread).all()


@pytest.mark.parametrize("kind", ["free", "friction", "coupled", "drag"])
@pytest.mark.parametrize(("unit", "origin"), [(1.0, 4e6), (1e3, -6e6), (1e-6, 3e5)])
def test_a_body_at_rest_far_away_has_no_speed(kind, unit, origin):
    mass = lcsoc.mechanical(1.0, inputs=1, **NAMES)
    system = {
        "free": lambda: mass,
        "friction": lambda: mass.add(Friction("rail", "q", mu=2 * unit)),
        "coupled": lambda: lcsoc.mechanical(
            [1, 2], stiffness=[[50, -50], [-50, 50]], inputs=[1, 0], coordinates=["q", "p"], velocities=["v", "w"]
        ),
        "drag": lambda: NonlinearSystem(
            lambda x, u, lam: [x[1], u[0] - (x[1] / unit) ** 3 * unit], states=["q", "v"], controls=1
        ),
    }[kind]()
    estimator = Estimator(system, "q", 0.01 * unit, {"v": 0.01 * unit}, N=6, T=0.12)
    found = states(estimator, np.full(15, origin * unit), np.zeros(14)) / unit
    assert found[:, system.state_names.index("v")] == pytest.approx(0, abs=1e-2)
    assert found[:, 0] == pytest.approx(origin, abs=1e-3)


@pytest.mark.parametrize("seed", [*range(8), 48, 140])  # in the last two, noise carries the inertia far off at rest
def test_a_parameter_of_a_nonlinear_plant_is_found_from_a_poor_guess(seed):
    random = np.random.default_rng(seed)
    unit, true = 10 ** random.uniform(-4, 4), random.uniform(0.5, 1.5)
    laws = [
        lambda q, v, p, u: (u - 0.4 * v - 3 * np.sin(q)) / p,
        lambda q, v, p, u: u - 0.4 * v - 5 * p * np.sin(q),
        lambda q, v, p, u: p * u - 0.4 * v - 3 * np.sin(q),
        lambda q, v, p, u: u - p * v - 3 * np.sin(q),
    ]
    guess = true * random.choice([0.1, 0.3, 3, 10] if seed % 4 == 0 else [-1, 0, 0.1, 10])
    arm = NonlinearSystem(
        lambda x, u, lam: [x[1], laws[seed % 4](x[0], x[1], x[2] / unit, u[0]), 0], states=["q", "v", "p"], controls=1
    )
    u = 2 * np.sin(np.arange(50) / 6) * (np.arange(50) >= random.choice([0, 15]))
    y = simulate(arm, [random.choice([0, 0.4]), 0, true * unit], 50, 50 * H, u=u)["q"] + 1e-3 * random.normal(size=51)
    N = int(random.choice([3, 10]))
    estimator = Estimator(arm, "q", 1e-3, {"v": 1e-3}, x0={"p": guess * unit}, N=N, T=N * H)
    assert states(estimator, y, u)[-1, 2] / unit == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize("guess", [0.0, 0.25, 0.4])
def test_the_place_of_a_wall_is_found_though_free_motion_hides_it(guess):
    A = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    system = LCS(A, B=[0, 1, 0], D=[[0], [-1], [0]], E=[[-1, 0, 1]], F=[[0.01]], state_names=["q", "v", "wall"])
    u = np.full(40, 2.0)
    y = simulate(system, [0, 0, 0.3], 40, 40 * H, u=u)["q"] + 1e-4 * np.random.default_rng(0).normal(size=41)
    estimator = Estimator(system, "q", 1e-4, {"v": 1e-4}, x0={"wall": guess}, N=8, T=8 * H)
    assert states(estimator, y, u)[-1, 2] == pytest.approx(0.3, abs=1e-3)


def random_run(seed):
    """A maker of estimators, the controls, the true states and the readings, in a random unit of length."""
    random = np.random.default_rng(seed)
    unit, N, has_load = 10 ** random.uniform(-3, 3), int(random.choice([2, 5, 10])), random.random() < 0.5
    system = lcsoc.mechanical(1.0, inputs=1, **NAMES)
    if seed % 4 > 1:
        system = NonlinearSystem(
            lambda x, u, lam: [x[1], u[0] - 4 * unit * np.sin(x[0] / unit)], states=["q", "v"], controls=1
        )
    if seed % 2:
        system = system.add(Friction("rail", "v", mu=unit, into="v") if seed % 4 > 1 else Friction("rail", "q", unit))
    u, measured = 3 * unit * np.cos(np.arange(45) / 7), ["q", "v"][: random.choice([1, 1, 2])]
    x = simulate(system, 0, 45, 45 * H, u=u + 0.4 * unit * has_load).x
    y = x[:, : len(measured)] + 1e-3 * unit * random.normal(size=(46, len(measured)))
    settings = {"disturbances": {"v": 1e-3 * unit} if has_load else None, "N": N, "T": N * H}
    return random, unit, lambda: Estimator(system, measured, 1e-3 * unit, {"v": 1e-3 * unit}, **settings), u, x, y


@pytest.mark.parametrize("seed", range(12))
def test_a_wild_reading_is_not_felt_after_the_window(seed):
    random, unit, make, u, _, y = random_run(seed)
    k, sensor, missing = random.choice([0, 1, 2, 7, 25]), random.integers(y.shape[1]), y.copy()
    missing[k, sensor] = np.nan
    y[k, sensor] += random.choice([-1, 1]) * unit * 10 ** random.uniform(0, 6)
    after = max(k + make().N + 1, 5)
    found, expected = (states(make(), each, u)[after:] / unit for each in (y, missing))
    assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7])
def test_a_true_jump_is_followed(seed):
    _, unit, make, u, x, y = random_run(seed)
    estimator = make()
    later = simulate(estimator.system, x[15] + [unit, 0], 30, 30 * H, u=u[15:]).x
    y[15:] += (later - x[15:])[:, : y.shape[1]]
    assert states(estimator, y, u)[-1] / unit == pytest.approx(later[-1] / unit, abs=0.03)


def test_a_jump_of_a_linear_plant_keeps_every_reading():
    A, y = np.array([[1, H], [0, 1]]), np.random.default_rng(0).normal(size=(30, 1))
    y[15:] += 1e5
    found = states(Estimator(LCS(A, B=[0, 0], dt=H), "x1", 1, [0, 2], N=4), y, np.zeros(29))
    for k in 15, 16, 17, 29:
        assert found[k] == pytest.approx(least_squares(A, np.diag([0, 2]), np.eye(1, 2), 1.0, y[: k + 1])[0])


def test_a_jump_is_followed_by_a_sensor_that_is_read_less_often_than_the_window_is_long():
    estimator = Estimator(LCS([[1.0]], B=[0], dt=1), "x", 1e-3, 1e-2, N=2)
    y = np.where(np.arange(31) % 5, np.nan, 100.0 * (np.arange(31) > 12))
    assert states(estimator, y, np.zeros(30))[-3, 0] == pytest.approx(100, abs=0.5)


def test_a_range_for_T_is_refused():
    with pytest.raises(InputError, match="one length"):
        Estimator(lcsoc.mechanical(1), "q", 0.1, N=4, T=(0.5, 3))


def first_estimate(y):
    return Estimator(lcsoc.mechanical(1, **NAMES), ["q", "v"], 0.1, x0=[7, 8], T=1).step(y).x


@pytest.mark.parametrize(
    "y",
    [np.ma.masked_equal([-1, 2], -1), [np.ma.masked, 2], {"q": np.ma.masked, "v": 2}, np.array([None, 2]), (None, 2)],
)
def test_masked_values_and_none_are_missing(y):
    assert first_estimate(y) == pytest.approx([7, 2])


def test_a_series_is_read_by_its_labels_and_na_is_missing():
    pandas = pytest.importorskip("pandas")
    Series, NA = pandas.Series, pandas.NA
    assert first_estimate(Series({"v": 2.0, "q": 1.0})) == pytest.approx([1, 2])
    for y in Series({"v": 2.0}), Series({"v": 2, "q": NA}, dtype="Float64"), Series([NA, 2]), pandas.array([NA, 2.0]):
        assert first_estimate(y) == pytest.approx([7, 2])
    assert first_estimate(NA) == pytest.approx([7, 8])
    with pytest.raises(InputError, match="name in y"):
        first_estimate(Series({"q": 1.0, "speed": 2.0}))
