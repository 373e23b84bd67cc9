"""The routes. openapi.json, beside this file, describes them."""

import hmac
import json
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from typing import Any, Protocol

from flask import Blueprint, Flask, Response, abort, current_app, request
from werkzeug.exceptions import HTTPException

from adapters.history.entry import StorageError
from adapters.history.trends import as_csv
from adapters.http.network import describe
from adapters.messages.plain import plain
from adapters.metrics import Metrics
from adapters.page import page_files
from models.errors import InputError, unknown
from models.grid.grid import Grid

MOST_AT_ONCE = 6
"""Of history queries, and of what-ifs. Threads are always left for /metrics and the live result."""

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


class BusyError(Exception):
    """Too many such requests are under way."""


class UnavailableError(Exception):
    """The request is fine, but cannot be answered just now."""


class Monitored(Protocol):
    @property
    def grid(self) -> Grid: ...
    @property
    def unready(self) -> list[str]: ...
    def description(self) -> dict[str, Any]: ...
    def latest(self) -> dict[str, Any] | None: ...
    def history(self, parameters: Mapping[str, str]) -> dict[str, Any]: ...
    def what_if(self, payload: bytes, explained: bool) -> dict[str, Any]: ...


class Monitor(Protocol):
    @property
    def stations(self) -> Mapping[str, Monitored]: ...
    @property
    def metrics(self) -> Metrics: ...
    @property
    def token(self) -> str | None: ...


_STATUS = {InputError: 400, BusyError: 429, StorageError: 503, UnavailableError: 503}
_public, _guarded = Blueprint("public", __name__), Blueprint("guarded", __name__)


def create_app(monitor: Monitor) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.extensions["monitor"] = monitor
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


@_public.get("/healthz")
def _healthz() -> Response:
    return _json({"alive": True})


@_public.get("/readyz")
def _readyz() -> Response:
    """The causes name hosts and files, so they are only for those with the token."""
    problems = [f"{name}: {text}" for name, x in _monitor().stations.items() for text in x.unready]
    answer = {"ready": not problems, "problems": problems if _authorised() else []}
    return _json(answer, 503 if problems else 200)


@_public.get("/api/v1/openapi.json")
def _openapi() -> Response:
    return Response((files(__package__) / "openapi.json").read_bytes(), mimetype="application/json")


@_guarded.before_request
def _guard() -> Response | None:
    if _authorised():
        return None
    response = _error("give the token in the header Authorization: Bearer TOKEN", 401)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


@_guarded.get("/metrics")
def _metrics() -> Response:
    return Response(_monitor().metrics.exposition(), content_type=_TEXT_FORMAT)


@_guarded.get("/api/v1/grids")
def _grids() -> Response:
    grids = [station.description() for station in _monitor().stations.values()]
    return _json({"now": plain(datetime.now(UTC)), "grids": grids})


@_guarded.get("/api/v1/grids/<grid>/network")
def _network(grid: str) -> Response:
    return _json(describe(_station(grid).grid))


@_guarded.get("/api/v1/grids/<grid>/latest")
def _latest(grid: str) -> Response:
    return _json(_station(grid).latest() or abort(404, f"{grid} has no result yet"))


@_guarded.get("/api/v1/grids/<grid>/history")
def _history(grid: str) -> Response:
    parameters = request.args.to_dict()
    if (form := parameters.pop("format", "") or "json") not in ("json", "csv"):
        raise InputError("format: expected json or csv")
    with _place("history"):
        answer = _station(grid).history(parameters)
    # Without the mark, Excel reads names in the local code page.
    return (
        _json(answer)
        if form == "json"
        else Response("\ufeff" + as_csv(answer), mimetype="text/csv")
    )


@_guarded.post("/api/v1/grids/<grid>/what-if")
def _what_if(grid: str) -> Response:
    if (explain := request.args.get("explain", "false").lower()) not in ("true", "false"):
        raise InputError("explain: expected true or false")
    with _place("what-if"):
        return _json(_station(grid).what_if(request.get_data(), explain == "true"))


def _monitor() -> Monitor:
    return current_app.extensions["monitor"]


def _station(grid: str) -> Monitored:
    stations = _monitor().stations
    return stations.get(grid) or abort(404, unknown("grid", grid, stations))


def _authorised() -> bool:
    if (token := _monitor().token) is None:
        return True
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode("latin-1"), token.encode())
    return scheme.lower() == "bearer" and matches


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
