import json
from itertools import islice

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.cases.rts_gmlc import day_ahead_snapshots
from adapters.messages.snapshots import canonical


@pytest.fixture(scope="module")
def folder(test_data):
    return test_data / "data" / "rts-gmlc" / "SourceData"


def test_the_case(folder):
    grid = load_case(folder)
    units, data = grid.generators, grid.reliability
    grid.require_outage_data()
    assert data.in_service.all()
    assert (grid.buses.load_mw.sum(), units.p_max_mw.sum()) == pytest.approx((8550, 14549.8))
    assert (grid.links.min_mw[0], grid.links.max_mw[0]) == (-100, 100)
    assert data.failure_rate_per_year[grid.component("DC1")] == 0.22
    assert data.failure_rate_per_year[grid.component("309_WIND_1")] == 0
    assert np.flatnonzero(np.isfinite(units.stored_mwh)) == [grid.component("313_STORAGE_1")]
    assert units.stored_mwh.min() == 75
    nuclear = grid.component("121_NUCLEAR_1")
    assert units.inertia_s[nuclear] == pytest.approx(5 * 4.71)
    assert units.xd_transient_pu[nuclear] == pytest.approx((0.4 + 0.15) / 4.71)
    assert load_case(folder.parent).fingerprint == grid.fingerprint


def test_the_series_holds_the_reference_peak_hour(folder, test_data):
    rows = map(json.loads, (test_data / "reference" / "indices.jsonl").read_text().splitlines())
    expected = next(r for r in rows if (r["case"], r["title"]) == ("rts-gmlc", "annual peak"))
    summer = islice(day_ahead_snapshots(folder), 180 * 24, 250 * 24)
    peak = max(summer, key=lambda hour: sum(hour["loads_mw"].values()))
    assert canonical(peak, load_case(folder)) == peak
    assert peak["loads_mw"] == pytest.approx(expected["snapshot"]["loads_mw"], abs=0.01)
    del expected["snapshot"]["available_mw"]["313_STORAGE_1"]
    assert peak["available_mw"] == pytest.approx(expected["snapshot"]["available_mw"], abs=0.01)
