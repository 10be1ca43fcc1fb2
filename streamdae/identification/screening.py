"""Everything that needs the rows themselves: outliers, gaps, odd sampling and the stacking length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from streamdae.arrays import BoolArray, FloatArray
from streamdae.errors import DataError
from streamdae.identification.covariance import complete_stacks
from streamdae.identification.readings import is_held, is_noise_like, is_quantised, spikes

MAX_STACKED_SIZE = 3000
_LONGEST_DEFAULT = 10
# Gaps may shorten the default to this, which still shows a relation that spans three rows.
_SHORTEST_FOR_GAPS = 4
_LONGEST_FILL = 5


@dataclass(frozen=True)
class Screening:
    """What the rows showed. Tags are indices into `names`; counts have an entry for every name."""

    names: tuple[str, ...]
    tags: tuple[int, ...]  # those with enough data
    length: int  # the stacking length
    n_rows: int
    held: tuple[int, ...]
    quantised: tuple[int, ...]
    noise_like: tuple[int, ...]  # taken alone, they cannot be told from white Gaussian noise
    missing_counts: tuple[int, ...]
    outlier_counts: tuple[int, ...]
    filled_counts: tuple[int, ...]


def default_length(n_tags: int, n_rows: int) -> int:
    """As long as the rows support, and as keeps the stacked covariance quick to decompose."""
    supported = int(0.85 * math.sqrt(n_rows / n_tags))
    affordable = max(300 // n_tags, 4 if n_tags <= 200 else 3)
    return max(min(_LONGEST_DEFAULT, supported, affordable, MAX_STACKED_SIZE // n_tags), 1)


def stacks_needed(n_tags: int, length: int) -> int:
    """The fewest complete stacked vectors that give a usable covariance."""
    return max(2 * n_tags * length, 30)


def screen(rows: FloatArray, names: Sequence[str], lags: int | None = None) -> tuple[FloatArray, Screening]:
    """A copy of the rows with outliers blanked and, if it must be, short gaps filled; and what was found."""
    if lags is not None and (isinstance(lags, bool) or not isinstance(lags, Integral) or lags < 1):
        raise DataError(f"lags must be a whole number of 1 or more, not {lags!r}")
    columns = np.array(rows.T, dtype=np.float64, order="C")
    missing = np.isnan(columns)
    _check_size(len(rows), max(int((~missing).any(axis=1).sum()), 1) if len(rows) else len(names), lags)

    held, quantised, noise_like, outlier_counts = [], [], [], []
    for tag, column in enumerate(columns):
        present = np.flatnonzero(~missing[tag])
        readings = column[present]
        wild = spikes(readings)
        column[present[wild]] = np.nan
        outlier_counts.append(int(wild.sum()))
        if is_held(readings):
            held.append(tag)
        readings = readings[~wild]
        if is_quantised(readings):
            quantised.append(tag)
        if is_noise_like(readings):
            noise_like.append(tag)

    blank = np.isnan(columns)
    tags, length = _choose_tags_and_length(columns, names, lags)
    return np.ascontiguousarray(columns.T), Screening(
        names=tuple(names),
        tags=tuple(tags),
        length=length,
        n_rows=len(rows),
        held=tuple(held),
        quantised=tuple(quantised),
        noise_like=tuple(noise_like),
        missing_counts=tuple(missing.sum(axis=1).tolist()),
        outlier_counts=tuple(outlier_counts),
        filled_counts=tuple((blank & ~np.isnan(columns)).sum(axis=1).tolist()),
    )


def _check_size(n_rows: int, n_tags: int, lags: int | None) -> None:
    length = int(lags or 1)
    if n_tags * length > MAX_STACKED_SIZE:
        raise DataError(
            f"{n_tags} tags at a stacking length of {length} is too large: tags times lags may be at "
            f"most {MAX_STACKED_SIZE}. Use fewer lags, or split the tags into units"
        )
    if n_rows < (needed := stacks_needed(n_tags, length) + length - 1):
        at_lags = f" at lags={lags}" if lags else ""
        raise DataError(f"too few rows: {n_tags} tags{at_lags} need at least {needed} rows, but got {n_rows}")


def _choose_tags_and_length(
    columns: FloatArray, names: Sequence[str], lags: int | None
) -> tuple[list[int], int]:
    """Give up as little as will leave enough complete stacked vectors. May fill gaps in `columns`."""
    present = ~np.isnan(columns)
    n_rows = int(present.any(axis=0).sum())
    shares = present.sum(axis=1) / max(n_rows, 1)
    tags = [tag for tag, share in enumerate(shares) if share > 0]
    if not tags:
        raise DataError(f"every value is missing: at least {stacks_needed(len(names), 1)} rows are needed")

    def drop_sparsest(below: float) -> bool:
        sparsest = shares[tags].min()
        if sparsest >= below:
            return False
        tags[:] = [tag for tag in tags if shares[tag] > sparsest]
        return True

    while True:
        if length := _ample_length(columns[tags], n_rows, lags):
            return tags, length
        if not drop_sparsest(0.75 * float(np.median(shares[tags]) + shares[tags].max()) / 2):
            break
    for tag in tags:
        _fill_short_gaps(columns[tag])
    while not (length := _ample_length(columns[tags], n_rows, lags)):
        if not drop_sparsest(0.9 * shares[tags].max()):
            return tags, _bare_length(columns[tags], lags)
    return tags, length


def _count_stacks(columns: FloatArray, length: int) -> int:
    return int(complete_stacks(columns.T, length).sum())


def _ample_length(columns: FloatArray, n_rows: int, lags: int | None) -> int | None:
    """The longest stacking length at which gaps leave a good share of the rows, if there is one."""
    n_tags = len(columns)
    longest = int(lags or default_length(n_tags, n_rows))
    shortest = int(lags or min(longest, _SHORTEST_FOR_GAPS))
    for length in range(longest, shortest - 1, -1):
        share = 0.15 if length == shortest else 0.5
        if _count_stacks(columns, length) >= max(stacks_needed(n_tags, length), share * n_rows):
            return length
    return None


def _bare_length(columns: FloatArray, lags: int | None) -> int:
    n_tags = len(columns)
    for length in [int(lags)] if lags else range(default_length(n_tags, _count_stacks(columns, 1)), 0, -1):
        count, needed = _count_stacks(columns, length), stacks_needed(n_tags, length)
        if count >= needed:
            return length
    raise DataError(
        f"too few rows without gaps: {n_tags} tags need at least {needed + length - 1} complete rows in "
        f"runs of {length} or more, and the gaps leave {count}"
    )


def _fill_short_gaps(column: FloatArray) -> None:
    """Interpolate across gaps of a few rows."""
    gaps: BoolArray = np.isnan(column)
    present, absent = np.flatnonzero(~gaps), np.flatnonzero(gaps)
    inside = absent[(absent > present[0]) & (absent < present[-1])]
    following = np.searchsorted(present, inside)
    short = inside[present[following] - present[following - 1] <= _LONGEST_FILL + 1]
    column[short] = np.interp(short, present, column[present])
