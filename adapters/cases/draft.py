"""A case while it is being read: one record per row, each knowing where it came from."""

from dataclasses import dataclass, field
from datetime import datetime
from math import inf, nan
from typing import NamedTuple

from models.errors import listing

_DERIVED = {"derived": True}
"""Marks a field that readers of network files work out, and that no table has a column for."""


class TemporaryLimit(NamedTuple):
    """What one end of a branch may carry, and for how long."""

    end: int
    seconds: float
    limit_mw: float


class CurvePoint(NamedTuple):
    """A unit's reactive range at one output."""

    p_mw: float
    q_min_mvar: float
    q_max_mvar: float


class Machine(NamedTuple):
    """What a PSS/E case says of a unit, which its dynamic data refers to."""

    key: tuple[int, str]
    """Its bus number and machine id."""
    base_mva: float
    source_x_pu: float
    step_up_x_pu: float


@dataclass(kw_only=True, slots=True)
class Record:
    """One row of a case, with the place in the file that it came from."""

    id: str
    place: str
    """The file and line, for messages."""
    name: str = ""


@dataclass(kw_only=True, slots=True)
class Bus(Record):
    """A bus or node, with the load and shunts at it."""

    area: str = "1"
    base_kv: float = 0.0
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    priority: float = 0.0
    latitude: float = nan
    longitude: float = nan
    x: float = nan
    y: float = nan
    substation: str = ""
    border: bool = field(default=False, metadata=_DERIVED)
    busbar: bool = field(default=True, metadata=_DERIVED)
    part_of: str = field(default="", metadata=_DERIVED)

    def node(self, node_id: str, busbar: bool = False) -> "Bus":
        """An empty bus at the same site and voltage."""
        return Bus(
            id=node_id,
            place=self.place,
            name=self.name,
            area=self.area,
            base_kv=self.base_kv,
            v_min_pu=self.v_min_pu,
            v_max_pu=self.v_max_pu,
            latitude=self.latitude,
            longitude=self.longitude,
            x=self.x,
            y=self.y,
            substation=self.substation,
            busbar=busbar,
        )


@dataclass(kw_only=True, slots=True)
class Load(Record):
    """It is in addition to its bus's `load_mw`."""

    bus: str
    load_mw: float
    load_mvar: float = 0.0
    in_service: bool = True


class Pumping(Load):
    """What a unit consumes."""


@dataclass(kw_only=True, slots=True)
class Switch(Record):
    """A breaker or disconnector between two nodes."""

    from_bus: str
    to_bus: str
    closed: bool = True
    breaker: bool = True


@dataclass(kw_only=True, slots=True)
class Compensator(Record):
    """It controls voltage, unless it has a `q_set_mvar`."""

    bus: str
    v_set_pu: float = 1.0
    q_set_mvar: float = nan
    q_min_mvar: float = 0.0
    q_max_mvar: float = 0.0
    b_min_mvar: float = 0.0
    b_max_mvar: float = 0.0
    in_service: bool = True
    link: str = field(default="", metadata=_DERIVED)


@dataclass(kw_only=True, slots=True)
class Scheme(Record):
    """One thing that protection does after a trip."""

    trip: str
    open: str = ""
    drop_at: str = ""
    drop_mw: float = 0.0


@dataclass(kw_only=True, slots=True)
class Component(Record):
    """Equipment that can fail and be repaired."""

    failure_rate_per_year: float = nan
    mean_repair_hours: float = nan
    in_service: bool = True


@dataclass(kw_only=True, slots=True)
class Generator(Component):
    """A generating or storage unit."""

    bus: str
    p_max_mw: float
    p_min_mw: float = 0.0
    p_mw: float = nan
    q_min_mvar: float = -inf
    q_max_mvar: float = inf
    v_set_pu: float = 1.0
    stored_mwh: float = inf
    inertia_s: float = nan
    xd_transient_pu: float = nan
    damping_pu: float = nan
    ramp_mw_per_minute: float = nan
    intermittent: bool = False
    q_set_mvar: float = nan
    v_local_pu: float = field(default=nan, metadata=_DERIVED)
    curve: tuple[CurvePoint, ...] = field(default=(), metadata=_DERIVED)
    machine: Machine | None = field(default=None, metadata=_DERIVED)


@dataclass(kw_only=True, slots=True)
class Branch(Component):
    """A line or transformer."""

    from_bus: str
    to_bus: str
    x_pu: float
    r_pu: float = 0.0
    b_pu: float = 0.0
    tap_ratio: float = 1.0
    shift_deg: float = 0.0
    rating_mw: float = 0.0
    emergency_rating_mw: float = 0.0
    transformer: bool = field(default=False, metadata=_DERIVED)
    winding: bool = field(default=False, metadata=_DERIVED)
    halves: str = field(default="", metadata=_DERIVED)
    g_pu: float = field(default=0.0, metadata=_DERIVED)
    from_share: float = field(default=0.5, metadata=_DERIVED)
    temporary_limits: tuple[TemporaryLimit, ...] = field(default=(), metadata=_DERIVED)


@dataclass(kw_only=True, slots=True)
class Link(Component):
    """A DC link."""

    from_bus: str
    to_bus: str
    max_mw: float
    min_mw: float = nan
    """NaN for the same limit each way."""
    p_mw: float = 0.0
    loss_share: float = field(default=0.0, metadata=_DERIVED)
    mw_per_degree: float = field(default=0.0, metadata=_DERIVED)
    mw_at_no_angle: float = field(default=0.0, metadata=_DERIVED)


@dataclass(kw_only=True, slots=True)
class Group(Component):
    """Components that fail together."""

    members: tuple[str, ...]


@dataclass
class Draft:
    """The records read so far, with what was converted or assumed on the way."""

    name: str
    place: str
    buses: list[Bus] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    compensators: list[Compensator] = field(default_factory=list)
    schemes: list[Scheme] = field(default_factory=list)
    frequency_hz: float = 60.0
    from_network_file: bool = True
    dated: datetime | None = None
    _assumptions: dict[str, list[str]] = field(default_factory=dict)
    _notes: dict[str, list[str]] = field(default_factory=dict)

    @property
    def busbars(self) -> list[Bus]:
        """Those that can fail. A case without switches has none."""
        return [bus for bus in self.buses if bus.busbar] if self.switches else []

    @property
    def components(self) -> list[Component]:
        return [*self.generators, *self.branches, *self.links, *self.groups]

    @property
    def tie_of_half(self) -> dict[str, str]:
        return {half: tie.id for tie in self.branches for half in tie.halves.splitlines()}

    def note(self, what: str, *ids: str) -> None:
        """Say how something was read, for `check`. Notes of one kind gather their ids."""
        self._notes.setdefault(what, []).extend(ids)

    def assume(self, what: str, *ids: str) -> None:
        """Own up, in every result, to an approximation that can change it."""
        self._assumptions.setdefault(what, []).extend(ids)

    def remark(self, component: Component, what: str) -> None:
        """An assumption if the component is in service, and otherwise only a note."""
        (self.assume if component.in_service else self.note)(what, component.id)

    @property
    def notes(self) -> tuple[str, ...]:
        return _sentences(self._notes)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return _sentences(self._assumptions)


def _sentences(remarks: dict[str, list[str]]) -> tuple[str, ...]:
    return tuple(
        f"{what}: {listing(list(dict.fromkeys(ids)), 6)}" if ids else what
        for what, ids in remarks.items()
    )
