"""The detector's work for one ordinary row, in as few calls to numpy as it can take.

It gives up on anything else (a missing value, a score over the limit) without changing any state, and
`Detector.score` then takes the row. A test holds the two to the same results.
"""

from math import hypot, sqrt
from operator import eq
from typing import Any

import numpy as np

from streamdae.arrays import LARGEST_READING, FloatArray
from streamdae.monitoring.averages import WEIGHTS
from streamdae.monitoring.detector import Detector
from streamdae.monitoring.state import State


class QuickScorer:
    """Valid while the detector, the centre and the evidence that it was given stay in use."""

    def __init__(self, state: State, detector: Detector, centre: FloatArray) -> None:
        self._names, self._recent, evidence = state.names, state.recent, state.evidence
        self._flat, self._n_tags = state.recent.buffer.reshape(-1), detector.n_tags
        n_tags, limits, chosen = detector.n_tags, detector.limits, detector.filters.complete
        self._centre, self._outputs, self._evidence = centre, chosen.outputs, evidence
        self._previous = state.recent.last(1)[0].tolist()
        self._resting = bool(evidence.repeats.any())
        self._frozen, self._high, self._low = limits.frozen, limits.clip, -limits.clip
        self._widening, self._most_leverage = detector.widening.tolist(), detector.most_leverage
        self._usual_leverage = limits.usual_leverage
        self._spike_scale, self._average_scale = 1 / limits.spike, detector.reciprocal_limits
        self._shift = np.concatenate((np.where(chosen.sensitivity > 0, 0, np.nan), centre[-n_tags:]))

        self._found = found = np.empty(3 * n_tags)
        self._residuals, self._results, self._level = found[:n_tags], found[: 2 * n_tags], found[2 * n_tags :]
        # One product updates every average: its rows are the averages, the new terms and their means.
        self._terms = terms = np.zeros((len(WEIGHTS) + 2, 2 * n_tags + 1))
        self._step = np.column_stack((np.diag(1 - WEIGHTS), WEIGHTS, -WEIGHTS))
        terms[:-2] = evidence.averages
        evidence.averages = self._averages = terms[:-2]
        terms[-1, n_tags:] = *(limits.power * (chosen.sensitivity > 0)), limits.usual_leverage
        self._clipped, self._squares = terms[-2, :n_tags], terms[-2, n_tags:-1]
        self._next = np.empty_like(self._averages)
        self._next_checked, self._next_leverage = self._next[:, :-1], self._next[:, -1]
        self._scaled = scaled = np.zeros((len(WEIGHTS) + 1, 2 * n_tags))
        self._scaled_row, self._scaled_averages, self._two_sided = (
            scaled[0, :n_tags],
            scaled[1:],
            scaled[:, :n_tags],
        )
        self._average_scale = self._average_scale * np.tile(chosen.sensitivity > 0, 2)

    def take(self, row: Any) -> tuple[float, FloatArray, FloatArray] | None:
        """The score, residuals and reconciled values of a row, which is then among the recent ones."""
        n_tags, recent = self._n_tags, self._recent
        end = (recent.reserve(1) + 1) * n_tags
        vector = self._flat[end - len(self._centre) : end]
        newest = vector[-n_tags:]
        try:
            if type(row) is dict:
                row = [row[name] for name in self._names]
            elif len(row) != n_tags or type(row) not in (np.ndarray, list, tuple):
                return None
            newest[:] = row
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        if (score := self._score(newest, vector)) is None:
            return None
        recent.end += 1
        results = self._results + self._shift
        return score, results[:n_tags], results[n_tags:]

    def _score(self, row: FloatArray, vector: FloatArray) -> float | None:
        readings = row.tolist()
        if not hypot(*readings) < LARGEST_READING:
            return None
        self._outputs.dot(vector - self._centre, self._found)
        leverage = float(self._level.dot(self._level))
        if not leverage < self._most_leverage:
            return None
        residuals, clipped = self._residuals, self._clipped
        np.minimum(residuals, self._high, out=clipped)
        np.maximum(clipped, self._low, out=clipped)
        np.multiply(clipped, clipped, self._squares)
        self._terms[-2, -1] = leverage
        self._step.dot(self._terms, self._next)
        np.multiply(residuals, self._spike_scale, self._scaled_row)
        np.multiply(self._next_checked, self._average_scale, self._scaled_averages)
        np.abs(self._two_sided, self._two_sided)

        score = 0.0
        leverages = leverage - self._usual_leverage, *self._next_leverage.tolist()
        levels = np.maximum.reduce(self._scaled, 1).tolist()
        for level, excess, widening in zip(levels, leverages, self._widening, strict=False):
            if level > score:
                score = max(score, level / sqrt(1 + widening * excess)) if excess > 0 else level
        if score > 1:
            return None

        evidence = self._evidence
        if (resting := any(map(eq, readings, self._previous))) or self._resting:
            repeats = (evidence.repeats + 1) * (row == self._previous)
            if np.count_nonzero(repeats > self._frozen):
                return None
            evidence.repeats = repeats
        self._previous, self._resting = readings, resting
        self._averages[:] = self._next
        evidence.age += 1
        return score
