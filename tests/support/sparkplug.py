"""A Sparkplug B edge node. It writes the wire format itself, so it shares no schema with the decoder."""

import struct

INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64, FLOAT, DOUBLE, BOOLEAN, STRING = range(1, 13)
TEMPLATE = 19


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, content):
    if content is None:
        return b""
    if isinstance(content, int):
        return varint(number << 3) + varint(content)
    content = content.encode() if isinstance(content, str) else content
    return varint(number << 3 | 2) + varint(len(content)) + content


def metric(name=None, *, alias=None, time=None, datatype=None, quality=None, members=(), **values):
    """`values` may hold int, long, single, double, boolean, text, null and historical."""
    parts = [field(1, name), field(2, alias), field(3, milliseconds(time)), field(4, datatype)]
    numbers = {"historical": 5, "null": 7, "int": 10, "long": 11, "boolean": 14, "text": 15}
    for kind, value in values.items():
        if kind == "single":
            parts.append(varint(12 << 3 | 5) + struct.pack("<f", value))
        elif kind == "double":
            parts.append(varint(13 << 3 | 1) + struct.pack("<d", value))
        else:
            parts.append(field(numbers[kind], value))
    if quality is not None:
        parts.append(field(9, field(1, "Quality") + field(2, field(1, INT32) + field(3, quality))))
    if members:
        parts.append(field(18, b"".join(field(2, member) for member in members)))
    return b"".join(parts)


def payload(metrics, time=None, seq=None):
    return field(1, milliseconds(time)) + b"".join(field(2, each) for each in metrics) + field(3, seq)


def milliseconds(time):
    return None if time is None else round(1000 * time)


class EdgeNode:
    """Each method returns a topic and a payload."""

    def __init__(self, session=3, seq=0):
        self.session, self.seq = session, seq

    def birth(self, time, *metrics):
        return self.send("NBIRTH", time, self._session(), *metrics)

    def death(self):
        return "spBv1.0/Site/NDEATH/edge", payload([self._session()])

    def send(self, kind, time, *metrics):
        seq, self.seq = self.seq, (self.seq + 1) % 256
        return f"spBv1.0/Site/{kind}/edge" + "/rig" * (kind[0] == "D"), payload(metrics, time, seq)

    def story(self, names, times, rows):
        """Births, then each row's changes by alias."""
        yield self.birth(times[0])
        first = enumerate(zip(names, rows[0], strict=True))
        yield self.send(
            "DBIRTH", times[0], *(metric(n, alias=a, datatype=DOUBLE, double=v) for a, (n, v) in first)
        )
        for time, before, row in zip(times[1:], rows, rows[1:], strict=False):
            if changes := [metric(alias=a, time=time, double=v) for a, v in enumerate(row) if v != before[a]]:
                yield self.send("DDATA", time, *changes)

    def _session(self):
        return metric("bdSeq", datatype=INT64, long=self.session)
