import json
import re
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import canonical, to_snapshot
from adapters.mqtt.embedded import EmbeddedBroker
from adapters.mqtt.publisher import Publisher
from models.explanation.actions import actions
from models.explanation.baseline import Baseline
from models.steps import finish
from monitor import demo_day
from tests.feeds import at, snapshot
from tests.random_grids import assessor
from tests.services import PATIENCE_SECONDS, ROOT, free_port, listening, wait_for


def test_the_demo_runs_with_its_usual_ports_taken():
    command = [sys.executable, "-m", "monitor", "demo", "--snapshots", "6", "--interval", "0"]
    with ExitStack() as taken:
        for port in 1883, 8750:
            with suppress(OSError):
                taken.enter_context(socket.create_server(("127.0.0.1", port)))
        done = subprocess.run(
            command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_SECONDS
        )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    rows = [line.split() for line in done.stdout.splitlines()[1:]]
    assert [row[2] for row in rows] == ["normal"] * 4 + ["contingency"] * 2
    assert float(rows[4][3]) > 100 * float(rows[3][3])
    assert re.search(
        r"Outlook: over the limit at 17:00, 18:00.*; order G1[34].* by 13:00", done.stderr
    )


def test_the_demos_broker_takes_the_port_that_it_is_given(gridrisk):
    port, http = free_port(), f"127.0.0.1:{free_port()}"
    command = [sys.executable, "-m", "monitor", "demo", "--broker-port", str(port), "--http", http]
    with subprocess.Popen(
        command, cwd=ROOT, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as demo:
        try:
            said = next(line for line in demo.stderr if b"MQTT:" in line)
            assert f"127.0.0.1:{port}," in said.decode() and listening(port)
        finally:
            demo.terminate()
    code, _, err = gridrisk("demo", "--broker-port", "mqtt")
    assert code == 2 and "--broker-port: " in err


@pytest.mark.parametrize("day", [demo_day.ADEQUACY, demo_day.STABILITY])
def test_every_moment_of_a_day_is_valid_and_every_event_is_told(day):
    grid, moments, news = load_case(day.case), day.moments(np.random.default_rng(0)), ""
    for _ in range(24 * demo_day.STEPS_PER_HOUR):
        moment = next(moments)
        canonical(moment.snapshot(datetime.now(UTC)), grid)
        news += moment.news
    assert all(event.begins in news and event.ends in news for event in day.events)


def test_a_trip_leaves_an_overload_and_the_advice_clears_it():
    day, grid = demo_day.ADEQUACY, load_case("rts79")
    moments = {x.clock: x for x in islice(day.moments(np.random.default_rng(0)), 16)}

    def assessed(clock):
        document = canonical(moments[clock].snapshot(datetime.now(UTC)), grid)
        assessment = assessor(grid, "1h").begin(to_snapshot(document))
        return assessment.run().operating, Baseline.of(assessment)

    assert assessed("09:00")[0].excess_mw == assessed("10:15")[0].excess_mw == 0
    operating, baseline = assessed("10:00")
    assert [overload.branch for overload in operating.overloads_now] == ["L23"]
    first = finish(actions(baseline))[0]
    assert (first.kind, first.measure, first.after) == ("redispatch", "overloads_now_count", 0)


@pytest.fixture
def replayed(gridrisk_json):
    """Replays to the embedded broker, and gives what a subscriber heard."""
    with closing(EmbeddedBroker(0)) as broker, Publisher(broker.address) as listener:

        def replay(grid, *arguments):
            heard = []
            listener.listen(grid, "snapshot", lambda payload: heard.append(json.loads(payload)))
            sent = gridrisk_json("replay", *arguments, "--broker", broker.address, "--speed", "max")
            wait_for(lambda: len(heard) == sent["published"])
            return heard

        yield replay


def test_replay_of_the_day_ahead_series(replayed, test_data):
    folder = test_data / "data" / "rts-gmlc"
    grid = load_case(folder)
    heard = replayed(grid.name, folder, "--from", "2020-07-01T00:00Z", "--limit", 3)
    assert [canonical(x, grid)["timestamp"] for x in heard] == [
        f"2020-07-01T0{h}:00:00Z" for h in range(3)
    ]


def test_replay_as_of_now_moves_every_time_alike(replayed, tmp_path):
    line = snapshot(0, outages=[{"id": "L1", "until": at(7200)}], meta={"timestamp": "kept"})
    (path := tmp_path / "a.jsonl").write_text(json.dumps(line))
    start = datetime.now(UTC)
    (heard,) = replayed("x", path, "--grid", "x", "--now")
    now, until = map(datetime.fromisoformat, (heard["timestamp"], heard["outages"][0]["until"]))
    assert (now >= start, until - now, heard["meta"]) == (True, timedelta(hours=2), line["meta"])


def test_replay_and_history_say_what_is_wrong(gridrisk, tmp_path):
    (path := tmp_path / "a.jsonl").write_text(json.dumps(snapshot(0)))
    replay = "replay", path, "--grid", "x", "--broker", f"mqtt://127.0.0.1:{free_port()}"
    assert "cannot connect to the broker" in gridrisk(*replay)[2]
    path.write_text(json.dumps(snapshot(0)) + "\n{}")
    assert "a.jsonl, line 2: timestamp is missing" in gridrisk(*replay)[2]
    assert "no such database" in gridrisk("history", "--db", tmp_path / "none.db")[2]
    assert not (tmp_path / "none.db").exists()
