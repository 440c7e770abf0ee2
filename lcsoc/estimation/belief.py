"""Gaussian beliefs in square-root form, which lets a state be known exactly, or not at all."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from lcsoc.base.arrays import Array

CANCELLED = 1e-10  # of the terms of a sum: what is left is rounding
UNSEEN = 1e-6  # of a sensor's noise: the effect of a diffuse direction that a reading does not count as showing


class Belief(NamedTuple):
    """The state is ``mean + root @ e + diffuse @ f``, for independent e of unit variance, and any f.

    Nothing is known along the columns of `diffuse`. Their lengths only say which f is small. Each reading that depends
    on f removes a column, as in the exact diffuse Kalman filter; with none left, `diffuse` is None.
    """

    mean: Array
    root: Array
    diffuse: Array | None = None

    @classmethod
    def independent(cls, mean: Array, spread: Array, is_diffuse: np.ndarray) -> "Belief":
        columns = np.diag(spread)
        return cls(mean, columns * ~is_diffuse, columns[:, is_diffuse] if is_diffuse.any() else None)

    @property
    def spread(self) -> Array:
        """The standard deviation of each state, if f too had unit variance."""
        columns = self.root if self.diffuse is None else np.hstack((self.root, self.diffuse))
        return np.asarray(np.linalg.norm(columns, axis=1))

    def proper(self) -> tuple[Array, Array]:
        """The square root of the covariance if f too had unit variance, and the matrix that gives f from its e."""
        if self.diffuse is None:
            return self.root, self.root[:0]
        Q, R = np.linalg.qr(np.hstack((self.root, self.diffuse)).T)
        return R.T, Q[self.root.shape[1] :]

    def moved(self, mean: Array, slope: Array, noises: Array) -> "Belief":
        """After a step with this slope, which adds these columns of noise."""
        diffuse = None if self.diffuse is None else _directions(slope, self.diffuse)
        return Belief(mean, np.hstack((slope @ self.root, noises)), diffuse)

    def given(self, y: Array, C: Array, noise: Array) -> "Belief":
        """The update for y = Cx + noise, without the entries of y that are NaN. The new root is square."""
        belief, y = self, y.copy()
        for k in np.flatnonzero(~np.isnan(y)):
            if belief.diffuse is None:
                break
            effect = _product(C[k], belief.diffuse)
            if np.abs(effect).max() > UNSEEN * noise[k]:
                belief, y[k] = belief._determined(y[k], C[k], noise[k], effect), np.nan
        return belief._filtered(y, C, noise)

    def _determined(self, y: float, c: Array, noise: float, effect: Array) -> "Belief":
        """The reading fixes `effect @ f`, and says nothing about e."""
        assert self.diffuse is not None
        gain = self.diffuse @ effect / (effect @ effect)
        root = np.column_stack((self.root - np.outer(gain, c @ self.root), gain * noise))
        order = np.argsort(-np.abs(effect))  # with the largest first, the columns that it does not touch stay apart
        rest = np.linalg.qr(effect[order, None], mode="complete")[0][:, 1:]
        return Belief(self.mean + gain * (y - c @ self.mean), root, _directions(self.diffuse[:, order], rest))

    def _filtered(self, y: Array, C: Array, noise: Array) -> "Belief":
        """The Kalman update.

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
        if m and self.diffuse is not None:
            innovations = scipy.linalg.solve_triangular(after[:m, :m], _product(C, self.diffuse), lower=True)
            return Belief(mean, root, self.diffuse - after[m:, :m] @ innovations)
        return Belief(mean, root, self.diffuse)


def _product(left: Array, right: Array) -> Array:
    """With exact zeros where terms cancel: rounding must not pass for a sight of a diffuse direction."""
    product = left @ right
    return np.where(np.abs(product) > CANCELLED * (np.abs(left) @ np.abs(right)), product, 0.0)


def _directions(left: Array, right: Array) -> Array | None:
    """The columns of the product that are not zero."""
    product = _product(left, right)
    return product[:, product.any(axis=0)] if product.any() else None
