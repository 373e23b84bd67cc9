"""Dependent trips, against the same grid with a common-mode group for each pair of neighbours."""

import json
from dataclasses import replace
from datetime import timedelta
from itertools import combinations

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import canonical, to_snapshot
from models.explanation.explainer import Explainer
from models.grid.causes import Causes
from models.grid.joint import joint_probability
from models.grid.neighbours import neighbour_pairs
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.tables import Groups, Reliability
from models.outlook.planning import Planning
from models.steps import finish
from models.study.study import study
from models.study.subject import subject_of
from tests.models.explanation.test_exposure import exact
from tests.models.study.test_study import SAMPLED, markov_solution
from tests.random_grids import (
    NOW,
    Enumeration,
    agrees,
    assessor,
    every_state,
    holds,
    make_grid,
    probabilities,
    random_condition,
    random_grid,
)

UNITS = [(0, 80), (2, 60)]
LINES = [(0, 1, 0.1, 70), (0, 1, 0.1, 70), (1, 2, 0.1, 70), (2, 3, 0.2, 70)]
RATES, REPAIRS = [20, 30, 40, 0, 60, 25], [10, 6, 12, 8, 15, 20]
CHAIN = make_grid([0, 65, 0, 10], UNITS, LINES, RATES, REPAIRS)


def with_groups(grid, share, snapshot=None):
    """Written straight from the definition, with the snapshot's factors in the rates."""
    snapshot, data, first = snapshot or Snapshot(NOW), grid.reliability, grid.branch_slice.start
    planned = {each.id for each in snapshot.outages if each.kind == "planned"}
    ends = {
        first + k: {grid.branches.from_bus[k], grid.branches.to_bus[k]}
        for k, name in enumerate(grid.branches.ids)
        if name not in planned
    }
    pairs = [(i, j) for i, j in combinations(ends, 2) if ends[i] & ends[j]]
    count = {i: sum(i in pair for pair in pairs) for i in ends}
    factors = [snapshot.failure_rate_factors.get(name, 1) for name in grid.component_ids]
    rate, hours = data.failure_rate_per_year * factors, data.mean_repair_hours
    alone = [x * (1 - share * bool(count.get(i))) for i, x in enumerate(rate)]
    together = [share * (rate[i] / count[i] + rate[j] / count[j]) for i, j in pairs]
    hours = [*hours, *(min(hours[i], hours[j]) for i, j in pairs)]
    return replace(
        grid,
        groups=Groups((*grid.groups.ids, *map(str, pairs)), (*grid.groups.members, *pairs)),
        reliability=Reliability(
            np.array(alone + together), np.array(hours), np.ones(len(hours), bool)
        ),
    )


def test_the_reference_answers(test_data):
    for row in map(
        json.loads, (test_data / "reference/dependent_trips.jsonl").read_text().splitlines()
    ):
        grid, share = load_case(row["case"]), row["dependent_trip_share"]
        snapshot = to_snapshot(canonical(row["snapshot"], grid))
        result = assessor(grid, "1h", cov=0.004, dependent_trip_share=share).assess(snapshot)
        risk = result.horizons["1h"]
        assert risk.converged and "9% of a branch's faults" in result.assumptions[0]
        assert agrees(risk.lolp, row["lolp"], row["lolp_stderr"], errors=3)
        assert agrees(risk.edns_mw, row["edns_mw"], row["edns_stderr"], errors=3)


def test_random_grids_equal_brute_force():
    covered = []
    for seed in range(24):
        rng, grid = np.random.default_rng(seed), random_grid(seed, 5, 2, 5, awkward=False)
        share, factors = rng.choice([0.05, 0.3, 1.0]), {"L2": float(rng.choice([1, 500]))}
        snapshot = random_condition(grid, rng)
        level_mw = round(0.3 * snapshot.total_load_mw)
        grouped = with_groups(
            grid, share, stormy := replace(snapshot, failure_rate_factors=factors)
        )
        method = {"dependent_trip_share": share, "above": (str(level_mw),)}
        result = assessor(grid, "1h", "steady", **method).assess(stormy)
        states = Enumeration(grouped, distribution_at(grouped, snapshot, 0).loading)
        for risk, hours in zip(result.horizons.values(), (1, np.inf), strict=True):
            at = distribution_at(grouped, snapshot, hours)
            p, found = at.down_probability, (risk.lolp, risk.edns_mw, *risk.lolp_above.values())
            truths = *states.indices(p), states.above(level_mw, p)
            for estimate, truth in zip(found, truths, strict=True):
                assert not truth or (agrees(estimate, truth) and estimate.cov < 0.06), seed
                covered.append(holds(estimate, truth))
            if not states.shed_mw[(states.states == at.planned).all(axis=1)]:
                assert risk.states["normal"] == pytest.approx(np.prod(1 - p[~at.planned]))
    assert np.mean(covered) > 0.93


def test_two_radial_lines_that_pass_a_threshold_only_together():
    """Four loads hang on one bus, and no three lines alone are as likely as one pair."""
    lines = [(0, bus, 0.1, 0) for bus in range(1, 5)]
    grid = make_grid([0, 10, 20, 30, 40], [(0, 200)], lines, [0, 1, 2, 0.5, 1], 10)
    method = {"dependent_trip_share": 0.1, "above": ("45", "75", "95"), "cov": 0.005}
    risk = assessor(grid, "1h", **method).assess(Snapshot(NOW)).horizons["1h"]
    at = distribution_at(grouped := with_groups(grid, 0.1), Snapshot(NOW), 1)
    states = Enumeration(grouped, at.loading)
    for mw, found in risk.lolp_above.items():
        assert found.converged and agrees(found, states.above(float(mw), at.down_probability))


@pytest.mark.parametrize("seed", range(5))
def test_the_joint_probability_of_any_set_is_exact(seed):
    rng = np.random.default_rng(seed)
    pairs = np.array([*combinations(range(6), 2)])[rng.choice(15, 8, replace=False)]
    causes = Causes.of(10 ** rng.uniform(-7 * (seed % 2) - 1, 0, 14), pairs)
    failed = every_state(make_grid([0], [(0, 1)] * 14, [], 0, 0))
    down = failed @ (causes.members[:, :, None] == np.arange(6)).any(axis=1)
    for size in range(1, 7):
        members, wanted = rng.permutation(6)[:size], rng.random(size) < 0.8
        truth = probabilities(failed, causes.p) @ (down[:, members] == wanted).all(axis=1)
        found = joint_probability(causes, np.array([0, size]), members, wanted)
        assert found == pytest.approx(truth, rel=1e-9, abs=0)


def test_contributors_name_the_pairs_and_paths_follow_them():
    done = assessor(CHAIN, "4h", dependent_trip_share=0.2, threshold_mw=12).begin(Snapshot(NOW))
    done.run()
    why, grouped = Explainer(done).run(), with_groups(CHAIN, 0.2)
    both = next(each for each in why.contributors if each.outages == ("L1", "L2"))
    states, at = every_state(grouped), distribution_at(grouped, Snapshot(NOW), 4)
    truth = probabilities(states, at.down_probability) @ grouped.with_members_down(states)[
        :, 2:4
    ].all(axis=1)
    assert both.pairs == (("L1", "L2"),) and both.probability == pytest.approx(truth)
    assert not next(each for each in why.contributors if each.outages == ("G1",)).pairs
    eens_mwh, within = exact(grouped, Snapshot(NOW), 4, 20)
    assert agrees(why.up_to["4h"].eens_mwh, eens_mwh)
    assert agrees(why.up_to["4h"].loss_within, within) and why.up_to["4h"].loss_within.cov < 0.06


@pytest.mark.parametrize("method", SAMPLED)
def test_every_study_matches_the_exact_markov_solution(method):
    subject = subject_of(CHAIN, Snapshot(NOW, dependent_trip_share=0.4), "dc", None)
    *_, last = study(subject, method, 0.015, seed=1)
    truths = markov_solution(subject_of(with_groups(CHAIN, 0.4), Snapshot(NOW), "dc", None))
    for name, truth in truths.items():
        assert agrees(getattr(last.indices, name), truth), name


def test_the_markov_rates_and_the_outlook_have_the_pairs_too():
    paired = assessor(CHAIN, cov=0.005, dependent_trip_share=0.4)
    grouped = assessor(with_groups(CHAIN, 0.4), cov=0.005)
    ours, theirs = (finish(each.transition_rates(Snapshot(NOW))) for each in (paired, grouped))
    assert ours == pytest.approx(theirs, rel=0.1) and ours[0] == pytest.approx(theirs[0])
    live, periods = Snapshot(NOW, outages=(Outage("L1"),)), [Snapshot(NOW + timedelta(hours=9))]
    ours, theirs = (Planning(x, live, periods).run().periods[0].lolp for x in (paired, grouped))
    assert agrees(ours, theirs.mean, theirs.stderr)


def test_neighbours_share_a_substation_whatever_its_buses():
    assert neighbour_pairs(CHAIN).tolist() == [[2, 3], [2, 4], [3, 4], [4, 5]]
    sited = replace(CHAIN, buses=replace(CHAIN.buses, substation=("", "x", "x", "")))
    assert neighbour_pairs(sited).tolist() == [*map(list, combinations(range(2, 6), 2))]
