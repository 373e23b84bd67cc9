"""200 RTS-79 snapshots a second for a minute, through Mosquitto, at the default settings.

Then the rate at which the snapshots that were skipped are filled in.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from adapters.cases import load_case
from tests.feeds import changing
from tests.services import Daemon, Feed, Mosquitto, wait_for

PER_SECOND, SECONDS = 200, 60
DRAIN_SECONDS = 30
_BACKLOG = "gridrisk_backlog_snapshots"


def main() -> None:
    feed = list(changing(load_case("rts79"), np.random.default_rng(0), PER_SECOND * SECONDS))
    ages, scrapes = [], []
    with (
        TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Daemon(folder, broker=broker.url) as daemon,
        daemon.feed() as client,
        ThreadPoolExecutor(1) as sender,
    ):
        # The first waits for the worker to start, so its result is already old.
        for _ in range(2):
            client.assess({"timestamp": datetime.now(UTC).isoformat()})
        sending = sender.submit(_send, client, feed)
        while not sending.done():
            start = time.perf_counter()
            daemon.request("/metrics")
            scrapes.append(time.perf_counter() - start)
            ages.append(daemon.latest()["age_seconds"])
            time.sleep(0.05)
        rate, count = len(feed) / sending.result(), "SELECT count(*) - 2 FROM snapshots"
        wait_for(lambda: daemon.sql(count)[0][0] >= len(feed), 60, every=0.2)
        stored, backlog = daemon.sql(count)[0][0], daemon.metric(_BACKLOG)
        drained = _drain(daemon)
    print("| Sent | A second | Stored | Left to fill in | Age of the live result | /metrics |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {len(feed)} | {rate:.0f} | {stored} | {backlog:.0f} "
        f"| median {np.median(ages):.2f} s, worst {max(ages):.2f} s "
        f"| median {1e3 * np.median(scrapes):.0f} ms, worst {1e3 * max(scrapes):.0f} ms |"
    )
    print("\n| Filled in | A second | Processor time each | Converged |\n|---|---|---|---|")
    print(drained)


def _drain(daemon: Daemon) -> str:
    def reading() -> np.ndarray:
        processes = psutil.Process(daemon.process.pid), *daemon.workers
        busy_seconds = sum(sum(each.cpu_times()[:4]) for each in processes)
        return np.array([-daemon.metric(_BACKLOG), time.monotonic(), busy_seconds])

    start = reading()
    while daemon.metric(_BACKLOG) and time.monotonic() - start[1] < DRAIN_SECONDS:
        time.sleep(0.5)
    filled_in, seconds, busy_seconds = reading() - start
    ((converged,),) = daemon.sql("SELECT avg(converged) FROM risk_history")
    return (
        f"| {filled_in:.0f} | {filled_in / seconds:.1f} "
        f"| {1e3 * busy_seconds / filled_in:.1f} ms | {converged:.1%} |"
    )


def _send(client: Feed, feed: list[dict]) -> float:
    start = time.monotonic()
    for index, fields in enumerate(feed):
        time.sleep(max(start + index / PER_SECOND - time.monotonic(), 0))
        client.publish({"timestamp": datetime.now(UTC).isoformat(), **fields})
    return time.monotonic() - start


if __name__ == "__main__":
    main()
