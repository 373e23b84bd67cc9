import json
from argparse import Namespace

import pytest
from jsonschema import validate

from adapters.cases import load_case
from adapters.messages.snapshots import canonical, decode
from models.errors import InputError
from monitor.settings.sources import read_settings
from tests.exports import matpower_case, matpower_text


def as_configured(folder):
    (own,) = read_settings(Namespace(config=folder / "gridrisk.toml"), {}).grids
    sources = own.outage_data, own.typical_outage_data, own.machine_data, own.case_data
    return own.grid, load_case(own.case, *sources)


@pytest.fixture
def network_file(tmp_path):
    path = tmp_path / 'Réseau "nord" #1.m'
    path.write_text(matpower_text(matpower_case(load_case("rbts"))))
    return path


def test_the_files_give_back_the_same_grid(gridrisk, tmp_path):
    (tmp_path / "generators.csv").write_text(
        'id,bus,p_max_mw,mttf,mttr\n"=三峡, 1",1,5,700,3', encoding="utf-8"
    )
    (tmp_path / "groups.csv").write_text(
        'id,members,mttf,mttr\nBay,"=三峡, 1;L1",9000,5', encoding="utf-8"
    )
    site = tmp_path / "site"
    assert gridrisk("init", "--case", "rbts", "--case-data", tmp_path, site)[0] == 0
    _, grid = as_configured(site)
    assert grid.fingerprint == load_case("rbts", case_data=tmp_path).fingerprint
    assert grid.notes == ()
    assert "'=三峡" in (site / "outage-data.csv").read_text(encoding="utf-8")
    assert canonical(decode((site / "snapshot.json").read_bytes()), grid)["total_load_mw"] == 185
    validate(*(json.loads((site / f"snapshot{x}.json").read_text()) for x in ("", ".schema")))


def test_the_table_is_there_to_fill_in(gridrisk, network_file, tmp_path):
    assert "fill in" in gridrisk("init", "--case", network_file, tmp_path)[1]
    name, grid = as_configured(tmp_path)
    assert name == "Réseau-nord-1"
    with pytest.raises(InputError, match="no outage data"):
        grid.require_outage_data()
    table = tmp_path / "outage-data.csv"
    table.write_text(table.read_text().replace(",,,", ",2,10,"))
    as_configured(tmp_path)[1].require_outage_data()


def test_typical_values_stay_an_assumption(gridrisk, network_file, tmp_path):
    gridrisk("init", "--case", network_file, "--typical-outage-data", tmp_path / "site")
    assert "typical" in as_configured(tmp_path / "site")[1].assumptions[0]


def test_nothing_is_overwritten(gridrisk, tmp_path):
    (tmp_path / "outage-data.csv").write_text("a week's work")
    code, _, message = gridrisk("init", "--case", "rbts", tmp_path)
    assert (code, "already there" in message) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a week's work"]


def test_the_starter_tables_are_there_to_fill_in(gridrisk, network_file, tmp_path):
    gridrisk("init", "--case", network_file, tmp_path)
    table, settings = tmp_path / "case-data/generators.csv", tmp_path / "gridrisk.toml"
    table.write_text(table.read_text().replace("G2,,", "G2,4,"))
    settings.write_text(settings.read_text().replace("# case_data", "case_data"))
    grid = as_configured(tmp_path)[1]
    assert (grid.generators.ramp_mw_per_minute[1], grid.notes) == (4, ())


@pytest.mark.parametrize(
    ("stubs", "stub_mw", "proposed"),
    [(1, 15, (0, 1e-3)), (30, 15, (20, 1e-3)), (30, 200, (100, 1e-2))],
)
def test_the_limits_fit_the_case(gridrisk, tmp_path, stubs, stub_mw, proposed):
    """Each stub is lost within an hour with a probability of 1.1e-4."""
    rates = "failure_rate_per_year,mean_repair_hours"
    for name, header, rows in (
        ("buses", "id,load_mw\nhub,5000", (f"B{k},{stub_mw}" for k in range(stubs))),
        ("generators", f"id,bus,p_max_mw,{rates}", ["G,hub,20000,0,1"]),
        (
            "branches",
            f"id,from_bus,to_bus,x_pu,rating_mw,{rates}",
            (f"L{k},hub,B{k},0.1,0,1,10" for k in range(stubs)),
        ),
    ):
        (tmp_path / f"{name}.csv").write_text("\n".join([header, *rows]))
    assert gridrisk("init", "--case", tmp_path, tmp_path / "site")[0] == 0
    (own,) = read_settings(Namespace(config=tmp_path / "site/gridrisk.toml"), {}).grids
    assert (own.threshold_mw, own.lolp_limit) == proposed


def test_the_limits_of_a_case_with_switches_and_no_outage_data(gridrisk, test_data, tmp_path):
    """The reference gives 0.0021 for a loss of more than 100 MW, and dependent trips add to it."""
    gridrisk("init", "--case", test_data / "data/france/2021-01-11.xiidm.gz", tmp_path)
    (own,) = read_settings(Namespace(config=tmp_path / "gridrisk.toml"), {}).grids
    assert (own.threshold_mw, own.lolp_limit) == (100, 0.01)
    assert (own.dependent_trip_share, own.verify_every, own.refit_every) == (0.084, 3600, 604_800)
