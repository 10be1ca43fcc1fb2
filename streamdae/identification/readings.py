"""What one tag's readings show when taken alone: spikes, holding, coarse steps, or no signal at all."""

import numpy as np

from streamdae.arrays import BoolArray, FloatArray

# A spike stands this many times further from its neighbours than the tag's 99th percentile does.
_SPIKE_RATIO = 3.0
_FEWEST_READINGS = 20
_HELD_SHARE = 0.45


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


def is_held(readings: FloatArray) -> bool:
    """Whether a tag repeats each reading for some rows, as one does that is sampled more slowly."""
    changes = np.flatnonzero(readings[1:] != readings[:-1])
    if not 10 <= len(changes) <= (1 - _HELD_SHARE) * len(readings):
        return False
    # A switch or a coarse sensor also repeats itself, but has few levels and some runs of one row.
    regular = np.mean(np.diff(changes) == 1) < 0.05
    return bool(len(np.unique(readings[changes])) > (2 if regular else len(changes) / 2))


def is_quantised(readings: FloatArray) -> bool:
    """Whether a tag moves in steps that are coarse beside its changes from row to row."""
    moves = np.abs(np.diff(readings))
    steps = moves[moves > 0]
    if len(steps) < 10 or len(steps) > 0.98 * len(moves):
        return False
    multiples = steps / steps.min()
    on_grid = np.mean(np.abs(multiples - np.round(multiples)) < 0.05) > 0.9
    return bool(on_grid and np.ptp(readings) > 1.5 * steps.min() and np.median(multiples) < 30)


def is_noise_like(readings: FloatArray) -> bool:
    """Whether a tag has the autocorrelation and the kurtosis of white Gaussian noise."""
    if len(readings) < _FEWEST_READINGS or not (span := np.ptp(readings)):
        return False
    centred = (readings - readings.mean()) / span
    squares = centred * centred
    total, limit = squares.sum(), 4.5 / len(readings) ** 0.5
    kurtosis = len(readings) * (squares @ squares) / total**2
    return bool(abs(centred[1:] @ centred[:-1]) < limit * total and abs(kurtosis - 3) < limit * 24**0.5)
