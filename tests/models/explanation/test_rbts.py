"""An explanation of RBTS at one hour, against all of its 2^20 states."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.cases import load_case
from models.curtailment.dc.sharing import Sharing
from models.explanation.explainer import Explainer
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot
from models.grid.state_distribution import distribution_at
from tests.random_grids import NOW, Enumeration, agrees, assessor, probabilities

GRID, PEAK = load_case("rbts"), Snapshot(NOW)


def down_at_1h(snapshot):
    return distribution_at(GRID, snapshot, 1).down_probability


def explained(snapshot):
    assessment = assessor(GRID, "1h").begin(snapshot)
    return assessment.run().horizons["1h"], Explainer(assessment).run()


@pytest.fixture(scope="module")
def exact():
    return Enumeration(GRID, loading_at(GRID, PEAK))


@pytest.fixture(scope="module")
def at_peak():
    return explained(PEAK)


def test_the_contributors_are_the_likeliest_minimal_cuts(exact, at_peak):
    losing, p = np.flatnonzero(exact.shed_mw), down_at_1h(PEAK)
    minimal = np.ones(len(losing), bool)
    for bit in 1 << np.arange(20):
        minimal &= (losing & bit == 0) | (exact.shed_mw[losing & ~bit] == 0)
    cuts = {
        tuple(np.array(GRID.component_ids)[down]): (p[down].prod(), shed_mw)
        for down, shed_mw in zip(
            *(a[losing[minimal]] for a in (exact.states, exact.shed_mw)), strict=True
        )
    }
    found = at_peak[1].contributors
    assert found[0].outages == ("L9",)
    assert [c.probability for c in found] == pytest.approx(
        sorted(v[0] for v in cuts.values())[:-11:-1]
    )
    assert all((c.probability, c.shed_mw) == pytest.approx(cuts[c.outages]) for c in found)


def test_the_ranking_of_trips(exact, at_peak):
    truth = {
        name: exact.indices(down_at_1h(Snapshot(NOW, outages=(Outage(name),))))[0]
        for name in GRID.component_ids
    }
    found = at_peak[1].if_tripped
    assert all(agrees(each.lolp, truth[each.id]) for each in found)
    # Twin components tie, so it is the true values of the ranked ones that must be in order.
    best = sorted(truth.values(), reverse=True)[:10]
    assert [truth[each.id] for each in found] == pytest.approx(best, rel=0.03)


def test_the_ranking_of_returns(exact):
    outages = Outage("G3"), Outage("G7"), Outage("L4", "planned")
    risk, why = explained(Snapshot(NOW, outages=outages))
    truth = {
        each.id: exact.indices(down_at_1h(Snapshot(NOW, outages=tuple(set(outages) - {each}))))[0]
        for each in outages
    }
    # G3 and L4 differ by a ten-thousandth, which is a tie.
    ranked = [truth[each.id] for each in why.if_restored]
    assert ranked == pytest.approx(sorted(truth.values()), rel=2e-4)
    assert all(agrees(each.lolp, truth[each.id]) for each in why.if_restored)
    assert why.if_restored[0].change == pytest.approx(truth["G7"] - risk.lolp.mean, rel=0.05)


def test_buses_and_causes(exact, at_peak):
    risk, why = at_peak
    mass = probabilities(exact.states, down_at_1h(PEAK)) * (exact.shed_mw > 0)
    rows = np.flatnonzero(mass > 2e-12)
    assert mass[rows].sum() > 0.99999 * mass.sum()
    sharing, loading = Sharing(GRID), loading_at(GRID, PEAK)
    by_bus = np.array([sharing.solve(loading, down).bus_shed_mw for down in exact.states[rows]])
    assert set(why.buses) == {"2", "3", "4", "5", "6"}
    for bus, share in why.buses.items():
        shed_mw = by_bus[:, GRID.bus_index[bus]]
        assert agrees(share.lolp, mass[rows] @ (shed_mw > 1e-3)) and share.lolp.cov < 0.1
        assert agrees(share.edns_mw, mass[rows] @ shed_mw)

    deficit_mw = 185 - ~exact.states[:, :11] @ loading.capacity_mw
    assert agrees(why.causes["transmission"].lolp, mass @ (deficit_mw <= 0))
    assert agrees(why.causes["generation"].lolp, mass @ np.isclose(deficit_mw, exact.shed_mw))
    for parts in why.buses, why.areas, why.causes:
        assert sum(part.edns_mw.mean for part in parts.values()) == pytest.approx(risk.edns_mw.mean)


def test_where_load_is_being_shed_now(at_peak):
    assert at_peak[1].shedding_mw == {}
    _, why = explained(replace(PEAK, outages=(Outage("L5"), Outage("L8"))))
    assert why.shedding_mw == {"5": 20, "6": 20}


def test_what_binds_and_n_minus_1(at_peak):
    why = at_peak[1]
    assert set(list(why.binding_branches)[:2]) == {"L1", "L6"}
    assert (why.n_minus_1_secure, why.n_minus_1_failures, why.complete) == (False, ("L9",), True)
    assert explained(Snapshot(NOW, loads_mw={"6": 0}))[1].n_minus_1_secure


@pytest.mark.parametrize("load_mw", [185, 215])
def test_the_headroom_ends_where_lolp_crosses_the_limit(load_mw):
    """Beyond 200 MW, one 40 MW unit out is a loss."""
    why = explained(replace(PEAK, total_load_mw=load_mw))[1]
    assert why.headroom_mw == pytest.approx(200 - load_mw, abs=0.2)


def test_there_is_no_headroom_when_no_load_is_low_enough():
    assert explained(Snapshot(NOW, outages=(Outage("L9"),)))[1].headroom_mw is None


def test_an_explanation_can_be_paused():
    assessment = assessor(GRID, "1h").begin(PEAK)
    assessment.run()
    explainer = Explainer(assessment)
    assert not explainer.run(0).complete
    assert explainer.run().contributors[0].outages == ("L9",)
