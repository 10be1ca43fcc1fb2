"""Sorts out the columns that would break the stages: constant, computed from others, or unrelated."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, qr
from scipy.special import fdtri

from streamdae.arrays import BoolArray, FloatArray, IntArray
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.rank import LEVEL

# Noise of this share of each tag's variance is assumed, so that noise-free data stay invertible.
NOISE_FLOOR = 1e-10
_NO_RESIDUAL = 1e-9
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Columns:
    """Positions among a covariance's tags. A computed tag is `weights @` the independent ones."""

    constant: IntArray
    computed: IntArray
    independent: IntArray
    weights: FloatArray


def tag_variances(covariance: LaggedCovariance) -> FloatArray:
    return np.asarray(covariance.matrix.diagonal().reshape(-1, covariance.n_tags).mean(axis=0))


def scaled(matrix: FloatArray, variances: FloatArray) -> FloatArray:
    """A stacked covariance with each tag divided by the root of its entry in `variances`: (3.8)."""
    factors = np.tile(variances**-0.5, len(matrix) // len(variances))
    return np.asarray(matrix * factors * factors[:, None])


def floored(covariance: LaggedCovariance) -> FloatArray:
    matrix = covariance.matrix.copy()
    matrix.flat[:: len(matrix) + 1] += np.tile(NOISE_FLOOR * tag_variances(covariance), covariance.length)
    return matrix


def sort_columns(covariance: LaggedCovariance) -> Columns:
    n_tags = covariance.n_tags
    least = covariance.matrix.diagonal().reshape(-1, n_tags).min(axis=0)
    still = least <= np.maximum((_ROUNDING * covariance.mean[:n_tags]) ** 2, 1e-200)
    varying = np.flatnonzero(~still)
    static = covariance.matrix[np.ix_(varying, varying)]
    spread = np.sqrt(static.diagonal())
    values, vectors = np.linalg.eigh(static / spread / spread[:, None])
    null = vectors[:, values < _NO_RESIDUAL].T
    if not len(null):
        return Columns(np.flatnonzero(still), varying[:0], varying, np.zeros((0, len(varying))))
    # A total outweighs each of its parts. Of two copies, the later is taken for the copy.
    pivots = qr(null * (1 + 1e-7 * np.arange(len(varying))), mode="r", pivoting=True)[1]
    computed, independent = np.sort(pivots[: len(null)]), np.sort(pivots[len(null) :])
    weights = -np.linalg.solve(null[:, computed], null[:, independent])
    weights[np.abs(weights) < _NO_RESIDUAL**0.5] = 0
    weights *= spread[computed, None] / spread[independent]
    return Columns(np.flatnonzero(still), varying[computed], varying[independent], weights)


def noise_bounds(covariance: LaggedCovariance) -> tuple[FloatArray, BoolArray]:
    """An upper bound on each tag's noise variance, and whether the tag is related to any other.

    White noise cannot be predicted, so it is at most what a regression on all other stacked
    entries leaves. A tag is related if that regression beats one on the tag's own lags.
    """
    n_tags, length, count = covariance.n_tags, covariance.length, covariance.count
    variances = tag_variances(covariance)
    correlation = scaled(floored(covariance), variances)
    left = 1 / _inverse_diagonal(correlation).reshape(length, n_tags)
    freedom = max(count - n_tags * length, 1)
    bounds = left.min(axis=0) * variances * count / freedom
    if n_tags == 1:
        return bounds, np.zeros(1, dtype=bool)
    own = np.einsum("aibi->iab", correlation.reshape(length, n_tags, length, n_tags))
    left_by_own = 1 / np.einsum("iaa->ai", np.linalg.inv(own))
    # Only at the two ends are the regression's errors white, as the F test needs.
    gain = (left_by_own / left)[[0, -1]].max(axis=0) - 1
    others = (n_tags - 1) * length
    return bounds, gain * freedom / others > fdtri(others, freedom, 1 - LEVEL / n_tags)


def _inverse_diagonal(correlation: FloatArray) -> FloatArray:
    factor, failed = lapack.dpotrf(correlation, lower=True)
    if failed:
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray(vectors**2 @ (1 / np.maximum(values, NOISE_FLOOR)))
    inverse = lapack.dtrtri(factor, lower=True)[0]
    return np.asarray(np.einsum("ij,ij->j", inverse, inverse))
