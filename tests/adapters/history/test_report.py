"""The report and the totals behind it, on SQLite and on PostgreSQL."""

from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from html.parser import HTMLParser

import pytest

from adapters.history import roll_ups, tables
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from models.markov.counting import Counting
from tests.feeds import at, entry
from tests.services import query

HOUR, NAME = 3600, "<script>L1"
BASIS = {
    "release": "1",
    "case": "north",
    "outage_data": {"file": None, "typical": False, "digest": "0"},
    "settings": {"threshold_mw": 100, "lolp_limit": 1e-3, "focus": "1h"},
}


def recorded(seconds, above=1e-5, loading=0.7, interrupted_mw=0.0, provisional=False):
    """The larger the severe risk, the smaller the risk of any loss."""
    state = "risk" if interrupted_mw else "normal"
    plain = entry(seconds, 1e-23 if provisional else 0.02 - above, state, horizons=["1h"])
    flags = {"converged": not provisional, "provisional": provisional}
    severe = {"mean": above, "stderr": 0, "low": above, "high": 0.5 if provisional else above}
    risk = plain.result["horizons"]["1h"] | flags | {"lolp_above": {"100": severe | flags}}
    counts = {"overloads_now_count": int(loading > 1), "overloads_after_trip_count": 0}
    operating = counts | {"imbalance_mw": 0, "overload_probability": 0, "response": None}
    contributors = [{"outages": [NAME if above > 1e-3 else "G1"], "probability": above}]
    result = plain.result | {
        "timestamp": at(seconds),
        "shed_mw": 0.0,
        "horizons": {"1h": risk},
        "operating": operating | {"loaded_branches": {NAME: loading}},
        "overloaded": {"now": {NAME: loading} if loading > 1 else {}},
        "interrupted_mw": interrupted_mw,
        "opened": [{"id": "L9"}] if interrupted_mw else [],
        "outages": [],
        "assumptions": [],
        "explanation": {"contributors": contributors, "actions": [], "complete": True},
        "basis": BASIS,
    }
    return replace(plain, result=result)


@pytest.fixture
def archive(url):
    """Every ten minutes for twelve hours, less a gap from 06:00 to 08:00."""
    unusual = {600: {"above": 4e-3}, 1200: {"above": 2e-3}, 3 * HOUR: {"loading": 1.3}}
    unusual |= {4 * HOUR + x: {"interrupted_mw": 240.0} for x in (0, 600, 1200)}
    unusual[12 * HOUR] = unusual[9 * HOUR] = {"above": 1e-57, "provisional": True}
    times = [x for x in range(0, 12 * HOUR + 1, 600) if not 6 * HOUR < x < 8 * HOUR]
    with closing(Database(parse_url(url))) as database:
        database.prepare()
        archive = Archive(database, "north", Counting())
        archive.register()
        archive.store([recorded(x, **unusual.get(x, {})) for x in times])
        while roll_ups.roll_up(archive):
            pass
        yield archive


def texts(path):
    tags, found, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), found.append
    parser.feed(path.read_text())
    assert not tags & {"script", "link", "img"}
    return "|".join(filter(str.strip, found))


def test_the_report(archive, url, tmp_path, gridrisk_json):
    found = gridrisk_json("report", "--db", url, "--output", tmp_path / "report.html")
    totals = dict(zip(tables.TOTALS, (600, 0, 10 * HOUR - 600, 1200, 0, 120), strict=True))
    assert found["totals"] == totals | {"instability_above_limit_seconds": None}
    sums = ", ".join(f"sum({name})" for name in totals)
    assert query(url, f"SELECT {sums} FROM risk_hourly") == [tuple(totals.values())]
    assert found["gaps"] == [{"from": at(6 * HOUR), "to": at(8 * HOUR), "seconds": 2 * HOUR}]
    assert [x["snapshots"] for x in found["contributors"]] == [60, 2]
    worst = {name: each[0]["record"]["timestamp"] for name, each in found["worst_periods"].items()}
    assert (worst["lolp_above_100"], worst["worst_loading"]) == (at(600), at(3 * HOUR))
    page = texts(tmp_path / "report.html")
    for words in (
        "State: normal|9.33|",
        "State: normal (overloaded)|0.17|",
        "LOLP above its limit|0.33|",
        "Load interrupted: 120.0 MWh",
        f"Overloaded: {NAME} 130.0%",
        "240.0 MW interrupted\nOpened: L9",
    ):
        assert words in page


def test_the_totals_outlast_retention_and_the_records_do_not(archive, url, tmp_path, gridrisk_json):
    before = gridrisk_json("report", "--db", url)
    with archive.database.writing() as connection:
        connection.execute(
            tables.hours.update().values(changed_at=datetime.now(UTC) - timedelta(1))
        )
    while roll_ups.prune(archive, datetime.fromisoformat(at(5 * HOUR))):
        pass
    after = gridrisk_json("report", "--db", url, "--output", tmp_path / "report.html")
    assert (after["totals"], after["gaps"]) == (before["totals"], before["gaps"])
    assert query(url, "SELECT count(*) FROM records") == query(url, "SELECT count(*) FROM results")
    assert after["worst_periods"]["worst_loading"][0]["record"] is None
    assert "only hourly figures are kept" in texts(tmp_path / "report.html")


def test_the_worst_are_by_the_measure_asked_for(archive, url, gridrisk, gridrisk_json):
    def worst(*flags):
        return gridrisk_json("history", "--db", url, *flags)["worst"][0]["timestamp"]

    assert worst() == worst("--measure", "lolp_above_100.0") == at(600)
    assert worst("--measure", "lolp") == at(0)
    assert worst("--measure", "interrupted_mw", "--step", "1h") == at(4 * HOUR)
    assert "which has 100" in gridrisk("history", "--db", url, "--measure", "lolp_above_5")[2]


def test_a_provisional_mean_is_nowhere(archive, url, gridrisk_json):
    hourly = gridrisk_json("history", "--db", url, "--step", "1h")["points"]
    alone, among_others = hourly[-1], hourly[-4]
    assert (alone["lolp"], alone["edns_mean_mw"], alone["lolp_above"]["100"]["lolp"]) == (None,) * 3
    assert among_others["lolp_mean"] == pytest.approx(0.01999)
    assert (among_others["converged"], among_others["lolp_above"]["100"]["lolp_high"]) == (
        False,
        0.5,
    )
    for view, column, least in (
        ("risk_history", "lolp", 0.016),
        ("risk_hourly", "lolp_mean", 0.01899333),
        ("severity_history", "lolp", 1e-5),
        ("severity_hourly", "lolp_max", 1e-5),
    ):
        assert query(url, f"SELECT min({column}) FROM {view}") == [(pytest.approx(least),)]
