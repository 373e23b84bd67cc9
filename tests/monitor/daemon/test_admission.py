import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import reduce

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.exports import Exports, columns_of
from adapters.messages.snapshots import merge
from adapters.mqtt.session import Delivery, Receipt
from models.errors import InputError
from monitor.daemon.admission import Admission
from monitor.daemon.condition import Condition
from monitor.settings.schema import GridSettings
from tests.feeds import at, snapshot

GRID = load_case("rbts")


class Door:
    """An admission, with the entries it has let in."""

    def __init__(self, remembered=None, **settings):
        self.entries = []
        self.admission = Admission(
            GridSettings(**settings), Exports(GRID), self.last_by, remembered
        )

    def last_by(self, time):
        earlier = [each for each in self.entries if each.timestamp <= time]
        return max(earlier, key=lambda each: each.timestamp, default=None)

    def send(self, message, kind="snapshot"):
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        delivery = Delivery(kind, payload, datetime.now(UTC), Receipt(0, 0, 1))
        entry, is_newest = self.admission.admit(delivery, "")
        self.entries.append(entry)
        return entry.condition, is_newest


@pytest.mark.parametrize("seed", range(50))
def test_the_condition_is_the_same_in_any_order_of_arrival(seed):
    rng, messages = np.random.default_rng(seed), []
    for time in range(12):
        fields = {
            "total_load_mw": 100.0 + time,
            "loads_mw": {str(rng.integers(2, 5)): float(time)},
            "outages": [{"id": f"G{time}"}],
        }
        given = {name: value for name, value in fields.items() if rng.random() < 0.5}
        messages.append(("snapshot" if rng.random() < 0.15 else "update", snapshot(time, **given)))
    in_order = reduce(lambda x, m: m[1] if m[0] == "snapshot" else merge(x, m[1]), messages, {})
    condition = Condition()
    for index in [*rng.permutation(12), *rng.permutation(12)[:4]]:
        condition = condition.after(*messages[index])
    assert condition.document == in_order


def test_a_late_trip_has_its_own_place_in_history_and_is_not_forgotten():
    door, trip = Door(), [{"id": "G1"}]
    door.send(snapshot(0, total_load_mw=150))
    door.send(snapshot(20, total_load_mw=170), "update")
    late = door.send(snapshot(10, outages=trip), "update")
    assert late == (snapshot(10, total_load_mw=150, outages=trip), False)
    assert door.admission.has_late_news

    restarted = Door(json.loads(json.dumps(door.admission.memory)))
    following = restarted.send(snapshot(30, total_load_mw=180), "update")
    assert following == (snapshot(30, total_load_mw=180, outages=trip), True)
    with pytest.raises(InputError, match="older than every snapshot at hand"):
        door.send(snapshot(-5, outages=[]), "update")


def test_a_condition_that_no_longer_fits_the_case_is_not_taken_for_a_healthy_grid():
    old = Condition().after("snapshot", snapshot(0, outages=[{"id": "G23"}]))
    door = Door({"condition": vars(old), "modes": []})
    with pytest.raises(InputError, match=r"G23.*send a snapshot"):
        door.send(snapshot(10, total_load_mw=150), "update")
    assert door.send(snapshot(20)) == (snapshot(20), True)


def test_limits_refuse_and_change_nothing():
    door = Door(max_modes=2, max_message_bytes=200)
    door.send(snapshot(0, mode="a"))
    door.send(snapshot(1, mode="b"))
    before = door.admission.memory
    for message, cause in [
        (snapshot(2, mode="c"), "the limit is 2 modes"),
        (snapshot(2, mode="a", meta="x" * 200), "the limit is 200"),
        ({"timestamp": (datetime.now(UTC) + timedelta(hours=1)).isoformat()}, "in the future"),
    ]:
        with pytest.raises(InputError, match=cause):
            door.send(message)
    assert door.admission.memory == before


def test_the_rate_limit_stops_a_flood_but_not_a_backlog():
    flooded, catching_up = Door(max_rate=0.05), Door(max_rate=0.05)
    for number in range(50):
        catching_up.send(snapshot(60 * number))
        with suppress(InputError):
            flooded.send(snapshot(number / 1000))
    assert (len(flooded.entries), len(catching_up.entries)) == (3, 50)


def test_meta_does_not_pile_up():
    door = Door()
    for time in range(300):
        condition, _ = door.send(snapshot(time, meta={f"key {time}": "x" * 100}), "update")
    assert "key 299" in condition["meta"]
    assert len(json.dumps(door.admission.memory)) < 12_000


@pytest.mark.parametrize("seed", range(4))
def test_mangled_messages_are_accepted_or_refused_and_nothing_else(seed):
    rng, door = np.random.default_rng(seed), Door()
    odd = [b"null", b"-1", b"1e999", b"1e-320", b"[]", b"{}", b'"\\ud800"', b'"\\u0000"', b"true"]
    odd += [b'"G2"', b"0", b"9" * 400, b'"2026-01-15T00:00:30Z"', b"[" * 3000, b"\xff", b'""']
    for _ in range(500):
        time = int(rng.integers(100))
        fields = {
            "mode": "a",
            "total_load_mw": 150,
            "loads_mw": {"2": 5},
            "outages": [{"id": "G1", "kind": "planned", "until": snapshot(900)["timestamp"]}],
            "standby": [{"id": "G2", "start_minutes": 5}],
            "forecast": [snapshot(3600, total_load_mw=160)],
            "meta": {"a": 1},
        }
        given = {name: value for name, value in fields.items() if rng.random() < 0.6}
        words = json.dumps(snapshot(time, **given), separators=(" , ", " : "))
        words = words.replace("}", " }").replace("{", "{ ").encode().split()
        words[rng.integers(len(words))] = odd[rng.integers(len(odd))]
        with suppress(InputError):
            door.send(b" ".join(words), str(rng.choice(["snapshot", "update"])))
    assert len(door.entries) > 5
    json.dumps([door.admission.memory, *(x.condition for x in door.entries)], allow_nan=False)
    for each in door.entries:
        assert b"\0" not in (each.payload + each.mode).encode()


def test_of_exports_with_one_date_the_last_written_stands():
    door, network = Door(), columns_of(GRID)
    newest = [
        door.send(snapshot(0, network=network, meta={"modified": at(written)}))[1]
        for written in (60, 30, 60.5, 60.5, 60)
    ]
    assert newest == [True, False, True, True, False]
    assert door.send(snapshot(1), "update")[0]["meta"] == {"modified": at(60.5)}
