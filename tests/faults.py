"""One feed through a daemon, either undisturbed or with everything around it being killed."""

import signal
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import psutil

from adapters.cases import load_case
from tests.feeds import changing, snapshot
from tests.services import Daemon, Mosquitto, wait_for

_RESULTS = "SELECT snapshot_id, horizon, lolp FROM risk_history WHERE converged"
_PENDING = """
    SELECT (SELECT count(*) FROM results), (SELECT count(*) FROM hours WHERE stale)"""
_HISTORY = """
    SELECT timestamp_us / 1e6, results.mode, state, condition
    FROM results JOIN snapshots ON id = snapshot_id ORDER BY timestamp_us"""


@dataclass
class Outcome:
    stored: int
    risk_rows: int
    assessed_again: int
    """Converged results that were in the database at some fault, and had changed by the end."""
    history: list
    transitions: Counter


def messages(number, seed=0):
    """Snapshots and updates of the RBTS in two modes, at odd intervals, with some long gaps."""
    rng, seconds, made = np.random.default_rng(seed), 0, []
    for index, fields in enumerate(changing(load_case("rbts"), rng, number)):
        seconds += int(rng.choice([7, 45, 60, 200, 2000], p=[0.3, 0.3, 0.2, 0.18, 0.02]))
        if index % 3:
            made.append((snapshot(seconds, total_load_mw=fields["total_load_mw"]), "update"))
        else:
            mode = "night" if index // 40 % 2 else "day"
            made.append((snapshot(seconds, mode=mode, **fields), "snapshot"))
    return made


def run(folder, postgres, feed, faults=(), seed=0):
    """Each of `faults` names what to kill part-way through its share of the feed."""
    folder.mkdir()
    rng, seen = np.random.default_rng(seed), {}
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, "rbts", broker=broker.url, db=postgres.new_database(), cov=0.1) as daemon,
        daemon.feed() as publisher,
    ):
        shares = np.array_split(np.arange(len(feed)), len(faults) + 1)
        for share, fault in zip(shares, [*faults, None], strict=True):
            strike = rng.choice(share)
            # Mostly with the worker under way, and now and then while it is still starting.
            if rng.random() < 0.8:
                wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.2)
            for index in share:
                publisher.publish(*feed[index])
                time.sleep(rng.exponential(0.005))
                if fault and index == strike:
                    seen = {row[:2]: row[2] for row in daemon.sql(_RESULTS)} | seen
                    _strike(fault, daemon, broker, postgres)
            if fault == "daemon":
                daemon.start()
            elif fault == "database":
                postgres.start()
        wait_for(lambda: daemon.sql(_PENDING) == [(len(feed), 0)], 1800, every=0.5)
        return _outcome(daemon, seen)


def _strike(fault, daemon, broker, postgres):
    if fault == "daemon":
        daemon.stop(signal.SIGKILL)
    elif fault == "database":
        postgres.stop()
    elif fault == "broker":
        broker.restart()
    else:
        for worker in daemon.workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


def _outcome(daemon, seen):
    final = {row[:2]: row[2] for row in daemon.sql(_RESULTS)}
    counts = "SELECT mode, from_state, to_state, sum(steps) FROM transitions GROUP BY 1, 2, 3"
    return Outcome(
        stored=daemon.sql("SELECT count(*) FROM snapshots")[0][0],
        risk_rows=daemon.sql("SELECT count(*) FROM risk_history")[0][0],
        assessed_again=sum(final.get(key) != lolp for key, lolp in seen.items()),
        history=[(int(seconds), *rest) for seconds, *rest in daemon.sql(_HISTORY)],
        transitions=Counter({row[:3]: row[3] for row in daemon.sql(counts)}),
    )
