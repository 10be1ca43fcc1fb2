"""Timestamps as sources spell them, turned into seconds since 1970, UTC."""

from datetime import UTC, datetime
from typing import Literal
from zoneinfo import ZoneInfo

from streamdae_connectors.payloads.errors import TimeError, excerpt

TimeUnit = Literal["auto", "s", "ms", "us", "ns"]

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# In seconds this is the year 5138 and in milliseconds 1973, so a number's size gives its unit.
_LATEST = 10**11
_EARLIEST = -(10**10)
_LONGEST_TEXT = 64


class TimeReader:
    def __init__(self, timezone: str, unit: TimeUnit) -> None:
        self._zone = UTC if timezone == "UTC" else ZoneInfo(timezone)
        self._unit = unit
        self.last_local: float | None = None
        self.arrived = 0.0

    def read(self, raw: object, unit: TimeUnit = "auto") -> float | None:
        """`unit` is what the format implies; the configuration overrides it."""
        if raw is None:
            return None
        if type(raw) is int or type(raw) is float:
            seconds = self._from_number(raw, unit if self._unit == "auto" else self._unit)
        else:
            is_text = isinstance(raw, str) and len(raw) <= _LONGEST_TEXT
            seconds = self._from_text(str(raw).strip(), unit) if is_text else None
        if seconds is None or not _EARLIEST < seconds < _LATEST:
            raise TimeError(f"the time {excerpt(raw)} is neither a count since 1970 nor ISO 8601")
        return seconds

    @staticmethod
    def _from_number(number: float, unit: TimeUnit) -> float | None:
        for per_second in _PER_SECOND.values() if unit == "auto" else (_PER_SECOND[unit],):
            if abs(number) < _LATEST * per_second:
                return number / per_second
        return None

    def _from_text(self, text: str, unit: TimeUnit) -> float | None:
        try:
            if text.replace(".", "", 1).isdecimal():
                return self.read(float(text), unit)
            moment = datetime.fromisoformat(text)
            return moment.timestamp() if moment.tzinfo else self._from_local(moment)
        except (ValueError, OverflowError):
            return None

    def _from_local(self, moment: datetime) -> float:
        seconds = moment.replace(tzinfo=self._zone).timestamp()
        again = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        if again > seconds:
            # This hour comes twice as daylight saving ends. The source's last time says which one it is.
            for known in (self.last_local, self.arrived):
                if known is not None and abs(known - seconds) < 3 * (again - seconds):
                    seconds = again if abs(again - known) <= abs(seconds - known) else seconds
                    break
        self.last_local = seconds
        return seconds
