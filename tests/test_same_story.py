"""A sensor takes a bias of three noise standard deviations. Each way in gives the same alarm."""

import json
import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from streamdae import Monitor
from streamdae.cli.app import app
from streamdae.simulation import two_tank
from tests.support.broker import Broker
from tests.support.payloads import NOON
from tests.support.sparkplug import EdgeNode
from tests.support.waiting import DEADLINE

PLANT = two_tank()
WARMUP, BIAS_FROM, N_ROWS = 1500, 1700, 1800
BIASED = "h1"
TIMES = [NOON + row for row in range(N_ROWS)]


@pytest.fixture(scope="module")
def rows():
    rows, column = PLANT.sample(N_ROWS, 5), PLANT.names.index(BIASED)
    rows[BIAS_FROM:, column] += 3 * PLANT.noise[column]
    # At a real sensor's resolution a value sometimes repeats, and Sparkplug then leaves it out.
    return rows.round(2).tolist()


@pytest.fixture(scope="module")
def expected(rows):
    events = Monitor(PLANT.names, warmup=WARMUP).update_many(rows).events
    [raised] = [event for event in events if event.action == "raised"]
    assert (raised.kind, raised.suspects[0].tag) == ("fault", BIASED)
    assert BIAS_FROM <= raised.row < BIAS_FROM + 20
    return [("fault", raised.row, BIASED, pytest.approx(raised.suspects[0].size, rel=1e-3))]


def raised(events):
    return [
        (
            event["kind"],
            event["row"],
            event["suspects"][0]["tag"].split("/")[-1],
            event["suspects"][0]["size"],
        )
        for event in events
        if event["action"] == "raised" and event["kind"] != "data"
    ]


def jittered(rows):
    """Time, tag and value of each reading, in order of time."""
    rng = np.random.default_rng(0)
    return sorted(
        (round(time + rng.uniform(-0.25, 0.25), 3), tag, value)
        for time, row in zip(TIMES, rows, strict=True)
        for tag, value in zip(PLANT.names, row, strict=True)
    )


def flat_json(rows):
    for time, row in zip(TIMES, rows, strict=True):
        yield "works/rig", {"timestamp": time, **dict(zip(PLANT.names, row, strict=True))}


def topic_per_tag(rows):
    return [(f"works/rig/{tag}", {"timestamp": time, "value": value}) for time, tag, value in jittered(rows)]


def sparkplug(rows):
    return EdgeNode().story(PLANT.names, TIMES, rows)


@pytest.mark.parametrize("messages", [flat_json, topic_per_tag, sparkplug])
def test_through_a_broker(tmp_path, rows, expected, messages):
    with Broker(tmp_path, "max_queued_messages 0") as broker, broker.client("streamdae/#") as client:
        config = tmp_path / "streamdae.toml"
        config.write_text(
            f"broker.port = {broker.port}\nhttp.enabled = false\n"
            f'[[units]]\nname = "rig"\ntopics = ["works/#", "spBv1.0/#"]\nperiod = 1.0\nwarmup = {WARMUP}\n'
        )
        with subprocess.Popen(
            [sys.executable, "-c", "from streamdae.cli import main; main()", "run", config]
        ) as run:
            try:
                client.wait_for("streamdae/rig/state")
                client.publish_all(messages(rows))
                client.wait_for("streamdae/rig/residuals", lambda result: result["row"] == N_ROWS - 1)
                client.wait_for("streamdae/rig/alarms")
            finally:
                run.terminate()
                run.wait(DEADLINE)
        assert raised(client.received("streamdae/rig/alarms")) == expected


def test_as_a_long_export(tmp_path, rows, expected):
    export = tmp_path / "export.csv"
    by_tag = sorted(jittered(rows), key=lambda reading: reading[1])
    export.write_text(
        "tag,timestamp,value\n" + "".join(f"{tag},{time},{value}\n" for time, tag, value in by_tag)
    )
    result = CliRunner().invoke(app, ["replay", str(export), "--json", "--warmup", str(WARMUP)])
    assert raised(json.loads(result.stdout)["events"]) == expected
