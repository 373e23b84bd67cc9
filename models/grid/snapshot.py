"""The condition of a grid at one instant. What it omits takes the case's value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from models.arrays import Floats
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid


@dataclass(frozen=True)
class Outage:
    """A component that is reported out."""

    id: str
    kind: Literal["forced", "planned"] = "forced"
    until: datetime | None = None
    """When it is known to return to service."""
    recall_minutes: float | None = None
    """How long it takes to call a planned outage off."""
    begins: datetime | None = None
    """`from` in a message. Until then the component is in service."""

    def has_begun(self, time: datetime) -> bool:
        return self.begins is None or self.begins <= time


@dataclass(frozen=True)
class Opened:
    """A component that one export had in service, and the next showed open."""

    id: str
    since: datetime


@dataclass(frozen=True)
class Standby:
    """A unit that gives no power until it has started."""

    id: str
    start_minutes: float


@dataclass(frozen=True)
class Offer:
    """Power that can be called on at a bus: load that may be cut, or help over a border."""

    id: str
    mw: float
    notice_minutes: float = 0.0


@dataclass(frozen=True)
class Storm:
    """A circle on the map. It multiplies the failure rate of each branch that passes through it."""

    latitude: float
    longitude: float
    radius_km: float
    factor: float


@dataclass(frozen=True, eq=False)
class Ensemble:
    """How far each equally likely member is from the mean, which the fields of these names hold."""

    size: int
    total_load_mw: Floats | None = None
    area_loads_mw: Mapping[str, Floats] = field(default_factory=dict)
    available_mw: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class ForecastPoint:
    """The loads and capacities expected at a later time."""

    timestamp: datetime
    total_load_mw: float | None = None
    loads_mw: Mapping[str, float] = field(default_factory=dict)
    available_mw: Mapping[str, float] = field(default_factory=dict)
    area_loads_mw: Mapping[str, float] = field(default_factory=dict)
    ensemble: Ensemble | None = None


@dataclass(frozen=True)
class Snapshot:
    """Times carry a zone, and ids are those of the grid the snapshot was read against."""

    timestamp: datetime
    mode: str | None = None
    total_load_mw: float | None = None
    loads_mw: Mapping[str, float] = field(default_factory=dict)
    """By bus, node or named load."""
    available_mw: Mapping[str, float] = field(default_factory=dict)
    ratings_mw: Mapping[str, float] = field(default_factory=dict)
    """Of branches, where 0 means unlimited, and of DC links, where it is the limit each way."""
    dispatch_mw: Mapping[str, float] = field(default_factory=dict)
    stored_mwh: Mapping[str, float] = field(default_factory=dict)
    outages: tuple[Outage, ...] = ()
    standby: tuple[Standby, ...] = ()
    forecast: tuple[ForecastPoint, ...] = ()
    """In order of time."""
    load_sigma: float = 0.0
    failure_rate_factors: Mapping[str, float] = field(default_factory=dict)
    emergency_ratings_mw: Mapping[str, float] = field(default_factory=dict)
    in_service: tuple[str, ...] = ()
    """Components that the case has out of service, and that are in now."""
    switches: Mapping[str, Literal["open", "closed"]] = field(default_factory=dict)
    network: Grid | None = None
    """The whole grid as a control system exported it, which stands in for the case."""
    ramps_mw_per_minute: Mapping[str, float] = field(default_factory=dict)
    opened: tuple[Opened, ...] = ()
    interrupted_mw: Mapping[str, float] = field(default_factory=dict)
    """By load that earlier exports supplied and this one does not, what it last drew."""
    assumptions: tuple[str, ...] = ()
    """What its result must own up to, from how the snapshot came about."""
    area_loads_mw: Mapping[str, float] = field(default_factory=dict)
    area_failure_rate_factors: Mapping[str, float] = field(default_factory=dict)
    storms: tuple[Storm, ...] = ()
    interruptible: tuple[Offer, ...] = ()
    emergency_help: tuple[Offer, ...] = ()
    ensemble: Ensemble | None = None
    """Only a period of a schedule has one."""
    forecast_errors: ForecastErrors | None = None
    """The case's, which give members wherever the snapshot has none."""
    dependent_trip_share: float = 0.0
    """The method's: the share of a branch's faults that take a neighbour out too."""

    @property
    def outages_begun(self) -> tuple[Outage, ...]:
        return tuple(each for each in self.outages if each.has_begun(self.timestamp))

    def __post_init__(self) -> None:
        """An export's wind and solar units are available at their output, unless it is given."""
        if self.network:
            available_mw = {**self.network.intermittent_mw, **self.available_mw}
            object.__setattr__(self, "available_mw", available_mw)
