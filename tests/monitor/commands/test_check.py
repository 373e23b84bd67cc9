import csv
import shutil

import pytest

from adapters.cases import BUILT_IN, BUILT_IN_FOLDER


@pytest.fixture
def changed(tmp_path):
    """RTS-79 with columns multiplied by factors."""

    def changed(**factors):
        folder = shutil.copytree(BUILT_IN_FOLDER / "rts79", tmp_path / "case")
        for path in folder.glob("*.csv"):
            rows = list(csv.DictReader(path.read_text().splitlines()))
            with path.open("w", newline="") as file:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                for row in rows:
                    writer.writerow(
                        row | {c: float(row[c]) * factors[c] for c in factors if c in row}
                    )
        return folder

    return changed


@pytest.mark.parametrize("case", BUILT_IN)
def test_sound_cases_draw_no_warning(gridrisk_json, case):
    assert gridrisk_json("check", "--case", case)["warnings"] == []


def test_the_summary(gridrisk, gridrisk_json):
    report = gridrisk_json("check", "--case", "rts79")
    figures = [report[key] for key in ("buses", "branches", "total_load_mw", "capacity_mw")]
    assert figures == [24, 38, 2850, 3405]
    assert "2850" in gridrisk("check", "--case", "rts79")[1]


@pytest.mark.parametrize(
    ("factors", "warning"),
    [
        ({"load_mw": 1000}, "are the loads in kW?"),
        ({"p_max_mw": 1000}, "are capacities in kW?"),
        ({"load_mw": 1000, "p_max_mw": 1000, "rating_mw": 1000}, "kW for MW?"),
        ({"rating_mw": 1000}, "are they in kW"),
        ({"rating_mw": 0}, "no branch has a rating"),
        ({"rating_mw": 0.3}, "MW is shed with nothing out"),
        ({"x_pu": 529}, "ohms or percent"),
        ({"failure_rate_per_year": 1 / 8760}, "are the rates per hour?"),
        ({"failure_rate_per_year": 200}, "mean times to failure"),
        ({"failure_rate_per_year": 0}, "nothing ever fails"),
        ({"failure_rate_per_year": float("nan")}, "no outage data for G1"),
        ({"mean_repair_hours": 1 / 8760}, "days or years"),
        ({"mean_repair_hours": 0}, "never repaired"),
    ],
)
def test_likely_mistakes(gridrisk_json, changed, factors, warning):
    assert warning in "\n".join(gridrisk_json("check", "--case", changed(**factors))["warnings"])


def test_load_with_no_path_to_generation(gridrisk_json, tmp_path):
    (tmp_path / "branches.csv").write_text("id,in_service\nL9,no")
    report = gridrisk_json("check", "--case", "rbts", "--case-data", tmp_path)
    assert "20 MW of load has no path to generation, at bus 6" in report["warnings"]
    assert (report["islands"], report["shed_mw"]) == (2, pytest.approx(20))


def test_a_bad_snapshot_exits_2(gridrisk, tmp_path):
    (tmp_path / "now.json").write_text('{"timestamp": "2026-01-15 18:00"}')
    command = "check", "--case", "rbts", "--snapshot", tmp_path / "now.json"
    code, _, message = gridrisk(*command)
    assert code == 2
    assert "now.json, line 1: timestamp:" in message
    assert gridrisk(*command, "--timezone", "Asia/Shanghai")[0] == 0


@pytest.mark.parametrize("limit", ["999", "9900", "9999", "9999.9", "10000", "99999", "1000000"])
def test_any_placeholder_limit_is_quoted(gridrisk_json, tmp_path, limit):
    (tmp_path / "generators.csv").write_text(f"id,p_max_mw\nG1,{limit}\nG2,1000")
    (tmp_path / "branches.csv").write_text(f"id,rating_mw\nL1,{limit}")
    warnings = gridrisk_json("check", "--case", "rbts", "--case-data", tmp_path)["warnings"]
    quoted = [line.partition(",")[0] for line in warnings if "not known" in line]
    assert quoted == [f"the capacity of G1 is {limit} MW", f"the rating of L1 is {limit} MW"]
