"""The monitor for river: as an anomaly detector, and as a transformer into residuals."""

import inspect
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from river import base

from streamdae.errors import DataError
from streamdae.monitoring.monitor import Monitor
from streamdae.monitoring.results import Step
from streamdae.monitoring.settings import Settings

__all__ = ["Detector", "Residuals"]

Features = Mapping[Hashable, Any]
Readings = dict[str, float]


class _Adapter:
    """Feeds a monitor from dicts. Its tags are the keys that are seen in the first `warmup` rows."""

    def __init__(
        self,
        warmup: int = Settings.warmup,
        window: int = Settings.window,
        refit_every: int = Settings.refit_every,
        lags: int | None = Settings.lags,
        false_alarm_rate: float = Settings.false_alarm_rate,
    ) -> None:
        Settings(warmup, window, refit_every, lags, false_alarm_rate)  # refuses bad ones now, not at a row
        self.warmup, self.window, self.refit_every = warmup, window, refit_every
        self.lags, self.false_alarm_rate = lags, false_alarm_rate
        self.monitor: Monitor | None = None
        self.step: Step | None = None
        self._last_row: Readings | None = None
        self._first_rows: list[Readings] = []
        self._taken_from_filter = False

    def learn_one(self, x: Features) -> None:
        """Take the row that follows the last one."""
        if self._taken_from_filter:
            self._taken_from_filter = False
        else:
            self._update(self._readings(x))

    def _look(self, x: Features) -> Step | None:
        row = self._readings(x)
        if _asked_by_learning_filter():
            self._update(row)
            self._taken_from_filter = True
        # A pipeline learns from a row and then asks about it: it must not be scored as its own successor.
        if row == self._last_row or self.monitor is None:
            return self.step
        return self.monitor.peek(row)

    def _update(self, row: Readings) -> None:
        if self._tags_are_open:
            if not row.keys() <= set(self._names):
                self._start_again({*self._names, *row})
            self._first_rows.append(row)
        if self.monitor is not None:
            self.step, self._last_row = self.monitor.update(row), row
        if not self._tags_are_open:
            self._first_rows.clear()

    def _start_again(self, tags: Iterable[str]) -> None:
        self.monitor = Monitor(
            sorted(tags),
            warmup=self.warmup,
            window=self.window,
            refit_every=self.refit_every,
            lags=self.lags,
            false_alarm_rate=self.false_alarm_rate,
        )
        self.monitor.update_many(self._first_rows)

    def _readings(self, x: Features) -> Readings:
        """The values that are present, by tag."""
        row = {}
        for key, value in x.items():
            if value is None or not (self._tags_are_open or str(key) in self._names):
                continue
            try:
                reading = float(value)
            except (TypeError, ValueError, OverflowError):
                raise DataError(f"{key!r} is not a number: drop it with river.compose.Discard") from None
            if math.isfinite(reading):
                row[str(key)] = reading
        return row

    @property
    def _names(self) -> tuple[str, ...]:
        return () if self.monitor is None else self.monitor.names

    @property
    def _tags_are_open(self) -> bool:
        return self.monitor is None or (self.monitor.rows < self.warmup and self.monitor.model is None)


class Detector(_Adapter, base.AnomalyDetector):
    """Scores each row against the constraints between its tags. 1.0 is the limit.

    The settings are those of `streamdae.Monitor`. `monitor` is that monitor, from the first row on, and
    `step` its result for the last row learned, with the alarms' events.

    >>> from streamdae.simulation import two_tank
    >>> plant, detector = two_tank(), Detector()
    >>> *rows, row = (dict(zip(plant.names, values)) for values in plant.sample(2100, seed=1))
    >>> for earlier in rows:
    ...     detector.learn_one(earlier)
    >>> detector.score_one(row) > 1, detector.score_one(row | {"h1": row["h1"] + 2}) > 1
    (False, True)
    """

    def score_one(self, x: Features) -> float:
        """The score of `x` as the next row; 0.0 while there is none, as in the warm-up."""
        step = self._look(x)
        # One NaN would spoil a filter's quantile for good.
        return 0.0 if step is None or math.isnan(step.score) else step.score


class Residuals(_Adapter, base.Transformer):
    """Turns each row into its tags' residuals, which have mean 0 and variance 1 in a healthy plant.

    The settings, `monitor` and `step` are those of `Detector`.
    """

    def transform_one(self, x: Features) -> dict[Hashable, float]:
        """The residuals of `x` as the next row. Those that cannot be computed are left out.

        A NaN would silence river's drift detectors for good, and a run of zeros would set them off.
        """
        if (step := self._look(x)) is None:
            return {}
        # Some steps, such as HalfSpaceTrees, take their features from the first dict that they are taught.
        values = step.residuals.tolist() if step.row else [0.0] * len(self._names)
        known = {tag: value for tag, value in zip(self._names, values, strict=True) if not math.isnan(value)}
        return {key: known[str(key)] for key in x if str(key) in known}


def _asked_by_learning_filter() -> bool:
    """Whether this row is being scored on behalf of an anomaly filter's `learn_one`.

    Such a filter withholds the rows that it flags. The monitor would then join rows that are not
    neighbours, find the dynamics broken, and have those rows withheld too. It needs every row, and keeps
    faulty ones out of its model by itself. river has no hook for this, so only the callers can tell.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name in _SCORING_CALLS:
        frame = frame.f_back
    if frame is None or frame.f_code.co_name != "learn_one":
        return False
    # `isinstance` would also accept a pipeline that ends in a filter.
    return issubclass(type(frame.f_locals.get("self")), base.AnomalyFilter)


_SCORING_CALLS = {
    _asked_by_learning_filter.__name__,
    _Adapter._look.__name__,
    "score_one",
    "transform_one",
    "_transform_one",
}
