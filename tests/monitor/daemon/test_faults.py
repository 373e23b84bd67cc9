"""The daemon through crashes, outages and changes of settings."""

import json
import shutil
import signal
import subprocess
import time
from itertools import accumulate

import psutil
import pytest

from tests import faults
from tests.feeds import at, recounted_transitions, snapshot
from tests.services import Daemon, Feed, Mosquitto, Postgres, program, wait_for

QUICK = {"case": "rbts", "cov": 0.1, "budget": 60}


@pytest.fixture(scope="module")
def postgres(tmp_path_factory):
    with Postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server


def stored(daemon):
    return daemon.sql("SELECT (SELECT count(*) FROM snapshots), (SELECT count(*) FROM results)")[0]


def problems(daemon):
    return " ".join(json.loads(daemon.request("/readyz")[1])["problems"])


def test_nothing_is_lost_or_doubled(tmp_path, postgres):
    feed = faults.messages(60)
    blows = ["daemon", "broker", "database", "session", "disk", "worker"]
    rough = faults.run(tmp_path / "rough", postgres, feed, blows)
    assert (rough.stored, rough.risk_rows, rough.assessed_again) == (59, 236, 0)
    assert rough.uncertain > rough.shown_as_certain == 0
    feed = rough.delivered
    merged = accumulate(feed, lambda so_far, x: (so_far[0] | x[0], "") if x[1] == "update" else x)
    assert [json.loads(row[3]) for row in rough.history] == [whole for whole, _ in merged]
    assert rough.transitions == recounted_transitions([row[:3] for row in rough.history])


def test_a_restart_takes_up_where_it_left_off(tmp_path):
    folder = tmp_path / "state" / "rbts"
    with Daemon(tmp_path, **QUICK, log_level="debug") as daemon:
        daemon.assess(snapshot(0, outages=[{"id": "G1"}]))
        before = daemon.assess(snapshot(600, total_load_mw=150), "update")
        daemon.restart()
        assert daemon.latest()["horizons"] == before["horizons"]
        assert daemon.latest()["age_seconds"] > 86400
        after = daemon.assess(snapshot(900, total_load_mw=160), "update")
        assert (after["state"], after["markov"]["observed_transitions"]) == ("contingency", 15)
        assert "restored" in daemon.log.read_text()

        # With the spool lost and the learned state damaged, the database is enough.
        wait_for(lambda: stored(daemon) == (3, 3))
        assert daemon.stop() == 0
        history = daemon.sql("SELECT * FROM risk_history")
        shutil.rmtree(folder)
        folder.mkdir()
        (folder / "learned.npz").write_bytes(b"PK\x03\x04 and no more")
        daemon.start()
        recovered = wait_for(daemon.latest)
        assert (recovered["timestamp"], recovered["state"]) == (at(900), "contingency")
        assert daemon.sql("SELECT * FROM risk_history") == history
        assert "will be rebuilt" in daemon.log.read_text()
        again = daemon.assess(snapshot(960), "update")
        assert (again["total_load_mw"], again["markov"]["observed_transitions"]) == (160, 16)

        # A new database is a new start.
        daemon.stop()
        daemon.configure(db=f"sqlite:///{tmp_path}/another.db")
        daemon.start()
        assert daemon.latest() is None
        assert daemon.assess(snapshot(0), "update")["state"] == "normal"


def test_with_the_broker_and_the_database_down_from_the_start(tmp_path, postgres):
    broker = Mosquitto(tmp_path)
    settings = {"broker": broker.url, "db": postgres.new_database(), "max_spool_bytes": 2**18}
    daemon = Daemon(tmp_path, **QUICK, **settings)
    postgres.stop()
    try:
        daemon.start(ready=False)
        wait_for(lambda: "cannot reach the broker" in problems(daemon))
        assert daemon.metric("gridrisk_mqtt_connected") == daemon.metric("gridrisk_storage_up") == 0
        assert daemon.request("/healthz")[0] == 200
        broker.start()
        wait_for(lambda: daemon.metric("gridrisk_mqtt_connected"))
        with daemon.feed() as feed:
            for minute in range(12):
                live = feed.assess(snapshot(60 * minute, meta="x" * 20_000))
        assert live["markov"]["horizons"]["1h"]["risk"] > 0
        assert "the database" in problems(daemon)
        assert "at its limit" in problems(daemon)
        assert daemon.request("/api/v1/grids/rbts/history")[0] == 503

        # What did not fit was never acknowledged, so even this loses nothing.
        daemon.stop(signal.SIGKILL)
        daemon.start(ready=False)
    finally:
        postgres.start()
    try:
        wait_for(lambda: daemon.ready and stored(daemon) == (12, 12))
        wait_for(lambda: (daemon.latest() or {}).get("timestamp") == at(660))
    finally:
        daemon.stop()
        broker.stop()


def test_a_disk_that_takes_no_more(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, **QUICK, broker=broker.url) as daemon,
        daemon.feed() as feed,
    ):
        feed.assess(snapshot(0))
        process = psutil.Process(daemon.process.pid)
        usual = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (10_000, usual[1]))
        for minute in 1, 2, 3:
            assert feed.assess(snapshot(60 * minute))["horizons"]["1h"]["converged"]
        assert "cannot store" in problems(daemon)
        assert daemon.metric("gridrisk_storage_up") == 0
        process.rlimit(psutil.RLIMIT_FSIZE, usual)
        wait_for(lambda: daemon.ready and stored(daemon) == (4, 4))


def test_a_worker_that_hangs_is_replaced_and_none_outlives_the_daemon(tmp_path):
    with Daemon(tmp_path, "rbts", cov=0.1, budget=0.5, worker_timeout=3) as daemon:
        daemon.assess(snapshot(0))
        daemon.workers[0].suspend()
        daemon.publish(snapshot(60))
        wait_for(lambda: "the worker hung" in daemon.log.read_text())
        wait_for(lambda: daemon.latest()["timestamp"] == at(60) and daemon.ready)
        assert daemon.metric("gridrisk_worker_restarts_total") >= 1
        (worker,) = daemon.workers
        daemon.stop(signal.SIGKILL)
        wait_for(lambda: not worker.is_running() or worker.status() == "zombie")


def test_a_snapshot_that_ends_every_worker_is_given_up(tmp_path):
    with Daemon(tmp_path, cov=1e-6, budget=3600) as daemon:
        daemon.publish(snapshot(0))
        wait_for(lambda: stored(daemon) == (1, 0))
        while not daemon.metric("gridrisk_snapshots_total", outcome="failed"):
            if daemon.metric("gridrisk_worker_up"):
                time.sleep(0.2)
                for worker in daemon.workers:
                    worker.kill()
                wait_for(lambda: not daemon.metric("gridrisk_worker_up"))
            time.sleep(0.1)
        assert "3 times" in wait_for(lambda: daemon.sql("SELECT failure FROM snapshots")[0][0])
        assert "could not be assessed" in " ".join(
            daemon.get("/api/v1/grids")["grids"][0]["problems"]
        )
        assert (daemon.latest(), daemon.metric("gridrisk_backlog_snapshots")) == (None, 0)


def test_reloading(tmp_path):
    (tmp_path / "c.csv").write_text(
        "from,normal,contingency,risk\nnormal,9e8,0,1e8\ncontingency,0,0,0\nrisk,1e8,0,1e8"
    )
    with Daemon(tmp_path, **QUICK) as daemon:

        def reload(tables, **settings):
            seen = daemon.log.read_text().count("reload")
            daemon.configure(tables, **settings)
            daemon.process.send_signal(signal.SIGHUP)
            wait_for(lambda: daemon.log.read_text().count("reload") > seen)

        daemon.assess(snapshot(0, outages=[{"id": "G1"}]))
        reload("[grids.rbts]\n[grids.new]\ncase = 'missing.m'")
        wait_for(lambda: daemon.metric("gridrisk_reload_successful") == 0)
        assert daemon.assess(snapshot(60), "update")["state"] == "contingency"

        seeded = "markov_counts = {default = 'c.csv'}\nmarkov_counts_step = '1m'"
        reload(f"[grids.rbts]\nhorizons = '2h'\n[grids.new]\n{seeded}")
        wait_for(lambda: daemon.ready and daemon.metric("gridrisk_reload_successful"))
        assert list(wait_for(daemon.latest)["horizons"]) == ["2h"]
        assert daemon.assess(snapshot(120), "update")["state"] == "contingency"
        markov = daemon.assess(snapshot(0), grid="new")["markov"]
        assert markov["mttff_hours"] == pytest.approx(10 / 60, rel=0.01)

        reload("[grids.new]\n" + seeded)
        assert daemon.request("/api/v1/grids/rbts/latest")[0] == 404
        assert 'grid="rbts"' not in daemon.request("/metrics")[1]
        assert daemon.latest("new")["markov"] == markov


def test_an_unconverged_result_goes_out_and_is_refined(tmp_path):
    with Daemon(tmp_path, cov=0.002, budget=0.05, horizons="24h") as daemon, daemon.feed() as feed:
        rough = feed.assess(snapshot(0))["horizons"]["24h"]
        assert not rough["converged"]

        def width(risk):
            return risk["lolp"]["high"] - risk["lolp"]["low"]

        wait_for(lambda: width(feed.results[-1]["horizons"]["24h"]) < width(rough) / 2)
        stored = f"SELECT lolp FROM risk_history WHERE lolp_high - lolp_low < {width(rough) / 2}"
        wait_for(lambda: daemon.sql(stored))


def test_tls_a_password_a_certificate_and_a_token(tmp_path):
    def run(command):
        name, *arguments = command.split()
        subprocess.run([program(name), *arguments], cwd=tmp_path, check=True, capture_output=True)

    for name in "own", "other":
        run(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        )
    run("mosquitto_passwd -b -c passwords gridrisk hunter2")
    (tmp_path / "secret").write_text("hunter2\n")
    lines = ["cafile own.pem", "certfile own.pem", "keyfile own.key", "password_file passwords"]
    more = "\n".join(line.replace(" ", f" {tmp_path}/") for line in lines)
    files = {"ca_file": "own.pem", "cert_file": "own.pem", "key_file": "own.key"}
    with Mosquitto(tmp_path, more + "\nrequire_certificate true") as broker:
        url = broker.url.replace("mqtt", "mqtts")
        settings = {f"broker_{name}": file for name, file in files.items()}
        settings |= {"broker_username": "gridrisk", "broker_password_file": "secret"}
        settings |= {"http_token": "hunter3", "log_format": "json", "log_level": "debug"}
        credentials = {name: tmp_path / file for name, file in files.items()}
        with (
            Daemon(tmp_path, **QUICK, broker=url, **settings) as daemon,
            Feed(url, "rbts", username="gridrisk", password="hunter2", **credentials) as feed,
        ):
            assert feed.assess(snapshot(0))["horizons"] == daemon.latest()["horizons"]
            for path in "/metrics", "/api/v1/grids", "/api/v1/grids/rbts/latest":
                for headers in {}, {"Authorization": "Bearer hunter4"}:
                    assert daemon.request(path, headers=headers)[0] == 401
            assert daemon.request("/readyz", headers={})[0] == 200

            (tmp_path / "secret").write_text("hunter5")
            for change, cause in (
                ({}, "Not authorized"),
                ({"broker_ca_file": "other.pem"}, "verify"),
            ):
                daemon.configure(**change)
                daemon.process.send_signal(signal.SIGHUP)
                wait_for(lambda cause=cause: cause in problems(daemon))
    log = daemon.log.read_text()
    assert "hunter" not in log
    assert all(json.loads(line)["level"] for line in log.splitlines())
