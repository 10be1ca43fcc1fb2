import pytest
from pydantic import ValidationError

from streamdae_connectors.reading import Reading, Report
from streamdae_connectors.tags import TagSettings

READINGS = [Reading(tag, 0.0, 1.0, True, Report.CHANGE) for tag in ("PLC.FT[1]", "PLC.FT1", "rssi")]


@pytest.mark.parametrize(
    ("settings", "selected", "chosen"),
    [
        ({}, ["PLC.FT[1]", "PLC.FT1", "rssi"], None),
        ({"ignore_tags": ["*[1]", "rss"]}, ["PLC.FT1", "rssi"], None),
        ({"ignore_tags": ["P*.*1", "*s*s*i"]}, ["PLC.FT[1]"], None),
        ({"rename": {"PLC.FT1": "feed"}}, ["PLC.FT[1]", "feed", "rssi"], None),
        ({"rename": {"PLC.FT1": "feed"}, "tags": ["level", "feed"]}, ["feed"], ("level", "feed")),
    ],
)
def test_selection(settings, selected, chosen):
    tags = TagSettings(**settings)
    assert tags.select(READINGS) == [READINGS[0]._replace(tag=tag) for tag in selected]
    assert tags.chosen == chosen


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tags": ["a", "a"]}, "more than once"),
        ({"rename": {"a": "c", "b": "c"}}, "more than once"),
        ({"rename": {"a": "c"}, "tags": ["a"]}, "list 'c'"),
    ],
)
def test_mistakes_are_named(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        TagSettings(**settings)
