"""What there is to say of a unit, the most pressing first. It is healthy only if nothing else applies."""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

from streamdae.monitoring.results import AlarmState
from streamdae.service.documents import StandingAlarm, State

_FAR_BEHIND = 30.0  # seconds


class Level(StrEnum):
    """Worst first."""

    FAILED = "failed"
    FAULT = "fault"
    STALE = "stale"
    BLIND = "blind"
    DATA = "data"
    DRIFT = "drift"
    SHELVED = "shelved"
    WAITING = "waiting"
    WARMING_UP = "warming_up"
    SUSPENDED = "suspended"
    HEALTHY = "healthy"
    RETURNED = "returned"  # only ever a remark beside another

    @property
    def rank(self) -> int:
        return _RANKS[self]


_RANKS = {level: rank for rank, level in enumerate(Level)}


class Notice(NamedTuple):
    level: Level
    message: str
    alarm: StandingAlarm | None = None


def notices(state: State, now: float) -> list[Notice]:
    """Never empty."""
    if state.status == "failed":
        return [Notice(Level.FAILED, f"The unit has stopped: {state.problem}")]
    found = [*_on_freshness(state, now), *_on_status(state), *map(_on_alarm, state.alarms)]
    if all(notice.level == Level.RETURNED for notice in found):
        found.append(Notice(Level.HEALTHY, "The readings agree with the model."))
    return sorted(found, key=lambda notice: notice.level.rank)


def _on_freshness(state: State, now: float) -> Iterator[Notice]:
    if state.connection != "connected":
        yield Notice(Level.STALE, "The service is not connected to the broker, so no rows can arrive.")
    elif state.expires is not None and state.expires < now:
        yield Notice(Level.STALE, "The service has stopped scoring this unit.")
    elif not state.rows:
        yield Notice(Level.WAITING, "No row has arrived yet.")
    elif state.stale:
        yield Notice(Level.STALE, "Rows have stopped arriving. What is shown is from the last one.")
    elif state.lag > _FAR_BEHIND:
        yield Notice(Level.STALE, "Scoring is behind: what is shown is from a backlog of messages.")


def _on_status(state: State) -> Iterator[Notice]:
    if state.status == "warming_up" and state.rows:
        yield Notice(Level.WARMING_UP, "Learning the plant. No sensor is checked until this ends.")
    elif state.status == "blind" and not state.stale:
        yield Notice(Level.BLIND, "No relation can be checked among the tags that have values.")
    elif state.status == "suspended":
        yield Notice(Level.SUSPENDED, "The plant is not running, so nothing is scored or learned.")


def _on_alarm(alarm: StandingAlarm) -> Notice:
    if alarm.state == AlarmState.SHELVED:
        condition = alarm.message if alarm.active else "It is not active now."
        return Notice(
            Level.SHELVED, f"The {alarm.kind} alarm is shelved until row {alarm.shelved_until}. {condition}"
        )
    if not alarm.active:
        return Notice(Level.RETURNED, f"A {alarm.kind} alarm has cleared, and nobody has acknowledged it.")
    return Notice(Level(alarm.kind), alarm.message, alarm)
