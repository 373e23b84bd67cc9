"""AC flows, remedies and busbar outages, through the daemon."""

from datetime import UTC, datetime

import pytest

from adapters.history import wording
from tests.models.operating.test_remedies import TABLES
from tests.services import Daemon, wait_for


def snapshot(**fields):
    return {"timestamp": datetime.now(UTC).isoformat(), "dispatch_mw": {"G": 230}, **fields}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    (case := tmp_path_factory.mktemp("ac") / "stow").mkdir()
    for name, text in TABLES.items():
        (case / f"{name}.csv").write_text(text)
    settings = {"power_flow": "ac", "never_switch": ["W", "F"], "typical_outage_data": True}
    with Daemon(case.parent / "daemon", case, **settings) as daemon:
        yield daemon


def explained(daemon, message):
    timestamp = daemon.assess(message)["timestamp"]

    def whole():
        result = daemon.latest()
        is_done = result["timestamp"] == timestamp and (result["explanation"] or {}).get("complete")
        return is_done and result

    return wait_for(whole)


def test_a_trip_shows_its_remedy_and_once_it_happens_that_is_an_action(daemon):
    (remedy,) = explained(daemon, snapshot())["explanation"]["remedies"]
    assert (remedy["trip"], remedy["steps"]) == ("A", ["open breaker coupler at Stow"])
    assert daemon.metric("gridrisk_ac_solved") == 1

    result = explained(daemon, snapshot(outages=["A"]))
    (action,) = (each for each in result["explanation"]["actions"] if each["kind"] == "switch")
    assert (action["update"], action["before"], action["after"]) == (remedy["update"], 1, 0)
    assert any(x.startswith("open breaker coupler at Stow: ") for x in wording.advice(result))
    answer = daemon.get("/api/v1/grids/stow/what-if", action["update"])
    assert answer["operating"]["overloads_now_count"] == 0
    assert answer["operating"]["loaded_branches"].get("W", 0) < 1


def test_a_busbar_outage_sheds_the_load_on_it(daemon):
    result = daemon.assess(snapshot(outages=["S2"]))
    assert (result["state"], result["shed_mw"]) == ("risk", 30)
    assert daemon.assess(snapshot(outages=[]))["shed_mw"] == 0
    later = [{"id": "S2", "from": "2100-01-01T00:00Z"}]
    assert daemon.assess(snapshot(outages=later))["state"] == "normal"


def test_a_state_with_no_solution_shows_in_the_metrics(daemon):
    heavy = {"loads_mw": {"town": 400}, "dispatch_mw": {"G": 430}}
    daemon.assess(snapshot(outages=["A", "F"], **heavy))
    assert daemon.metric("gridrisk_trip_unsolved", trip="B") == 1
    operating = daemon.assess(snapshot(outages=["A", "F", "B"], **heavy))["operating"]
    assert (operating["power_flow"], daemon.metric("gridrisk_ac_solved")) == ("dc", 0)
    assert daemon.metric("gridrisk_unsolved_trips") is None
