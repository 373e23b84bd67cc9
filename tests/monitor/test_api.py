import json
import re
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

import gridrisk
import monitor
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from adapters.messages.plain import plain
from models.markov.counting import Counting
from tests.feeds import entry
from tests.random_grids import agrees
from tests.services import ROOT

NOW = {"timestamp": "2026-01-16T12:00:00Z", "total_load_mw": 170, "outages": [{"id": "G7"}]}
PLAN = [
    {"timestamp": "2026-01-16T18:00:00Z", "total_load_mw": 185},
    {"timestamp": "2026-01-16T19:00:00Z", "total_load_mw": 120},
]


@pytest.fixture
def now(tmp_path):
    (path := tmp_path / "now.json").write_text(json.dumps(NOW))
    return path


@pytest.fixture
def plan(tmp_path):
    (path := tmp_path / "plan.jsonl").write_text("\n".join(map(json.dumps, PLAN)))
    return path


@pytest.fixture
def db(tmp_path):
    with closing(Database(parse_url(str(path := tmp_path / "history.db")))) as database:
        database.prepare()
        archive = Archive(database, "north", Counting())
        archive.register()
        archive.store([entry(60 * i, i / 10) for i in (1, 3, 2)])
    return path


@pytest.fixture
def to_frame():
    pytest.importorskip("pandas")
    return gridrisk.to_frame


def untimed(value):
    if isinstance(value, dict):
        return {key: untimed(item) for key, item in value.items() if key != "compute_seconds"}
    return value


def test_assess():
    snapshot = {"total_load_mw": 170, "outages": [{"id": "L1"}, {"id": "G7"}]}
    result = monitor.assess(monitor.load_case("rbts"), snapshot, horizons=["1h"], seed=1)
    assert isinstance(result, monitor.Result) and result.state == "risk"
    assert agrees(result.horizons["1h"].lolp, 0.889578)


def test_bad_input():
    with pytest.raises(monitor.InputError, match="outages"):
        monitor.assess("rbts", {"outage": []})


def test_both_names_export_the_same():
    assert gridrisk.__all__ == monitor.__all__
    assert all(getattr(gridrisk, name) is getattr(monitor, name) for name in monitor.__all__)


def test_imports_stay_light():
    code = (
        "import sys, monitor; assert 'numpy' not in sys.modules; "
        "import gridrisk; assert 'pandas' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_assess_equals_the_command(now, gridrisk_json):
    changes = ["trip L1", "load +5%"]
    result = gridrisk.assess(
        "rbts", now, horizons="1h", seed=1, threshold_mw=10, explain=True, what_if=changes
    )
    printed = gridrisk_json(
        *("assess", "--case", "rbts", "--snapshot", now, "--horizons", "1h", "--seed", 1),
        *("--threshold-mw", 10, "--explain", "--what-if", changes[0], "--what-if", changes[1]),
    )
    found = plain(result)
    assert found["horizons"] == printed["horizons"]
    assert untimed(found["explanation"]) == untimed(printed["explanation"])
    assert found["what_if"]["horizons"] == printed["what_if"]["horizons"]
    assert result.what_if.total_load_mw == pytest.approx(1.05 * 170)


def test_a_frame_of_horizons(now, to_frame):
    result = gridrisk.assess("rbts", str(now), horizons=["1h", "4h"], above=10, seed=1)
    assert result.explanation is None and result.what_if is None
    frame, risk = to_frame(result), result.horizons["4h"]
    assert list(frame.index) == ["1h", "4h"]
    assert frame.lolp["4h"] == risk.lolp.mean and frame.edns_mw_high["4h"] == risk.edns_mw.high
    assert frame.lolp_above_10["4h"] == risk.lolp_above["10"].mean


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_flows_equal_the_command(now, gridrisk_json, to_frame, model):
    flows = gridrisk.flows("rbts", now, out="L1", power_flow=model, overload_from=0.8)
    printed = gridrisk_json(
        *("flows", "--case", "rbts", "--snapshot", now, "--out", "L1"),
        *("--power-flow", model, "--overload-from", 0.8),
    )
    del printed["grid"], printed["compute_seconds"]
    assert {key: plain(flows)[key] for key in printed} == printed
    frame = to_frame(flows)
    assert frame.flow_mw.dropna().to_dict() == flows.flows_mw
    assert frame.loading.idxmax() == "L6"
    pairs = to_frame(flows.overloads_after_trip)
    assert list(pairs.trip) == [each["trip"] for each in printed["overloads_after_trip"]] != []


def test_outlook_equals_the_command(now, plan, gridrisk_json, to_frame):
    printed = gridrisk_json(
        *("outlook", "--case", "rbts", "--snapshot", now, "--schedule", plan),
        *("--seed", 1, "--request", "L1 1h"),
    )
    for schedule in PLAN, plan:
        outlook = gridrisk.outlook("rbts", NOW, schedule=schedule, request="L1 1h", seed=1)
        assert untimed({"grid": "rbts"} | plain(outlook)) == untimed(printed)
    frame = to_frame(outlook)
    assert list(frame.lolp) == [each["lolp"]["mean"] for each in printed["periods"]]
    assert frame.lolp.idxmax() == outlook.worst


def test_history_equals_the_command(db, gridrisk_json, to_frame):
    whole = gridrisk.history(db)
    assert plain(whole) == gridrisk_json("history", "--db", db)
    frame = to_frame(whole)
    assert list(frame.lolp) == [0.1, 0.2, 0.3] and frame.index.tz
    assert isinstance(worst := whole["worst"][0]["timestamp"], datetime)
    assert list(to_frame(gridrisk.history(db, "north", start=worst)).lolp) == [0.3]
    assert list(to_frame(gridrisk.history(db, step="1d")).snapshots) == [3]
    assert to_frame(gridrisk.history(db, end="2001-01-01")).lolp.empty


@pytest.mark.parametrize(
    ("ask", "said"),
    [
        (lambda: gridrisk.assess("rbts", what_if="trip L99"), "what_if 'trip L99': .*L99"),
        (lambda: gridrisk.assess("rbts", threshold_mw=-1), "threshold_mw: -1"),
        (lambda: gridrisk.assess("rbts", "absent.json"), "absent.json"),
        (lambda: gridrisk.assess("rbts", [NOW]), "snapshot: expected a dict or a path, not list"),
        (lambda: gridrisk.flows("rbts", out="L99"), "out: .*L99"),
        (lambda: gridrisk.flows("rbts", power_flow="hv"), "power_flow: "),
        (lambda: gridrisk.flows("rbts", timezone="Mars"), "timezone: "),
        (lambda: gridrisk.outlook("rbts", NOW, schedule=[]), "^schedule: it has no period"),
        (lambda: gridrisk.outlook("rbts", NOW, schedule=[*PLAN, 1]), r"schedule\[2\]: expected"),
        (lambda: gridrisk.outlook("rbts", NOW, schedule=PLAN, request="L1"), "^request 'L1'"),
        (lambda: gridrisk.history("absent.db"), "absent.db: no such database"),
    ],
)
def test_an_error_names_its_place(ask, said):
    with pytest.raises(gridrisk.InputError, match=said):
        ask()


def test_a_file_of_several_snapshots_is_refused(plan):
    with pytest.raises(gridrisk.InputError, match="holds 2 snapshots"):
        gridrisk.assess("rbts", plan)


def test_without_pandas_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(gridrisk.InputError, match=re.escape("pip install '.[pandas]'")):
        gridrisk.to_frame(gridrisk.flows("rbts"))


def test_the_example_in_the_manual(to_frame):
    text = Path(ROOT, "docs/python.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    exec(example, names := {})
    result, evening = names["result"], to_frame(names["evening"])
    assert result.what_if.horizons["1h"].lolp.low > result.horizons["1h"].lolp.high
    assert names["flows"].loadings["L6"] > 1
    assert evening.lolp.iloc[0] > evening.lolp.iloc[1]
