"""What flows between the connectors: messages become readings, and readings become rows."""

from enum import StrEnum
from typing import NamedTuple


class Message(NamedTuple):
    """One MQTT message. Times are seconds since 1970, UTC."""

    topic: str
    payload: bytes
    arrived: float
    retained: bool = False


class Report(StrEnum):
    """Why a source sent a reading, which decides what its silence means."""

    SAMPLE = "sample"  # it reports at intervals
    CHANGE = "change"  # it reports by exception: the value stands until the next one
    RESUMED = "resumed"  # as CHANGE, but changes just before this one may have been lost
    STORED = "stored"  # retained or historical: not the plant as it is now


class Reading(NamedTuple):
    tag: str
    time: float | None  # None where the source gives no time of its own
    value: float  # NaN where there is no number
    good: bool = True
    report: Report = Report.SAMPLE


class Row(NamedTuple):
    """The tags' values at one point of a unit's grid. A tag that is absent or NaN is missing."""

    time: float
    values: dict[str, float]
    after_gap: bool = False  # it does not follow the row before it by one period
