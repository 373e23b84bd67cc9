"""The daemon's memory through half an hour of changing load and topology, scraped and queried.

With --queries, through that many history queries of a full database instead.
"""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import closing
from itertools import cycle, islice
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from adapters.cases import load_case
from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from models.markov.counting import Counting
from tests.feeds import changing, entry, snapshot
from tests.services import Daemon, Mosquitto

PERIODS = 6
QUERIES = "", "step=1h", "to=2026-01-15", "step=5m&format=csv", "step=1d"


def main(argv: Sequence[str] = ()) -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--interval", type=float, default=1.0, help="seconds between snapshots")
    parser.add_argument("--queries", type=int, help="how many")
    args = parser.parse_args(argv)
    if args.queries:
        _under_queries(args.queries)
    else:
        _under_a_feed(args)


def _under_queries(number: int) -> None:
    """Of two days with a snapshot a minute, so that the answers do not grow."""
    paths, samples = cycle(f"/api/v1/grids/rts79/history?{each}" for each in QUERIES), []
    with TemporaryDirectory() as folder:
        daemon = Daemon(folder)
        with closing(Database(parse_url(daemon.settings["db"]))) as database:
            database.prepare()
            archive = Archive(database, "rts79", Counting())
            archive.register()
            archive.store([entry(60 * minute, 1e-4) for minute in range(2880)])
            while roll_ups.roll_up(archive):
                pass
        with daemon:
            process = psutil.Process(daemon.process.pid)
            for path in islice(paths, number):
                assert daemon.request(path)[0] == 200
                samples.append(process.memory_info().rss / 1e6)
    print("| Up to query | Daemon, MB |\n|---|---|")
    print(f"| {len(QUERIES)} | {samples[len(QUERIES) - 1]:.1f} |")
    for period, part in enumerate(np.array_split(np.array(samples), PERIODS), 1):
        print(f"| {number * period // PERIODS} | {np.median(part):.1f} |")


def _under_a_feed(args: Namespace) -> None:
    number = int(60 * args.minutes / args.interval)
    samples = []
    with (
        TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Daemon(folder, broker=broker.url) as daemon,
        daemon.feed() as client,
    ):
        main_process, start = psutil.Process(daemon.process.pid), time.monotonic()
        for index, fields in enumerate(
            changing(load_case("rts79"), np.random.default_rng(0), number)
        ):
            client.publish(snapshot(60 * index, mode=f"mode {index // 30 % 3}", **fields))
            time.sleep(max(start + (index + 1) * args.interval - time.monotonic(), 0))
            client.results.clear()
            if index % 10 == 9:
                for path in "/metrics", "/api/v1/grids/rts79/history?step=1h":
                    daemon.request(path)
                workers = sum(each.memory_info().rss for each in daemon.workers)
                own = main_process.memory_info().rss
                samples.append((own / 1e6, workers / 1e6, main_process.num_fds()))
        assessed = daemon.sql("SELECT count(*) FROM results")[0][0]
        cpu_seconds = sum(sum(each.cpu_times()[:2]) for each in (main_process, *daemon.workers))
        [(pages, page_bytes)] = daemon.sql("SELECT * FROM pragma_page_count, pragma_page_size")
        restarts = daemon.metric("gridrisk_worker_restarts_total")
    print("| Up to minute | Daemon, MB | Worker, MB | Open files |")
    print("|---|---|---|---|")
    for period, part in enumerate(np.array_split(np.array(samples), PERIODS), 1):
        own, workers, files = np.median(part, axis=0)
        print(f"| {args.minutes * period / PERIODS:g} | {own:.1f} | {workers:.1f} | {files:.0f} |")
    print(f"\n{assessed} of {number} snapshots assessed; {restarts:.0f} worker restarts.")
    print(
        f"Each took {cpu_seconds / number:.2f} s of CPU and {pages * page_bytes // number} bytes."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
