import json

import pytest

from tests.random_grids import agrees

STAMP = {"timestamp": "2026-01-15T18:00:00Z"}


def written(tmp_path, *snapshots):
    path = tmp_path / "snapshots.jsonl"
    path.write_text("\n".join(json.dumps(STAMP | snapshot) for snapshot in snapshots))
    return path


@pytest.mark.parametrize("number", range(11))
def test_the_reference_indices(gridrisk_json, test_data, tmp_path, number):
    if number > 8 and not (test_data / "data").is_dir():
        pytest.skip("GRIDRISK_TEST_DATA is not set")
    row = json.loads((test_data / "reference/indices.jsonl").read_text().splitlines()[number])
    case = test_data / "data/rts-gmlc/SourceData" if row["case"] == "rts-gmlc" else row["case"]
    result = gridrisk_json(
        *("assess", "--case", case, "--snapshot", written(tmp_path, row["snapshot"])),
        *("--horizons", ",".join(row["expected"]), "--seed", 1),
    )
    for horizon, truth in row["expected"].items():
        risk = result["horizons"][horizon]
        assert risk["converged"] and risk["lolp"]["stderr"] <= 0.02 * risk["lolp"]["mean"]
        assert agrees(risk["lolp"], truth["lolp"], truth["lolp_stderr"])
        assert agrees(risk["edns_mw"], truth["edns_mw"], truth["edns_stderr"])
        assert risk["states"]["normal"] == pytest.approx(truth["normal"], rel=1e-5)
        assert sum(risk["states"].values()) == pytest.approx(1)


@pytest.mark.parametrize("number", [0, 1])
def test_the_reference_severities(gridrisk_json, test_data, tmp_path, number):
    row = json.loads((test_data / "reference/severity.jsonl").read_text().splitlines()[number])
    risk = gridrisk_json(
        *("assess", "--case", "rts79", "--snapshot", written(tmp_path, row["snapshot"])),
        *("--above", ",".join([*row["lolp_above"], "2000", "9000"]), "--seed", 1, "--budget", 60),
    )["horizons"][row["horizon"]]
    for mw, truth in row["lolp_above"].items():
        found = risk["lolp_above"][mw]
        assert found["converged"] and found["stderr"] <= 0.05 * found["mean"]
        assert agrees(found, truth["mean"], truth["stderr"])
    assert risk["converged"] and risk["lolp_above"]["9000"]["high"] == 0
    assert 0 < risk["lolp_above"]["2000"]["high"] <= risk["lolp"]["high"]


def test_two_thousand_buses(gridrisk_json, test_data):
    """Five single outages give 2.18e-4 and 5.28e-3 MW, and multiple ones a little more."""
    folder = test_data / "data/matpower"
    risk = gridrisk_json(
        *("assess", "--case", folder / "case_ACTIVSg2000.m", "--horizons", "1h", "--seed", 1),
        *("--outage-data", folder / "case_ACTIVSg2000_outages.csv", "--budget", 600),
    )["horizons"]["1h"]
    assert risk["converged"] and agrees(risk["lolp"], 2.18e-4) and agrees(risk["edns_mw"], 5.28e-3)


def test_json_lines_give_a_result_a_line(gridrisk, tmp_path):
    path = written(tmp_path, {"total_load_mw": 150}, {"outages": [{"id": "L9"}], "mode": "storm"})
    _, out, _ = gridrisk("assess", "--case", "rbts", "--snapshot", path, "--json")
    found = [(r["mode"], r["state"], r["shed_mw"]) for r in map(json.loads, out.splitlines())]
    assert found == [("default", "normal", 0), ("storm", "risk", 20)]


def test_a_what_if_is_set_beside_the_result(gridrisk_json, tmp_path):
    path = written(tmp_path, {"standby": [{"id": "G1", "start_minutes": 600}]})
    changes = "out L9 4h", "start G1", "load +5%"
    result = gridrisk_json(
        *("assess", "--case", "rbts", "--snapshot", path, "--horizons", "1h,5h"),
        *(word for change in changes for word in ("--what-if", change)),
    )
    other = result["what_if"]
    assert (result["state"], other["state"]) == ("normal", "risk")
    assert (other["shed_mw"], other["total_load_mw"]) == pytest.approx((21, 194.25))
    assert other["horizons"]["1h"]["lolp"]["mean"] > 0.99
    assert other["horizons"]["5h"]["lolp"]["mean"] < result["horizons"]["5h"]["lolp"]["mean"]


def test_what_if_moves_switches_and_brings_in_what_the_case_has_out(gridrisk_json, tmp_path):
    """Bus 6 hangs on L9, beside which are an open switch and a spare line."""
    (tmp_path / "switches.csv").write_text("id,from_bus,to_bus,closed\nBay 7,5,6,0")
    (tmp_path / "branches.csv").write_text("id,from_bus,to_bus,x_pu,in_service\nSpare,5,6,0.1,0")

    def what_if(*changes):
        return gridrisk_json(
            *(
                "assess",
                "--case",
                "rbts",
                "--case-data",
                tmp_path,
                "--horizons",
                "1h",
                "--cov",
                0.2,
            ),
            *(word for change in changes for word in ("--what-if", change)),
        )["what_if"]

    assert what_if("trip L9", "close bay 7")["shed_mw"] == 0
    assert what_if("close Bay 7", "open Bay 7", "trip L9")["shed_mw"] == 20
    spared = what_if("trip L9", "restore Spare")
    assert spared["shed_mw"] == 0 and any("Spare" in text for text in spared["assumptions"])


def test_with_the_daemons_settings(gridrisk_json, tmp_path, monkeypatch):
    (config := tmp_path / "gridrisk.toml").write_text(
        'horizons = "2h"\ntimezone = "Europe/Paris"\nhttp_token_file = "unreadable"\n'
        '[grids.north]\ncase = "rts79"\n[grids.south]\ncase = "rbts"\nabove = [20, 50.5]\n'
        '[[grids.south.modes]]\nname = "evening"\nhours = [19]'
    )
    path = written(tmp_path, {"timestamp": "2026-01-15 19:00", "outages": ["L9"]})
    words = "--config", config, "--grid", "south", "--snapshot", path
    result = gridrisk_json("assess", *words, "--cov", 0.2)
    assert (result["grid"], result["mode"], [*result["horizons"]]) == ("south", "evening", ["2h"])
    assert gridrisk_json("curtail", *words)["shed_mw"] == 20

    monkeypatch.setenv("GRIDRISK_CONFIG", str(config))
    assert len(gridrisk_json("assess", "--case", "rbts", "--cov", 0.2)["horizons"]) == 4


def test_the_tables(gridrisk):
    code, out, _ = gridrisk("assess", "--case", "rbts", "--explain", "4h", "--what-if", "trip G1")
    assert code == 0
    for words in "ways to lose load at 4h", "Not N-1 secure: L9.", "Headroom", "LOLP what if":
        assert words in out


def test_ac_counts_what_dc_cannot_see(gridrisk_json):
    """With L5 out, the voltage at bus 6 costs 5.89 MW."""
    result = gridrisk_json(
        *("assess", "--case", "rts79", "--network", "ac", "--what-if", "trip L5"),
        *("--horizons", "1h", "--cov", 0.1, "--budget", 1),
    )
    assert result["what_if"]["shed_mw"] == pytest.approx(5.89, abs=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizons", "1h,soon"], "horizons: 'soon' is not a duration"),
        (["--cov", "0"], "cov: 0.0 is not between 0 and 1"),
        (["--budget", "nan"], "--budget: nan"),
        (["--explain", "2h"], "'2h' is not one of the horizons"),
        (["--what-if", "trip L99"], "unknown component 'L99'; the nearest is 'L9'"),
        (["--what-if", "start G1"], "'G1' is neither out nor on standby"),
        (["--what-if", "open L9"], "unknown switch 'L9'"),
        (["--above", "lots"], "above: 'lots' is not a number of MW"),
        (["--what-if", "load 5"], "such as +5%"),
    ],
)
def test_bad_flags(gridrisk, flags, message):
    code, out, err = gridrisk("assess", "--case", "rbts", *flags)
    assert (code, out) == (2, "") and message in err
