"""What an assessment says. Field names are those of the result message."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from models.grid.snapshot import Opened
from models.operating.operating import Operating
from models.statistics.estimate import Estimate
from models.statistics.loss_of_load import SevereLolp

State = Literal["normal", "contingency", "risk"]
STATES: tuple[State, ...] = ("normal", "contingency", "risk")


@dataclass(frozen=True)
class HorizonRisk:
    """The risk at one horizon."""

    lolp: Estimate
    edns_mw: Estimate
    states: dict[State, float]
    converged: bool
    unresolved_probability: float
    """Of states that no solver could settle. They count as losses."""
    lolp_above: dict[str, SevereLolp]
    """By threshold in MW, as it was given."""
    provisional: bool = False
    """Whether the means rest on an unfinished search, so that only the upper ends can be used."""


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
    """The assessment of one snapshot."""

    timestamp: datetime
    state: State
    shed_mw: float | None
    """None, with the state `risk`, when no solver could settle the present state."""
    total_load_mw: float
    unsupplied_mw: float
    """Load that the network file leaves in islands without supply. It is not counted as shed."""
    horizons: dict[str, HorizonRisk]
    operating: Operating | None
    """None unless the snapshot gives a dispatch."""
    decided: Decided
    elm: SurrogateError | None
    """None until the ELM has been checked in this operating mode."""
    assumptions: tuple[str, ...]
    compute_seconds: float
    opened: tuple[Opened, ...] = ()
    interrupted_mw: float = 0.0
    """Load that an earlier export supplied, and that is now without supply."""

    @property
    def converged(self) -> bool:
        return all(risk.converged for risk in self.horizons.values())
