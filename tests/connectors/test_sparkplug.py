import gzip
import json

import pytest

from streamdae_connectors.payloads import PayloadError
from streamdae_connectors.reading import Report
from tests.support import sparkplug as sp
from tests.support.payloads import NOON, decoder, message, plain
from tests.support.sparkplug import EdgeNode, metric

FLOW = "Site/edge/rig/flow"


def read(reader, sent, arrived=NOON):
    return reader.decode(message(sent[1], sent[0], arrived))


def born(reader, *metrics, seq=0):
    node = EdgeNode(seq=seq)
    readings = read(reader, node.birth(NOON, metric("Node Control/Rebirth", datatype=sp.BOOLEAN, boolean=0)))
    assert not any(reading.good for reading in readings)
    read(reader, node.send("DBIRTH", NOON, metric("flow", alias=0, datatype=sp.FLOAT, single=1.5), *metrics))
    return node


def flow(node, **values):
    return node.send("DDATA", NOON + 1, metric(alias=0, single=2.5, **values))


def test_a_birth_holds_at_its_own_time_and_leaves_out_text():
    old = metric("flow", datatype=sp.DOUBLE, time=NOON - 86400, double=1.5)
    sent = EdgeNode().send("DBIRTH", NOON, old, metric("recipe", datatype=sp.STRING, text="12"))
    assert plain(read(decoder(), sent)) == [(FLOW, 0, 1.5)]


def test_aliases_outlive_a_restart():
    first, second = decoder(), decoder()
    node = born(first)
    second.restore(json.loads(json.dumps(first.state())))
    [reading] = read(second, flow(node))
    assert (plain([reading]), reading.report, second.needs_rebirth) == ([(FLOW, 1, 2.5)], Report.CHANGE, ())


@pytest.mark.parametrize(
    ("datatype", "sent", "value"),
    [
        (sp.INT8, {"int": 0xFE}, -2),
        (sp.INT16, {"int": 0xFFFE}, -2),
        (sp.INT16, {"int": 0xFFFFFFFE}, -2),
        (sp.INT32, {"int": 0xFFFFFFFE}, -2),
        (sp.INT64, {"long": 2**64 - 2}, -2),
        (sp.UINT16, {"int": 0xFFFE}, 0xFFFE),
        (sp.UINT32, {"long": 0xFFFFFFFE}, 0xFFFFFFFE),
        (sp.BOOLEAN, {"boolean": 0}, 0),
        (sp.DOUBLE, {"double": float("inf")}, None),
        (sp.DOUBLE, {"null": 1}, None),
        (sp.INT32, {"int": 5, "quality": 192}, 5),
        (sp.INT32, {"int": 5, "quality": 500}, None),
        (sp.INT32, {"int": 5, "quality": 0}, None),
    ],
)
def test_values_take_their_type_from_the_birth(datatype, sent, value):
    reader = decoder()
    node = born(reader, metric("x", alias=1, datatype=datatype, null=1))
    assert plain(read(reader, node.send("DDATA", NOON, metric(alias=1, **sent)))) == [
        ("Site/edge/rig/x", 0, value)
    ]


def test_template_members_are_tags():
    reader = decoder()
    node = born(
        reader, metric("pump", alias=1, datatype=sp.TEMPLATE, members=[metric("rpm", datatype=sp.INT8)])
    )
    sent = node.send("DDATA", NOON, metric(alias=1, members=[metric("rpm", int=255)]))
    assert plain(read(reader, sent)) == [("Site/edge/rig/pump/rpm", 0, -1)]


def test_historical_values_are_marked():
    reader = decoder()
    [reading] = read(reader, flow(born(reader), historical=1, time=NOON - 60))
    assert (plain([reading]), reading.report) == ([(FLOW, -60, 2.5)], Report.STORED)


def test_only_the_current_sessions_death_makes_tags_stale():
    reader = decoder()
    node = born(reader)
    assert read(reader, EdgeNode(session=2).death()) == []
    for sent in (node.send("DDEATH", NOON), node.death(), EdgeNode(session=4).birth(NOON)):
        assert plain(read(reader, sent)) == [(FLOW, None, None)]


def test_a_sequence_may_wrap_repeat_or_swap():
    reader = decoder(rebirth=True)
    node = born(reader, seq=252)
    a, b, c, d, e = (flow(node) for _ in range(5))
    for sent in (a, a, c, b, d):
        read(reader, sent)
    read(reader, e, NOON + 10)
    assert (reader.needs_rebirth, reader.take_requests()) == ((), [])


@pytest.mark.parametrize("rebirth", [False, True])
def test_a_lost_message_needs_a_rebirth_which_is_asked_for_only_if_allowed(rebirth):
    reader = decoder(rebirth=rebirth)
    node = born(reader)
    flow(node)
    assert read(reader, flow(node))[0].report is Report.RESUMED
    assert (reader.needs_rebirth, reader.take_requests()) == (("Site/edge",), [])
    requests = []
    for seconds in range(3, 30):
        read(reader, flow(node), NOON + seconds)
        requests += reader.take_requests()
    command = metric("Node Control/Rebirth", time=NOON + 3, datatype=sp.BOOLEAN, boolean=1)
    assert requests == [("spBv1.0/Site/NCMD/edge", sp.payload([command], NOON + 3))] * rebirth
    born(reader)
    assert reader.needs_rebirth == ()


def test_joining_midstream_needs_a_rebirth_but_reads_named_metrics():
    reader = decoder(rebirth=True)
    sent = EdgeNode().send("DDATA", NOON, metric(alias=0, single=1), metric("flow", single=2))
    assert plain(read(reader, sent)) == [(FLOW, 0, 2)]
    assert reader.needs_rebirth == ("Site/edge",)
    assert len(reader.take_requests()) == 1


def test_commands_and_host_states_are_not_data():
    assert read(decoder(), EdgeNode().send("DCMD", NOON, metric("flow", single=2))) == []
    assert read(decoder(), ("spBv1.0/STATE/scada", b'{"online": true}')) == []


def test_a_compressed_payload_is_unpacked_within_the_limit():
    def packed(content):
        return topic, sp.field(4, "SPBV1.0_COMPRESSED") + sp.field(5, gzip.compress(content))

    topic, content = EdgeNode().send("DDATA", NOON, metric("flow", single=2))
    assert plain(read(decoder(), packed(content))) == [(FLOW, 0, 2)]
    with pytest.raises(PayloadError, match="unpacks to more"):
        read(decoder(), packed(bytes(5_000_000)))
