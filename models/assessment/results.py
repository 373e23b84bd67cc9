"""What an assessment says. Field names are those of the result message."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from models.estimate import Estimate

State = Literal["normal", "contingency", "risk"]
STATES: tuple[State, ...] = ("normal", "contingency", "risk")


@dataclass(frozen=True)
class HorizonRisk:
    lolp: Estimate
    edns_mw: Estimate
    states: dict[State, float]
    converged: bool
    unresolved_probability: float
    """Of states that no solver could settle. They count as losses."""


@dataclass(frozen=True)
class Decided:
    """How many states each stage of the evaluator settled."""

    bounds: int = 0
    redispatch: int = 0
    elm: int = 0
    lp: int = 0
    unresolved: int = 0


@dataclass(frozen=True)
class SurrogateError:
    """The ELM's record on states that were solved exactly after it had predicted them."""

    checked_states: int
    mean_error_mw: float
    within_5_percent: float


@dataclass(frozen=True)
class Result:
    timestamp: datetime
    state: State
    shed_mw: float | None
    """None, with the state `risk`, when no solver could settle the present state."""
    total_load_mw: float
    horizons: dict[str, HorizonRisk]
    decided: Decided
    elm: SurrogateError | None
    """None until the ELM has been checked in this operating mode."""
    assumptions: tuple[str, ...]
    compute_seconds: float

    @property
    def converged(self) -> bool:
        return all(risk.converged for risk in self.horizons.values())


@dataclass(frozen=True)
class Contributor:
    """A smallest set of outages that sheds load, and the probability that all are down."""

    outages: tuple[str, ...]
    probability: float
    shed_mw: float


@dataclass(frozen=True)
class Importance:
    """The LOLP if one component tripped, or came back, right now."""

    id: str
    lolp: Estimate
    change: float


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
class Explanation:
    """Why and where, at the horizon `horizon`. Until it is `complete`, parts are empty or None."""

    horizon: str
    lolp_limit: float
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
    up_to: dict[str, Exposure] = field(default_factory=dict)
    """By horizon, `steady` excepted."""
    complete: bool = False
    compute_seconds: float = 0.0
