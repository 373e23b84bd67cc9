"""A grid as its case file describes it. Its equipment is in the tables of `tables.py`."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property
from itertools import chain
from operator import ne
from typing import Any

import numpy as np

from models.arrays import Bools, Ints
from models.errors import InputError, listing, unknown
from models.grid.forecast_errors import ForecastErrors
from models.grid.tables import (
    Branches,
    Buses,
    CapabilityCurves,
    Compensators,
    Generators,
    Groups,
    Links,
    Loads,
    Reliability,
    Schemes,
    Switches,
    Table,
    TemporaryLimits,
)

BASE_MVA = 100.0
HOURS_PER_YEAR = 8760.0
LEAST_IMPEDANCE_PU = 1e-5
"""Stands in for a branch with none, such as a bus coupler."""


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
