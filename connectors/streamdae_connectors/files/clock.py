"""Turns one series of time cells into seconds since 1970."""

import math
from datetime import datetime, time, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from streamdae_connectors.files.dates import to_moment
from streamdae_connectors.files.numbers import to_number
from streamdae_connectors.files.records import Cell
from streamdae_connectors.files.settings import DateOrder, DecimalMark

# What a number in the time column counts: time since 1970, a spreadsheet's days, or plain seconds.
Count = Literal["epoch", "days", "seconds"]

EPOCH_STARTS = 1e8  # 1973; a smaller count of seconds is time elapsed
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 to 2100
_SPREADSHEET_ORIGIN = datetime(1899, 12, 30)
_DAY = 86_400
_LAST_TIME = 2.5e11  # near the year 9999


def find_count(numbers: list[float], name: str) -> Count:
    middle = sorted(numbers)[len(numbers) // 2]
    if middle >= EPOCH_STARTS:
        return "epoch"
    whole = all(number.is_integer() for number in numbers)
    if _SPREADSHEET_DAYS[0] <= middle < _SPREADSHEET_DAYS[1] and (not whole or "dat" in name.lower()):
        return "days"
    return "seconds"


class Clock:
    """Remembers the series so far, which settles the hour that autumn repeats, and midnight."""

    def __init__(self, zone: ZoneInfo, order: DateOrder, count: Count | None, decimal: DecimalMark) -> None:
        self._zone, self._order, self._count, self._decimal = zone, order, count, decimal
        self._last: float | None = None
        self._step = 0.0

    def seconds(self, cell: Cell) -> float | None:
        seconds = self._read(cell)
        if seconds is not None:
            if self._last is not None and seconds != self._last:
                self._step = seconds - self._last
            self._last = seconds
        return seconds

    def _read(self, cell: Cell) -> float | None:
        if isinstance(cell, timedelta):
            return cell.total_seconds()
        if self._count and (number := to_number(cell, self._decimal)) is not None:
            return self._counted(number)
        moment = to_moment(cell, self._order)
        if isinstance(moment, time):
            seconds = moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6
            return seconds if self._last is None else seconds + _DAY * round((self._last - seconds) / _DAY)
        return None if moment is None else self._dated(moment)

    def _counted(self, number: float) -> float | None:
        if not math.isfinite(number):
            return None
        if self._count == "days":
            if not 0 < number < _LAST_TIME / _DAY - _SPREADSHEET_DAYS[1]:
                return None
            # A day's fraction is cut short, so take the whole second if that would be written the same.
            whole, digits = round(number * _DAY), len(repr(number).partition(".")[2])
            seconds = whole if round(whole / _DAY, digits) == number else round(number * _DAY, 3)
            return self._dated(_SPREADSHEET_ORIGIN + timedelta(seconds=seconds))
        for scale in (1, 1e3, 1e6, 1e9):
            if abs(number) / scale < 1e11:
                return number / scale
        return None

    def _dated(self, moment: datetime) -> float:
        if moment.tzinfo is not None:
            return moment.timestamp()
        first = moment.replace(tzinfo=self._zone).timestamp()
        second = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        if second <= first or self._last is None:
            return first
        last, step = self._last, self._step
        return min((first, second), key=lambda at: ((at - last) * step < 0, abs(at - last - step)))
