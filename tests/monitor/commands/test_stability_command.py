import csv
import json
from xml.etree import ElementTree

import pytest

CASE = "--case", "wscc9"
AT_BUS_7 = "--branch", "L6", "--at-bus", "7", "--type", "three_phase"


@pytest.fixture
def file(tmp_path):
    def written(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return written


def test_reference_clearing_times(gridrisk_json, test_data):
    with (test_data / "reference/clearing_times.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 5
    for row in rows:
        where = "--branch", row["branch"], "--at-bus", row["at_bus"]
        result = gridrisk_json("stability", "cct", "--case", row["case"], *where)
        assert result["cct_seconds"] == pytest.approx(float(row["cct_seconds"]), abs=1e-3)


def test_a_fault_that_is_not_monotone_says_so(gridrisk):
    _, out, _ = gridrisk("stability", "cct", *CASE, "--branch", "L9", "--at-bus", "8")
    assert "0.290 s" in out
    assert "Not monotone: stable again when cleared in 0.297 to 0.301 s" in out


def test_the_limit_is_where_the_critical_clearing_time_meets_the_quantile(
    gridrisk_json, file, tmp_path
):
    """A risk of 1% is reached when the critical time is 2.326 deviations above the mean."""
    model = "--fault-model", file("faults.toml", "reclosing = false")
    study = "stability", "limit", *CASE, *AT_BUS_7, *model, "--seed", 1
    result = gridrisk_json(*study, "--unit", "G2", "--plot", tmp_path / "plot.svg")

    def cct(mw):
        document = {"timestamp": "2026-01-15T00:00:00Z", "dispatch_mw": {"G2": mw}}
        snapshot = "--snapshot", file("snapshot.json", json.dumps(document))
        return gridrisk_json("stability", "cct", *CASE, *AT_BUS_7, *snapshot)["cct_seconds"]

    limit_mw = result["limit_mw"]
    assert cct(limit_mw) + 2e-4 > 0.1 + 2.326 * 0.02 > cct(limit_mw + 1) - 2e-4
    assert result["limited_by"] == "stability"
    plot = ElementTree.parse(tmp_path / "plot.svg").getroot()
    assert len(plot.findall("{*}circle")) == len(result["curve"])
    assert f"is {limit_mw} MW" in "".join(plot.itertext())
    # L2 is G2's transformer, so its flow is the same transfer, found without naming the unit.
    assert gridrisk_json(*study, "--over", "L2")["limit_mw"] == pytest.approx(limit_mw, abs=1)


def test_a_harmless_fault_is_limited_by_the_dispatch(gridrisk):
    fault = "--at-bus", "5", "--type", "line_to_ground"
    _, out, _ = gridrisk("stability", "limit", *CASE, *fault, "--over", "L3@3", "--risk", 0.05)
    assert "within 0.05 at 2" in out
    assert "the most that can be dispatched" in out


def test_workers_do_not_change_the_answer(gridrisk_json, file):
    pytest.importorskip("distributed")
    model = file("faults.toml", "clearing_mean_seconds = 0.2")
    study = "stability", "risk", *CASE, "--fault-model", model, "--cov", 0.01, "--seed", 5
    alone, shared = gridrisk_json(*study), gridrisk_json(*study, "--workers", 2)
    assert alone["simulations"] > 10_000
    for key in ("instability_probability", "expected_cost", "contributors", "simulations"):
        assert alone[key] == shared[key]


def test_an_area_curve_in_mw_is_that_load(gridrisk, gridrisk_json, file):
    study = "stability", "risk", *CASE, "--seed", 1, "--period", "365d"
    document = {"timestamp": "2026-01-15T00:00:00Z", "total_load_mw": 380}
    by_snapshot = gridrisk_json(*study, "--snapshot", file("snapshot.json", json.dumps(document)))
    curve = "--load-model", f"1={file('load.csv', 'load_mw' + chr(10) + '380')}"
    by_curve = gridrisk_json(*study, *curve)
    assert by_curve["instability_probability"] == pytest.approx(
        by_snapshot["instability_probability"]
    )
    assert "Largest contributors" in gridrisk(*study, *curve)[1]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("cct --case rts79 --branch L6 --at-bus 3", "--machine-data FILE"),
        ("cct --case wscc9 --branch L6", "--at-bus"),
        ("cct --case wscc9 --branch L6 --at-bus 4", "L6 joins buses 5 and 7, not 4"),
        ("cct --case wscc9 --branch G1 --at-bus 4", "--branch: unknown branch 'G1'"),
        ("risk --case wscc9 --period soon", "--period"),
        ("risk --case wscc9 --load-model north=rts79", "unknown area 'north'"),
        ("risk --case wscc9 --fault-model nowhere.toml", "nowhere.toml"),
        ("limit --case wscc9 --branch L6", "--over BRANCHES or --unit UNITS"),
        ("limit --case wscc9 --unit G2", "--branch or --at-bus"),
        ("limit --case wscc9 --branch L6 --unit G1,G2,G3", "machines on both sides"),
        ("limit --case wscc9 --branch L6 --unit G2 --over L2@7", "does not rise"),
        ("limit --case wscc9 --branch L6 --unit G2 --plot out.png", "must end in .svg"),
    ],
)
def test_bad_input(gridrisk, words, said):
    code, out, err = gridrisk("stability", *words.split())
    assert (code, out) == (2, "")
    assert said in err
