"""Feeds rows to a unit's monitor, whose tags are those seen during the warm-up.

A monitor's tags are fixed when it is made. So all that it is given during the warm-up is noted, and
when a new tag appears, a wider monitor is made and given the same. The result is the monitor that
`replay` would have, knowing all the tags from the start.
"""

import dataclasses
import json
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamdae.arrays import FloatArray
from streamdae.monitoring.monitor import Monitor
from streamdae.monitoring.results import Event, Steps
from streamdae.monitoring.settings import MAX_TAGS
from streamdae.service.config import UnitSettings
from streamdae_connectors.reading import Row

_NO_TAG = "(no tag yet)"
_IGNORED_TAGS_NAMED = 20
# The tags are also settled after this many warm-ups' worth of rows from a plant that is shut down.
_PATIENCE = 10


class Scored(NamedTuple):
    tags: tuple[str, ...]
    times: list[float]
    measured: FloatArray
    steps: Steps


@dataclass(frozen=True)
class Call:
    row: int
    method: str
    arguments: str  # JSON


@dataclass
class Warmup:
    """What the monitor has been given so far."""

    blocks: list[FloatArray] = field(default_factory=list)
    calls: list[Call] = field(default_factory=list)
    rows: int = 0
    running_rows: int = 0
    events: int = 0  # handed on so far

    def widened(self, n_tags: int) -> FloatArray:
        """All the rows as one block, NaN where a tag had not yet appeared."""
        rows, start = np.full((sum(map(len, self.blocks)), n_tags), np.nan), 0
        for block in self.blocks:
            rows[start : start + len(block), : block.shape[1]] = block
            start += len(block)
        self.blocks = [rows]
        return rows


@dataclass
class FeederState:
    tags: tuple[str, ...] = ()
    warmup: Warmup | None = None  # None once the tags are settled
    running: bool = True
    ignored_tags: list[str] = field(default_factory=list)
    ignored_values: int = 0


def new_monitor(settings: UnitSettings, tags: Sequence[str], units: dict[str, str] | None = None) -> Monitor:
    known = {tag: unit for tag, unit in ((units or {}) | settings.tag_units).items() if tag in tags}
    return Monitor(tags or [_NO_TAG], **dataclasses.asdict(settings.monitor_settings), units=known)


class Feeder:
    def __init__(
        self, settings: UnitSettings, monitor: Monitor, state: FeederState, refits: Executor
    ) -> None:
        self.state = state
        self._settings, self._condition, self._refits = settings, settings.condition, refits
        self._overdue_events: list[Event] = []
        self._adopt(monitor)

    def call(self, method: str, *arguments: str | int) -> list[Event]:
        """Call one of the monitor's methods that change it."""
        events: list[Event] = getattr(self.monitor, method)(*arguments) or []
        if warmup := self.state.warmup:
            warmup.calls.append(Call(self.monitor.rows, method, json.dumps(arguments)))
            warmup.events += len(events)
        return events

    def set_running(self, running: bool) -> None:
        if running != self.state.running:
            self.state.running = running
            self.call("resume" if running else "suspend")

    def feed(self, rows: list[Row]) -> list[Scored]:
        """Score rows in runs that are as long as gaps, shutdowns and new tags allow."""
        state, scored = self.state, []
        run: list[Row] = []
        for row in rows:
            new_tags = [] if row.values.keys() <= self._known else self._sort_out_tags(row)
            if not (state.tags or new_tags):
                continue  # a unit's first row is the first with a number in it
            running = self._is_running(row)
            if new_tags or row.after_gap or running != state.running:
                scored += self._score(run)
                run = []
                self._prepare_for(row, new_tags, running)
            run.append(row)
            if state.warmup:
                self._count_towards_warmup(state.warmup)
        return scored + self._score(run)

    def compact(self) -> None:
        """Make the state quick to save."""
        if self.state.warmup:
            self.state.warmup.widened(len(self.state.tags))

    def _adopt(self, monitor: Monitor) -> None:
        self.monitor, self._known = monitor, frozenset(self.state.tags)
        monitor.executor = self._refits

    def _sort_out_tags(self, row: Row) -> list[str]:
        """The row's unknown tags that can still be taken on. The others are counted."""
        state = self.state
        unknown = [
            tag for tag, value in row.values.items() if tag not in self._known and not math.isnan(value)
        ]
        room = MAX_TAGS - len(state.tags) if state.warmup else 0
        for tag in unknown[room:]:
            state.ignored_values += 1
            if len(state.ignored_tags) < _IGNORED_TAGS_NAMED and tag not in state.ignored_tags:
                state.ignored_tags.append(tag)
        return unknown[:room]

    def _is_running(self, row: Row) -> bool:
        if self._condition is None:
            return True
        value = row.values.get(self._condition.tag, math.nan)
        return self._condition.holds(value, before=self.state.running)

    def _prepare_for(self, row: Row, new_tags: list[str], running: bool) -> None:
        if new_tags and self.state.warmup:
            self._widen(self.state.warmup, new_tags)
        if row.after_gap:
            self.call("mark_gap")
        self.set_running(running)

    def _widen(self, warmup: Warmup, new_tags: list[str]) -> None:
        self.state.tags += tuple(new_tags)
        monitor, rows = new_monitor(self._settings, self.state.tags), warmup.widened(len(self.state.tags))
        events = []
        for call in warmup.calls:
            events += monitor.update_many(rows[monitor.rows : call.row]).events
            events += getattr(monitor, call.method)(*json.loads(call.arguments)) or []
        events += monitor.update_many(rows[monitor.rows :]).events
        # The wider monitor may have more to say: that the new tag was missing until now.
        self._overdue_events = events[warmup.events :]
        self._adopt(monitor)

    def _count_towards_warmup(self, warmup: Warmup) -> None:
        warmup.rows += 1
        warmup.running_rows += self.state.running
        needed = self.monitor.settings.warmup
        if warmup.running_rows >= needed or warmup.rows >= _PATIENCE * needed:
            self.state.warmup = None

    def _score(self, rows: list[Row]) -> list[Scored]:
        if not rows:
            return []
        tags, warmup = self.state.tags, self.state.warmup
        measured = np.array([list(map(row.values.get, tags)) for row in rows], dtype=np.float64)
        steps = self.monitor.update_many(measured)
        steps.events[:0], self._overdue_events = self._overdue_events, []
        if warmup:
            warmup.blocks.append(measured)
            warmup.events += len(steps.events)
        return [Scored(tags, [row.time for row in rows], measured, steps)]
