"""A grid as its case file describes it. Per-unit values are on 100 MVA."""
# ruff: noqa: RUF009  (`optional` and `_no_rows` return fields)

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property
from itertools import chain
from operator import ne
from typing import Any, Self

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.errors import InputError, listing, unknown
from models.grid.forecast_errors import ForecastErrors

BASE_MVA = 100.0
HOURS_PER_YEAR = 8760.0
LEAST_IMPEDANCE_PU = 1e-5
"""Stands in for a branch with none, such as a bus coupler."""


def optional(fill: str | float | bool) -> Any:
    """A column that may be left out, and then holds `fill` in every row."""
    return field(default=None, metadata={"fill": fill})


def _no_rows(kind: type = float) -> Any:
    return field(default_factory=lambda: np.zeros(0, kind))


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of one length: tuples of text, and arrays of numbers."""

    def __post_init__(self) -> None:
        first, *others = fields(self)
        rows = len(getattr(self, first.name))
        for column in others:
            if getattr(self, column.name) is None:
                fill = column.metadata["fill"]
                filled = (fill,) * rows if isinstance(fill, str) else np.full(rows, fill)
                object.__setattr__(self, column.name, filled)

    def columns(self, optional_too: bool = True) -> list[Any]:
        return [getattr(self, f.name) for f in fields(self) if optional_too or not f.metadata]

    def with_rows(self, rows: Self, at: int) -> Self:
        """With these rows before its row `at`."""
        both = zip(self.columns(), rows.columns(), strict=True)
        return type(self)(
            *(
                np.insert(old, at, new)
                if isinstance(old, np.ndarray)
                else old[:at] + new + old[at:]
                for old, new in both
            )
        )

    def take(self, rows: Ints) -> Self:
        return type(self)(
            *(
                column[rows] if isinstance(column, np.ndarray) else tuple(column[k] for k in rows)
                for column in self.columns()
            )
        )


@dataclass(frozen=True, eq=False)
class Buses(Table):
    """Buses or nodes, with the loads and shunts at them."""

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
    name: tuple[str, ...] = optional("")
    latitude: Floats = optional(np.nan)
    longitude: Floats = optional(np.nan)
    border: Bools = optional(False)
    """The far end of a border line: its load is an export, or if negative an import."""
    busbar: Bools = optional(True)
    """False for a bare connection node, such as that between a breaker and its line."""
    part_of: tuple[str, ...] = optional("")
    """The id of the bus whose entry in `loads_mw` covers this node too, if not its own."""
    x: Floats = optional(np.nan)
    y: Floats = optional(np.nan)
    """A place on a plane, in any unit, with y rising to the top. It is only for drawing."""
    substation: tuple[str, ...] = optional("")
    """Empty where the case has none. Branches that end at the same one are neighbours."""


@dataclass(frozen=True, eq=False)
class Generators(Table):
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
    name: tuple[str, ...] = optional("")
    ramp_mw_per_minute: Floats = optional(np.nan)
    intermittent: Bools = optional(False)
    """Wind and solar. In an export, what such a unit gives is all that it has."""
    q_set_mvar: Floats = optional(np.nan)
    """The reactive power that it holds. NaN for one that controls voltage."""
    v_local_pu: Floats = optional(np.nan)
    """For one that controls the voltage of another bus, what that takes at its own."""


@dataclass(frozen=True, eq=False)
class CapabilityCurves(Table):
    """Points of the reactive ranges that depend on a unit's output, by unit and rising output."""

    unit: Ints = _no_rows(np.int64)
    p_mw: Floats = _no_rows()
    q_min_mvar: Floats = _no_rows()
    q_max_mvar: Floats = _no_rows()


@dataclass(frozen=True, eq=False)
class Compensators(Table):
    """Static var compensators, and the converters of DC links. `bus` is of the detailed grid."""

    ids: tuple[str, ...] = ()
    bus: Ints = _no_rows(np.int64)
    v_set_pu: Floats = optional(1.0)
    q_set_mvar: Floats = optional(np.nan)
    """The reactive power that it holds. NaN for one that controls voltage."""
    q_min_mvar: Floats = optional(0.0)
    q_max_mvar: Floats = optional(0.0)
    b_min_mvar: Floats = optional(0.0)
    b_max_mvar: Floats = optional(0.0)
    """It can give from q_min + b_min·V² to q_max + b_max·V²."""
    in_service: Bools = optional(True)
    link: tuple[str, ...] = optional("")
    """The id of the DC link that a converter goes out with."""


@dataclass(frozen=True, eq=False)
class Branches(Table):
    """Lines and transformers."""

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
    name: tuple[str, ...] = optional("")
    emergency_rating_mw: Floats = optional(0.0)
    """0 where it is not given: then the temporary limits decide, or else it is the rating."""
    transformer: Bools = optional(False)
    """True where the file says so. A tap, a shift or a change of voltage shows it too."""
    winding: Bools = optional(False)
    """True for one that trips only with a group: a transformer's winding, or a busbar's tie."""
    halves: tuple[str, ...] = optional("")
    """The file's own ids for the halves of a tie line, one to a line of text."""
    g_pu: Floats = optional(0.0)
    """To ground, beside `b_pu`: iron losses, for one."""
    from_share: Floats = optional(0.5)
    """The share of those two that is at the from end."""


@dataclass(frozen=True, eq=False)
class TemporaryLimits(Table):
    """What one end of a branch may carry, and for how long.

    An end with several kinds or sets of limits has a number in `end` for each, since all must hold.
    """

    branch: Ints = _no_rows(np.int64)
    end: Ints = _no_rows(np.int64)
    seconds: Floats = _no_rows()
    limit_mw: Floats = _no_rows()


@dataclass(frozen=True, eq=False)
class Links(Table):
    """Lossless DC links, controllable from `min_mw` ≤ 0 to `max_mw` ≥ 0 in the from-to sense."""

    ids: tuple[str, ...] = ()
    from_bus: Ints = _no_rows(np.int64)
    to_bus: Ints = _no_rows(np.int64)
    min_mw: Floats = _no_rows()
    max_mw: Floats = _no_rows()
    name: tuple[str, ...] = optional("")
    p_mw: Floats = optional(0.0)
    """The set point."""
    loss_share: Floats = optional(0.0)
    """Of what is sent at the set point. It counts in flows, and not in the shed."""
    mw_per_degree: Floats = optional(0.0)
    mw_at_no_angle: Floats = optional(0.0)
    """With a slope above 0 it emulates an AC line: its flow follows the angle across it."""


@dataclass(frozen=True, eq=False)
class Switches(Table):
    """They have no impedance or rating, and never fail."""

    ids: tuple[str, ...] = ()
    from_bus: Ints = _no_rows(np.int64)
    to_bus: Ints = _no_rows(np.int64)
    closed: Bools = optional(True)
    name: tuple[str, ...] = optional("")
    breaker: Bools = optional(True)
    """False for a disconnector, which can neither clear a fault nor be moved under load."""


@dataclass(frozen=True, eq=False)
class Schemes(Table):
    """Protection schemes: when `trip` trips, `open` opens, and `drop_mw` goes at `drop_at`."""

    ids: tuple[str, ...] = ()
    trip: tuple[str, ...] = ()
    open: tuple[str, ...] = optional("")
    """The ids of components."""
    drop_at: tuple[str, ...] = optional("")
    """The id of a unit, whose output falls, or of a bus or node, whose load does."""
    drop_mw: Floats = optional(0.0)


@dataclass(frozen=True, eq=False)
class Loads(Table):
    """Loads with ids of their own. Those in service are part of their bus's `load_mw`."""

    ids: tuple[str, ...] = ()
    bus: Ints = _no_rows(np.int64)
    load_mw: Floats = _no_rows()
    load_mvar: Floats = optional(0.0)
    in_service: Bools = optional(True)
    """False if the file shows it disconnected, by a flag or by its switches."""
    name: tuple[str, ...] = optional("")


@dataclass(frozen=True, eq=False)
class Groups(Table):
    """Common-mode groups. Each fails and is repaired as one, and takes its members with it."""

    ids: tuple[str, ...] = ()
    members: tuple[tuple[int, ...], ...] = ()
    """Component indices of generators, branches or links."""
    name: tuple[str, ...] = optional("")
    busbars: tuple[str, ...] = optional("")
    """The ids of those that it takes out too, one to a line of text. A busbar that has outage data
    is a group of itself alone. What is connected to them joins the members of a switched grid."""


@dataclass(frozen=True, eq=False)
class Reliability(Table):
    """One entry per component. NaN marks outage data the case lacks."""

    failure_rate_per_year: Floats
    mean_repair_hours: Floats
    """0 means it is not repaired."""
    in_service: Bools
    """In a detailed grid, its own flag alone: `merged` takes out what open switches cut off."""


@dataclass(frozen=True, eq=False)
class Merger:
    """How a grid's buses were made of the nodes of a detailed one."""

    detailed: "Grid"
    closed: Bools
    """By switch."""
    bus_of_node: Ints
    """−1 for a node that nothing is connected to."""
    whole_bus_of_node: Ints
    """The same, were no bus parted around a busbar that can fail."""
    load_in_service: Bools
    """By named load."""
    switching: tuple
    """What a snapshot changed: empty as the file has it."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Components are numbered generators first, then branches, links and groups.

    An outage state is a row of booleans over them, true where the component is down.

    The models work on buses and branches. A reader's grid, with every node and switch, becomes
    that through `switching.merged`. To change such a grid, change its `detailed` and merge again.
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
    temporary_limits: TemporaryLimits = field(default_factory=TemporaryLimits)
    switches: Switches = field(default_factory=Switches)
    loads: Loads = field(default_factory=Loads)
    """Only a detailed grid has switches and named loads."""
    from_network_file: bool = False
    """Whether load in small islands may be an artefact of the export. See `unsupplied`."""
    dated: datetime | None = None
    """The time that the file says it stands for."""
    merger: Merger | None = None
    curves: CapabilityCurves = field(default_factory=CapabilityCurves)
    compensators: Compensators = field(default_factory=Compensators)
    schemes: Schemes = field(default_factory=Schemes)
    forecast_errors: ForecastErrors | None = None
    """Only a case has them, and they hold for all its exports and switchings."""

    def __getstate__(self) -> dict[str, Any]:
        """What is cached is not sent to other processes."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """For what other modules work out from this grid alone, and drop with it."""
        return {}

    @property
    def detailed(self) -> "Grid":
        """As the file has it, with every node and switch."""
        return self.merger.detailed if self.merger else self

    @cached_property
    def bus_of_node(self) -> Ints:
        return self.merger.bus_of_node if self.merger else np.arange(len(self.buses.ids))

    @cached_property
    def component_names(self) -> tuple[str, ...]:
        """Empty where the case gives none."""
        return self.generators.name + self.branches.name + self.links.name + self.groups.name

    @cached_property
    def component_ids(self) -> tuple[str, ...]:
        return self.generators.ids + self.branches.ids + self.links.ids + self.groups.ids

    @cached_property
    def component_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.component_ids)}

    @cached_property
    def tie_of_half(self) -> dict[str, str]:
        """The id of a tie line, by the id of each of its halves."""
        ties = zip(self.branches.ids, self.branches.halves, strict=True)
        return {half: tie for tie, halves in ties for half in halves.splitlines()}

    @cached_property
    def intermittent_mw(self) -> dict[str, float]:
        """The output of each wind and solar unit that has one."""
        units = self.generators
        known = np.flatnonzero(units.intermittent & ~np.isnan(units.p_mw))
        return {units.ids[unit]: max(float(units.p_mw[unit]), 0.0) for unit in known}

    @cached_property
    def trips_alone(self) -> Bools:
        """By component, whether its trip is screened.

        A winding trips only with its transformer, unless it is given a rate. Busbars have a screen
        of their own.
        """
        alone = np.ones(len(self.component_ids), bool)
        alone[self.branch_slice] = ~self.branches.winding
        alone |= self.reliability.failure_rate_per_year > 0
        alone[self.link_slice.stop :] = [*map(ne, self.groups.ids, self.groups.busbars)]
        return alone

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
        """A digest of all the data."""
        whole, switching = self.detailed, self.merger.switching if self.merger else ()
        tables = whole.temporary_limits, whole.switches, whole.loads, *whole.tables, *self.tables
        tables += whole.curves, whole.compensators, whole.schemes
        columns = [column for table in tables for column in table.columns()]
        return digest([*columns, self.from_network_file, switching])

    @property
    def tables(self) -> tuple[Table, ...]:
        """Those that every grid has."""
        return self.buses, self.generators, self.branches, self.links, self.groups, self.reliability

    def component(self, name: str) -> int:
        """The index of the component called `name`. Half a tie line stands for the whole."""
        if name in self.component_index:
            return self.component_index[name]
        if name in self.tie_of_half:
            return self.component_index[self.tie_of_half[name]]
        raise InputError(unknown("component", name, [*self.component_ids, *self.tie_of_half]))

    def with_members_down(self, down: Bools) -> Bools:
        """The states `down`, with the members of each failed group down as well."""
        if not self.groups.ids:
            return down
        first, start, members = self.link_slice.stop, *self._members
        spread = down.reshape(-1, down.shape[-1]).copy()
        state, group = np.nonzero(spread[:, first:])
        sizes = start[group + 1] - start[group]
        at = np.arange(sizes.sum()) + (start[group + 1] - sizes.cumsum()).repeat(sizes)
        spread[state.repeat(sizes), members[at]] = True
        return spread.reshape(down.shape)

    @property
    def member_ids(self) -> list[list[str]]:
        """By group, as a table lists them."""
        groups = zip(self.groups.members, self.groups.busbars, strict=True)
        return [[*(self.component_ids[k] for k in own), *x.splitlines()] for own, x in groups]

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """Where each group's members begin, in one list of them all."""
        groups = self.groups.members
        return np.cumsum([0, *map(len, groups)]), np.array([*chain(*groups)], np.int64)

    def require_outage_data(self) -> None:
        data = self.reliability
        missing = np.isnan(data.failure_rate_per_year + data.mean_repair_hours) & data.in_service
        if missing.any():
            names = [self.component_ids[index] for index in np.flatnonzero(missing)]
            raise InputError(
                f"{self.name}: no outage data for {listing(names)}. Give it with "
                "--outage-data FILE, or accept typical values with --typical-outage-data"
            )


def digest(parts: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return found.hexdigest()
