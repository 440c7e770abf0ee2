"""States, controls and complementarity variables over time, readable by name."""

import functools
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.errors import unknown_name
from lcsoc.models.nonlinear.system import NonlinearSystem, undefined_equation
from lcsoc.models.switched import MODE, SwitchedSystem
from lcsoc.models.systems import FilippovSystem, System
from lcsoc.results.history import History, Phases
from lcsoc.results.noise import stage_noise


class Trajectory:
    """x has one row per node. u[k] and lam[k], and all that is read from them, act from t[k] to t[k+1]."""

    mode_index: np.ndarray | None = None  # of a SwitchedSystem's mode at each step
    levels: Mapping[str, Array] = MappingProxyType({})  # of the controls that have some
    history: History | None = None  # of the exact scheme; lam and the elements are then means over each step

    def __init__(self, system: System, t: Array, x: Array, u: Array, lam: Array, theta: float = 1.0) -> None:
        self.system, self.t, self.x, self.u, self.lam = system, t, x, u, lam
        self._theta = theta

    @functools.cached_property
    def _stages(self) -> Array:
        at_gap = self.x[1:] if self.system.dt is None else self.x[:-1]
        at_gap = at_gap if self.history is None else self.history.mean_x
        return np.hstack((at_gap, self.u, self.lam, np.ones((len(self.u), 1))))

    @property
    def names(self) -> tuple[str, ...]:
        """What ``trajectory[name]`` knows: states, outputs, controls, elements, and then the entries of lam."""
        lcs = self.system.lcs
        outputs = [output.name for output in lcs.outputs] + [output.name for output in lcs.feedthrough]
        elements = [element.name for element in lcs.elements]
        elements += [MODE] * (self.mode_index is not None)
        return tuple(dict.fromkeys((*lcs.state_names, *outputs, *lcs.control_names, *elements, *lcs.lam_names)))

    def __getitem__(self, name: str) -> Array:
        """A state or an output at each node; a control, an element's value, or the mode's index at each step."""
        lcs = self.system.lcs
        if name == MODE and self.mode_index is not None:
            return self.mode_index
        for names, values in (
            (lcs.state_names, self.x),
            (lcs.control_names, self.u),
            (lcs.lam_names, self.lam),
        ):
            if name in names:
                return values[:, names.index(name)]
        for output in lcs.outputs:
            if output.name == name:
                return self.x @ output.row
        for element in (*lcs.elements, *lcs.feedthrough):
            if element.name == name:
                return element.values(self._stages)
        raise unknown_name("name", name, self.names)

    @property
    def _path(self) -> tuple[Array, Array]:
        """Times and states to draw lines through."""
        return self.t, self.x

    def _curve(self, name: str) -> tuple[Array, Array]:
        """Times and values to draw: between the nodes too, where the scheme knows them."""
        lcs = self.system.lcs
        if name in lcs.state_names:
            return self._path[0], self._path[1][:, lcs.state_names.index(name)]
        for output in lcs.outputs:
            if output.name == name:
                return self._path[0], self._path[1] @ output.row
        return self.t, self[name]

    __iter__ = None  # else Python would iterate by trying the names 0, 1, ...

    @functools.cached_property
    def modes(self) -> dict[str, np.ndarray]:
        """For each element, its mode at each step: "sliding", "stick", "open" and so on.

        With the exact scheme it is the mode that fills most of the step. A SwitchedSystem has its own under "mode".
        """
        if isinstance(self.system, SwitchedSystem):
            paths, taken = (self.t, self.x, self.u, self.lam, self._theta), (self.mode_index, np.arange(len(self.u)))
            each = [Trajectory(member, *paths).modes for member in self.system.members if self.lam.shape[1]]
            of_blocks = {name: np.array([modes[name] for modes in each])[taken] for name in (each[0] if each else ())}
            return {MODE: np.array(self.system.mode_names)[self.mode_index]} | of_blocks
        if self.history is not None:
            return {name: self.history.longest(phases.modes, self.t) for name, phases in self._phases.items()}
        lcs, elements = self.system.lcs, self.system.lcs.elements
        if isinstance(self.system, NonlinearSystem) and len(self.u):
            linear = self.system.along(self.x, self.u, self.lam, self._theta)
            if not undefined_equation(linear):  # as it may be along a plan that failed
                lcs, elements = linear, self.system.elements_of(linear)
        noise = stage_noise(lcs, self._theta, np.diff(self.t), self.x, self.u, self.lam)
        return {element.name: element.modes(self._stages, noise) for element in elements}

    @functools.cached_property
    def _phases(self) -> dict[str, Phases]:
        if self.history is not None:
            return self.history.phases(self.system.at(0).continuous.lcs.elements, self.t)
        return {name: Phases(self.t, modes) for name, modes in self.modes.items()}

    @property
    def switch_times(self) -> dict[str, Array]:
        """For each element, the start of each step whose mode differs from the step before.

        With the exact scheme, the true time of each change of mode and of each impact.
        """
        if self.history is not None:
            return {name: self.history.switch_times(name, phases) for name, phases in self._phases.items()}
        return {name: self.t[1:-1][modes[1:] != modes[:-1]] for name, modes in self.modes.items()}

    @property
    def sign(self) -> Array:
        """For a Filippov system, the value of each Sign at each step."""
        system = self.system.at(0)
        if not isinstance(system, FilippovSystem):
            raise AttributeError("sign belongs to a FilippovSystem; read other elements by name, as result[name].")
        return 2 * self.lam[:, : len(system.C)] - 1
