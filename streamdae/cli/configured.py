"""What the commands that take a configuration have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from streamdae.cli.exits import ExitCode, fail
from streamdae.errors import DataError
from streamdae.service.errors import ConfigError, ServiceError

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The TOML configuration.")]
UnitName = Annotated[str, typer.Argument(metavar="UNIT", help="The unit's name.")]


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    try:
        yield
    except (ConfigError, DataError) as error:
        fail(error)
    except ServiceError as error:
        fail(error, ExitCode.FAILED)
