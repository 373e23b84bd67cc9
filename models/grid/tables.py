"""A grid's equipment, as tables with a row for each item. Per-unit values are on 100 MVA."""
# ruff: noqa: RUF009  (`optional` and `_no_rows` return fields)

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from models.arrays import Bools, Floats, Ints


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
