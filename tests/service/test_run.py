"""The whole path, through Mosquitto."""

import json
import subprocess
import sys

import numpy as np

from tests.support.service import (
    ALARMS,
    COMMAND,
    MODEL,
    RESIDUALS,
    STATE,
    Run,
    await_rows,
    running,
    streamdae,
    write_config,
)
from tests.support.stories import (
    BIAS_BEGINS,
    BIASED_TAG,
    PLANT,
    START,
    WARMUP,
    biased_rows,
    essentials,
    flat_messages,
    undisturbed,
    write_csv,
)
from tests.support.waiting import wait_until

SMALLEST_CONFIGURATION = """
state_dir = "state"

[broker]
host = "127.0.0.1"
port = {port}

[[units]]
name = "rig"
topics = ["works/rig"]
period = 1.0      # seconds between rows
warmup = {warmup}
"""


def refuse(constant):
    raise ValueError(f"{constant} is not strict JSON")


def test_a_biased_sensor_raises_one_alarm_at_the_row_that_replay_gives(tmp_path, broker, client):
    rows, config = biased_rows(), tmp_path / "plant.toml"
    config.write_text(SMALLEST_CONFIGURATION.format(port=broker.port, warmup=WARMUP))
    with Run(config, cwd=broker.folder) as run:
        client.wait_for(STATE)
        client.publish_all(flat_messages(rows))
        state = await_rows(client, len(rows))
        assert run.terminate() == 0

    (alarm,) = [each for each in client.received(ALARMS) if each["action"] == "raised"]
    assert (alarm["kind"], alarm["suspects"][0]["tag"]) == ("fault", BIASED_TAG)
    assert BIAS_BEGINS <= alarm["row"] <= BIAS_BEGINS + 20
    assert alarm["time"] == START + alarm["row"]
    replay = streamdae("replay", write_csv(tmp_path / "rig.csv", rows), "--warmup", WARMUP, "--json")
    replayed = [event | {"id": at} for at, event in enumerate(json.loads(replay.stdout)["events"])]
    assert essentials(client.received(ALARMS)) == essentials(replayed)

    residuals = [json.loads(payload, parse_constant=refuse) for payload in client.payloads(RESIDUALS)]
    assert [(each["row"], each["time"]) for each in residuals] == [(n, START + n) for n in range(len(rows))]
    scores = np.array([each["score"] for each in residuals], dtype=float)
    np.testing.assert_allclose(scores, undisturbed(rows).score, rtol=1e-6)
    assert tuple(residuals[-1]["residuals"]) == tuple(residuals[-1]["reconciled"]) == PLANT.names

    assert (state["status"], state["model_row"]) == ("watching", client.wait_for(MODEL)["row"])
    assert client.wait_for(STATE, lambda each: each["status"] == "offline")["problem"] == "stopped"
    assert (tmp_path / "state").is_dir()
    assert any(json.loads(line).get("id") == alarm["id"] for line in run.log.splitlines())


def test_a_burst_is_not_lost_and_its_own_output_is_not_input(tmp_path, broker, client):
    rows = PLANT.sample(8000, 0)
    with running(write_config(tmp_path, broker.port, {"topics": ["#"], "residuals_every": 1000})):
        client.publish("streamdae/other/residuals", {"timestamp": START, "score": 1})
        client.publish(COMMAND, {"command": "accept"})
        client.publish_all(flat_messages(rows))
        state = await_rows(client, len(rows))
    assert (state["counts"]["messages"], state["tags"], state["last_command"]) == (8000, [*PLANT.names], None)
    assert [each["row"] for each in client.received(RESIDUALS)] == list(range(0, 8000, 1000))


def test_bad_messages_are_counted_and_reported_and_the_next_is_read(tmp_path, broker, client, caplog):
    good = flat_messages(PLANT.sample(30, 0))
    bad = [b"{not json", b"\xff\xfe\x00", b"[" * 100_000, bytes(5_000_000)]
    with running(write_config(tmp_path, broker.port)):
        client.publish_all([*good[:10], *(("works/rig", payload) for payload in bad), *good[10:]])
        state = await_rows(client, 30)
    assert state["counts"]["rejected"] == len(bad)
    assert "over the limit" in " ".join(state["notes"])
    assert "rejected a message on works/rig" in caplog.text


def test_silence_raises_one_data_alarm_and_the_next_row_clears_it(tmp_path, broker, client):
    messages = flat_messages(PLANT.sample(21, 0))
    with running(write_config(tmp_path, broker.port, {"silence": 1})):
        assert "works/rig" in client.wait_for(ALARMS)["message"]  # nothing has ever come
        client.publish_all(messages[:20])
        client.wait_for(ALARMS, lambda alarm: alarm["action"] == "raised" and alarm["row"] >= 19)
        client.wait_for(STATE, lambda state: state["rows"] == 20 and state["stale"])
        client.publish_all(messages[20:])
        await_rows(client, 21)
    story = [(kind, action) for kind, action, *_ in essentials(client.received(ALARMS))]
    assert story[:4] == [("data", "raised"), ("data", "cleared")] * 2


def test_the_last_incomplete_row_is_closed_after_a_pause(tmp_path, broker, client):
    messages = flat_messages(PLANT.sample(20, 0))
    del messages[-1][1]["q"]
    with running(write_config(tmp_path, broker.port, {"lateness": 1})):
        client.publish_all(messages)
        assert await_rows(client, 20)["alarms"] == []


def test_a_pattern_makes_units_with_safe_names_up_to_its_limit(tmp_path, broker, client):
    pattern = {"name": "pump", "topics": ["site/+/pump"], "max_units": 3}
    config, rows = write_config(tmp_path, broker.port, pattern), PLANT.sample(40, 0)
    sites = ["north", "a b", "a_b", "surplus"]
    with running(config) as service:
        client.publish_all(each for site in sites for each in flat_messages(rows[:20], f"site/{site}/pump"))
        wait_until(lambda: service.totals().unrouted_messages == 20)
        assert "max_units" in service.problems()[0]
    with running(config) as service:
        names = [state.unit for state in service.states()]
        client.publish_all(flat_messages(rows, "site/north/pump")[20:])
        await_rows(client, 40, "pump.north")
    assert (names[0], names[2]) == ("pump.north", "pump.a_b")
    assert names[1].startswith("pump.a_b~")


def test_services_with_their_own_state_share_a_machine_and_a_broker(tmp_path, broker, client):
    configs = [write_config(tmp_path / name, broker.port, {"name": name}, http={}) for name in ("a", "b")]
    with running(configs[0]) as first, running(configs[1]) as second:
        client.publish_all(flat_messages(PLANT.sample(20, 0)))
        states = [await_rows(client, 20, name) for name in ("a", "b")]
        assert first.url != second.url
    assert states[0]["service"] != states[1]["service"]


def test_run_imports_nothing_heavy_that_it_does_not_use():
    heavy = "{'river', 'pandas', 'polars', 'pyarrow', 'openpyxl', 'ray'}"
    script = f"import sys, streamdae.service.service; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
