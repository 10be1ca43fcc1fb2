"""The routes of the live page. They only read the service's snapshots."""

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from typing import Any, Protocol

from streamdae.service.documents import State
from streamdae.service.page.document import assemble, to_json
from streamdae.service.page.notices import Notice, notices
from streamdae.service.page.summary import MOST_CHANGES, model_summary, plain
from streamdae.service.page.trend import Trend
from streamdae.service.recent import Recent
from streamdae.service.web import Response, Route, error_response

MOST_UNITS = 200
MOST_SUSPECTS = 3
MOST_EVENTS = 100

Query = dict[str, str]


class Source(Protocol):
    """What the page reads of a service, or of a fleet."""

    def problems(self) -> list[str]: ...
    def states(self) -> list[State]: ...
    def state(self, unit: str) -> State: ...
    def model(self, unit: str) -> dict[str, Any] | None: ...
    def recent(self, unit: str) -> Recent: ...
    def history(self, unit: str, *, limit: int) -> list[dict[str, Any]]: ...


def page_routes(service: Source) -> dict[str, Route]:
    return {
        "/": _page,
        "/page/units": lambda query: _as_json(_units(service, query)),
        "/page/unit": partial(_of_unit, _unit, service),
        "/page/model": partial(_of_unit, _model, service),
    }


def _page(_: Query) -> Response:
    content, policy = assemble("streamdae", ("live.js",))
    return Response(content, "text/html; charset=utf-8", headers=(("Content-Security-Policy", policy),))


def _as_json(document: object) -> Response:
    return Response(to_json(document).encode())


def _of_unit(view: Callable[[Source, State, Query], object], service: Source, query: Query) -> Response:
    try:
        state = service.state(query.get("name", ""))
    except KeyError:
        return error_response(HTTPStatus.NOT_FOUND, "this service runs no unit of that name")
    return _as_json(view(service, state, query))


def _units(service: Source, query: Query) -> dict[str, Any]:
    """The worst units whose names hold the text `find`, and a count of all by level."""
    now, wanted = time.time(), query.get("find", "").casefold()
    units = [(notices(state, now)[0], state) for state in service.states()]
    units.sort(key=lambda pair: (pair[0].level.rank, pair[1].unit))
    found = [(notice, state) for notice, state in units if wanted in state.unit.casefold()]
    return {
        "problems": service.problems(),
        "counts": Counter(notice.level for notice, _ in units),
        "units": [
            {
                "name": state.unit,
                "level": notice.level,
                "suspect": next(iter(_suspects([notice])), None),
                "progress": round(state.warmup_progress, 2),
            }
            for notice, state in found[:MOST_UNITS]
        ],
        "more": len(found[MOST_UNITS:]),
    }


def _unit(service: Source, state: State, query: Query) -> dict[str, Any]:
    """With the trends of its suspects, and of the `tag` asked for."""
    now, recent = time.time(), service.recent(state.unit)
    said = notices(state, now)
    wanted = dict.fromkeys([query.get("tag"), *_suspects(said)[:MOST_SUSPECTS]])
    tags = [tag for tag in wanted if tag in recent.tags] or list(recent.tags[:1])
    columns = [recent.tags.index(tag) for tag in tags]
    trend = Trend(tags, int(recent.rows[0]) if len(recent.rows) else 0, len(recent.rows))
    trend.add(recent._replace(measured=recent.measured[:, columns], reconciled=recent.reconciled[:, columns]))
    shown = state.model_copy(update={"changes": state.changes[:MOST_CHANGES]})
    return {
        "now": now,
        "state": plain(shown),
        "notices": [notice._asdict() | {"alarm": notice.alarm and plain(notice.alarm)} for notice in said],
        "trend": trend.document(tags),
        "events": service.history(state.unit, limit=MOST_EVENTS),
    }


def _model(service: Source, state: State, _: Query) -> dict[str, Any] | None:
    model = service.model(state.unit)
    return model and model_summary(model)


def _suspects(said: list[Notice]) -> list[str]:
    """The tags that the alarms name: each one's first suspect, and those that explain it as well."""
    firsts = [notice.alarm.suspects[0] for notice in said if notice.alarm and notice.alarm.suspects]
    return list(dict.fromkeys(tag for first in firsts for tag in (first.tag, *first.alike)))
