"""The daemon's memory through half an hour of changing load and topology, scraped and queried."""

import sys
import time
from argparse import ArgumentParser
from collections.abc import Sequence
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from adapters.cases import load_case
from tests.feeds import changing, snapshot
from tests.services import Daemon, Mosquitto

PERIODS = 6


def main(argv: Sequence[str] = ()) -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--interval", type=float, default=1.0, help="seconds between snapshots")
    args = parser.parse_args(argv)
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
