"""The covariance of stacked rows, from which every stage works."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamdae.arrays import BoolArray, FloatArray, IntArray

_CHUNK_ROWS = 4096


def stacked(rows: FloatArray, length: int) -> FloatArray:
    """A read-only view whose row t is [z(t), ..., z(t + length - 1)], as in the paper's (4.1a)."""
    rows = np.ascontiguousarray(rows)
    count, n_tags = rows.shape
    shape = (max(count - length + 1, 0), n_tags * length)
    return as_strided(rows, shape, (n_tags * rows.itemsize, rows.itemsize), writeable=False)


def complete_stacks(rows: FloatArray, length: int) -> BoolArray:
    """Which stacked vectors hold no missing value."""
    gaps = np.concatenate(([0], np.cumsum(np.isnan(rows).any(axis=1))))
    return np.asarray(gaps[length:] == gaps[: max(len(gaps) - length, 0)])


@dataclass(frozen=True, eq=False)
class LaggedCovariance:
    """Mean and covariance of `count` stacked vectors. Entry `lag * n_tags + tag`, oldest lag first."""

    n_tags: int
    count: int
    mean: FloatArray
    matrix: FloatArray  # divided by count

    @property
    def length(self) -> int:
        return len(self.mean) // self.n_tags

    @classmethod
    def of(cls, rows: FloatArray, length: int) -> "LaggedCovariance":
        """From consecutive rows. A stacked vector that holds a NaN is left out, so none spans a gap."""
        n_tags = rows.shape[1]
        parts = []
        for start in range(0, len(rows) - length + 1, _CHUNK_ROWS):
            chunk = rows[start : start + _CHUNK_ROWS + length - 1]
            vectors = stacked(chunk, length)
            if np.isnan(chunk).any():
                vectors = vectors[complete_stacks(chunk, length)]
            if count := len(vectors):
                # About one of its own vectors first, so that a constant tag has no variance at all.
                centred = vectors - vectors[0]
                shift = np.full(count, 1 / count) @ centred
                centred -= shift
                parts.append(cls(n_tags, count, vectors[0] + shift, centred.T @ centred / count))
        if not parts:
            size = n_tags * length
            return cls(n_tags, 0, np.zeros(size), np.zeros((size, size)))
        return cls.pooled(parts)

    @classmethod
    def pooled(cls, parts: Sequence["LaggedCovariance"]) -> "LaggedCovariance":
        """The covariance of all the parts' vectors. Nothing is subtracted, so no digits cancel."""
        filled = [part for part in parts if part.count]
        if len(filled) <= 1:
            return (filled or parts)[0]
        count = sum(part.count for part in filled)
        weights = np.array([part.count / count for part in filled])
        shifts = np.array([part.mean for part in filled]) - filled[0].mean
        shift = weights @ shifts
        between = (shifts - shift) * np.sqrt(weights)[:, None]
        matrix = between.T @ between
        for weight, part in zip(weights, filled, strict=True):
            matrix += weight * part.matrix
        return cls(filled[0].n_tags, count, filled[0].mean + shift, matrix)

    def shortened(self, length: int) -> "LaggedCovariance":
        """At a shorter stacking length: the leading block."""
        size = self.n_tags * length
        return LaggedCovariance(self.n_tags, self.count, self.mean[:size], self.matrix[:size, :size])

    def of_tags(self, tags: Sequence[int] | IntArray) -> "LaggedCovariance":
        entries = (np.arange(self.length)[:, None] * self.n_tags + np.asarray(tags, dtype=np.intp)).ravel()
        return LaggedCovariance(
            len(tags), self.count, self.mean[entries], self.matrix[np.ix_(entries, entries)]
        )
