import json
from contextlib import suppress
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamdae_connectors import limits
from streamdae_connectors.align import Aligner, GridSettings
from streamdae_connectors.payloads import PayloadError
from streamdae_connectors.payloads.settings import Format
from tests.support import sparkplug as sp
from tests.support.payloads import NOON, decoded, decoder, message

MILLION = 1_000_000
OVERSIZED = {
    "bytes": (b" " * (limits.MAX_MESSAGE_BYTES + 1), "bytes, over the limit"),
    "nested objects": ('{"a":' * 40 + "1" + "}" * 40, "nested deeper"),
    "nested lists": ("[" * MILLION, "nested deeper"),
    "values": ("[" + "1," * MILLION + "1]", "100,000 values"),
    "records": ('{"values":[{"id":"a","v":1}' + ",0" * MILLION + "]}", "100,000 values"),
    "lines": ("a b=1\n" * 200_000, "100,000 values"),
    "name": ({"a" * 600: 1.5}, "512 characters"),
    "name of many": ({"a" * MILLION: [1] * 90_000}, "512 characters"),
    "open string": ('{"' + '\\"' * MILLION, "not valid JSON"),
    "open field": ('a b="' + "x " * MILLION, "not JSON"),
    "digits": ('{"q":' + "9" * MILLION + "}", "not valid JSON"),
}


@pytest.mark.parametrize(("payload", "cause"), OVERSIZED.values(), ids=OVERSIZED)
def test_input_past_a_limit_is_refused_by_name(payload, cause):
    with pytest.raises(PayloadError, match=cause) as refusal:
        decoded(payload)
    assert len(str(refusal.value)) < 200


def test_a_large_real_message_is_within_the_limits():
    values = [{"id": f"Plant.Area.T{n}", "v": n, "q": True, "t": NOON} for n in range(10_000)]
    assert len(decoded({"values": values})) == 10_000


KEYS = st.sampled_from(
    "timestamp time value quality name id v q t values fields tags metrics Quality Messages MessageType "  # noqa: SIM905
    "Payload Value NodeId StatusCode Code node group errors vals val qc ts records connections dataPoints "
    "dataPointDefinitions topic 0 ²".split()
)
WORDS = st.sampled_from(
    ["²", "9" * 400, "0001-01-01T00:00", "9999-12-31T23:59", "0001-01-01T00:00+23:00", "", "nan"]
)
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.just(10**400) | st.floats() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=5),
    max_leaves=15,
)
METRIC = sp.metric("a", alias=1, time=NOON, datatype=sp.INT16, quality=192, int=7)
SEEDS = [
    sp.payload([METRIC, sp.metric("t", members=[METRIC])], NOON, 1),
    b'fan,side=left\\ x rpm=9i,note="a b" 1781524800000000000\nfan on=t',
    b'{"timestamp":"2026-10-25T02:30:00","values":[{"id":"a","v":nan,"q":true,"t":1781524800000}]}',
]


@st.composite
def damaged(draw):
    seed = draw(st.sampled_from(SEEDS))
    at = draw(st.integers(0, len(seed)))
    return seed[:at] + draw(st.binary(max_size=3)) + seed[at + draw(st.integers(0, 3)) :]


PAYLOADS = st.binary() | damaged() | DOCUMENTS.map(json.dumps)
TOPICS = [
    "mill/a",
    "umh/v1/a",
    "spBv1.0/x",
    *(f"spBv1.0/g/{kind}/n" for kind in ("NBIRTH", "NDATA", "NDEATH")),
]
MAPPING = {
    "records": "*/*",
    "tag": "{../name}/{$key}",
    "value": ["0", "."],
    "time": "t",
    "quality": "q",
    "good": [1],
}


@settings(max_examples=200)
@given(st.lists(PAYLOADS, min_size=1, max_size=3))
def test_no_bytes_raise_anything_but_the_decoders_error(payloads):
    for chosen in [*({"format": name} for name in get_args(Format)), {"mapping": MAPPING}]:
        reader = decoder(timezone="Europe/Berlin", rebirth=True, **chosen)
        aligner = Aligner(GridSettings(period=0.001))
        for payload in payloads:
            for topic in TOPICS:
                with suppress(PayloadError):
                    aligner.add(reader.decode(message(payload, topic)), NOON)
        aligner.restore(json.loads(json.dumps(aligner.state(), allow_nan=False)))
        reader.restore(json.loads(json.dumps(reader.state(), allow_nan=False)))
        assert len(aligner.flush()) < 100
