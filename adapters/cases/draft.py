"""A case while it is being read: one record per row, each knowing where it came from."""

from dataclasses import dataclass, field
from math import inf, nan

from models.errors import listing


@dataclass(kw_only=True, slots=True)
class Record:
    id: str
    place: str
    """The file and line, for messages."""


@dataclass(kw_only=True, slots=True)
class Bus(Record):
    area: str = "1"
    base_kv: float = 0.0
    load_mw: float = 0.0
    load_mvar: float = 0.0
    shunt_mw: float = 0.0
    shunt_mvar: float = 0.0
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    priority: float = 0.0


@dataclass(kw_only=True, slots=True)
class Component(Record):
    failure_rate_per_year: float = nan
    mean_repair_hours: float = nan
    in_service: bool = True


@dataclass(kw_only=True, slots=True)
class Generator(Component):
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


@dataclass(kw_only=True, slots=True)
class Branch(Component):
    from_bus: str
    to_bus: str
    x_pu: float
    r_pu: float = 0.0
    b_pu: float = 0.0
    tap_ratio: float = 1.0
    shift_deg: float = 0.0
    rating_mw: float = 0.0


@dataclass(kw_only=True, slots=True)
class Link(Component):
    from_bus: str
    to_bus: str
    max_mw: float
    min_mw: float = nan
    """NaN for the same limit each way."""


@dataclass(kw_only=True, slots=True)
class Group(Component):
    members: tuple[str, ...]


class ThreeWindingTransformer(Group):
    """A group whose members are its windings."""


@dataclass
class Draft:
    name: str
    place: str
    buses: list[Bus] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    groups: list[Group] = field(default_factory=list)
    frequency_hz: float = 60.0
    assumptions: list[str] = field(default_factory=list)
    _notes: dict[str, list[str]] = field(default_factory=dict)

    @property
    def components(self) -> list[Component]:
        return [*self.generators, *self.branches, *self.links, *self.groups]

    def note(self, what: str, *ids: str) -> None:
        """Own up to something dropped or approximated. Notes of one kind gather their ids."""
        self._notes.setdefault(what, []).extend(ids)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(
            f"{what}: {listing(ids, 6)}" if ids else what for what, ids in self._notes.items()
        )
