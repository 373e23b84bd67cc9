"""Explanations and the Markov prior against every state of grids that have a bit of everything."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest

from models.curtailment.dc.sharing import Sharing
from models.explanation.explainer import Explainer
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import distribution_at, down_now
from models.grid.timeline import timeline
from models.markov import learning
from models.steps import finish
from tests.random_grids import (
    NOW,
    Enumeration,
    agrees,
    assessor,
    holds,
    make_grid,
    plain_shed_mw,
    probabilities,
    with_everything,
)

HOURS, LIMIT = 2, 0.01


class Case:
    def __init__(self, seed, threshold_mw):
        (self.grid, self.snapshot), self.threshold_mw = with_everything(seed), threshold_mw
        self.engine = assessor(self.grid, "2h", lolp_limit=LIMIT, threshold_mw=threshold_mw)
        assessment = self.engine.begin(self.snapshot)
        self.risk, self.why = assessment.run().horizons["2h"], Explainer(assessment).run()
        at = distribution_at(self.grid, self.snapshot, HOURS)
        self.loading, self.p = at.loading, at.down_probability
        self.exact = Enumeration(self.grid, self.loading)

    @cached_property
    def losing(self):
        """The states that lose load, their probabilities and their sheds."""
        mass = probabilities(self.exact.states, self.p)
        rows = (mass > 0) & (self.exact.shed_mw > 0)
        return self.exact.states[rows], mass[rows], self.exact.shed_mw[rows]

    def above_with(self, *outages):
        at = distribution_at(self.grid, replace(self.snapshot, outages=outages), HOURS)
        return self.exact.above(self.threshold_mw, at.down_probability)

    def lolp_with(self, *outages):
        changed = replace(self.snapshot, outages=outages)
        return self.exact.indices(distribution_at(self.grid, changed, HOURS).down_probability)[0]


@pytest.fixture(scope="module", params=[(seed, 20.5 * (seed % 3 == 2)) for seed in range(12)])
def case(request):
    return Case(*request.param)


def test_the_contributors_are_the_likeliest_minimal_cuts(case):
    down, _, shed_mw = case.losing
    down, shed_mw = down[shed_mw > case.threshold_mw], shed_mw[shed_mw > case.threshold_mw]
    cuts = {
        tuple(np.array(case.grid.component_ids)[row & (case.p < 1)]): (case.p[row].prod(), mw)
        for row, mw in zip(down, shed_mw, strict=True)
        if (down <= row).all(axis=1).sum() == 1
    }
    found = {cut.outages: (cut.probability, cut.shed_mw) for cut in case.why.contributors}
    assert all(found[cut] == pytest.approx(cuts[cut], abs=1e-3, rel=1e-6) for cut in found)
    most = max((p for p, _ in cuts.values()), default=0)
    assert {cut for cut, (p, _) in cuts.items() if p > most / 100} <= found.keys()


def test_trips_and_returns(case):
    (outage,), lolp = case.snapshot.outages, case.risk.lolp.mean
    (restored,) = case.why.if_restored
    assert restored.id == outage.id and agrees(restored.lolp, case.lolp_with())
    truth = {
        x: case.lolp_with(outage, Outage(x)) for x in case.grid.component_ids if x != outage.id
    }
    for each in case.why.if_tripped:
        assert agrees(each.lolp, truth[each.id])
        assert each.change == pytest.approx(each.lolp.mean - lolp)
    severe = {x: case.above_with(outage, Outage(x)) for x in truth}
    assert agrees(restored.lolp_above, case.above_with())
    assert all(agrees(each.lolp_above, severe[each.id]) for each in case.why.if_tripped)
    matter = {name for name, after in severe.items() if after > 2 * case.above_with(outage)}
    assert matter <= {each.id for each in case.why.if_tripped}


def test_buses_areas_and_causes(case):
    (down, mass, shed_mw), grid, why = case.losing, case.grid, case.why
    down = grid.with_members_down(down)
    by_bus = np.array([Sharing(grid).solve(case.loading, row).bus_shed_mw for row in down])
    deficit_mw = case.loading.load_mw.sum() - ~down[:, :3] @ case.loading.capacity_mw
    alone = np.isclose(deficit_mw, shed_mw, atol=1e-3)
    parts = [(why.buses, name, by_bus[:, k]) for k, name in enumerate(grid.buses.ids)]
    parts += (why.areas, "north", by_bus[:, 0]), (why.areas, "south", by_bus[:, 1:].sum(axis=1))
    parts += (
        (why.causes, "generation", shed_mw * alone),
        (why.causes, "transmission", shed_mw * (deficit_mw <= 1e-3)),
        (why.causes, "both", shed_mw * ((deficit_mw > 1e-3) & ~alone)),
    )
    for shares, name, mw in parts:
        if name in shares:
            assert agrees(shares[name].lolp, mass @ (mw > 1e-3)), name
            assert agrees(shares[name].edns_mw, mass @ mw), name
        else:
            assert mass @ (mw > 1e-3) < 0.005 * mass.sum()


def test_a_branch_binds_where_its_rating_moves_the_shed(case):
    """Of two in series either may be named, so the truth lies between raising and lowering it."""
    down, mass, shed_mw = case.losing
    rows = np.flatnonzero(mass > 1e-4 * mass.max())
    for branch, name in enumerate(case.grid.branches.ids):
        ends = []
        for step_mw in 0.01, -0.01:
            rating_mw = case.loading.rating_mw + step_mw * (np.arange(4) == branch)
            loading = replace(case.loading, rating_mw=rating_mw)
            moved = [abs(plain_shed_mw(case.grid, loading, down[k]) - shed_mw[k]) for k in rows]
            ends.append(mass[rows] @ (np.array(moved) > 1e-5))
        if found := case.why.binding_branches.get(name):
            assert agrees(found, np.clip(found.mean, *ends), 0.001 * mass.sum())
        else:
            assert ends[0] < 0.005 * mass.sum()


def test_n_minus_1(case):
    grid, down = case.grid, down_now(case.grid, case.snapshot)
    loading, names = loading_at(grid, case.snapshot), grid.component_ids
    now_mw = plain_shed_mw(grid, loading, down)
    after_mw = {
        names[k]: plain_shed_mw(grid, loading, down | (np.arange(8) == k)) for k in range(7)
    }
    failures = {name for name, mw in after_mw.items() if mw > max(now_mw, case.threshold_mw) + 1e-3}
    assert set(case.why.n_minus_1_failures) == failures
    assert case.why.n_minus_1_secure == (now_mw < case.threshold_mw + 1e-3 and not failures)


def test_the_headroom_ends_where_the_limit_is_crossed(case):
    def risk_with(more_mw):
        load_mw = case.loading.load_mw * (1 + more_mw / case.loading.load_mw.sum())
        exact = Enumeration(case.grid, replace(case.loading, load_mw=load_mw))
        return exact.above(case.threshold_mw, case.p)

    if (mw := case.why.headroom_mw) is None:
        assert risk_with(-0.95 * case.loading.load_mw.sum()) > LIMIT
    else:
        assert risk_with(mw - 0.1) < 1.1 * LIMIT and risk_with(mw + 0.3) > 0.9 * LIMIT


def test_the_markov_prior_has_the_flows_of_the_full_chain(case):
    grid, planned = case.grid, tuple(x for x in case.snapshot.outages if x.kind == "planned")
    held = replace(case.snapshot, outages=planned, forecast=())
    exact, each = Enumeration(grid, loading_at(grid, held)), timeline(grid, held)
    mass = probabilities(exact.states, each.down_probability(np.inf))
    kind = np.where(exact.shed_mw > 0, 2, (exact.states & ~each.planned).any(axis=1))
    rates = np.where(exact.states, each.repair_per_hour, each.failure_per_hour) * ~each.planned
    flow, after = np.zeros((3, 3)), kind[np.arange(256)[:, None] ^ (1 << np.arange(8))]
    np.add.at(flow, (kind[:, None].repeat(8, axis=1), after), mass[:, None] * rates)
    np.fill_diagonal(flow, 0)
    found = finish(case.engine.transition_rates(case.snapshot))
    for state in np.flatnonzero(occupancy := np.bincount(kind, mass, 3)):
        others = np.arange(3) != state
        truth, error = flow[state, others] / occupancy[state], 0.1 if state else 1e-6
        assert found[state, others] == pytest.approx(truth, abs=error * truth.sum() + 1e-9)


def test_six_units_that_are_all_needed_are_six_ways_to_fail():
    grid = make_grid([150], [(0, 25)] * 6, [], 17.52, 50)
    prior = learning.prior_counts(finish(assessor(grid).transition_rates(Snapshot(NOW))), 60)
    found = learning.view(prior, np.zeros((3, 3)), 60, "normal", ["1h"])
    assert found.mttff_hours == pytest.approx(8760 / (6 * 17.52), rel=1e-3)


def test_the_interval_of_a_small_return_holds_the_truth():
    """Its ratio to the headline is sampled, and so is the headline."""
    lines = [(0, 1, 0.1, 0), (0, 2, 0.1, 0), (0, 2, 0.1, 0)]
    grid = make_grid([0, 10, 10], [(0, 50)], lines, [0, 5, 1, 1], 10)
    snapshot, held = Snapshot(NOW, outages=(Outage("L3", "planned"),)), []
    p = distribution_at(grid, Snapshot(NOW), 1).down_probability
    for seed in range(30):
        assessment = assessor(grid, "1h", seed=seed).begin(snapshot)
        headline = assessment.run().horizons["1h"].lolp
        (found,) = Explainer(assessment).run().if_restored
        assert found.lolp.cov > headline.cov
        held.append(holds(found.lolp, 1 - (1 - p[1]) * (1 - p[2] * p[3])))
    assert sum(held) >= 28
