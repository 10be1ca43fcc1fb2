"""Finds gross, isolated readings, which would otherwise swamp a covariance."""

import numpy as np

from streamdae.arrays import BoolArray, FloatArray

# A spike stands this many times further from its neighbours than the tag's 99th percentile does.
_SPIKE_RATIO = 3.0
_FEWEST_READINGS = 20


def spikes(readings: FloatArray) -> BoolArray:
    """Which of a tag's readings leap away from their neighbours for a row or two, and come back."""
    if len(readings) < _FEWEST_READINGS:
        return np.zeros(len(readings), dtype=bool)
    padded = np.concatenate((readings[3:1:-1], readings, readings[-3:-5:-1]))
    earlier, before, after, later = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    # The median of five is the reading clipped to the middle two of its four neighbours.
    one = np.maximum(np.minimum(earlier, before), np.minimum(after, later))
    other = np.minimum(np.maximum(earlier, before), np.maximum(after, later))
    leap = np.abs(readings - np.clip(readings, np.minimum(one, other), np.maximum(one, other)))
    rank = len(leap) - 1 - max(len(leap) // 100, 3)
    usual = np.partition(leap, rank)[rank]
    if usual == 0:
        # A tag that mostly stands still, such as a switch, has no noise to judge by: use its range.
        ordered = np.partition(readings, (len(leap) - 1 - rank, rank))
        usual = ordered[rank] - ordered[len(leap) - 1 - rank] or np.inf
    return np.asarray((leap > _SPIKE_RATIO * usual) & (np.abs(later - earlier) < leap / 2))
