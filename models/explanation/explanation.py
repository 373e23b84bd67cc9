"""What an explanation says. Field names are those of the result message."""

from dataclasses import dataclass, field
from typing import Any, Literal

from models.explanation.measures import Unit
from models.operating.operating import Remedy
from models.statistics.estimate import Estimate

Kind = Literal["redispatch", "start", "recall", "switch"]


@dataclass(frozen=True)
class Contributor:
    """A smallest set of outages that sheds load, and the probability that all are down."""

    outages: tuple[str, ...]
    probability: float
    shed_mw: float
    pairs: tuple[tuple[str, str], ...] = ()
    """The neighbours among them that most likely trip together."""


@dataclass(frozen=True)
class Importance:
    """The LOLP if one component tripped, or came back, right now."""

    id: str
    lolp: Estimate
    change: float
    lolp_above: Estimate
    """That of a loss above the explanation's threshold, which they are ranked by."""
    shed_mw: float = 0.0
    """What a trip would shed at once."""


@dataclass(frozen=True)
class Share:
    """The part of the risk that falls on a bus or area, or is due to one cause."""

    lolp: Estimate
    edns_mw: Estimate


@dataclass(frozen=True)
class Exposure:
    """What accumulates between now and a horizon."""

    eens_mwh: Estimate
    loss_within: Estimate
    """The probability of at least one loss of load."""


@dataclass(frozen=True)
class Effect:
    """What an action does to one measure."""

    measure: str
    before: float
    after: float
    unit: Unit


@dataclass(frozen=True)
class Action(Effect):
    """Advice. Its own measure is the most urgent of those that it lowers."""

    kind: Kind
    components: tuple[str, ...]
    """Those to start or recall."""
    lead_minutes: float
    """The longest of their start or recall times. `after` is for when they run."""
    moves_mw: dict[str, float]
    moved_mw: float
    """The relief that is part of it, if any."""
    update: dict[str, Any]
    """To post to what-if."""
    also_lowers: tuple[Effect, ...]
    worsens: tuple[Effect, ...]
    switching: tuple[str, ...] = field(default=(), kw_only=True)
    """The operations of a `switch`, in words."""


@dataclass(frozen=True)
class Names:
    """By id, what operators call those that an explanation mentions, where the case says."""

    buses: dict[str, str] = field(default_factory=dict)
    components: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Explanation:
    """Why and where, at the horizon `horizon`. Until it is `complete`, parts are empty or None."""

    horizon: str
    lolp_limit: float
    threshold_mw: float = 0.0
    """Contributors, importances, N-1 and headroom are about losses of more than this."""
    shedding_mw: dict[str, float] = field(default_factory=dict)
    """By bus, the load that is being shed now, the most first."""
    contributors: tuple[Contributor, ...] = ()
    if_tripped: tuple[Importance, ...] = ()
    if_restored: tuple[Importance, ...] = ()
    buses: dict[str, Share] = field(default_factory=dict)
    """Only those where a loss was found, as for areas."""
    areas: dict[str, Share] = field(default_factory=dict)
    causes: dict[str, Share] = field(default_factory=dict)
    """Keyed by `generation`, `transmission` and `both`."""
    binding_branches: dict[str, Estimate] = field(default_factory=dict)
    """The probability that load is shed with this branch's rating among the reasons."""
    n_minus_1_secure: bool | None = None
    n_minus_1_failures: tuple[str, ...] = ()
    headroom_mw: float | None = None
    """Extra load before LOLP crosses the limit: negative above it, None if no load is that low."""
    forecast_error_share: float | None = None
    """The part of the risk that would go if loads and capacities were sure to be as expected."""
    up_to: dict[str, Exposure] = field(default_factory=dict)
    """By horizon, `steady` excepted."""
    actions: tuple[Action, ...] = ()
    """What the operator can do, the most urgent first."""
    remedies: tuple[Remedy, ...] = ()
    """The switching for after each of the trips that overload most."""
    names: Names = field(default_factory=Names)
    complete: bool = False
    compute_seconds: float = 0.0
