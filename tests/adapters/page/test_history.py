"""The History page and the page as it was, on SQLite and on PostgreSQL."""

import csv
from contextlib import ExitStack, closing
from datetime import timedelta

import pytest

from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from models.markov.counting import Counting
from tests.feeds import START, at, entry, export, snapshot
from tests.pages import boxes, expect, explained, is_in_view
from tests.services import Daemon, Postgres, wait_for

HOUR = 3600
RUNNING = {f"G{number}": 0 for number in range(1, 12)} | {"G1": 40, "G2": 40, "G3": 10, "G4": 20}
RAMPS = dict.fromkeys(RUNNING, 5)


def hourly(hour):
    """A second late now and then, as a real feed is. The result of 03:00 did not converge."""
    stored = entry(hour * HOUR + hour % 2, 1e-5 * (hour + 1), outages=["L1"] * (hour == 5))
    stored.result["horizons"]["1h"]["converged"] = hour != 3
    return stored


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def daemon(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    with ExitStack() as services:
        url = f"sqlite:///{folder}/history.db"
        if request.param == "postgres":
            url = services.enter_context(Postgres(folder)).url
        settings = {"db": url, "horizons": "1h,4h", "timezone": "Europe/Paris", "cov": 0.1}
        yield services.enter_context(Daemon(folder, "rbts", **settings))


def dispatched(seconds, **fields):
    return snapshot(
        seconds,
        dispatch_mw=RUNNING | {"G7": 40, "G8": 20, "G9": 15},
        ramps_mw_per_minute=RAMPS,
        **fields,
    )


def test_the_night_can_be_read_ranked_and_opened(page, daemon):
    night = 10 * 24 * HOUR
    daemon.assess(dispatched(night))
    overloaded = explained(daemon, dispatched(night + 60, ratings_mw={"L1": 50}))
    daemon.assess(export(night + 120))
    explained(daemon, export(night + 180, ["L9"]))
    page.goto(f"{daemon.url}/#history&span=6")
    events, worst = page.locator("#events tbody tr"), page.locator("#worst tbody tr")
    expect(worst).to_have_count(4)
    expect(events.first).to_contain_text("2026-01-25 01:03Out: L9Load interrupted: 20 MW")
    expect(page.locator("#history-trend .panel")).to_have_text(["Reserve, MW", "Overloads"])

    # An open page follows the feed, and so does its CSV.
    daemon.assess(export(night + 240))
    expect(events.first).to_contain_text("01:04Back: L9No more load lost")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [row["timestamp"] for row in rows] == [at(night + 60 * k) for k in range(5)]

    page.locator("#range").get_by_label("Horizon").select_option("4 h")
    page.get_by_label("Worst by").select_option("Reserve")
    expect(worst).to_have_count(2)
    page.get_by_label("Worst by").select_option("Overloads")
    assert page.url.endswith("/?grid=rbts#history&span=6&horizon=4h&measure=overloads_now")
    page.reload()
    expect(page.locator("#history-title")).to_contain_text("LOLP at 4 h")
    reserve_mw = overloaded["operating"]["response"]["reserve_mw"]
    cells = worst.first.locator("td")
    expect(cells.nth(1)).to_have_text("▲Overloaded")
    by_heading = dict(
        zip(page.locator("#worst th").all_inner_texts(), cells.all_inner_texts(), strict=True)
    )
    assert (by_heading["Reserve, MW"], by_heading["Overloads"]) == (f"{reserve_mw:.0f}", "1")

    worst.first.get_by_role("button").click()
    expect(page.locator("#elsewhen")).to_contain_text("As it was at 2026-01-25 01:01 CET")
    expect(page.locator("#overloads .now td").first).to_contain_text(
        overloaded["operating"]["overloads_now"][0]["branch"]
    )
    page.go_back()
    page.locator("#events").get_by_role("button", name="01:03").click()
    expect(page.locator("#state")).to_contain_text("Load interrupted20 MW interrupted")
    is_in_view(page, ".tag.dark", "20 MW")
    expect(page.locator("#network .edge.out.idle")).to_have_count(1)


def test_an_hourly_feed_is_a_band_and_a_merged_row_says_so(page, daemon):
    # A result cannot be made to miss its precision, so these are put straight into the database.
    burst = [entry(20 * HOUR + seconds, 1e-6) for seconds in range(2100)]
    burst[700] = entry(20 * HOUR + 700, 0.01)
    with closing(Database(parse_url(daemon.settings["db"]))) as database:
        wait_for(lambda: daemon.sql("SELECT grid FROM grids"))
        Archive(database, "rbts", Counting()).store([*map(hourly, range(8)), *burst])

    page.goto(f"{daemon.url}/#history&from={at(0)}&to={at(8 * HOUR)}")
    chart = page.locator("#history-trend")
    expect(page.get_by_label("From", exact=True)).to_have_value(
        f"{START + timedelta(hours=1):%Y-%m-%dT%H:%M}"
    )
    expect(chart.locator(".lolp .band")).to_have_count(3)
    before, unsure, after = boxes(page, "#history-trend .lolp .band")
    assert before["width"] == pytest.approx(3 * unsure["width"], rel=0.01)
    assert after["x"] == pytest.approx(unsure["x"] + unsure["width"], abs=1)
    expect(chart.locator(".series.unsure, .dot.unsure")).to_have_count(2)
    expect(page.locator("#worst tr", has_text="04:00")).to_contain_text("not converged≈4.0×10⁻⁵")
    for x, words in (-2, "04:00"), (unsure["width"] - 9, "04:00"), (-9, "03:00"):
        page.mouse.move(unsure["x"] + x, unsure["y"])
        expect(chart.locator(".cursor text")).to_contain_text(f"2026-01-15 {words}")

    page.goto(f"{daemon.url}/#history&from={at(0)}&to={at(24 * HOUR)}")
    expect(page.locator("#worst h2")).to_contain_text("may be from different moments")
    merged = page.locator("#worst tbody tr").first.get_by_role("button")
    expect(merged).to_have_text("2026-01-15 21:11, worst of 60 in 60 s")
    merged.click()
    page.wait_for_url(f"**#at={at(20 * HOUR + 700)}")
    expect(page.locator("#elsewhen")).to_contain_text("That time cannot be shown")
    expect(page.locator("#live")).to_be_hidden()

    page.goto(f"{daemon.url}/#history&from={at(0)}&to={at(8 * HOUR)}")
    expect(chart.locator(".lolp .band")).to_have_count(3)
    page.mouse.click(unsure["x"] + 20, unsure["y"])
    page.wait_for_url(f"**#at={at(3 * HOUR + 1)}")
