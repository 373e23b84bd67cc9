"""The board in headless Chromium, against a real daemon."""

import re
import shutil
import signal
from datetime import UTC, datetime
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adapters.cases import BUILT_IN_FOLDER
from monitor import demo_day
from tests.feeds import export
from tests.models.operating.test_remedies import TABLES
from tests.pages import (
    ago,
    answered,
    ask,
    boxes,
    expect,
    explained,
    green_words,
    is_in_view,
    open_tab,
    shown,
    write_case,
)
from tests.services import Daemon, wait_for

LINE, UNIT, BUS = "<script>", "<img src=x onerror=alert(1)>", "<b>6</b>"
MAPPED = {
    "buses": f"id,name,load_mw,latitude,longitude\nN,{BUS},0,51,1\nS,South,9,50,1\nT,Tail,9,,",
    "generators": "id,name,bus,p_max_mw\nG1,Big Mill,N,50\nG2,,N,50",
    "branches": "id,from_bus,to_bus,x_pu,rating_mw\nL1,N,S,0.1,50\nL2,N,T,0.1,50",
    "switches": "id,name,from_bus,to_bus\nQ,Coupler,S,T",
    "groups": "id,members,failure_rate_per_year,mean_repair_hours\nTower,L1;L2,5,10",
}
PLANAR = {"buses": "id,x,y\n1,0,900\n2,4000,900\n3,0,600\n4,4000,600\n5,2000,300"}
GRIDS = """
[grids.marked]
case = "case"
[grids.swinging]
case = "wscc9"
[grids.mapped]
case = "mapped"
dependent_trip_share = 0.1
typical_outage_data = true
[grids.dispatched]
case = "rts79"
threshold_mw = 50
above = [200]
[grids.exported]
case_data = "planar"
timezone = "Asia/Kathmandu"
[grids.stow]
case = "stow"
typical_outage_data = true
power_flow = "ac"
never_switch = ["W", "F"]
"""


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """RBTS under names that are markup, and some more grids."""
    folder = tmp_path_factory.mktemp("page")
    case = shutil.copytree(BUILT_IN_FOLDER / "rbts", folder / "case")
    renamed = {"branches": ("L9,5,6", f"{LINE},5,{BUS}"), "generators": ("G1,", f"{UNIT},")}
    for table, (old, new) in (renamed | {"buses": ("\n6,", f"\n{BUS},")}).items():
        (case / f"{table}.csv").write_text((case / f"{table}.csv").read_text().replace(old, new))
    for name, tables in {"mapped": MAPPED, "planar": PLANAR, "stow": TABLES}.items():
        write_case(folder / name, tables)
    with Daemon(folder, "rbts", GRIDS, seed=1, stale_after="1h") as daemon:
        yield daemon


@pytest.fixture
def visit(page, daemon):
    def visit(grid):
        page.goto(f"{daemon.url}/?grid={grid}")
        return page

    return visit


def overloaded_moment():
    moments = islice(demo_day.ADEQUACY.moments(np.random.default_rng(0)), 16)
    return next(x for x in moments if x.clock == "10:00").snapshot(datetime.now(UTC))


def test_it_follows_snapshots_and_shows_names_as_text(daemon, visit):
    result = explained(daemon, {"timestamp": ago()}, "marked")
    page = visit("marked")
    expect(page.locator("#state")).to_contain_text("Normal")
    expect(page.locator("#banner")).to_be_hidden()
    expect(page.locator("#contributors td").first).to_contain_text(LINE)
    figure = page.locator('[data-horizon="1h"] .figure').inner_text()
    assert shown(figure) == pytest.approx(result["horizons"]["1h"]["lolp"]["mean"], rel=0.1)

    daemon.assess({"timestamp": ago(), "mode": "<i>", "outages": [LINE, UNIT]}, grid="marked")
    expect(page.locator("#state")).to_contain_text(f"Shedding load20 MW shed · Out: {LINE}, {UNIT}")
    expect(page.locator('[data-horizon="1h"]')).to_contain_text("Above limit")
    expect(page.locator("#context")).to_contain_text("Mode <i>")
    expect(page.locator("#network .tag.out")).to_contain_text([f"✕ {LINE}", f"✕ {UNIT[:20]}"])
    is_in_view(page, ".tag.dark", f"{BUS}: 20 MW")
    expect(page.locator("#lost td")).to_have_text([BUS, "20"])
    expect(page.locator("#trend .marker").last).to_contain_text("■")
    assert page.locator("body :is(script, img)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366


def test_an_interruption_is_placed_timed_and_accepted(daemon, visit):
    for minutes, opened in (2, ()), (1, ["L9"]):
        result = daemon.assess(export(0, opened) | {"timestamp": ago(minutes)}, grid="exported")
    page = visit("exported")
    expect(page.locator("#state")).to_contain_text("Load interrupted20 MW interrupted · Out: L9")
    is_in_view(page, ".tag.dark", "20 MW")
    one, two, three, *_ = sorted(boxes(page, "#network .bus"), key=lambda bus: bus["text"])
    assert one["y"] == pytest.approx(two["y"], abs=1) and one["x"] < two["x"]
    assert one["x"] == pytest.approx(three["x"], abs=5) and one["y"] < three["y"]

    at = datetime.fromisoformat(result["timestamp"])
    local = at.astimezone(ZoneInfo("Asia/Kathmandu"))
    expect(page.locator("#context")).to_contain_text(f"{local:%Y-%m-%d %H:%M} GMT+5:45")
    expect(page.locator("#lost td").last).to_have_text(f"{local:%H:%M}")
    page.get_by_label("Time zone").select_option("UTC")
    expect(page.locator("#context")).to_contain_text(f"{at:%Y-%m-%d %H:%M} UTC")

    page.get_by_role("button", name="What if it is back").click()
    expect(page.locator(".outcome")).to_have_text("Normal · 185 MW of load")

    open_tab(page, "Known items")
    page.locator("#accept select").select_option(label="6")
    page.get_by_label("Because").fill(UNIT)
    page.get_by_role("button", name="Accept").click()
    expect(page.locator("#accepted td").nth(2)).to_have_text(UNIT)
    expect(page.locator("#state")).to_have_attribute("data-state", "contingency")
    expect(page.locator("#state")).to_contain_text("Interruption accepted · Out: L9")
    page.get_by_role("button", name="Withdraw").click()
    expect(page.locator("#state")).to_have_attribute("data-state", "risk")


def test_a_what_if_takes_several_changes_by_name_and_says_what_is_wrong_with_one(daemon, visit):
    daemon.assess({"timestamp": ago()}, grid="mapped")
    page = visit("mapped")
    ask(
        page,
        ("Trip", {"Name or id": "big mill"}),
        ("Take out", {"Name or id": "L 99", "For hours": 2}),
    )
    refusals = page.locator(".change [role=alert]")
    expect(refusals).to_have_text(["", re.compile(r"^Unknown component 'L 99'; the nearest is 'L")])

    name = page.locator(".change").nth(1).get_by_label("Name or id")
    name.fill("sout")
    expect(page.get_by_role("option", name=re.compile("^L1 branch · .* – South"))).to_be_visible()
    name.press("ArrowDown")
    name.press("Enter")
    expect(name).to_have_value("S")

    ask(
        page,
        ("Open a switch", {"Name or id": "coupler"}),
        ("Take out", {"Name or id": "L2", "For hours": 2}),
        ("Take out", {"Name or id": "G2", "In hours": 10}),
        ("Change load", {"By": -50}),
        ("Storm", {"Area": 1, "Failure rates": 2}),
    )
    lolp = [shown(cells[1]) for name, cells in answered(page).items() if name.startswith("LOLP")]
    expect(page.locator(".outcome")).to_have_text("Shedding load · 4.5 MW shed · 9.0 MW of load")
    assert lolp[:2] == [1, 1] and lolp[2] < 0.01 < lolp[3] < 0.1
    expect(page.locator("#state")).to_contain_text("Normal")


def test_nothing_is_green_while_uncertain_or_once_a_what_if_is_old(daemon, visit):
    explained(
        daemon, {"timestamp": ago(), "sequence": 1, "failure_rate_factors": {"Tower": 0}}, "mapped"
    )
    page = visit("mapped")
    ask(page, ("Change load", {"By": 1}))
    expect(page.locator("#what-if-result tr", has_text="LOLP at 1 h")).to_contain_text("✓")
    wait_for(lambda: green_words(page, "#what-if-result"))

    daemon.assess({"timestamp": ago(), "sequence": 3}, "update", "mapped")
    expect(page.locator("#state .headline")).to_contain_text("Uncertain")
    expect(page.locator("#banner")).to_contain_text("condition is uncertain")
    page.get_by_role("button", name="Assess again").click()
    expect(page.get_by_role("button", name="Assess again")).to_be_hidden()
    expect(page.locator("#what-if-result")).to_contain_text("so it may be worse than this")
    assert green_words(page) == [] and "✓" not in page.locator("#live").inner_text()

    daemon.assess({"timestamp": ago(), "sequence": 4, "outages": ["L1", "L2"]}, grid="mapped")
    expect(page.locator("#state")).to_contain_text("Shedding load")
    expect(page.locator("#what-if-result")).to_contain_text("Out of date: the grid has changed")
    assert green_words(page, "#what-if-result") == []
    assert "✓" not in page.locator("#what-if-result").inner_text()


def test_n_minus_1_is_not_secure_while_uncertain(daemon, visit):
    explained(daemon, overloaded_moment() | {"sequence": 1}, "dispatched")
    page = visit("dispatched")
    expect(page.locator("#state")).to_contain_text("✓ Secure")
    daemon.assess({"timestamp": ago(), "sequence": 3}, "update", "dispatched")
    expect(page.locator("#state")).to_contain_text("N-1, redispatched? Not known")


def test_the_map_follows_switching_and_finds_any_name(daemon, visit):
    explained(daemon, {"timestamp": ago(), "failure_rate_factors": {"L2": 30}}, "mapped")
    page = visit("mapped")
    expect(page.locator("#state")).to_contain_text("Raised failure rates")
    expect(page.locator("#weather")).to_contain_text("L2 ×30")
    expect(page.locator("#network .bus")).to_have_count(2)
    height = {tag["text"]: tag["y"] for tag in boxes(page, "#network .tag")}
    assert height[BUS] < next(y for words, y in height.items() if "South" in words)

    page.locator("#contributors tr", has_text="Tower L1 + L2").click()
    expect(page.locator("#network line.halo")).to_have_count(2)
    expect(page.locator("#chosen")).to_contain_text(f"Tower · L1 + L2 · {BUS} – South")

    page.locator("#contributors tr", has_text="by one fault").click()
    expect(page.locator("#chosen p")).to_contain_text(["L1 · ", "L2 · "])
    expect(page.locator("#network line.halo")).to_have_count(2)

    page.keyboard.press("/")
    page.keyboard.type("coupl")
    page.keyboard.press("Enter")
    expect(page.locator("#chosen")).to_contain_text("Closed switch Coupler · South")
    expect(page.locator("#network line.halo")).to_have_count(0)

    daemon.assess({"timestamp": ago(), "switches": {"Q": "open"}}, "update", "mapped")
    expect(page.locator("#network .bus")).to_have_count(3)


def test_an_action_opens_as_a_what_if_with_all_that_it_promised(daemon, visit):
    result = explained(daemon, overloaded_moment(), "dispatched")
    page, response = visit("dispatched"), result["operating"]["response"]
    reserve, risk = (page.locator("#response .figure").nth(k) for k in (0, 1))
    expect(reserve).to_have_text(f"{response['reserve_mw']:.0f} MW")
    assert shown(risk.inner_text()) == pytest.approx(response["lolp_above"]["50"]["mean"], rel=0.1)
    expect(page.locator("#overloads .now td").first).to_have_text("L23 Arnold – Asser")
    expect(page.locator("#network .edge.overloaded")).to_have_count(1)
    expect(page.locator("#trend .response_lolp .dot").first).to_be_visible()
    expect(page.locator('[data-horizon="1h"]')).to_contain_text("LOLP >50 MW at 1 h")
    expect(page.locator('[data-horizon="1h"]')).to_contain_text(re.compile(r"Any loss .*>200 MW"))

    action, item = result["explanation"]["actions"][0], page.locator("#actions li").first
    expect(item).to_contain_text(re.compile(r"Overloads now 1\s→\s0 · Chance of an overload"))
    item.get_by_role("button", name="What if").click()
    rows = answered(page)
    assert rows["Overloads now"] == ["1", "0", "0"] and rows["MW above limits"][1:] == ["0", "0"]
    promised = [cells for cells in rows.values() if cells[2]]
    assert len(promised) == 1 + len(action["also_lowers"]) + len(action["worsens"])
    assert {"EDNS at 1 h, MW", "Response EDNS, MW"} <= rows.keys()
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366

    derated = {"timestamp": ago(), "outages": [], "ratings_mw": {"L23": 300}}
    assert daemon.assess(derated, "update", "dispatched")["state"] == "normal"
    expect(page.locator("#state")).to_contain_text(re.compile("Overloaded.*Nothing out"))
    page.locator("#assess").click()
    expect(page.locator("#what-if-result")).to_contain_text("changed since this action was advised")


def test_no_list_is_cut_short_and_a_redraw_keeps_the_focus(daemon, visit):
    planned = [{"id": name, "kind": "planned"} for name in ("G2", "G3", "G4", "G6")]
    tight = {"ratings_mw": {f"L{number}": 170 for number in range(18, 39)}}
    message = overloaded_moment() | tight | {"outages": [*planned, "L27"], "standby": []}
    result = explained(daemon, message, "dispatched")
    count = result["operating"]["overloads_after_trip_count"]
    assert len(result["operating"]["overloads_after_trip"]) < count < 200
    page = visit("dispatched")
    expect(page.locator("#overloads h2")).to_contain_text(f"{count} on a trip")
    expect(page.locator("#state")).to_contain_text(
        "Out: L27, G2 (planned), G3 (planned) Show all 5"
    )
    page.locator("#state").get_by_role("button").click()
    expect(page.locator("#outages td:nth-child(2)")).to_have_text(["Forced", *["Planned"] * 4])

    action = max(result["explanation"]["actions"][:3], key=lambda each: len(each["moves_mw"]))
    item = page.locator("#actions li").nth(result["explanation"]["actions"].index(action))
    item.get_by_role("button", name=f"Show all {len(action['moves_mw'])} moves").click()
    for unit in action["moves_mw"]:
        expect(item).to_contain_text(re.compile(rf"{unit}\s[+−]"))
    assert "".join(item.locator(".near").all_inner_texts()).count("→") == len(action["worsens"])

    more = page.locator("#overloads .after > button")
    more.press("Enter")
    expect(page.locator("#overloads .after tbody tr:not(.remedy)")).to_have_count(count)
    daemon.assess({"timestamp": ago(), "mode": "later"}, "update", "dispatched")
    expect(page.locator("#context")).to_contain_text("Mode later")
    expect(more).to_be_focused()

    open_tab(page, "Assumptions")
    expect(page.locator("#assumptions li")).to_have_text(result["assumptions"])
    open_tab(page, "Why")
    for width in 1366, 1600, 1920, 3840:
        page.set_viewport_size({"width": width, "height": width * 9 // 16})
        panel, *cells = boxes(page, "#why, #forecasts td")
        assert max(cell["right"] for cell in cells) <= panel["right"] <= width
    expect(page.locator("#forecasts h2").last).to_contain_text("Markov chain")


def test_under_ac_a_trip_has_its_remedy_and_voltages_and_unsolved_trips_show(daemon, visit):
    explained(daemon, {"timestamp": ago(), "dispatch_mw": {"G": 230}}, "stow")
    page = visit("stow")
    remedy = page.locator("#overloads .remedy")
    expect(page.locator("#overloads h2")).to_contain_text("Overloads, AC")
    expect(page.locator("#overloads .after td").first).to_have_text("A")
    expect(remedy).to_contain_text("Then open breaker coupler at Stow")
    remedy.get_by_text("Then").click()
    is_in_view(page, ".tag.chosen", "Stow")
    remedy.get_by_role("button", name="What if").click()
    assert answered(page)["Overloads now"][1] == "0"
    expect(page.locator(".outcome")).to_contain_text("Contingency")

    heavy = {"loads_mw": {"town": 400}, "dispatch_mw": {"G": 430}}
    operating = daemon.assess({"timestamp": ago(), "outages": ["A", "F"], **heavy}, grid="stow")[
        "operating"
    ]
    open_tab(page, "What to do")
    expect(page.locator("#overloads .unsolved")).to_contain_text(
        "(no AC solution) if this trips: B"
    )
    worst = operating["voltage_violations"][0]
    expect(page.locator("#overloads .voltages tbody tr").first).to_contain_text(
        re.compile(f"{worst['bus']}.*{worst['voltage_pu']:.3f}")
    )
    expect(page.locator("#state")).to_contain_text("voltage may collapse")

    daemon.assess({"timestamp": ago(), "outages": ["A", "F", "B"], **heavy}, grid="stow")
    expect(page.locator("#overloads")).to_contain_text("No AC solution: the voltage may be near")


def test_instability_and_a_daemon_that_hangs(daemon, visit):
    daemon.assess({"timestamp": ago()}, grid="swinging")
    page = visit("swinging")
    expect(page.locator("#state")).to_contain_text(re.compile(r"Instability in 1 h\D*\d"))
    open_tab(page, "Why")
    expect(page.locator("#details")).to_contain_text("Transient instability")
    daemon.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#banner")).to_contain_text("CONNECTION LOST")
        expect(page.locator("#state .headline")).to_contain_text("Not known")
        assert green_words(page) == []
    finally:
        daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#banner")).to_be_hidden()
