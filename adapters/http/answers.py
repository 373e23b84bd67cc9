"""The shapes of what the routes answer, besides the results of the models."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal, TypedDict

from adapters.messages.acceptances import Acceptance, Accepted
from adapters.messages.fields import snapshot_schema
from adapters.messages.what_if import IN_WORDS
from models.assessment.results import Result
from models.explanation.explanation import Explanation
from models.markov.learning import MarkovView
from models.operating.operating import Overloaded, Overloads
from models.outlook.outlook import Order, Outlook, Period, Request
from models.statistics.estimate import Estimate
from models.verification.verification import Verification

_UPDATE = {
    key: part for key, part in snapshot_schema().items() if key not in ("$schema", "required")
}
WHAT_IF = _UPDATE | {"properties": _UPDATE["properties"] | IN_WORDS.schema["properties"]}
_Snapshot = Annotated[dict[str, Any], _UPDATE]


class Alive(TypedDict):
    """That the daemon answers."""

    alive: bool


class Ready(TypedDict):
    """Whether its results can be relied on, and if not, why."""

    ready: bool
    problems: list[str]
    """Empty without the token, if one is set."""


class Description(TypedDict):
    """A grid's name, horizons and limits."""

    name: str
    basis: str
    """A digest of its case, outage data and method. It changes when any of them does."""
    power_flow: Literal["dc", "ac"]
    horizons: list[str]
    focus: str
    """The horizon that the limit and the explanation are for."""
    lolp_limit: float
    threshold_mw: float
    """The limit is on the probability of shedding more than this."""
    instability_limit: float | None
    """Null if stability is not assessed."""
    stale_after_seconds: float
    timezone: str | None
    problems: list[str]


class Grids(TypedDict):
    """The grids that the daemon watches."""

    now: datetime
    grids: list[Description]


class _Named(TypedDict):
    id: str
    name: str


class Bus(_Named):
    """A bus of the network."""

    area: str
    base_kv: float | None
    load_mw: float
    border: bool
    site: str
    """The same for all the buses that switches could join."""
    latitude: float | None
    longitude: float | None
    x: float | None
    y: float | None


class Generator(_Named):
    """A generating or storage unit."""

    bus: str
    p_max_mw: float
    in_service: bool


class _Connection(_Named):
    from_bus: str
    to_bus: str
    in_service: bool


class Branch(_Connection):
    """A line or transformer."""

    rating_mw: float
    """0 is unlimited."""


class Link(_Connection):
    """A DC link."""

    min_mw: float | None
    max_mw: float | None


class Group(_Named):
    """Components that fail together."""

    in_service: bool
    members: list[str]


class Load(_Named):
    """A load that has an id of its own."""

    bus: str


class Network(TypedDict):
    """A grid's equipment, by id."""

    buses: list[Bus]
    generators: list[Generator]
    branches: list[Branch]
    links: list[Link]
    groups: list[Group]
    loads: list[Load]


class Stability(TypedDict):
    """The latest risk of transient instability, and its age."""

    timestamp: datetime
    age_seconds: float
    period_hours: float
    instability_probability: Estimate
    converged: bool


@dataclass(frozen=True)
class Markov(MarkovView):
    """The second forecast, from the three-state chain."""

    mttff_hours: float | None  # type: ignore[assignment]
    """From the present state. Null if it is infinite."""


@dataclass(frozen=True, kw_only=True)
class Published(Result):
    """A result with what the daemon adds to it."""

    grid: str
    mode: str
    markov: Markov
    condition_uncertain: bool
    """Whether updates may have been missed since the last whole snapshot."""
    explanation: Explanation | None
    """Null until it has been worked out."""
    overloaded: Overloaded | None
    """Null unless the snapshot gives a dispatch."""
    accepted: list[Accepted]
    accepted_lolp: float
    """The part of the LOLP that alerts watch which is due to accepted radial loads."""
    accepted_response_lolp: float


class Acceptances(TypedDict):
    """Those that a request made, or withdrew."""

    acceptances: list[Acceptance]


class Record(TypedDict):
    """A result as it was shown, with the fields that a result had then."""

    grid: str
    timestamp: datetime
    age_seconds: float
    """At the time that was asked for."""
    basis: dict[str, Any]
    """The release, case, outage data and settings that gave it."""
    snapshot: _Snapshot


@dataclass(frozen=True, kw_only=True)
class AllOverloads(Overloads):
    """The overloads of a result, with no list cut short."""

    timestamp: datetime


@dataclass(frozen=True, kw_only=True)
class Latest(Published):
    """The live result, with its snapshot and its age."""

    snapshot: _Snapshot
    stability: Stability | None
    """docs/stability.md describes its other fields."""
    now: datetime
    age_seconds: float
    """Since the snapshot's timestamp."""
    stale: bool
    """It is too old, or a newer snapshot could not be assessed."""
    problems: list[str]


@dataclass(frozen=True, kw_only=True)
class WhatIf(Published):
    """The result of a changed snapshot, beside the present one."""

    snapshot: _Snapshot
    """With the update, but without the changes in words."""
    present: Published | None
    """The live result that it was merged with."""


@dataclass(frozen=True, kw_only=True)
class ShownPeriod(Period):
    """A period's newest figures."""

    level: Literal["ok", "near", "over", "unknown"]  # type: ignore[assignment]
    """How the greater of its two risks stands to the limit; unknown if either is provisional."""
    as_of: datetime
    """The live snapshot that it was worked out from."""
    out_of_date: bool
    """Something has changed since, or it is older than `stale_after`."""


@dataclass(frozen=True, kw_only=True)
class ExplainedPeriod(Period):
    """A period with its explanation."""

    as_of: datetime
    out: list[str]
    """Its outages, with the live ones that are not due back."""


@dataclass(frozen=True, kw_only=True)
class ShownOrder(Order):
    """Advice for a period."""

    out_of_date: bool
    """Its period is out of date, or its deadline has passed."""


@dataclass(frozen=True, kw_only=True)
class LatestOutlook(Outlook):
    """It is `complete` when every period is worked out and up to date."""

    grid: str
    periods: tuple[ShownPeriod, ...]
    actions: tuple[ShownOrder, ...]
    pending: list[datetime]
    """The periods that have no figures yet."""
    condition_uncertain: bool
    now: datetime
    age_seconds: float
    """Since the snapshot behind its oldest figures."""
    stale: bool
    """It is too old, or the newest schedule could not be worked out in full."""
    problems: list[str]


class RankedStarts(TypedDict):
    """The answer to an outage request."""

    grid: str
    timestamp: datetime
    requests: list[Request]
    """Empty if the time ran out."""
    assumptions: list[str]
    complete: bool
    compute_seconds: float


@dataclass(frozen=True)
class DatedVerification(Verification):
    """A verification, which may be as old as `verify_every`."""

    made_at: datetime
