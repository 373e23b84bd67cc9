"""Made-up feeds and results, and a count of transitions done the slow and obvious way."""

import hashlib
import json
import math
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from adapters.cases import load_case
from adapters.history.entry import Entry
from adapters.messages.exports import columns_of

START = datetime(2026, 1, 15, tzinfo=UTC)


def at(seconds):
    """The timestamp so long after START."""
    return (START + timedelta(seconds=seconds)).isoformat().replace("+00:00", "Z")


def snapshot(seconds, **fields):
    return {"timestamp": at(seconds), **fields}


def export(seconds, opened=(), loads_mw=None):
    """Of the RBTS, with these components open and these loads, by bus."""
    grid = load_case("rbts")
    up = ~np.isin(grid.component_ids, opened)
    load_mw = (
        dict(zip(grid.buses.ids, grid.buses.load_mw, strict=True)) | (loads_mw or {})
    ).values()
    changed = replace(
        grid,
        reliability=replace(grid.reliability, in_service=up),
        buses=replace(grid.buses, load_mw=np.array([*load_mw], float)),
        from_network_file=True,
    )
    return snapshot(seconds, network=columns_of(changed))


def changing(grid, rng, number):
    """The fields of a feed whose load changes every snapshot, and its topology every sixth."""
    fields = {}
    for index in range(number):
        if index % 6 == 0:
            out = rng.choice(grid.component_ids, rng.integers(3), replace=False)
            fields["outages"] = [{"id": str(name)} for name in out]
        share = 0.8 + 0.15 * math.sin(index / 40) + rng.normal(0, 0.005)
        yield fields | {"total_load_mw": round(float(share * grid.buses.load_mw.sum()), 2)}


def entry(seconds, lolp=None, state="normal", mode="default", outages=(), horizons=("1h", "4h")):
    """With a result if `lolp` is given: that at the first horizon, and twice it at the second."""
    condition = snapshot(seconds, outages=[{"id": name} for name in outages])
    payload = json.dumps([condition, state, mode])
    digest, time = hashlib.sha256(payload.encode()).hexdigest(), START + timedelta(seconds=seconds)
    result = lolp and {
        "state": state,
        "shed_mw": 25.0 * (state == "risk"),
        "total_load_mw": 2000.0,
        "compute_seconds": 0.01,
        "horizons": {name: _risk(lolp * times) for times, name in enumerate(horizons, 1)},
    }
    return Entry(digest, time, datetime.now(UTC), "snapshot", payload, condition, mode, result)


def _risk(lolp):
    def estimate(mean):
        return {"mean": mean, "stderr": mean / 20, "low": 0.9 * mean, "high": 1.1 * mean}

    return {
        "lolp": estimate(lolp),
        "edns_mw": estimate(100 * lolp),
        "states": {"normal": 0.5, "contingency": 0.5 - lolp, "risk": lolp},
        "converged": True,
    }


def recounted_transitions(observations, step=60, max_gap=900):
    """Counts by (mode, from, to) of (seconds, mode, state) in order of time, tick by tick."""
    seen = {}
    for (time, *what), (following, *_) in zip(
        observations, [*observations[1:], (math.inf,)], strict=True
    ):
        if time % step == 0:
            seen[time // step] = what
        if following - time <= max_gap:
            seen |= dict.fromkeys(range(math.ceil(time / step), math.ceil(following / step)), what)
    return Counter((*seen[tick], seen[tick + 1][1]) for tick in seen if tick + 1 in seen)
