from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.stats import poisson

from adapters.cases import line_lengths_km, load_case
from adapters.outage_log.reading import Conventions, read_outage_log
from models.fitting.events import LoggedOutage, hours_in_service
from models.fitting.outages import fit_outages
from models.fitting.shrinkage import shrunk_repair_hours
from tests.random_grids import make_grid

FORTNIGHT = 14 * 24


def column(fit, name, part):
    return np.array([getattr(each, name) for each in fit.components[part]])


@pytest.mark.parametrize("fitted_half", [0, 1])
def test_alternate_fortnights_predict_the_others(test_data, fitted_half):
    folder = test_data / "data" / "bpa"
    grid, lengths = load_case(folder / "case"), line_lengths_km(folder / "case")
    origin = datetime(1999, 1, 1, tzinfo=UTC)
    log = read_outage_log(folder / "line_outages_1999.csv", grid, origin, Conventions())
    halves = [], []
    for each in log.outages:
        number, into = divmod(each.start, FORTNIGHT)
        if each.forced and 0 <= number < 26:
            halves[int(number % 2)].append(each._replace(start=number // 2 * FORTNIGHT + into))
    fit, other = (
        fit_outages(grid, halves[x], 13 * FORTNIGHT, lengths)
        for x in (fitted_half, 1 - fitted_half)
    )
    counts, actual = (column(x, "events", grid.branch_slice) for x in (fit, other))
    fitted = column(fit, "failure_rate_per_year", grid.branch_slice) * 13 * FORTNIGHT / 8760
    pooled = np.full(len(counts), counts.mean())
    errors = [np.mean((x - actual) ** 2) for x in (fitted, pooled, counts)]
    scores = [poisson.logpmf(np.ceil(actual), x).sum() for x in (fitted, pooled, counts)]
    print(f"mean squared errors of fitted, pooled and counts: {np.round(errors, 3)}")
    assert errors[0] < min(errors[1:]) and scores[0] > max(scores[1:])


@pytest.mark.parametrize(("years", "scatter"), [(2, 0.5), (10, 0.5), (5, 1.0)])
def test_intervals_hold_on_logs_with_known_rates(years, scatter):
    grid, rng, held = load_case("rts79"), np.random.default_rng(1), []
    usual = grid.reliability.failure_rate_per_year
    for _ in range(30):
        rates = usual * rng.lognormal(0, scatter, len(usual))
        log = [
            LoggedOutage(at, start, rng.exponential(5))
            for at, rate in enumerate(rates)
            for start in rng.uniform(0, years * 8760, rng.poisson(rate * years))
        ]
        fit = fit_outages(grid, log, years * 8760, {})
        pairs = zip(fit.components, rates, strict=True)
        held += [x.rate_low <= rate <= x.rate_high for x, rate in pairs if x.fitted]
        assert all(x.failure_rate_per_year > 0 for x in fit.components) and not fit.pairs
    print(f"held: {np.mean(held):.3f}")
    assert 0.86 < np.mean(held) < 0.95


def test_neighbours_share_an_event_and_a_frequent_pair_is_named():
    grid = load_case("rts79")
    lines = range(grid.branch_slice.start, grid.branch_slice.stop)
    log = [LoggedOutage(at, 100.0 * n + 50, 2.0) for n, at in enumerate(lines)]
    for start in range(0, 6000, 1000):
        log += [LoggedOutage(grid.component("L1"), start, 3.0)]
        log += [LoggedOutage(grid.component("L2"), start + 1 / 60, 9.0)]
    log += [LoggedOutage(grid.component("L38"), 0, 1.0)]
    fit = fit_outages(grid, log, 8760, {})
    assert (fit.dependent_events, fit.branch_events) == (6, 45)
    assert fit.components[grid.component("L1")].events == 4
    assert [(x.members, x.events, x.mean_repair_hours) for x in fit.pairs] == [(("L1", "L2"), 6, 3)]


def test_time_out_of_service_is_counted_once_and_a_forgotten_record_not_at_all():
    planned = [LoggedOutage(0, -10, 30, False), LoggedOutage(0, 10, 20, False)]
    assert hours_in_service([*planned, LoggedOutage(0, 90, None)], 100) == 60
    assert hours_in_service([LoggedOutage(0, 5, None, False), LoggedOutage(0, 50, 2)], 100) == 98


def test_repair_times_are_drawn_toward_their_kind():
    quick, slow, unseen = shrunk_repair_hours([[1, 2, 3], [19, 20, 21], []], np.zeros(3))
    assert 2 < quick < unseen == 11 < slow < 20
    assert shrunk_repair_hours([[4], []], np.array([0, 6.0])).tolist() == [10, 10]


def _grid_with(groups, windings=()):
    """Buses 0 to 3 are in a row, and bus 4 is joined to the first three. Two units are at bus 0."""
    lines = [(0, 1), (1, 2), (2, 3), (0, 4), (1, 4), (2, 4)]
    grid = make_grid([0] * 5, [(0, 10)] * 2, [(*x, 0.1, 0) for x in lines], 1, 10, groups=groups)
    is_winding = np.isin(grid.branches.ids, windings)
    return replace(grid, branches=replace(grid.branches, winding=is_winding))


def _events(grid, *together):
    log = [
        LoggedOutage(grid.component(name), 100.0 * at, 5.0)
        for at, names in enumerate(together)
        for name in names.split()
    ]
    fit = fit_outages(grid, log, 8760, {})
    return {x.id: x.events for x in fit.components if x.events}, fit.dependent_events


def test_a_three_winding_transformer_fails_once_whichever_windings_are_logged():
    grid = _grid_with([(5, 6, 7)], ["L4", "L5", "L6"])
    (whole,) = grid.groups.ids
    events = _events(grid, "L4 L5 L6", "L5", whole, "L6 L3")
    assert events == ({whole: 3.5, "L3": 0.5}, 1)


def test_members_that_all_trip_together_are_their_group_even_if_they_are_not_neighbours():
    grid = _grid_with([(0, 1), (2, 4)])
    units, lines = grid.groups.ids
    events = _events(grid, "G1 G2", "G1", "L1 L3", f"L1 L3 {lines}", "L1 L2")
    assert events == ({units: 1, "G1": 1, lines: 2, "L1": 0.5, "L2": 0.5}, 1)
