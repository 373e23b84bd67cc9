from datetime import datetime

import pytest

from adapters.cases import load_case

YEAR = "--case", "rts79", "--from", "2024-01-01", "--to", "2024-12-31"
HEADER = "Equipment,Start,End,Type\n"


@pytest.fixture
def log(tmp_path):
    def write(text):
        (path := tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return path

    return write


def component(fit, name):
    return next(each for each in fit["components"] if each["id"] == name)


def test_bonneville_s_record_is_read_as_it_is(gridrisk_json, test_data, tmp_path):
    folder, output = test_data / "data" / "bpa", tmp_path / "outage-data.csv"
    fit = gridrisk_json(
        *("fit", "outages", folder / "line_outages_1999.csv", "--case", folder / "case"),
        *("--from", "1999-01-01", "--to", "1999-12-31", "--timezone", "America/Los_Angeles"),
        *("--output", output),
    )
    assert (fit["forced_outages"], fit["branch_events"], fit["dependent_events"]) == (412, 371, 31)
    assert round(fit["dependent_trip_share"], 3) == 0.084
    grid = load_case(folder / "case", output)
    assert grid.reliability.failure_rate_per_year[grid.branch_slice].min() > 0
    assert grid.reliability.mean_repair_hours[grid.branch_slice].min() > 0


def test_every_row_is_accounted_for(gridrisk, gridrisk_json, log, tmp_path):
    path = log(
        HEADER + "L1,2024-02-01 10:00,2024-02-01 14:00,Forced\n"
        "l1,2024-02-01 10:00,2024-02-01 14:00,Forced\n"
        "L2,2024-03-01 10:00,2024-03-01 10:00,Forced\n"
        "L3,2024-04-01 10:00,2024-04-05 10:00,Planned\n"
        "L4,2024-12-31 22:00,still out,Forced\n"
        "L5,2023-04-01 10:00,2023-04-01 11:00,Forced\n"
        "Tap 9,2024-04-01 10:00,2024-04-01 11:00,Forced\n"
    )
    fit = gridrisk_json("fit", "outages", path, *YEAR, "--output", tmp_path / "out.csv")
    counts = "forced_outages", "still_open", "repeated", "momentary", "planned", "outside_period"
    assert [fit[name] for name in counts] == [2, 1, 1, 1, 1, 1]
    assert fit["unknown_names"] == {"Tap 9": 1}
    assert component(fit, "L1")["mean_repair_hours"] == pytest.approx(6)
    before, after = load_case("rts79"), load_case("rts79", tmp_path / "out.csv")
    assert after.reliability.failure_rate_per_year[0] == pytest.approx(
        before.reliability.failure_rate_per_year[0], rel=1e-5
    )
    assert "Tap 9" in gridrisk("fit", "outages", path, *YEAR)[1]


@pytest.mark.parametrize(
    "text",
    [
        "Line;Date out;Time out;Date in;Time in\nL1;25.01.2024;10:00;25.01.2024;13:00",
        "Asset,Tripped at,Restored at\nL1,1/25/24 10:00 AM,1/25/24 1:00 PM",
        'Circuit,From,To\nL1,"Jan 25, 2024 10:00",25-Jan-24 13:00',
        "No,Name,Date,Time,Duration (min)\n1,L1,2024/01/25,10:00,180",
        "id,start_time,end_time,planned\nL1,2024-01-25T10:00:00Z,2024-01-25T14:00:00+01:00,no",
        "Outages of 2024\n\nElement,Start,Hours out\nL1,2024-01-25,3",
    ],
)
def test_headings_and_dates_as_people_write_them(gridrisk_json, log, text):
    fit = gridrisk_json("fit", "outages", log(text), *YEAR)
    assert component(fit, "L1")["mean_repair_hours"] == pytest.approx(3)


def test_a_workbook(gridrisk_json, tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Line", "Out", "In"])
    book.active.append(["L1", *(datetime.fromisoformat(f"2024-02-01 {x}:00") for x in (10, 13))])
    book.save(tmp_path / "log.xlsx")
    fit = gridrisk_json("fit", "outages", tmp_path / "log.xlsx", *YEAR)
    assert component(fit, "L1")["mean_repair_hours"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("text", "said", "flags", "hours"),
    [
        (
            HEADER + "L1,01/02/2024 10:00,02/02/2024 10:00,Forced",
            "line 2: Start: '01/02/2024 10:00' could be day-first or month-first",
            ("--date-order", "day-first"),
            24,
        ),
        (
            "Line,Start,End,Outage type\nL1,2024-02-01 10:00,2024-02-01 12:00,X7",
            "line 2: Outage type: is 'X7' forced or planned?",
            ("--forced", "X7"),
            2,
        ),
        (
            "Line,T0,End\nL1,2024-02-01 10:00,2024-02-01 12:00",
            "no column for the outage's start",
            ("--column", "start=T0"),
            2,
        ),
    ],
)
def test_what_is_unclear_is_asked(gridrisk, gridrisk_json, log, text, said, flags, hours):
    code, _, error = gridrisk("fit", "outages", log(text), *YEAR)
    assert code == 2 and said in error and flags[0] in error
    fit = gridrisk_json("fit", "outages", log(text), *YEAR, *flags)
    assert component(fit, "L1")["mean_repair_hours"] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("L1,2024-02-02 10:00,2024-02-01 10:00,Forced", "line 2: it ends at"),
        ("L1,2024-02-31 10:00,,Forced", "line 2: Start: '2024-02-31 10:00' is not a valid time"),
        ("Tap,2024-02-01 10:00,,Forced", "The case lacks 'Tap'"),
    ],
)
def test_a_bad_log_is_refused(gridrisk, log, row, said):
    code, _, error = gridrisk("fit", "outages", log(HEADER + row), *YEAR)
    assert code == 2 and said in error
