"""What the schedule keeps, and what the outlook says of figures that no longer hold."""

import json
from contextlib import closing
from dataclasses import replace
from unittest.mock import Mock

import pytest

from adapters.history.entry import StorageError
from adapters.history.outlooks import foreseen
from adapters.history.spool import Spool
from adapters.messages.exports import Exports
from adapters.metrics import Metrics, Reading
from adapters.mqtt.broker import digest_of
from adapters.mqtt.session import Delivery, Receipt
from adapters.mqtt.shortening import outlook_within
from models.errors import InputError
from models.steps import finish
from monitor.daemon.grid_setup import load_setup
from monitor.daemon.intake import Intake
from monitor.daemon.job import Job
from monitor.daemon.live_outlook import LiveOutlook, Premises
from monitor.daemon.schedule import Schedule
from monitor.settings.schema import GridSettings
from tests.feeds import START, at, export, snapshot
from tests.services import wait_for

WEEK = [snapshot(900 * n) for n in range(1, 673)]


@pytest.fixture(scope="module")
def setup():
    return load_setup(GridSettings(case="rbts"))


@pytest.fixture
def spool(tmp_path):
    with closing(Spool(tmp_path / "spool.db", 2**22)) as spool:
        yield spool


def delivery(message, kind="schedule", packet=1):
    return Delivery(kind, json.dumps(message).encode(), START, Receipt(1, packet, 1))


def send(schedule, message, retained=False):
    sent = replace(delivery(message), retained=retained)
    finish(schedule.take(sent, digest_of("schedule", sent.payload)))


def loads(schedule):
    return [json.loads(each.document).get("total_load_mw") for each in schedule.periods.values()]


def test_a_retained_schedule_does_not_undo_a_newer_one_but_a_sender_may(setup, spool):
    schedule, old = Schedule(setup, spool), snapshot(900, total_load_mw=100)
    send(schedule, old, retained=True)
    send(schedule, snapshot(900, total_load_mw=150))
    send(schedule := Schedule(setup, spool), old, retained=True)
    assert loads(schedule) == [150]
    send(schedule, old)
    assert loads(schedule) == [100]


def test_the_export_written_last_stands_and_only_its_parts_are_kept(setup, spool):
    def written(seconds, opened):
        return export(900, opened) | {"meta": {"modified": at(seconds)}, "total_load_mw": seconds}

    schedule = Schedule(setup, spool)
    send(schedule, written(10, ["L1"]))
    (replaced,) = schedule.periods.values()
    send(schedule, written(30, ["L2"]))
    send(schedule, written(20, ["L3"]))
    spool.archived([])
    (standing,) = (schedule := Schedule(setup, spool)).periods.values()
    assert loads(schedule) == [30] and not spool.network(replaced.network)
    exports = Exports(setup.grid, None, lambda _: schedule.parts(schedule.periods))
    grid = exports.grid_of(json.loads(standing.document))
    assert not grid.reliability.in_service[grid.component("L2")]


def test_a_schedule_that_is_too_large_is_refused_whole(setup, spool):
    schedule = Schedule(setup, spool)
    send(schedule, WEEK)
    with pytest.raises(InputError, match="1072 periods; the limit is 1000"):
        send(schedule, [snapshot(900 * n + 1) for n in range(400)])
    spool.max_bytes = spool.used_bytes + 1
    with pytest.raises(InputError, match="half of max_spool_bytes"):
        send(schedule, [snapshot(n, meta={"note": "x" * 900}) for n in range(300)])
    assert len(schedule.periods) == len(spool.periods()) == 672


def test_a_snapshot_overtakes_a_schedule_but_is_not_acknowledged_before_it(setup, spool):
    session, announce, store = Mock(), Mock(), spool.schedule
    spool.schedule = Mock(side_effect=StorageError("disk full"))
    schedule = Schedule(setup, spool)
    intake = Intake(setup.settings, Exports(setup.grid), spool, session, schedule, Mock(), announce)
    sent = delivery(WEEK[:20]), delivery(snapshot(0), "snapshot", 2)
    for each in sent:
        intake.deliver(each)
    intake.start()
    wait_for(lambda: "disk full" in str(intake.problem), 10)
    assert announce.call_args_list[0].args[0].timestamp == START
    assert not session.acknowledge.called and not schedule.periods
    spool.schedule = store
    wait_for(lambda: session.confirm_stored.called and intake.problem is None, 10)
    intake.stop()
    assert [call.args[0] for call in session.acknowledge.call_args_list] == [
        x.receipt for x in sent
    ]
    assert len(spool.periods()) == 20


def figures(periods, mean=1e-4, provisional=False):
    estimate = {"mean": mean, "low": mean / 2, "high": 2 * mean}
    common = {"lolp": estimate, "edns_mw": estimate, "lolp_above": {}, "operating": None}
    common |= {"level": "over", "converged": True, "provisional": provisional, "total_load_mw": 1}
    order = {"period": periods[-1]["timestamp"], "order_by": at(30)}
    listed = {"periods": [common | each for each in periods], "actions": [order], "assumptions": []}
    return listed | {"timestamp": at(0), "complete": True}


def test_only_the_periods_that_a_change_bears_on_are_out_of_date(setup, spool):
    def marks(live, key="periods", shown=None):
        message = (shown or outlook).message(Premises(Job("", live, ""), schedule.periods))
        return [each["out_of_date"] for each in message[key]]

    schedule, outlook = Schedule(setup, spool), LiveOutlook(setup, spool)
    send(schedule, WEEK[2:5])
    live = snapshot(0, network="a")
    outlook.post(figures(WEEK[2:5]), Premises(Job("", live, ""), schedule.periods))
    assert marks(snapshot(60, network="b", total_load_mw=99)) == [False] * 3
    assert (marks(live, "actions"), marks(snapshot(60), "actions")) == ([False], [True])
    assert marks(snapshot(60, changes={"opened": {"L1": at(60)}})) == [True] * 3
    assert marks(snapshot(901)) == marks(live, shown=LiveOutlook(setup, spool)) == [True] * 3
    send(schedule, WEEK[3] | {"total_load_mw": 99})
    assert marks(live) == [False, True, True]
    unfinished = figures(WEEK[2:4]) | {"complete": False}
    outlook.post(unfinished, Premises(Job("", live, ""), schedule.periods))
    assert marks(live) == [False, False, True]


def test_a_provisional_mean_reaches_neither_metrics_nor_history(setup, spool):
    schedule, outlook = Schedule(setup, spool), LiveOutlook(setup, spool)
    send(schedule, WEEK[:2])
    premises = Premises(Job("", snapshot(0), ""), schedule.periods)
    outlook.post(figures(WEEK[:1], 0.25, provisional=True), premises)
    message = outlook.message(premises)
    (row,) = spool.foreseen(9).values()
    assert (row["level"], row["lolp"], row["edns_mw"], row["lolp_high"]) == (
        "unknown",
        None,
        None,
        0.5,
    )
    assert [row] == list(foreseen(message, 0)) and message["worst"] is None
    about = {"name": "g", "threshold_mw": 0, "lolp_limit": 0.1, "focus": "1h"}
    about |= {"instability_limit": None, "stale_after_seconds": 1}
    reading = Reading(about, None, None, True, True, True, 0, 0, 0, 0, message)
    text = Metrics(lambda: [reading]).exposition().decode()
    assert 'level="unknown"} 2' in text and "lolp_max" not in text and "first_over" not in text


def test_an_outlook_too_large_for_the_broker_keeps_its_nearest_periods():
    payload = outlook_within(figures(WEEK) | {"pending": []}, 20_000)
    short = json.loads(payload)
    assert len(payload) <= 20_000 and short["periods"][0]["timestamp"] == at(900)
    assert len(short["periods"]) + short["left_out"]["periods"] == 672
