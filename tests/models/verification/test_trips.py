"""Trips against their rates, on made-up years whose odds are known."""

import numpy as np
import pytest
from scipy.stats import chi2

from adapters.cases import load_case
from benchmarks.verification import FEEDS, trial
from models.verification.checks import check
from models.verification.trips import verify_trips
from tests.histories import YEAR, conditions, outages, stamp, watched
from tests.models.grid.test_busbars import DATA, ROW
from tests.models.operating.test_remedies import case_in

RTS = load_case("rts79")
RBTS = load_case("rbts")


def checks_of(grid, sent, share=0.0):
    return {each.name: each for each in verify_trips(watched(grid, sent), share).checks}


def hourly(hours, fields_at):
    return {hour: {"timestamp": stamp(hour), **fields_at(hour)} for hour in range(hours + 1)}


@pytest.mark.parametrize("feed", FEEDS.values(), ids=FEEDS)
def test_low_rates_are_found_and_right_ones_raise_no_alarm(feed):
    right = [trial(RTS, seed, 2, **feed) for seed in range(4)]
    assert not [x.says for each in right for x in each.values() if x.verdict == "off"]
    assert np.mean([each["unit trips"].ratio for each in right]) == pytest.approx(1, abs=0.08)
    low = trial(RTS, 0, 2, times=3.0, **feed)
    assert (low["unit trips"].verdict, low["line trips"].verdict) == ("off", "off")
    assert low["unit trips"].ratio == pytest.approx(3, rel=0.1)
    assert low["line trips"].low < 3 < low["line trips"].high < 2 * low["line trips"].low


def test_time_at_risk_follows_outages_standby_and_factors():
    """L1 is out for work for 100 hours, G1 waits for 200, and L2 has a factor of 50 for 10."""

    def fields_at(hour):
        return {
            "outages": [{"id": "L1", "kind": "planned", "until": stamp(100)}],
            "standby": [{"id": "G1", "start_minutes": 30}] * (hour < 200),
            "failure_rate_factors": {"L2": 50.0 if 300 <= hour < 310 else 1.0},
            "mode": str(hour),
        }

    hours = YEAR * watched(RBTS, hourly(1000, fields_at)).exposure_years.sum(axis=0)
    at = [RBTS.component(name) for name in ("L1", "G1", "L2", "L3")]
    assert hours[at] == pytest.approx([900, 800, 1490, 1000])


def test_a_storm_that_nobody_reported_is_one_piece_of_evidence():
    lines = [RTS.component(f"L{k}") for k in (1, 9, 12, 19, 21, 26, 29, 31, 34, 38)]
    storm = [(100 + k / 2, 104 + k / 2, line) for k, line in enumerate(lines)]
    spread = [(100 + 100.5 * k, 104 + 100.5 * k, line) for k, line in enumerate(lines)]
    in_a_day, apart = (
        checks_of(RTS, conditions(RTS, each, 1100))["line trips"] for each in (storm, spread)
    )
    assert (in_a_day.observed, apart.observed) == (10, 10)
    assert (in_a_day.verdict, apart.verdict) == ("undecided", "off")


def test_double_trips_are_judged_against_the_share():
    found = outages(RBTS, 20 * YEAR, np.random.default_rng(0), times=3.0, share=0.2)
    sent = conditions(RBTS, [x for x in found if x[2] >= RBTS.branch_slice.start], 20 * YEAR, 1e9)
    independent, dependent = (checks_of(RBTS, sent, share) for share in (0.0, 0.2))
    assert independent["double trips"].verdict == "off"
    assert dependent["double trips"].verdict == "holds"
    assert dependent["double trips"].ratio == pytest.approx(1, abs=0.15)
    assert dependent["line trips"].ratio == pytest.approx(3, rel=0.08)


def test_a_feed_that_never_reports_outages_does_not_prove_that_there_were_none():
    units = checks_of(RTS, hourly(2000, lambda hour: {}))["unit trips"]
    assert units.expected > 50
    assert (units.verdict, units.high) == ("undecided", np.inf)


def test_the_interval_is_poisson_s():
    found = check("", ("it happens", "said"), np.ones(30), np.full(30, 1 / 3))
    ends = chi2.ppf([0.005, 0.995], [60, 62]) / 2 / 10
    assert (found.low, found.high) == pytest.approx(ends)
    assert found.says.startswith("it happens 3.0 times as often as said (99% interval 1.8 to 4.7)")


def test_right_rates_lie_on_the_diagonal_in_calm_and_in_storm():
    weather = {"storms": [(240.0 * k, 240.0 * k + 24) for k in range(146)], "storm_factor": 20.0}
    found = outages(RBTS, 4 * YEAR, np.random.default_rng(0), **weather)
    seen = watched(RBTS, conditions(RBTS, found, 4 * YEAR, every=24.0, **weather))
    points = [x for x in verify_trips(seen, 0.0).curve.points if x.forecast * x.cases > 50]
    assert points[-1].forecast > 10 * points[0].forecast
    assert [x.observed / x.forecast for x in points] == pytest.approx([1] * len(points), abs=0.3)


def test_a_busbar_s_fault_is_no_trip_of_what_is_on_it(tmp_path):
    case_in(tmp_path, **ROW)
    (tmp_path / "outages.txt").write_text(DATA)
    grid = load_case(tmp_path, tmp_path / "outages.txt")
    sent = hourly(1000, lambda hour: {"outages": [{"id": "S2"}] * (hour % 100 == 50)})
    found = checks_of(grid, sent)
    assert (found["busbar trips"].observed, found["busbar trips"].verdict) == (10, "holds")
    assert (found["unit trips"].observed, found["unit trips"].unexplained) == (0, 0)
