"""Short ways to decode a message and to compare readings."""

import json

from streamdae_connectors.payloads import Decoder, PayloadSettings
from streamdae_connectors.reading import Message

NOON = 1781524800
NOON_TEXT = "2026-06-15T12:00:00Z"


def decoder(**settings):
    return Decoder(PayloadSettings(**settings))


def message(payload, topic="mill/a", arrived=NOON, retained=False):
    text = payload if isinstance(payload, bytes | str) else json.dumps(payload)
    return Message(topic, text.encode() if isinstance(text, str) else text, arrived, retained)


def plain(readings):
    """Tag, seconds after noon and value; None for a time that is absent or a value that is not good."""
    return [
        (r.tag, None if r.time is None else round(r.time - NOON, 4), r.value if r.good else None)
        for r in readings
    ]


def decoded(payload, topic="mill/a", **settings):
    return plain(decoder(**settings).decode(message(payload, topic)))
