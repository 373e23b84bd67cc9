"""The bad day. `python -m benchmarks.storms` is the long version."""

import json
from dataclasses import replace
from datetime import timedelta
from itertools import count

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.snapshots import canonical, to_snapshot
from models.explanation.explainer import Explainer
from models.grid.snapshot import Outage, Snapshot, Standby
from models.grid.state_distribution import distribution_at
from tests.random_grids import NOW, Enumeration, agrees, assessor, holds, make_grid, medium_grid
from tests.storms import crude, in_a_storm


@pytest.mark.parametrize("number", [0, 1])
def test_the_reference_storms_cold_and_after_a_calm_snapshot(test_data, number):
    row = json.loads((test_data / "reference/storms.jsonl").read_text().splitlines()[number])
    grid = load_case(test_data / "data/rts-gmlc/SourceData")
    storm, truths = to_snapshot(canonical(row["snapshot"], grid)), [row["lolp"], row["edns_mw"]]
    for feed in [], [replace(storm, failure_rate_factors={})]:
        engine = assessor(grid, "24h", above=("300",))
        *_, risk = (engine.assess(each).horizons["24h"] for each in [*feed, storm])
        severe = risk.lolp_above["300"]
        assert risk.converged and severe.converged
        for found, truth in zip(
            [risk.lolp, risk.edns_mw, severe], [*truths, row["lolp_above"]["300"]], strict=True
        ):
            assert found.cov <= 0.05 and agrees(found, truth["mean"], truth["stderr"])


@pytest.mark.parametrize("seed", range(4))
def test_random_storms_agree_with_crude_monte_carlo(seed):
    grid, calm = medium_grid(seed)
    storm, horizon, above = in_a_storm(grid, calm, seed, 30, 3000), "4h", ("30", "100")
    risk = assessor(grid, horizon, above=above).assess(storm).horizons[horizon]
    figures = risk.lolp, risk.edns_mw, *risk.lolp_above.values()
    seen = 0
    for found, truth in zip(figures, crude(grid, storm, horizon, above, 20_000), strict=True):
        if 0 < truth.cov < 0.2:
            assert found.cov <= 0.05 and agrees(found, truth.mean, truth.stderr)
            seen += 1
    assert seen >= 2 and risk.converged and risk.lolp.mean >= figures[2].mean >= figures[3].mean


def test_a_cut_longer_than_the_search_follows_is_found():
    """Ten lines in a storm feed 400 MW, and a small load on one line sets LOLP."""
    grid = make_grid(
        [0, 400, 5], [(0, 500)], [(0, 1, 0.1, 0)] * 10 + [(0, 2, 0.1, 0)], [0] + [1] * 11, 10
    )
    storm = Snapshot(NOW, failure_rate_factors={f"L{k}": 2000 for k in range(1, 11)})
    found = assessor(grid, "1h", above=("300",)).assess(storm).horizons["1h"].lolp_above["300"]
    assert found.converged and agrees(
        found, distribution_at(grid, storm, 1).down_probability[1] ** 10
    )


def test_nothing_is_converged_before_the_audit_agrees(monkeypatch):
    def never_agrees(*_):
        while True:
            yield

    grid = load_case("rts79")
    engine = assessor(grid, "1h", above=("100",), clock=count().__next__)
    monkeypatch.setattr("models.failure_modes.search.audit", never_agrees)
    risk = engine.assess(Snapshot(NOW), 500).horizons["1h"]
    severe = risk.lolp_above["100"]
    assert risk.provisional and severe.provisional and not (risk.converged or severe.converged)
    assert holds(risk.lolp, 8.34027e-06)


@pytest.mark.parametrize("seed", range(8))
def test_a_fall_in_load_can_open_a_cut_behind_a_phase_shifter(seed):
    """The shifter drives a loop flow that the load runs against, so less load means more flow."""
    lines = [(0, 1, 0.1, 60 + 5 * seed), (1, 2, 0.1, 0), (0, 2, 0.1, 0), (0, 1, 0.1, 0)]
    shift_deg = np.array([12.0, 0, 0, 0])
    grid = make_grid([0, 105, 0], [(0, 120), (1, 40), (2, 70)], lines, 2, 20, shift_deg=shift_deg)
    engine, lighter = assessor(grid, "1h"), Snapshot(NOW, total_load_mw=84)
    engine.assess(Snapshot(NOW))
    decided = engine.assess(lighter).decided
    at = distribution_at(grid, lighter, 1)
    exact = Enumeration(grid, at.loading)
    lolp = exact.indices(at.down_probability)[0] if exact.resolved else None
    probes = engine.begin(lighter).learned.memories["horizons"].probes
    assert sum(vars(decided).values()) > np.count_nonzero(probes.status)
    assert lolp is None or agrees(engine.assess(lighter).horizons["1h"].lolp, lolp)


def test_with_a_threshold_the_explanation_passes_over_small_stubs():
    """Twenty stubs of 1 MW, and two large towns that each hang on one line."""
    loads = [0] + [1] * 20 + [150, 300]
    grid = make_grid(loads, [(0, 900)], [(0, k, 0.1, 0) for k in range(1, 23)], [0] + [1] * 22, 10)
    assessment = assessor(grid, "1h", threshold_mw=100).begin(Snapshot(NOW))
    assessment.run()
    why = Explainer(assessment).run()
    assert [(x.id, x.shed_mw) for x in why.if_tripped] == [("L22", 300), ("L21", 150)]
    assert why.n_minus_1_failures == ("G1", "L22", "L21")


def test_the_line_that_is_out_is_listed_before_idle_standby_units():
    grid = make_grid([0, 50], [(0, 100)] * 14, [(0, 1, 0.1, 0)] * 3, 5, 10)
    standby = tuple(Standby(f"G{k}", 600) for k in range(3, 15))
    assessment = assessor(grid, "1h").begin(Snapshot(NOW, outages=(Outage("L3"),), standby=standby))
    assessment.run()
    assert "L3" in [each.id for each in Explainer(assessment).run().if_restored]


def test_every_event_counts_towards_the_energy_not_served():
    """Sixty units of 1 MW come back one a minute, and until then the load is short of them."""
    grid = make_grid([60], [(0, 1)] * 60, [], 0, 0)
    outages = (Outage(f"G{k}", "planned", NOW + timedelta(minutes=k)) for k in range(1, 61))
    assessment = assessor(grid, "2h").begin(Snapshot(NOW, outages=tuple(outages)))
    assessment.run()
    eens_mwh = Explainer(assessment).run().up_to["2h"].eens_mwh
    assert eens_mwh.mean == pytest.approx(60 * 61 / 2 / 60, rel=1e-4)


@pytest.mark.parametrize("ticks", [2, 3, 5, 8])
def test_a_rough_answer_in_the_middle_of_a_round_does_not_disturb_it(ticks):
    grid, snapshot = load_case("rts79"), Snapshot(NOW, total_load_mw=2700)
    paused = assessor(grid, "1h", "4h", clock=count().__next__).begin(snapshot)
    while not paused.finished:
        result = paused.run(ticks)
    whole = assessor(grid, "1h", "4h").assess(snapshot)
    assert result.converged and agrees(result.horizons["4h"].lolp, whole.horizons["4h"].lolp.mean)
