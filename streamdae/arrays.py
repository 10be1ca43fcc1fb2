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
    """The names that a frame, a mapping of columns or a list of mappings carries; else None."""
    if hasattr(data, "columns"):
        return checked_names(data.columns)
    if isinstance(data, list | tuple) and data and all(map(_has_labels, data)):
        return checked_names(dict.fromkeys(key for row in data for key in row.keys()))  # noqa: SIM118
    return checked_names(data) if isinstance(data, Mapping) else None


def as_rows(data: Any, names: Sequence[str] | None = None) -> FloatArray:
    """A new rows-by-tags array in which every missing or infinite value is NaN.

    Whatever has labels is put in `names` order; a tag that a row's mapping lacks is missing.
    """
    if hasattr(data, "columns") or isinstance(data, Mapping):
        rows = _from_columns(data, names)
    else:
        if isinstance(data, np.ma.MaskedArray):
            data = np.where(np.ma.getmaskarray(data), np.nan, data.data)
        elif isinstance(data, Iterable) and not isinstance(data, np.ndarray):
            data = [_in_order(row, names) if names and _has_labels(row) else row for row in data]
        try:
            rows = _floats(data)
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


def _has_labels(row: object) -> bool:
    """A mapping, or a pandas row."""
    return hasattr(row, "keys")


def _in_order(row: Any, names: Sequence[str]) -> list[Any]:
    values = {str(key): value for key, value in row.items()}
    return [values.get(name) for name in names]


def _floats(values: Any) -> FloatArray:
    try:
        return np.array(values, dtype=np.float64, order="C")
    except TypeError:
        # pandas has a missing value of its own, which is known here without importing pandas.
        cells = np.array(values, dtype=object)
        absent = np.frompyfunc(lambda cell: type(cell).__name__ == "NAType", 1, 1)(cells)
        return np.where(absent, np.nan, cells).astype(np.float64, order="C")


def _from_columns(table: Any, names: Sequence[str] | None) -> FloatArray:
    keys = list(table if isinstance(table, Mapping) else table.columns)
    labels = dict(zip(checked_names(keys), keys, strict=True))
    # A table that shares no name with the tags, such as one with numbered columns, is read by position.
    wanted = names if names is not None and not labels.keys().isdisjoint(names) else tuple(labels)
    if absent := [name for name in wanted if name not in labels]:
        raise DataError(f"the table has no column for {', '.join(map(repr, absent))}")
    columns = []
    for name in wanted:
        try:
            values = np.asarray(table[labels[name]])
            if values.dtype.kind in "mM":
                raise TypeError("it holds times")
            columns.append(_floats(values))
        except (TypeError, ValueError) as error:
            raise DataError(f"column {name!r} is not numeric ({error}); drop it or convert it") from None
    if any(column.ndim != 1 or column.shape != columns[0].shape for column in columns):
        raise DataError("each column must be a sequence of numbers, all of one length")
    return np.column_stack(columns)
