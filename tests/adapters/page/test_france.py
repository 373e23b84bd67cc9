"""The page on RTE's network, which has switches and borders, and no coordinates."""

import json
import re

import pytest

from adapters.messages.exports import read_export
from tests.france import RADIAL_LINE, write_export
from tests.pages import answered, ask, expect, explained, is_in_view, shown
from tests.services import Daemon

BREAKER = "SAUCA 7COUPL.1 DJ"
METHOD = {"horizons": "1h", "cov": 0.05, "seed": 1}


def test_a_blackout_is_found_and_a_what_if_is_the_commands(
    page, test_data, tmp_path, gridrisk_json
):
    case = test_data / "data/france/2021-01-11.xiidm.gz"
    tripped = read_export(write_export(case, tmp_path / "tripped.xiidm", 5, [RADIAL_LINE]))
    (path := tmp_path / "tripped.json").write_text(json.dumps(tripped))
    settings = {
        "grid": "france",
        "typical_outage_data": True,
        "stale_after": "520w",
        "remedies": False,
    }
    with Daemon(tmp_path, case, budget=30, **METHOD, **settings) as daemon:
        result = explained(daemon, tripped)
        page.goto(daemon.url)
        expect(page.locator("#lost")).to_contain_text(f"Opened at the same time: {RADIAL_LINE}")
        is_in_view(page, ".tag.dark", "BACAL 225 kV 1: 220 MW")
        is_in_view(page, ".tag.out", RADIAL_LINE)
        network = daemon.get("/api/v1/grids/france/network")
        assert any(bus["border"] and bus["load_mw"] for bus in network["buses"])
        between_buses = [x for x in network["branches"] if x["from_bus"] != x["to_bus"]]
        expect(page.locator("#network .edge")).to_have_count(len(between_buses))

        (top,) = result["explanation"]["contributors"][0]["outages"]
        (line,) = (each for each in between_buses if each["id"] == top)
        page.locator("#contributors tbody tr").first.click()
        names = {bus["id"]: bus["name"] for bus in network["buses"]}
        for end in "from_bus", "to_bus":
            is_in_view(page, ".tag:is(.chosen, .above)", names[line[end]])
        assert page.locator("#network .edge").count() < len(between_buses) / 4

        page.get_by_label("Find").fill("7coupl.1 dj sauca")
        page.get_by_role("option", name=BREAKER).click()
        is_in_view(page, ".tag.chosen", "SAUCA 380 kV")

        ask(page, ("Open a switch", {"Name or id": BREAKER}), ("Change load", {"By": 5}))
        rows, outcome = answered(page), page.locator(".outcome").inner_text()

    changes = "--what-if", f"open {BREAKER}", "--what-if", "load +5%"
    inputs = "--config", daemon.config, "--snapshot", path
    told = gridrisk_json("assess", *inputs, *changes)["what_if"]
    operating, lolp = told["operating"], told["horizons"]["1h"]["lolp"]
    assert shown(re.search(r"([\d,]+) MW of load", outcome)[1]) == round(told["total_load_mw"])
    assert shown(rows["MW above limits"][1]) == round(operating["excess_mw"])
    assert shown(rows["Overloads on a trip"][1]) == operating["overloads_after_trip_count"]
    # Two samples, each with an error of up to 5%, and the page's two digits.
    assert shown(rows["LOLP at 1 h"][1]) == pytest.approx(lolp["mean"], rel=0.3)
