"""A system with its loads as states and its noises as controls."""

import numpy as np

from lcsoc.base.arrays import Array
from lcsoc.base.balance import balance
from lcsoc.estimation.belief import Belief
from lcsoc.models.sequence import SystemSequence
from lcsoc.models.systems import LCS, System
from lcsoc.simulation.stepper import Stepper
from lcsoc.transcription.scheme import explicit_step

INSIGNIFICANT = 1e-7  # of a quantity's standard deviation: above what the solver leaves of a zero
ROUNDING = 1e-12  # of the terms of a sum
DEPENDENT = 1e-10  # a singular value of the balanced gaps, below which contacts are redundant
KEPT_SLOPES = 64  # a system with many pairs may meet new modes for ever


def constant_states(system: LCS | SystemSequence, controls: slice = slice(None)) -> np.ndarray:
    """For each state, whether its equation leaves it as it is. A sequence must do so in every step."""
    own = system.A - np.eye(system.nx) * (system.dt is not None)
    terms = own, system.B[..., controls], system.D, system.d[..., None]
    return np.asarray(~np.any([each.any(axis=-1).reshape(-1, system.nx).any(axis=0) for each in terms], axis=0))


class NoisyModel:
    """The state is z = (x, loads). The controls are u and three kinds of noise, each of unit variance.

    Attributes
    ----------
    system : LCS
    known, process, sensor, arrival : slice
        Among the controls: u; what drives the states and the loads; the error of each measurement; and what places the
        first state within its belief. The last two act through constraints alone.
    loaded : ndarray
        The state on whose `d` each load acts.
    """

    def __init__(
        self, system: System, h: float, theta: float, process_noise: Array, drift: Array, loaded: np.ndarray, ny: int
    ) -> None:
        lcs, self.h, self.theta, self.loaded = system.lcs, h, theta, loaded
        nx, nu, loads = lcs.nx, lcs.nu, len(loaded)
        spread = np.concatenate((process_noise, drift))
        noises = np.diag(spread)[:, spread > 0] / (h if lcs.dt is None else 1.0)
        ends = np.cumsum([0, nu, noises.shape[1], ny, nx + loads]).tolist()
        self.known, self.process, self.sensor, self.arrival = map(slice, ends[:-1], ends[1:])

        A, B = np.pad(lcs.A, (0, loads)), np.pad(lcs.B, ((0, loads), (0, ends[-1] - nu)))
        A[loaded, nx + np.arange(loads)] = 1.0
        A[nx:, nx:] = np.eye(loads) * (lcs.dt is not None)
        B[:, self.process] = noises
        self.system = LCS(
            A,
            B=B,
            D=np.pad(lcs.D, ((0, loads), (0, 0))),
            d=np.pad(lcs.d, (0, loads)),
            E=np.pad(lcs.E, ((0, 0), (0, loads))),
            F=lcs.F,
            H=np.pad(lcs.H, ((0, 0), (0, ends[-1] - nu))),
            c=lcs.c,
            dt=lcs.dt,
        )
        vars(self.system).update(lookahead=np.pad(lcs.lookahead, ((0, 0), (0, loads))), timing=lcs.timing)
        if lcs.A_end is not None:
            vars(self.system)["A_end"] = np.pad(lcs.A_end, (0, loads))
        self._step = explicit_step(self.system, theta, h)
        self._uncertain = np.r_[: nx + loads, nx + loads + nu : nx + loads + ends[2]]  # z and the process noise
        self._slopes: dict[bytes, Array] = {}

    def predict(self, z: Array, controls: Array, disturbance: Array) -> tuple[Array, Array]:
        """The next state, and lam. A step that has no solution is taken as if lam were zero."""
        stepper = Stepper(self.system, self.theta, np.array([0.0, self.h]), np.array([self.h]), z, disturbed=True)
        stepper.inputs[0] = np.concatenate((controls, disturbance))
        if stepper.advance(1):
            return stepper.x[1], stepper.lam[0]
        return self._step[0] @ np.concatenate((z, controls, disturbance, [1.0])), np.zeros(self.system.nlam)

    def free_slope(self) -> Array:
        """How the next state depends on (z, process noise) while nothing sticks or touches."""
        return self._step[0][:, self._uncertain]

    def contact_slopes(self) -> list[Array]:
        """As `free_slope`, with each gap closed alone, and with all closed."""
        alone = np.eye(self.system.nlam, dtype=bool)
        return [self._slope(closed) for closed in (*alone, np.ones(len(alone), dtype=bool))]

    def parameters(self) -> np.ndarray:
        """For each state and load, whether only noise changes it."""
        return constant_states(self.system, self.known)

    def propagate(
        self, belief: Belief, z: Array, later: Array, controls: Array, disturbance: Array, lam: Array
    ) -> Belief:
        """The belief one step later, in the modes of the step from z to `later` that these values make.

        On the border between two modes, such as sticking and slipping, the slope is the mean of theirs.
        """
        P, D, G, M = self._step
        nz, noise = len(z), controls[self.process]
        point, spread = np.concatenate((z, controls, disturbance, [1.0])), np.append(belief.spread, np.ones(len(noise)))
        inputs, effects = np.vstack((G, P)), np.abs(np.vstack((M, D)))
        zero = INSIGNIFICANT * np.abs(inputs[:, self._uncertain]) @ spread
        zero += ROUNDING * (np.abs(inputs) @ np.abs(point) + effects @ np.abs(lam))
        acts = np.asarray((effects * lam > zero[:, None]).any(axis=0))
        is_closed = G @ point + M @ lam <= zero[: len(lam)]
        slope = (self._slope(acts) + self._slope(acts | is_closed)) / 2
        mean = P @ point + D @ lam + slope @ np.concatenate((belief.mean - z, -noise))
        return belief.moved(mean, slope[:, :nz], slope[:, nz:])

    def _slope(self, closed: np.ndarray) -> Array:
        """As `free_slope`, while lam keeps these gaps at zero:  P - D inv(M) G,  over those pairs."""
        if not closed.any():
            return self.free_slope()
        key = closed.tobytes()
        if key not in self._slopes:
            _, D, G, M = self._step
            free, D, G, M = self.free_slope(), D[:, closed], G[closed][:, self._uncertain], M[closed][:, closed]
            rows, columns = balance(M)[:2]
            inverse = np.linalg.pinv(rows[:, None] * M * columns, DEPENDENT)
            inverse[np.abs(inverse) < ROUNDING * np.abs(inverse).max()] = 0.0
            inverse = columns[:, None] * inverse * rows
            slope, terms = free - D @ inverse @ G, np.abs(D) @ np.abs(inverse) @ np.abs(G)
            if len(self._slopes) == KEPT_SLOPES:
                self._slopes.clear()
            self._slopes[key] = np.where(np.abs(slope) <= ROUNDING * terms, 0.0, slope)
        return self._slopes[key]
