"""The long layout: a row for each reading, with its tag, time, value and perhaps quality."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache

from streamdae_connectors.files.body import Body, time_cell
from streamdae_connectors.files.clock import Clock
from streamdae_connectors.files.columns import TAG_NAMES, VALUE_NAMES, column_named, find_time_columns
from streamdae_connectors.files.header import Content, plain_name
from streamdae_connectors.files.limits import MAX_COLUMNS, FileError
from streamdae_connectors.files.records import Cell, name_of, text_of
from streamdae_connectors.payloads.values import is_good
from streamdae_connectors.reading import Reading

_QUALITY_NAMES = ("quality", "opcquality", "validity", "statuscode", "status", "isgood", "good", "qualität")
_UNIT_NAMES = ("unit", "units", "uom", "engunits", "einheit")
_NOT_OF_A_SERIES = ("", "result", "table", "host")  # The host is left out of names from Telegraf too.


class LongLayout:
    def __init__(self, body: Body) -> None:
        self._body, header, settings = body, body.header, body.settings
        self.units: dict[str, str] = {}
        self._times = find_time_columns(body)
        if not self._times:
            raise FileError("a long file needs a column of times; name it with --time-column")
        self._tag = self._find(settings.tag_column, "--tag-column", TAG_NAMES, Content.TEXT)
        self._value = self._find(settings.value_column, "--value-column", VALUE_NAMES, Content.NUMBER)
        self._quality = column_named(header.names, _QUALITY_NAMES)
        if self._quality is not None and body.ignores(header.names[self._quality]):
            self._quality = None
        self._unit = column_named(header.names, _UNIT_NAMES)
        self._width = len(header.names)
        self._name_parts = [self._tag]
        self._influx = header.names[self._tag] == "_field" and self._follow_influx_header(header.names)

    def readings(self) -> Iterator[Reading]:
        body = self._body
        clocks: dict[str, Clock] = defaultdict(body.clocks(self._times))
        judge, ignores = lru_cache(self._judge()), lru_cache(MAX_COLUMNS)(body.ignores)
        read = 0
        for line, cells in body.rows(ragged=self._influx):
            cells += [None] * (self._width - len(cells))
            if self._is_header(cells):
                continue
            tag = "/".join(filter(None, (name_of(cells[column]) for column in self._name_parts)))
            # WinCC marks its starts and stops with rows such as $RT_OFF$.
            if (tag.startswith("$RT_") and tag.endswith("$")) or ignores(tag):
                continue
            cell = time_cell(cells, self._times)
            if not tag or (seconds := clocks[tag].seconds(cell)) is None:
                body.count_odd("timeless" if tag else "tagless", line, cell)
                continue
            if self._unit is not None and (unit := text_of(cells[self._unit])):
                self.units[tag] = unit
            value = body.value(cells[self._value])
            good = self._quality is None or judge(text_of(cells[self._quality]).casefold())
            read += 1
            yield Reading(tag, seconds, value, good and not math.isnan(value))
        body.finish(read)

    def _find(self, given: str | None, option: str, usual: tuple[str, ...], content: Content) -> int:
        if given:
            return self._body.column(given, option)
        header = self._body.header
        if (named := column_named(header.names, usual)) is not None:
            return named
        fitting = [column for column in header.columns(content) if column not in self._times]
        if len(fitting) != 1:
            raise FileError(f"it is not clear which column is which; name one with {option}")
        return fitting[0]

    def _is_header(self, cells: list[Cell]) -> bool:
        """Joined exports repeat their header, and each of InfluxDB's tables has one of its own."""
        if self._influx:
            return self._follow_influx_header(cells)
        return text_of(cells[self._value]) == self._body.header.names[self._value] != ""

    def _follow_influx_header(self, cells: list[Cell]) -> bool:
        if "_time" not in cells or "_value" not in cells:
            return False
        self._times, self._value, self._width = [cells.index("_time")], cells.index("_value"), len(cells)
        self._name_parts = _series_columns([text_of(cell) for cell in cells])
        return True

    def _judge(self) -> Callable[[str], bool]:
        """Whether a quality is good. The same code means different things to different historians."""
        if given := {code.casefold() for code in self._body.settings.good_quality}:
            return given.__contains__
        if self._quality is None:
            return is_good
        names = [plain_name(name) for name in self._body.header.names]
        if names[self._quality] in ("validity", "good", "isgood"):
            return is_good
        if names[self._quality] == "statuscode":
            return lambda code: is_good(code, "opcua")
        if names[self._quality] == "quality" and "qualitydetail" in names:  # Wonderware
            return lambda code: code == "0" or is_good(code, "opcda")
        usual = self._unknown_good_code(self._quality)
        return lambda code: code == usual or is_good(code, "opcda")

    def _unknown_good_code(self, column: int) -> str | None:
        """The commonest code of a column in which no code is known to be good."""
        seen: Counter[str] = Counter()
        for _, cells in self._body.look_ahead():
            code = text_of(cells[column]).casefold()
            if code and is_good(code, "opcda"):
                return None
            if not code.startswith(("bad", "uncertain")) and (code in seen or len(seen) < 100):
                seen[code] += 1
        usual = max(seen, key=seen.__getitem__, default=None)
        if len(seen) > 1:
            self._body.quality.notes.append(
                f"The commonest quality, {usual!r}, was taken as good and the others as bad. "
                "Say otherwise with --good-quality."
            )
        return usual


def _series_columns(names: list[str]) -> list[int]:
    """The columns that name an InfluxDB series: its measurement, its tags by key, and its field."""
    keys = sorted(name for name in names if name not in _NOT_OF_A_SERIES and not name.startswith("_"))
    return [names.index(name) for name in ("_measurement", *keys, "_field") if name in names]
