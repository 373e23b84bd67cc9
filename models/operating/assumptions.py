"""What a result must own up to about its dispatch."""

import numpy as np

from models.arrays import Bools
from models.errors import listing
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.operating.dispatch import already_load, gives_dispatch
from models.operating.operating import NO_AC_SOLUTION
from models.operating.operating_point import TOLERANCE_MW, OperatingPoint
from models.operating.response import ramp_rates

_PLAUSIBLE_SHARE = 0.05
"""Losses explain a few percent between supply and demand, and metering as much above a limit."""
_LEAST_MW = 1.0


def dispatch_assumptions(point: OperatingPoint) -> tuple[str, ...]:
    """Each names ten components at most, however many there are."""
    grid, given = point.grid, point.given
    idle = point.dispatch.down.copy()
    idle[grid.generator_slice] = ~point.dispatch.running
    told_mw = np.zeros(len(idle))
    for name, mw in point.snapshot.dispatch_mw.items():
        told_mw[grid.component(name)] = mw
    told, in_service = told_mw != 0, grid.reliability.in_service
    faults = {
        "no power from {}: dispatched, but out of service and not under in_service": (
            told & ~in_service
        ),
        "no power from {}: dispatched, but out": told & in_service & point.dispatch.down,
        "no power from {}: dispatched, but on standby": told & idle & ~point.dispatch.down,
        "what {} draws is a load: set it under loads_mw, and not dispatch_mw": (
            already_load(grid, told_mw)
        ),
        "the dispatch of {} as given, though it is above what is available": _implausible(point),
    }
    doubted = [
        f"the overload of {grid.branches.ids[branch]} may be bad data: it rests on "
        f"{grid.generators.ids[unit]} giving {given.output_mw[unit]:.0f} MW of "
        f"{given.available_mw[unit]:.0f} available"
        for branch, unit in overloads_from_bad_data(point).items()
    ]
    return (*_under_ac(point), *_imbalances(point), *_named(grid, faults), *doubted[:10])


def overloads_from_bad_data(point: OperatingPoint) -> dict[int, int]:
    """The overloads that end if no unit gives more than it can, each with the unit to blame."""
    over = np.abs(point.flow_mw) > point.rating_mw + TOLERANCE_MW
    if not (over.any() and (implausible := _implausible(point)).any()):
        return {}
    given, found = point.given, {}
    excess_mw = (given.output_mw - given.available_mw) * implausible
    over &= np.abs(point.redispatched(given.output_mw - excess_mw).flow_mw) <= point.rating_mw
    for branch in np.flatnonzero(over).tolist():
        by_bus = point.topology.sensitivity(
            np.sign(point.flow_mw) * (np.arange(len(over)) == branch)
        )
        found[branch] = int(np.argmax((by_bus - np.median(by_bus))[given.unit_bus] * excess_mw))
    return found


def _implausible(point: OperatingPoint) -> Bools:
    return point.given.output_mw > (1 + _PLAUSIBLE_SHARE) * point.given.available_mw + _LEAST_MW


def ramp_assumptions(grid: Grid, snapshot: Snapshot) -> tuple[str, ...]:
    """For a result that has a response risk."""
    units = grid.generators
    unknown = np.isnan(ramp_rates(grid, snapshot))
    if unknown.all() or not gives_dispatch(snapshot):
        return ()
    unknown &= grid.reliability.in_service[grid.generator_slice] & (units.p_max_mw > 0)
    return _named(grid, {"full capacity within the response time from {}: no ramp rate": unknown})


def _under_ac(point: OperatingPoint) -> tuple[str, ...]:
    if not point.ac:
        return (NO_AC_SOLUTION,) if point.lacks_solution else ()
    units, branches, said = point.grid.generators, point.grid.branches, []
    remote = point.ac.sources.controls[: len(units.ids)] & ~np.isnan(units.v_local_pu)
    if names := [units.ids[k] for k in np.flatnonzero(remote)]:
        said.append(f"their own voltage, not that of a remote bus, held by {listing(names, 5)}")
    if names := [branches.ids[k] for k in np.flatnonzero(np.abs(point.ac.dc_flow_mw) > 0.05)]:
        said.append(f"DC flows on {listing(names, 5)}: no unit controls their island's voltage")
    return tuple(said)


def _named(grid: Grid, faults: dict[str, Bools]) -> tuple[str, ...]:
    return tuple(
        words.format(listing([grid.component_ids[index] for index in np.flatnonzero(which)]))
        for words, which in faults.items()
        if which.any()
    )


def _imbalances(point: OperatingPoint) -> list[str]:
    """Islands are judged one by one, so that a surplus in one cannot hide a lack in another."""
    surplus_mw = np.bincount(point.topology.island, point.given.net_mw)
    demand_mw = point.given.demand_mw.sum()
    found = []
    for side, mw in ("above", surplus_mw.clip(0).sum()), ("below", -surplus_mw.clip(max=0).sum()):
        if mw > _PLAUSIBLE_SHARE * demand_mw + _LEAST_MW:
            found.append(
                f"a dispatch balanced to the load: as given it is {mw:.0f} MW {side} "
                f"the {demand_mw:.0f} MW drawn"
            )
    return found
