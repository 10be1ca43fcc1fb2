"""Files in which each line is a tag."""

import numpy as np

from streamdae_connectors.files.header import HEAD_RECORDS
from streamdae_connectors.files.limits import MAX_TRANSPOSED_CELLS, FileError, check_columns
from streamdae_connectors.files.numbers import to_numbers
from streamdae_connectors.files.records import Cell, Source

_MORE_THAN_ANY_PLANT = 500  # tags in one table of bare numbers


def looks_transposed(head: list[list[Cell]]) -> bool:
    """Whether these are a few long lines of numbers, each of which keeps to a level of its own."""
    if not 2 <= len(head) < HEAD_RECORDS or len(head[0]) <= max(2 * len(head), 50):
        return False
    lines = [to_numbers(cells, "point") for cells in head]
    if any(line is None or len(line) != len(head[0]) for line in lines):
        return False
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.array(lines))
        along, down = (np.median(np.abs(np.diff(values, axis=axis))) for axis in (1, 0))
    return bool(along < down / 3 or (len(head[0]) > _MORE_THAN_ANY_PLANT and along < 3 * down))


def transposed(source: Source) -> Source:
    lines: list[list[Cell]] = [] if source.header is None else [list(source.header)]
    width = 0
    for _, cells in source.records():
        lines.append(cells)
        width = max(width, len(cells))
        check_columns(len(lines), "lines to transpose")
        if width * len(lines) > MAX_TRANSPOSED_CELLS:
            raise FileError(f"it has more than {MAX_TRANSPOSED_CELLS:,} cells, the limit for --transpose")
    rows = [[cells[column] if column < len(cells) else None for cells in lines] for column in range(width)]
    return Source(lambda: enumerate(rows, 1))
