"""A result that may lack an update says so everywhere, until a whole snapshot has come."""

import json
import signal

import psutil

from adapters.mqtt.broker import parse_broker
from tests.feeds import at, snapshot
from tests.services import Daemon, Feed, Mosquitto, wait_for

QUICK = {"case": "rbts", "cov": 0.1, "budget": 60}
TRIP = {"outages": [{"id": "G1"}]}


def doubts(result):
    return [text for text in result["assumptions"] if "uncertain" in text]


def is_uncertain(daemon):
    """The API, the page's problems and the metric must agree."""
    latest = daemon.latest()
    assert set(doubts(latest)) <= set(latest["problems"])
    metric = daemon.metric("gridrisk_condition_uncertain")
    assert metric == bool(doubts(latest)) == latest["condition_uncertain"]
    return metric


def test_a_lost_session(tmp_path):
    with Mosquitto(tmp_path) as broker, Daemon(tmp_path, **QUICK, broker=broker.url) as daemon:
        assert not doubts(daemon.assess(snapshot(0)))
        broker.restart()
        daemon.restart()
        assert not doubts(daemon.assess(snapshot(60), "update")), "the session was kept"

        daemon.stop()
        broker.forget()
        with Feed(broker.url, "rbts") as feed:
            feed.publish(snapshot(120, **TRIP), "update")
            daemon.start()
            assert "lost the session" in doubts(wait_for(lambda: feed.results)[0])[0]
            assert is_uncertain(daemon)

            daemon.stop(signal.SIGKILL)
            daemon.start()
            assert is_uncertain(daemon)
            assert doubts(feed.assess(snapshot(180, total_load_mw=170), "update"))
            assert doubts(daemon.get("/api/v1/grids/rbts/what-if", {"total_load_mw": 160}))
            feed.publish(snapshot(90))
            assert doubts(feed.assess(snapshot(200), "update")), "that snapshot predates the trip"

            assert not doubts(feed.assess(snapshot(240, **TRIP)))
            assert not is_uncertain(daemon)
        stored = "SELECT condition_uncertain FROM risk_history WHERE horizon = '1h'"
        wait_for(lambda: len(daemon.sql(stored)) == 6)
        flagged = [flag for (flag,) in daemon.sql(f"{stored} ORDER BY timestamp")]
        assert flagged == [False, False, True, True, True, False]


def test_a_session_lost_while_the_disk_is_full_outlasts_a_restart(tmp_path):
    with Mosquitto(tmp_path) as broker, Daemon(tmp_path, **QUICK, broker=broker.url) as daemon:
        daemon.assess(snapshot(0))
        psutil.Process(daemon.process.pid).rlimit(psutil.RLIMIT_FSIZE, (0, 0))
        broker.forget()
        wait_for(lambda: daemon.metric("gridrisk_condition_uncertain"))
        daemon.stop(signal.SIGKILL)
        daemon.start()
        assert doubts(daemon.assess(snapshot(60), "update"))
        assert not doubts(daemon.assess(snapshot(120)))
        daemon.restart()
        assert not is_uncertain(daemon)


def test_a_retained_snapshot_does_not_end_the_doubt(tmp_path):
    with Mosquitto(tmp_path) as broker:
        client = parse_broker(broker.url).client()
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        payload = json.dumps(snapshot(0))
        client.publish("gridrisk/rbts/snapshot", payload, qos=1, retain=True).wait_for_publish()
        client.publish("gridrisk/rbts/update", json.dumps(snapshot(60, **TRIP)), qos=1)
        client.disconnect()
        client.loop_stop()
        with Daemon(tmp_path, **QUICK, broker=broker.url) as daemon:
            assert wait_for(daemon.latest)["timestamp"] == at(0)
            assert not is_uncertain(daemon), "it is right for its own time"
            assert doubts(daemon.assess(snapshot(120), "update"))


def test_numbers_show_a_full_queue_and_late_news_outlasts_a_restart(tmp_path):
    short_queue = "allow_anonymous true\nmax_queued_messages 2\nmax_inflight_messages 1"
    with (
        Mosquitto(tmp_path, short_queue) as broker,
        Daemon(tmp_path, **QUICK, broker=broker.url) as daemon,
    ):
        daemon.assess(snapshot(0))
        daemon.assess(snapshot(60, total_load_mw=150), "update")
        daemon.publish(snapshot(30, **TRIP), "update")
        wait_for(lambda: "late message" in str(daemon.latest()["problems"]))
        daemon.restart()
        assert "late message" in str(daemon.latest()["problems"])

        assert not doubts(daemon.assess(snapshot(100, sequence=1), "update"))
        daemon.stop()
        for number in range(2, 9):
            daemon.publish(snapshot(100 * number, sequence=number), "update")
        daemon.start()
        wait_for(lambda: daemon.latest()["timestamp"] >= at(300))
        assert " to 9," in doubts(daemon.assess(snapshot(900, sequence=9), "update"))[0]
        assert is_uncertain(daemon)
        assert not doubts(daemon.assess(snapshot(1000, sequence=10)))
