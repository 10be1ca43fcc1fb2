"""How often a tag reports, and at which phase of the grid."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass

from streamdae_connectors.align.strays import Batch


@dataclass(slots=True)
class Pace:
    """Two intervals are kept, so that one lost reading does not mislead."""

    newest: float
    index: int  # of the newest reading's row
    interval: float | None = None
    interval_before: float | None = None
    missed_rows: int = 0
    went_back_from: float | None = None

    def advance(self, time: float, index: int) -> None:
        self.interval_before, self.interval = self.interval, time - self.newest
        self.newest, self.index, self.missed_rows = time, index, 0

    def keeps_step(self, time: float, period: float) -> bool:
        """Whether a reading at this time goes on at about one to a row."""
        three_intervals = time - self.newest + (self.interval or period) + (self.interval_before or period)
        return abs(three_intervals - 3 * period) < 0.9 * period

    def will_come_nearer(self, early_by: float, period: float) -> bool:
        """Whether the tag is so fast that its next reading should be nearer to the row's time."""
        if self.interval is None or self.interval_before is None:
            return False
        return self.interval + self.interval_before < 1.1 * period and self.interval < 2 * early_by

    def own_hold(self, period: float) -> float:
        """A tag slower than the grid stands until its next reading is overdue."""
        usual = min(self.interval or 0.0, self.interval_before or 0.0)
        return 1.5 * usual if usual > 1.5 * period else 0.0


def phase_of(batches: list[Batch], origin: float, period: float) -> float:
    """Seconds by which these batches, in order of time, lie off a grid; 0 if they favour no phase."""
    series = defaultdict(list)
    for batch in batches:
        series[batch.readings[0].tag].append(batch.time - origin)
    jitters = [[time - n * period for n, time in enumerate(times)] for times in series.values()]
    if all(max(jitter) - min(jitter) < 0.9 * period for jitter in jitters):
        # Where each tag reports once a row, the middle of its jitter is a far better guide than each time.
        offsets = [(min(jitter) + max(jitter)) / 2 for jitter in jitters]
    else:
        offsets = [batch.time - origin for batch in batches]
    mean = sum(cmath.rect(1, math.tau * offset / period) for offset in offsets) / len(offsets)
    return round(period * cmath.phase(mean) / math.tau, 6) if abs(mean) > 0.3 else 0.0
