"""A grid as its case file describes it. Per-unit values are on 100 MVA."""

import hashlib
from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.errors import InputError, listing, unknown

BASE_MVA = 100.0
HOURS_PER_YEAR = 8760.0


@dataclass(frozen=True, eq=False)
class Buses:
    ids: tuple[str, ...]
    area: tuple[str, ...]
    base_kv: Floats
    load_mw: Floats
    """Negative for an injection that may be cut at no cost."""
    load_mvar: Floats
    shunt_mw: Floats
    """Drawn at 1 pu. The DC model counts it as load that does not follow the total."""
    shunt_mvar: Floats
    """Injected at 1 pu: positive for a capacitor."""
    v_min_pu: Floats
    v_max_pu: Floats
    priority: Floats
    """Where there is a choice, load of lower priority is shed first."""


@dataclass(frozen=True, eq=False)
class Generators:
    """Generating and storage units. NaN marks a dispatch or machine datum the case lacks."""

    ids: tuple[str, ...]
    bus: Ints
    p_max_mw: Floats
    p_min_mw: Floats
    p_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    v_set_pu: Floats
    stored_mwh: Floats
    """Infinite for all but storage units."""
    inertia_s: Floats
    xd_transient_pu: Floats
    damping_pu: Floats


@dataclass(frozen=True, eq=False)
class Branches:
    ids: tuple[str, ...]
    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    tap_ratio: Floats
    """On the from side; 1 for a line."""
    shift_deg: Floats
    """DC flow is (θ_from − θ_to − shift) / (x · tap)."""
    rating_mw: Floats
    """0 means unlimited."""


@dataclass(frozen=True, eq=False)
class Links:
    """Lossless DC links, controllable from `min_mw` ≤ 0 to `max_mw` ≥ 0 in the from-to sense."""

    ids: tuple[str, ...] = ()
    from_bus: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    to_bus: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    min_mw: Floats = field(default_factory=lambda: np.zeros(0))
    max_mw: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Groups:
    """Common-mode groups. Each fails and is repaired as one, and takes its members with it."""

    ids: tuple[str, ...] = ()
    members: tuple[tuple[int, ...], ...] = ()
    """Component indices of generators, branches or links."""


@dataclass(frozen=True, eq=False)
class Reliability:
    """One entry per component. NaN marks outage data the case lacks."""

    failure_rate_per_year: Floats
    mean_repair_hours: Floats
    """0 means it is not repaired."""
    in_service: Bools


@dataclass(frozen=True, eq=False)
class Grid:
    """Components are numbered generators first, then branches, links and groups.

    An outage state is a row of booleans over them, true where the component is down.
    """

    name: str
    buses: Buses
    generators: Generators
    branches: Branches
    reliability: Reliability
    links: Links = field(default_factory=Links)
    groups: Groups = field(default_factory=Groups)
    frequency_hz: float = 60.0
    assumptions: tuple[str, ...] = ()
    """What every result must own up to, such as typical values in place of outage data."""
    notes: tuple[str, ...] = ()
    """What the reader dropped or approximated."""

    @cached_property
    def component_ids(self) -> tuple[str, ...]:
        return self.generators.ids + self.branches.ids + self.links.ids + self.groups.ids

    @cached_property
    def component_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.component_ids)}

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.buses.ids)}

    @property
    def generator_slice(self) -> slice:
        return slice(0, len(self.generators.ids))

    @property
    def branch_slice(self) -> slice:
        start = self.generator_slice.stop
        return slice(start, start + len(self.branches.ids))

    @property
    def link_slice(self) -> slice:
        start = self.branch_slice.stop
        return slice(start, start + len(self.links.ids))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all the data, which ties learned state to the grid it was learned on."""
        digest = hashlib.sha256()
        tables = self.buses, self.generators, self.branches, self.links, self.groups
        for table in (*tables, self.reliability):
            for column in astuple(table):
                is_array = isinstance(column, np.ndarray)
                digest.update(repr(column.tolist() if is_array else column).encode())
        return digest.hexdigest()

    def component(self, name: str) -> int:
        """The index of the component called `name`."""
        if name not in self.component_index:
            raise InputError(unknown("component", name, self.component_ids))
        return self.component_index[name]

    def with_members_down(self, down: Bools) -> Bools:
        """The states `down`, with the members of each failed group down as well."""
        if not self.groups.ids:
            return down
        spread = down.copy()
        for group, members in enumerate(self.groups.members, self.link_slice.stop):
            spread[..., members] |= down[..., [group]]
        return spread

    def require_outage_data(self) -> None:
        data = self.reliability
        missing = np.isnan(data.failure_rate_per_year + data.mean_repair_hours) & data.in_service
        if missing.any():
            names = [self.component_ids[index] for index in np.flatnonzero(missing)]
            raise InputError(
                f"{self.name}: no outage data for {listing(names)}. Give it with "
                "--outage-data FILE, or accept typical values with --typical-outage-data"
            )
