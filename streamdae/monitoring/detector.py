"""Scores rows against the working model, and decides when a fault begins and ends."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamdae.arrays import BoolArray, FloatArray, IntArray
from streamdae.monitoring.averages import WEIGHTS, moving_averages
from streamdae.monitoring.limits import Limits
from streamdae.monitoring.residuals import Filters, Residuals
from streamdae.monitoring.runs import run_lengths

MAX_SCORE = 1000.0
CLEAR_LEVEL = 0.5
# A faster average disproves a slower one if it is under this level and lags it by this much of its limit.
_DISPROOF = 0.7
_LEAST_OFF_DELAY = 3
_MOST_OFF_DELAY = 200
# A fault that returns within this many rows is chattering, and must then stay away for longer.
_CHATTER_ROWS = 100


@dataclass(eq=False)
class Evidence:
    """What the detector remembers between rows."""

    averages: FloatArray  # weights × (each tag's residual, each tag's square, the leverage)
    repeats: IntArray  # for each tag, the rows for which its reading has not changed
    in_fault: bool = False
    age: int = _CHATTER_ROWS  # rows since the fault began or ended
    calm: int = 0
    off_delay: int = _LEAST_OFF_DELAY

    @classmethod
    def none(cls, n_tags: int) -> "Evidence":
        return cls(np.zeros((len(WEIGHTS), 2 * n_tags + 1)), np.zeros(n_tags, dtype=np.intp))


class Scored(NamedTuple):
    """Rows up to and including the first at which the fault begins or ends."""

    score: FloatArray
    residuals: FloatArray  # rows by tags
    reconciled: FloatArray
    evidence: Evidence


class Detector:
    def __init__(self, filters: Filters, limits: Limits, drifting: bool) -> None:
        self.filters, self.limits = filters, limits
        self.n_tags, self.length = filters.constraints.n_tags, filters.constraints.length
        self.reciprocal_limits = 1 / np.hstack((limits.mean, limits.energy))
        if drifting:
            # The drift alarm already speaks for what is small and slow.
            self.reciprocal_limits[-1] /= 2
        # The model's own error, as a share of the variance of a single row and then of each average.
        self.widening = np.array([1, *((2 - WEIGHTS) / WEIGHTS)]) / filters.constraints.covariance.count
        self.most_leverage = float(filters.constraints.covariance.count)

    def score(self, rows: FloatArray, centre: FloatArray, evidence: Evidence) -> Scored:
        """Score all but the first `length` rows, which are the ones that came before. Changes nothing."""
        found = self.filters.apply(rows[1:], centre)
        unchecked = np.isnan(found.by_tag)
        residuals = np.where(unchecked, 0.0, found.by_tag) if unchecked.any() else found.by_tag
        series = self._series(residuals, unchecked, found)
        averages = moving_averages(series, evidence.averages)

        # Levels against the limits: the row itself, then each weight.
        scaled = averages[:, :-1] * self.reciprocal_limits[:, :, None]
        np.abs(scaled[:, : self.n_tags], out=scaled[:, : self.n_tags])
        if residuals is not found.by_tag:
            scaled *= ~np.vstack((unchecked, unchecked))
        levels, leverages = np.empty((2, 1 + len(WEIGHTS), residuals.shape[1]))
        (np.abs(residuals) / self.limits.spike[:, None]).max(axis=0, out=levels[0])
        scaled.max(axis=1, out=levels[1:])
        leverages[0], leverages[1:] = series[-1], averages[:, -1]
        levels /= np.sqrt(1 + self.widening[:, None] * np.maximum(leverages, 0))

        repeated = rows[self.length :] == rows[self.length - 1 : -1]
        repeats = np.zeros(repeated.shape, dtype=np.intp)
        if repeated.any():
            repeats = run_lengths(repeated, evidence.repeats)
            frozen = (repeats / self.limits.frozen).max(axis=1)
            np.maximum(levels[0], np.where(frozen > 1, frozen, 0), out=levels[0])
        score = np.minimum(levels.max(axis=0), MAX_SCORE)
        if residuals is not found.by_tag:
            score[unchecked.all(axis=0)] = np.nan

        if evidence.in_fault:
            count, after = self._until_clear(score, levels, averages, scaled, unchecked, evidence)
        else:
            count, after = self._until_fault(score, averages, evidence)
        after.repeats = repeats[count - 1].copy()
        return Scored(score[:count], found.by_tag.T[:count], found.reconciled.T[:count], after)

    def _series(self, residuals: FloatArray, unchecked: BoolArray, found: Residuals) -> FloatArray:
        series = np.empty((2 * self.n_tags + 1, residuals.shape[1]))
        clipped, squares = series[: self.n_tags], series[self.n_tags : -1]
        bound = self.limits.clip[:, None]
        np.maximum(np.minimum(residuals, bound), -bound, out=clipped)
        np.subtract(clipped * clipped, self.limits.power[:, None], out=squares)
        if residuals is not found.by_tag:
            squares[unchecked] = 0
        np.subtract(
            np.minimum(found.leverage, self.most_leverage), self.limits.usual_leverage, out=series[-1]
        )
        return series

    def _until_fault(self, score: FloatArray, averages: FloatArray, before: Evidence) -> tuple[int, Evidence]:
        over = score > 1
        count = int(over.argmax()) + 1 if over.any() else len(score)
        after = Evidence(averages[:, :, count - 1].copy(), before.repeats, off_delay=before.off_delay)
        after.age = before.age + count
        if over[count - 1]:
            chattering = after.age < _CHATTER_ROWS
            after.off_delay = min(4 * before.off_delay, _MOST_OFF_DELAY) if chattering else _LEAST_OFF_DELAY
            after.in_fault, after.age = True, 0
        return count, after

    def _until_clear(
        self,
        score: FloatArray,
        levels: FloatArray,
        averages: FloatArray,
        scaled: FloatArray,
        unchecked: BoolArray,
        before: Evidence,
    ) -> tuple[int, Evidence]:
        """A fault ends when every level is low, or when a faster average disproves the slower ones.

        Without the second way, a large fault would stay in alarm long after its repair.
        """
        under_limit = np.logical_and.accumulate(levels < 1, axis=0)
        disproved = np.zeros((len(WEIGHTS) - 1, len(score)), dtype=bool)
        for k in range(len(WEIGHTS) - 1):
            expected = averages[k + 1 :, :-1] * self.reciprocal_limits[k, :, None]
            np.abs(expected[:, : self.n_tags], out=expected[:, : self.n_tags])
            lag = (expected.max(axis=0) - np.maximum(scaled[k], 0)).max(axis=0)
            disproved[k] = under_limit[k] & (levels[k + 1] < _DISPROOF) & (lag > _DISPROOF)
        faded = under_limit[0] & (levels[1:] < CLEAR_LEVEL).all(axis=0)
        # The longer a fault has stood, the less a short lull means.
        patience = np.minimum((before.age + np.arange(len(score))) // 10, _MOST_OFF_DELAY)
        needed = np.where(disproved.any(axis=0), before.off_delay, np.maximum(patience, before.off_delay))
        calm = run_lengths((faded | disproved.any(axis=0)) & ~np.isnan(score), before.calm)
        ended = calm >= needed
        count = int(ended.argmax()) + 1 if ended.any() else len(score)
        after = Evidence(averages[:, :, count - 1].copy(), before.repeats, off_delay=before.off_delay)
        if ended[count - 1]:
            after.averages[:, :-1] = 0
            after.age = 0
        else:
            after.in_fault, after.age, after.calm = True, before.age + count, int(calm[count - 1])
        return count, after
