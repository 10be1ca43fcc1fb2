"""Every format becomes numbered records of cells; what the cells mean is settled later."""

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

# A cell is text, or None, a number, a boolean or a time where the format has types of its own.
Cell = Any
Record = tuple[int, list[Cell]]  # the line or row number, from 1, and its cells


@dataclass(frozen=True)
class Source:
    """`records()` starts again from the top at each call, and leaves out empty records."""

    records: Callable[[], Iterator[Record]]
    header: list[str] | None = None  # where the format itself names the columns
    separator: str | None = None


def text_of(cell: Cell) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else str(cell).strip()


def name_of(cell: Cell) -> str:
    """A cell as a name: on one line, and with accents composed however the system saved them."""
    return unicodedata.normalize("NFC", " ".join(text_of(cell).split()))


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def shown(cell: Cell) -> str:
    """A cell as a message quotes it."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:59] + "…")
