import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from adapters.feed import writers
from adapters.feed.folder import Folder
from adapters.feed.ledger import Ledger
from monitor import courier
from tests import feed_faults
from tests.feed_faults import DROPPING, LARGE, Feeding, drop, dropping, export, rbts_daemon, stored
from tests.feeds import START, at, snapshot
from tests.services import Daemon, Mosquitto, wait_for

API = "/api/v1/grids/rbts"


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


@pytest.fixture(scope="module")
def _running(tmp_path_factory):
    place = tmp_path_factory.mktemp("feed")
    with Mosquitto(place) as broker, rbts_daemon(place, broker, max_future=1) as daemon:
        yield broker, daemon


@pytest.fixture
def served(_running, folder, tmp_path, gridrisk, monkeypatch):
    """A broker and a daemon, a way to run `feed --once`, and the files stored from this folder."""
    monkeypatch.setattr(courier, "_PATIENCE_SECONDS", 2.0)
    broker, daemon = _running
    wait_for(lambda: daemon.ready)
    before = len(stored(daemon))

    def once():
        flags = "--grid", "rbts", "--broker", broker.url, "--state-dir", tmp_path / "state"
        code, out, err = gridrisk("feed", folder, *flags, "--once", "--settle", 0)
        return code, [line.split()[1].rstrip(",") for line in out.splitlines()[1:]], err

    def names(count):
        wait_for(lambda: len(stored(daemon)) >= before + count)
        return [name for name, _ in stored(daemon)[before:]]

    return SimpleNamespace(broker=broker, daemon=daemon, once=once, stored=names)


def test_a_file_is_sent_again_only_if_its_content_changes(folder, served):
    drop(folder, "a.m", text := export(150), 0)
    assert served.once() == (0, ["a.m"], "")
    (folder / "a.m").rename(folder / "renamed.m")
    (folder / "renamed.m").chmod(0o600)
    assert served.once() == (0, [], "")
    drop(folder, "renamed.m", text.replace("mpc.baseMVA = 100", "mpc.baseMVA = 200"), 0)
    assert (folder / "renamed.m").stat().st_size == len(text)
    assert served.once() == (0, ["renamed.m"], "")
    assert served.stored(2) == ["a.m", "renamed.m"]


def test_the_newest_of_many_goes_first_and_stays_live(folder, served):
    """They all have one date, as when a control system stamps only the day."""
    pytest.importorskip("pypowsybl")
    case = Path(__file__).parents[2] / "adapters/cases/exports/wind_and_sun_as_firm.xiidm"
    for n in range(12):
        drop(folder, f"{n}.xiidm", case.read_text().replace('p0="150"', f'p0="{100 + n}"'), n)
    settings = {"broker": served.broker.url, "grid": "field", "typical_outage_data": True}
    with Daemon(folder.with_name("d"), case, cov=0.2, **settings) as daemon:
        with Feeding(folder, "--config", daemon.config) as feed:
            feed.says("published 10.xiidm")
        wait_for(lambda: daemon.sql("SELECT count(*) FROM results") == [(12,)])
        assert [name for name, _ in stored(daemon)] == [f"{n}.xiidm" for n in (11, *range(11))]
        assert daemon.latest()["total_load_mw"] == 111


def test_whatever_is_not_published_is_named(folder, served):
    (folder / "notes.txt").write_text("not a network")
    for name, file in ("old", "a.m"), ("zipped", "a_EQ.zip"):
        (folder / name).mkdir()
        (folder / name / file).write_text("cut short")
    code, published, err = served.once()
    assert (code, published) == (1, [])
    assert all(x in err for x in ("refused notes.txt", "refused zipped", "the subfolder old"))


@pytest.mark.parametrize("fault", DROPPING)
def test_what_a_broker_drops_is_reported_and_sent_again(folder, served, fault):
    seconds = 100 + 10 * list(DROPPING).index(fault)
    drop(folder, "large.m", export(padding=LARGE), seconds)
    drop(folder, "small.m", export(), seconds + 1)
    with dropping(served.broker, fault):
        wait_for(lambda: served.daemon.ready)
        code, first, err = served.once()
    assert (code, first) == (1, [] if fault == "acl" else ["small.m"])
    assert "not stored: large.m" in err and ("may write" if fault == "acl" else fault) in err
    # The outbox has it, although its file is gone.
    (folder / "large.m").unlink()
    wait_for(lambda: served.daemon.ready)
    code, second, _ = served.once()
    assert code == 0 and sorted(first + second) == sorted(served.stored(2)) == [
        "large.m",
        "small.m",
    ]


def test_a_full_outbox_holds_up_nothing_and_loses_nothing(folder, served, monkeypatch):
    monkeypatch.setattr(courier, "_MOST_OUTBOX_BYTES", 1)
    drop(folder, "large.m", export(padding=LARGE), 200)
    drop(folder, "small.m", export(), 201)
    with dropping(served.broker, "max_packet_size"):
        wait_for(lambda: served.daemon.ready)
        code, published, err = served.once()
    assert (code, published) == (1, ["small.m"]) and "set aside large.m" in err
    wait_for(lambda: served.daemon.ready)
    assert served.once() == (0, ["large.m"], "")


def test_one_dated_ahead_is_sent_again_when_its_time_comes(folder, served, tmp_path):
    with Feeding(folder, "--config", served.daemon.config) as feed:
        feed.says("watching")
        drop(folder, "early.m", export(), time.time() + 4 - START.timestamp())
        feed.says("in the future")
        feed.says("published early.m")


def test_the_ledger_of_an_earlier_release_is_carried_on(folder, tmp_path):
    drop(folder, "a.m", "text", 0)
    version = Folder(folder, 0).version_of("a.m")
    with closing(sqlite3.connect(path := tmp_path / "feed.db")) as db, db:
        db.execute(
            "CREATE TABLE published (modified_ns INT, name BLOB, size INT, digest TEXT, heard INT)"
        )
        for name, heard in (b"a.m", 1), (b"unheard.m", 0):
            db.execute("INSERT INTO published VALUES (?, ?, 4, '', ?)", (version[0], name, heard))
    with closing(Ledger(path)) as ledger:
        assert ledger.knows(version, "1") and not ledger.knows(
            version._replace(name="unheard.m"), "2"
        )
        ledger.add(version, "1")
    with closing(Ledger(path)) as ledger:
        assert version in ledger.files and not ledger.knows(version, "rewritten")


def test_it_may_start_before_the_broker_and_the_daemon(folder, tmp_path):
    broker = Mosquitto(tmp_path)
    daemon = rbts_daemon(tmp_path, broker)
    drop(folder, "a.m", export(150), 0)
    with Feeding(folder, "--config", daemon.config) as feed:
        feed.says("cannot connect")
        with broker:
            feed.says("working again")
            assert "published" not in feed.log.read_text()
            with daemon:
                feed.says("published a.m")
                assert wait_for(daemon.latest)["total_load_mw"] == pytest.approx(150)


def test_every_export_is_stored_once_and_whole_through_kills(tmp_path):
    outcome = feed_faults.run(tmp_path / "run", ["feed", "broker", "daemon"], each=2)
    assert outcome.stored == outcome.written and len(outcome.written) == 6


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a file is closed")
@pytest.mark.parametrize("by", ["lease", "events"])
@pytest.mark.parametrize("name", ["slow.m", "tables/branches.csv"])
def test_a_half_written_file_waits_for_as_long_as_it_is_open(folder, monkeypatch, by, name):
    def stays_unsettled():
        for _ in range(2):
            time.sleep(0.1)
            assert watched.settled() == []

    if by == "events":
        monkeypatch.setattr(writers, "_LOCAL", ())
    with Folder(folder, settle_seconds=0.02) as watched:
        (path := folder / name).parent.mkdir(exist_ok=True)
        time.sleep(0.2)
        with path.open("w") as file:
            stays_unsettled()
            path.read_text()
            print("half", file=file, flush=True)
            stays_unsettled()
            for disturb in path.touch, path.read_text, lambda: path.chmod(0o600):
                disturb()
                stays_unsettled()
            print("whole", file=file)
        path.chmod(0o644)
        assert [each.size for each in wait_for(watched.settled, 60)] == [11]


def test_without_events_a_file_waits_until_it_stops_growing(folder):
    polled = Folder(folder, settle_seconds=0.05)
    for size in range(1, 4):
        (folder / "growing.m").write_text("x" * size)
        assert polled.settled() == []
        time.sleep(0.1)
    assert [each.size for each in polled.settled()] == [3]
