import re
from pathlib import Path

import pytest

from adapters.cases import load_case
from adapters.stability.fault_model import read_fault_model
from models.errors import InputError
from models.stability.faults import FaultModel

WSCC = load_case("wscc9")


@pytest.fixture
def read(tmp_path):
    def written(text, encoding="utf-8"):
        (path := tmp_path / "faults.toml").write_text(text, encoding)
        return read_fault_model(path, WSCC)

    return written


def test_the_manual_shows_the_defaults_and_a_valid_example(read):
    manual = (Path(__file__).parents[3] / "docs/stability.md").read_text("utf-8")
    defaults, example = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert read(defaults).every_branch == FaultModel().every_branch
    assert read(defaults).every_branch.reclosing_failure == pytest.approx(0.3)
    assert read(example).branches["L6"].trip == ("G2",)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_sites_amend_what_holds_everywhere(read, encoding):
    model = read(
        'Clearing-Mean-Seconds = "0,08"\nfaults_per_year = 3\nbus_faults_per_year = 0.1\n'
        "[branch.l6]\nfaults_per_outage = 4\ntypes = {three_phase = 1}\n"
        "[bus.7]\nshed_mw = {5 = 20}\n",
        encoding,
    )
    sites = model.sites(WSCC)
    assert {site.clearing_mean_seconds for site in sites} == {0.08}
    assert [sites[k].faults_per_year for k in (0, 5, 9, 15)] == [3, None, 0.1, 0.1]
    assert (sites[5].types, sites[15].shed_mw) == ((0, 0, 0, 1), {"5": 20})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("clearing_mean_seconds = 100", "clearing_mean_seconds: 100 is not between 0 and 2"),
        ("clearing_sd_seconds = nan", "clearing_sd_seconds: nan"),
        ("clearing_mean_second = 0.1", "the nearest is 'clearing_mean_seconds'"),
        ("[branch.L66]", "unknown branch 'L66'; the nearest is 'L6'"),
        ("[branch.L6]\n[branch.l6]", "'L6' is given twice"),
        ("[branch.L6]\ntrip = ['G9']", "branch['L6'].trip: unknown unit or branch 'G9'"),
        ("[branch.L6]\ntrip = ['L6']", "set reclosing = false"),
        ("[branch.L6]\ntrip = 'G2'", "expected a list"),
        ("segments = [0, 0]", "at least one share"),
        ("segments = [1, -1]", "-1 is negative"),
        ("[causes.ice]\nshare = 1", "reclosing_failure is missing"),
        ("dead_seconds = 5", "duration_seconds must be at least 6.2"),
        ("", "the file is empty"),
        ("reclosing = 2", "expected true or false"),
        ("branch = 3", "expected a table"),
        ("types = [", "faults.toml: not valid TOML"),
    ],
)
def test_mistakes_are_named(read, text, said):
    with pytest.raises(InputError, match=re.escape(said)):
        read(text)


def test_a_file_of_only_comments_gives_the_defaults(tmp_path):
    (path := tmp_path / "faults.toml").write_text("# clearing_mean_seconds = 0.08\n")
    (stated := tmp_path / "stated.toml").write_text("duration_seconds = 3\n")
    model = read_fault_model(path, WSCC)
    assert model == read_fault_model(stated, WSCC)
    assert model.every_branch == FaultModel().every_branch
