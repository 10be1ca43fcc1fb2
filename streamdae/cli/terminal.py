"""Text and progress for a person at a terminal."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from streamdae.text import printable

_QUIET_START = 2.0  # seconds of work that need no sign of life
_LOG_INTERVAL = 10.0


def say(*lines: str, err: bool = False) -> None:
    # Not through typer.echo, which would write past a progress bar and into its line.
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    for line in lines:
        stream.write(printable(line).encode(encoding, "backslashreplace").decode(encoding) + "\n")
    stream.flush()


def say_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress(doing: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the rows done: a bar on a terminal, or else a line now and then."""
    if not sys.stderr.isatty():
        due = time.monotonic() + _QUIET_START

        def log(done: int) -> None:
            nonlocal due
            if time.monotonic() >= due:
                say(f"{doing}: {done:,}{f' of {total:,}' if total else ''} rows", err=True)
                due = time.monotonic() + _LOG_INTERVAL

        yield log
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    # Lines printed meanwhile go above the bar only if they are bound for the same terminal.
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(printable(doing), total=total)
        yield lambda done: bar.update(task, completed=done, description=printable(f"{doing}: {done:,} rows"))
