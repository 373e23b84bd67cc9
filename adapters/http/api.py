"""The routes, each declared with what the OpenAPI description says of it."""

import hmac
import json
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any, Protocol

from flask import Blueprint, Flask, Response, abort, current_app, request
from werkzeug.exceptions import HTTPException

from adapters.history.entry import StorageError
from adapters.history.past import RANGE
from adapters.history.records import NoRecordError
from adapters.history.trend_csv import as_csv
from adapters.history.trends import PARAMETERS, Trend
from adapters.http import answers, openapi, search
from adapters.messages import schedules
from adapters.messages.acceptances import request_reader
from adapters.messages.plain import plain
from adapters.metrics import Metrics
from adapters.page import page_files
from adapters.text.writing import BYTE_ORDER_MARK
from models.errors import InputError, unknown

MOST_AT_ONCE = 6
"""Of history queries, and of what-ifs with outlook requests. That leaves threads for the rest."""

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


class BusyError(Exception):
    """Too many such requests are under way."""


class UnavailableError(Exception):
    """The request is fine, but cannot be answered just now."""


class NoOutlookError(Exception):
    """The grid lacks a schedule, the period that was asked for, or a live snapshot."""


class Monitored(Protocol):
    """What the routes need of one grid's monitor."""

    @property
    def unready(self) -> list[str]: ...
    def description(self) -> dict[str, Any]: ...
    def network(self, time: str | None) -> dict[str, Any]: ...
    def search(self, parameters: Mapping[str, str]) -> search.Matches: ...
    def latest(self) -> dict[str, Any] | None: ...
    def overloads(self) -> dict[str, Any] | None: ...
    def outlook(self, details: str) -> dict[str, Any]: ...
    def period(self, time: str) -> dict[str, Any]: ...
    def outage_request(self, payload: bytes) -> dict[str, Any]: ...
    def history(self, parameters: Mapping[str, str]) -> dict[str, Any]: ...
    def record(self, time: str) -> dict[str, Any]: ...
    def verification(self, parameters: Mapping[str, str]) -> dict[str, Any]: ...
    def accept(self, payload: bytes) -> list[dict[str, Any]]: ...
    def withdraw(self, kind: str, name: str) -> list[dict[str, Any]]: ...
    def what_if(self, payload: bytes, explained: bool) -> dict[str, Any]: ...


class Daemon(Protocol):
    """What the routes need of the daemon."""

    @property
    def monitors(self) -> Mapping[str, Monitored]: ...
    @property
    def metrics(self) -> Metrics: ...
    @property
    def token(self) -> str | None: ...


_STATUS = {
    InputError: 400,
    NoRecordError: 404,
    NoOutlookError: 404,
    BusyError: 429,
    StorageError: 503,
    UnavailableError: 503,
}
_public, _guarded = Blueprint("public", __name__), Blueprint("guarded", __name__)
_operations: list[openapi.Operation] = []
_View = Callable[..., Response]


def create_app(daemon: Daemon) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.extensions["daemon"] = daemon
    app.extensions["places"] = {
        x: threading.Semaphore(MOST_AT_ONCE) for x in ("history", "what-if")
    }
    app.register_blueprint(_public)
    app.register_blueprint(_guarded)
    for path, (content_type, body) in page_files().items():
        app.add_url_rule(path, path, partial(_page_file, content_type, body))
    for kind, status in _STATUS.items():
        app.register_error_handler(kind, partial(_error, status=status))
    app.register_error_handler(HTTPException, _http_error)
    app.after_request(_with_headers)
    return app


def _route(name: str, path: str, answer: type, **more: Any) -> Callable[[_View], _View]:
    """The first line of the view's docstring is its summary."""

    def add(view: _View) -> _View:
        summary = (view.__doc__ or "").partition("\n")[0]
        _operations.append(operation := openapi.Operation(name, path, summary, answer, **more))
        rule = path.replace("{", "<").replace("}", ">")
        blueprint = _guarded if operation.guarded else _public
        return blueprint.route(rule, methods=[operation.method])(view)

    return add


@cache
def description() -> dict[str, Any]:
    return openapi.describe(_operations)


@_route("alive", "/healthz", answers.Alive, guarded=False)
def _healthz() -> Response:
    """Whether the process answers."""
    return _json({"alive": True})


@_route("ready", "/readyz", answers.Ready, guarded=False, others={503: answers.Ready})
def _readyz() -> Response:
    """Whether every grid is subscribed and can store."""
    # The causes name hosts and files, so they are only for those with the token.
    problems = [f"{name}: {text}" for name, x in _daemon().monitors.items() for text in x.unready]
    answer = {"ready": not problems, "problems": problems if _authorised() else []}
    return _json(answer, 503 if problems else 200)


@_public.get("/api/v1/openapi.json")
def _openapi() -> Response:
    return _json(description())


@_guarded.before_request
def _guard() -> Response | None:
    if _authorised():
        return None
    response = _error("give the token in the header Authorization: Bearer TOKEN", 401)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


@_route("metrics", "/metrics", str)
def _metrics() -> Response:
    """Prometheus metrics."""
    return Response(_daemon().metrics.exposition(), content_type=_TEXT_FORMAT)


@_route("grids", "/api/v1/grids", answers.Grids)
def _grids() -> Response:
    """The grids, their limits and their problems."""
    grids = [monitor.description() for monitor in _daemon().monitors.values()]
    return _json({"now": plain(datetime.now(UTC)), "grids": grids})


@_route(
    "network",
    "/api/v1/grids/{grid}/network",
    answers.Network,
    parameters={"at": "a past time; by default, as the live result has it"},
    errors=(400, 429, 503),
)
def _network(grid: str) -> Response:
    """The grid's layout."""
    time = request.args.get("at") or None
    with _place("history") if time else nullcontext():
        return _json(_monitor(grid).network(time))


@_route(
    "search",
    "/api/v1/grids/{grid}/search",
    search.Matches,
    parameters=search.PARAMETERS,
    errors=(400,),
)
def _search(grid: str) -> Response:
    """The equipment that has these words in its id or its name."""
    return _json(_monitor(grid).search(request.args.to_dict()))


@_route("latest", "/api/v1/grids/{grid}/latest", answers.Latest)
def _latest(grid: str) -> Response:
    """The live result, with its snapshot and its age."""
    return _json(_monitor(grid).latest() or abort(404, f"{grid} has no result yet"))


@_route("overloads", "/api/v1/grids/{grid}/overloads", answers.AllOverloads, errors=(429, 503))
def _overloads(grid: str) -> Response:
    """The live result's overloads and voltages, with no list cut short."""
    with _place("what-if"):
        found = _monitor(grid).overloads()
    return _json(found or abort(404, f"{grid} has no result with a dispatch"))


@_route(
    "outlook",
    "/api/v1/grids/{grid}/outlook",
    answers.LatestOutlook,
    parameters={"details": "all, the default; none; or the timestamp of one period"},
    errors=(400,),
)
def _outlook(grid: str) -> Response:
    """The risk in each period of the schedule, with the advice and its age."""
    return _json(_monitor(grid).outlook(request.args.get("details") or "all"))


@_route(
    "period",
    "/api/v1/grids/{grid}/outlook/periods/{timestamp}",
    answers.ExplainedPeriod,
    errors=(400, 429, 503),
)
def _period(grid: str, timestamp: str) -> Response:
    """One period of the schedule, worked out afresh and explained."""
    with _place("what-if"):
        return _json(_monitor(grid).period(timestamp))


@_route(
    "outageRequest",
    "/api/v1/grids/{grid}/outlook/requests",
    answers.RankedStarts,
    method="post",
    body=schedules.request_reader.schema,
    errors=(400, 429, 503),
)
def _outage_request(grid: str) -> Response:
    """Rank the possible starts of an outage within the schedule, and store nothing."""
    with _place("what-if"):
        return _json(_monitor(grid).outage_request(request.get_data()))


@_route(
    "history",
    "/api/v1/grids/{grid}/history",
    Trend,
    parameters=PARAMETERS | {"format": "json, the default, or csv"},
    errors=(400, 429, 503),
)
def _history(grid: str) -> Response:
    """Stored results, thinned so that every peak is kept."""
    parameters = request.args.to_dict()
    if (form := parameters.pop("format", "") or "json") not in ("json", "csv"):
        raise InputError("format: expected json or csv")
    with _place("history"):
        answer = _monitor(grid).history(parameters)
    if form == "json":
        return _json(answer)
    return Response(BYTE_ORDER_MARK + as_csv(answer), mimetype="text/csv")


@_route(
    "record", "/api/v1/grids/{grid}/results/{timestamp}", answers.Record, errors=(400, 429, 503)
)
def _record(grid: str, timestamp: str) -> Response:
    """What was shown at a past time."""
    with _place("history"):
        return _json(_monitor(grid).record(timestamp))


@_route(
    "verification",
    "/api/v1/grids/{grid}/verification",
    answers.DatedVerification,
    parameters=RANGE,
    errors=(400, 429, 503),
)
def _verification(grid: str) -> Response:
    """What was forecast beside what happened, by default over the last `verify_over`."""
    with _place("history"):
        return _json(_monitor(grid).verification(request.args.to_dict()))


@_route(
    "accept",
    "/api/v1/grids/{grid}/acceptances",
    answers.Acceptances,
    method="post",
    body=request_reader().schema,
    errors=(400, 403, 503),
)
def _accept(grid: str) -> Response:
    """Accept known overloads, radial loads or interruptions, so that they raise no alert."""
    _require_own_site()
    return _json({"acceptances": _monitor(grid).accept(request.get_data())})


@_route(
    "withdraw",
    "/api/v1/grids/{grid}/acceptances",
    answers.Acceptances,
    method="delete",
    parameters={"kind": "as it was accepted", "id": "of the branch or the load"},
    errors=(400, 403, 503),
)
def _withdraw(grid: str) -> Response:
    """End an acceptance before its expiry."""
    _require_own_site()
    kind, name = (request.args.get(each, "") for each in ("kind", "id"))
    return _json({"acceptances": _monitor(grid).withdraw(kind, name)})


@_route(
    "whatIf",
    "/api/v1/grids/{grid}/what-if",
    answers.WhatIf,
    parameters={"explain": "true to work out the explanation too"},
    method="post",
    body=answers.WHAT_IF,
    errors=(400, 429, 503),
)
def _what_if(grid: str) -> Response:
    """Assess changes to the live snapshot, and store nothing."""
    if (explain := request.args.get("explain", "false").lower()) not in ("true", "false"):
        raise InputError("explain: expected true or false")
    with _place("what-if"):
        return _json(_monitor(grid).what_if(request.get_data(), explain == "true"))


def _daemon() -> Daemon:
    return current_app.extensions["daemon"]


def _monitor(grid: str) -> Monitored:
    monitors = _daemon().monitors
    return monitors.get(grid) or abort(404, unknown("grid", grid, monitors))


def _authorised() -> bool:
    if (token := _daemon().token) is None:
        return True
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode("latin-1"), token.encode())
    return scheme.lower() == "bearer" and matches


def _require_own_site() -> None:
    """Where no token is set, any page open in the operator's browser could silence an alert."""
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        abort(403, "a page of another site may not change what is accepted")


@contextmanager
def _place(kind: str) -> Iterator[None]:
    places = current_app.extensions["places"][kind]
    if not places.acquire(blocking=False):
        raise BusyError(f"{MOST_AT_ONCE} {kind} requests are under way; try again")
    try:
        yield
    finally:
        places.release()


def _page_file(content_type: str, body: bytes) -> Any:
    response = Response(body, content_type=content_type, headers={"Cache-Control": "no-cache"})
    response.add_etag()
    return response.make_conditional(request)


def _json(document: Any, status: int = 200) -> Response:
    return Response(json.dumps(document, allow_nan=False), status, mimetype="application/json")


def _error(cause: object, status: int) -> Response:
    return _json({"error": str(cause)}, status)


def _http_error(error: HTTPException) -> Response:
    response = _error(error.description, error.code or 500)
    response.headers.extend(header for header in error.get_headers() if header[0] == "Allow")
    return response


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    # A cached result would be an old number shown as current.
    response.headers.setdefault("Cache-Control", "no-store")
    return response
