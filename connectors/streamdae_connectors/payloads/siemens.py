"""Siemens Industrial Edge sends ids with its values, and the ids' names in a message of their own."""

from streamdae_connectors.limits import MAX_ANNOUNCED
from streamdae_connectors.payloads.errors import PayloadError
from streamdae_connectors.payloads.mapping import records
from streamdae_connectors.reading import Reading

Names = dict[str, dict[str, str]]  # by data topic, then by id

_DEFINITIONS = ("connections/*/dataPoints/*/dataPointDefinitions/*",)


def learn_names(names: Names, document: object) -> bool:
    """Take the names from a metadata message. False if the document is not one."""
    announced: Names = {}
    for record in records(document, "", _DEFINITIONS):
        topic, point, name = record.name("../topic"), record.name("id"), record.name("name")
        if topic and point and name:
            announced.setdefault(topic, {})[point] = name
    if announced and sum(map(len, (names | announced).values())) > MAX_ANNOUNCED:
        raise PayloadError(f"the metadata announce more than the limit of {MAX_ANNOUNCED:,} data points")
    names.update(announced)
    return bool(announced)


def with_names(names: Names, topic: str, readings: list[Reading]) -> list[Reading]:
    known = names.get(topic, {})
    named = []
    for reading in readings:
        point, slash, element = reading.tag.partition("/")
        if point in known:
            named.append(reading._replace(tag=known[point] + slash + element))
    if readings and not named:
        raise PayloadError(
            "no names are known for these Siemens ids: add the metadata topic, ie/m/#, to topics"
        )
    return named
