"""The times of a horizon, for control and for simulation alike."""

from typing import Any

import numpy as np

from lcsoc.base.arrays import Array, as_array
from lcsoc.base.errors import InputError
from lcsoc.base.limits import MAX_DIMENSION, check_dimension, check_entries
from lcsoc.base.scalars import as_choice, as_count, as_number, check_type
from lcsoc.models.combinations import EXACT, NONLINEAR_SYSTEM, check_combination
from lcsoc.models.systems import System

SHORTEST = 1e-6  # of the longest T: what stands for a shortest of 0, as steps need a length


def check_system(name: str, system: Any) -> None:
    check_type(name, system, System, "an LCS, a FilippovSystem or a system of blocks")


def make_grid(system: System, N: Any, T: Any, grid: Any, variables: int, entries: int) -> tuple[Array, Array]:
    """Return the N + 1 times and the N step lengths. Equal steps are equal to the last bit.

    `variables` and `entries` are what each step adds to an LCQP and to memory, for the limits on size.
    """
    if grid is not None:
        t = _given_grid(system, N, T, grid)
        check_steps(system, len(t) - 1)
        _check_size("grid", len(t), variables, entries)
        return t, np.diff(t)
    N = system.steps if N is None else N
    if N is None:
        raise InputError("N is missing; give the number of steps.")
    N = as_count("N", N, at_least=1, at_most=MAX_DIMENSION)
    check_steps(system, N)
    _check_size(f"N = {N:,}", N, variables, entries)
    if system.dt is None:
        if T is None:
            raise InputError("T is missing; a continuous system needs the length of the horizon.")
        T = as_number("T", T, above=0)
        return np.linspace(0.0, T, N + 1), np.full(N, T / N)
    if T is not None:
        raise InputError(f"T must be left out for a discrete system; its horizon is N * dt = {N * system.dt:g}.")
    return system.dt * np.arange(N + 1), np.full(N, system.dt)


def check_steps(system: System, N: int) -> None:
    if system.steps not in (None, N):
        raise InputError(f"system is a list of {system.steps} systems, but there are N = {N} steps; give one a step.")


def _given_grid(system: System, N: Any, T: Any, grid: Any) -> Array:
    if system.dt is not None:
        raise InputError("grid must be left out for a discrete system, which has its own dt.")
    t = as_array("grid", grid)
    if t.ndim != 1 or len(t) < 2 or (np.diff(t) <= 0).any():
        raise InputError("grid must be a flat list of two or more times that strictly increase.")
    if N is not None and as_count("N", N) != len(t) - 1:
        raise InputError(f"N is {N}, but grid has {len(t) - 1} steps; with grid, leave N out.")
    if T is not None and not np.isclose(as_number("T", T), t[-1] - t[0], rtol=1e-12, atol=0):
        raise InputError(f"T is {T}, but grid spans {t[-1] - t[0]:g}; with grid, leave T out.")
    return t


def _check_size(name: str, steps: int, variables: int, entries: int) -> None:
    check_dimension(f"With {name}, the number of variables", steps * variables)
    check_entries(name, steps * entries)


def as_theta(theta: Any) -> float:
    return as_number("theta", theta, at_least=0, at_most=1)


def as_scheme(scheme: Any, system: System, theta: float = 1.0) -> str:
    if as_choice("scheme", scheme, ("euler", "exact")) == "exact":
        check_combination([EXACT, *[NONLINEAR_SYSTEM] * system.is_nonlinear])
        if system.dt is not None:
            raise InputError(f'scheme="exact" needs a continuous system, but this one is discrete: dt = {system.dt:g}.')
        if theta != 1:
            raise InputError(f'theta = {theta:g} belongs to scheme="euler"; leave it out with scheme="exact".')
    return str(scheme)


def as_time_range(T: Any, grid: Any) -> tuple[float, float] | None:
    """(shortest, longest) for a free final time, and None for any other T."""
    if not (isinstance(T, list | tuple) or (isinstance(T, np.ndarray) and T.size > 1)):
        return None
    if len(T) != 2:
        raise InputError(f"T must be a number or a pair (shortest, longest), not {T!r:.60}.")
    if grid is not None:
        raise InputError("A free final time T = (shortest, longest) has N equal steps; leave grid out.")
    shortest, longest = as_number("The shortest T", T[0], at_least=0), as_number("The longest T", T[1], above=0)
    if shortest > longest:
        raise InputError(f"T = ({shortest:g}, {longest:g}) is an empty range; the order is (shortest, longest).")
    return shortest or SHORTEST * longest, longest
