"""Signs that a case, though valid, is not what its author meant."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adapters.cases.placeholders import is_placeholder
from models.arrays import Bools, Floats
from models.errors import listing
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.loading import Loading
from models.grid.unsupplied import island_of_bus

# About 3 kA, which is more than most buses of a distribution grid draw.
_MOST_MW_PER_KV = 5.0
_LOW_VOLTAGE_KV = 50.0
_HUGE_MW = 15_000.0
_NOTHING_MW = 1e-6


class Demand(NamedTuple):
    """In MW, over the whole grid."""

    total: float
    """As a snapshot's `total_load_mw`: the loads, less the infeeds if they are smaller."""
    infeeds: float
    exports: float
    imports: float


def demand_of(grid: Grid, loading: Loading) -> Demand:
    infeeds_mw, net_mw = -loading.load_mw.clip(max=0).sum(), loading.total_load_mw
    live = has_supply(grid)
    figures = (
        net_mw if net_mw > 0 else net_mw + infeeds_mw,
        infeeds_mw,
        loading.export_mw[live].sum(),
        -loading.fixed_mw[live].clip(max=0).sum(),
    )
    return Demand(*(round(float(mw), 9) + 0.0 for mw in figures))


def likely_mistakes(grid: Grid, loading: Loading) -> list[str]:
    load_mw = demand_of(grid, loading).total
    return [
        *_power(grid, load_mw),
        *_placeholders(grid),
        *_network(grid, load_mw),
        *_supply(grid, loading),
        *_outage_data(grid),
    ]


def capacity_mw(grid: Grid) -> Floats:
    """By generator; 0 where it is out of service."""
    return grid.generators.p_max_mw * grid.reliability.in_service[grid.generator_slice]


def has_supply(grid: Grid) -> Bools:
    """By bus, whether its island has capacity in service or an infeed."""
    island, buses = island_of_bus(grid), grid.buses
    # An import is no supply while its own line is out.
    infeed_mw = -buses.load_mw.clip(max=0) * ~(buses.border & (np.bincount(island)[island] == 1))
    supply_mw = np.bincount(island[grid.generators.bus], capacity_mw(grid), len(island))
    return (supply_mw + np.bincount(island, infeed_mw, len(island)))[island] > _NOTHING_MW


def _named(ids: Sequence[str], chosen: Bools) -> str:
    return listing([ids[index] for index in np.flatnonzero(chosen).tolist()], 6)


def _power(grid: Grid, load_mw: float) -> Iterator[str]:
    buses, total_mw = grid.buses, capacity_mw(grid).sum()
    # Imports are supply too, and so are infeeds that the load is not already net of.
    total_mw -= (
        buses.load_mw[buses.border | (buses.load_mw[~buses.border].sum() <= 0)].clip(max=0).sum()
    )
    if load_mw <= 0:
        yield "the case has no load, so snapshots must give loads_mw for each bus"
    elif load_mw > 50 * total_mw:
        yield f"load is {load_mw:g} MW against {total_mw:g} MW of capacity: are the loads in kW?"
    elif load_mw > total_mw:
        yield f"load, {load_mw:g} MW, is above the capacity in service, {total_mw:g} MW"
    elif total_mw > 300 * load_mw:
        yield f"capacity is {total_mw:g} MW against {load_mw:g} MW of load: are capacities in kW?"

    loaded = (buses.load_mw > 0) & ~buses.border
    is_low = (buses.base_kv > 1) & (buses.base_kv < _LOW_VOLTAGE_KV)
    too_much = buses.load_mw > np.where(is_low, _MOST_MW_PER_KV * buses.base_kv, _HUGE_MW)
    if too_much.sum() > loaded.sum() / 2:
        yield f"loads too large for their voltage at {_named(buses.ids, too_much)}: kW for MW?"


def _placeholders(grid: Grid) -> Iterator[str]:
    live, branches = grid.reliability.in_service, grid.branches
    rating_mw = branches.rating_mw * live[grid.branch_slice]
    mw_per_ampere = math.sqrt(3) * grid.buses.base_kv[branches.from_bus] / 1000
    amperes = np.divide(rating_mw, mw_per_ampere, np.zeros(len(rating_mw)), where=mw_per_ampere > 0)
    link_mw = grid.links.max_mw * live[grid.link_slice]
    for what, ids, limits, unit, hides in (
        ("capacity", grid.generators.ids, capacity_mw(grid), "MW", "shortage"),
        ("rating", branches.ids, rating_mw, "MW", "overload"),
        ("rating", branches.ids, amperes.round(3) * (amperes > 9000), "A", "overload"),
        ("limit", grid.links.ids, link_mw, "MW", "shortage"),
    ):
        for limit in filter(is_placeholder, np.unique(limits).tolist()):
            yield (
                f"the {what} of {_named(ids, limits == limit)} is {limit:.9g} {unit}, "
                f"which is what formats write when it is not known; it hides any {hides}"
            )


def _network(grid: Grid, load_mw: float) -> Iterator[str]:
    branches, live = grid.branches, grid.reliability.in_service[grid.branch_slice]
    unrated = live & (branches.rating_mw == 0)
    if unrated.any() and unrated.sum() == live.sum():
        yield "no branch has a rating, so only shortages and islanding can shed load"
    elif unrated.any():
        yield f"no rating, and so no limit, on {_named(branches.ids, unrated)}"
    rated = branches.rating_mw[live & ~unrated]
    if len(rated) and np.median(rated) > 50 * load_mw > 0:
        yield "most ratings are over 50 times the whole load: are they in kW, or placeholders?"
    if live.any() and np.median(np.abs(branches.x_pu[live])) * load_mw / live.sum() > 100:
        yield "the reactances are too large to carry this load: ohms or percent for per unit?"


def _supply(grid: Grid, loading: Loading) -> Iterator[str]:
    buses = grid.buses
    if loading.unsupplied_mw > _NOTHING_MW:
        lack_mw = (buses.load_mw - loading.load_mw - loading.fixed_mw) * ~buses.border
        worst = [buses.ids[at] for at in np.argsort(-lack_mw) if lack_mw[at] > _NOTHING_MW]
        yield (
            f"{loading.unsupplied_mw:.6g} MW of load is in small islands that cannot supply it, "
            f"at bus {listing(worst, 6)}; it is reported as unsupplied, and not as shed"
        )
    if (stranded := (loading.load_mw > _NOTHING_MW) & ~has_supply(grid)).any():
        yield (
            f"{loading.load_mw[stranded].sum():g} MW of load has no path to generation, "
            f"at bus {_named(buses.ids, stranded)}"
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
