"""One feed through a daemon, either undisturbed or with everything around it failing."""

import json
import signal
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import psutil

from adapters.cases import load_case
from adapters.mqtt.broker import parse_broker
from monitor.settings.schema import GridSettings
from tests.feeds import START, at, changing, snapshot
from tests.services import Daemon, Mosquitto, wait_for

_RESULTS = "SELECT snapshot_id, horizon, lolp FROM risk_history WHERE converged"
_PENDING = """
    SELECT (SELECT count(*) FROM results), (SELECT count(*) FROM hours WHERE stale)"""
_MARKED = "SELECT timestamp_us / 1e6, condition_uncertain FROM results"
_HISTORY = """
    SELECT timestamp_us / 1e6, results.mode, state, condition
    FROM results JOIN snapshots ON id = snapshot_id ORDER BY timestamp_us"""


@dataclass
class Outcome:
    delivered: list
    """The feed, less what the broker took while it had lost the session."""
    uncertain: int
    """Results, stored or published, that lacked one of those messages."""
    shown_as_certain: int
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
    """Each of `faults` names what to kill or damage part-way through its share of the feed."""
    folder.mkdir()
    rng, seen, dropped = np.random.default_rng(seed), {}, set()
    broker = Mosquitto(folder)
    daemon = Daemon(folder, "rbts", broker=broker.url, db=postgres.new_database(), cov=0.1)
    if "cache" in faults:
        daemon.environment["NUMBA_CACHE_DIR"] = str(folder / "cache")
        # The default, so that compiling again must not be taken for a hang.
        daemon.configure(worker_timeout=GridSettings().worker_timeout)
    with broker, daemon, daemon.feed() as publisher, _listening(broker) as published:
        shares = np.array_split(np.arange(len(feed)), len(faults) + 1)
        for share, fault in zip(shares, [*faults, None], strict=True):
            strike = rng.choice(share[:-2])
            if fault == "session":
                # The next is a whole snapshot, so that the updates after it are on a wrong footing.
                strike = next(x for x in share if feed[x + 1][1] == "snapshot")
            # Mostly with the worker under way, and now and then while it is still starting.
            if rng.random() < 0.8:
                wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.2)
            for index in (x for x in share if x not in dropped):
                publisher.publish(*feed[index])
                time.sleep(rng.exponential(0.005))
                if fault and index == strike:
                    seen = {row[:2]: row[2] for row in daemon.sql(_RESULTS)} | seen
                    if fault == "session":
                        _lose_session(daemon, broker, feed[index + 1], index + 1 - len(dropped))
                        dropped.add(index + 1)
                    else:
                        _strike(fault, daemon, broker, postgres)
            _mend(fault, daemon, postgres)
        wait_for(lambda: daemon.sql(_PENDING) == [(len(feed) - len(dropped), 0)], 1800, every=0.5)
        return _outcome(daemon, seen, feed, dropped, published)


@contextmanager
def _listening(broker):
    """Collects the timestamp of each published result, and whether it was marked uncertain."""
    published, client = [], parse_broker(broker.url).client()

    def hear(client, userdata, message):
        result = json.loads(message.payload)
        published.append((result["timestamp"], result["condition_uncertain"]))

    client.on_connect = lambda *_: client.subscribe("gridrisk/rbts/result", qos=1)
    client.on_message = hear
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        yield published
    finally:
        client.disconnect()
        client.loop_stop()


def _lose_session(daemon, broker, message, sent):
    """The broker takes just this one message while it has no session to keep it for."""
    wait_for(lambda: daemon.sql("SELECT count(*) FROM snapshots") == [(sent,)], every=0.2)
    daemon.stop(signal.SIGKILL)
    broker.forget()
    daemon.publish(*message)
    daemon.start(ready=False)
    wait_for(lambda: daemon.metric("gridrisk_mqtt_connected"), every=0.2)


def _strike(fault, daemon, broker, postgres):
    if fault in ("daemon", "cache"):
        daemon.stop(signal.SIGKILL)
        for file in (daemon.folder / "cache").rglob("*.nb?") if fault == "cache" else ():
            file.write_bytes(b"")
    elif fault == "database":
        postgres.stop()
    elif fault == "broker":
        broker.restart()
    elif fault == "disk":
        _limit_files(daemon, 0)
    else:
        for worker in daemon.workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


def _mend(fault, daemon, postgres):
    if fault in ("daemon", "cache"):
        daemon.start()
    elif fault == "database":
        postgres.start()
    elif fault == "disk":
        wait_for(lambda: "cannot store" in daemon.request("/readyz")[1], every=0.2)
        _limit_files(daemon, psutil.RLIM_INFINITY)


def _limit_files(daemon, size):
    """At 0 every write to a file fails, as on a full disk, and that needs no disk to fill."""
    for process in psutil.Process(daemon.process.pid), *daemon.workers:
        with suppress(psutil.NoSuchProcess):
            process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))


def _in_doubt(feed, dropped):
    """The timestamps that follow a dropped message with no whole snapshot since."""
    lacking = False
    for index, (message, kind) in enumerate(feed):
        lacking = index in dropped or (lacking and kind == "update")
        if lacking and index not in dropped:
            yield message["timestamp"]


def _outcome(daemon, seen, feed, dropped, published):
    doubtful = set(_in_doubt(feed, dropped))
    stored = [(at(int(time) - START.timestamp()), flag) for time, flag in daemon.sql(_MARKED)]
    marks = [bool(flag) for time, flag in stored + published if time in doubtful]
    final = {row[:2]: row[2] for row in daemon.sql(_RESULTS)}
    counts = "SELECT mode, from_state, to_state, sum(steps) FROM transitions GROUP BY 1, 2, 3"
    return Outcome(
        delivered=[message for index, message in enumerate(feed) if index not in dropped],
        uncertain=len(marks),
        shown_as_certain=marks.count(False),
        stored=daemon.sql("SELECT count(*) FROM snapshots")[0][0],
        risk_rows=daemon.sql("SELECT count(*) FROM risk_history")[0][0],
        assessed_again=sum(final.get(key) != lolp for key, lolp in seen.items()),
        history=[(int(seconds), *rest) for seconds, *rest in daemon.sql(_HISTORY)],
        transitions=Counter({row[:3]: row[3] for row in daemon.sql(counts)}),
    )
