import codecs
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from streamdae_connectors.payloads import PayloadError, PayloadSettings
from streamdae_connectors.reading import Report
from tests.support.payloads import NOON, NOON_TEXT, decoded, decoder, message, plain

SHAPES = {
    "flat": ({"timestamp": NOON, "q": 1.5, "t": 20, "v": 3.0}, [("q", 0, 1.5), ("t", 0, 20), ("v", 0, 3)]),
    "no time": ({"q": 1.5}, [("q", None, 1.5)]),
    "nested": (
        {"ts": NOON, "pump": {"rpm": 900, "amps": [4.0, 4.5]}},
        [("pump/rpm", 0, 900), ("pump/amps/0", 0, 4), ("pump/amps/1", 0, 4.5)],
    ),
    "list of parts": ({"fans": [{"rpm": 1}, {"rpm": 2}]}, [("fans/0/rpm", None, 1), ("fans/1/rpm", None, 2)]),
    "batch": ([{"time": NOON, "q": 1}, {"time": NOON + 1, "q": 2}], [("q", 0, 1), ("q", 1, 2)]),
    "wrapped batch": ({"data": [{"time": NOON, "q": 1}]}, [("data/q", 0, 1)]),
    "value with unit": ({"value": 7, "unit": "bar", "timestamp": NOON}, [("mill/a", 0, 7)]),
    "named values": ([{"tag": "q", "value": "2.5", "quality": 192, "ts": NOON}], [("q", 0, 2.5)]),
    "wrapped named values": ({"ts": NOON, "tags": [{"name": "q", "value": 2}]}, [("q", 0, 2)]),
    "objects as values": (
        {"time": NOON, "q": {"value": 1, "quality": "GOOD"}, "h": {"value": 2, "quality": 0}},
        [("q", 0, 1), ("h", 0, None)],
    ),
    "a tag called value": ({"value": 1, "q": 2}, [("value", None, 1), ("q", None, 2)]),
    "a tag called quality": ({"quality": 0.9, "q": 2}, [("quality", None, 0.9), ("q", None, 2)]),
    "flag for all": ({"quality": "Bad", "q": 2.0}, [("q", None, None)]),
    "spellings": (
        {"a": " 1e3", "b": True, "c": "OFF", "d": None, "e": "NaN", "f": 10**400},
        [("a", None, 1000), ("b", None, 1), ("c", None, 0), *((tag, None, None) for tag in "def")],
    ),
    "labels": ({"Id": "4711", "sn": "00123456", "mode": "auto", "lot": "1_000", "q": 1}, [("q", None, 1)]),
    "printf": (
        '{"a": -nan, "b": inf, "nan": 2, "c": Infinity}',
        [("a", None, None), ("b", None, None), ("nan", None, 2), ("c", None, None)],
    ),
    "one bad time": ([{"time": "soon", "q": 1}, {"time": NOON, "q": 2}], [("q", 0, 2)]),
    "bare": ("-3.25", [("mill/a", None, -3.25)]),
    "bare from C": (b"+3.\r\n\0", [("mill/a", None, 3)]),
    "bare switch": ("ON", [("mill/a", None, 1)]),
    "bare nan": ("nan", [("mill/a", None, None)]),
    "empty": ("", []),
    "byte order mark": (codecs.BOM_UTF8 + b'{"q": 1}', [("q", None, 1)]),
    "utf-16": ('{"q": 1}'.encode("utf-16"), [("q", None, 1)]),
    "latin-1": ('{"Kühler": 1, "unit": "°C"}'.encode("latin-1"), [("Kühler", None, 1)]),
}


@pytest.mark.parametrize(("payload", "expected"), SHAPES.values(), ids=SHAPES)
def test_shapes(payload, expected):
    assert decoded(payload) == expected


@pytest.mark.parametrize(
    "stamp",
    [
        *(NOON * 10**digits + 10**digits // 4 for digits in (3, 6, 9)),
        NOON + 0.25,
        f"{NOON}250",
        "2026-06-15T12:00:00.2500000Z",
        "2026-06-15T14:00:00.25+02:00",
        "2026-06-15 12:00:00.250",
    ],
)
def test_time_spellings(stamp):
    assert decoded({"timestamp": stamp, "q": 1}) == [("q", 0.25, 1)]


def test_small_counts_are_seconds_unless_told():
    assert decoded({"timestamp": 500, "q": 1})[0][1] == 500 - NOON
    assert decoded({"timestamp": 500, "q": 1}, time_unit="ms")[0][1] == 0.5 - NOON
    assert decoded({"timestamp_ms": 500, "q": 1})[0][1] == 0.5 - NOON


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_local_times_run_on_through_a_change_of_daylight_saving(day):
    start = datetime.fromisoformat(f"{day}T00:00:00+01:00").timestamp()
    times = [start + 600 * step for step in range(30)]
    found, state = [], decoder().state()
    for time in times:
        local = datetime.fromtimestamp(time, ZoneInfo("Europe/Berlin")).replace(tzinfo=None)
        restarted = decoder(timezone="Europe/Berlin")
        restarted.restore(state)
        found += restarted.decode(message({"Time": local.isoformat(), "q": 1}))
        state = restarted.state()
    assert [reading.time for reading in found] == times


def test_retained_messages_are_not_fresh():
    [bare] = decoder().decode(message("4.5", retained=True))
    [timed] = decoder().decode(message({"time": NOON_TEXT, "q": 1}, retained=True))
    assert (bare.good, bare.report) == (False, Report.STORED)
    assert (plain([timed]), timed.report) == ([("q", 0, 1)], Report.STORED)


def test_a_message_without_a_time_is_rejected_while_its_topic_mostly_has_them():
    reader, reasons = decoder(), set()

    def accepts(payload, topic="mill/a"):
        try:
            return bool(reader.decode(message(payload, topic)))
        except PayloadError as error:
            reasons.add(str(error))
            return False

    assert all(accepts({"time": NOON + n, "q": 1}) for n in range(300))
    assert accepts({"q": 1}, "mill/b")
    # A source that has given up its times is followed, and one stray time does not change that.
    assert [accepts({"q": 1}) for _ in range(150)] == [False] * 100 + [True] * 50
    assert accepts({"time": 0, "q": 1})
    assert accepts({"q": 1})
    assert reasons == {"the message has no time, though most on this topic have one"}


def test_topic_prefix_is_not_doubled():
    assert decoded({"q": 1}, topic_prefix=True) == [("mill/a/q", None, 1)]
    assert decoded("1", topic_prefix=True) == [("mill/a", None, 1)]


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        ('{"q": 1', "not valid JSON"),
        ("online", "not JSON, a number or line protocol"),
        ({"status": "running"}, "holds no number"),
        ({"timestamp": "noon", "q": 1}, "'noon' is neither"),
        ({"timestamp": 1e30, "q": 1}, "is neither"),
        ({"timestamp": True, "q": 1}, "is neither"),
    ],
)
def test_errors_name_the_cause(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        decoded(payload)


@pytest.mark.parametrize(
    "settings",
    [
        {"timezone": "Mars/Olympus"},
        {"timezone": "../x"},
        {"format": "kepware", "mapping": {"tag": "id"}},
        {"mapping": {"tag": "{id"}},
        {"mapping": {"tags": "id"}},
    ],
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        PayloadSettings(**settings)
