"""The intervals against brute force. `python -m benchmarks.calibration` is the long version."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import binom, norm

from adapters.cases import load_case
from models.assessment.method import horizon_hours
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States
from models.failure_modes.failure_modes import known_shed_mw
from models.grid.snapshot import ForecastPoint, Outage, Snapshot, Standby
from models.grid.state_distribution import distribution_at
from tests.arrivals import ARRIVALS, at_the_end, random_ending
from tests.random_grids import (
    NOW,
    Enumeration,
    agrees,
    assessor,
    every_state,
    holds,
    make_grid,
    medium_grid,
    probabilities,
    random_condition,
    random_grid,
    up_to_third_order,
)

HORIZONS = "15m", "1h", "24h", "steady"


def truth(grid, snapshot, horizon):
    distribution = distribution_at(grid, snapshot, horizon_hours(horizon))
    return Enumeration(grid, distribution.loading).indices(distribution.down_probability)


def test_intervals_hold_the_truth_on_random_grids_straight_after_a_change():
    held = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        grid = random_grid(seed, 3 + seed % 4, units=4, lines=6 + seed % 3)
        monitor = assessor(grid, *HORIZONS, seed=seed)
        for snapshot in random_condition(grid, rng), random_condition(grid, rng):
            result = monitor.assess(snapshot)
            for horizon, risk in result.horizons.items():
                lolp, edns_mw = truth(grid, snapshot, horizon)
                if not np.isnan(edns_mw):
                    assert risk.converged and agrees(risk.lolp, lolp, errors=5), (seed, horizon)
                    assert agrees(risk.edns_mw, edns_mw, errors=5), (seed, horizon)
                    held.append([holds(risk.lolp, lolp), holds(risk.edns_mw, edns_mw)])
    assert len(held) > 280 and (np.mean(held, axis=0) >= 0.92).all()


@pytest.mark.parametrize("arrival", ARRIVALS)
def test_intervals_hold_the_truth_at_the_end_of_a_feed(arrival):
    held = []
    for seed in range(12):
        rng, grid = np.random.default_rng(seed), random_grid(seed, 5, 4, 8, awkward=False)
        case, last, grid = random_ending(grid, random_condition(grid, rng), arrival, rng)
        monitor = assessor(case, "15m", "24h", seed=seed, cov=0.04, above=("40.5",))
        for horizon, risk in at_the_end(monitor, case, last, arrival, rng, 6).horizons.items():
            at = distribution_at(grid, last, horizon_hours(horizon))
            exact, p = Enumeration(grid, at.loading), at.down_probability
            found = risk.lolp, risk.edns_mw, risk.lolp_above["40.5"]
            held += map(holds, found, [*exact.indices(p), exact.above(40.5, p)])
    assert np.mean(held) >= 0.93


def test_distant_outages_whose_sheds_add_pass_a_threshold():
    """Each of 100 towns of 100 MW has two lines of 70 MW. Above 45 MW takes two lines anywhere."""
    lines = [(0, 1 + k // 2, 0.1, 70) for k in range(200)]
    grid = make_grid([0] + [100] * 100, [(0, 20_000)], lines, [0] + [0.01] * 200, 10)
    risk = assessor(grid, "15m", above=("45",)).assess(Snapshot(NOW)).horizons["15m"]
    p = distribution_at(grid, Snapshot(NOW), 0.25).down_probability[1]
    assert agrees(risk.lolp_above["45"], binom.sf(1, 200, p))


def test_a_severe_loss_too_rare_to_search_for_is_not_given_as_known():
    grid, snapshot = medium_grid(10)
    *_, truth = up_to_third_order(grid, distribution_at(grid, snapshot, 0.25), 90.5)
    found = (
        assessor(grid, "15m", above=("90.5",)).assess(snapshot).horizons["15m"].lolp_above["90.5"]
    )
    assert 0 < truth < found.high <= 1.001e-12 and not found.converged


def test_a_marginal_loss_is_not_hidden_by_the_probes_packed_with_it(test_data):
    """At 110% two lines each shed 0.19 MW, which the outage of many another line would relieve.

    L739 sheds with any one of 14 units, and next to its twin L738 it would seem to shed no more.
    """
    folder = test_data / "data/matpower"
    grid = load_case(folder / "case_ACTIVSg2000.m", folder / "case_ACTIVSg2000_outages.csv")
    last = Snapshot(NOW, total_load_mw=1.1 * grid.buses.load_mw.sum())
    for seed in range(2):
        assessment = assessor(grid, "1h", "24h", cov=0.05, seed=seed).begin(last)
        assessment.run()
        known = assessment.horizons.estimators["1h"].catalogue
        singles = States.of(known.roles.fixed | np.eye(len(grid.component_ids), dtype=bool))
        losing = known.evaluator.shed_mw(known.loading, singles) > 1e-3
        assert losing.sum() == 16 and known_shed_mw(known.modes, singles[losing])[0].all()
        pairs = singles[grid.generator_slice]
        pairs.down[:, grid.component("L739")] = True
        losing = known.evaluator.shed_mw(known.loading, pairs) > 1e-3
        assert losing.sum() == 14 and known_shed_mw(known.modes, pairs[losing])[0].all()


@pytest.mark.parametrize("circuits", [3, 4, 5])
def test_a_cut_of_any_order_is_found(circuits):
    lines = [(0, 1, 0.1, 0)] * circuits + [(1, 2, 0.1, 0)] * 6
    grid = make_grid([0, 10, 40], [(0, 100)], lines, [0] + [0.5] * len(lines), 10)
    risk = assessor(grid, "1h").assess(Snapshot(NOW)).horizons["1h"]
    assert risk.converged and risk.lolp.mean < 1e-12
    assert agrees(risk.lolp, truth(grid, Snapshot(NOW), "1h")[0])


def test_a_loss_that_needs_a_branch_to_come_back_is_found():
    """With the weak tie out the load is served. With it in, the tie limits the whole corridor."""
    lines = [(0, 1, 0.1, 200), (0, 1, 0.01, 20)]
    grid = make_grid([0, 100], [(0, 200)], lines, [0, 0.001, 0.02], [10, 10, 768])
    snapshot = Snapshot(NOW, outages=(Outage("L2"),))
    for horizon, risk in assessor(grid).assess(snapshot).horizons.items():
        assert risk.converged and agrees(risk.lolp, truth(grid, snapshot, horizon)[0])


def test_a_smaller_loss_that_is_left_once_a_line_is_repaired_is_found():
    grid, out = load_case("rts79"), tuple(map(Outage, ["L23", "L28", "G12"]))
    ratings_mw = dict(zip(grid.branches.ids, 0.7 * grid.branches.rating_mw, strict=True))
    snapshot = Snapshot(NOW, total_load_mw=2600, outages=out, ratings_mw=ratings_mw)
    least, _ = up_to_third_order(grid, distribution_at(grid, snapshot, 4))
    for seed in range(6):
        found = assessor(grid, "4h", cov=0.05, seed=seed).assess(snapshot).horizons["4h"].lolp
        assert found.high > least and found.cov < 0.051


def test_a_large_rare_loss_behind_a_small_certain_one_shows_in_edns():
    lines = [(0, 1, 0.1, 0), (0, 2, 0.1, 0)]
    grid = make_grid([0, 0.05, 900], [(0, 1000)], lines, [0, 1, 1], 10)
    snapshot = Snapshot(NOW, outages=(Outage("L1", "planned"),))
    for horizon, risk in assessor(grid).assess(snapshot).horizons.items():
        assert risk.lolp.mean == pytest.approx(1) and risk.converged
        assert agrees(risk.edns_mw, truth(grid, snapshot, horizon)[1])


@pytest.mark.parametrize("seed", range(5))
def test_every_snapshot_field_at_once(seed):
    grid, soon = random_grid(seed, units=5, awkward=False), NOW + timedelta(hours=2)
    snapshot = Snapshot(
        NOW,
        total_load_mw=0.6 * grid.buses.load_mw.sum(),
        available_mw={"G1": 20.0},
        ratings_mw={"L1": 55.0},
        outages=(Outage("G2"), Outage("L6", "planned", soon)),
        standby=(Standby("G3", 20),),
        forecast=(ForecastPoint(soon, grid.buses.load_mw.sum(), available_mw={"G1": 90.0}),),
        failure_rate_factors={"L2": 50.0},
    )
    for horizon, risk in assessor(grid).assess(snapshot).horizons.items():
        lolp, edns_mw = truth(grid, snapshot, horizon)
        assert risk.converged and agrees(risk.lolp, lolp) and agrees(risk.edns_mw, edns_mw)


@pytest.mark.parametrize("seed", range(5))
def test_load_uncertainty_matches_quadrature(seed):
    grid = random_grid(seed, units=4, lines=5, awkward=False)
    snapshot = Snapshot(NOW, total_load_mw=0.7 * grid.buses.load_mw.sum(), load_sigma=0.04)
    distribution, edges = distribution_at(grid, snapshot, 4), np.linspace(-7, 7, 1401)
    down, masses = every_state(grid), np.diff(norm.cdf(edges))
    states = States(
        down.repeat(len(masses), axis=0), np.tile(0.08 * (edges[1:] - 0.005), len(down))[:, None]
    )
    shed_mw = DcEvaluator(grid).shed_mw(distribution.loading, states).reshape(len(down), -1)
    p, lost = probabilities(down, distribution.down_probability), shed_mw > 1e-3
    sums = p @ lost @ masses, p @ shed_mw @ masses, p[0] * ~lost[0] @ masses
    risk = assessor(grid, "4h").assess(snapshot).horizons["4h"]
    assert agrees(risk.lolp, sums[0], 0.005 * sums[0]) and agrees(risk.edns_mw, sums[1])
    assert risk.states["normal"] == pytest.approx(sums[2], abs=2e-3)


def test_a_common_mode_group_outweighs_the_two_circuits():
    lines = [(0, 1, 0.1, 0)] * 2
    apart = make_grid([0, 50], [(0, 100)], lines, [0, 1, 1], 10)
    towered = make_grid([0, 50], [(0, 100)], lines, [0, 1, 1, 0.1], 10, groups=[(1, 2)])
    lone, both = (assessor(g, "1h").assess(Snapshot(NOW)).horizons["1h"] for g in (apart, towered))
    circuit, _, tower = distribution_at(towered, Snapshot(NOW), 1).down_probability[1:]
    assert agrees(lone.lolp, circuit**2) and agrees(both.lolp, tower + (1 - tower) * circuit**2)


def test_a_tie_between_capacity_and_load_is_no_loss():
    sizes = [(0, 76.3), (0, 76.3), (0, 33.1), (0, 41.7)]
    grid = replace(make_grid([74.8], sizes, [], 5, 40), name="tied")
    risk = assessor(grid, "15m").assess(Snapshot(NOW)).horizons["15m"]
    assert risk.converged and agrees(risk.lolp, truth(grid, Snapshot(NOW), "15m")[0])


@pytest.mark.parametrize("seed", range(12))
def test_on_a_medium_grid_no_likely_combination_is_missed(seed):
    """A quarter of an hour ahead, three outages at most account for all but a trace."""
    grid, snapshot = medium_grid(seed)
    lolp, edns_mw = up_to_third_order(grid, distribution_at(grid, snapshot, 0.25))
    risk = assessor(grid, "15m", seed=seed).assess(snapshot).horizons["15m"]
    assert agrees(risk.lolp, lolp, errors=2.5) and agrees(risk.edns_mw, edns_mw, errors=2.5)
