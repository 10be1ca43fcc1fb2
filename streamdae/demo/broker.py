"""An amqtt broker on a free port of the loopback interface."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from amqtt.broker import Broker  # type: ignore[import-untyped]

HOST = "127.0.0.1"
_SHUTDOWN_SECONDS = 5.0
# With an external listener amqtt binds nothing itself. Its default is every interface.
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}


@contextmanager
def embedded_broker() -> Iterator[int]:
    """Yields the port."""
    # It logs every client that leaves as an error.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    stopping = threading.Event()
    with socket.create_server((HOST, 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each confirmation waits 40 ms
        port = listener.getsockname()[1]
        thread = threading.Thread(target=asyncio.run, args=(_serve(listener, stopping),), daemon=True)
        thread.start()
        try:
            yield port
        finally:
            stopping.set()
            thread.join(_SHUTDOWN_SECONDS)


async def _serve(listener: socket.socket, stopping: threading.Event) -> None:
    broker = Broker(_CONFIG)
    await broker.start()
    server = await asyncio.start_server(
        partial(broker.stream_connected, listener_name="default"), sock=listener
    )
    await asyncio.to_thread(stopping.wait)
    server.close()
    await broker.shutdown()
