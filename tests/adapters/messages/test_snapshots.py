import json

import pytest
from jsonschema import Draft202012Validator

from adapters.cases import load_case
from adapters.messages.exports import Exports
from adapters.messages.fields import snapshot_schema
from adapters.messages.files import read_documents, to_snapshots
from adapters.messages.snapshots import (
    Limits,
    canonical,
    decode,
    merge,
    to_snapshot,
)
from adapters.text.times import parse_zone
from models.errors import InputError

GRID = load_case("rts79")
NOW, LATER = "2026-01-15T18:00:00Z", "2026-01-15T19:00:00Z"
SCHEMA = json.loads(json.dumps(snapshot_schema(), allow_nan=False))
FULL = {
    "timestamp": NOW,
    "mode": "winter-peak",
    "total_load_mw": 2600,
    "loads_mw": {"3": 190.5},
    "available_mw": {"G23": 250},
    "ratings_mw": {"L11": 150},
    "emergency_ratings_mw": {"L11": 210},
    "ramps_mw_per_minute": {"G1": 2.5},
    "dispatch_mw": {"G23": 200},
    "in_service": ["G7"],
    "switches": {},
    "sequence": 2**53 + 1,
    "sender": "ems",
    "stored_mwh": {"G2": 10},
    "outages": [{"id": "G24"}, {"id": "L5", "kind": "planned", "until": LATER}],
    "standby": [{"id": "G1", "start_minutes": 20}],
    "forecast": [{"timestamp": LATER, "total_load_mw": 2750, "loads_mw": {"3": 200}}],
    "load_sigma": 0.02,
    "failure_rate_factors": {"L5": 20},
    "area_loads_mw": {"1": 700},
    "area_failure_rate_factors": {"1": 20},
    "storms": [],
    "interruptible": [{"id": "3", "mw": 50, "notice_minutes": 10}],
    "emergency_help": [{"id": "13", "mw": 100}],
    "meta": {"Source": [None]},
}


def read(**fields):
    return canonical({"timestamp": NOW, **fields}, GRID)


def test_a_clean_snapshot_is_its_own_canonical_form():
    assert canonical(FULL, GRID) == FULL
    snapshot = to_snapshot(FULL)
    assert [outage.kind for outage in snapshot.outages] == ["forced", "planned"]
    assert snapshot.outages[1].until == snapshot.forecast[0].timestamp > snapshot.timestamp


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_as_other_systems_send_it(encoding):
    sent = FULL | {
        "timestamp": "2026-01-15 19:00:00",
        "mode": " winter-peak ",
        "total_load_mw": " 2600 ",
        "loads_mw": {"3.0": "190,5"},
        "outages": ["g24", {"ID": " L5", "Kind": "PLANNED", "Until": 1768503600000}],
        "standby": [{"id": "G1", "startMinutes": "20"}],
    }
    payload = json.dumps({key.upper(): value for key, value in sent.items()}).encode(encoding)
    assert canonical(decode(payload), GRID, parse_zone("Europe/Paris")) == FULL


def test_ids_as_numbers(tmp_path):
    (tmp_path / "generators.csv").write_text("id,bus,p_max_mw\n17,1,10\n18,1,10")
    grid = load_case("rbts", case_data=tmp_path)
    document = canonical({"timestamp": NOW, "outages": [{"id": 17}, 18.0]}, grid)
    assert document["outages"] == [{"id": "17"}, {"id": "18"}]


def test_forecast_points_are_put_in_order():
    times = ["2026-01-15T19:00:00.500000Z", LATER]
    points = read(forecast=[{"timestamp": time} for time in times])["forecast"]
    assert [point["timestamp"] for point in points] == times[::-1]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"outage": []}, "unknown field 'outage'; the nearest is 'outages'"),
        ({"outages": None}, "outages: expected a list, not null"),
        ({"outages": [], "Outages": []}, "'outages' is given twice"),
        ({"outages": [{"id": "G240"}]}, r"outages\[0\].id: unknown component 'G240'.* 'G24'"),
        ({"outages": [{"kind": "forced"}]}, r"outages\[0\]: id is missing"),
        ({"outages": [{"id": "G1", "kind": "force"}]}, "neither forced nor planned"),
        ({"outages": ["G1", "g1"]}, r"outages\[1\]: 'G1' is listed twice"),
        ({"outages": ["G1"], "standby": FULL["standby"]}, "'G1' is both out and on standby"),
        ({"standby": [{"id": "L1", "start_minutes": 5}]}, "'L1' is not a generator"),
        ({"standby": [{"id": "G1"}]}, "start_minutes is missing"),
        ({"available_mw": {"L1": 5}}, "'L1' is not a generator"),
        ({"available_mw": {"G1": -5}}, r"available_mw\['G1'\]: -5 is negative"),
        ({"ratings_mw": {"G1": 5}}, "'G1' is not a branch or link"),
        ({"ratings_mw": {"L1": 1e-12}}, "at least 0.001"),
        ({"emergency_ratings_mw": {"G1": 5}}, "'G1' is not a branch"),
        ({"dispatch_mw": {"L1": 5}}, "'L1' is not a generator or link"),
        ({"in_service": ["G1", "g1"]}, r"in_service\[1\]: 'G1' is listed twice"),
        ({"switches": {"L1": "open"}}, "'L1' is not a switch"),
        ({"sequence": 1.5}, "sequence: 1.5 is not a whole number"),
        ({"loads_mw": {"G1": 5}}, "unknown bus 'G1'"),
        ({"loads_mw": {"3": 5, "03": 5}}, "'3' is given twice"),
        ({"loads_mw": {"3": None}}, "expected a number, not null"),
        ({"total_load_mw": True}, "expected a number, not true"),
        ({"total_load_mw": "2,600"}, "could mean 2.6 or 2600"),
        ({"total_load_mw": "NaN"}, "not a number"),
        ({"total_load_mw": 2_600_000}, "check its unit"),
        ({"load_sigma": 2}, "not between 0 and 0.5"),
        ({"mode": "a\0b"}, "printable"),
        ({"mode": "\ud800"}, "printable"),
        ({"forecast": [{"timestamp": LATER}] * 2}, "listed twice"),
        ({"forecast": [{}] * 1001}, "the limit is 1000"),
        ({"forecast": [{"timestamp": LATER, "outages": []}]}, "unknown field 'outages'"),
    ],
)
def test_refusals_name_the_place_and_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        read(**fields)


def test_loads_that_cancel_cannot_be_scaled():
    loads_mw = dict.fromkeys(GRID.buses.ids, 0) | {"1": 100, "2": -99.999999}
    with pytest.raises(InputError, match="total_load_mw"):
        read(loads_mw=loads_mw, forecast=[{"timestamp": LATER, "total_load_mw": 2000}])


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not valid JSON"),
        (b'{"a": 1,\n}', "line 2, column 1"),
        (b"{} {}", "more after"),
        (b"[]", "expected a JSON object"),
        (b'{"a": NaN}', "NaN is not a finite number"),
        (b'{"a": -1e999}', "not a finite number"),
        (b'{"a": ' + b"9" * 5000 + b"}", "not a finite number"),
        (b'{"a": {"b": 1, "b": 2}}', "'b' is given twice"),
        (b'{"a": [[[1]]]}', "nested more than 3 deep"),
        (b"[" * 9000, "nested more than 3 deep"),
        (b" " * 10_001, "the limit is 10000"),
        (b"\xff\x00\x01\x80\x81", "binary|not valid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_json(payload, cause):
    with pytest.raises(InputError, match=cause):
        decode(payload, Limits(max_bytes=10_000, max_depth=3))


def test_maps_merge_and_lists_replace():
    base = canonical(FULL, GRID)
    merged = merge(base, read(timestamp=LATER, loads_mw={"4": 70}, outages=[]))
    assert merged == FULL | {"timestamp": LATER, "loads_mw": {"3": 190.5, "4": 70}, "outages": []}
    assert base == FULL


def test_an_outage_outranks_standby_in_a_merge():
    assert merge(FULL, read(outages=["G1"]))["standby"] == []
    with pytest.raises(InputError, match="'G24' is still out"):
        merge(FULL, read(standby=[{"id": "G24", "start_minutes": 5}]))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([FULL, FULL]),
        json.dumps(FULL, indent=1) * 2,
        f"\ufeff{json.dumps(FULL)}\r\n\n" * 2,
    ],
    ids=["array", "indented", "lines"],
)
def test_files_of_several(tmp_path, text):
    (tmp_path / "feed").write_text(text, encoding="utf-8")
    assert to_snapshots(read_documents(tmp_path / "feed"), Exports(GRID)) == [to_snapshot(FULL)] * 2


def test_a_bad_line_is_named(tmp_path):
    (tmp_path / "feed").write_text(f"{json.dumps(FULL)}\n\n{{}}\n")
    with pytest.raises(InputError, match="feed, line 3: timestamp is missing"):
        to_snapshots(read_documents(tmp_path / "feed"), Exports(GRID))


def test_the_schema_has_the_readers_fields_and_limits():
    Draft202012Validator.check_schema(SCHEMA)
    validator = Draft202012Validator(SCHEMA)
    assert set(SCHEMA["properties"]) == {*FULL, "network", "changes"}
    validator.validate(FULL)
    edges = {
        "load_sigma": (0.5, 0.51),
        "mode": ("m" * 64, "m" * 65),
        "ratings_mw": ({"L1": 0.001}, {"L1": 0.0009}),
        "stored_mwh": ({"G1": 1e9}, {"G1": 1.1e9}),
        "failure_rate_factors": ({"G1": 1e6}, {"G1": 1.1e6}),
        "standby": [[{"id": "G1", "start_minutes": minutes}] for minutes in (525_600, 525_601)],
    }
    for name, (inside, outside) in edges.items():
        validator.validate(read(**{name: inside}))
        assert not validator.is_valid({"timestamp": NOW, name: outside})
        with pytest.raises(InputError):
            read(**{name: outside})
