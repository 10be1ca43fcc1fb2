"""Stage 1, the paper's section IV-A: noise variances and the number of lagged constraints."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamdae.arrays import BoolArray, FloatArray
from streamdae.identification.columns import floored, scaled
from streamdae.identification.covariance import LaggedCovariance
from streamdae.identification.rank import count_unit, misfit, noise_edge, overlap

_MAX_STEPS = 40
_MAX_STEPS_AT_ONE_COUNT = 10
# A step that would lower twice the negative log-likelihood by less than this is not worth taking.
_CONVERGED = 0.5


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
        return max(self.count - 1 - (len(self.values) - self.n_constraints), 1)

    @property
    def unit_values(self) -> FloatArray:
        return self.values[: self.n_constraints] * (self.count / self.freedom)

    @property
    def kernel(self) -> FloatArray:
        """Orthonormal constraints on the scaled tags, one a row."""
        return self.vectors[:, : self.n_constraints].T

    @property
    def misfit(self) -> float:
        return misfit(self.unit_values, len(self.variances), self.length, self.freedom)

    @cached_property
    def projector(self) -> FloatArray:
        return self.kernel.T @ self.kernel

    @cached_property
    def information(self) -> FloatArray:
        """Fisher's, for relative changes of the variances, per half a row."""
        return self._by_tags(self.projector**2)

    @cached_property
    def kernel_spread(self) -> FloatArray:
        """The covariance of the sampling error of each row of `kernel`."""
        signal, values = self.vectors[:, self.n_constraints :], self.values[self.n_constraints :]
        weighted = signal * (np.sqrt(values / self.count) / np.maximum(values - 1, 1e-3))
        return np.asarray(weighted @ weighted.T)

    @cached_property
    def chance_information(self) -> FloatArray:
        """What the kernel's sampling error alone adds to `information`."""
        return 2 * (self.n_constraints + 1) * self._by_tags(self.projector * self.kernel_spread)

    def _by_tags(self, matrix: FloatArray) -> FloatArray:
        n_tags = len(self.variances)
        return np.asarray(matrix.reshape(self.length, n_tags, self.length, n_tags).sum(axis=0).sum(axis=1))

    def takes_part(self) -> BoolArray:
        """Which tags weigh more in the constraints than sampling error would make them."""
        weight = self.projector.diagonal().reshape(self.length, -1).sum(axis=0)
        chance = self.kernel_spread.diagonal().reshape(self.length, -1).sum(axis=0) * self.n_constraints
        return np.asarray(weight > 6 * chance)

    def is_identifiable(self) -> bool:
        """Whether the constraints tell every variance from the others.

        The paper's condition d(d + 1) ≥ 2n counts equations; this asks whether they are independent.
        """
        size = np.sqrt(self.information.diagonal())
        excess = (self.information - 3 * self.chance_information) / size / size[:, None]
        return bool(np.linalg.eigvalsh(excess)[0] > 1e-9)

    def variance_covariance(self, bounds: FloatArray) -> FloatArray:
        """The covariance of the estimated variances, allowing for the overlap of stacked vectors."""
        n_tags, length = len(self.variances), self.length
        blocks = self.projector.reshape(length, n_tags, length, n_tags)
        # The score is a quadratic form in the noise: sum each tag's weights along the lag diagonals.
        score_covariance = _score_covariance(blocks)
        # A variance lies between zero and its bound, which limits the error where the data do not.
        prior = np.diag(2 / self.count * (2 * self.variances / bounds) ** 2) * length
        inverse = np.linalg.inv(self.information + prior)
        relative = 2 / self.count * inverse @ (score_covariance + prior * length) @ inverse
        return np.asarray(relative * self.variances * self.variances[:, None])


def _score_covariance(blocks: FloatArray) -> FloatArray:
    length = len(blocks)
    return np.asarray((blocks**2).sum(axis=(0, 2)) * overlap(length))


def decompose(matrix: FloatArray, variances: FloatArray, n_constraints: int, count: int) -> NoiseFit:
    values, vectors = np.linalg.eigh(scaled(matrix, variances))
    return NoiseFit(variances, n_constraints, values, vectors, count)


def estimate_noise(
    covariance: LaggedCovariance, bounds: FloatArray, start: FloatArray | None = None
) -> NoiseFit | None:
    """The most constraints that hold at the level of some white noise, or None if there are none.

    The paper fits the variances afresh for each count, from the top down. Scaled by the upper bounds,
    the spectrum already caps the count, so here the count follows the spectrum as the variances settle.
    """
    matrix, length, count = floored(covariance), covariance.length, covariance.count
    variances = bounds if start is None else np.clip(start, _least(bounds, count), bounds * _slack(count))
    most, steps_here, previous = len(matrix) - 1, 0, 0
    for _ in range(_MAX_STEPS):
        values, vectors = np.linalg.eigh(scaled(matrix, variances))
        n_constraints = min(count_unit(values, length, count), most)
        while True:
            if n_constraints < 1:
                return None
            steps_here = steps_here + 1 if n_constraints == previous else 0
            previous = n_constraints
            fit = NoiseFit(variances, n_constraints, values, vectors, count)
            improved, gain = _scoring_step(fit, bounds)
            if gain > _CONVERGED and steps_here < _MAX_STEPS_AT_ONE_COUNT:
                break
            if fit.misfit <= 1:
                return fit
            most = n_constraints = n_constraints - 1
        variances = improved
    return None


def refine(
    covariance: LaggedCovariance, bounds: FloatArray, start: FloatArray, n_constraints: int
) -> NoiseFit:
    """The variances for a known number of constraints."""
    matrix, variances = floored(covariance), start
    for _ in range(_MAX_STEPS_AT_ONE_COUNT):
        fit = decompose(matrix, variances, n_constraints, covariance.count)
        variances, gain = _scoring_step(fit, bounds)
        if gain <= _CONVERGED:
            break
    return fit


def _least(bounds: FloatArray, count: int) -> FloatArray:
    return bounds * min(0.01, count**-0.5)


def _slack(count: int) -> float:
    """The bounds are estimates too."""
    return noise_edge(1, 1, count)


def _scoring_step(fit: NoiseFit, bounds: FloatArray) -> tuple[FloatArray, float]:
    """One Fisher scoring step on (3.10) within the bounds, and the gain that it promises."""
    variances = fit.variances
    gradient = ((fit.unit_values - 1) @ fit.kernel**2).reshape(fit.length, -1).sum(axis=0)
    # The damping keeps a variance that the constraints do not determine from wandering.
    curvature = fit.information + np.diag((variances / bounds) ** 2 * (fit.length / fit.count))
    lowest = _least(bounds, fit.count) / variances - 1
    highest = bounds * _slack(fit.count) / variances - 1
    step = np.linalg.solve(curvature, gradient)
    free = np.ones(len(step), dtype=bool)
    while (outside := free & ((step < lowest) | (step > highest))).any():
        step = np.clip(step, lowest, highest)
        free &= ~outside
        rest = gradient[free] - curvature[np.ix_(free, ~free)] @ step[~free]
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], rest)
    gain = fit.count * abs(step @ gradient - step @ curvature @ step / 2) / fit.length
    return variances * (1 + step), float(gain)
