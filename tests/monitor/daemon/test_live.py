"""One daemon on a real Mosquitto, used as a control room would use it."""

import json
import subprocess
from datetime import datetime
from itertools import count

import jsonschema
import pytest

from tests.feeds import at, snapshot
from tests.services import Daemon, Mosquitto, program, wait_for

API = "/api/v1/grids/rts79"
days = (3600 * 24 * day for day in count(1))
"""Each test takes a later day, so that its snapshots are the newest."""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    tables = '[grids.rts79]\n[grids."北 2"]\ncase = "wscc9"\nstability_interval = 0'
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, broker=broker.url, tables=tables, budget=60, seed=1) as daemon,
    ):
        assert daemon.metric("gridrisk_lolp") is None
        assert daemon.request(f"{API}/latest")[0] == 404
        yield daemon
    assert daemon.process.returncode == 0
    assert "Traceback" not in daemon.log.read_text()


@pytest.fixture
def feed(daemon):
    with daemon.feed() as feed:
        yield feed


def stored(daemon, seconds, columns):
    when = at(seconds).replace("T", " ").rstrip("Z")
    where = f"grid = 'rts79' AND timestamp LIKE '{when}%'"
    return wait_for(lambda: daemon.sql(f"SELECT {columns} FROM risk_history WHERE {where}"))


def test_the_same_right_numbers_everywhere(daemon, feed, test_data):
    rows = map(json.loads, (test_data / "reference" / "indices.jsonl").read_text().splitlines())
    row = next(x for x in rows if x["case"] == "rts79" and x["snapshot"].get("outages"))
    time = next(days)
    result = feed.assess(row["snapshot"] | snapshot(time))
    rows = {
        x[0]: x[1:] for x in stored(daemon, time, "horizon, lolp, lolp_low, lolp_high, edns_mw")
    }
    assert list(result["horizons"]) == ["15m", "1h", "4h", "24h"]
    for name, risk in result["horizons"].items():
        lolp = risk["lolp"]
        published = lolp["mean"], lolp["low"], lolp["high"], risk["edns_mw"]["mean"]
        gauges = "lolp", "lolp_low", "lolp_high", "edns_megawatts"
        scraped = tuple(daemon.metric(f"gridrisk_{x}", grid="rts79", horizon=name) for x in gauges)
        assert published == scraped == rows[name]
        if truth := row["expected"].get(name):
            assert lolp["mean"] == pytest.approx(truth["lolp"], rel=0.1)
    assert daemon.latest()["horizons"] == result["horizons"]
    stamp = daemon.metric("gridrisk_snapshot_timestamp_seconds", grid="rts79")
    assert stamp == datetime.fromisoformat(at(time)).timestamp()
    assert daemon.latest()["stale"], "an old snapshot is assessed, but does not look fresh"


def test_bad_messages_are_refused_with_their_cause(daemon, feed):
    before = daemon.metric("gridrisk_snapshots_total", grid="rts79", outcome="rejected")
    bad = {
        b'{"timestamp": "2026-01-15T00:00:00Z", "outage": []}': "the nearest is 'outages'",
        b'{"timestamp": "2026-01-15T00:00:00Z", "total_load_mw": NaN}': "not a finite number",
        b'{"timestamp": "2026-01-15T00:00:00Z", "available_mw": {"G1": -1}}': "negative",
        b'{"timestamp": "2199-01-15T00:00:00Z"}': "in the future",
        b'{"mode": "a", "mode": "b"}': "given twice",
        b"[" * 100_000: "nested",
        b" " * 5_000_000: "the limit is",
        b"\x00\xff\n": "",
    }
    for payload, cause in bad.items():
        assert cause in feed.refusal(payload)
        assert cause in daemon.log.read_text()
    after = daemon.metric("gridrisk_snapshots_total", grid="rts79", outcome="rejected")
    assert after == before + len(bad)
    assert feed.assess(snapshot(next(days)))["state"] == "normal"


def test_updates_merge_and_late_or_repeated_messages_leave_the_live_result(daemon, feed):
    time = next(days)
    first = snapshot(time, total_load_mw=2000, outages=[{"id": "G23"}])
    feed.assess(first)
    live = feed.assess(snapshot(time + 600, total_load_mw=2100), "update")
    assert (live["state"], live["total_load_mw"]) == ("contingency", 2100)

    feed.publish(first)
    feed.publish(snapshot(time - 300, total_load_mw=3500))
    assert stored(daemon, time - 300, "DISTINCT state, shed_mw") == [("risk", 95)]
    assert len(stored(daemon, time, "horizon")) == 4
    assert daemon.latest()["horizons"] == live["horizons"]
    assert feed.results[-1]["timestamp"] == live["timestamp"]
    assert daemon.metric("gridrisk_snapshots_total", grid="rts79", outcome="duplicate") == 1


def test_a_burst_is_answered_newest_first_and_then_filled_in(daemon, feed):
    time = next(days)
    for minute in range(20):
        feed.publish(snapshot(time + 60 * minute, mode="burst"))
    feed.assess(snapshot(time + 1200, mode="burst"))
    wait_for(lambda: feed.results[-1]["markov"]["observed_transitions"] == 20)
    times = [each["timestamp"] for each in feed.results if each["mode"] == "burst"]
    assert times == sorted(times)
    assert len(set(times)) < 20
    history = f"{API}/history?from={at(time)}"
    wait_for(lambda: len(daemon.get(history)["points"]) == 21)
    assert daemon.get(history)["state_seconds"] == {"normal": 1200, "contingency": 0, "risk": 0}

    after_a_gap = feed.assess(snapshot(time + 20_000, mode="burst"))
    assert after_a_gap["markov"]["observed_transitions"] == 20
    other_mode = feed.assess(snapshot(time + 20_060, mode="other"))
    assert other_mode["markov"]["observed_transitions"] == 0
    assert other_mode["markov"]["horizons"]["15m"]["risk"] > 0


def test_a_what_if_is_set_beside_the_present_and_leaves_no_trace(daemon, feed):
    time = next(days)
    live = feed.assess(snapshot(time, total_load_mw=2500))
    stored(daemon, time, "horizon")
    before = daemon.sql("SELECT count(*) FROM snapshots")
    answer = daemon.get(f"{API}/what-if", {"outages": [{"id": "L5"}]})
    assert (answer["state"], answer["total_load_mw"]) == ("contingency", 2500)
    # Bus 6 then hangs on L10, which fails 0.33 times a year.
    assert answer["horizons"]["15m"]["lolp"]["mean"] == pytest.approx(0.33 / 8760 / 4, rel=0.1)
    assert answer["present"]["horizons"] == daemon.latest()["horizons"] == live["horizons"]
    assert daemon.sql("SELECT count(*) FROM snapshots") == before
    assert feed.assess(snapshot(time + 1), "update")["state"] == "normal"


def test_the_stability_scheduler_of_a_second_grid(daemon):
    path, time = "/api/v1/grids/%E5%8C%97%202", next(days)
    found = []
    for seconds, factor in (time, 1), (time + 60, 100):
        storm = {f"L{number}": factor for number in range(1, 10)}
        message = snapshot(seconds, dispatch_mw={"G2": 230}, failure_rate_factors=storm)
        daemon.assess(message, grid="北 2")
        wait_for(
            lambda s=seconds: (
                (daemon.get(f"{path}/latest")["stability"] or {}).get("timestamp") == at(s)
            )
        )
        found.append(daemon.get(f"{path}/latest")["stability"]["instability_probability"]["mean"])
    assert 30 < found[1] / found[0] < 300
    assert daemon.metric("gridrisk_instability_probability", grid="北 2") == found[1]
    assert daemon.metric("gridrisk_instability_probability", grid="rts79") is None
    rows = "SELECT probability FROM stability_history ORDER BY timestamp"
    wait_for(lambda: daemon.sql(rows) == [(each,) for each in found])
    assert [x["instability_probability"] for x in daemon.get(f"{path}/history")["points"]] == found


def test_the_explanation_follows_and_every_answer_fits_the_description(daemon, feed):
    feed.assess(snapshot(next(days)))
    fields = {"outages": [{"id": "L5"}], "total_load_mw": 2000, "dispatch_mw": {"G23": 400}}
    first = feed.assess(snapshot(next(days), **fields))
    wait_for(lambda: (feed.results[-1]["explanation"] or {}).get("complete"))
    explanation = feed.results[-1]["explanation"]
    assert first["explanation"] is None
    assert explanation["n_minus_1_failures"] == ["L10"]
    assert daemon.metric("gridrisk_n_minus_1_secure", grid="rts79") == 0

    wait_for(lambda: daemon.sql("SELECT count(*) FROM snapshots")[0][0] > 1)
    described = daemon.get("/api/v1/openapi.json")
    api = "/api/v1/grids/{grid}"
    accepted = {"kind": "overload", "ids": ["L10"], "up_to": 1.1, "reason": "known", "hours": 1}
    feed.publish({"timestamp": first["timestamp"], "outages": ["G23"]}, "schedule")
    wait_for(lambda: daemon.metric("gridrisk_outlook_lolp_max", grid="rts79") is not None)
    given = {
        ("post", f"{api}/outlook/requests"): ("", {"request": "L11 1h"}),
        ("post", f"{api}/what-if"): ("?explain=true", {"load_sigma": 0, "what_if": ["load +5%"]}),
        ("post", f"{api}/acceptances"): ("", accepted),
        ("delete", f"{api}/acceptances"): ("?kind=overload&id=L10", None),
    }
    routes = [(x, *each) for x, methods in described["paths"].items() for each in methods.items()]
    for path, method, operation in routes:
        parameters, body = given.get((method, path), ("", None))
        url = path.format(grid="rts79", timestamp=first["timestamp"]) + parameters
        status, text = daemon.request(url, body, method=method.upper())
        assert status == 200, text
        if content := operation["responses"]["200"]["content"].get("application/json"):
            schema = content["schema"] | {"components": described["components"]}
            jsonschema.validate(json.loads(text), schema)
    metrics = daemon.request("/metrics")[1]
    subprocess.run([program("promtool"), "check", "metrics"], input=metrics, text=True, check=True)


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/api/v1/grids/rts97/latest", None, 404, "the nearest is 'rts79'"),
        (f"{API}/history?step=0", None, 400, "step:"),
        (f"{API}/history?mode=%00", None, 400, "mode:"),
        (f"{API}/history?format=xml", None, 400, "format:"),
        (f"{API}/what-if", {"outages": [{"id": "L55"}]}, 400, "the nearest is 'L5'"),
        (f"{API}/what-if", {"what_if": ["load +1%", "trip L55"]}, 400, "what_if[1]: unknown"),
        (f"{API}/what-if", {"what_if": "trip L5"}, 400, "what_if: expected a list"),
        (f"{API}/network?at=noon", None, 400, "at:"),
        (f"{API}/what-if", b"{", 400, "not valid JSON"),
        (f"{API}/what-if", None, 405, "not allowed"),
    ],
)
def test_bad_requests(daemon, path, body, status, cause):
    found, text = daemon.request(path, body)
    assert found == status
    assert cause in json.loads(text)["error"]


def test_replay_and_history_commands(daemon, gridrisk, gridrisk_json, tmp_path):
    time = next(days)
    lines = [snapshot(time + 900 * i, total_load_mw=mw) for i, mw in enumerate([2000, 2800, 2200])]
    (path := tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, lines)))
    sent = gridrisk_json(
        "replay", path, "--grid", "rts79", "--broker", daemon.broker, "--speed", 9000
    )
    assert sent["published"] == 3
    for name, is_known in ("rts79", True), ("rts97", False):
        complaint = gridrisk(
            "replay", path, "--grid", name, "--broker", daemon.broker, "--limit", 1
        )[2]
        assert ("no daemon has announced" not in complaint) == is_known
    history = "history", "--config", daemon.config, "--grid", "rts79", "--from", at(time)
    wait_for(lambda: len(gridrisk_json(*history)["points"]) == 3)
    (day,) = gridrisk_json(*history, "--step", "1d")["points"]
    worst = gridrisk_json(*history)["worst"][0]
    assert (day["lolp"], day["snapshots"], worst["timestamp"]) == (worst["lolp"], 3, at(time + 900))
    assert f"{worst['lolp']:.2e}" in gridrisk(*history)[1]
    assert repr(worst["lolp"]) in gridrisk(*history, "--csv")[1]

    again = gridrisk_json(*history, "--reassess", "again", "--horizons", "1h")
    assert (again["grid"], len(again["points"])) == ("again", 3)
    assert again["worst"][0]["lolp"] == pytest.approx(worst["lolp"], rel=0.15)
    assert gridrisk_json(*history)["worst"][0] == worst
    assert "never overwritten" in gridrisk(*history, "--reassess", "rts79")[2]
