"""InfluxDB line protocol, parsed into the shape of Telegraf's JSON."""

import re
from typing import Any

from streamdae_connectors.payloads.errors import PayloadError, check_count, excerpt

# Possessive repeats keep the time linear in the length of any line.
_NAME = r"(?:[^\\ ,=]|\\.)++"
_STRING = r'"(?:[^"\\]|\\.)*+"'
_PAIR = re.compile(rf"({_NAME})=({_STRING}|(?:[^\\ ,]|\\.)*+)")
_PAIRS = rf"{_NAME}=(?:{_STRING}|(?:[^\\ ,]|\\.)*+)"
_LINE = re.compile(
    rf"((?:[^\\ ,]|\\.)++)((?:,{_PAIRS})*+) ++({_PAIRS}(?:,{_PAIRS})*+)(?: ++(-?[0-9]{{1,30}}))?"
)
_ESCAPE = re.compile(r'\\([ ,="\\])')
_BOOLEANS = {"t": True, "T": True, "f": False, "F": False}


def parse_lines(text: str) -> dict[str, Any]:
    """A line that cannot be read is left out, unless that is all of them."""
    check_count(text.count("\n") + text.count("="))
    lines = [line for line in map(str.strip, text.split("\n")) if line and not line.startswith("#")]
    metrics = [_metric(*match.groups()) for match in map(_LINE.fullmatch, lines) if match]
    if lines and not metrics:
        raise PayloadError(f"the message is not JSON, a number or line protocol: {excerpt(lines[0])}")
    return {"metrics": metrics}


def _metric(name: str, tags: str, fields: str, time: str | None) -> dict[str, Any]:
    return {
        "name": _unescaped(name),
        "tags": {_unescaped(key): _unescaped(value) for key, value in _PAIR.findall(tags)},
        "fields": {_unescaped(key): _field_value(value) for key, value in _PAIR.findall(fields)},
        "timestamp": None if time is None else int(time),
    }


def _field_value(text: str) -> object:
    if text.startswith('"'):
        return _unescaped(text[1:-1])
    if text.endswith(("i", "u")):
        return text[:-1]
    return _BOOLEANS.get(text, text)


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
