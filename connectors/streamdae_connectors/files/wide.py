"""The wide layout: a column for each tag, and a row for each time."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from streamdae_connectors.files.body import Body, time_cell
from streamdae_connectors.files.columns import find_time_columns, sample_numbers
from streamdae_connectors.files.header import Content, is_time_name, plain_name
from streamdae_connectors.files.limits import FileError
from streamdae_connectors.files.numbers import looks_like_number, to_numbers
from streamdae_connectors.files.quality import listed
from streamdae_connectors.files.records import Cell, name_of, text_of
from streamdae_connectors.reading import Reading

_COUNTER = re.compile(r"|index|idx|row|rownumber|record|no|nr|id|sample|unnamed0|indexlevel0|seq")
_TOTAL = re.compile(r"(grand|sub)?(totals?|sum|summe|gesamt|average|avg|mean|min|max|minimum|maximum|count)")


class WideLayout:
    def __init__(self, body: Body) -> None:
        self._body, header = body, body.header
        self._time_columns = find_time_columns(body)
        self.timed = bool(self._time_columns)
        names = self._distinct_names()
        self._columns = [column for column, name in names.items() if not body.ignores(name)]
        if not self._columns:
            raise FileError("it has no column of values" + (" that is not ignored" if names else ""))
        self.names = [names[column] for column in self._columns]
        self.units = {names[column]: unit for column in self._columns if (unit := header.units[column])}
        # Words in a column of words are not bad values, unless numbers turn up later.
        self._wordy = {column for column in self._columns if header.contents[column] is Content.TEXT}
        if self.timed and not header.named and header.contents[0] is Content.NUMBER:
            body.quality.notes.append("The first column counts steadily, and was read as the time.")

    def rows(self) -> Iterator[list[float]]:
        """Each row's time (NaN if the file has none), then its values."""
        body, columns, decimal = self._body, self._columns, self._body.decimal
        clock = body.clocks(self._time_columns)() if self.timed else None
        read = 0
        for line, cells in body.rows():
            seconds: float | None = math.nan
            if clock:
                cell = time_cell(cells, self._time_columns)
                if (seconds := clock.seconds(cell)) is None and not self._is_header(cells):
                    body.count_odd("words" if self._is_remark(cells) else "timeless", line, cell)
            if seconds is None:
                continue
            values = to_numbers([cells[column] for column in columns], decimal)
            if values is None:
                if not clock and self._is_header(cells):
                    continue
                if not clock and self._is_remark(cells):
                    body.count_odd("words", line, cells[0])
                    continue
                values = [self._value(cells[column], column) for column in columns]
            read += 1
            yield [seconds, *values]
        body.finish(read)

    def readings(self) -> Iterator[Reading]:
        for seconds, *values in self.rows():
            for tag, value in zip(self.names, values, strict=True):
                good = math.isfinite(value)
                yield Reading(tag, seconds if self.timed else None, value if good else math.nan, good)

    def _value(self, cell: Cell, column: int) -> float:
        if column in self._wordy and not looks_like_number(cell):
            return math.nan
        self._wordy.discard(column)
        return self._body.value(cell)

    def _is_header(self, cells: list[Cell]) -> bool:
        """Joined exports repeat their header."""
        header = self._body.header
        return header.named and all(name_of(cells[c]) == header.names[c] for c in self._columns)

    def _is_remark(self, cells: list[Cell]) -> bool:
        first, *others = [text for text in map(text_of, cells) if text] or [""]
        alone = not others and len(self._columns) > 1 and len(first) > 0 and not looks_like_number(first)
        return alone or first.startswith("# ") or _TOTAL.fullmatch(plain_name(first)) is not None

    def _distinct_names(self) -> dict[int, str]:
        """The name of each column that may hold a tag."""
        header, notes = self._body.header, self._body.quality.notes
        columns = [
            column
            for column in range(min(header.width, len(header.names)))
            if column not in self._time_columns and self._may_hold_a_tag(column)
        ]
        if not header.named:
            return {column: f"z{position}" for position, column in enumerate(columns, 1)}
        names = {column: header.names[column] or f"column {column + 1}" for column in columns}
        if len(set(names.values())) < len(names) and sum(map(bool, header.groups)) > 1:
            group = ""
            for column, label in enumerate(header.groups):
                group = label or group  # A merged cell is saved only in its first column.
                if column in names and group:
                    names[column] = f"{group}/{names[column]}"
        if repeated := [name for name, count in Counter(names.values()).items() if count > 1]:
            notes.append(f"Repeated names were told apart by their column's number: {listed(repeated)}.")
        return {c: f"{name} ({c + 1})" if name in repeated else name for c, name in names.items()}

    def _may_hold_a_tag(self, column: int) -> bool:
        header = self._body.header
        name, content = header.names[column], header.contents[column]
        if content is Content.TIME or (content is Content.BLANK and header.named and not name):
            return False
        if name == "table" and "_time" in header.names:  # InfluxDB's own numbering
            return False
        if self.timed and len(name) > 2 and is_time_name(name):  # the time again, counted another way
            return False
        if header.named and _COUNTER.fullmatch(plain_name(name)):
            steps = [later - earlier for earlier, later in pairwise(sample_numbers(header, column))]
            whole = all(step.is_integer() for step in steps)
            if steps and whole and (min(steps) >= 1 or max(steps) <= -1):
                self._body.ignores(name)
                return False
        return True
