import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.feed.folder import Folder
from adapters.mqtt.broker import parse_broker
from adapters.mqtt.publisher import Publisher
from tests.exports import matpower_case, matpower_text
from tests.feeds import START, at, snapshot
from tests.services import ROOT, Daemon, Mosquitto, Process, wait_for

API = "/api/v1/grids/rbts"


def export(load_mw=185, opened=(), grid="rbts", extra_line=False):
    case = matpower_case(load_case(grid))
    case["bus"][:, 2] *= load_mw / case["bus"][:, 2].sum()
    if extra_line:
        case["branch"] = np.vstack([case["branch"], case["branch"][-1]])
    case["branch"][[number - 1 for number in opened], 10] = 0
    return matpower_text(case)


def drop(folder, name, text, seconds):
    (partial := folder / f"{name}.tmp").write_text(text)
    os.utime(partial, (START.timestamp() + seconds,) * 2)
    partial.rename(folder / name)


class Feeding(Process):
    def __init__(self, folder, *flags):
        self.log, self._words = folder.with_suffix(".log"), [folder, "--settle", "0.2", *flags]

    def start(self):
        with self.log.open("ab") as log:
            command = [sys.executable, "-m", "monitor", "feed", *self._words]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT)

    def says(self, words):
        return wait_for(lambda: words in self.log.read_text(), 60)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "exports").mkdir()
    return tmp_path / "exports"


def test_from_a_folder_to_results_and_back_from_history(folder, tmp_path, gridrisk_json):
    def result_at(seconds):
        return wait_for(lambda: [x for x in client.results if x["timestamp"] == at(seconds)])[0]

    with (
        Mosquitto(tmp_path) as broker,
        Daemon(
            tmp_path / "d", "rbts", broker=broker.url, grid="rbts", horizons=["24h"], cov=0.1
        ) as daemon,
        daemon.feed() as client,
        Feeding(folder, "--config", daemon.config) as feed,
    ):
        drop(folder, "bad.m", "mpc.bus = [1 2", 0)
        drop(folder, "other.m", export(grid="rts79"), 0)
        drop(folder, "first.m", export(148, opened=[9]), 60)
        first = result_at(60)
        assert (first["total_load_mw"], first["unsupplied_mw"]) == pytest.approx((132, 16))
        feed.says("refused bad.m")
        feed.says("the daemon refused other.m: network: it is of another grid")

        # Once L9 is known to have tripped, bus 6 is shed until a repair of 10 hours on average.
        client.publish(snapshot(90, outages=["L9"]), "update")
        result_at(90)
        daemon.restart()
        drop(folder, "second.m", export(148, opened=[9]), 120)
        assert result_at(120)["horizons"]["24h"]["lolp"]["mean"] == pytest.approx(0.092, rel=0.3)

        drop(folder, "third.m", export(extra_line=True), 180)
        assert any(text.endswith("for L10") for text in result_at(180)["assumptions"])
        assert daemon.get(f"{API}/network")["branches"][-1]["id"] == "L10"
        assert daemon.get(f"{API}/what-if", {"outages": ["L9"]})["shed_mw"] == 0
        daemon.restart()
        assert client.assess(snapshot(200, outages=["L9", "L10"]), "update")["shed_mw"] == 20
        assert client.assess(snapshot(240))["operating"] is None
        wait_for(lambda: daemon.sql("SELECT count(*) FROM results") == [(6,)])
        stored = daemon.sql("SELECT payload, condition FROM snapshots ORDER BY timestamp")
    assert max(len(text) for row in stored for text in row) < 300

    again = gridrisk_json("history", "--config", daemon.config, "--reassess", "again")
    assert [x["shed_mw"] for x in again["points"]] == pytest.approx([0, 16, 16, 0, 20, 0])
    (past := tmp_path / "past.json").write_text(stored[1][1])
    assert gridrisk_json("curtail", "--config", daemon.config, "--snapshot", past)["shed_mw"] == 16


def test_a_restart_neither_loses_nor_repeats(folder, tmp_path):
    heard = []
    with Mosquitto(tmp_path) as broker:
        flags = "--grid", "rbts", "--broker", broker.url, "--state-dir", tmp_path / "state"
        with Publisher(parse_broker(broker.url)) as listener, Feeding(folder, *flags) as feed:
            listener.listen(
                "rbts", "snapshot", lambda x: heard.append(json.loads(x)["meta"]["file"])
            )
            drop(folder, "a.m", export(), 0)
            feed.says("published a.m")
            feed.stop(signal.SIGKILL)
            (folder / "a.m").rename(folder / "renamed.m")
            drop(folder, "z.m", export(), 60)
            drop(folder, "b.m", export(), 120)
            feed.start()
            feed.says("published b.m")
            assert feed.stop() == 0
            feed.start()
            drop(folder, "b.m", export(150), 180)
            wait_for(lambda: len(heard) >= 4)
            assert heard == ["a.m", "z.m", "b.m", "b.m"]


def test_it_outlasts_the_broker_and_may_start_before_the_daemon(folder, tmp_path):
    broker = Mosquitto(tmp_path)
    daemon = Daemon(tmp_path / "d", "rbts", broker=broker.url, grid="rbts", cov=0.2)
    drop(folder, "a.m", export(150), 0)
    with Feeding(folder, "--config", daemon.config) as feed:
        feed.says("cannot connect")
        with broker:
            feed.says("published a.m")
            feed.restart()
            with daemon:
                assert wait_for(daemon.latest)["total_load_mw"] == pytest.approx(150)
                broker.stop()
                drop(folder, "b.m", export(160), 60)
                feed.says("was lost")
                broker.start()
                wait_for(lambda: daemon.latest()["timestamp"] == at(60))


def test_once_and_the_newest_of_many_first(folder, tmp_path, gridrisk):
    for minute in range(12):
        drop(folder, f"{minute}.m", export(), 60 * minute)
    with Mosquitto(tmp_path) as broker:
        words = "feed", folder, "--grid", "g", "--broker", broker.url, "--state-dir", tmp_path
        code, out, _ = gridrisk(*words, "--once", "--settle", 0)
        order = [line.split()[1] for line in out.splitlines()[1:]]
        assert (code, order) == (0, [f"{minute}.m," for minute in (11, *range(11))])
        (folder / "notes.txt").write_text("not a network")
        code, out, err = gridrisk(*words, "--once", "--settle", 0)
        assert code == 1 and "published" not in out and "refused notes.txt" in err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a file is closed")
def test_a_half_written_file_waits_for_as_long_as_it_is_open(folder):
    with Folder(folder, settle_seconds=0.05) as watched:
        with (folder / "slow.m").open("w") as file:
            print("half", file=file, flush=True)
            time.sleep(0.5)
            for _ in range(3):
                assert watched.settled() == []
                watched.wait()
            print("whole", file=file)
        (folder / "slow.m").touch()
        assert [each.size for each in wait_for(watched.settled, 60)] == [11]


def test_without_events_a_file_waits_until_it_stops_growing(folder):
    polled = Folder(folder, settle_seconds=0.05)
    for size in range(1, 4):
        (folder / "growing.m").write_text("x" * size)
        assert polled.settled() == []
        time.sleep(0.1)
    assert [each.size for each in polled.settled()] == [3]
