"""Sparkplug B payloads and the values of their metrics, apart from any session."""

import math
import zlib
from collections.abc import Iterator
from typing import Any

from streamdae_connectors.limits import MAX_MESSAGE_BYTES
from streamdae_connectors.payloads.errors import PayloadError, check_count, check_nesting, checked_name
from streamdae_connectors.payloads.sparkplug_schema import payload_class
from streamdae_connectors.payloads.values import is_good

# The specification's data types: 1-4 signed and 5-8 unsigned integers, 9 float, 10 double, 11 boolean.
SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
BOOLEAN = 11
UNKNOWN = 0
_VALUE_FIELDS = ("double_value", "float_value", "int_value", "long_value", "boolean_value")


def parse_payload(content: bytes) -> Any:
    from google.protobuf.message import DecodeError

    try:
        payload = payload_class().FromString(content)
        if payload.uuid == b"SPBV1.0_COMPRESSED":
            payload = payload_class().FromString(_inflated(payload.body))
    except (DecodeError, zlib.error):
        raise PayloadError("the message is not a Sparkplug B payload") from None
    check_count(len(payload.metrics))
    return payload


def _inflated(body: bytes) -> bytes:
    zlib_or_gzip = 32 + zlib.MAX_WBITS
    content = zlib.decompressobj(zlib_or_gzip).decompress(body, MAX_MESSAGE_BYTES + 1)
    if len(content) > MAX_MESSAGE_BYTES:
        raise PayloadError(f"the message unpacks to more than the limit of {MAX_MESSAGE_BYTES:,} bytes")
    return content


def rebirth_request(time: float) -> bytes:
    payload = payload_class()(timestamp=max(0, round(time * 1000)))
    payload.metrics.add(
        name=b"Node Control/Rebirth", timestamp=payload.timestamp, datatype=BOOLEAN, boolean_value=True
    )
    return bytes(payload.SerializeToString())


def name_of(metric: Any) -> str:
    return checked_name(metric.name.decode(errors="replace"))


def leaves(name: str, metric: Any, depth: int = 1) -> Iterator[tuple[str, Any]]:
    """The metric itself, or the members of a template's instance."""
    check_nesting(depth)
    if not metric.HasField("template_value"):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from leaves(checked_name(f"{name}/{name_of(member)}"), member, depth + 1)


def value_of(metric: Any, datatype: int) -> float | None:
    """NaN for a null; None for text, dates and the like."""
    if datatype > BOOLEAN:
        return None
    field = next(filter(metric.HasField, _VALUE_FIELDS), None)
    if metric.is_null or field is None:
        return None if datatype == UNKNOWN and not metric.is_null else math.nan
    value = getattr(metric, field)
    if field in ("int_value", "long_value"):
        # Integers travel unsigned. Some nodes extend the sign to the field's width and some do not.
        bits = SIGNED_BITS.get(datatype) if datatype != UNKNOWN else 32 if field == "int_value" else 64
        if bits:
            value = (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return float(value) if math.isfinite(value) else math.nan


def has_good_quality(metric: Any) -> bool:
    if metric.HasField("properties"):
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
            if key == b"Quality":
                return is_good(value.int_value or value.long_value, "opcda")
    return True
