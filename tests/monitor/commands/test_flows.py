import json

import pytest

DISPATCH = {"G1": 40, "G2": 40, "G3": 0, "G4": 0} | {f"G{k}": 15 for k in range(5, 12)}


@pytest.fixture
def snapshot(tmp_path):
    def written(dispatch_mw=DISPATCH):
        path = tmp_path / "now.json"
        path.write_text(json.dumps({"timestamp": "2026-01-15T18:00Z", "dispatch_mw": dispatch_mw}))
        return "--snapshot", path

    return written


def test_a_relief_can_be_applied_as_it_is_printed(gridrisk_json, snapshot):
    flows = "flows", "--case", "rts79", "--out", "L23"
    dispatch = {f"G{k}": 400 for k in (23, 24)} | {"G33": 350}
    before = gridrisk_json(*flows, *snapshot(dispatch), "--relieve")
    assert before["flows_mw"]["L23"] == 0
    assert before["relief"]["moved_mw"] > 0
    after = gridrisk_json(*flows, *snapshot(dispatch | before["relief"]["dispatch_mw"]))
    assert "relief" not in after
    assert after["excess_mw"] < before["excess_mw"]
    left = after["overloads_now"] + after["overloads_after_trip"]
    assert [x["branch"] for x in left] == [x["branch"] for x in before["relief"]["remaining"]]


def test_pairs_can_be_listed_from_below_the_limit(gridrisk_json, snapshot):
    over = gridrisk_json("flows", "--case", "rbts", *snapshot())
    near = gridrisk_json("flows", "--case", "rbts", *snapshot(), "--overload-from", "0.5")
    loadings = [pair["loading"] for pair in near["overloads_after_trip"]]
    assert loadings == sorted(loadings, reverse=True)
    assert 0.5 < loadings[-1] < 1
    for key in "overload_probability", "overloads_after_trip_count":
        assert near[key] == over[key]


def test_no_outage_data_gives_no_probabilities(gridrisk, gridrisk_json, tmp_path):
    (tmp_path / "buses.csv").write_text("id,load_mw\nA,0\nB,90\n")
    (tmp_path / "generators.csv").write_text("id,bus,p_max_mw,p_mw\nG,A,100,92\n")
    lines = "id,name,from_bus,to_bus,x_pu,rating_mw\nL1,[b]North,A,B,0.1,60\nL2,,B,A,0.1,100\n"
    (tmp_path / "branches.csv").write_text(lines)
    found = gridrisk_json("flows", "--case", tmp_path)
    assert (found["flows_mw"], found["imbalance_mw"]) == ({"L1": 45, "L2": -45}, 2)
    pair = {"trip": "L2", "branch": "L1", "flow_mw": 90, "loading": 1.5, "probability": None}
    assert (found["overloads_after_trip"], found["overload_probability"]) == ([pair], None)
    out = gridrisk("flows", "--case", tmp_path, "--relieve")[1]
    assert "L1 ([b]North)" in out
    assert "No redispatch lowers" in out


def test_bad_input(gridrisk):
    assert (
        "--out: unknown component 'L99'" in gridrisk("flows", "--case", "rbts", "--out", "L99")[2]
    )
    assert "overload-from" in gridrisk("flows", "--case", "rbts", "--overload-from", "850")[2]


def test_a_branch_is_told_by_the_names_of_its_buses(gridrisk):
    assert "L23 (Arnold - Asser)" in gridrisk("flows", "--case", "rts79")[1]


def test_a_snapshot_can_give_the_ramp_rates_that_a_case_lacks(gridrisk_json, tmp_path):
    """Four units are at their limits, and seven can each rise by 2 MW in ten minutes."""
    dispatch = {"G1": 40, "G2": 40, "G5": 5, "G6": 5, "G7": 35} | {
        f"G{k}": 15 for k in range(8, 12)
    }
    ramps = {f"G{k}": 0.2 for k in range(1, 12)}
    now = {"timestamp": "2026-01-15T18:00Z", "dispatch_mw": dispatch, "ramps_mw_per_minute": ramps}
    (path := tmp_path / "now.json").write_text(json.dumps(now))
    result = gridrisk_json("assess", "--case", "rbts", "--snapshot", path, "--horizons", "1h")
    assert (result["operating"]["response"]["reserve_mw"], result["assumptions"]) == (14, [])


def test_ac_flows_with_remedies_and_busbar_faults(gridrisk_json, test_data):
    flows = "flows", "--case", test_data / "data/matpower/case39.m", "--power-flow", "ac"
    found = gridrisk_json(*flows, "--remedies", "--busbar-faults", "--never-switch", "L25")
    # MATPOWER's own solution, but for the unit that it leaves 1.4 Mvar beyond its limit.
    assert found["losses_mw"] == pytest.approx(43.64, abs=0.05)
    assert found["voltages_pu"]["4"] == pytest.approx(1.00446, abs=3e-4)
    assert found["remedies"] and "L25" not in str([x["update"] for x in found["remedies"]])
    worst = found["busbar_faults"]["overloads_after_trip"][0]
    assert worst["trip"] == "21"
    alone = gridrisk_json(*flows, "--out", "L28,L35")
    assert alone["flows_mw"][worst["branch"]] == pytest.approx(worst["flow_mw"], rel=0.01)
