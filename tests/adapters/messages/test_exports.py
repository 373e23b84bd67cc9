"""An export stands in for the case, and gives the answer of a case written that way."""

import json
import os
import random
import zlib
from base64 import b64decode, b64encode

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages import network
from adapters.messages.exports import Exports, read_export
from adapters.messages.snapshots import merge
from models.errors import InputError
from models.grid.loading import loading_at
from models.grid.state_distribution import distribution_at
from models.grid.switching import switched
from tests.exports import matpower_case, matpower_text, psse_text
from tests.feeds import START, at, snapshot

RBTS = load_case("rbts")
STATUS_OF_A_BRANCH = 10


def written(path, change=lambda case: None, grid=RBTS):
    change(case := matpower_case(grid))
    path.write_text((matpower_text if path.suffix == ".m" else psse_text)(case))
    os.utime(path, (START.timestamp(), START.timestamp()))
    return path


def open_l9(case):
    case["branch"][8, STATUS_OF_A_BRANCH] = 0


def down(exports, condition, name, hours):
    given = exports.snapshot(exports.canonical(condition))
    grid = switched(exports.case, given)
    return distribution_at(grid, given, hours).down_probability[grid.component(name)]


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_the_cases_own_file_is_the_case(tmp_path, suffix):
    case = load_case(path := written(tmp_path / f"now{suffix}"), typical_outage_data=True)
    exports = Exports(case)
    condition = exports.canonical(read_export(path))
    assert condition["timestamp"] == at(0)
    grid = exports.grid_of(condition)
    assert (grid.fingerprint, grid.assumptions) == (case.fingerprint, case.assumptions)


def test_it_is_read_as_it_would_be_with_the_cases_tables(tmp_path, gridrisk_json):
    def change(case):
        case["bus"][:, 2] *= 1.2
        case["gen"][:, 1] = case["gen"][:, 8] * 222 / 240
        case["branch"][1, STATUS_OF_A_BRANCH] = 0
        case["branch"][4, 5] = 30
        case["branch"] = np.vstack([case["branch"], case["branch"][3]])

    (more := tmp_path / "more").mkdir()
    (more / "generators.csv").write_text(
        "id,bus,p_max_mw,stored_mwh,mttf,mttr\nStore,6,10,5,500,5\nG1,,25,,800,40"
    )
    (more / "buses.csv").write_text("id,priority,name\n6,9,Remote")
    (more / "links.csv").write_text("id,from_bus,to_bus,max_mw,mttf,mttr\nDC,1,6,10,900,9")
    (more / "groups.csv").write_text("id,members,mttf,mttr\nTower,L1 L6,9000,20")
    (outages := tmp_path / "outages.csv").write_text("id,mttf,mttr\nL9,300,10")
    case, export = written(tmp_path / "case.m"), written(tmp_path / "now.m", change)
    flags = "--case-data", more, "--outage-data", outages, "--typical-outage-data", "--seed", 1
    fed, direct = (
        gridrisk_json("assess", *given, *flags, "--horizons", "1h", "--cov", 0.1)
        for given in (("--case", case, "--snapshot", export), ("--case", export))
    )
    assert fed["total_load_mw"] == pytest.approx(222)
    assert fed["horizons"] == direct["horizons"]
    assert any(text.endswith("for L10") for text in fed["assumptions"])
    assert fed["operating"] and not direct["operating"]


def test_what_it_shows_open_is_out_unless_an_update_says_more(tmp_path):
    exports = Exports(RBTS)
    opened, closed = (
        exports.canonical(read_export(path))
        for path in (written(tmp_path / "a.m", open_l9), written(tmp_path / "b.m"))
    )
    assert down(exports, opened, "L9", 1000) == 1
    for report in {"id": "L9"}, {"id": "L9", "kind": "planned", "until": at(7200)}:
        update = exports.canonical_update(snapshot(60, outages=[report]), opened, None)
        before = merge(opened, update)
        still_open = exports.with_lasting_reports(opened | snapshot(120), before)
        for condition in before, still_open:
            assert down(exports, condition, "L9", 0) == 1
            assert down(exports, condition, "L9", 1000) < 0.01
        assert down(exports, exports.with_lasting_reports(closed, before), "L9", 0) == 0
    overdue = exports.with_lasting_reports(opened | snapshot(7300), before)
    assert down(exports, overdue, "L9", 1000) == 1


def test_updates_go_by_its_ids(tmp_path):
    def add_a_line(case):
        case["branch"] = np.vstack([case["branch"], case["branch"][8]])

    exports, update = Exports(RBTS), snapshot(60, outages=["L10"])
    message = read_export(written(tmp_path / "now.m", add_a_line))
    condition = exports.canonical(message)
    assert exports.canonical_update(update, condition, None)["outages"] == [{"id": "L10"}]
    with pytest.raises(InputError, match="unknown component 'L10'"):
        exports.canonical_update(update, {}, None)
    with pytest.raises(InputError, match="only come as a whole snapshot"):
        exports.canonical_update(message, condition, None)
    with pytest.raises(InputError, match="is not at hand"):
        Exports(RBTS).canonical(condition)


@pytest.mark.parametrize(
    ("case", "other"), [("rbts", "rts79"), ("rts79", "rbts"), ("rbts", "wscc9")]
)
def test_another_grid_is_refused_though_its_ids_are_alike(tmp_path, case, other):
    message = read_export(written(tmp_path / "other.m", grid=load_case(other)))
    with pytest.raises(InputError, match="network: it is of another grid"):
        Exports(load_case(case)).canonical(message)


def test_a_row_inserted_where_ids_are_row_numbers_is_named(tmp_path):
    def insert(case):
        case["branch"] = np.insert(case["branch"], 8, case["branch"][1], axis=0)

    exports = Exports(RBTS)
    grid = exports.grid_of(exports.canonical(read_export(written(tmp_path / "now.m", insert))))
    assert any("L9 between other buses" in text for text in grid.assumptions)


def packed(value):
    return b64encode(zlib.compress(json.dumps(value).encode())).decode()


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("buses.ids", "<iidm:network/>", "buses.ids: expected base64"),
        ("buses.ids", b64encode(b"plain").decode(), "not compressed with zlib"),
        ("buses.ids", packed(list("123456"))[:12], "cut short"),
        ("buses.ids", packed(list("123455")), "a bus is listed twice"),
        ("buses.ids", packed([*"12345", "\ud800"]), "not Unicode"),
        ("buses.ids", packed(["x" * 10**5]), "over the limit"),
        ("buses.load_mw", packed([1]), "columns differ in length"),
        ("buses.load_mw", packed([float("nan")] * 6), r"buses\[0\]: load_mw nan"),
        ("generators.bus", packed([6] * 11), "a row that is not there"),
        ("buses.load", packed([]), "the nearest is 'buses.load_mw'"),
    ],
    ids=range(10),
)
def test_a_damaged_message_is_refused_with_its_cause(tmp_path, monkeypatch, name, value, cause):
    monkeypatch.setattr(network, "MOST_BYTES", 10**5)
    message = read_export(written(tmp_path / "now.m"))
    message["network"][name] = value
    with pytest.raises(InputError, match=cause):
        Exports(RBTS).canonical(message)


def test_any_damage_is_refused_or_harmless(tmp_path):
    case = load_case(path := written(tmp_path / "now.raw"), typical_outage_data=True)
    message, rng, refused = read_export(path), random.Random(0), 0
    junk = None, True, "", "x", -1, 0, 5, 0.5, 1e308, 10**400, float("inf"), [], [[-1]], {}
    for _ in range(600):
        columns = dict(message["network"])
        value = json.loads(zlib.decompress(b64decode(columns.pop(name := rng.choice([*columns])))))
        if value and rng.random() < 0.7:
            value[rng.choice([*value] if name == "grid" else range(len(value)))] = rng.choice(junk)
            columns[name] = packed(value)
        elif rng.random() < 0.5:
            columns[name] = packed(rng.choice(junk))
        try:
            given = (exports := Exports(case)).snapshot(
                exports.canonical(message | {"network": columns})
            )
            assert np.isfinite(loading_at(switched(case, given), given).load_mw).all()
        except InputError:
            refused += 1
    assert 300 < refused < 600


def test_november_after_january(test_data):
    france = test_data / "data/france"
    if not france.is_dir():
        pytest.skip("GRIDRISK_TEST_DATA is not set")
    exports = Exports(load_case(france / "2021-01-11.xiidm.gz", typical_outage_data=True))
    condition = exports.canonical(read_export(france / "2021-11-29.xiidm.gz"))
    november = load_case(france / "2021-11-29.xiidm.gz", typical_outage_data=True)
    assert condition["timestamp"] == "2021-11-29T18:00:00Z"
    fed = exports.grid_of(condition)
    assert fed.buses.ids == november.buses.ids
    for mine, theirs in zip(fed.tables, november.tables, strict=True):
        for one, other in zip(mine.columns(), theirs.columns(), strict=True):
            if mine is not fed.reliability:
                np.testing.assert_array_equal(one, other)
    np.testing.assert_array_equal(fed.reliability.in_service, november.reliability.in_service)
