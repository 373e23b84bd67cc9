"""From publishing an RTS-79 snapshot to hearing its result, through Mosquitto, at the defaults.

Paced, each explanation is finished before the next snapshot. Back to back, each snapshot breaks
into the last one's explanation, which is the most that explaining can cost the live result.
"""

import time
from tempfile import TemporaryDirectory

import numpy as np

from adapters.cases import load_case
from tests.feeds import changing, snapshot
from tests.services import Daemon, Feed, Mosquitto, wait_for

SNAPSHOTS = 60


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
                        wait_for(lambda: (client.results[-1]["explanation"] or {}).get("complete"))
                    time.sleep(0.03 if kind == "paced" else 0.01)
                    sent = 1 + sum(map(len, timings.values()))
                    found.append(_timed(client, snapshot(10 * sent, **fields)))
    print("| Feed | Median | 95th percentile | Of the median, outside the engine | Converged |")
    print("|---|---|---|---|---|")
    for kind, found in {"first snapshot": [cold], **timings}.items():
        total, engine, converged = np.array(found).T
        print(
            f"| {kind} | {1e3 * np.median(total):.0f} ms | {1e3 * np.quantile(total, 0.95):.0f} ms "
            f"| {1e3 * np.median(total - engine):.1f} ms | {converged.mean():.0%} |"
        )
    paced, hurried = (np.median(np.array(found)[:, 0]) for found in timings.values())
    print(f"\nBreaking into an explanation changes the median by {hurried / paced - 1:+.0%}.")


def _timed(client: Feed, message: dict) -> tuple[float, float, bool]:
    start = time.perf_counter()
    result = client.assess(message)
    converged = all(risk["converged"] for risk in result["horizons"].values())
    return time.perf_counter() - start, result["compute_seconds"], converged


if __name__ == "__main__":
    main()
