import json

import pytest

from streamdae_connectors.payloads import PayloadError
from streamdae_connectors.reading import Report
from tests.support.payloads import NOON, NOON_TEXT, decoded, decoder, message, plain

MS = NOON * 1000
NEURON = {"node": "plc", "group": "g1", "timestamp": MS}
CASES = {
    "kepware": (
        {
            "timestamp": MS + 900,
            "values": [
                {"id": "Mill.Load", "v": 61.5, "q": True, "t": MS},
                {"id": "Mill.Speed", "v": 0, "q": False, "t": MS + 100},
                {"id": "Mill.Recipe", "v": "fine", "q": True, "t": MS},
                {"id": "Mill.Feed", "v": 1, "q": True, "t": "never"},
                {"id": "Mill.Bearings", "v": [40, 41], "q": True},
            ],
        },
        [
            ("Mill.Load", 0, 61.5),
            ("Mill.Speed", 0.1, None),
            ("Mill.Bearings/0", 0.9, 40),
            ("Mill.Bearings/1", 0.9, 41),
        ],
    ),
    "telegraf single": (
        {
            "name": "fan",
            "tags": {"host": "pi", "side": "left"},
            "fields": {"rpm": 9, "name": "x"},
            "timestamp": NOON,
        },
        [("fan/left/rpm", 0, 9)],
    ),
    "telegraf batch": (
        {
            "metrics": [
                {"name": "fan", "fields": {"rpm": 9, "Quality": "OK (0x0)"}, "timestamp": MS},
                {
                    "name": "fan",
                    "fields": {"amps": 2, "Quality": "Good enough? (0x40900000)"},
                    "timestamp": MS,
                },
            ]
        },
        [("fan/rpm", 0, 9), ("fan/amps", 0, None)],
    ),
    "influx": (
        f"# note\nair\\ fan,side=left\\,top,host=pi "
        f'rpm=9i,on=t,note="a, b=2 \\"c\\"",dp=-2E-1 {NOON}500000000\r\n'
        "broken line here\nfan,id=ns\\=1;i\\=7 count=3u,bad=x\n",
        [
            *((f"air fan/left,top/{f}", 0.5, v) for f, v in (("rpm", 9), ("on", 1), ("dp", -0.2))),
            ("fan/count", None, 3),
        ],
    ),
    "opcua network message": (
        {
            "MessageType": "ua-data",
            "Messages": [
                {
                    "Timestamp": "2026-06-15T12:00:01Z",
                    "Payload": {
                        "Load": {"Value": {"Type": 10, "Body": 3.5}, "SourceTimestamp": NOON_TEXT},
                        "Speed": {"StatusCode": {"Code": 0x80310000}},
                        "Feed": {"Value": 2, "Status": 0x40000000},
                        "Clamped": {"Value": "12", "StatusCode": {"Symbol": "GoodClamped"}},
                        "Raw": 4.5,
                    },
                }
            ],
        },
        [("Load", 0, 3.5), ("Speed", 1, None), ("Feed", 1, None), ("Clamped", 1, 12), ("Raw", 1, 4.5)],
    ),
    "opcua data set": (
        [{"DataSetWriterId": 1, "Timestamp": NOON_TEXT, "Payload": {"Load": 3}}],
        [("Load", 0, 3)],
    ),
    "opcua keep-alive": ({"MessageType": "ua-data", "Messages": [{"MessageType": "ua-keepalive"}]}, []),
    "opcua metadata": ({"MessageType": "ua-metadata", "DataSetWriterId": 1, "MetaData": {"Fields": []}}, []),
    "opcua samples": (
        [{"NodeId": "i=9", "Value": {"Value": 1, "SourceTimestamp": NOON_TEXT}}],
        [("i=9", 0, 1)],
    ),
    "neuron values": (
        {**NEURON, "values": {"load": 5}, "errors": {"feed": 2014}},
        [("plc/g1/load", 0, 5), ("plc/g1/feed", 0, None)],
    ),
    "neuron tags": (
        {**NEURON, "tags": [{"name": "load", "value": 5}, {"name": "feed", "error": 2014}]},
        [("plc/g1/load", 0, 5), ("plc/g1/feed", 0, None)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_format_reads_the_same_named_or_recognised(case):
    payload, expected = CASES[case]
    assert decoded(payload) == expected
    assert decoded(payload, format=case.split()[0]) == expected


def test_umh_names_tags_by_topic():
    assert decoded({"timestamp_ms": MS, "load": 5}, "umh/v1/mill/_raw") == [("umh/v1/mill/_raw/load", 0, 5)]
    assert decoded({"timestamp_ms": MS, "value": 5}, "umh/v1/mill/load") == [("umh/v1/mill/load", 0, 5)]


def test_a_message_in_another_format_is_reported():
    with pytest.raises(PayloadError, match="not in the kepware format"):
        decoded({"q": 1}, format="kepware")


def test_siemens_names_come_from_metadata_and_outlive_a_restart():
    points = [{"id": "1", "name": "Load"}, {"id": "2", "name": "Feed"}]
    metadata = {"connections": [{"dataPoints": [{"topic": "ie/d/mill", "dataPointDefinitions": points}]}]}
    values = [{"id": "1", "qc": 3, "val": "7.5"}, {"id": "2", "qc": 1, "val": 1}]
    bulk = message({"vals": [{**value, "ts": NOON_TEXT} for value in values]}, "ie/d/mill")
    series = message({"records": [{"ts": NOON_TEXT, "vals": values}]}, "ie/d/mill")
    first, second = decoder(), decoder()
    with pytest.raises(PayloadError, match="metadata topic"):
        first.decode(bulk)
    assert first.decode(message(metadata, "ie/m/mill", retained=True)) == []
    second.restore(json.loads(json.dumps(first.state())))
    assert plain(second.decode(bulk)) == plain(second.decode(series)) == [("Load", 0, 7.5), ("Feed", 0, None)]


def test_a_mapping_reads_a_shape_of_ones_own():
    mapping = {
        "records": "body/points/*",
        "tag": "{../../device}/{n}",
        "value": "x/0",
        "time": ["at", "../../sent"],
        "quality": "st",
        "good": ["fine", 0],
        "on_change": True,
    }
    points = [{"n": "a", "x": [1.5], "st": 0}, {"n": "b", "x": [2], "st": 7, "at": NOON + 1}, {"x": [3]}]
    payload = {"device": "d1", "sent": NOON, "body": {"points": points}}
    readings = decoder(mapping=mapping).decode(message(payload))
    assert plain(readings) == [("d1/a", 0, 1.5), ("d1/b", 1, None)]
    assert {reading.report for reading in readings} == {Report.CHANGE}
    with pytest.raises(PayloadError, match="mapping finds no reading"):
        decoded({"q": 1}, mapping=mapping)


def test_a_mapping_over_an_objects_members_leaves_out_its_time():
    mapping = {"records": "*", "tag": "$key", "time": "../t"}
    assert decoded({"t": NOON, "q": 1}, mapping=mapping) == [("q", 0, 1)]
