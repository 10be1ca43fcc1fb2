"""Array types, and the one way that users' tables become arrays."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamdae.errors import DataError

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]

# Beyond this, sums of squares overflow. No sensor reads so high.
LARGEST_READING = 1e100


def checked_names(names: Iterable[object]) -> tuple[str, ...]:
    if isinstance(names, str):
        raise DataError(f"names must be a list of tags, not the one string {names!r}")
    tags = tuple(str(name) for name in names)
    if not tags:
        raise DataError("at least one tag is needed")
    if repeated := [tag for tag, count in Counter(tags).items() if count > 1]:
        raise DataError(f"tag names must differ; repeated: {', '.join(map(repr, repeated))}")
    return tags


def column_names(data: Any) -> tuple[str, ...] | None:
    """The names that a pandas or polars frame carries, or None for anything else."""
    return checked_names(data.columns) if hasattr(data, "columns") else None


def as_rows(data: Any, names: Sequence[str] | None = None) -> FloatArray:
    """A new rows-by-tags array in which every missing or infinite value is NaN.

    A frame or a list of mappings is put in `names` order; a tag that a mapping lacks is missing.
    """
    if (columns := column_names(data)) is not None:
        rows = _from_frame(data, columns, names)
    else:
        if isinstance(data, Iterable) and not isinstance(data, np.ndarray):
            data = list(data)
            if names is not None:
                data = [in_order(row, names) if isinstance(row, Mapping) else row for row in data]
        try:
            rows = np.array(data, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"the data must be rows of numbers, all of one length: {error}") from None
    if names is not None and rows.shape == (0,):
        rows = rows.reshape(0, len(names))
    if rows.ndim != 2:
        raise DataError(f"the data must be rows by tags, but has the shape {rows.shape}")
    if names is not None and rows.shape[1] != len(names):
        raise DataError(f"each row needs {len(names)} values, one for each tag, but has {rows.shape[1]}")
    rows[np.abs(rows) > LARGEST_READING] = np.nan
    return rows


def in_order(row: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    return [row.get(name) for name in names]


def _from_frame(frame: Any, columns: tuple[str, ...], names: Sequence[str] | None) -> FloatArray:
    labels = dict(zip(columns, frame.columns, strict=True))
    # A frame that shares no name with the tags, such as one with numbered columns, is read by position.
    wanted = names if names is not None and not labels.keys().isdisjoint(names) else columns
    if absent := [name for name in wanted if name not in labels]:
        raise DataError(f"the frame has no column for {', '.join(map(repr, absent))}")
    rows = np.empty((len(frame), len(wanted)))
    for position, name in enumerate(wanted):
        column = frame[labels[name]]
        try:
            values = column.to_numpy()
            if values.dtype.kind in "mM":
                raise TypeError("it holds times")
            if values.dtype.kind == "O" and hasattr(column, "isna"):
                values = np.where(column.isna(), np.nan, values)
            rows[:, position] = values
        except (TypeError, ValueError) as error:
            raise DataError(f"column {name!r} is not numeric ({error}); drop it or convert it") from None
    return rows
