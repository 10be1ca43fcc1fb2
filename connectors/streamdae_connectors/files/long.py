"""Layouts in which each value has its own time: long (a row each) and paired (two columns a tag)."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache

from streamdae_connectors.files.body import Body, time_cell
from streamdae_connectors.files.clock import Clock
from streamdae_connectors.files.columns import TAG_NAMES, VALUE_NAMES, column_named, find_time_columns
from streamdae_connectors.files.header import Content, is_time_name, plain_name
from streamdae_connectors.files.limits import MAX_COLUMNS, FileError
from streamdae_connectors.files.records import Cell, is_blank, text_of
from streamdae_connectors.payloads.values import is_good
from streamdae_connectors.reading import Reading

_QUALITY_NAMES = ("quality", "opcquality", "validity", "statuscode", "status", "isgood", "good", "qualität")
_UNIT_NAMES = ("unit", "units", "uom", "engunits", "einheit")
_INFLUX_COLUMNS = ("", "result", "table")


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
        self._influx = header.names[self._tag] == "_field"
        self._name_parts = _series_columns(header.names) if self._influx else [self._tag]

    def readings(self) -> Iterator[Reading]:
        body = self._body
        clocks: dict[str, Clock] = defaultdict(body.clocks(self._times))
        judge, ignores = lru_cache(self._judge()), lru_cache(MAX_COLUMNS)(body.ignores)
        read = 0
        for line, cells in body.rows(ragged=self._influx):
            cells += [None] * (self._width - len(cells))
            if self._is_header(cells):
                continue
            tag = "/".join(filter(None, (text_of(cells[column]) for column in self._name_parts)))
            # WinCC marks its starts and stops with rows such as $RT_OFF$.
            if (tag.startswith("$RT_") and tag.endswith("$")) or ignores(tag):
                continue
            cell = time_cell(cells, self._times)
            if not tag or (seconds := clocks[tag].seconds(cell)) is None:
                body.count_odd("timeless" if tag else "words", line, cell)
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
        if not self._influx:
            return text_of(cells[self._value]) == self._body.header.names[self._value] != ""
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
    keys = sorted(name for name in names if name not in _INFLUX_COLUMNS and not name.startswith("_"))
    return [names.index(name) for name in ("_measurement", *keys, "_field") if name in names]


class PairedLayout:
    def __init__(self, body: Body) -> None:
        self._body, header = body, body.header
        width = len(header.names)
        starts = header.columns(Content.TIME) or list(range(0, width, 2))
        names = {start: self._name(start, n) for n, start in enumerate(starts, 1) if start + 1 < width}
        self._tags = {start: name for start, name in names.items() if not body.ignores(name)}
        if not self._tags:
            raise FileError("it has no pair of time and value columns")
        self.units = {tag: unit for start, tag in self._tags.items() if (unit := header.units[start + 1])}

    def readings(self) -> Iterator[Reading]:
        body = self._body
        # The fullest column is the likeliest to settle the order of day and month for all.
        fullest = max(self._tags, key=lambda c: sum(not is_blank(row[c]) for row in body.header.sample))
        new_clock = body.clocks([fullest])
        clocks = {start: new_clock() for start in self._tags}
        read = 0
        for line, cells in body.rows(ragged=True):
            for start, tag in self._tags.items():
                if is_blank(cells[start]):
                    continue
                if (seconds := clocks[start].seconds(cells[start])) is None:
                    body.count_odd("timeless", line, cells[start])
                    continue
                value = body.value(cells[start + 1])
                read += 1
                yield Reading(tag, seconds, value, not math.isnan(value))
        body.finish(read)

    def _name(self, start: int, number: int) -> str:
        header = self._body.header
        labels = (header.names[start + 1], header.names[start], *header.groups[start : start + 2])
        telling = (x for x in labels if x and plain_name(x) not in VALUE_NAMES and not _means_time(x))
        return next(telling, f"z{number}")


def _means_time(label: str) -> bool:
    return len(label) > 2 and is_time_name(label)
