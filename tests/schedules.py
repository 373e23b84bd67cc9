"""Random schedules on small grids, and their commitment risk straight from the definition."""

from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from adapters.messages.plain import plain
from adapters.messages.snapshots import canonical, to_snapshot
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.outlook.planning import Planning
from tests.random_grids import NOW, Enumeration, assessor, random_grid


def at(hours):
    return plain(NOW + timedelta(hours=hours))


def read(grid, document, period=True):
    return to_snapshot(canonical(document, grid, period=period))


def outlook_of(grid, live, periods, explain=False, requests=(), **settings):
    snapshots = [read(grid, each) for each in periods]
    engine = assessor(grid, **settings)
    return Planning(engine, read(grid, live, False), snapshots, explain, requests).run()


def two_areas(seed):
    grid = random_grid(seed, 4, 4, 6, awkward=False)
    load_mw = np.where(grid.buses.load_mw > 0, grid.buses.load_mw, 20.0)
    return replace(grid, buses=replace(grid.buses, area=("n", "n", "s", "s"), load_mw=load_mw))


def random_schedule(seed):
    """The grid, the live document, and four periods by their hours ahead."""
    grid, rng = two_areas(seed), np.random.default_rng(seed)
    tripped = str(rng.choice(grid.component_ids))
    live = {"timestamp": at(0), "outages": [{"id": tripped}][: seed % 2]}
    live["area_failure_rate_factors"] = {"s": float(rng.choice([1, 100]))}
    north_mw, periods = grid.buses.load_mw[:2].sum(), {}
    for hours in np.cumsum(rng.integers(1, 6, 4)).tolist():
        share, error = rng.uniform(0.3, 0.7), rng.standard_normal((3, int(rng.choice([1, 5, 12]))))
        wind_mw = grid.generators.p_max_mw[0] * (0.6 - 0.3 * error[1] - 0.2 * error[0]).clip(0, 1)
        periods[hours] = {
            "timestamp": at(hours),
            "total_load_mw": (share * grid.buses.load_mw.sum() * (1 + 0.1 * error[0])).tolist(),
            "area_loads_mw": {"n": (share * north_mw * (1 + 0.15 * error[2])).tolist()},
            "available_mw": {"G1": wind_mw.tolist()},
            "area_failure_rate_factors": {x: float(rng.choice([1, 30, 1000])) for x in "ns"},
            "standby": [{"id": "G4", "start_minutes": float(rng.choice([10, 60, 120]))}],
            "outages": [{"id": "L6", "kind": "planned"}][: rng.random() < 0.3],
        }
    return grid, live, periods


def brute_force(grid, live, periods, hours):
    """LOLP and EDNS in the period so many hours ahead, over every state of every member."""
    period, ids, data = periods[hours], grid.component_ids, grid.reliability
    times = [0, *(each for each in periods if each <= hours)]
    areas = [(None, None)] * 4 + [
        (grid.buses.area[a], grid.buses.area[b])
        for a, b in zip(grid.branches.from_bus, grid.branches.to_bus, strict=True)
    ]
    p = np.zeros(len(ids))
    for k, name in enumerate(ids):
        state = np.eye(2)[int({"id": name} in live["outages"])]
        for start, end in pairwise(times):
            factors = (periods[start] if start else live)["area_failure_rate_factors"]
            factor = max((factors[x] for x in areas[k] if x in factors), default=1)
            failing, mending = (
                factor * data.failure_rate_per_year[k] / 8760,
                1 / data.mean_repair_hours[k],
            )
            state = state @ expm(
                np.array([[-failing, failing], [mending, -mending]]) * (end - start)
            )
        p[k] = 1.0 if name in {each["id"] for each in period["outages"]} else state[1]
    case, found = loading_at(grid, Snapshot(NOW)), []
    members = period["total_load_mw"], period["area_loads_mw"]["n"], period["available_mw"]["G1"]
    for total_mw, north_mw, wind_mw in zip(*members, strict=True):
        load_mw = case.load_mw * total_mw / case.load_mw.sum()
        load_mw[:2] *= north_mw / load_mw[:2].sum()
        capacity_mw = np.array([wind_mw, *case.capacity_mw[1:]])
        capacity_mw[3] *= period["standby"][0]["start_minutes"] <= 60
        loading = replace(case, load_mw=load_mw, capacity_mw=capacity_mw)
        found.append(Enumeration(grid, loading).indices(p))
    return np.mean(found, axis=0)
