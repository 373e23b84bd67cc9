"""Interruptions, doubts, acceptances and the record, through a real broker."""

import json
import signal
from datetime import UTC, datetime, timedelta

import pytest

from tests.feeds import at, export, snapshot
from tests.services import Daemon, Mosquitto, wait_for

API = "/api/v1/grids/rbts"
QUICK = {"case": "rbts", "cov": 0.1, "budget": 60, "horizons": "1h"}
DISPATCH = {"dispatch_mw": {"G1": 40, "G2": 40, "G3": 10, "G4": 20, "G7": 35, "G8": 20, "G9": 20}}
"""It puts 58 MW on L1."""


def explained(daemon):
    return wait_for(lambda: ((x := daemon.latest())["explanation"] or {}).get("complete") and x)


def accept(daemon, kind, **more):
    request = {"kind": kind, "reason": "known", "hours": 1} | more
    return daemon.get(f"{API}/acceptances", request)["acceptances"]


def now(seconds):
    return {"timestamp": (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()}


def test_a_blackout_is_kept_through_a_kill_and_the_past_through_new_data(tmp_path, gridrisk):
    with Mosquitto(tmp_path) as broker, Daemon(tmp_path, **QUICK, broker=broker.url) as daemon:
        assert daemon.assess(export(60, ["L9"], {"6": 0}))["state"] == "normal"
        daemon.publish(export(0))
        wait_for(lambda: daemon.latest()["state"] == "risk")
        daemon.stop(signal.SIGKILL)
        daemon.start()
        assert daemon.metric("gridrisk_interrupted_megawatts") == 20
        dark = daemon.assess(export(120, ["L9"], {"6": 0}))
        assert (dark["interrupted_mw"], dark["opened"]) == (20, [{"id": "L9", "since": at(60)}])
        tripped = daemon.get(f"{API}/what-if", {"outages": ["L9"]})
        assert "open already" in str(tripped["assumptions"]) and tripped["shed_mw"] == 0

        daemon.assess(export(180) | DISPATCH | {"ratings_mw": {"L1": 50}})
        then = explained(daemon)
        daemon.assess(export(240))
        (tmp_path / "worse.csv").write_text("id,failure_rate_per_year,mean_repair_hours\nL9,0,10")
        daemon.configure(outage_data="worse.csv")
        daemon.restart()
        daemon.assess(export(300))
        explained(daemon)
        past, present = (daemon.get(f"{API}/results/{at(x)}") for x in (200, 300))
        assert daemon.request(f"{API}/results/{at(-1)}")[0] == 404
        stored = daemon.sql(
            "SELECT state, interrupted_mw, opened FROM risk_history ORDER BY timestamp"
        )
    assert stored[:4] == [("normal", 0, "[]"), *[("risk", 20, '["L9"]')] * 2, ("normal", 0, "[]")]
    for part in "contributors", "actions":
        assert (
            past["explanation"][part] == then["explanation"][part] != present["explanation"][part]
        )
    assert (past["timestamp"], past["age_seconds"]) == (at(180), 20)
    assert past["overloaded"] == then["overloaded"] and "L1" in past["overloaded"]["now"]
    assert past["basis"]["outage_data"]["digest"] != present["basis"]["outage_data"]["digest"]

    printed = gridrisk("history", "--config", daemon.config, "--at", at(200))[1]
    assert all(
        x in printed for x in ("normal (overloaded)", "Overloaded: L1", "Advice: redispatch")
    )
    assert "Load interrupted: 0.7 MWh" in gridrisk("history", "--config", daemon.config)[1]


def test_what_is_accepted_is_marked_until_it_expires_or_worsens(tmp_path):
    def is_accepted():
        return daemon.metric("gridrisk_branch_accepted", branch="L1", when="now")

    with Daemon(tmp_path, **QUICK, http_token="a-token-for-this-test") as daemon:
        daemon.assess(export(0) | DISPATCH | {"ratings_mw": {"L1": 50}})
        explained(daemon)
        for request, headers, status in [
            ({}, {}, 401),
            (
                {},
                {"Authorization": "Bearer a-token-for-this-test", "Sec-Fetch-Site": "cross-site"},
                403,
            ),
            ({"reason": " "}, None, 400),
            ({"hours": 0}, None, 400),
            ({"until": at(0)}, None, 400),
            ({"ids": ["L8"]}, None, 400),
            ({"kind": "radial_load", "ids": ["L1"]}, None, 400),
            ({"kind": "interruption"}, None, 400),
        ]:
            body = {"kind": "overload", "reason": "known", "hours": 1} | request
            assert daemon.request(f"{API}/acceptances", body, headers)[0] == status, request
        assert is_accepted() == 0
        accept(daemon, "overload", ids=["l1"], reason="<b>known</b>")
        accept(daemon, "radial_load", ids=["L9"])
        daemon.restart()
        assert is_accepted() == 1
        assert [x["reason"] for x in daemon.get(f"{API}/results/{at(0)}")["accepted"]] == [
            "<b>known</b>",
            "known",
        ]

        # L9 fails once a year, and takes ten hours to mend. A storm on it has not been accepted.
        stormy = daemon.assess(snapshot(30, failure_rate_factors={"L9": 100}), "update")
        assert stormy["accepted_lolp"] == pytest.approx(10 / 8760 * 0.09516, rel=1e-3)
        daemon.assess(snapshot(40, ratings_mw={"L1": 45}), "update")
        assert is_accepted() == 0

        assert daemon.assess(export(60, ["L9"]))["state"] == "risk"
        accept(daemon, "interruption")
        wait_for(lambda: daemon.latest()["state"] == "normal")
        assert daemon.assess(export(120, ["L9"]))["interrupted_mw"] == 0
        daemon.assess(export(180))
        assert daemon.assess(export(240, ["L9"]))["state"] == "risk", "this is another"
        accept(daemon, "interruption", hours=4 / 3600)
        wait_for(lambda: daemon.latest()["state"] == "normal")
        wait_for(lambda: daemon.latest()["state"] == "risk")
        assert daemon.get(f"{API}/results/{at(60)}")["state"] == "risk", "that is what was shown"


def test_it_knows_when_it_does_not_know(tmp_path):
    def doubt():
        return daemon.latest()["condition_uncertain"] and daemon.latest()["assumptions"][0]

    with Daemon(tmp_path, **QUICK) as daemon, daemon.feed() as feed:
        feed.assess(now(-60))
        feed.refusal(snapshot(0, outages=["L99"]), "update")
        assert not feed.assess(now(-50), "update")["condition_uncertain"], "that was long overtaken"
        feed.refusal(now(-40) | {"outages": ["G1", "L99"]}, "update")
        assert "an update was refused" in wait_for(doubt)
        assert not feed.assess(now(200))["condition_uncertain"]
        feed.publish(now(0) | {"outages": ["G1"]})
        assert "dated ahead" in wait_for(doubt)
        assert not feed.assess(now(201))["condition_uncertain"]


def test_history_ends_up_converged_and_explained(tmp_path):
    """The budget is far too short, and the worker dies before it has finished the live result."""
    settings = {"budget": 0.01, "horizons": "1h,24h", "threshold_mw": 100, "cov": 0.1}
    with Daemon(tmp_path, "rts79", **settings) as daemon, daemon.feed() as feed:
        for minute in range(3):
            feed.publish(snapshot(60 * minute, total_load_mw=2300 + 200 * minute))
        wait_for(lambda: [x for x in feed.results if x["timestamp"] == at(120)], every=0.001)
        for worker in daemon.workers:
            worker.kill()
        wait_for(lambda: daemon.metric("gridrisk_worker_restarts_total"))
        explained(daemon)
        feed.publish(snapshot(180))

        def is_finished(seconds):
            status, text = daemon.request(f"/api/v1/grids/rts79/results/{at(seconds)}")
            return status == 200 and (json.loads(text)["explanation"] or {}).get("complete")

        wait_for(lambda: all(map(is_finished, (0, 60, 120))))
        for view in "risk_history", "severity_history":
            rough = f"SELECT count(*) FROM {view} WHERE lolp IS NULL OR NOT converged"
            wait_for(lambda rough=rough: daemon.sql(rough) == [(0,)])
