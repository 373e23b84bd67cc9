"""However exports and updates arrive, each ends up with the changes it would have had in order."""

import json
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.history import spool as spool_module
from adapters.history.spool import Spool
from adapters.messages.exports import Exports
from adapters.mqtt.session import Delivery, Receipt
from monitor.daemon.admission import Admission
from monitor.daemon.job import Job
from monitor.daemon.succession import Succession
from monitor.settings.schema import GridSettings
from tests.feeds import at, export, snapshot

RBTS = load_case("rbts")


@pytest.fixture
def spool(tmp_path):
    with closing(Spool(tmp_path / "spool.db", 2**26)) as spool:
        yield spool


def send(spool, message):
    """With a restart before it, and another before it is settled."""
    exports, kind = (
        Exports(RBTS, None, spool.network),
        "snapshot" if "network" in message else "update",
    )
    admission = Admission(GridSettings(), exports, spool.last_by, spool.note("admission"))
    delivery = Delivery(kind, json.dumps(message).encode(), datetime.now(UTC), Receipt(0, 0, 1))
    entry, is_newest = admission.admit(delivery, message["timestamp"])
    entry = (succession := Succession(exports, spool)).placed(entry, is_newest)
    newest = {"newest": vars(Job.of(entry))} if is_newest else {}
    spool.add([entry], admission=admission.memory, succession=succession.memory, **newest)
    Succession(exports, spool).settle()


@pytest.mark.parametrize("seed", range(12))
def test_any_order_of_arrival(spool, seed):
    rng, messages, expected, since = np.random.default_rng(seed), [export(0)], [{}], {}
    for time in range(60, 540, 60):
        if rng.random() < 0.25:
            messages.append(snapshot(time, total_load_mw=150))
        else:
            opened = [name for name in ("L9", "G3") if rng.random() < 0.6]
            since = {name: since.get(name, at(time)) for name in opened}
            messages.append(export(time, opened))
        changes = {"opened": since} if since else {}
        if "L9" in since:
            changes["interrupted"] = {"6": {"mw": 20, "since": since["L9"]}}
        expected.append(changes)
    # An update needs something before it, so those come last when the first export is late too.
    order = rng.permutation(len(messages)).tolist()
    for index in sorted(order, key=lambda k: "network" not in messages[k] if seed % 2 else k > 0):
        send(spool, messages[index])
    assert [each.condition.get("changes", {}) for each in spool.since(0, "")] == expected
    assert spool.note("newest")["condition"].get("changes", {}) == expected[-1]


def test_a_result_from_before_a_revision_is_not_kept(spool):
    send(spool, export(60, ["L9"]))
    spool.record(at(60), {"state": "normal"})
    send(spool, export(0))
    spool.record(at(60), {"state": "normal"})
    assert (spool.backlog, spool.awaiting(at(60)).condition["changes"]["opened"]) == (
        2,
        {"L9": at(60)},
    )


def test_an_old_export_does_not_end_what_began_in_those_that_have_left(spool, monkeypatch):
    monkeypatch.setattr(spool_module, "KEPT_ENTRIES", 1)
    for message in export(0), export(60, ["L9"]), export(120, ["L9"]):
        send(spool, message)
        spool.record(
            message["timestamp"],
            {"state": "risk"},
            changes=spool.note("newest")["condition"].get("changes"),
        )
    spool.archived(spool.unarchived(10))
    send(spool, export(-86400, ["L9"]))
    assert spool.note("newest")["condition"]["changes"]["opened"] == {"L9": at(60)}
