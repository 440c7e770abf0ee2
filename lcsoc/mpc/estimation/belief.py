"""Gaussian beliefs in square-root form, which lets a state be known exactly."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from lcsoc.base.arrays import Array


class Belief(NamedTuple):
    """The state is ``mean + root @ e``, for independent e of unit variance. The covariance is ``root @ root.T``."""

    mean: Array
    root: Array

    @property
    def spread(self) -> Array:
        """The standard deviation of each state."""
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def given(self, y: Array, C: Array, noise: Array) -> "Belief":
        """The Kalman update for y = Cx + noise, without the entries of y that are NaN. The new root is square.

        An orthogonal transformation makes [[noise, C root], [0, root]] lower triangular, [[S, 0], [K, new root]].
        S is the root of the innovation's covariance, and K inv(S) is the gain.
        """
        seen = ~np.isnan(y)
        m, n, C = int(seen.sum()), len(self.mean), C[seen]
        before = np.zeros((m + n, m + self.root.shape[1]))
        before[:m, :m], before[:m, m:], before[m:, m:] = np.diag(noise[seen]), C @ self.root, self.root
        after = np.asarray(np.linalg.qr(before.T, mode="r")).T
        mean, root = self.mean, after[m:, m:]
        if m:
            innovation = y[seen] - C @ mean
            mean = mean + after[m:, :m] @ scipy.linalg.solve_triangular(after[:m, :m], innovation, lower=True)
        return Belief(mean, root)
