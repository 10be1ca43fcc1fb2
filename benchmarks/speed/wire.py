"""A private Mosquitto, the service on it, and clients that measure without getting in the way."""

import json
import signal
import socket
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho

from tests.support.broker import Broker
from tests.support.service import Run, write_config
from tests.support.stories import write_csv
from tests.support.waiting import DEADLINE


@contextmanager
def private_broker():
    settings = ("max_queued_messages 10000000", "set_tcp_nodelay true")
    with tempfile.TemporaryDirectory() as folder, Broker(folder, *settings) as broker:
        yield broker


@contextmanager
def primed_service(broker, load, units=("rig",), **settings):
    """The process of `streamdae run`, once each unit has its model. A unit listens to works/UNIT."""
    history = write_csv(Path(broker.folder, "history.csv"), load.history, load.plant.names)
    entries = [{"name": unit, "topics": [f"works/{unit}"], "history": history, **settings} for unit in units]
    with Run(write_config(broker.folder, broker.port, *entries, broker={"keepalive": 600})) as run:
        with broker.client("streamdae/+/state") as client:
            topic = f"streamdae/{units[-1]}/state"
            client.wait_for(topic, lambda state: state["connection"] == "connected", 10 * DEADLINE)
        yield run.process


@contextmanager
def subscriber(broker, *topics):
    """A subscribed paho client with no thread of its own."""
    client, answers = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_subscribe = lambda *answer: answers.append(answer)
    client.connect(broker.host, broker.port, keepalive=3600)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe([(topic, 0) for topic in topics])
    while not answers:
        if error := client.loop():
            raise ConnectionError(paho.error_string(error))
    try:
        yield client
    finally:
        client.disconnect()


def seconds_per_message(broker, process, messages):
    """The pace at which the process answers a backlog on the residuals topics.

    It is held still while the backlog is published, and its answers are searched as raw bytes, so that
    neither the publisher nor the listener sets the pace.
    """
    last_time = messages[-1][1]["timestamp"]
    awaited = sum(document["timestamp"] == last_time for _, document in messages)
    mark = json.dumps(last_time).encode()
    with broker.client() as plant, subscriber(broker, "streamdae/+/residuals") as listener:
        process.send_signal(signal.SIGSTOP)
        plant.publish_all(messages)
        connection, tail = listener.socket(), b""
        connection.settimeout(DEADLINE)
        started = time.perf_counter()
        process.send_signal(signal.SIGCONT)
        while awaited > 0:
            if not (received := connection.recv(1 << 20)):
                raise ConnectionError("the broker has gone")
            awaited -= (tail + received).count(b" " + mark) + (tail + received).count(b":" + mark)
            tail = (tail + received)[-len(mark) :]
        return (time.perf_counter() - started) / len(messages)
