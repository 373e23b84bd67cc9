"""From publishing an RTS-79 snapshot to hearing its result, through Mosquitto, at the defaults.

Paced, each explanation is finished before the next snapshot. Back to back, each snapshot breaks
into the last one's explanation, which is the most that explaining can cost the live result.
Then paced again, with and without a week's outlook being worked out all the while.
"""

import json
import time
from itertools import count
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from adapters.cases import load_case
from tests.feeds import changing, snapshot
from tests.services import Daemon, Feed, Mosquitto, wait_for

SNAPSHOTS = 60
PERIODS = 672
OUTLOOK_ROUNDS = 2


def main() -> None:
    feed = list(changing(load_case("rts79"), np.random.default_rng(0), SNAPSHOTS))
    timings: dict[str, list[tuple[float, float, bool]]] = {"paced": [], "back to back": []}
    with (
        TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Daemon(folder, broker=broker.url) as daemon,
        daemon.feed() as client,
    ):
        wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.2)
        cold = _timed(client, snapshot(0, **feed[0]))
        # Blocks of the two kinds alternate, so that both meet the same machine and the same feed.
        for block in range(0, SNAPSHOTS, 12):
            for kind, found in timings.items():
                for fields in feed[block : block + 12]:
                    if kind == "paced":
                        _wait_until_explained(client)
                    time.sleep(0.03 if kind == "paced" else 0.01)
                    sent = 1 + sum(map(len, timings.values()))
                    found.append(_timed(client, snapshot(10 * sent, **fields)))
        timings |= _beside_an_outlook(daemon, client, feed)
    print("| Feed | Median | 95th percentile | Of the median, outside the engine | Converged |")
    print("|---|---|---|---|---|")
    for kind, found in {"first snapshot": [cold], **timings}.items():
        total, engine, converged = np.array(found).T
        print(
            f"| {kind} | {1e3 * np.median(total):.0f} ms | {1e3 * np.quantile(total, 0.95):.0f} ms "
            f"| {1e3 * np.median(total - engine):.1f} ms | {converged.mean():.0%} |"
        )
    paced, hurried, idle, busy = (np.median(np.array(found)[:, 0]) for found in timings.values())
    print(f"\nBreaking into an explanation changes the median by {hurried / paced - 1:+.0%}.")
    print(f"The outlook at work changes it by {busy / idle - 1:+.0%}; the target is under +20%.")


def _beside_an_outlook(daemon: Daemon, client: Feed, feed: list[dict]) -> dict[str, list]:
    """The outlook's worker is frozen for every other block, so that both meet the same feed.

    It is given a changed schedule for each block in which it runs, so it never finishes.
    """
    timings: dict[str, list] = {"paced, outlook frozen": [], "paced, outlook at work": []}
    others, sent = set(daemon.workers), count(2 * SNAPSHOTS + 1)
    periods = [
        snapshot(86400 + 900 * n, total_load_mw=2400 + 400 * np.sin(n / 15)) for n in range(PERIODS)
    ]
    client.publish(json.dumps(periods).encode(), "schedule")
    wait_for(lambda: daemon.metric("gridrisk_outlook_lolp_max"), every=0.2)
    (worker,) = set(daemon.workers) - others
    for block in [*range(0, SNAPSHOTS, 12)] * OUTLOOK_ROUNDS:
        for is_working, found in enumerate(timings.values()):
            if is_working:
                worker.resume()
                client.publish(periods[0] | {"total_load_mw": 2000 + next(sent)}, "schedule")
            else:
                worker.suspend()
            start_seconds = _processor_seconds(worker)
            for fields in feed[block : block + 12]:
                _wait_until_explained(client)
                time.sleep(0.03)
                found.append(_timed(client, snapshot(10 * next(sent), **fields)))
            assert not is_working or _processor_seconds(worker) > start_seconds
    return timings


def _processor_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def _wait_until_explained(client: Feed) -> None:
    wait_for(lambda: (client.results[-1]["explanation"] or {}).get("complete"))


def _timed(client: Feed, message: dict) -> tuple[float, float, bool]:
    start = time.perf_counter()
    result = client.assess(message)
    converged = all(risk["converged"] for risk in result["horizons"].values())
    return time.perf_counter() - start, result["compute_seconds"], converged


if __name__ == "__main__":
    main()
