from datetime import timedelta

import pytest

from adapters.cases import load_case
from adapters.messages.what_if import changed, request
from models.errors import InputError
from models.grid.snapshot import Snapshot
from tests.feeds import START


@pytest.fixture
def grid(tmp_path):
    (tmp_path / "generators.csv").write_text("id,name\nG1,Unit 4 h\nG2,Twin\nG3,twin\nG4,G5")
    (tmp_path / "switches.csv").write_text("id,name,from_bus,to_bus,closed\nQ,Bay 7,5,6,0")
    return load_case("rbts", case_data=tmp_path)


@pytest.mark.parametrize(
    ("words", "name", "begins", "until"),
    [
        ("out unit  4 H", "G1", None, None),
        ("out Unit 4 h 2h", "G1", None, 2),
        ("out Unit 4 h 90 m in 1h", "G1", 1, 2.5),
        ("out g5 in 3h", "G5", 3, None),
        ("out 5 2h", "5", None, 2),
    ],
)
def test_an_outage_by_name_or_id(grid, words, name, begins, until):
    (outage,) = changed(Snapshot(START), grid, words).outages
    times = [hours and START + timedelta(hours=hours) for hours in (begins, until)]
    assert [outage.id, outage.begins, outage.until] == [name, *times]


def test_switches_and_requests_by_name(grid):
    assert changed(Snapshot(START), grid, "close bay 7").switches == {"Q": "closed"}
    assert request("Unit 4 h 8h", grid) == ("G1", 8)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("trip twin", "'twin' is the name of G2, G3; give the id"),
        ("out Unit four 2h", "unknown component 'Unit four'; the nearest is 'Unit 4 h'"),
        ("out G1 2x", "'2x' is not a duration"),
    ],
)
def test_what_is_refused(grid, words, cause):
    with pytest.raises(InputError, match=cause):
        changed(Snapshot(START), grid, words)
