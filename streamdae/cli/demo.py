"""`streamdae demo`."""

import logging
import signal
from importlib.util import find_spec
from threading import Event
from typing import Annotated

import typer

from streamdae.cli.configured import exiting_on_errors
from streamdae.cli.exits import ExitCode, fail
from streamdae.cli.terminal import say


def demo(
    once: Annotated[
        bool, typer.Option("--once", help="Play the story at full speed, without the page, and exit.")
    ] = False,
) -> None:
    """Watch the monitor learn a simulated plant, name a biased sensor and notice a fouling valve.

    The broker, the plant and the service all run in this process, on loopback, and leave no files.
    With --once, the exit code is 1 if the story did not happen.
    """
    if find_spec("amqtt") is None:
        fail(
            "the demo needs the `demo` extra, which holds its broker. In streamdae's folder, "
            "run: pip install '.[demo]'",
            ExitCode.FAILED,
        )
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    # The story tells the alarms itself.
    logging.getLogger("streamdae").setLevel(logging.ERROR)

    from streamdae.demo.stage import run_demo
    from streamdae.demo.story import Interrupted

    with exiting_on_errors():
        try:
            run_demo(say, stop.is_set, once=once)
        except Interrupted:
            if once:
                fail("stopped before the end of the story", ExitCode.FAILED)
