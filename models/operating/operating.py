"""What a result says of the operating point. Field names are those of the result message."""

from dataclasses import dataclass, field
from typing import Any, Literal

from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import SevereLolp

NO_AC_SOLUTION = (
    "DC flows, with no voltages or losses: the present state has no AC solution, "
    "so it may be near voltage collapse, or its data may be wrong"
)


@dataclass(frozen=True)
class Overload:
    """A branch above its rating now."""

    branch: str
    flow_mw: float
    loading: float
    """The flow's size over the rating. Under AC, that size is the current, as MVA at 1 pu."""


@dataclass(frozen=True)
class OverloadAfterTrip:
    """A branch that one trip would take above its emergency rating."""

    trip: str
    branch: str
    flow_mw: float
    loading: float
    """The flow's size over the emergency rating."""
    probability: float | None
    """Of the trip, within the hour. None without outage data."""


@dataclass(frozen=True)
class VoltageViolation:
    """A bus outside its voltage limits now, or one that a trip would take outside them."""

    trip: str | None
    bus: str
    voltage_pu: float
    limit_pu: float


@dataclass(frozen=True)
class Remedy:
    """The switching to carry out once a trip has happened."""

    trip: str
    update: dict[str, Any]
    """As a change to the snapshot, without the trip."""
    operations: int
    clears: bool
    worst_loading: float
    """Of the rating, after the remedy, among the branches that the trip or the remedy loads."""
    steps: tuple[str, ...] = ()
    """The operations in words, with the equipment's names."""


@dataclass(frozen=True, kw_only=True)
class Overloads:
    """The lists are worst first. They may start below the limit or be cut short; the rest is of
    the true overloads, all of them."""

    overloads_now: tuple[Overload, ...]
    overloads_after_trip: tuple[OverloadAfterTrip, ...]
    overloads_now_count: int
    overloads_after_trip_count: int
    overload_probability: float | None
    """That a trip which overloads a branch comes within the hour."""
    excess_mw: float
    """The sum of the flows above their limits."""
    power_flow: Literal["dc", "ac"] = "dc"
    """The model that gave these figures. The rest is empty under DC."""
    losses_mw: float | None = None
    voltage_violations: tuple[VoltageViolation, ...] = ()
    voltage_violations_now_count: int | None = None
    voltage_violations_after_trip_count: int | None = None
    unsolved_trips: tuple[str, ...] = ()
    """After these no AC solution was found, which may mean that the voltage collapses."""
    unsolved_trips_count: int | None = None


@dataclass(frozen=True)
class Overloaded:
    """Loadings by branch, the worst first."""

    now: dict[str, float]
    after_trip: dict[str, float]
    """Of the emergency rating, after the trip that is worst for that branch."""
    now_of_emergency_rating: dict[str, float]
    """For those overloaded now whose emergency rating is above their rating."""


@dataclass(frozen=True)
class Response:
    """The risk at the response time, with each unit cut to what it can reach by then."""

    minutes: float
    reserve_mw: float
    lolp: Estimate
    edns_mw: Estimate
    converged: bool
    lolp_above: dict[str, SevereLolp] = field(default_factory=dict)
    """For `threshold_mw`, if that is set."""
    provisional: bool = False
    """Whether the means rest on an unfinished search, so that only the upper ends can be used."""


@dataclass(frozen=True, kw_only=True)
class Operating(Overloads):
    """The flows at the dispatch as it is, and what that dispatch can respond to."""

    imbalance_mw: float
    loaded_branches: dict[str, float]
    """The flow's size over the rating, for the most loaded."""
    response: Response | None = None
