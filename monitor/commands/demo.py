"""`gridrisk demo`: the whole monitor, fed a simulated day through its own broker."""

import json
import math
import socket
import sys
from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime, timedelta
from itertools import islice
from operator import itemgetter
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from adapters.history.database import parse_url
from adapters.mqtt.broker import topic
from adapters.mqtt.publisher import Publisher
from models.statistics.estimate import Estimate
from monitor import demo_day
from monitor.commands import options
from monitor.daemon import logs
from monitor.daemon.daemon import Daemon
from monitor.daemon.signals import Signals
from monitor.demo_day import Day, Moment
from monitor.output import print_json
from monitor.settings import values
from monitor.settings.schema import GridSettings, Settings

_ROW = "{:<6}{:>7}  {:<12}{:<19}{:<11}{}{}"
_RESPONSE = "{:>7}{:>10}  "
_WARNING_HOUR = 7.75
_SMALLEST_SHOWN = -10
"""The power of ten at which the bar is empty."""


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--stability",
        action="store_true",
        help="play the WSCC 9-bus grid instead, with its risk of transient instability",
    )
    parser.add_argument("--snapshots", metavar="N", help="end after this many; a day has 96")
    parser.add_argument(
        "--interval", default="2", metavar="SECONDS", help="between snapshots (%(default)s)"
    )
    parser.add_argument("--http", metavar="HOST:PORT", help="a loopback address for the page")
    parser.add_argument("--broker-port", metavar="PORT", help="of its own broker, on loopback")
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> int:
    day = demo_day.STABILITY if args.stability else demo_day.ADEQUACY
    with values.at("--interval"):
        interval_seconds = values.seconds(0, 3600)(args.interval)
    with values.at("--snapshots"):
        most = values.whole(1, 10**9)(args.snapshots) if args.snapshots else None
    logs.configure("text", "warning")
    with (
        Signals() as signals,
        TemporaryDirectory(prefix="gridrisk-demo-") as folder,
        Daemon(_settings(args, day.case, interval_seconds, Path(folder))) as daemon,
        Publisher(daemon.broker) as feed,
    ):
        show = _Show(daemon, feed, signals, day)
        _introduce(daemon, day.case, args)
        for moment in islice(day.moments(np.random.default_rng(args.seed)), most):
            if (result := show.play(moment)) is None:
                return int(show.failed)
            _print(moment, result, args.json)
            if moment.hour == _WARNING_HOUR and not args.json and (warning := show.warning()):
                print(warning, file=sys.stderr, flush=True)
            if signals.wait(interval_seconds):
                break
    return 0


class _Show:
    def __init__(self, daemon: Daemon, feed: Publisher, signals: Signals, day: Day) -> None:
        grid, self._day = day.case, day
        self._planned = 0.0, datetime.now(UTC).replace(second=0, microsecond=0)
        """The simulated hour of the last schedule, and the real time that stands for it."""
        self._monitor, self._feed, self._signals = daemon.monitors[grid], feed, signals
        self._grid, self.failed = grid, False
        self._results: SimpleQueue[bytes] = SimpleQueue()
        feed.listen(grid, "result", self._results.put)

    def play(self, moment: Moment) -> dict[str, Any] | None:
        """Its result, as heard on the result topic. None if the demo is to end."""
        while self._monitor.unready:
            if self._interrupted():
                return None
        if self._day.shut_down and moment.hour % 1 == 0:
            self._plan(moment.hour)
        snapshot = moment.snapshot(datetime.now(UTC))
        self._feed.publish(self._grid, snapshot)
        while not self._interrupted():
            while not self._results.empty():
                result = json.loads(self._results.get())
                if result["timestamp"] == snapshot["timestamp"]:
                    return self._with_stability(result)
        return None

    def warning(self) -> str | None:
        """The outlook's tight hours and first deadline, in the simulated day's times."""
        while self._day.shut_down and not self._interrupted():
            outlook = self._monitor.reading().outlook or {}
            if outlook.get("problems"):
                break
            if outlook.get("complete"):
                over = [each["timestamp"] for each in outlook["periods"] if each["level"] == "over"]
                advice = [
                    f"; order {', '.join(x['components'])} by {self._clock(x['order_by'])}"
                    for x in sorted(outlook["actions"], key=itemgetter("order_by"))
                    if x["kind"] == "start"
                ]
                hours = ", ".join(map(self._clock, over))
                return f"Outlook: over the limit at {hours}{''.join(advice[:1])}" if over else None
        return None

    def _plan(self, hour: float) -> None:
        """Periods keep their real times, so each schedule replaces the last as the day races on."""
        start, one_hour = self._planned[1], timedelta(hours=1)
        start += (datetime.now(UTC) - start) // one_hour * one_hour
        self._planned = hour, start
        periods = self._day.schedule(hour, start)
        self._feed.publish(self._grid, json.dumps(periods).encode(), "schedule")

    def _clock(self, timestamp: str) -> str:
        hour, start = self._planned
        since_midnight = datetime.fromisoformat(timestamp) - start + timedelta(hours=hour)
        return f"{start.replace(hour=0, minute=0) + since_midnight:%H:%M}"

    def _with_stability(self, result: dict[str, Any]) -> dict[str, Any] | None:
        """The daemon does not wait for its slower scheduler, but a row of the table has to."""
        while not self._interrupted():
            latest = self._monitor.latest() or {}
            if (latest.get("stability") or {}).get("timestamp") == result["timestamp"]:
                return result | {"stability": latest["stability"]}
            if latest.get("problems") or self._monitor.description()["instability_limit"] is None:
                return result | {"stability": None}
        return None

    def _interrupted(self) -> bool:
        self.failed = self._monitor.failure is not None
        return self.failed or self._signals.wait(0.01) is not None


def _settings(args: Namespace, case: str, interval_seconds: float, folder: Path) -> Settings:
    """No file or variable is read, so the demo cannot touch a real deployment."""
    usual = Settings()
    with values.at("--http"):
        http = values.address(args.http) if args.http else usual.http
    with values.at("--broker-port"):
        port = values.whole(1, 65535)(args.broker_port) if args.broker_port else None
    grid = GridSettings(
        case=case, seed=args.seed, stale_after=30 + 3 * interval_seconds, stability_interval=0
    )
    return Settings(
        grids=(grid,),
        db=parse_url(f"sqlite:///{folder / 'history.db'}"),
        http=http if args.http else http._replace(port=_if_free(http.port)),
        embedded_broker_port=port or _if_free(usual.embedded_broker_port),
    )


def _if_free(port: int) -> int:
    """Or else 0, for any port that is."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return 0
    return port


def _introduce(daemon: Daemon, grid: str, args: Namespace) -> None:
    print(
        f"A simulated day on {grid}, a quarter of an hour at each step. Ctrl-C ends it.\n"
        f"  The page:  {daemon.url}/\n"
        f"  Metrics:   {daemon.url}/metrics\n"
        f"  MQTT:      {daemon.broker}, {topic(grid, 'snapshot')} and {topic(grid, 'result')}\n",
        file=sys.stderr,
    )
    if not args.json:
        response = "" if args.stability else _RESPONSE.format("reserve", "response")
        heads = "time", "MW", "state", "LOLP in 1 h", "log scale", response, ""
        print(_ROW.format(*heads).rstrip(), flush=True)


def _print(moment: Moment, result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(result)
        return
    lolp, notes = Estimate(**result["horizons"]["1h"]["lolp"]), [moment.news]
    response = ""
    if operating := result["operating"]:
        notes += _overloads(operating)
        if soon := operating["response"]:
            response = _RESPONSE.format(f"{soon['reserve_mw']:.0f}", f"{soon['lolp']['mean']:.1e}")
    if result["shed_mw"]:
        notes.append(f"shedding {result['shed_mw']:.0f} MW")
    if stability := result["stability"]:
        notes.insert(0, f"instability {Estimate(**stability['instability_probability'])}")
    bar = "#" * round(math.log10(max(lolp.mean, 10**_SMALLEST_SHOWN)) - _SMALLEST_SHOWN)
    cells = moment.clock, f"{result['total_load_mw']:.0f}", result["state"], f"{lolp} ", bar
    print(_ROW.format(*cells, response, "; ".join(filter(None, notes))).rstrip(), flush=True)


def _overloads(operating: dict[str, Any]) -> list[str]:
    notes = [f"{x['branch']} at {x['loading']:.0%}" for x in operating["overloads_now"]]
    after = operating["overloads_after_trip_count"]
    return notes + [f"{after} overloads on a trip"] * bool(after)
