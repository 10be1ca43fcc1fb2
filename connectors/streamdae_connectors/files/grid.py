"""Puts a file's readings on a grid with the aligner that the service uses, so that both make the same rows."""

import math
from array import array
from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import ValidationError

from streamdae_connectors.files.body import Body
from streamdae_connectors.files.limits import FileError
from streamdae_connectors.files.spacing import ONE_STEP, find_period
from streamdae_connectors.files.spool import FloatArray, Spool
from streamdae_connectors.files.table import Table
from streamdae_connectors.reading import Reading, Row


def table_on_grid(
    readings: Iterable[Reading], units: dict[str, str], body: Body, in_order: list[str]
) -> Table:
    """`in_order` gives the order of the tags; without it they are sorted by name."""
    from streamdae_connectors.align import Aligner, GridSettings

    numbers = {name: number for number, name in enumerate(in_order)}
    stored = array("d")
    for tag, time, value, good in readings:
        stored.extend((time or 0.0, numbers.setdefault(tag, len(numbers)), value if good else math.nan))
    # Exports are often sorted by tag, so all readings must be in hand before the first row is.
    times, tags, values = np.frombuffer(stored).reshape(-1, 3).T
    order = np.argsort(times, kind="stable")
    settings, tag_names = body.settings, list(numbers)
    period = settings.period or _usual_period(times, tags)
    try:
        aligner = Aligner(
            GridSettings(period=period, **settings.model_dump(include={"hold"}, exclude_none=True))
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise FileError(f"no grid has a period of {period:g} s and this hold: {problem['msg']}") from None

    def rows() -> Iterator[Row]:
        for first in range(0, len(order), 10_000):
            part = order[first : first + 10_000]
            for time, tag, value in zip(*(x[part].tolist() for x in (times, tags, values)), strict=True):
                yield from aligner.add(
                    [Reading(tag_names[int(tag)], time, value, not math.isnan(value))], None
                )
        yield from aligner.flush()

    names = in_order or sorted(tag_names)
    spool = Spool(
        ([row.time, *(row.values.get(n, math.nan) for n in names)] for row in rows()), 1 + len(names)
    )
    note = f"{len(order):,} readings were put on a grid of {period:g} s; --period and --hold change it."
    if counts := ", ".join(f"{name} {count:,}" for name, count in aligner.counts.items() if count):
        note += f" Of those readings: {counts}."
    body.quality.notes.append(note)
    return Table(spool, names, units, body, period, ONE_STEP * period)


def _usual_period(times: FloatArray, tags: FloatArray) -> float:
    """The period of the middle tag, or of the faster of two in the middle."""
    order = np.lexsort((times, tags))
    series = np.split(times[order], np.flatnonzero(np.diff(tags[order])) + 1)
    periods = sorted(filter(None, (find_period(np.diff(one)) for one in series)))
    return periods[(len(periods) - 1) // 2] if periods else 1.0
