"""Readings whose time is far from the grid's: wild, sent again, or the first after a gap or a clock step."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from streamdae_connectors.reading import Reading

AGREEING_ROWS = 4  # rows' worth of readings that make a new time believable
REACH = 1000  # periods within which two times agree
LANDMARK_SPACING = 2  # periods, among the newest landmarks
MAX_LANDMARK_SPACING = 250
MAX_LANDMARKS = 400


class Landmark(NamedTuple):
    """A reading that was used. A backlog that is sent again repeats it; a clock set back does not."""

    time: float
    tag: str
    value: float


class Batch(NamedTuple):
    """Readings that share a time."""

    time: float
    arrived: float | None
    readings: list[Reading]


@dataclass(slots=True)
class Run:
    """Stray batches that agree with each other, held back until it is clear what they are."""

    behind: bool
    latest: float
    batches: list[Batch] = field(default_factory=list)
    n_readings: int = 0
    rows: set[int] = field(default_factory=set)
    tag_times: dict[str, float] = field(default_factory=dict)
    repeats: bool = False  # the last landmark that it passed was repeated
    contradicts: bool = False  # it passed a landmark and did not repeat it

    def add(self, batch: Batch, period: float) -> None:
        self.batches.append(batch)
        self.n_readings += len(batch.readings)
        self.rows.add(round((batch.time - self.batches[0].time) / period))
        self.latest = batch.time
        self.tag_times.update((reading.tag, batch.time) for reading in batch.readings)

    def holds(self, batch: Batch) -> bool:
        return all(self.tag_times.get(reading.tag) == batch.time for reading in batch.readings)

    def take(self) -> list[Batch]:
        batches, self.batches, self.n_readings, self.rows = self.batches, [], 0, set()
        return batches

    def meets_landmark(self, batch: Batch, landmarks: list[Landmark], period: float) -> bool:
        """Compare a batch, before it is added, with the landmarks that it passes. True if it repeats one."""
        first = bisect_left(landmarks, batch.time - 2 * period, key=attrgetter("time"))
        last = bisect_right(landmarks, batch.time, key=attrgetter("time"))
        values = {reading.tag: reading.value for reading in batch.readings}
        repeated = False
        for time, tag, value in landmarks[first:last]:
            if (time, value) == (batch.time, values.get(tag)):
                repeated, self.repeats, self.contradicts = True, True, False
            elif tag in values and batch.time - 3 * period < self.tag_times.get(tag, time) < time:
                self.repeats, self.contradicts = False, True
        return repeated

    def is_new_time(self, landmarks: list[Landmark], period: float) -> bool:
        """Whether the source's clock really stands here now."""
        if len(self.rows) < AGREEING_ROWS:
            return False
        if not self.behind or self.contradicts:
            return True
        if self.repeats:
            return False
        following = bisect_left(landmarks, self.batches[0].time, key=attrgetter("time"))
        never_seen = following == len(landmarks) or landmarks[following].time > self.latest + REACH * period
        return never_seen or self._comes_live()

    def _comes_live(self) -> bool:
        """A backlog arrives much faster than it was measured."""
        first, last = self.batches[0], self.batches[-1]
        if first.arrived is None or last.arrived is None:
            return False
        return 0.5 * (last.time - first.time) < last.arrived - first.arrived < 2 * (last.time - first.time)


def thinned(landmarks: list[Landmark], period: float) -> list[Landmark]:
    """Fewer landmarks, further apart the older they are."""
    kept = [landmarks[0]]
    for landmark in landmarks[1:]:
        age = landmarks[-1].time - landmark.time
        if landmark.time - kept[-1].time >= min(age / 16, MAX_LANDMARK_SPACING * period):
            kept.append(landmark)
    return kept[-MAX_LANDMARKS * 3 // 4 :]
