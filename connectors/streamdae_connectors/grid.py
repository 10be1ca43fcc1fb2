"""The open rows of a unit's grid: which reading goes where, when a row closes, and what is held."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from streamdae_connectors.limits import MAX_TAGS
from streamdae_connectors.reading import Reading, Report, Row

DEFAULT_LATENESS = 5  # periods
CHANGE_HOLD = 3600  # periods for which a value sent by exception stands
QUIET_ROWS = 20  # the longest run of rows without any reading that is made up of held values
QUIET_ROWS_WITH_HOLD = 1000  # the same, where the configuration says how long values stand
AWAITED_ROWS = 100  # a tag that has been missing for longer no longer delays rows
REMEMBERED_ROWS = 64  # closed rows kept, to tell a repeated reading from a late one
PHASE_GAIN = 1 / 8
PHASE_TOLERANCE = 0.1  # periods

Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class GridSettings(BaseModel):
    model_config = ConfigDict(extra="forbid")

    period: float = Field(ge=1e-6, le=1e7, description="Seconds between rows.")
    lateness: Seconds | None = Field(
        None,
        description="Seconds of the data's own time for which an incomplete row waits for its readings. "
        f"Without it, {DEFAULT_LATENESS} periods.",
    )
    hold: Seconds | dict[str, Seconds] | None = Field(
        None,
        description="Seconds for which a value stands in for a tag that has not reported: one number, or a "
        f"table by tag. Without it, {CHANGE_HOLD} periods for sources that report by exception, one and a "
        "half of its own intervals for a tag slower than the grid, and no time for other tags.",
    )


@dataclass(slots=True)
class Pace:
    """How often a tag reports. Two intervals are kept, so that one lost reading does not mislead."""

    newest: float
    interval: float | None = None
    interval_before: float | None = None
    missed_rows: int = 0


@dataclass(slots=True)
class OpenRow:
    nearest: dict[str, Reading] = field(default_factory=dict)
    # A tag's last word in this row, where that is not its nearest reading. Holding goes on from it.
    last: dict[str, Reading] = field(default_factory=dict)
    # Fast tags whose next reading should come nearer to the row's time.
    unsettled: set[str] = field(default_factory=set)


@dataclass(slots=True)
class GridState:
    origin: float = 0.0  # the time of row index 0
    next_index: int = 0
    newest: float = 0.0
    phase_error: float = 0.0
    knows_tags: bool = False
    after_gap: bool = False
    open_rows: dict[int, OpenRow] = field(default_factory=dict)
    paces: dict[str, Pace] = field(default_factory=dict)
    standing: dict[str, Reading] = field(default_factory=dict)  # each tag's last word in the closed rows


def time_of(reading: Reading) -> float:
    """The time of a reading that has been stamped."""
    assert reading.time is not None
    return reading.time


class Grid:
    """Takes readings whose times are trusted. All readings of one call share one time."""

    def __init__(self, settings: GridSettings, counts: Counter[str], state: GridState) -> None:
        self.period = settings.period
        self.lateness = DEFAULT_LATENESS * self.period if settings.lateness is None else settings.lateness
        self.state = state
        self._hold = settings.hold
        self._counts = counts
        self._closed: dict[int, dict[str, Reading]] = {}

    def index_at(self, time: float) -> int:
        return math.floor((time - self.state.origin) / self.period + 0.5)

    def start(self, times: list[float]) -> None:
        """Lay a new grid through these times, the earliest first. No row may be open."""
        state = self.state
        state.origin = times[0]
        state.origin += self._phase_of(times)
        state.next_index = self.index_at(times[0])
        state.newest = times[0]
        state.phase_error = 0.0
        state.after_gap = state.knows_tags
        self._closed.clear()
        # After a step back, what is known of each tag must not seem to lie in the future.
        before = times[0] - self.period
        for pace in state.paces.values():
            pace.newest = min(pace.newest, before)
        for tag, reading in state.standing.items():
            state.standing[tag] = reading._replace(time=min(time_of(reading), before))

    def jump(self, times: list[float]) -> None:
        """Go on at these later times. A source that has restarted may have a new phase."""
        shift = self._phase_of(times)
        if abs(shift) > PHASE_TOLERANCE * self.period and not self._all_stand(times[0]):
            self.state.origin += shift
            self.state.phase_error = 0.0
        self.state.newest = times[0]

    def place(self, time: float, index: int, readings: list[Reading]) -> None:
        """Put readings into a row that has not closed."""
        state = self.state
        row = state.open_rows.get(index)
        if row is None:
            row = state.open_rows[index] = OpenRow()
        if time > state.newest:
            state.newest = time
        offset = time - state.origin - index * self.period
        fast = min(-2 * offset, 0.75 * self.period)
        nearest, paces = row.nearest, state.paces
        for reading in readings:
            tag = reading.tag
            pace = paces.get(tag) or self._new_pace(tag, time)
            if pace is None:
                continue
            if time > pace.newest:
                pace.interval_before, pace.interval, pace.newest = pace.interval, time - pace.newest, time
            pace.missed_rows = 0
            if tag not in nearest:
                nearest[tag] = reading
            elif not self._compete(row, reading, time - offset):
                continue
            if fast > 0 and (pace.interval or fast) < fast and (pace.interval_before or fast) < fast:
                row.unsettled.add(tag)

    def turn_away(self, time: float, readings: list[Reading], count_as: str = "late") -> None:
        """Count readings whose row has closed. One that is news of its tag is still held from now on."""
        state = self.state
        used = self._closed.get(self.index_at(time), {})
        for reading in readings:
            tag = reading.tag
            if tag in used:
                self._counts["duplicate" if used[tag].time == time else "surplus"] += 1
            else:
                self._counts[count_as] += 1
            pace = state.paces.get(tag) or self._new_pace(tag, time)
            if pace is not None and (tag not in state.standing or time > time_of(state.standing[tag])):
                state.standing[tag] = reading
                if time > pace.newest:
                    pace.interval_before, pace.interval, pace.newest = pace.interval, time - pace.newest, time

    def end_hold(self, tag: str) -> None:
        """The tag's value does not stand beyond the newest reading."""
        state = self.state
        if tag in state.paces:
            newest_row = state.open_rows[max(state.open_rows)].last if state.open_rows else state.standing
            newest_row[tag] = Reading(tag, state.newest, math.nan, False)

    def close(self, *, everything: bool = False) -> list[Row]:
        """The rows that are complete or have waited long enough, in order."""
        state = self.state
        rows = []
        while state.open_rows:
            row = state.open_rows.get(state.next_index)
            if row and state.knows_tags and len(row.nearest) == len(state.paces) and not row.unsettled:
                rows.append(self._close_next())
                continue
            overdue = self.index_at(state.newest - self.lateness)
            if not everything and state.next_index >= overdue:
                break
            if row or self._is_quiet_until(min(state.open_rows)):
                rows.append(self._close_next())
            else:
                resume = min(state.open_rows)
                state.next_index = resume if everything else min(resume, overdue)
                state.after_gap = state.knows_tags
        return rows

    def _new_pace(self, tag: str, time: float) -> Pace | None:
        if len(self.state.paces) >= MAX_TAGS:
            self._counts["too_many_tags"] += 1
            return None
        return self.state.paces.setdefault(tag, Pace(time))

    def _compete(self, row: OpenRow, reading: Reading, row_time: float) -> bool:
        """Settle a tag's second reading for one row. False if it only repeats another."""
        tag, time = reading.tag, time_of(reading)
        rival = row.nearest[tag]
        last = row.last.get(tag, rival)
        if time in (rival.time, last.time):
            self._counts["duplicate"] += 1
            return False
        self._counts["surplus"] += 1
        row.unsettled.discard(tag)
        row.last[tag] = reading if time > time_of(last) else last
        if abs(time - row_time) < abs(time_of(rival) - row_time):
            row.nearest[tag] = reading
        return True

    def _close_next(self) -> Row:
        state = self.state
        index = state.next_index
        time = state.origin + index * self.period
        row = state.open_rows.pop(index, None) or OpenRow()
        values = {tag: value if good else math.nan for tag, _, value, good, _ in row.nearest.values()}
        state.standing.update(row.nearest)
        if len(values) < len(state.paces):
            self._add_held(values, time)
        else:
            self._follow_phase(row, time)
        if row.last:
            state.standing.update(row.last)
        self._closed[index] = row.nearest
        if len(self._closed) > REMEMBERED_ROWS:
            del self._closed[next(iter(self._closed))]
        after_gap = state.after_gap
        if after_gap:
            self._counts["gaps"] += 1
        state.next_index, state.after_gap, state.knows_tags = index + 1, False, True
        return Row(round(time * 1e6) / 1e6, values, after_gap)

    def _add_held(self, values: dict[str, float], time: float) -> None:
        state = self.state
        for tag in [tag for tag in state.paces if tag not in values]:
            pace, reading = state.paces[tag], state.standing.get(tag)
            if reading and self._stands(reading, time, self._stated_hold(reading), self._own_hold(pace)):
                values[tag] = reading.value
                continue
            pace.missed_rows += 1
            if pace.missed_rows > AWAITED_ROWS and self.index_at(pace.newest) < state.next_index:
                del state.paces[tag]
                state.standing.pop(tag, None)

    def _stands(self, reading: Reading, time: float, hold: float | None, otherwise: float = 0.0) -> bool:
        limit = otherwise if hold is None else hold
        # Ages are in whole rows, so that jitter does not decide.
        return (
            reading.good
            and self.index_at(time) - self.index_at(time_of(reading)) <= limit / self.period + 1e-9
        )

    def _stated_hold(self, reading: Reading) -> float | None:
        """For how long the configuration or the source says that a value stands."""
        hold = self._hold.get(reading.tag) if isinstance(self._hold, dict) else self._hold
        if hold is None and reading.report is not Report.SAMPLE:
            return CHANGE_HOLD * self.period
        return hold

    def _own_hold(self, pace: Pace) -> float:
        if pace.interval is None or pace.interval_before is None:
            return 0.0
        usual = min(pace.interval, pace.interval_before)
        return 1.5 * usual if usual > 1.5 * self.period else 0.0

    def _all_stand(self, time: float) -> bool:
        """Whether silence until then only means that nothing has changed."""
        quiet_rows = QUIET_ROWS if self._hold is None else QUIET_ROWS_WITH_HOLD
        if self.index_at(time) - self.state.next_index > quiet_rows:
            return False
        good = [reading for reading in self.state.standing.values() if reading.good]
        holds = [self._stated_hold(reading) for reading in good]
        return None not in holds and any(
            self._stands(reading, time - self.period, hold) for reading, hold in zip(good, holds, strict=True)
        )

    def _is_quiet_until(self, index: int) -> bool:
        state = self.state
        lost = any(reading.report is Report.RESUMED for reading in state.open_rows[index].nearest.values())
        return not (state.after_gap or lost) and self._all_stand(state.origin + index * self.period)

    def _follow_phase(self, row: OpenRow, time: float) -> None:
        """Move the grid with a source whose cycle is a little off, or it would skip a row now and then."""
        state = self.state
        first, last = next(iter(row.nearest.values())), next(reversed(row.nearest.values()))
        error = (time_of(first) + time_of(last)) / 2 - time
        state.phase_error += PHASE_GAIN * (error - state.phase_error)
        if abs(state.phase_error) > PHASE_TOLERANCE * self.period:
            state.origin += state.phase_error
            state.phase_error = 0.0

    def _phase_of(self, times: list[float]) -> float:
        """Seconds by which these times lie off the grid, or 0 if they favour no phase."""
        turn = math.tau / self.period
        mean = sum(cmath.rect(1, (time - self.state.origin) * turn) for time in times) / len(times)
        shift = cmath.phase(mean) / turn
        return round(shift, 6) if abs(mean) > 0.3 else 0.0
