"""The paper's three sets of problems. The folder of published data is not part of the repository."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import lcsoc
from lcsoc import LCQP, examples


class Case(NamedTuple):
    name: str
    problem: LCQP
    best: float  # the best known cost, or inf


def _table(data: Path | None, name: str) -> list[dict[str, str]]:
    return list(csv.DictReader((data / name).read_text().splitlines())) if data and (data / name).exists() else []


def published(name, data):
    """The .mat files in the folder of this name, or in `data` itself."""
    folder = data / name if data and (data / name).is_dir() else data
    best = {row["name"]: float(row["best"]) for row in _table(folder, "reference.csv")}
    for path in sorted(folder.glob("*.mat")) if folder else []:
        yield Case(path.stem, lcsoc.load_lcqp(path), best.get(path.stem, np.inf))


def initial_value(data):
    """Each size with ten guesses of x(0), and the trajectory that follows from each."""
    best = {int(row["N"]): float(row["optimum"]) for row in _table(data, "initial_value.csv")}
    for N in range(50, 101, 5):
        transcription = lcsoc.transcribe(examples.initial_value(N))
        for guess in np.linspace(-1.9, -0.9, 10):
            run = lcsoc.simulate(transcription.ocp.system, guess, N, 2.0)
            problem = transcription.lcqp.replace(x0=transcription.pack(run.x, run.u, run.lam))
            yield Case(f"N={N} guess={guess:.2f}", problem, best.get(N, np.inf))


def moving_masses(data, form=lambda ocp: lcsoc.transcribe(ocp).lcqp):
    best = {(int(row["N"]), float(row["T"])): float(row["best_known"]) for row in _table(data, "moving_masses.csv")}
    for N in range(50, 101, 5):
        for T in np.arange(20, 41, 2) / 10:
            yield Case(f"N={N} T={T}", form(examples.moving_masses(N, T, free_end=False)), best.get((N, T), np.inf))


def papers_form(ocp):
    """The authors' 11 variables a stage: x, then u, y = (1 + Sign) / 2, and the negative and positive parts of v."""
    system, N, h = ocp.system, ocp.N, ocp.h[0]
    later, now, each, part = sp.eye_array(N, N + 1, k=1), sp.eye_array(N, N + 1), sp.eye_array(N), np.eye(7)
    u, y, minus, plus = part[:1], part[1:3], part[3:5], part[5:]
    steps = sp.kron(later, np.eye(4) - h * system.A) - sp.kron(now, np.eye(4))
    A = sp.block_array(
        [
            [steps, sp.kron(each, -h * (system.B @ u + 2 * system.G @ y))],
            [sp.kron(later, system.C), sp.kron(each, minus - plus)],
        ]
    )
    rhs = np.r_[np.tile(-h * system.G.sum(axis=1), N), np.zeros(2 * N)]
    L, R = (
        sp.hstack([sp.csr_array((4 * N, 4 * N + 4)), sp.kron(each, np.vstack(rows))])
        for rows in ((plus, minus), (-y, y))
    )
    lb, ub = np.full((2, 11 * N + 4), [[-np.inf], [np.inf]])
    lb[:4] = ub[:4] = ocp.x0
    lb[4 * N : 4 * N + 4] = ub[4 * N : 4 * N + 4] = 0
    Q = 2 * h * np.r_[np.zeros(4), np.ones(4 * N), np.tile(u[0], N)]
    return LCQP(Q, 0, L, R, A=A, lbA=rhs, ubA=rhs, lbR=np.tile([-1, -1, 0, 0], N), lb=lb, ub=ub)


SETS = {
    "macmpec": lambda data: published("macmpec", data),
    "initial-value": initial_value,
    "moving-masses": moving_masses,
    "moving-masses-papers-form": lambda data: moving_masses(data, papers_form),
}
