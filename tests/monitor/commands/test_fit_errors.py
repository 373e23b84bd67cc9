"""`gridrisk fit errors`, and what its file does to a result."""

import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.stats import norm

import monitor
from adapters.cases import load_case
from adapters.forecast_errors import with_errors
from benchmarks.forecast_errors import SHARES, ercot, foretold, one_node
from models.fitting.errors import Series, fit_errors
from models.grid.snapshot import ForecastPoint, Snapshot
from models.grid.state_distribution import distribution_at
from tests.random_grids import NOW, assessor
from tests.schedules import at

HOURS = 6000


def _table(path, headings, *columns):
    rows = zip(*columns, strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in [headings, *rows]))
    return path


@pytest.fixture
def fitted(gridrisk_json, tmp_path):
    """Load errs by 3%. G23 errs by 30 MW against it when it is high, and hardly when it is low."""
    rng, times = np.random.default_rng(0), [at(-k) for k in range(HOURS)]
    error, wind_mw = rng.standard_normal(HOURS), rng.choice([20.0, 200.0], HOURS)
    area = load_case("rts79").buses.area[0]
    outturns = _table(
        tmp_path / "outturns.csv",
        ["", area, "g23", "remarks"],
        *(times, 700 * (1 + 0.03 * error), wind_mw * (1 - 0.15 * error), ["ok"] * HOURS),
    )
    issued = [at(-k - 4) for k in range(HOURS)]
    forecasts = _table(
        tmp_path / "forecasts.csv",
        ["made", "for", "G23", area],
        issued,
        times,
        wind_mw,
        [700] * HOURS,
    )
    given = "--outturns", outturns, "--forecasts", forecasts, "--output", tmp_path / "errors.json"
    summary = gridrisk_json("fit", "errors", "--case", "rts79", *given)
    assert summary["ignored"] == ["remarks"] and summary["leads"][0]["cases"] == HOURS
    return given[-1]


@pytest.mark.parametrize(("wind_mw", "hours"), [(200, 4), (20, 4), (200, 1), (200, np.inf)])
def test_members_keep_the_size_the_level_and_the_correlation(fitted, wind_mw, hours):
    grid = with_errors(load_case("rts79"), fitted)
    snapshot = Snapshot(
        NOW, available_mw={"G23": wind_mw}, load_sigma=0.2, forecast_errors=grid.forecast_errors
    )
    found, scale = distribution_at(grid, snapshot, hours), np.sqrt(min(hours / 4, 1))
    area_mw = grid.buses.load_mw[np.array(grid.buses.area) == grid.buses.area[0]].sum()
    members = found.uncertainty.members
    expected = [0, 0.03 * area_mw * scale, 0.15 * wind_mw * scale]
    assert found.uncertainty.spread == pytest.approx(expected, rel=0.08)
    assert np.corrcoef(members[:, 1:].T)[0, 1] > 0.99
    passed = found.uncertainty.chance[members[:, 1] > norm.isf(0.01) * expected[1]].sum()
    assert passed == pytest.approx(0.01, rel=0.4)


def test_they_raise_the_risk_in_assess_and_in_the_outlook(fitted, gridrisk_json, tmp_path):
    (now := tmp_path / "now.json").write_text(
        json.dumps({"timestamp": at(0), "available_mw": {"G23": 200}})
    )
    (day := tmp_path / "day.json").write_text(now.read_text().replace(at(0), at(4)))
    given = "--case", "rts79", "--snapshot", now, "--seed", 1
    plain, result = (
        gridrisk_json("assess", *given, "--horizons", "4h", *more)
        for more in ([], ["--forecast-errors", fitted])
    )
    (period,) = gridrisk_json("outlook", *given, "--schedule", day, "--forecast-errors", fitted)[
        "periods"
    ]
    lolp = result["horizons"]["4h"]["lolp"]
    assert lolp["low"] > plain["horizons"]["4h"]["lolp"]["high"]
    assert period["lolp"]["mean"] == pytest.approx(lolp["mean"], rel=0.1)
    assert "forecast errors like those on record" in result["assumptions"][-1]
    from_python = monitor.assess(
        monitor.load_case("rts79", forecast_errors=fitted), now, horizons="4h", seed=1
    )
    assert from_python.horizons["4h"].lolp.mean == pytest.approx(lolp["mean"], rel=0.1)


def test_2017_foretells_2018(test_data):
    assert (test_data / "data/ercot").is_dir()
    for share, (ours, _) in zip(SHARES, foretold(ercot(), 24, 25), strict=True):
        assert share / 2.5 < ours < 2.5 * share


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,G1\n2026-01-01T00:00Z,5\n2026-01-01T01:00Z,x", "line 3: G1"),
        ("time,G1\n2026-01-01T00:00Z,5\n2026-01-01T00:00Z,6", "line 3: this time is given twice"),
        ("time,G1\n2026-01-01 00:00,5", "line 2: time: '2026-01-01 00:00:00' has no time zone"),
        ("time,G1\n2026-01-01T00:00Z,5\n2026-01-01T01:00Z,6", "only 1 values"),
        ("time,nowhere\n2026-01-01T00:00Z,5", "ids of areas or generators"),
    ],
)
def test_bad_tables(gridrisk, tmp_path, text, words):
    (table := tmp_path / "t.csv").write_text(text)
    code, _, err = gridrisk(
        "fit", "errors", "--case", "rts79", "--outturns", table, "--output", tmp_path / "e.json"
    )
    assert code == 2 and words in err and not (tmp_path / "e.json").exists()


def test_a_file_that_is_cut_short_or_of_another_case(fitted, gridrisk):
    assert "another case" in gridrisk("assess", "--case", "rbts", "--forecast-errors", fitted)[2]
    fitted.write_text(fitted.read_text()[:-9])
    assert "not a whole" in gridrisk("assess", "--case", "rts79", "--forecast-errors", fitted)[2]


def test_local_times_through_both_changes_of_the_clocks(gridrisk_json, tmp_path):
    """Output climbs by 1 MW in each true hour, so a time that is misread shows in the errors."""
    zone, first = ZoneInfo("Europe/Paris"), datetime(2024, 3, 1, tzinfo=UTC)
    times = [first + timedelta(hours=k, seconds=k % 7) for k in range(HOURS)]
    cells = [f"{time.astimezone(zone):%d/%m/%Y %H:%M:%S}" for time in times]
    table = _table(
        tmp_path / "t.csv", ["Date", "G1"], [*cells, "31/03/2024 02:00"], [*range(HOURS), 0]
    )
    given = "--outturns", table, "--timezone", zone, "--output", tmp_path / "e.json"
    hour, *_ = gridrisk_json("fit", "errors", "--case", "rts79", *given)["leads"]
    assert (hour["hours"], hour["cases"]) == ([1, 1], HOURS - 1)
    assert set(hour["margin_used_mw"].values()) == {-1}


def _on_one_node(errors, capacity_mw, **fields):
    grid = replace(one_node(("1",), [500.0] * len(errors.units)), forecast_errors=errors)
    wind_mw = dict(zip(errors.units, fields.pop("wind_mw", ()), strict=True))
    snapshot = Snapshot(
        NOW, total_load_mw=1000, available_mw={"G1": capacity_mw, **wind_mw}, **fields
    )
    result = assessor(grid, "1h").assess(snapshot)
    return result.horizons["1h"].lolp.mean, "worse than any" in str(result.assumptions)


def _fitted_to(areas, units, expected_mw, came_mw):
    seconds = 3600 * np.arange(len(came_mw))
    return fit_errors(
        areas, units, Series(seconds, came_mw), Series(seconds, expected_mw, seconds - 3600)
    )


def test_the_tail_goes_on_beyond_the_worst_error_and_the_result_says_so():
    """The errors are the quantiles of an exponential with a mean of 10 MW, up to 69 MW."""
    errors_mw = -10 * np.log((np.arange(500) + 0.5) / 500)[:, None]
    errors = _fitted_to(("1",), (), np.full((500, 1), 1000.0), 1000 + errors_mw)
    for margin_mw, tolerance in (20, 0.08), (50, 0.1), (80, 0.15), (150, 0.3):
        lolp, is_beyond = _on_one_node(errors, 1000 + margin_mw)
        assert lolp == pytest.approx(np.exp(-margin_mw / 10), rel=tolerance)
        assert is_beyond == (margin_mw > 69)


def test_a_loss_that_one_farm_cannot_bear_falls_on_the_others():
    """The first farm lost 100 MW in a fifth of the hours, but now has only 10."""
    came_mw = np.full((500, 2), 200.0)
    came_mw[::5, 0] = 100
    errors = _fitted_to((), ("G2", "G3"), np.full((500, 2), 200.0), came_mw)
    assert _on_one_node(errors, 690, wind_mw=(10, 390))[0] == pytest.approx(0.2, rel=0.06)


def test_the_swing_of_the_day_is_not_added_to_a_forecast():
    """Load has always risen by 5% in the hour, give or take 0.1%."""
    seconds = (86_400 * 10 * np.arange(500)[:, None] + [0, 3600]).ravel()
    load_mw = np.column_stack([np.full(500, 1000), np.linspace(1049, 1051, 500)]).reshape(-1, 1)
    errors = fit_errors(("1",), (), Series(seconds, load_mw), None)
    ahead = (ForecastPoint(NOW + timedelta(hours=1), 1050),)
    assert _on_one_node(errors, 1050)[0] == pytest.approx(0.5, abs=0.04)
    assert _on_one_node(errors, 1050, forecast=ahead)[0] == pytest.approx(0.5, abs=0.04)
