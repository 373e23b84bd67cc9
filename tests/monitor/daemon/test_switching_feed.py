"""In the middle of a feed, any switching gives the answer of a case written that way."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.messages.exports import Exports, columns_of
from adapters.mqtt.session import Delivery, Receipt
from models.grid.loading import loading_at
from models.grid.merging import merged
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.tables import Switches
from monitor.daemon.admission import Admission
from monitor.settings.schema import GridSettings
from tests.feeds import START, snapshot
from tests.random_grids import (
    agrees,
    assessor,
    every_state,
    plain_shed_mw,
    probabilities,
    random_grid,
)

BUSES, SWITCHES = 4, ("Q1", "Q2", "Q3")


def with_state(grid, closed, in_service):
    return replace(
        grid,
        switches=replace(grid.switches, closed=closed.copy()),
        reliability=replace(grid.reliability, in_service=in_service.copy()),
    )


def written_out(grid):
    """With no switches: whatever is on a bus that one joins to another has moved to that bus."""
    bus, switches = np.arange(BUSES), grid.switches
    for start, end, closed in zip(switches.from_bus, switches.to_bus, switches.closed, strict=True):
        if closed:
            bus[bus == bus[end]] = bus[start]
    lines = grid.branches
    return replace(
        grid,
        buses=replace(grid.buses, load_mw=np.bincount(bus, grid.buses.load_mw, BUSES)),
        generators=replace(grid.generators, bus=bus[grid.generators.bus]),
        branches=replace(lines, from_bus=bus[lines.from_bus], to_bus=bus[lines.to_bus]),
        switches=Switches(),
    )


def by_brute_force(grid):
    """The shed now, and the LOLP in an hour."""
    now, states = Snapshot(START), every_state(grid)
    weights = probabilities(states, distribution_at(grid, now, 1.0).down_probability)
    states, weights, loading = states[weights > 0], weights[weights > 0], loading_at(grid, now)
    shed_mw = np.array([plain_shed_mw(grid, loading, state) for state in states])
    return shed_mw[weights.argmax()], weights[shed_mw > 1e-6].sum()


@pytest.mark.parametrize("seed", range(6))
def test_snapshots_updates_and_exports_in_any_mix(seed):
    rng, grid = np.random.default_rng(seed), random_grid(seed, BUSES, 3, 4, awkward=False)
    ends = np.array([rng.choice(BUSES, 2, replace=False) for _ in SWITCHES]).T.copy()
    grid = replace(grid, switches=Switches(SWITCHES, *ends))
    ids = np.array(grid.component_ids)

    def drawn():
        return with_state(grid, rng.random(len(SWITCHES)) < 0.3, rng.random(len(ids)) < 0.8)

    exports = Exports(merged(case := drawn()))
    admission = Admission(GridSettings(), exports, lambda time: None, None)
    engine = assessor(exports.case, "1h", cov=0.05, seed=seed)
    base, closed, brought_in = case, case.switches.closed.copy(), np.zeros(len(ids), bool)
    for step, kind in enumerate(rng.choice(["snapshot", "update", "update", "export"], 8).tolist()):
        fields = {}
        if kind != "update":
            base = drawn() if kind == "export" else case
            closed, brought_in = base.switches.closed.copy(), np.zeros(len(ids), bool)
        if kind == "export":
            kind, fields["network"] = "snapshot", columns_of(base)
        else:
            moved = rng.integers(len(SWITCHES))
            closed[moved] ^= True
            fields["switches"] = {SWITCHES[moved]: "closed" if closed[moved] else "open"}
            if rng.random() < 0.5:
                brought_in = rng.random(len(ids)) < 0.5
                fields["in_service"] = ids[brought_in].tolist()

        payload = json.dumps(snapshot(60 * step, **fields)).encode()
        entry, _ = admission.admit(Delivery(kind, payload, datetime.now(UTC), Receipt(0, 0, 1)), "")
        result = engine.assess(exports.snapshot(entry.condition), 60)
        meant = with_state(base, closed, base.reliability.in_service | brought_in)
        shed_mw, lolp = by_brute_force(written_out(meant))
        assert result.shed_mw == pytest.approx(shed_mw, abs=1e-5)
        assert agrees(result.horizons["1h"].lolp, lolp)
