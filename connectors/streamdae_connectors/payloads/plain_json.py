"""JSON of no particular make: each number is a tag, named by the keys that lead to it."""

from math import isfinite
from typing import Any

from streamdae_connectors.limits import MAX_NAME_LENGTH
from streamdae_connectors.payloads.errors import TimeError, check_count, check_nesting, checked_name
from streamdae_connectors.payloads.times import TimeReader
from streamdae_connectors.payloads.values import is_good, to_number
from streamdae_connectors.reading import Reading, Report

TIME_KEYS = (
    *("timestamp", "Timestamp", "TimeStamp", "timeStamp", "TIMESTAMP", "@timestamp", "timestamp_ms"),
    *("time", "Time", "_time", "ts", "t_stamp", "datetime", "DateTime", "last_seen"),
)
VALUE_KEYS = ("value", "Value")
NAME_KEYS = ("tag", "Tag", "tagname", "tagName", "TagName", "name", "Name", "id")
QUALITY_KEYS = ("quality", "Quality")
_TELLING_KEYS = frozenset(VALUE_KEYS + QUALITY_KEYS)
_NOT_SIGNALS = frozenset(VALUE_KEYS + NAME_KEYS + QUALITY_KEYS + TIME_KEYS)

# Calling the class costs twice as much, and this is the service's hottest loop.
_new_reading = tuple.__new__


class PlainJson:
    """One message's walk. An object's time and quality apply to everything inside it."""

    __slots__ = ("_failure", "_n_values", "_readings", "_times", "_topic")

    def __init__(self, topic: str, times: TimeReader) -> None:
        self._topic = topic
        self._times = times
        self._readings: list[Reading] = []
        self._n_values = 0
        self._failure: TimeError | None = None

    def read(self, document: object) -> list[Reading]:
        self._any(document, "", None, True, 1)
        if self._failure and not self._readings:
            raise self._failure
        return self._readings

    def _any(self, item: object, name: str, time: float | None, good: bool, depth: int) -> None:
        if isinstance(item, dict):
            check_nesting(depth)
            try:
                self._object(item, name, time, good, depth)
            except TimeError as error:
                self._failure = error
        elif isinstance(item, list):
            check_nesting(depth)
            self._count(item)
            for position, element in enumerate(item):
                self._any(element, self._element_name(element, name, position, depth), time, good, depth + 1)
        elif (value := to_number(item)) is not None:
            self._readings.append(
                Reading(checked_name(name or self._topic), time, value, good and value == value)
            )

    def _element_name(self, element: object, name: str, position: int, depth: int) -> str:
        """Records that say their own name or time are a batch. Anything else is known by its position."""
        if isinstance(element, dict):
            if _first_key(element, VALUE_KEYS) and _first_key(element, NAME_KEYS):
                return name if depth > 2 else ""
            if not name or _first_key(element, TIME_KEYS):
                return name
        return _join(name or self._topic, str(position))

    def _object(self, item: dict[str, Any], name: str, time: float | None, good: bool, depth: int) -> None:
        self._count(item)
        time_key = "timestamp" if "timestamp" in item else _first_key(item, TIME_KEYS)
        if time_key:
            time = self._times.read(item[time_key], "ms" if time_key == "timestamp_ms" else "auto")
        flag_key = None
        if not _TELLING_KEYS.isdisjoint(item):
            flag_key = _first_key(item, QUALITY_KEYS)
            if self._single_value(item, name, time, good, depth):
                return
            # Beside several values, a number called quality is more likely a measurement.
            if flag_key and isinstance(item[flag_key], str | bool):
                good = good and is_good(item[flag_key])
            else:
                flag_key = None
        append, sample, skipped = self._readings.append, Report.SAMPLE, (time_key, flag_key)
        for key, value in item.items():
            if key in skipped:
                continue
            tag = f"{name}/{key}" if name else key
            if type(value) is float and isfinite(value) and 0 < len(tag) <= MAX_NAME_LENGTH:
                append(_new_reading(Reading, (tag, time, value, good, sample)))
            elif not _is_identifier(key, value):
                self._any(value, checked_name(tag), time, good, depth + 1)

    def _single_value(
        self, item: dict[str, Any], name: str, time: float | None, good: bool, depth: int
    ) -> bool:
        """Read an object such as {"value": 1.5, "quality": 192, "unit": "bar"}. False if it is not one."""
        value_key = _first_key(item, VALUE_KEYS)
        if not value_key:
            return False
        name_key = _first_key(item, NAME_KEYS)
        own_name = item[name_key] if name_key else None
        if isinstance(own_name, str | int):
            name = _join(name, str(own_name))
        elif any(key not in _NOT_SIGNALS and type(value) in (int, float) for key, value in item.items()):
            return False
        flag = item.get("quality", item.get("Quality"))
        self._any(item[value_key], name, time, good and is_good(flag), depth + 1)
        return True

    def _count(self, container: dict[str, Any] | list[Any]) -> None:
        self._n_values += len(container)
        check_count(self._n_values)


def _first_key(item: dict[str, Any], keys: tuple[str, ...]) -> str | None:
    for key in keys:
        if key in item:
            return key
    return None


def _join(name: str, part: str) -> str:
    return checked_name(f"{name}/{part}" if name else part)


def _is_identifier(key: str, value: object) -> bool:
    """Serial numbers are quoted digits too."""
    if not isinstance(value, str):
        return False
    return key.lower() in ("id", "serial") or (len(value) > 6 and value[0] == "0" and value.isdecimal())
