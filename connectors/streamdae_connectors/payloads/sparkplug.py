"""Sparkplug B 3.0 sessions: births, aliases, sequence numbers, deaths and rebirths."""

import math
from dataclasses import dataclass, field
from typing import Any

from streamdae_connectors.limits import MAX_ANNOUNCED
from streamdae_connectors.payloads import sparkplug_metrics as metrics
from streamdae_connectors.payloads.errors import PayloadError, TimeError, check_count, checked_name, excerpt
from streamdae_connectors.payloads.times import TimeReader
from streamdae_connectors.reading import Message, Reading, Report

NAMESPACE = "spBv1.0"
REORDER_SECONDS = 2.0  # for which a missing sequence number may still turn up
REBIRTH_SECONDS = 60.0  # between two requests to one node
MAX_NODES = 1000
_HOUSEKEEPING = ("bdSeq", "Node Control/", "Device Control/", "Node Info/", "Device Info/", "Properties/")
_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")


@dataclass(slots=True)
class Birth:
    """What a node or one of its devices has announced."""

    names: dict[int, str] = field(default_factory=dict)  # by alias
    datatypes: dict[str, int] = field(default_factory=dict)  # by name


@dataclass(slots=True)
class Node:
    births: dict[str, Birth] = field(default_factory=dict)  # by device; the node's own under ""
    session: int | None = None  # bdSeq
    seq: int | None = None
    missing: set[int] = field(default_factory=set)
    missing_since: float = 0.0
    unknown_metrics: bool = False
    resumed: bool = False  # messages were lost, and no reading has said so yet
    asked: float | None = None

    def follow_sequence(self, seq: int, arrived: float) -> None:
        if seq in self.missing and seq != ((self.seq or 0) + 1) % 256:
            self.missing.remove(seq)
        elif self.seq is not None and seq != self.seq:
            if skipped := (seq - self.seq - 1) % 256:
                self.missing_since = self.missing_since if self.missing else arrived
                self.missing.update((self.seq + n + 1) % 256 for n in range(skipped))
                self.resumed = True
            self.seq = seq


class Sparkplug:
    def __init__(self, nodes: dict[str, Node], times: TimeReader, *, rebirth: bool) -> None:
        self._nodes = nodes  # by group/node
        self._times = times
        self._rebirth = rebirth
        self.requests: dict[str, bytes] = {}

    @property
    def needs_rebirth(self) -> tuple[str, ...]:
        return tuple(name for name, node in self._nodes.items() if node.unknown_metrics or node.missing)

    def read(self, message: Message) -> list[Reading]:
        levels = checked_name(message.topic).split("/")
        if levels[:2] == [NAMESPACE, "STATE"] or levels[2:3] in (["NCMD"], ["DCMD"]):
            return []
        if len(levels) < 4 or levels[2] not in _KINDS or len(levels) != (5 if levels[2][0] == "D" else 4):
            raise PayloadError(
                f"the topic {excerpt(message.topic)} is not {NAMESPACE}/GROUP/TYPE/NODE[/DEVICE]"
            )
        _, group, kind, node_id = levels[:4]
        node_name, device = f"{group}/{node_id}", "".join(levels[4:])
        payload = metrics.parse_payload(message.payload)
        node = self._node(node_name)
        if kind == "NDEATH":
            is_current = node.session is None or _session_of(payload) in (None, node.session)
            return _end_session(node_name, node) if is_current else []
        if kind == "NBIRTH":
            return self._begin_session(node_name, node, payload)
        if payload.HasField("seq") and not message.retained:
            node.follow_sequence(payload.seq % 256, message.arrived)
        if kind == "DDEATH":
            readings = _stale(node_name, device, node.births.get(device, Birth()))
        elif kind == "DBIRTH":
            readings = self._birth(node_name, node, device, payload)
        else:
            readings = self._readings(node_name, node, device, payload, is_birth=False)
        self._ask_if_due(group, node_id, node, message.arrived)
        return readings

    def _node(self, name: str) -> Node:
        if name not in self._nodes:
            if len(self._nodes) >= MAX_NODES:
                raise PayloadError(
                    f"the unit's topics cover more than the limit of {MAX_NODES:,} Sparkplug nodes"
                )
            self._nodes[name] = Node()
        return self._nodes[name]

    def _begin_session(self, node_name: str, old: Node, payload: Any) -> list[Reading]:
        seq = payload.seq % 256 if payload.HasField("seq") else None
        node = self._nodes[node_name] = Node(session=_session_of(payload), seq=seq, asked=old.asked)
        readings = self._birth(node_name, node, "", payload)
        # The old session's death may have been missed. Its devices are stale until they are born again.
        renewed = {reading.tag for reading in readings}
        return readings + [stale for stale in _end_session(node_name, old) if stale.tag not in renewed]

    def _birth(self, node_name: str, node: Node, device: str, payload: Any) -> list[Reading]:
        node.births.pop(device, None)
        known = sum(
            1 + len(b.names) + len(b.datatypes) for n in self._nodes.values() for b in n.births.values()
        )
        birth = Birth()
        for metric in payload.metrics:
            name = metrics.name_of(metric)
            if metric.HasField("alias"):
                birth.names[metric.alias] = name
            for leaf_name, leaf in metrics.leaves(name, metric):
                birth.datatypes[leaf_name] = leaf.datatype
                if known + len(birth.names) + len(birth.datatypes) > 2 * MAX_ANNOUNCED:
                    raise PayloadError(
                        f"the births announce more than the limit of {MAX_ANNOUNCED:,} metrics"
                    )
        node.births[device] = birth
        node.resumed = True
        return self._readings(node_name, node, device, payload, is_birth=True)

    def _readings(
        self, node_name: str, node: Node, device: str, payload: Any, *, is_birth: bool
    ) -> list[Reading]:
        birth = node.births.get(device) or Birth()
        prefix = _prefix(node_name, device)
        live = Report.RESUMED if node.resumed else Report.CHANGE
        readings = []
        n_values = 0
        for metric in payload.metrics:
            name = metrics.name_of(metric) or (
                birth.names.get(metric.alias) if metric.HasField("alias") else None
            )
            if not name or device not in node.births:
                node.unknown_metrics = True
            if not name or name.startswith(_HOUSEKEEPING):
                continue
            for leaf_name, leaf in metrics.leaves(name, metric):
                check_count(n_values := n_values + 1)
                value = metrics.value_of(leaf, birth.datatypes.get(leaf_name) or leaf.datatype)
                if value is None:
                    continue
                is_stored = leaf.is_historical or metric.is_historical
                # A birth states what holds now, however long ago each value last changed.
                stamp = (
                    (is_birth and not is_stored and payload.timestamp) or leaf.timestamp or metric.timestamp
                )
                has_time = stamp or payload.HasField("timestamp")
                try:
                    time = self._times.read(stamp or payload.timestamp, "ms") if has_time else None
                except TimeError:
                    time = math.inf  # the aligner counts it as wild
                good = value == value and metrics.has_good_quality(leaf)
                readings.append(
                    Reading(prefix + leaf_name, time, value, good, Report.STORED if is_stored else live)
                )
        node.resumed = node.resumed and not readings
        return readings

    def _ask_if_due(self, group: str, node_id: str, node: Node, now: float) -> None:
        overdue = node.unknown_metrics or (node.missing and now - node.missing_since >= REORDER_SECONDS)
        if self._rebirth and overdue and (node.asked is None or abs(now - node.asked) >= REBIRTH_SECONDS):
            node.asked = now
            self.requests[f"{NAMESPACE}/{group}/NCMD/{node_id}"] = metrics.rebirth_request(now)


def _session_of(payload: Any) -> int | None:
    return next((m.long_value or m.int_value for m in payload.metrics if m.name == b"bdSeq"), None)


def _end_session(node_name: str, node: Node) -> list[Reading]:
    # A node that has gone cannot be asked for anything, and is born again when it returns.
    node.seq, node.missing, node.unknown_metrics = None, set(), False
    return [reading for device, birth in node.births.items() for reading in _stale(node_name, device, birth)]


def _stale(node_name: str, device: str, birth: Birth) -> list[Reading]:
    """A death has no time: its payload was written when the session began."""
    return [
        Reading(_prefix(node_name, device) + name, None, math.nan, False, Report.CHANGE)
        for name, datatype in birth.datatypes.items()
        if datatype <= metrics.BOOLEAN and not name.startswith(_HOUSEKEEPING)
    ]


def _prefix(node_name: str, device: str) -> str:
    return f"{node_name}/{device}/" if device else f"{node_name}/"
