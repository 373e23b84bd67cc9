"""The schedule and the outlook, through a real broker."""

import json
import signal
from datetime import UTC, datetime, timedelta

import pytest

from adapters.mqtt.broker import parse_broker
from adapters.mqtt.publisher import Publisher
from tests import feed_faults
from tests.feeds import at, export, snapshot
from tests.services import Daemon, Mosquitto, wait_for

API, HOUR = "/api/v1/grids/rbts/outlook", 3600
QUICK = {"case": "rbts", "cov": 0.05, "horizons": "1h", "lolp_limit": 0.005, "seed": 1}
COLD = [{"id": "G7", "start_minutes": 120}]
DAY = [
    snapshot(1 * HOUR, total_load_mw=120),
    export(2 * HOUR) | {"total_load_mw": [110, 130]},
    snapshot(3 * HOUR, total_load_mw=185, standby=COLD),
]


def complete(daemon, holds=lambda outlook: True):
    def find():
        status, text = daemon.request(API)
        return status == 200 and (x := json.loads(text))["complete"] and holds(x) and x

    return wait_for(find, every=0.1)


def levels(outlook):
    return [period["level"] for period in outlook["periods"]]


def test_a_schedule_is_foreseen_kept_current_and_set_beside_what_came(tmp_path):
    in_file = [snapshot(3 * HOUR, total_load_mw=90), snapshot(4 * HOUR, total_load_mw=100)]
    (tmp_path / "plan.json").write_text(json.dumps(in_file))
    settings = QUICK | {"schedule": "plan.json", "stale_after": "1d"}
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, **settings, broker=broker.url) as daemon,
        daemon.feed() as feed,
        Publisher(parse_broker(broker.url)) as listener,
    ):
        heard, stored = [], []
        listener.listen("rbts", "outlook", lambda payload: heard.append(json.loads(payload)))
        listener.listen("_status", "gridrisk-rbts/stored", stored.append)
        bad = [snapshot(5 * HOUR), snapshot(6 * HOUR, outages=["L99"])]
        assert feed.refusal(json.dumps(bad).encode(), "schedule").startswith("period 2: outages")
        far = {"timestamp": (datetime.now(UTC) + timedelta(days=40)).isoformat()}
        assert "more than 31 days" in feed.refusal(far, "schedule")
        feed.publish(json.dumps(DAY).encode(), "schedule")
        wait_for(lambda: stored)
        daemon.stop(signal.SIGKILL)
        daemon.start()
        assert "no live snapshot" in daemon.request(API)[1]

        feed.assess(snapshot(0))
        first = complete(daemon)
        assert levels(first) == ["ok", "ok", "over", "ok"] and first["worst"] == at(3 * HOUR)
        assert first["periods"][1]["members"] == 2 and first["stale"]
        order = first["actions"][0]
        assert (order["components"], order["order_by"]) == (["G7"], at(HOUR))
        assert (
            wait_for(lambda: heard and heard[-1]["complete"]) and heard[-1].items() <= first.items()
        )
        worst_lolp = first["periods"][2]["lolp"]["mean"]
        assert daemon.metric("gridrisk_outlook_lolp_max") == worst_lolp
        assert daemon.metric("gridrisk_outlook_periods", level="over") == 1

        feed.assess(snapshot(60, total_load_mw=150))
        assert daemon.get(API)["periods"] == first["periods"]
        seen = len(heard)
        feed.assess(snapshot(120, outages=["G1"]))
        tripped = complete(daemon, lambda outlook: outlook["timestamp"] == at(120))
        assert all(period["out_of_date"] for period in heard[seen]["periods"])
        assert tripped["periods"][2]["lolp"]["mean"] > 10 * worst_lolp

        explained = daemon.get(f"{API}/periods/{at(3 * HOUR)}")
        assert explained["out"] == ["G1"] and explained["explanation"]["complete"]
        assert daemon.request(f"{API}/periods/{at(1)}")[0] == 404
        (ranked,) = daemon.get(f"{API}/requests", {"request": "G2 1h"})["requests"]
        assert len(ranked["windows"]) == 4 and ranked["windows"][0]["start"] == at(4 * HOUR)
        assert daemon.request(f"{API}/requests", {"request": "G99 1h"})[0] == 400

        feed.publish(snapshot(3 * HOUR, total_load_mw=100), "schedule")
        complete(daemon, lambda outlook: outlook["periods"][2]["total_load_mw"] < 101)
        feed.assess(snapshot(2 * HOUR + 60, total_load_mw=125))
        complete(daemon, lambda outlook: levels(outlook) == ["ok", "ok"])
        feed.assess(snapshot(3 * HOUR + 60, total_load_mw=101))
        beside = "SELECT lead_hours, level, lolp, came_load_mw FROM outlook_history"
        rows = wait_for(lambda: daemon.sql(f"{beside} WHERE came_load_mw < 102 AND lead_hours = 0"))
        assert rows[0][1] == "ok"
        assert daemon.sql(f"{beside} WHERE level = 'over' AND came_load_mw < 102") == [
            (2, "over", tripped["periods"][2]["lolp"]["mean"], pytest.approx(101))
        ]

        feed.assess(snapshot(5 * HOUR))
        wait_for(lambda: heard[-1]["periods"] == [])
        assert "no schedule" in daemon.request(API)[1]
        assert daemon.metric("gridrisk_outlook_lolp_max") is None


def test_a_folder_of_forecasts_is_a_schedule(tmp_path, gridrisk):
    (folder := tmp_path / "forecasts").mkdir()
    for hour, load_mw in (1, 120), (2, 230):
        feed_faults.drop(folder, f"{hour}.m", feed_faults.export(load_mw), hour * HOUR)
    with Daemon(tmp_path, **QUICK, grid="rbts") as daemon:
        words = "feed", folder, "--schedule", "--once", "--settle", "0.1", "--config", daemon.config
        code, out, err = gridrisk(*words)
        assert (code, out.count("published")) == (0, 2) and "1.m states no date" in err
        assert "published" not in gridrisk(*words)[1] and daemon.latest() is None
        daemon.publish(snapshot(0))
        periods = complete(daemon)["periods"]
    assert [each["total_load_mw"] for each in periods] == pytest.approx([120, 230])
    assert [each["level"] for each in periods] == ["ok", "over"]
