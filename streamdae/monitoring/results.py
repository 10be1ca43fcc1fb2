"""What the monitor hands back."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from streamdae.arrays import BoolArray, FloatArray


class Status(StrEnum):
    """What the monitor can say of the plant, apart from its alarms."""

    WARMING_UP = "warming_up"
    WATCHING = "watching"
    BLIND = "blind"  # no constraint can be checked with the tags that are left
    SUSPENDED = "suspended"


class Kind(StrEnum):
    FAULT = "fault"
    DRIFT = "drift"
    DATA = "data"


class Action(StrEnum):
    RAISED = "raised"
    UPDATED = "updated"
    CLEARED = "cleared"


class AlarmState(StrEnum):
    """The states of ISA-18.2."""

    NORMAL = "normal"
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned"  # back to normal, and nobody has acknowledged it
    SHELVED = "shelved"


class Symptom(StrEnum):
    """How a tag misbehaves."""

    BIAS = "bias"
    GAIN = "gain"
    FROZEN = "frozen"
    NOISE = "noise"
    SPIKE = "spike"
    MOVED = "moved"  # it was constant in the baseline
    MISSING = "missing"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Suspect:
    """A tag that may be at fault.

    `size` is in the tag's units: the signed error of a bias or spike, the added standard deviation of
    noise, the typical error otherwise, and NaN for a missing tag. `share` is the part of the violation
    that this tag alone explains, from 0 to 1. `alike` names the tags that explain it as well.
    """

    tag: str
    size: float
    kind: Symptom = Symptom.UNKNOWN
    share: float = 1.0
    alike: tuple[str, ...] = ()


@dataclass(frozen=True)
class Event:
    """A change in an alarm. `number` counts the events of one kind, so the two identify it."""

    kind: Kind
    action: Action
    row: int
    message: str
    suspects: tuple[Suspect, ...]
    state: AlarmState
    number: int


@dataclass(frozen=True)
class Alarm:
    """One kind of alarm as it stands. `active` is the condition, whether or not it is shelved."""

    kind: Kind
    state: AlarmState = AlarmState.NORMAL
    active: bool = False
    since: int | None = None
    shelved_until: int | None = None
    message: str = ""
    suspects: tuple[Suspect, ...] = ()


@dataclass(frozen=True)
class Change:
    """How far one quantity of a tag has moved since the baseline. A `score` of 1.0 is the limit.

    `size` is in the tag's units for a bias, and relative for a gain or noise: 0.2 is 20% more.
    """

    tag: str
    kind: Symptom
    size: float
    score: float


class Step(NamedTuple):
    """One row's results. `residuals` and `reconciled` have one value for each tag."""

    row: int
    score: float
    fault: bool
    drift: bool
    residuals: FloatArray
    reconciled: FloatArray
    events: list[Event]


@dataclass(frozen=True, eq=False)
class Steps:
    """The results of consecutive rows, the first of which is `first_row`."""

    first_row: int
    score: FloatArray
    fault: BoolArray
    drift: BoolArray
    residuals: FloatArray
    reconciled: FloatArray
    events: list[Event]

    def __len__(self) -> int:
        return len(self.score)
