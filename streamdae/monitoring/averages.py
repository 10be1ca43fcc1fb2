"""Moving averages of the residuals and their squares, at several speeds at once."""

from functools import cache

import numpy as np

from streamdae.arrays import FloatArray

# Each average sees a fault half as large as the one before it, in four times as many rows.
WEIGHTS = np.array([0.2, 0.05, 0.0125])
# The powers of the fastest decay stay far inside the range of a float for this many rows.
_SPAN = 1000


@cache
def _powers() -> tuple[FloatArray, FloatArray]:
    decay = (1 - WEIGHTS)[:, None, None] ** np.arange(1, _SPAN + 1)
    return decay, WEIGHTS[:, None, None] / decay


def moving_averages(series: FloatArray, start: FloatArray) -> FloatArray:
    """Weights by series by rows, from `series` (series by rows) and `start` (weights by series).

    a(t) = (1 - w)^t · (a(0) + Σ w·x(k) / (1 - w)^k), which is a cumulative sum.
    """
    decay, gain = _powers()
    averages = np.empty((len(WEIGHTS), *series.shape))
    for at in range(0, series.shape[1], _SPAN):
        part = averages[:, :, at : at + _SPAN]
        count = part.shape[2]
        np.multiply(series[:, at : at + _SPAN], gain[:, :, :count], out=part)
        part[:, :, 0] += start
        np.cumsum(part, axis=2, out=part)
        part *= decay[:, :, :count]
        start = part[:, :, -1]
    return averages
