import re
from argparse import Namespace
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import to_snapshot
from models.errors import InputError
from monitor.settings.schema import GridSettings, Settings, readers
from monitor.settings.sources import read_settings, require_guarded
from tests.services import ROOT

CLEAN = """case = "rts79"
cov = 0.05
horizons = ["15m", "1h"]
timezone = "Europe/Paris"
stale_after = 120
stability = false
"""


@pytest.fixture
def read(tmp_path):
    def read(text="", variables=None, encoding="utf-8", **flags):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        return read_settings(Namespace(config=tmp_path / "s.toml", **flags), variables or {})

    return read


def test_flags_then_variables_then_the_grids_table_then_the_file(read):
    text = 'cov = 0.1\nbudget = 1\nseed = 1\nmax_modes = 1\n[grids.a]\ncase = "rbts"\n'
    text += "cov = 0.2\nbudget = 2\nseed = 2"
    variables = {"GRIDRISK_COV": "0.3", "GRIDRISK_BUDGET": "3", "GRIDRISK_PORT": "tcp://x"}
    (grid,) = read(text, variables, cov="0.4").grids
    assert (grid.grid, grid.cov, grid.budget, grid.seed, grid.max_modes) == ("a", 0.4, 3, 2, 1)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        ("# réseau d'été\n" + CLEAN, "cp1252"),
        (CLEAN.replace("0.05", '"0.05"').replace("120", '" 120 "'), "utf-8"),
        (CLEAN.replace("0.05", '"0,05"').replace("120", '"2m"'), "utf-8"),
        (CLEAN.replace("stale_after", "Stale-After").replace("cov", "COV"), "utf-8"),
        (CLEAN.replace('["15m", "1h"]', '"15M, 1H"').replace("false", '"No"'), "utf-8"),
        (CLEAN.replace("Europe/Paris", "europe/paris"), "utf-8"),
    ],
)
def test_settings_as_people_save_them(read, text, encoding):
    found = read(text, encoding=encoding)
    assert found == read(CLEAN)
    assert (found.grids[0].cov, found.grids[0].stale_after) == (0.05, 120)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon = '1h'", "s.toml: unknown setting 'horizon'; the nearest is 'horizons'"),
        ("[grids.a]\ncvo = 1", "grids.a: unknown setting 'cvo'"),
        ("[grids.a]\ndb = 'x.db'", "db belongs above the first table"),
        ("[grids.'a/b']", "not a usable name"),
        ("cov = 0.1\nCov = 0.2", "cov is given twice"),
        ("cov = ", "not valid TOML"),
        ("cov = nan", "cov: nan is not between"),
        ("cov = 0", "cov: 0.0 is not between 0 and 1"),
        ("max_rate = '1,000'", "could mean 1 or 1000"),
        ("retention = 30", "retention: in seconds: 30 is not between 86400"),
        ("markov_step = 1.5", "markov_step: 1.5 is not a whole number"),
        ("horizons = ['1 hour']", "not a duration"),
        ("network = 'acdc'", "not one of dc, ac"),
        ('case = "C:\\new\\table"', "single quotes"),
        ("http = '8750'", "expected HOST:PORT"),
        ("db = 'mysql://u:hunter2@h/d'", "expected sqlite"),
        ("db = 'postgresql://u:hunter2@x@h/d'", "%40"),
        ("broker = 'ws://u:hunter2@h'", "expected mqtt://"),
        ("broker = 'mqtt://h'\nbroker_ca_file = 'ca.pem'", "mqtts://"),
        ("broker = 'mqtts://h'\nbroker_ca_file = 'ca.pem'", "ca.pem: not a readable PEM"),
        ("broker_password = 'hunter2'", "broker is not"),
        ("db_password = 'hunter2'", "db is a SQLite file, which has no password"),
        ("above = [100, 'lots']", "above: 'lots' is not a number of MW"),
        ("overload_from = 85", "overload_from: 85 is not between 0 and 1"),
        ("markov_counts = {day = 'c.csv'}", "needs markov_counts_step"),
        ("[[modes]]\nname = 'a'\nmonths = [13]", "modes: rule 1: months: 13 is not between"),
    ],
)
def test_mistakes_are_named_and_secrets_are_not(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        read(text)
    assert "hunter2" not in str(caught.value)


def test_a_misspelt_variable_is_refused(read):
    with pytest.raises(InputError, match="the nearest is 'GRIDRISK_BROKER'"):
        read(variables={"GRIDRISK_BROKR": "mqtt://h"})


def test_paths_are_relative_to_the_file(read, tmp_path):
    settings = read("case = 'grid.m'\noutage_data = 'o.csv'\ndb = 'sqlite:///h.db'", case=None)
    assert Path(settings.grids[0].case) == tmp_path / "grid.m"
    assert settings.grids[0].outage_data == tmp_path / "o.csv"
    assert settings.state_folder == tmp_path / "h.db.state"


def test_the_grid_flag_picks_one_table(read):
    text = "[grids.north]\ncase = 'rbts'\n[grids.south]\ncase = 'rts79'"
    assert [each.case for each in read(text).grids] == ["rbts", "rts79"]
    assert [each.case for each in read(text, grid="south").grids] == ["rts79"]
    with pytest.raises(InputError, match="which of north, south"):
        read(text, case="wscc9")


def test_secrets_come_from_files_and_variables_and_are_never_shown(read, tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    text = "broker = 'h'\nbroker_username = 'u'\nbroker_password_file = 'secret'\n"
    text += "db = 'postgres://u@h/d'\nhttp_token_file = 'secret'"
    settings = read(text, {"GRIDRISK_DB_PASSWORD": "hunter2"})
    assert settings.broker.password == settings.db.password == settings.http_token == "hunter2"
    assert "hunter2" not in repr(settings) + str(settings.broker)


@pytest.mark.parametrize(
    ("exposed", "credentials"),
    [
        ("http = '0.0.0.0:8750'", "http_token = 't'"),
        ("broker = 'mqtt://broker.invalid'", "broker_username = 'u'\nbroker_password = 'p'"),
    ],
)
def test_beyond_loopback_needs_credentials_or_an_opt_out(read, exposed, credentials):
    with pytest.raises(InputError, match="needs credentials"):
        require_guarded(read(exposed))
    for remedy in credentials, "allow_insecure = true":
        require_guarded(read(f"{exposed}\n{remedy}"))


@pytest.mark.parametrize(
    ("time", "given", "mode"),
    [
        ("2026-01-15T12:00", {"total_load_mw": 2500}, "winter-peak"),
        ("2026-01-15T12:00", {"total_load_mw": 2499}, "winter"),
        ("2026-01-15T12:00", {"mode": "islanded"}, "islanded"),
        ("2026-11-30T23:30", {}, "winter-peak"),
        ("2026-07-03T22:30", {}, "weekend-night"),
        ("2026-07-02T22:30", {}, "default"),
    ],
)
def test_mode_rules_go_by_local_time_and_load(read, time, given, mode):
    rules = """
        [[modes]]\nname = "winter-peak"\nmonths = [12, 1, 2]\nmin_load_mw = 2500
        [[modes]]\nname = "winter"\nmonths = "12, 1, 2"
        [[modes]]\nname = "weekend-night"\nweekdays = [6, 7]\nhours = [0, 1, 2]"""
    document = {"timestamp": datetime.fromisoformat(time).replace(tzinfo=UTC).isoformat(), **given}
    assert read(CLEAN + rules).grids[0].mode_of(load_case("rts79"), to_snapshot(document)) == mode


def test_the_example_and_the_manual_have_every_setting(read):
    example = (ROOT / "config" / "gridrisk.toml").read_text()
    manual = (ROOT / "docs" / "configuration.md").read_text()
    for name in readers(Settings) | readers(GridSettings):
        assert name in example
        assert f"`{name}`" in manual
    (grid,) = read(example).grids
    assert replace(grid, case="") == GridSettings()
