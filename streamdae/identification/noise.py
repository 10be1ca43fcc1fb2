"""Stage 1, the paper's section IV-A: noise variances and the number of lagged constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamdae.arrays import BoolArray, FloatArray
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.rank import chi_square_limit, count_unit, misfit, noise_edge
from streamdae.identification.scaling import over_lags, scaled_covariance

_MAX_STEPS = 15
# A step that would lower twice the negative log-likelihood by less than this is not worth taking.
_CONVERGED = 0.5
# A variance lies between zero and its bound. As a prior, that is a standard deviation of this share of it.
_PRIOR_WIDTH = 0.45


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The eigendecomposition of a stacked covariance scaled by `variances`, with `n_constraints` at one."""

    variances: FloatArray
    n_constraints: int
    values: FloatArray  # ascending
    vectors: FloatArray
    count: int

    @property
    def length(self) -> int:
        return len(self.values) // len(self.variances)

    @property
    def freedom(self) -> int:
        """The rows left once the signal's directions have been fitted."""
        return self.count - 1 - (len(self.values) - self.n_constraints)

    @property
    def unit_values(self) -> FloatArray:
        return self.values[: self.n_constraints] * (self.count / self.freedom)

    @property
    def kernel(self) -> FloatArray:
        """Orthonormal constraints on the scaled tags, one a row."""
        return self.vectors[:, : self.n_constraints].T

    @cached_property
    def misfit(self) -> float:
        """Above zero, the constraints do not hold at noise level."""
        return misfit(self.unit_values, len(self.variances), self.length, self.freedom)

    @cached_property
    def projector(self) -> FloatArray:
        return self.kernel.T @ self.kernel

    @cached_property
    def information(self) -> FloatArray:
        """Fisher's, for relative changes of the variances, in units of count / (2·length)."""
        return self._by_tags(self.projector**2)

    @cached_property
    def kernel_spread(self) -> FloatArray:
        """The covariance of the sampling error of each row of `kernel`."""
        signal, values = self.vectors[:, self.n_constraints :], self.values[self.n_constraints :]
        weighted = signal * (np.sqrt(values / self.count) / np.maximum(values - 1, 1e-3))
        return np.asarray(weighted @ weighted.T)

    def unexplained_variances(self) -> FloatArray:
        """Lags by tags: what a regression on all other stacked entries leaves."""
        precisions = self.vectors**2 @ (1 / np.maximum(self.values, 1e-12))
        return np.asarray(self.variances / precisions.reshape(self.length, -1))

    def takes_part(self) -> BoolArray:
        """Which tags weigh more in the constraints than sampling error would make them."""
        n_tags = len(self.variances)
        weight = over_lags(self.projector.diagonal(), n_tags)
        chance = over_lags(self.kernel_spread.diagonal(), n_tags)
        return np.asarray(weight > chance * chi_square_limit(self.n_constraints, 2))

    def is_identifiable(self) -> bool:
        """Whether the constraints tell every variance from the others.

        The paper's condition d(d + 1) ≥ 2n counts equations. This asks whether they are independent,
        by more than the kernel's sampling error would make them.
        """
        chance = 2 * (self.n_constraints + 1) * self._by_tags(self.projector * self.kernel_spread)
        size = np.sqrt(self.information.diagonal()) + 1e-100
        return bool(np.linalg.eigvalsh((self.information - 3 * chance) / size / size[:, None])[0] > 1e-9)

    def _by_tags(self, matrix: FloatArray) -> FloatArray:
        n_tags = len(self.variances)
        return np.asarray(matrix.reshape(self.length, n_tags, self.length, n_tags).sum(axis=0).sum(axis=1))


@dataclass(frozen=True, eq=False)
class NoiseStep:
    """Where one Fisher scoring step on (3.10) leads."""

    variances: FloatArray
    covariance: FloatArray  # of their errors
    gain: float  # by how much it promises to lower twice the negative log-likelihood


def decompose(
    covariance: LaggedCovariance, variances: FloatArray, n_constraints: int | None = None
) -> NoiseFit:
    """Unless it is given, the number of constraints is that of the eigenvalues at noise level."""
    values, vectors = np.linalg.eigh(scaled_covariance(covariance, variances))
    if n_constraints is None:
        n_constraints = min(count_unit(values, covariance.length, covariance.count), len(values) - 1)
    return NoiseFit(variances, n_constraints, values, vectors, covariance.count)


def first_guess(bounds: FloatArray, tag_variances: FloatArray) -> FloatArray:
    """A tag that the others explain well is near its bound; one that they do not is likelier an input."""
    return bounds * np.maximum(1 - bounds / tag_variances, 0.1)


def estimate_noise(
    covariance: LaggedCovariance, bounds: FloatArray, guess: FloatArray, n_constraints: int | None = None
) -> tuple[NoiseFit, NoiseStep]:
    """Iterative PCA: alternate between the constraints (3.9) and the variances (3.10).

    The paper runs this afresh for each number of constraints, from the top down. Here that number
    follows the spectrum as the variances settle, so a few eigendecompositions do for all.
    """
    variances = guess
    for _ in range(_MAX_STEPS):
        fit = decompose(covariance, variances, n_constraints)
        step = scoring_step(fit, bounds, guess)
        hopeless = n_constraints is None and fit.misfit > 5 * step.gain * fit.length
        if step.gain < _CONVERGED or hopeless:
            break
        variances = step.variances
    return fit, step


def scoring_step(fit: NoiseFit, bounds: FloatArray, guess: FloatArray) -> NoiseStep:
    """A weak prior about `guess` keeps a variance that the constraints do not determine from wandering."""
    variances = fit.variances
    # Stacked vectors overlap: each row's noise is counted `length` times.
    unit = 2 * fit.length / fit.count
    prior = unit * (variances / (_PRIOR_WIDTH * bounds)) ** 2
    gradient = over_lags((fit.unit_values - 1) @ fit.kernel**2, len(variances)) + prior * (
        guess / variances - 1
    )
    curvature = fit.information + np.diag(prior)
    inverse = np.linalg.inv(curvature)
    # The floor keeps a variance from collapsing; the ceiling allows for the bound's own error.
    lowest = bounds / variances * min(0.01, fit.count**-0.5) - 1
    highest = bounds / variances * noise_edge(1, 1, fit.count) - 1
    step, free = inverse @ gradient, np.ones(len(variances), dtype=bool)
    while (outside := free & ((step < lowest) | (step > highest))).any():
        step = np.clip(step, lowest, highest)
        free &= ~outside
        step[free] = np.linalg.solve(curvature[free][:, free], (gradient - curvature @ (step * ~free))[free])
    gain = abs(step @ (2 * gradient - curvature @ step)) / unit
    return NoiseStep(variances * (1 + step), unit * inverse * variances * variances[:, None], float(gain))
