"""Whatever is sent is refused with a cause, or can be assessed."""

import json
import random
import time

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.messages.plain import plain
from adapters.messages.snapshots import canonical, decode, merge, to_snapshot
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.errors import InputError
from models.grid.state_distribution import distribution_at

NOW = 1768500000
JUNK = [None, True, "", "x", "\ud800", "1,5", -1, 1e308, 10**40, 5e-324, [], [[]], {}, {"": {}}]


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """RBTS with one of every kind of component."""
    folder = tmp_path_factory.mktemp("more")
    (folder / "generators.csv").write_text(
        "id,bus,p_max_mw,stored_mwh,in_service,mttf,mttr\nB,6,10,5,,500,5\nG3,,,,0,,"
    )
    (folder / "links.csv").write_text("id,from_bus,to_bus,max_mw,mttf,mttr\nDC,1,6,10,900,9")
    (folder / "groups.csv").write_text("id,members,mttf,mttr\nTower,L1 L6,9000,0")
    return load_case("rbts", case_data=folder)


def extreme_document(rng, grid):
    """Fields at the edges of what is allowed."""

    def size(most):
        return rng.choice([0, 1e-300, 1e-9, 0.001, most, most * rng.random() ** 6])

    def some(ids):
        return rng.sample(ids, min(len(ids), rng.choice([0, 1, 2, 4, 99])))

    def when():
        return rng.choice([NOW, NOW + 0.001, NOW - 60, NOW + rng.randrange(10**5), 4_100_000_000])

    def powers():
        return {
            "total_load_mw": size(25_000),
            "loads_mw": {
                bus: rng.choice([1, 1, -1]) * size(25_000) for bus in some(grid.buses.ids)
            },
            "available_mw": {unit: size(25_000) for unit in some(units)},
        }

    def part_of(fields):
        return {name: value for name, value in fields.items() if rng.random() < 0.45}

    units, everything = grid.generators.ids, grid.component_ids
    kinds = "forced", "planned"
    fields = powers() | {
        "ratings_mw": {name: size(1e9) for name in some(grid.branches.ids + grid.links.ids)},
        "dispatch_mw": {unit: size(25_000) for unit in some(units)},
        "stored_mwh": {unit: size(1e9) for unit in some(units)},
        "outages": [
            {"id": name, **part_of({"kind": rng.choice(kinds), "until": when()})}
            for name in some(everything)
        ],
        "standby": [{"id": unit, "start_minutes": size(525_600)} for unit in some(units)],
        "forecast": [{"timestamp": at, **part_of(powers())} for at in {when(), when(), when()}],
        "load_sigma": size(0.5),
        "failure_rate_factors": {name: size(1e6) for name in some(everything)},
    }
    return {"timestamp": NOW, **part_of(fields)}


def accepted(seed, grid, count):
    """Snapshots the reader takes, half of them the result of merging an update."""
    rng = random.Random(seed)
    while count:
        try:
            document = canonical(extreme_document(rng, grid), grid)
            if count % 2:
                update = canonical(extreme_document(rng, grid), grid)
                document = canonical(merge(document, update), grid)
        except InputError:
            continue
        count -= 1
        yield document


def spoiled(rng, value):
    """With one part, at any depth, replaced by junk."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.15:
        return rng.choice(JUNK)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    copy = value.copy()
    copy[key] = spoiled(rng, value[key])
    return copy


def test_junk_raises_only_input_errors(grid):
    rng, refused = random.Random(1), 0
    for _ in range(3000):
        payload = bytearray(json.dumps(spoiled(rng, extreme_document(rng, grid))).encode())
        if rng.random() < 0.2:
            payload[rng.randrange(len(payload))] = rng.randrange(256)
        try:
            to_snapshot(canonical(decode(bytes(payload)), grid))
        except InputError as error:
            assert 0 < len(str(error).encode()) < 400
            refused += 1
    assert 2000 < refused < 3000


@pytest.mark.filterwarnings("error")
def test_what_is_accepted_is_stable_and_has_an_outlook(grid):
    for document in accepted(2, grid, 400):
        assert canonical(decode(json.dumps(document).encode()), grid) == document
        for hours in (0, 0.25, 24, np.inf):
            outlook = distribution_at(grid, to_snapshot(document), hours)
            assert ((outlook.down_probability >= 0) & (outlook.down_probability <= 1)).all()
            assert np.abs(outlook.loading.load_mw).max() < 1e7
            assert (outlook.loading.capacity_mw >= 0).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_what_is_accepted_can_be_assessed(grid):
    method = Method(("15m", "24h", "steady"), cov=0.2, seed=3)
    assessor = Assessor(grid, method, time.perf_counter)
    for document in accepted(3, grid, 80):
        result = assessor.assess(to_snapshot(document), budget_seconds=0.1)
        for risk in plain(result)["horizons"].values():
            lolp, edns_mw = risk["lolp"], risk["edns_mw"]
            assert 0 <= lolp["low"] <= lolp["mean"] <= lolp["high"] <= 1, document
            assert 0 <= edns_mw["low"] <= edns_mw["mean"] <= edns_mw["high"], document
            assert sum(risk["states"].values()) == pytest.approx(1), document
