"""The outlook against references and brute force. `python -m benchmarks.outlook` is longer."""

import json
from datetime import datetime
from itertools import count

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import merge
from models.grid.loading import loading_at
from models.grid.state_distribution import distribution_at
from models.outlook.planning import Planning
from tests.random_grids import Enumeration, agrees, assessor, holds, make_grid
from tests.schedules import at, brute_force, outlook_of, random_schedule, read, two_areas


@pytest.mark.parametrize("number", [0, 1])
def test_the_reference_days(test_data, gridrisk_json, tmp_path, number):
    row = json.loads((test_data / "reference/outlook.jsonl").read_text().splitlines()[number])
    (now := tmp_path / "now.json").write_text(json.dumps(row["snapshot"]))
    case, schedule = test_data / "data/rts-gmlc", test_data / "reference" / row["schedule"]
    found = gridrisk_json(
        "outlook", "--case", case, "--snapshot", now, "--schedule", schedule, "--seed", 1
    )
    periods = {each["timestamp"]: each for each in found["periods"]}
    assert found["complete"] and all(each["converged"] for each in periods.values())
    for time, truth in row["expected"].items():
        for index, stderr in ("lolp", "lolp_stderr"), ("edns_mw", "edns_stderr"):
            assert periods[time][index]["stderr"] <= 0.05 * truth[index]
            assert agrees(periods[time][index], truth[index], truth[stderr])


def test_random_schedules_against_brute_force():
    held = []
    # In the last three, a unit that varies is also in the likeliest cut, or is out and on standby.
    for seed in *range(7), 24, 51, 58:
        grid, live, periods = random_schedule(seed)
        outlook = outlook_of(grid, live, periods.values())
        for hours, period in zip(periods, outlook.periods, strict=True):
            truths = brute_force(grid, live, periods, hours)
            for found, truth in zip([period.lolp, period.edns_mw], truths, strict=True):
                assert period.converged and found.stderr <= 0.06 * truth
                assert found.mean == pytest.approx(truth, rel=0.08)
                held.append(holds(found, truth))
    assert np.mean(held) >= 0.93


def test_the_tight_evening_is_named_and_the_advice_keeps_its_promise(test_data):
    grid = load_case(test_data / "data/rts-gmlc")
    lines = (test_data / "data/rts-gmlc/schedule/snapshots.jsonl").read_text().splitlines()
    live, *periods = map(json.loads, lines[264:289])
    outlook = outlook_of(grid, live, periods)
    best = outlook.actions[0]
    assert outlook.worst == best.period == datetime.fromisoformat("2020-07-16T18:00:00Z")
    assert best.kind == "start" and outlook.timestamp <= best.order_by < best.period
    assert best.measure == "response.lolp" and best.after < 1e-3 < best.before
    (after,) = outlook_of(grid, live, [merge(periods[17], best.update)]).periods
    assert after.operating.response.lolp.mean == pytest.approx(best.after, rel=0.15)


def _two_units(rates=0.0):
    return make_grid([100, 0], [(0, 80), (1, 80)], [(0, 1, 0.1, 0)], rates, 10)


def _edns(live=(), **period):
    live, period = {"timestamp": at(0), **dict(live)}, {"timestamp": at(5), **period}
    return outlook_of(_two_units(), live, [period]).periods[0].edns_mw.mean


@pytest.mark.parametrize(("minutes", "shed_mw"), [(60, 0), (61, 20)])
def test_only_what_can_be_had_within_the_notice_counts(minutes, shed_mw):
    assert _edns(standby=[{"id": "G2", "start_minutes": minutes}]) == pytest.approx(shed_mw)
    for field in "interruptible", "emergency_help":
        offer = [{"id": "1", "mw": 20, "notice_minutes": minutes}]
        assert _edns(outages=["G2"], **{field: offer}) == pytest.approx(shed_mw)


@pytest.mark.parametrize(
    ("outage", "shed_mw"),
    [
        ({}, 20 * np.exp(-0.5)),
        ({"until": at(6)}, 20),
        ({"until": at(4)}, 0),
        ({"kind": "planned"}, 0),
        ({"kind": "planned", "from": at(4)}, 20),
        ({"kind": "planned", "from": at(6), "until": at(8)}, 0),
    ],
)
def test_what_a_live_outage_carries_into_a_period(outage, shed_mw):
    found = _edns({"outages": [{"id": "G2", **outage}]})
    assert found == pytest.approx(shed_mw, rel=0.1, abs=1e-6)


def test_the_dispatch_is_balanced_for_a_unit_that_is_not_due_back():
    grid = make_grid([100, 0], [(0, 80), (1, 150)], [(0, 1, 0.1, 90)], 1, 10)
    period = {"timestamp": at(2), "dispatch_mw": {"G1": 50, "G2": 50}}
    (found,) = outlook_of(grid, {"timestamp": at(0), "outages": ["G1"]}, [period]).periods
    assert found.operating.imbalance_mw == 0 and found.operating.overloads_now[0].flow_mw == -100


def test_no_start_is_offered_that_would_come_too_late():
    standby = [{"id": "G2", "start_minutes": 120}]
    periods = [{"timestamp": at(hours), "standby": standby} for hours in (-1, 1, 3)]
    outlook = outlook_of(_two_units(1), {"timestamp": at(0)}, periods)
    assert [each.level for each in outlook.periods] == ["over", "over"]
    (order,) = outlook.actions
    assert (order.measure, order.components, order.update) == ("lolp", ("G2",), {"standby": []})
    assert order.order_by == datetime.fromisoformat(at(1))


def test_the_explanation_tells_forecast_error_from_outages():
    periods = [
        {"timestamp": at(1), "total_load_mw": [50] * 9 + [170]},
        {"timestamp": at(2), "total_load_mw": [100, 101]},
    ]
    outlook = outlook_of(_two_units(1), {"timestamp": at(0)}, periods, explain=True)
    shares = [each.explanation.forecast_error_share for each in outlook.periods]
    assert shares[0] > 0.99 and shares[1] < 0.15 and outlook.periods[0].members == 10


@pytest.mark.parametrize(("seed", "component"), [(0, "L1"), (1, "G2"), (2, "L3")])
def test_a_request_is_ranked_as_by_running_the_outlook_for_each_start(seed, component):
    grid, live = two_areas(seed), {"timestamp": at(0)}
    loads_mw = grid.buses.load_mw.sum() * np.array([0.9, 0.8, 0.5, 0.3, 0.35, 0.6, 0.9, 1])
    periods = [{"timestamp": at(k), "total_load_mw": mw} for k, mw in enumerate(loads_mw, 1)]
    outlook = outlook_of(grid, live, periods, requests=[(component, 3)])
    windows, by_period = outlook.requests[0].windows, []
    for hours, period in enumerate(periods, 1):
        exact = Enumeration(grid, loading_at(grid, read(grid, period)))
        p = distribution_at(grid, read(grid, live), hours).down_probability
        out = np.maximum(p, np.array(grid.component_ids) == component)
        by_period.append(exact.indices(out)[0] - exact.indices(p)[0])
    added, summed = {}, {}
    for start in range(1, 7):
        work = {"id": component, "kind": "planned", "from": at(start), "until": at(start + 3)}
        with_it = outlook_of(grid, live, [x | {"outages": [work]} for x in periods], cov=0.005)
        time = datetime.fromisoformat(at(start))
        added[time] = sum(by_period[start - 1 : start + 2])
        summed[time] = sum(each.lolp.mean for each in with_it.periods)
    found = {each.start: each.added_risk for each in windows}
    assert found == pytest.approx(added, rel=0.1, abs=1e-3 * min(summed.values()))
    assert summed[windows[0].start] <= 1.015 * min(summed.values())
    assert bool(windows[-1].why) == (max(by_period) > 1e-5)


def test_the_work_can_be_paused_and_the_nearest_period_comes_first():
    grid, live, periods = random_schedule(0)
    snapshots = [read(grid, each) for each in reversed(periods.values())]
    planning = Planning(assessor(grid, clock=count().__next__), read(grid, live), snapshots)
    sizes = []
    while not planning.finished:
        sizes.append(len((outlook := planning.run(3)).periods))
    assert set(sizes) >= {1, 2, 3, 4} and sizes == sorted(sizes)
    assert [x.timestamp for x in outlook.periods] == sorted(x.timestamp for x in snapshots)


def test_a_request_and_a_start_of_units_that_vary():
    members = {"G1": [40, 80], "G2": [30, 70]}
    period = {"timestamp": at(1), "total_load_mw": 50, "available_mw": members}
    outlook = outlook_of(_two_units(), {"timestamp": at(0)}, [period], requests=[("G1", 1)])
    (window,) = outlook.requests[0].windows
    assert (window.added_risk, window.added_eens_mwh) == pytest.approx((0.5, 10), rel=0.1)
    waiting = period | {"timestamp": at(3), "standby": [{"id": "G1", "start_minutes": 90}]}
    outlook = outlook_of(_two_units(), {"timestamp": at(0)}, [waiting], explain=True)
    assert outlook.actions[0].before == pytest.approx(0.5, rel=0.1)
    assert outlook.actions[0].after == outlook.periods[0].explanation.if_restored[0].lolp.mean == 0
