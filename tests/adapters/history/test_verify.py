"""`gridrisk verify`, and fitting, from a history on SQLite and on PostgreSQL."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from adapters.history.past_exports import PastExports
from adapters.messages.exports import Exports, columns_of
from models.grid.supply import in_service, supply_of
from models.markov.counting import Counting
from tests.adapters.history.test_earlier_releases import FIRST, SECOND, restored
from tests.feeds import START, entry, export
from tests.histories import YEAR, conditions, outages, stamp, store, store_entries
from tests.services import query

RBTS = load_case("rbts")
CASE = "--case", "rbts", "--horizons", "6h"


def checks_in(found):
    return {each["name"]: each for each in found["checks"]}


def test_lines_that_trip_three_times_as_often_are_found_and_fitted(
    url, tmp_path, gridrisk, gridrisk_json
):
    """Storms are reported, so their trips are neither blamed on the data nor fitted into it."""
    times = np.where(np.arange(len(RBTS.component_ids)) < RBTS.branch_slice.start, 1.0, 3.0)
    weather = {"storms": [(720.0 * k, 720.0 * k + 24) for k in range(24)], "storm_factor": 30.0}
    found = outages(RBTS, 2 * YEAR, np.random.default_rng(1), times, **weather)
    store(url, "rbts", conditions(RBTS, found, 2 * YEAR, every=12.0, **weather).values())
    verified = gridrisk_json("verify", "--db", url, *CASE)
    lines = checks_in(verified)["line trips"]
    assert (verified["verdict"], checks_in(verified)["unit trips"]["verdict"]) == ("off", "holds")
    hour = np.arange(2 * YEAR) + 0.5
    due = np.outer(np.where(hour % 720 < 24, 30.0, 1.0), RBTS.reliability.failure_rate_per_year)
    due[24 * 720 :] = RBTS.reliability.failure_rate_per_year
    for start, end, component in found:
        due[(hour >= start) & (hour < end), component] = 0.0
    assert lines["expected"] == pytest.approx(due[:, RBTS.branch_slice].sum() / YEAR, rel=0.01)
    assert lines["low"] < 3 < lines["high"] < 1.6 * lines["low"]
    assert f"lines trip {lines['ratio']:.1f} times as often as your data says" in verified["says"]

    table, first_year = tmp_path / "fitted.csv", ("--from", "2021-01-01", "--to", "2021-12-31")
    fit = gridrisk_json("fit", "outages", "--db", url, *CASE[:2], *first_year, "--output", table)
    assert fit["forced_outages"] == sum(x < YEAR and y - x > 1 / 60 for x, y, _ in found)
    data = load_case("rbts", table).reliability
    trips = sum(start < YEAR and at >= RBTS.branch_slice.start for start, _, at in found)
    ratio = trips / (due[:YEAR, RBTS.branch_slice].sum() / YEAR)
    assert data.failure_rate_per_year[RBTS.branch_slice].sum() == pytest.approx(
        21 * ratio, rel=0.05
    )
    assert data.mean_repair_hours[RBTS.branch_slice].mean() == pytest.approx(10, rel=0.2)
    later = gridrisk("verify", "--db", url, *CASE, "--outage-data", table, "--from", "2022-01-01")
    assert "Nothing is clearly off. The model holds for unit trips, line trips" in later[1]


def test_an_export_s_opening_is_a_trip_only_once_that_is_reported(
    tmp_path, gridrisk, gridrisk_json
):
    """L1 opens every other hour. The first time, an update then says that it was forced."""
    exports, entries = Exports(RBTS), []
    for hour in range(40):
        condition = exports.canonical(export(3600 * hour, ["L1"] * (hour % 2)))
        stored = {"condition": condition, "network": exports.parts_of(condition)}
        entries.append(replace(entry(3600 * hour), **stored))
    reported = entries[1].condition | entry(4000, outages=["L1"]).condition
    entries.append(replace(entry(4000), condition=reported, network=entries[1].network))
    store_entries(url := f"sqlite:///{tmp_path}/history.db", "rbts", entries)
    found = gridrisk_json("verify", "--db", url, *CASE)
    lines = checks_in(found)["line trips"]
    assert (lines["observed"], lines["unexplained"], found["verdict"]) == (1, 19, "undecided")
    assert lines["expected"] == pytest.approx((21 * 39 - 1.5 * 19) / YEAR, rel=0.06)
    assert "19 openings have no cause" in str(found["notes"])
    code, _, message = gridrisk("fit", "outages", "--db", url, *CASE[:2], "--from", "2026-01-16")
    assert code == 2 and "no sustained forced outage" in message and "openings" in message


def test_exports_that_are_read_quickly_are_the_same_grids(test_data):
    case = load_case(test_data / "data/france/2021-01-11.xiidm.gz", typical_outage_data=True)
    rng, whole = np.random.default_rng(0), case.detailed
    moved = rng.random(len(whole.switches.ids)) < 0.01
    changed = replace(
        whole,
        switches=replace(whole.switches, closed=whole.switches.closed ^ moved),
        generators=replace(whole.generators, p_mw=0.9 * whole.generators.p_mw),
        loads=replace(whole.loads, load_mw=1.1 * whole.loads.load_mw),
    )
    documents = [{"timestamp": stamp(0), "network": columns_of(x)} for x in (whole, changed)]
    quick, slow = PastExports(case), Exports(case)
    quick.canonical(documents[0])
    one, other = (x.grid_of(x.canonical(documents[1])) for x in (quick, slow))
    assert in_service(one) == in_service(other) != in_service(case)
    assert supply_of(one).supplied_mw == pytest.approx(supply_of(other).supplied_mw, abs=1e-6)
    assert one.intermittent_mw == other.intermittent_mw != case.intermittent_mw


def test_late_news_gaps_and_strange_ids(tmp_path, gridrisk_json):
    """G1's trip at 1:00 is heard of only after the load of 1:30, which was stored without it."""
    out = {2: ["G1"], 4: ["G1"], 6: ["nowhere"], 2000: ["G2"]}
    entries = [
        replace(
            entry(1800 * k, outages=out.get(k, ())),
            kind="update" if k else "snapshot",
            received_at=START + timedelta(seconds=3.5 if k == 2 else k),
        )
        for k in (*range(60), *range(2000, 2010))
    ]
    store_entries(url := f"sqlite:///{tmp_path}/history.db", "rbts", entries)
    found = gridrisk_json("verify", "--db", url, *CASE)
    assert checks_in(found)["unit trips"]["observed"] == 1
    assert found["hours_watched"] == 29.5 + 1.5 + 4.5
    notes = " ".join(found["notes"])
    assert "969 hours are left out" in notes and "0.5 hours are left out, whose snapshots" in notes


def test_what_retention_has_deleted_is_owned_up_to(tmp_path, gridrisk, gridrisk_json):
    url = f"sqlite:///{tmp_path}/history.db"
    store_entries(url, "rbts", [entry(600 * k, 1e-3) for k in range(100)])
    query(url, "UPDATE hours SET changed_at = '2020-01-01 00:00:00.000000'")
    with closing(Database(parse_url(url))) as database:
        while roll_ups.prune(Archive(database, "rbts", Counting()), START + timedelta(hours=5)):
            pass
    assert "deleted the snapshots before 2026-01-15T05" in str(
        gridrisk_json("verify", "--db", url, *CASE)["notes"]
    )
    code, _, message = gridrisk("verify", "--db", url, *CASE, "--to", "2026-01-15T03:00Z")
    assert code == 2 and "0 snapshots" in message and "retention" in message


@pytest.mark.parametrize("release", [FIRST, SECOND])
def test_an_earlier_release_s_history_and_the_report(url, tmp_path, gridrisk_json, release):
    page, given = tmp_path / "report.html", ("--db", restored(url, tmp_path, release))
    found = gridrisk_json("report", *given, "--case", "rbts", "--output", page)["verification"]
    stored = query(url, "SELECT condition FROM snapshots")
    assert found["snapshots"] == len(stored) and found["verdict"] == "undecided"
    assert found["last"] == max(json.loads(text)["timestamp"] for (text,) in stored)
    assert ("did not record missed updates" in str(found["notes"])) == (release == FIRST)
    assert found["says"] in page.read_text()
    assert gridrisk_json("report", *given, "--output", page)["verification"] is None
    assert "give a case" in page.read_text()
