"""Stage 2, the paper's section IV-B: the algebraic constraints, and how well they are known."""

from dataclasses import dataclass

import numpy as np

from streamdae.arrays import FloatArray, IntArray
from streamdae.identification.columns import Columns, floored, scaled, tag_variances
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.noise import decompose
from streamdae.identification.rank import chi_square_limit, count_unit, noise_edge

# Without a noise model, a relation must leave less than this share of its terms' variance.
_TIGHT = 0.25


@dataclass(frozen=True, eq=False)
class Relations:
    """Constraints `kernel @ (z - means) = 0`, with what their confidence intervals need.

    A row `a` with residual variance s² is in error by a vector of covariance s²·`sampling_spread`,
    and by `noise_sensitivity @ (a * e)` when the noise variances are in error by e.
    """

    kernel: FloatArray
    residual_covariance: FloatArray
    sampling_spread: FloatArray
    noise_sensitivity: FloatArray
    noise_error_covariance: FloatArray

    @classmethod
    def none(cls, n_tags: int) -> "Relations":
        square = np.zeros((n_tags, n_tags))
        return cls(np.zeros((0, n_tags)), np.zeros((0, 0)), square, square, square)

    def placed(self, tags: IntArray, n_tags: int) -> "Relations":
        """The same constraints among `n_tags` columns, of which these are `tags`."""
        if len(tags) == n_tags:
            return self
        place = np.eye(n_tags)[tags]
        squares = (self.sampling_spread, self.noise_sensitivity, self.noise_error_covariance)
        return Relations(
            self.kernel @ place, self.residual_covariance, *(place.T @ square @ place for square in squares)
        )

    def with_computed(self, columns: Columns, variances: FloatArray) -> "Relations":
        """With one more constraint, free of error, for each tag that is computed from others."""
        if not (extra := len(columns.computed)):
            return self
        rows = np.zeros((extra, self.kernel.shape[1]))
        rows[:, columns.computed] = np.eye(extra)
        rows[:, columns.independent] = -columns.weights
        return Relations(
            np.vstack((self.kernel, rows / np.sqrt(variances[columns.computed, None]))),
            np.pad(self.residual_covariance, (0, extra)),
            self.sampling_spread,
            self.noise_sensitivity,
            self.noise_error_covariance,
        )


def relations_at_noise_level(
    covariance: LaggedCovariance, variances: FloatArray, n_algebraic: int, error_covariance: FloatArray
) -> Relations:
    """Maximum likelihood PCA of the unlagged covariance: (4.6)."""
    fit = decompose(floored(covariance.shortened(1)), variances, n_algebraic, covariance.count)
    signal = fit.vectors[:, n_algebraic:]
    sensitivity = signal / np.maximum(fit.values[n_algebraic:] - 1, 1e-3) @ signal.T
    return Relations(
        kernel=fit.kernel / np.sqrt(variances),
        residual_covariance=np.diag(fit.values[:n_algebraic]),
        sampling_spread=scaled(fit.kernel_spread, variances),
        noise_sensitivity=scaled(sensitivity, variances),
        noise_error_covariance=error_covariance,
    )


def relations_with_white_residuals(
    covariance: LaggedCovariance, bounds: FloatArray
) -> tuple[Relations, bool]:
    """The constraints that hold whatever drives the plant, and whether other near ones remain.

    What an algebraic constraint leaves is sensor noise, which no earlier or later row predicts. So
    those rows serve as instruments, and neither the noise variances nor the dynamics are needed.
    """
    n_tags, count = covariance.n_tags, covariance.count
    variances = tag_variances(covariance)
    matrix = scaled(floored(covariance), variances)
    static, predictable, directions = _canonical_directions(matrix, n_tags)
    n_white = _count_white(predictable, len(matrix) - n_tags, count)
    white, coloured = directions[:, :n_white], directions[:, n_white:]

    # White inputs are unpredictable too, but they are not small.
    inverse_sizes, rotation = np.linalg.eigh(white.T * (bounds / variances) @ white)
    sizes, white = 1 / inverse_sizes[::-1], white @ rotation[:, ::-1]
    small = (np.arange(n_white) < count_unit(sizes, 1, count)) & ((white**2).sum(axis=0) > 1 / _TIGHT)
    kernel, loose = white[:, small].T, white[:, ~small]
    excess = np.maximum(1 - 1 / sizes[~small], 0.1)
    spread = coloured / predictable[n_white:] @ coloured.T + loose / excess**2 @ loose.T
    relations = Relations(
        kernel=kernel / np.sqrt(variances),
        residual_covariance=np.eye(len(kernel)),
        sampling_spread=scaled(spread, variances) / count,
        noise_sensitivity=scaled(loose / excess @ loose.T, variances),
        noise_error_covariance=np.diag((bounds / 2) ** 2),
    )
    return relations, bool(np.sum(np.linalg.eigvalsh(static) < _TIGHT / 2) > len(kernel))


def _canonical_directions(matrix: FloatArray, n_tags: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The middle row's covariance, and its unit-variance combinations from least predictable to most."""
    first = len(matrix) // n_tags // 2 * n_tags
    now = slice(first, first + n_tags)
    static = matrix[now, now]
    values, vectors = np.linalg.eigh(static)
    whiten = vectors / np.sqrt(np.maximum(values, 1e-12))
    others = np.r_[:first, first + n_tags : len(matrix)]
    cross = matrix[others, now] @ whiten
    predictable, rotation = np.linalg.eigh(cross.T @ np.linalg.solve(matrix[np.ix_(others, others)], cross))
    return static, np.clip(predictable, 0, 1 - 1e-12), whiten @ rotation


def _count_white(predictable: FloatArray, n_instruments: int, count: int) -> int:
    """How many squared canonical correlations are zero, by Bartlett's test and by the largest of them."""
    n_tags = len(predictable)
    if not n_instruments:
        return n_tags
    statistics = -(count - (n_tags + n_instruments + 3) / 2) * np.log1p(-predictable)
    totals = np.cumsum(statistics)
    for n_white in range(n_tags, 0, -1):
        spare = n_instruments - n_tags + n_white
        small = statistics[n_white - 1] < 1.2 * spare * noise_edge(n_white, 2, spare)
        if small and totals[n_white - 1] < chi_square_limit(n_white * spare, 1.5):
            return n_white
    return 0
