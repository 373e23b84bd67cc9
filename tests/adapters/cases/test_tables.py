"""Tables as people save them give the clean files' grid, or a message that names the cause."""

import csv
import io
import re
import shutil

import numpy as np
import pytest

from adapters.cases import BUILT_IN, BUILT_IN_FOLDER, load_case
from models.errors import InputError

TABLES = "buses", "generators", "branches"
CLEAN = {name: (BUILT_IN_FOLDER / "rbts" / f"{name}.csv").read_text() for name in TABLES}


def european(text):
    return text.replace(",", ";").replace(".", ",")


def quoted_decimal_commas(text):
    return re.sub(r"-?\d+\.\d+", lambda number: f'"{number[0].replace(".", ",")}"', text)


def worded_header(text):
    header, body = text.split("\n", 1)
    return re.sub(r"_(mw|mvar|pu|kv)\b", r" (\1)", header).replace("_", " ").title() + "\n" + body


def with_totals(text):
    sums = np.loadtxt([line.partition(",")[2] for line in text.split()[1:]], delimiter=",").sum(0)
    return text + ",".join(["Total", *(f"{each:g}" for each in sums)])


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": european,
    "declared separator": lambda text: "sep=;\n" + european(text),
    "quoted decimal commas": quoted_decimal_commas,
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "upper case": str.upper,
    "worded header": worded_header,
    "stray spaces": lambda text: text.replace(",", " \xa0, "),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n,,,\n\n"),
    "empty columns": lambda text: re.sub(r"(?m)^.+$", r",\g<0>,,", text),
    "title": lambda text: "Grid data, 2026\nid\n\n" + european(text),
    "comments": lambda text: "# a, b\n" + text + "# the end\n",
    "total": lambda text: text + "Total,,,185\n",
    "total of every column": with_totals,
    "dashes for units": lambda text: text.replace("\n", "\n,[-],-,-\n", 1),
    "columns reversed": lambda text: "\n".join(",".join(x.split(",")[::-1]) for x in text.split()),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(BUILT_IN_FOLDER / "rbts", tmp_path / "case")


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_grid(folder, form):
    for name, text in CLEAN.items():
        write(folder / f"{name}.csv", FORMS[form](text))
    assert load_case(folder).fingerprint == load_case("rbts").fingerprint


@pytest.mark.parametrize("one_workbook", [True, False])
def test_xlsx(tmp_path, one_workbook):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    for name, text in CLEAN.items():
        book = book if one_workbook else openpyxl.Workbook()
        sheet = book.create_sheet(name.title())
        sheet.append(["A title"])
        for row in csv.reader(io.StringIO(text)):
            sheet.append([None, *(float(x) if re.fullmatch(r"[-\d.]+", x) else x for x in row)])
        book.save(tmp_path / ("all.xlsx" if one_workbook else f"{name}.xlsx"))
    grid = load_case(tmp_path / "all.xlsx" if one_workbook else tmp_path)
    assert grid.fingerprint == load_case("rbts").fingerprint


def test_xlsx_percentages_and_uncalculated_formulas(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book, path = openpyxl.Workbook(), tmp_path / "outages.xlsx"
    book.active.append(["id", "FOR (%)", "MTTR"])
    book.active.append(["G1", 0.02, 40])
    book.active["B2"].number_format = "0.0%"
    book.save(path)
    assert load_case("rbts", path).reliability.failure_rate_per_year[0] == pytest.approx(
        8760 / 1960
    )
    book.active["C2"] = "=20*2"
    book.save(path)
    with pytest.raises(InputError, match=r"line 2: .*never calculated"):
        load_case("rbts", path)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("三峡 1号机", "gb18030"), ("三峡", "utf-16"), ("Güemes Nº1", "cp1252"), ("#1", "utf-8")],
)
def test_names_are_kept(folder, name, encoding):
    write(
        folder / "generators.csv", CLEAN["generators"].replace("G1,", f"{name},").encode(encoding)
    )
    assert load_case(folder).generators.ids[0] == name


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("buses", "2,1,230,20", "2,1,230,lots", "line 3: load_mw: 'lots' is not a number"),
        ("buses", "2,1,230,20", "2,1,230,20,5", "line 3: more cells than the 8 headings"),
        ("buses", "load_mw", "load_kw", "line 1: no column load_mw among .*'load_kw'"),
        ("buses", "load_mvar", "Load MW", "line 1: .* both give load_mw"),
        ("buses", "\n3,", "\n2,", "line 4: the id '2' is also used"),
        ("buses", "\n3,", '\n"3,', "line 4: a quotation mark is never closed"),
        ("generators", "G1,1,40", "G1,1,", "line 2: p_max_mw is empty"),
        ("generators", "G1,1,40", "G1,1,-40", "line 2: G1: p_max_mw -40 is negative"),
        ("generators", "G1,1,", "G1,9,", "line 2: G1: unknown bus '9'"),
        ("branches", "rating_mw", "ratng_mw", "no column rating_mw among .*'ratng_mw'"),
        ("branches", "tap_ratio", "tap_raito", "'tap_raito'; the nearest is 'tap_ratio'"),
        ("branches", "rating_mw", "limit", "line 1: no column rating_mw"),
        ("branches", "L1,1,3", "L1,1,1", "line 2: L1 joins bus 1 to itself"),
        ("branches", "L1,", "G1,", r"line 2: the id 'G1' is also used at .*generators\.csv"),
    ],
)
def test_mistakes_are_named(folder, table, old, new, cause):
    write(folder / f"{table}.csv", CLEAN[table].replace(old, new, 1))
    with pytest.raises(InputError, match=rf"{table}\.csv.*{cause}"):
        load_case(folder)


@pytest.mark.parametrize(
    "text",
    [
        "id,failure_rate_per_year,mean_repair_hours\nG1,4.469387755,40",
        "ID,MTTF (h),MTTR (h)\ng1,1960,40",
        "id;mttf_hours;mttr_hours\nG1;1.960;40,0",
        'id,mttf,mttr\nG1,"1,960",40.0',
        "id,FOR,MTTR\nG1,0.02,40",
        "id;forced_outage_rate;mttr\nG1;2,0 %;40",
        "id,FOR %,MTTR\nG1,2,40",
        "id,FOR,MTTF,MTTR\nG1,0.02,1960,40",
    ],
)
def test_each_form_of_outage_data(tmp_path, text):
    data = load_case("rbts", write(tmp_path / "o.csv", text)).reliability
    assert data.failure_rate_per_year[:2] == pytest.approx([8760 / 1960, 6])
    assert data.mean_repair_hours[0] == 40


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id;mttf;mttr\nG1;1.960;40", "line 2: mttf_hours: '1.960' could mean 1.96 or 1960"),
        ('id,mttf,mttr\nG1,"1,960",40', "could mean 1.96 or 1960"),
        ("id,FOR,MTTR\nG1,2,40", "line 2: .*for percentages write 2%"),
        ("id,FOR,MTTR\nG1,0.02,0", "line 2: .*needs a mean_repair_hours"),
        ("id,FOR,MTTF,MTTR\nG1,0.2,1960,40", "line 2: .*correct or remove one"),
        ("id,mttf,mttr\nG12,1,1", "line 2: id: unknown component 'G12'; the nearest is"),
        ("id,mttf,mttr\nG1,1,1\ng1,1,1", "line 3: G1 is also given at"),
        ("id,failure_rate_per_hour,mttr\nG1,1,1", "unknown column 'failure_rate_per_hour'"),
        ("id,mttf,mttr_days\nG1,1,1", "needs the column mean_repair_hours"),
        ("id,failure_rate_per_year,mttr\nG1,-1,1", r"o\.csv, line 2: G1: .* is negative"),
        ("id,mttf,mttr", "no rows"),
        ("", "it is empty"),
    ],
)
def test_doubtful_outage_data_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_case("rbts", write(tmp_path / "o.csv", text))


def test_typical_values_fill_only_gaps_and_are_owned_up_to(folder):
    write(folder / "generators.csv", CLEAN["generators"].replace("6,45.15463918", ",", 1))
    with pytest.raises(InputError, match=r"no outage data for G1\."):
        load_case(folder).require_outage_data()
    grid = load_case(folder, typical_outage_data=True)
    assert grid.reliability.failure_rate_per_year[:2] == pytest.approx([8760 / 1980, 6])
    assert grid.assumptions[0].endswith("for G1")
    assert load_case("rbts", typical_outage_data=True).assumptions == ()


def test_a_unit_called_total_is_not_a_row_of_totals(folder):
    write(folder / "generators.csv", CLEAN["generators"].replace("G11,", "Total,"))
    assert load_case(folder).generators.ids[-1] == "Total"


def test_groups_come_with_outage_data(tmp_path):
    text = "id,members,failure_rate_per_year,mean_repair_hours\nTower,L1; L6,0.15,16\nL1,,1,10"
    grid = load_case("rbts", write(tmp_path / "o.csv", text))
    assert grid.groups.members == ((grid.component("L1"), grid.component("L6")),)
    assert grid.reliability.failure_rate_per_year[grid.component("Tower")] == 0.15


def test_case_data_changes_and_adds_rows(tmp_path):
    write(tmp_path / "buses.csv", "id,priority\n3,2")
    write(tmp_path / "generators.csv", "id,bus,p_max_mw,stored_mwh\nG1,,,5\nBattery,6,10,20")
    write(tmp_path / "links.csv", "id,from_bus,to_bus,max_mw\nDC,1,6,15")
    write(tmp_path / "groups.csv", "id,members,mttf,mttr\nStation,G1 Battery,8760,5")
    write(tmp_path / "system.csv", "frequency_hz\n50")
    machines = write(tmp_path / "machines.csv", "id,inertia_s,xd_transient_pu\nG2,4,0.3")
    grid = load_case("rbts", machine_data=machines, case_data=tmp_path)
    assert grid.buses.priority.tolist() == [0, 0, 2, 0, 0, 0]
    assert grid.generators.stored_mwh[[0, 1, -1]].tolist() == [5, np.inf, 20]
    assert grid.generators.p_max_mw[[0, -1]].tolist() == [40, 10]
    assert (grid.links.min_mw[0], grid.links.max_mw[0]) == (-15, 15)
    assert (grid.groups.members, grid.frequency_hz) == (((0, 11),), 50)
    assert grid.generators.inertia_s[1] == 4


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_cases_are_the_published_ones(test_data, name):
    tables = load_case(name).tables, load_case(test_data / "data" / name).tables
    for ours, published in zip(*tables, strict=True):
        np.testing.assert_equal(*(x.columns(optional_too=False) for x in (ours, published)))


def test_rts79_has_its_emergency_ratings_ramp_rates_and_names(test_data):
    grid, matpower = load_case("rts79"), load_case(test_data / "data/matpower/case24_ieee_rts.m")
    assert (grid.branches.emergency_rating_mw == matpower.branches.emergency_rating_mw).all()
    assert grid.branches.emergency_rating_mw[[0, 6, 37]].tolist() == [200, 600, 625]
    ramps = dict(zip(grid.generators.p_max_mw, grid.generators.ramp_mw_per_minute, strict=True))
    assert [ramps[mw] for mw in (12, 20, 76, 100, 155, 197, 350, 400)] == [1, 3, 2, 7, 3, 3, 4, 20]
    assert grid.buses.name[::23] == ("Abel", "Avery")


@pytest.mark.parametrize("case", ["rts97", ""])
def test_an_unknown_case_lists_the_built_in_ones(case):
    with pytest.raises(InputError, match="rbts, rts79, wscc9"):
        load_case(case)


@pytest.mark.parametrize(
    "table",
    [
        "id,failure_rate_per_year,mean_repair_hours\n,1/yr,h\nG1,4,48",
        "ID,Failure rate,Repair time\n-,[occ./year],[days]\nG1,4,2",
        "id,MTTF,MTTR\n(text),(years),(min)\nG1,0.25,2880",
        f"id,FOR,MTTR\n,%,hours\nG1,{100 * 48 / (48 + 2190)},48",
    ],
)
def test_a_row_of_units_is_read(tmp_path, table):
    data = load_case("rbts", write(tmp_path / "outages.csv", table)).reliability
    assert (data.failure_rate_per_year[0], data.mean_repair_hours[0]) == pytest.approx((4, 48))


@pytest.mark.parametrize(
    ("units", "cause"),
    [(",1/yr,days", "line 2: .* disagree"), (",1/yr,shifts", "line 2: .* is in 'shifts'")],
)
def test_a_unit_that_does_not_fit_is_refused(tmp_path, units, cause):
    table = f"id,failure_rate_per_year,mean_repair_hours\n{units}\nG1,4,48"
    with pytest.raises(InputError, match=cause):
        load_case("rbts", write(tmp_path / "outages.csv", table))


def test_a_cell_that_gives_no_value_is_reported(tmp_path):
    table = "id,failure_rate_per_year,mttf,mttr,members\nG1,n/a,,50,-\nG2,3,-,-\nG3,3,,"
    grid = load_case("rbts", write(tmp_path / "outages.csv", table))
    assert grid.assumptions == (
        "'n/a' under failure_rate_per_year in outages.csv leaves the case's value: G1",
        "'-' under mean_repair_hours in outages.csv leaves the case's value: G2",
    )


def test_switches_names_and_operating_data(tmp_path):
    write(tmp_path / "buses.csv", "id,name,load_mw,lat,lon\nA,Abel,5,48.123,2.5\nB,,7,x,\nC,,1,,")
    write(tmp_path / "generators.csv", "id,bus,p_max_mw,Ramp rate (MW/min)\nG,B,20,3")
    write(tmp_path / "branches.csv", "id,from,to,x_pu,rating_mw,emergency_rating_mw\nL,B,C,1,8,9")
    write(tmp_path / "links.csv", "id,from,to,max_mw,p_mw\nD,A,C,5,-2")
    write(tmp_path / "switches.csv", "id,from_bus,to_bus,closed\nQ1,A,B,\nQ2,A,C,0")
    grid = load_case(tmp_path)
    assert (grid.buses.ids, grid.buses.load_mw.tolist()) == (("A", "C"), [12, 1])
    assert (grid.buses.name[0], grid.buses.latitude[0]) == ("Abel", 48.123)
    assert grid.notes == ("coordinates that are not a latitude and longitude, not used: B",)
    assert grid.generators.ramp_mw_per_minute[0] == 3
    assert (grid.branches.emergency_rating_mw[0], grid.links.p_mw[0]) == (9, -2)
    assert not grid.from_network_file


@pytest.mark.parametrize("units", ["failures per year,hours per outage", "yr⁻¹,h/failure", "-,-"])
def test_units_in_words(tmp_path, units):
    table = f"id,failure_rate_per_year,mean_repair_hours\n,{units}\nG1,4,48"
    data = load_case("rbts", write(tmp_path / "outages.csv", table)).reliability
    assert (data.failure_rate_per_year[0], data.mean_repair_hours[0]) == (4, 48)


def test_a_case_notes_its_cells_that_give_no_value(folder):
    write(folder / "branches.csv", CLEAN["branches"].replace(",85,", ",n/a,", 1))
    assert load_case(folder).notes == (
        "'n/a' under rating_mw in branches.csv is taken as an empty cell: L1",
    )
