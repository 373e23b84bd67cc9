"""Signs that a case, though valid, is not what its author meant."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from models.arrays import Bools, Floats, Ints
from models.errors import listing
from models.grid.grid import HOURS_PER_YEAR, Grid

# About 3 kA, which is more than most buses of a distribution grid draw.
_MOST_MW_PER_KV = 5.0
_LOW_VOLTAGE_KV = 50.0
_HUGE_MW = 15_000.0
_PLACEHOLDERS_MW = 9999.0, 99_999.0, 9999.99


def likely_mistakes(grid: Grid) -> list[str]:
    return [*_power(grid), *_network(grid), *_outage_data(grid)]


def islands(grid: Grid) -> Ints:
    """For each bus, the number of its island, with DC links counted as joining."""
    live = grid.reliability.in_service
    branches, links = live[grid.branch_slice], live[grid.link_slice]
    starts = np.concatenate([grid.branches.from_bus[branches], grid.links.from_bus[links]])
    ends = np.concatenate([grid.branches.to_bus[branches], grid.links.to_bus[links]])
    size = len(grid.buses.ids)
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def capacity_mw(grid: Grid) -> Floats:
    """By generator; 0 where it is out of service."""
    return grid.generators.p_max_mw * grid.reliability.in_service[grid.generator_slice]


def _named(ids: Sequence[str], chosen: Bools) -> str:
    return listing([ids[index] for index in np.flatnonzero(chosen).tolist()], 6)


def _power(grid: Grid) -> Iterator[str]:
    buses, capacity = grid.buses, capacity_mw(grid)
    load_mw, total_mw = buses.load_mw.sum(), capacity.sum()
    if load_mw <= 0:
        yield "the case has no load, so snapshots must give loads_mw for each bus"
    elif load_mw > 50 * total_mw:
        yield f"load is {load_mw:g} MW against {total_mw:g} MW of capacity: are the loads in kW?"
    elif load_mw > total_mw:
        yield f"load, {load_mw:g} MW, is above the capacity in service, {total_mw:g} MW"
    elif total_mw > 300 * load_mw:
        yield f"capacity is {total_mw:g} MW against {load_mw:g} MW of load: are capacities in kW?"

    loaded = buses.load_mw > 0
    is_low = (buses.base_kv > 1) & (buses.base_kv < _LOW_VOLTAGE_KV)
    too_much = buses.load_mw > np.where(is_low, _MOST_MW_PER_KV * buses.base_kv, _HUGE_MW)
    if too_much.sum() > loaded.sum() / 2:
        yield f"loads too large for their voltage at {_named(buses.ids, too_much)}: kW for MW?"
    if (unset := np.isin(capacity, _PLACEHOLDERS_MW)).any():
        yield (
            f"the capacity of {_named(grid.generators.ids, unset)} is {capacity[unset][0]:g} MW, "
            "which is what formats write when it is not known; it hides any shortage"
        )


def _network(grid: Grid) -> Iterator[str]:
    branches, live = grid.branches, grid.reliability.in_service[grid.branch_slice]
    unrated = live & (branches.rating_mw == 0)
    if unrated.any() and unrated.sum() == live.sum():
        yield "no branch has a rating, so only shortages and islanding can shed load"
    elif unrated.any():
        yield f"no rating, and so no limit, on {_named(branches.ids, unrated)}"
    rated, load_mw = branches.rating_mw[live & ~unrated], grid.buses.load_mw.sum()
    if len(rated) and np.median(rated) > 50 * load_mw > 0:
        yield "most ratings are over 50 times the whole load: are they in kW, or placeholders?"
    if live.any() and np.median(np.abs(branches.x_pu[live])) * load_mw / live.sum() > 100:
        yield "the reactances are too large to carry this load: ohms or percent for per unit?"

    island = islands(grid)
    supply_mw = np.bincount(island[grid.generators.bus], capacity_mw(grid), island.max() + 1)
    supply_mw += np.bincount(island, np.maximum(-grid.buses.load_mw, 0))
    if (stranded := (grid.buses.load_mw > 0) & (supply_mw[island] == 0)).any():
        yield (
            f"{grid.buses.load_mw[stranded].sum():g} MW of load has no path to generation, "
            f"at bus {_named(grid.buses.ids, stranded)}"
        )


def _outage_data(grid: Grid) -> Iterator[str]:
    data, ids = grid.reliability, grid.component_ids
    rate = np.where(data.in_service, data.failure_rate_per_year, 0.0)
    hours = data.mean_repair_hours
    if (missing := data.in_service & np.isnan(rate + hours)).any():
        yield (
            f"no outage data for {_named(ids, missing)}; give --outage-data FILE "
            "(`gridrisk init` writes one to fill in) or --typical-outage-data"
        )
    elif not rate.any():
        yield "every failure rate is 0, so nothing ever fails"
    # A unit fails a few times a year and a branch every few years; per hour is 8760 times less.
    kinds = ("generators", grid.generator_slice, 0.05), ("branches", grid.branch_slice, 0.002)
    for kind, part, least in kinds:
        failing = rate[part][rate[part] > 0]
        if len(failing) and (typical := np.median(failing)) < least:
            yield f"{kind} typically fail {typical:.2g} times a year: are the rates per hour?"
    if (mostly_down := rate * hours > HOURS_PER_YEAR).any():
        yield (
            f"out more than half the time: {_named(ids, mostly_down)}; "
            "are mean times to failure in the column of rates?"
        )
    if (unrepaired := (rate > 0) & (hours == 0)).any():
        yield f"a repair time of 0 means never repaired, for {_named(ids, unrepaired)}"
    repaired = hours[(rate > 0) & (hours > 0)]
    if len(repaired) and (typical := np.median(repaired)) < 0.25:
        yield f"repairs typically take {typical:.2g} hours: are the times in days or years?"
