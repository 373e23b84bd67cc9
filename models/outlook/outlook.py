"""What an outlook says. Field names are those of the outlook message."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from models.explanation.explanation import Action, Explanation
from models.operating.operating import Operating
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import SevereLolp

Level = Literal["ok", "near", "over"]


@dataclass(frozen=True)
class Period:
    """Commitment risk at one time of a schedule, and the operating point planned for it."""

    timestamp: datetime
    level: Level
    """How the greater of commitment risk and response risk stands to the limit."""
    lolp: Estimate
    edns_mw: Estimate
    lolp_above: dict[str, SevereLolp]
    converged: bool
    provisional: bool
    total_load_mw: float
    members: int
    """1 without an ensemble."""
    operating: Operating | None
    assumptions: tuple[str, ...]
    explanation: Explanation | None = None


@dataclass(frozen=True)
class Order(Action):
    """Advice for a period. Its `update` is to that period."""

    period: datetime
    order_by: datetime


@dataclass(frozen=True)
class Objection:
    """The worst that a requested outage does to one measure."""

    period: datetime
    measure: Literal["lolp", "response.lolp", "loading"]
    value: float
    """What it adds to the risk, or the loading that it leaves."""
    branch: str | None = None
    trip: str | None = None
    """For a loading, the branch, and the trip that it would take."""

    def __str__(self) -> str:
        when = f"at {self.period:%H:%M} {self.period.tzname()} on {self.period:%d %b}"
        if self.trip:
            return (
                f"{when} a trip of {self.trip} takes {self.branch} to {self.value:.0%} of its limit"
            )
        if self.branch:
            return f"{when} {self.branch} carries {self.value:.0%} of its rating"
        risk = "commitment risk" if self.measure == "lolp" else "response risk"
        return f"{when} it adds {self.value:.2g} to {risk}"


@dataclass(frozen=True)
class Window:
    """One possible time for a requested outage, with what it would add."""

    start: datetime
    end: datetime
    added_risk: float
    """Hours of loss of load to expect: commitment risk and response risk, summed over time."""
    added_eens_mwh: float
    added_overload_mwh: float
    """Flows above their limits, now and after a trip, summed over time."""
    why: tuple[Objection, ...]
    """What speaks against it, if anything."""


@dataclass(frozen=True)
class Request:
    """A wish to take a component out for some hours."""

    component: str
    hours: float
    windows: tuple[Window, ...]
    """The best first. There are none if the schedule is shorter than the outage."""


@dataclass(frozen=True)
class Outlook:
    """The coming periods, as seen from the live snapshot of `timestamp`."""

    timestamp: datetime
    periods: tuple[Period, ...] = ()
    actions: tuple[Order, ...] = ()
    """Those for the worst period first. The actions for one period are alternatives."""
    requests: tuple[Request, ...] = ()
    worst: datetime | None = None
    """The period with the highest risk."""
    assumptions: tuple[str, ...] = ()
    complete: bool = False
    compute_seconds: float = 0.0
