"""Exit codes that scripts can rely on. Success is 0."""

from enum import IntEnum
from typing import NoReturn

import typer

from streamdae.cli.terminal import say


class ExitCode(IntEnum):
    FAILED = 1  # could not do the job: broker, disk or state
    BAD_INPUT = 2  # bad usage, configuration or input


def fail(reason: object, code: ExitCode = ExitCode.BAD_INPUT) -> NoReturn:
    """Print the reason on standard error, and exit."""
    say(f"error: {reason}", err=True)
    raise typer.Exit(code)
