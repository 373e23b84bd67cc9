"""`gridrisk feed`: publishes each network file that appears in a folder."""

import hashlib
import os
import signal
from argparse import ArgumentParser, Namespace
from contextlib import closing, suppress
from pathlib import Path

from adapters.cases import load_case
from adapters.feed.folder import Folder
from adapters.feed.ledger import Ledger
from adapters.mqtt.broker import Broker, topic
from models.errors import InputError
from monitor.courier import Courier
from monitor.feed import Feed
from monitor.output import say
from monitor.settings import values
from monitor.settings.sources import add_flags, only_grid, read_settings


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, help="where the control system writes its exports")
    add_flags(parser, "grid", "broker", "state_dir")
    parser.add_argument(
        "--settle",
        default="1",
        metavar="SECONDS",
        help="how long a file must stay unchanged before it is read (%(default)s)",
    )
    parser.add_argument(
        "--schedule",
        action="store_true",
        dest="as_periods",
        help="publish each file as a period of the schedule, at the file's own date",
    )
    parser.add_argument("--once", action="store_true", help="publish what is there, and stop")


def run(args: Namespace) -> int:
    """With --once, exits 1 if anything is not stored."""
    settings = read_settings(args, any_grid=True)
    grid = only_grid(settings.grids)
    if not (grid.grid or grid.case):
        raise InputError("say with --grid which grid to publish to")
    name = grid.grid or load_case(grid.case).name
    if grid.grid and grid.case and not args.once:
        # Its reader takes seconds to start, which the first export should not have to wait for.
        with suppress(InputError):
            load_case(grid.case)
    broker = settings.broker or Broker("127.0.0.1", settings.embedded_broker_port)
    with values.at("--settle"):
        settle_seconds = values.seconds(0, 3600)(args.settle)
    if not args.folder.is_dir():
        raise InputError(f"{args.folder}: no such folder")
    path = args.folder.resolve()
    kind = "schedule" if args.as_periods else "snapshot"
    identity = path, name, str(broker), *[kind] * args.as_periods
    key = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    with (
        closing(Ledger((settings.state_dir or _usual_state_dir()) / f"feed-{key}.db")) as ledger,
        Folder(path, settle_seconds) as folder,
        closing(Courier(ledger, broker, name, f"{settings.client_id}-{name}", kind)) as courier,
    ):
        feed = Feed(folder, ledger, courier, needs_dates=args.as_periods)
        where = f"{topic(name, kind)} at {broker}"
        say(f"watching {path} for exports to publish to {where}")
        if args.once:
            return int(not feed.run_once())
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, lambda *_: setattr(feed, "stopping", True))
        feed.keep_running()
    return 0


def _usual_state_dir() -> Path:
    """Not the watched folder, which may be read-only, nor one that depends on where it starts."""
    usual = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(usual, "gridrisk")
