"""A folder of exports through slow writers, brokers that drop messages, and kills."""

import json
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from itertools import count, cycle
from typing import NamedTuple

import numpy as np

from adapters.cases import BUILT_IN_FOLDER, load_case
from adapters.messages.exports import Exports, read_export
from tests.exports import matpower_case, matpower_text
from tests.feeds import START
from tests.services import ROOT, Daemon, Mosquitto, Process, wait_for

LARGE = 100_000
"""Characters of padding that take an export over the brokers' limits, which results stay within."""
DROPPING = {
    "acl": "acl_file {acl}",
    "message_size_limit": "message_size_limit 50000",
    "max_packet_size": "max_packet_size 50000",
}
_PAUSE_SECONDS = 0.8
"""Of a slow writer: well over what the feed waits for a file to settle."""


class Outcome(NamedTuple):
    """Each counts pairs of a file's name and the digest of its network."""

    written: Counter
    stored: Counter


class Feeding(Process):
    def __init__(self, folder, *flags):
        self.log, self._words = folder.with_suffix(".log"), [folder, "--settle", "0.2", *flags]

    def start(self):
        with self.log.open("ab") as log:
            command = [sys.executable, "-m", "monitor", "feed", *self._words]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)

    def says(self, words):
        return wait_for(lambda: words in self.log.read_text(), 60)


def export(load_mw=185, opened=(), grid="rbts", extra_line=False, padding=0):
    case = matpower_case(load_case(grid))
    case["bus"][:, 2] *= load_mw / case["bus"][:, 2].sum()
    if extra_line:
        case["branch"] = np.vstack([case["branch"], case["branch"][-1]])
    case["branch"][[number - 1 for number in opened], 10] = 0
    names = ";".join(repr(os.urandom(padding // 12).hex()) for _ in case["bus"])
    return matpower_text(case) + (f"\nmpc.bus_name = {{{names}}};\n" if padding else "")


def drop(folder, name, text, seconds):
    (partial := folder / f"{name}.tmp").write_text(text)
    os.utime(partial, (START.timestamp() + seconds,) * 2)
    partial.rename(folder / name)


def rbts_daemon(folder, broker, **settings):
    return Daemon(folder / "d", "rbts", broker=broker.url, grid="rbts", cov=0.2, **settings)


def stored(daemon):
    """The name and network of each export in the history, in the order of arrival."""
    rows = daemon.sql("SELECT payload FROM snapshots ORDER BY received_at")
    return [(x["meta"]["file"], x["network"]) for x in (json.loads(text) for (text,) in rows)]


@contextmanager
def dropping(broker, fault):
    """The broker, restarted with one of `DROPPING`, and afterwards without."""
    (acl := broker.log.with_name("acl")).write_text(
        "topic read gridrisk/#\ntopic write gridrisk/_status/#\ntopic write gridrisk/+/result\n"
    )
    broker.configure("allow_anonymous true\n" + DROPPING[fault].format(acl=acl))
    broker.restart()
    yield
    broker.configure("allow_anonymous true")
    broker.restart()


def run(folder, faults, each, seed=0):
    """`each` exports are written during each fault: a process to kill, or one of `DROPPING`."""
    (watched := folder / "exports").mkdir(parents=True)
    rng, numbers, writers = np.random.default_rng(seed), count(), cycle(_WRITERS)
    broker = Mosquitto(folder)
    daemon = rbts_daemon(folder, broker)
    feed = Feeding(watched, "--config", daemon.config)
    with broker, daemon, feed, ThreadPoolExecutor(each) as pool:
        victims = {"feed": feed, "daemon": daemon, "broker": broker}
        feed.says("watching")
        for fault in faults:
            with dropping(broker, fault) if fault in DROPPING else nullcontext():
                writing = [pool.submit(next(writers), watched, next(numbers)) for _ in range(each)]
                if victim := victims.get(fault):
                    time.sleep(rng.uniform(0, 3 * _PAUSE_SECONDS))
                    victim.stop(signal.SIGKILL)
                    victim.start()
                for job in writing:
                    job.result()
                time.sleep(3 * _PAUSE_SECONDS * (fault in DROPPING))
        exports = Exports(load_case("rbts"))
        written = Counter(
            (path.name, exports.canonical(read_export(path))["network"])
            for path in watched.iterdir()
        )
        with suppress(AssertionError):
            wait_for(lambda: Counter(stored(daemon)) >= written, 120, every=0.2)
            for name, _ in written:
                feed.says(f"published {name},")
        return Outcome(written, Counter(stored(daemon)))


def _write_slowly(path, text, meanwhile=lambda: None):
    """It stops where what it has written is a valid file, less its last line."""
    lines = text.rstrip().splitlines(keepends=True)
    with path.open("w") as file:
        time.sleep(_PAUSE_SECONDS)
        file.writelines(lines[:-1])
        file.flush()
        meanwhile()
        time.sleep(2 * _PAUSE_SECONDS)
        file.write(lines[-1])


def _plainly(folder, number):
    (folder / f"{number}.m").write_text(export(100 + number / 10, padding=LARGE))


def _slowly(folder, number):
    _write_slowly(folder / f"{number}.m", export(100 + number / 10, padding=LARGE))


def _with_a_chmod(folder, number):
    path = folder / f"{number}.m"
    _write_slowly(path, export(100 + number / 10, padding=12), lambda: path.chmod(0o640))


def _in_a_subfolder(folder, number):
    (tables := folder / str(number)).mkdir()
    for name in "buses.csv", "generators.csv":
        (tables / name).write_text((BUILT_IN_FOLDER / "rbts" / name).read_text())
    _write_slowly(tables / "branches.csv", (BUILT_IN_FOLDER / "rbts/branches.csv").read_text())


_WRITERS = _in_a_subfolder, _with_a_chmod, _plainly, _slowly
