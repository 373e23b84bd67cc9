import io
from datetime import timedelta
from itertools import count

import numpy as np
import pytest
from scipy.linalg import null_space

from adapters.cases import load_case
from models.errors import InputError
from models.failure_modes.planner import Planner
from models.grid.snapshot import ForecastPoint, Outage, Snapshot
from models.steps import finish
from tests.random_grids import NOW, agrees, assessor, holds, make_grid

PEAK = Snapshot(NOW)
PEAK_LOLP_1H = 8.34027e-06


@pytest.fixture(scope="module")
def rts79():
    return load_case("rts79")


def ticking():
    """A clock that moves a second each time it is read."""
    return count().__next__


def test_a_seed_repeats_a_run(rts79):
    first, again, other = (assessor(rts79, seed=seed).assess(PEAK) for seed in (1, 1, 2))
    assert first.horizons == again.horizons != other.horizons
    assert first.decided.bounds > 0 and first.decided.elm == 0


@pytest.mark.parametrize("budget", [0.5, 3, 12])
def test_out_of_time_it_says_so_and_can_be_taken_up_again(rts79, budget):
    assessment = assessor(rts79, clock=ticking()).begin(PEAK)
    hurried = assessment.run(budget)
    assert not hurried.converged and not assessment.finished
    assert holds(hurried.horizons["1h"].lolp, PEAK_LOLP_1H)
    refined = assessment.run()
    assert assessment.finished and refined.compute_seconds > hurried.compute_seconds
    for horizon, risk in assessor(rts79).assess(PEAK).horizons.items():
        assert refined.horizons[horizon].lolp.mean == pytest.approx(risk.lolp.mean)
        assert risk.lolp.high < hurried.horizons[horizon].lolp.high


def test_a_search_cut_short_is_bounded_by_what_it_has_not_reached(rts79):
    """Draws from the true distribution alone could not bring the upper end under 0.01."""
    assessment, highs = assessor(rts79, "1h").begin(PEAK), []
    estimation = assessment.horizons
    for _ in estimation.search():
        preview = finish(estimation.estimators["1h"].preview(500, np.random.default_rng(0)))
        highs.append(estimation.indices("1h", preview).lolp.high)
    assert min(highs) > PEAK_LOLP_1H and highs[0] > 0.01 and highs[len(highs) // 2] < 1e-3


def test_finding_no_loss_gives_a_bound_above_zero(rts79):
    assessment = assessor(rts79, "1h").begin(Snapshot(NOW, total_load_mw=0))
    risk = assessment.run().horizons["1h"]
    assert risk.lolp.mean == 0 < risk.lolp.high and risk.edns_mw.high > 0
    assert assessment.finished and not risk.converged


def test_a_grid_where_nothing_can_fail_is_exact():
    result = assessor(make_grid([80], [(0, 50)], [], 0, 0)).assess(PEAK)
    assert (result.state, result.shed_mw, result.converged) == ("risk", 30, True)
    assert result.horizons["1h"].edns_mw.low == result.horizons["1h"].edns_mw.high == 30


def test_states_with_no_solution_are_never_counted_as_safe():
    """Losing the strong line leaves a phase shifter to overload the weak one at any load."""
    lines = [(0, 1, 0.1, 0), (0, 1, 1.0, 15), (0, 1, 0.001, 0)]
    grid = make_grid([0, 5], [(0, 50)], lines, [0, 0, 0, 876], 10, shift_deg=np.array([20, 0, 0]))
    risk = assessor(grid, "steady").assess(PEAK).horizons["steady"]
    assert risk.unresolved_probability == pytest.approx(0.5, abs=0.05) and not risk.converged
    assert risk.lolp.low < 0.01 and risk.lolp.mean > 0.45 and risk.edns_mw.high >= 2.25


@pytest.mark.parametrize(
    ("outages", "state"),
    [
        ((), "normal"),
        ((Outage("G1", "planned"),), "normal"),
        ((Outage("G1"),), "contingency"),
        ((Outage("G23", "planned"), Outage("G24", "planned")), "risk"),
    ],
)
def test_the_present_state(rts79, outages, state):
    assert assessor(rts79).present(Snapshot(NOW, outages=outages)) == (
        state,
        245 * (state == "risk"),
    )


def saved(monitor):
    np.savez(file := io.BytesIO(), **monitor.learned())
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


def test_what_each_mode_learned_survives_a_restart(rts79):
    first, second = assessor(rts79), assessor(rts79)
    first.assess(Snapshot(NOW, "peak"))
    first.assess(Snapshot(NOW, "night", total_load_mw=1700))
    second.restore(arrays := saved(first))
    assert arrays["modes"].tolist() == ["peak", "night"]
    assert not np.allclose(arrays["0_log_odds"], arrays["1_log_odds"])
    assert all(np.array_equal(value, arrays[key]) for key, value in saved(second).items())
    assert agrees(second.assess(Snapshot(NOW, "night")).horizons["1h"].lolp, PEAK_LOLP_1H)


@pytest.mark.parametrize("key", ["identity", "0_down", "0_log_odds", "0_elm_checks", "0_horizons"])
def test_damaged_learning_is_refused(rts79, key):
    monitor = assessor(rts79)
    monitor.assess(PEAK)
    with pytest.raises(ValueError):
        monitor.restore(saved(monitor) | {key: np.full(7, np.nan)})


def test_a_what_if_leaves_no_trace(rts79):
    asked, left_alone = assessor(rts79), assessor(rts79)
    for monitor in asked, left_alone:
        monitor.assess(PEAK)
    asked.what_if(Snapshot(NOW, total_load_mw=2000, outages=(Outage("L11"),))).run()
    assert asked.assess(PEAK).horizons == left_alone.assess(PEAK).horizons


def test_transition_rates_have_the_component_models_steady_state_and_frequency(rts79):
    rates = finish(assessor(rts79).transition_rates(PEAK))
    steady = null_space(rates.T)[:, 0]
    steady /= steady.sum()
    assert steady[[0, 2]] == pytest.approx([0.230457, 0.08464], rel=0.05)
    assert -steady[2] * rates[2, 2] * 8760 == pytest.approx(19.6, rel=0.12)


@pytest.mark.parametrize("load_mw", [0, 1000, 5000])
def test_transition_rates_never_rule_risk_out(rts79, load_mw):
    rates = finish(assessor(rts79).transition_rates(Snapshot(NOW, total_load_mw=load_mw)))
    assert np.isfinite(rates).all() and rates[1, 2] > 0 and rates[2, 1] > 0


def test_a_planned_outage_listed_after_its_end_is_said_to_be_over(rts79):
    ended, running = (Outage("L11", "planned", NOW + timedelta(hours=h)) for h in (-1, 1))
    monitor = assessor(rts79, "1h")
    [said] = monitor.assess(Snapshot(NOW, outages=(ended,))).assumptions
    assert said.startswith("L11 back in service")
    assert not monitor.assess(Snapshot(NOW, outages=(running,))).assumptions


def test_missing_outage_data_is_named():
    with pytest.raises(InputError, match="no outage data for G2"):
        assessor(make_grid([10], [(0, 20), (0, 20)], [], np.array([1, np.nan]), 10))


def test_a_steady_feed_with_a_forecast_is_not_planned_again(test_data, monkeypatch):
    """At the easier horizons, pairs that are tried but never followed come out from under modes."""
    grid = load_case(test_data / "data/rts-gmlc/SourceData")
    later = NOW + timedelta(hours=4), NOW + timedelta(hours=24)
    snapshot = Snapshot(
        NOW, total_load_mw=8000, forecast=tuple(map(ForecastPoint, later, (9000, 7900)))
    )
    engine, plans, add = assessor(grid), [], Planner._add
    monkeypatch.setattr(Planner, "_add", lambda *x: plans.append(x) or add(*x))
    for _ in range(4):
        engine.assess(snapshot)
    before = len(plans)
    engine.assess(snapshot)
    assert 0 < before == len(plans)
