"""`gridrisk replay`: publishes recorded snapshots, as a feed would."""

import json
import math
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import islice
from pathlib import Path
from typing import Any

from adapters.cases import load_case, rts_gmlc
from adapters.messages.files import read_documents
from adapters.messages.plain import plain
from adapters.messages.snapshots import Document
from adapters.mqtt.broker import Broker, topic
from adapters.mqtt.publisher import Publisher
from adapters.text.names import field_key
from adapters.text.times import parse_time
from models.errors import InputError
from monitor.commands import options
from monitor.courier import unannounced
from monitor.output import print_json, printable
from monitor.settings import values
from monitor.settings.schema import Settings
from monitor.settings.sources import add_flags, read_settings

_LAST_WORD_SECONDS = 0.5
"""How long the daemon gets to refuse the last message."""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source",
        type=Path,
        help="JSON Lines of snapshots, or an RTS-GMLC folder's day-ahead series",
    )
    add_flags(parser, "grid", "broker", "timezone")
    parser.add_argument(
        "--speed",
        default="60",
        metavar="X",
        help="times real time, or max for no pauses (%(default)s)",
    )
    parser.add_argument("--from", dest="start", metavar="TIME", help="skip what is earlier")
    parser.add_argument("--limit", metavar="N", help="stop after this many")
    parser.add_argument("--now", action="store_true", help="stamp each with the time it is sent")
    parser.add_argument("--updates", action="store_true", help="send them as partial updates")
    options.add_json(parser)


def run(args: Namespace) -> int:
    """Exits 1 if the daemon is heard to refuse anything."""
    settings = read_settings(args)
    grid, zone = _grid(settings, args.source), settings.grids[0].timezone
    with values.at("--speed"):
        speed = math.inf if args.speed.lower() == "max" else values.number(0)(args.speed)
    timed = _chosen(args, zone)
    kind, refusals = "update" if args.updates else "snapshot", list[bytes]()
    statuses: list[bytes] = []

    def refused(notice: bytes) -> None:
        refusals.append(notice)
        print(f"refused: {printable(json.loads(notice).get('reason'))}", file=sys.stderr)

    with Publisher(settings.broker or Broker("127.0.0.1", settings.embedded_broker_port)) as feed:
        feed.listen(grid, "rejected", refused)
        feed.listen("_status", f"{settings.client_id}-{grid}", statuses.append)
        for timestamp, document in _paced(timed, speed or math.inf):
            shift = datetime.now(UTC) - timestamp
            feed.publish(grid, _shifted(document, shift, zone) if args.now else document, kind)
        time.sleep(_LAST_WORD_SECONDS)
    if not statuses:
        print(printable(unannounced(grid)), file=sys.stderr)
    if args.json:
        print_json({"topic": topic(grid, kind), "published": len(timed), "rejected": len(refusals)})
    else:
        print(f"Published {len(timed)} to {topic(grid, kind)}; {len(refusals)} of them refused.")
    return int(bool(refusals))


def _grid(settings: Settings, source: Path) -> str:
    if len(settings.grids) == 1:
        grid, case = settings.grids[0].grid, settings.grids[0].case
        if grid or case or source.is_dir():
            return grid or load_case(case or source).name
    raise InputError("say with --grid which grid to publish to")


def _chosen(args: Namespace, zone: tzinfo | None) -> list[tuple[datetime, Document]]:
    """All read before any is sent, so that a bad line does not leave a replay half done."""
    with values.at("--from"):
        start = parse_time(args.start, zone) if args.start else None
    with values.at("--limit"):
        limit = values.whole(1, 10**9)(args.limit) if args.limit else None
    wanted = (each for each in _timed(args.source, zone) if not start or each[0] >= start)
    if not (timed := list(islice(wanted, limit))):
        raise InputError(f"{args.source}: no snapshot to send")
    return timed


def _timed(source: Path, zone: tzinfo | None) -> Iterator[tuple[datetime, Document]]:
    if not source.is_dir():
        documents = read_documents(source)
    elif folder := rts_gmlc.find_source_data(source):
        documents = ((str(source), each) for each in rts_gmlc.day_ahead_snapshots(folder))
    else:
        raise InputError(f"{source}: expected a JSON Lines file, or an RTS-GMLC folder")
    for place, document in documents:
        given = [value for key, value in document.items() if field_key(key) == "timestamp"]
        with values.at(place):
            if not given:
                raise InputError("timestamp is missing")
            # The daemon may have another zone, or none, so each time is given its own.
            dated = _shifted(document, timedelta(0), zone) if zone else document
            timestamp = parse_time(given[0], zone)
        yield timestamp, dated


def _paced(
    timed: list[tuple[datetime, Document]], speed: float
) -> Iterator[tuple[datetime, Document]]:
    began, first = time.monotonic(), timed[0][0]
    for timestamp, document in timed:
        time.sleep(max(began + (timestamp - first).total_seconds() / speed - time.monotonic(), 0))
        yield timestamp, document


def _shifted(value: Any, shift: timedelta, zone: tzinfo | None, key: str = "") -> Any:
    """Forecasts and return times move with the timestamp."""
    if key in ("timestamp", "from", "until") and value:
        return plain(parse_time(value, zone) + shift)
    if isinstance(value, list) and key in ("forecast", "outages"):
        return [_shifted(item, shift, zone) for item in value]
    if isinstance(value, dict) and not key:
        return {k: _shifted(item, shift, zone, field_key(k) or k) for k, item in value.items()}
    return value
