"""A year's trend over a snapshot a minute, asked of a running daemon, on both databases."""

import time
from contextlib import closing
from datetime import datetime
from tempfile import TemporaryDirectory

import numpy as np

from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from models.assessment.method import Method
from models.markov.counting import Counting
from tests.feeds import START, entry
from tests.services import Daemon, Postgres

MINUTES = 525_600
QUERIES = {
    "the year, automatic step": "",
    "the year, by the hour": "step=1h",
    "the year, by the day": "step=1d",
    "a week, by 5 minutes": "step=5m&from=2026-06-01&to=2026-06-07",
}


def main() -> None:
    print("| Database | Query | Snapshots | Points | Median of 5 | Peak kept |")
    print("|---|---|---|---|---|---|")
    with TemporaryDirectory() as folder, Postgres(folder) as postgres:
        for name, url in ("SQLite", f"sqlite:///{folder}/year.db"), ("PostgreSQL", postgres.url):
            lolp = _fill(url)
            with Daemon(f"{folder}/{name}", db=url) as daemon:
                for label, parameters in QUERIES.items():
                    _measure(daemon, f"{name} | {label}", parameters, lolp)


def _fill(url: str) -> np.ndarray:
    """Through the daemon's own storage code. The state and outages change every two hours or so."""
    rng = np.random.default_rng(0)
    lolp, spell = (
        rng.lognormal(-14, 2, MINUTES).clip(max=0.1),
        np.cumsum(rng.random(MINUTES) < 0.01),
    )
    with closing(Database(parse_url(url))) as database:
        database.prepare()
        archive = Archive(database, "rts79", Counting())
        archive.register()
        for minutes in np.array_split(np.arange(MINUTES), 365):
            batch = []
            for minute in minutes.tolist():
                out = [f"G{1 + spell[minute] % 32}"] if spell[minute] % 2 else []
                state, mode = "contingency" if out else "normal", f"mode {minute // 720 % 2}"
                batch.append(
                    entry(60 * minute, lolp[minute].item(), state, mode, out, Method.horizons)
                )
            archive.store(batch)
            while roll_ups.roll_up(archive):
                pass
    return lolp


def _measure(daemon: Daemon, label: str, parameters: str, lolp: np.ndarray) -> None:
    path, seconds = f"/api/v1/grids/rts79/history?horizon=15m&{parameters}", []
    for _ in range(5):
        start = time.perf_counter()
        points = daemon.get(path)["points"]
        seconds.append(time.perf_counter() - start)
    snapshots = sum(point["snapshots"] for point in points)
    first = (datetime.fromisoformat(points[0]["timestamp"]) - START).days * 1440
    kept = max(point["lolp"] for point in points) == lolp[first : first + snapshots].max()
    print(
        f"| {label} | {snapshots} | {len(points)} | {np.median(seconds):.2f} s "
        f"| {'yes' if kept else 'NO'} |",
        flush=True,
    )


if __name__ == "__main__":
    main()
