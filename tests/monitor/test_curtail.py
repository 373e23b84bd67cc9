import csv
import json

import numpy as np
import pytest

from adapters.cases import load_case
from models.curtailment.ac.ac_curtailment import AcCurtailment
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from tests.random_grids import NOW


def test_the_reference_curtailments(gridrisk_json, test_data):
    rows = list(csv.DictReader((test_data / "reference/dc_curtailment.csv").open()))
    assert rows
    for row in rows:
        truth, out = pytest.approx(float(row["shed_mw"]), abs=0.01), row["out"].split()
        found = gridrisk_json("curtail", "--case", row["case"], "--out", ",".join(out))
        assert found["shed_mw"] == truth and sum(found["buses"].values()) == truth
        grid = load_case(row["case"])
        state = States.of(np.isin(grid.component_ids, out))
        assert DcEvaluator(grid).shed_mw(loading_at(grid, Snapshot(NOW)), state)[0] == truth


def test_the_snapshots_outages_and_load_count(gridrisk_json, tmp_path):
    snapshot = {
        "timestamp": "2026-01-15T18:00:00Z",
        "total_load_mw": 92.5,
        "outages": [{"id": "L5"}],
    }
    (path := tmp_path / "now.json").write_text(json.dumps(snapshot))
    found = gridrisk_json("curtail", "--case", "rbts", "--snapshot", path, "--out", "L8")
    assert found == {"shed_mw": 20, "buses": {"5": 10, "6": 10}}


def test_an_unresolved_state_is_not_zero_shed(gridrisk, monkeypatch):
    monkeypatch.setattr(AcCurtailment, "solve", lambda *state: None)
    code, out, err = gridrisk(
        "curtail", "--case", "rts79", "--out", "L10", "--network", "ac", "--json"
    )
    assert (code, json.loads(out)["shed_mw"]) == (1, None) and "unresolved" in err


def test_an_unknown_id(gridrisk):
    code, _, err = gridrisk("curtail", "--case", "rts79", "--out", "G1,g23")
    assert code == 2 and "--out: unknown component 'g23'; the nearest is 'G23'" in err
