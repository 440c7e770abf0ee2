"""Turn an earlier answer, trajectories on another grid, or a rough guess of some of them, into a start for the LCQP."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array, times
from lcsoc.base.errors import InputError, unknown_name
from lcsoc.base.labels import by_label, is_pandas
from lcsoc.base.tables import as_columns
from lcsoc.control.solution import Solution
from lcsoc.files.names import VERSION_KEY
from lcsoc.models.ocp import OCP
from lcsoc.models.sequence import SystemSequence
from lcsoc.models.signals import as_signal
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.models.systems import LCS
from lcsoc.results.noise import stage_noise
from lcsoc.results.trajectory import Trajectory
from lcsoc.simulation.simulate import simulate
from lcsoc.simulation.switching import ANY, as_modes
from lcsoc.solver.start import Start, Trust
from lcsoc.transcription.scheme import step_matrices
from lcsoc.transcription.transcribe import Transcription


def from_trajectories(warm_start: Any, transcription: Transcription) -> Start | None:
    """For a `warm_start` in the terms of the OCP. None for one in the terms of its LCQP, which the solver reads."""
    if {VERSION_KEY, "y_x"} <= as_columns(warm_start).keys():  # the saved result of the LCQP
        return None
    if is_pandas(warm_start):
        warm_start = _as_guess(warm_start, transcription.ocp)
    match warm_start:
        case Solution(success=True) if _is_same_horizon(warm_start, transcription):
            return None
        case Solution(success=True):
            return Start(_from_trajectory(warm_start, transcription), Trust.TRUSTED)
        case Trajectory():
            return Start(_from_trajectory(warm_start, transcription))
        case Mapping():
            return Start(from_guess(warm_start, transcription))
    return None


def _as_guess(table: Any, ocp: OCP) -> Any:
    """A table with one row per node has a last row in which the controls mean nothing."""
    lcs = ocp.system.lcs
    guess = by_label("warm_start", table, (*lcs.state_names, *lcs.control_names))
    if not isinstance(guess, dict):
        return guess
    over_steps = {*lcs.control_names, MODE}
    return {
        name: value[:-1] if name in over_steps and np.shape(value) == (ocp.N + 1,) else value
        for name, value in guess.items()
    }


def _from_trajectory(earlier: Trajectory, transcription: Transcription) -> Array:
    ocp = transcription.ocp
    plan, modes = resample(earlier, ocp), None
    if isinstance(ocp.system, SwitchedSystem) and earlier.mode_index is not None:
        index = {name: i for i, name in enumerate(ocp.system.mode_names)}
        modes = np.array([index.get(name, ANY) for name in earlier.modes[MODE][_stretched(earlier, ocp)[1]]])
    return _packed(transcription, plan, modes)


def from_guess(guess: Mapping[str, Any], transcription: Transcription) -> Array:
    """The point of the LCQP for a guess by name, which for a SwitchedSystem may have "mode" too."""
    ocp = transcription.ocp
    has_modes = isinstance(ocp.system, SwitchedSystem) and guess.get(MODE) is not None
    modes = as_modes(f"warm_start[{MODE!r}]", guess[MODE], ocp.system, ocp.N) if has_modes else None
    return _packed(transcription, complete(guess, ocp), modes)


def _packed(transcription: Transcription, plan: tuple[Array, Array, Array], modes: np.ndarray | None) -> Array:
    point = transcription.pack(*plan)
    if modes is None:
        return point
    choices = transcription.choices(point)
    choices[:, 0] = np.where(modes == ANY, choices[:, 0], modes)
    return transcription.pack_choices(*plan, choices)


def _is_same_horizon(earlier: Solution, transcription: Transcription) -> bool:
    ocp = transcription.ocp
    is_same_size = len(earlier.result.x) == transcription.layout.n
    return earlier.system is ocp.system and np.array_equal(earlier.t, ocp.t) and is_same_size


def resample(earlier: Trajectory, ocp: OCP) -> tuple[Array, Array, Array]:
    """x, u and lam on the OCP's grid. The earlier horizon is stretched to fit."""
    lcs = ocp.system.lcs
    sizes = earlier.x.shape[1], earlier.u.shape[1], earlier.lam.shape[1]
    if sizes != (lcs.nx, lcs.nu, lcs.nlam) or len(earlier.u) == 0:
        raise InputError(
            f"warm_start holds {len(earlier.u)} steps of {earlier.system!r}, but the OCP has {ocp.system!r}."
        )
    t, steps = _stretched(earlier, ocp)
    x = np.column_stack([np.interp(t, earlier.t, state) for state in earlier.x.T])
    u = earlier.u[steps]
    return x, u, _fit_multipliers(ocp, x, u, earlier.lam[steps])


def _stretched(earlier: Trajectory, ocp: OCP) -> tuple[Array, np.ndarray]:
    """The earlier time of each of the OCP's nodes, and the earlier step of each of its steps."""
    t = earlier.t[0] + (ocp.t - ocp.t[0]) * (earlier.t[-1] - earlier.t[0]) / ocp.T
    return t, np.searchsorted(earlier.t, (t[1:] + t[:-1]) / 2) - 1


def complete(guess: Mapping[str, Any], ocp: OCP) -> tuple[Array, Array, Array]:
    """Fill in what a guess leaves out: the states by simulation, and lam from the states."""
    lcs, N = ocp.system.lcs, ocp.N
    is_switched = isinstance(ocp.system, SwitchedSystem)
    known = dict.fromkeys(("x", "u", "lam", *lcs.state_names, *lcs.control_names, *[MODE] * is_switched))
    for name in guess:
        if name not in known:
            raise unknown_name("name in warm_start", name, known)

    def part(key: str, names: tuple[str, ...], rows: int, per: str) -> Array | None:
        by_name = {name: guess[name] for name in names if name in guess}
        # The only control is called "u" by default. Among several, a "u" with one column is the one of that name.
        is_whole = key in guess and (key not in names or _is_table(guess[key], len(names)))
        value = guess[key] if is_whole else by_name or None
        return None if value is None else as_signal(f"warm_start[{key!r}]", value, rows, names, per)

    x, lam = part("x", lcs.state_names, N + 1, "node"), part("lam", lcs.lam_names, N, "step")
    u = part("u", lcs.control_names, N, "step")
    u = np.clip(ocp.u_ref, *ocp.u_bounds) if u is None else u.copy()
    for decision in ocp.decisions:
        if decision.control is not None:
            u[:, decision.control] = decision.levels[decision.nearest(u[:, decision.control])]
    if x is None:
        x0 = 0.0 if ocp.x0 is None else np.nan_to_num(ocp.x0)
        horizon: dict[str, Any] = {"grid": ocp.t} if lcs.dt is None else {"N": N}
        if is_switched and lcs.dt is None and not np.ptp(ocp.h):
            horizon = {"N": N, "T": ocp.T}  # steps that are equal to the last bit share their exponentials
        system, modes = ocp.system, guess.get(MODE) if is_switched else None
        inputs: dict[str, Any] = {"u": u if lcs.nu else None, "disturbance": ocp.disturbance, "modes": modes}
        run = simulate(system, x0, theta=ocp.theta, **inputs, **horizon)
        x = np.pad(run.x, ((0, N + 1 - len(run.x)), (0, 0)), mode="edge")
        if lam is None and run.success:
            lam = run.lam
    return x, u, _fit_multipliers(ocp, x, u, np.zeros((N, lcs.nlam))) if lam is None else lam


def _is_table(value: Any, columns: int) -> bool:
    """Whether a value can only be meant for all the variables of a kind."""
    return isinstance(by_label("warm_start", value), Mapping) or as_array("warm_start", value).shape[1:] == (columns,)


def _fit_multipliers(ocp: OCP, x: Array, u: Array, lam: Array) -> Array:
    """Keep lam at the steps where it is complementary to the gap, and solve for it at the others."""
    lcs = ocp.system.lcs
    q, F = times(lcs.E, x[1:] if lcs.dt is None else x[:-1]) + times(lcs.H, u) + lcs.c, lcs.F
    if lcs.timing[..., 0].any() or (ocp.theta < 1 and lcs.timing.any()):
        fixed, per_second = step_matrices(lcs, ocp.theta).gap
        table = fixed + ocp.h[:, None, None] * per_second
        q, F = times(table[..., : -lcs.nlam], np.hstack((x[:-1], x[1:], u))) + lcs.c, table[..., -lcs.nlam :]
    noise = stage_noise(lcs, ocp.theta, ocp.h, x, u, lam)
    rows = np.concatenate((lcs.E, lcs.H, lcs.F, lcs.c[..., None]), axis=-1)
    gap, gap_noise = q + times(F, lam), times(np.abs(rows), noise)
    lam_noise = noise[:, lcs.nx + lcs.nu : -1]
    is_wrong = (lam < -lam_noise) | (gap < -gap_noise) | ((lam > lam_noise) & (gap > gap_noise))
    wrong = np.flatnonzero(is_wrong.any(axis=1))
    if len(wrong):
        memoryless = LCS(0, F=lcs.at(0).lcs.F, H=np.eye(lcs.nlam), dt=1.0)
        if F.ndim == 3:
            memoryless = SystemSequence(memoryless, {"F": F[wrong]})
        fitted = simulate(memoryless, 0.0, len(wrong), u=np.where(np.abs(q) > gap_noise, q, 0.0)[wrong]).lam
        lam[wrong[: len(fitted)]] = fitted
    return lam
