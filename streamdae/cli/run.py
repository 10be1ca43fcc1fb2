"""`streamdae run`."""

import ctypes
import os
import platform
import signal
import sys
from enum import StrEnum
from typing import Annotated

import typer

from streamdae.cli.configured import ConfigFile, exiting_on_errors
from streamdae.cli.logs import log_to_stderr

_M_ARENA_MAX = -8  # from glibc's malloc.h


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


def run(
    config_file: ConfigFile,
    log_format: Annotated[
        LogFormat | None, typer.Option(help="By default text on a terminal, and JSON lines otherwise.")
    ] = None,
) -> None:
    """Monitor the configured units until stopped: MQTT in; residuals, models and alarms out.

    Ctrl-C or SIGTERM saves every unit and exits with 0. The next start goes on from there.
    """
    # Only noted here: raising from a handler could cut a save short.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    _spare_memory()
    log_to_stderr(as_json=log_format == LogFormat.JSON if log_format else not sys.stderr.isatty())

    from streamdae.service.config import load_config

    with exiting_on_errors():
        config = load_config(config_file)

        from streamdae.service.service import Service

        with Service(config) as service:
            while not (signals or service.wait(0.1)):
                pass


def _spare_memory() -> None:
    # Before numpy loads, so that it does not set up threads that will never be used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # With a heap for each thread, what a refit frees could not serve the next checkpoint.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
