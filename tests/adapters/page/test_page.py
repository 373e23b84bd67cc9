"""The page in headless Chromium, against a real daemon."""

import re
import shutil
import signal
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest

from adapters.cases import BUILT_IN_FOLDER
from monitor import demo_day
from tests.feeds import export
from tests.services import PATIENCE_SECONDS, Daemon, program, wait_for

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

LINE, UNIT, BUS = "<script>", "<img src=x onerror=alert(1)>", "<b>6</b>"
MAPPED = {
    "buses": f"id,name,load_mw,latitude,longitude\nN,{BUS},0,51,1\nS,South,9,50,1\nT,,9,,",
    "generators": "id,bus,p_max_mw\nG1,N,50\nG2,N,50",
    "branches": "id,from_bus,to_bus,x_pu,rating_mw\nL1,N,S,0.1,50\nL2,N,T,0.1,50",
    "switches": "id,from_bus,to_bus\nQ,S,T",
}
QUIET = (
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)


def ago(minutes=0):
    return (datetime.now(UTC) - timedelta(minutes=minutes)).isoformat()


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """RBTS under names that are markup, and some more grids."""
    folder = tmp_path_factory.mktemp("page")
    case = shutil.copytree(BUILT_IN_FOLDER / "rbts", folder / "case")
    renamed = {"branches": ("L9,5,6", f"{LINE},5,{BUS}"), "generators": ("G1,", f"{UNIT},")}
    for table, (old, new) in (renamed | {"buses": ("\n6,", f"\n{BUS},")}).items():
        (case / f"{table}.csv").write_text((case / f"{table}.csv").read_text().replace(old, new))
    (folder / "mapped").mkdir()
    for table, text in MAPPED.items():
        (folder / "mapped" / f"{table}.csv").write_text(text)
    tables = '[grids.marked]\ncase = "case"\n[grids.old]\n[grids.swinging]\ncase = "wscc9"'
    tables += '\n[grids.mapped]\ncase = "mapped"\ntypical_outage_data = true'
    tables += '\n[grids.dispatched]\ncase = "rts79"\nthreshold_mw = 50\nabove = [200]'
    tables += "\n[grids.exported]"
    with Daemon(folder, "rbts", tables, http_token="a-token-for-this-test", seed=1) as daemon:
        yield daemon


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program("chromium"), args=QUIET)


@pytest.fixture
def visit(browser, daemon):
    """Opens a grid. No script may fail, and nothing be asked of another host."""
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda x: daemon.url in x.url or faults.append(x.url))

    def visit(grid):
        page.goto(f"{daemon.url}/?grid={grid}")
        page.get_by_label("Access token").fill(daemon.settings["http_token"])
        page.get_by_role("button", name="Sign in").click()
        return page

    yield visit
    page.close()
    assert faults == []


def shown(text):
    """The value of a figure such as 1.1×10⁻⁴."""
    return float(
        text.translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")).replace("×10", "e").lstrip("≈")
    )


def test_it_follows_snapshots_and_shows_names_as_text(daemon, visit):
    daemon.assess({"timestamp": ago()}, grid="marked")
    page = visit("marked")
    expect(page.locator("#state")).to_contain_text("Normal")
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#contributors td").first).to_have_text(LINE)
    lolp = daemon.latest("marked")["horizons"]["1h"]["lolp"]["mean"]
    figure = page.locator('[data-horizon="1h"] .figure')
    assert shown(figure.inner_text()) == pytest.approx(lolp, rel=0.1)

    daemon.assess({"timestamp": ago(), "mode": "<i>", "outages": [LINE, UNIT]}, grid="marked")
    expect(page.locator("#state")).to_contain_text(f"Shedding load20 MW shed · Out: {LINE}, {UNIT}")
    expect(page.locator('[data-horizon="1h"]')).to_contain_text("Above limit")
    expect(page.locator("#context")).to_contain_text("Mode <i>")
    expect(page.locator("#network .tag.out")).to_have_text([f"✕ {LINE}", f"✕ {UNIT}"])
    expect(page.locator("#network .tag.above", has_text=BUS)).to_be_visible()
    expect(page.locator("#trend .marker")).to_have_count(1)
    assert page.locator("body :is(script, img)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_an_interruption_is_shown_and_can_be_accepted(daemon, visit):
    for minutes, opened in (2, ()), (1, ["L9"]):
        daemon.assess(export(0, opened) | {"timestamp": ago(minutes)}, grid="exported")
    page = visit("exported")
    expect(page.locator("#state")).to_contain_text("Load interrupted20 MW interrupted · Opened: L9")
    page.locator("#known summary").click()
    page.locator("#accept select").select_option(label="6")
    page.get_by_label("Because").fill(UNIT)
    page.get_by_role("button", name="Accept").click()
    expect(page.locator("#accepted td").nth(2)).to_have_text(UNIT)
    expect(page.locator("#state")).to_have_attribute("data-state", "contingency")
    expect(page.locator("#state")).to_contain_text("Interruption accepted · Opened: L9")
    page.get_by_role("button", name="Withdraw").click()
    expect(page.locator("#state")).to_have_attribute("data-state", "risk")


def test_what_if(daemon, visit):
    present = {"timestamp": ago(), "loads_mw": {BUS: 10}, "outages": ["G5"]}
    daemon.assess(present, grid="marked")
    page = visit("marked")
    answer = page.locator("#what-if-result")
    expect(page.locator("#state")).to_contain_text("Out: G5")
    page.get_by_label("Take out").fill("G99")
    page.get_by_role("button", name="Assess").click()
    expect(answer).to_contain_text("unknown component 'G99'")

    page.get_by_label("Take out").fill(LINE)
    page.get_by_label("For hours").fill("2")
    page.get_by_label("Load ± %").fill("-20")
    page.get_by_role("button", name="Assess").click()
    expect(answer).to_contain_text("Shedding load, 8.0 MW · 140 MW of load")
    lolp = [shown(cell[2:]) for cell in answer.locator("td:nth-child(3)").all_inner_texts()]
    assert lolp[:2] == [1, 1]
    assert max(lolp[2:]) < 0.01

    for label, value in {"Take out": "", "For hours": "", "Bring in": "g5"}.items():
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Assess").click()
    expect(answer).to_contain_text("Normal")
    expect(page.locator("#state")).to_contain_text("Contingency")


def test_an_action_opens_as_a_what_if(daemon, visit):
    moments = islice(demo_day.ADEQUACY.moments(np.random.default_rng(0)), 16)
    overloaded = next(moment for moment in moments if moment.clock == "10:00")
    daemon.assess(overloaded.snapshot(datetime.now(UTC)), grid="dispatched")
    # The explanation follows the last refinement of the figures.
    wait_for(lambda: daemon.latest("dispatched")["explanation"])
    page = visit("dispatched")
    operating = daemon.latest("dispatched")["operating"]
    reserve, risk = (page.locator("#response .figure").nth(k) for k in (0, 1))
    expect(reserve).to_have_text(f"{operating['response']['reserve_mw']:.0f} MW")
    assert shown(risk.inner_text()) == pytest.approx(
        operating["response"]["lolp_above"]["50"]["mean"], rel=0.1
    )
    expect(page.locator("#overloads tbody tr").first).to_contain_text("NowL23 Arnold – Asser")
    expect(page.locator("#network .edge.overloaded")).to_have_count(1)
    expect(page.locator("#trend .response_lolp .end")).to_have_count(1)
    expect(page.locator('[data-horizon="1h"]')).to_contain_text("LOLP >50 MW at 1 h")
    expect(page.locator('[data-horizon="1h"]')).to_contain_text(re.compile(r"Any loss .*>200 MW"))

    action = page.locator("#actions li", has_text="Redispatch").first
    expect(action).to_contain_text(re.compile("Overloads now 1 → 0 · Chance of an overload .* → 0"))
    action.get_by_role("button").click()
    expect(page.locator("#what-if-result tbody tr").first).to_contain_text(
        re.compile("1 / .*0 / 0")
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366

    derated = {"timestamp": ago(), "outages": [], "ratings_mw": {"L23": 300}}
    assert daemon.assess(derated, "update", "dispatched")["state"] == "normal"
    expect(page.locator("#state .headline")).to_contain_text("Overloaded")


def test_the_map_follows_switching_and_missed_updates_are_plain(daemon, visit):
    daemon.assess({"timestamp": ago(), "sequence": 1}, grid="mapped")
    page = visit("mapped")
    expect(page.locator("#network .bus")).to_have_count(2)
    expect(page.locator("#network .tag.name")).to_have_count(2)
    assert set(page.locator("#network .tag.name").all_text_contents()) == {BUS, "South"}
    north, south = (bus.bounding_box()["y"] for bus in page.locator("#network .bus").all())
    assert north < south

    opened = {"timestamp": ago(), "switches": {"Q": "open"}, "sequence": 3}
    daemon.assess(opened, "update", "mapped")
    expect(page.locator("#network .bus")).to_have_count(3)
    expect(page.locator("#state .headline")).to_contain_text("Uncertain")
    expect(page.locator("#banner")).to_contain_text("condition is uncertain")
    expect(page.locator("#horizons")).not_to_contain_text("Within limit")
    daemon.assess({"timestamp": ago(), "sequence": 4}, grid="mapped")
    expect(page.locator("#state .headline")).to_contain_text("Normal")


def test_an_old_feed_is_stale_and_has_a_history(daemon, visit):
    page = visit("old")
    expect(page.locator("#banner")).to_have_text("Waiting for the first snapshot.")
    for minutes, outages in ((600, []), (599, ["L9"]), (598, []), (60, [])):
        daemon.assess({"timestamp": ago(minutes), "outages": outages}, grid="old")
    expect(page.locator("#banner")).to_contain_text("STALE DATA")
    expect(page).to_have_title(re.compile("^STALE"))
    expect(page.locator("#trend .series")).to_have_count(2)

    page.get_by_role("link", name="History").click()
    expect(page.locator("#worst tbody tr").first).to_contain_text("Shedding loadL9")
    page.get_by_label("Range").select_option("6 hours")
    expect(page.locator("#worst tbody tr")).to_have_count(1)
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 2

    daemon.assess({"timestamp": ago()}, grid="old")
    expect(page.locator("#banner")).to_be_hidden()


def test_instability_and_a_daemon_that_hangs(daemon, visit):
    daemon.assess({"timestamp": ago()}, grid="swinging")
    page = visit("swinging")
    expect(page.locator("#state")).to_contain_text(re.compile(r"Instability in 1 h\D*\d"))
    expect(page.locator("#details")).to_contain_text("Transient instability")
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
        expect(page.locator("body")).to_have_class(re.compile("stale"))
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#banner")).to_be_hidden()
