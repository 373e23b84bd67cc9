"""The daemon refits and verifies on its timers, as Prometheus and the page show."""

import json

import numpy as np
import pytest

from adapters.cases import load_case
from tests.exports import matpower_case, matpower_text
from tests.histories import YEAR, conditions, outages, stamp, store
from tests.pages import expect
from tests.services import Daemon, Mosquitto, Prometheus, wait_for

RBTS = load_case("rbts")
API = "/api/v1/grids/north/verification"
QUICK = {"grid": "north", "cov": 0.1, "horizons": "12h", "verify_every": "1h"}


def past(folder, grid):
    """A year in which everything failed as in the RBTS, but three times as often."""
    rng = np.random.default_rng(0)
    sent = conditions(grid, outages(RBTS, YEAR, rng, times=3.0), YEAR, every=12.0)
    loaded = (each | {"total_load_mw": rng.normal(150, 3)} for each in sent.values())
    store(f"sqlite:///{folder}/history.db", "north", loaded, failure="not assessed")


def test_a_refit_fills_the_gaps_and_leaves_what_was_given(tmp_path, gridrisk_json, page):
    """The user gave the units' data, which is wrong, and none for the lines."""
    (case := tmp_path / "north.m").write_text(matpower_text(matpower_case(RBTS)))
    rates = RBTS.reliability.failure_rate_per_year[RBTS.generator_slice]
    rows = (f"G{k},{rate},45" for k, rate in enumerate(rates, 1))
    (tmp_path / "own.csv").write_text("\n".join(["id,failures_per_year,repair_hours", *rows]))
    past(tmp_path, load_case(case))
    given = {"outage_data": "own.csv", "typical_outage_data": True, "refit_every": "7d"}
    with (
        Mosquitto(tmp_path) as broker,
        Daemon(tmp_path, case, **QUICK, **given, broker=broker.url) as daemon,
        Prometheus(tmp_path, daemon.http) as prometheus,
    ):
        # The refit comes first, so every verdict is on the data as it left them.
        (alert,) = wait_for(lambda: prometheus.query('ALERTS{alertname="GridriskModelOff"}'))
        assert alert["check"] == "unit trips"
        ratio = daemon.metric("gridrisk_model_ratio", check="line trips")
        assert ratio == pytest.approx(1, abs=0.1)
        assert "fair test" in str(daemon.get(API)["notes"])
        page.goto(f"{daemon.url}/#verify")
        expect(page.locator("#verify .says")).to_have_text(daemon.get(API)["says"])
        expect(page.locator("#verify tr", has_text="unit trips")).to_contain_text("Clearly off")
        expect(page.get_by_role("img", name="A component trips within a day")).to_be_visible()
        result = daemon.assess({"timestamp": stamp(YEAR + 1), "total_load_mw": 150})
        ((in_use, data),) = daemon.sql("SELECT in_use, outage_data FROM refits")
    assert (
        set(json.loads(in_use)) < set(result["assumptions"]) and not result["condition_uncertain"]
    )
    assert "outage data, from the history of 2021-01-01 to 2022-01-01, for L1," in in_use
    assert "refitted forecast errors" in in_use and "typical" not in str(result["assumptions"])
    assert json.loads(data)["G1"][0] > 2 * rates[0]

    (now := tmp_path / "now.json").write_text(json.dumps({"timestamp": stamp(YEAR + 1)}))
    asked = "assess", "--config", daemon.config, "--snapshot", now
    assert gridrisk_json(*asked)["assumptions"] == result["assumptions"]
    daemon.configure(refit_replaces_given=True)
    assert "for G1, G2, G3, G4, G5 and 15 more, in place of what was given" in str(
        gridrisk_json(*asked)["assumptions"]
    )
    (tmp_path / "state/north/refit.json").write_text("{")
    assert "typical" in str(gridrisk_json(*asked)["assumptions"])
