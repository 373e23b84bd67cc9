"""The answers that have more to them in Python than in the models."""

from dataclasses import dataclass, field
from datetime import datetime

from models.assessment import results
from models.explanation.explanation import Explanation
from models.operating.operating import Overloads


@dataclass(frozen=True)
class Result(results.Result):
    """The assessment of one snapshot, with its explanation and what-if if they were asked for."""

    explanation: Explanation | None = None
    what_if: "Result | None" = None


@dataclass(frozen=True, kw_only=True)
class Flows(Overloads):
    """The flows at held dispatch, by id, and the overloads now and after each trip."""

    timestamp: datetime
    flows_mw: dict[str, float]
    loadings: dict[str, float]
    """The flow's size over the rating, for the branches that have one."""
    imbalance_mw: float
    assumptions: tuple[str, ...]
    currents_a: dict[str, float] = field(default_factory=dict)
    """Empty under DC, like `voltages_pu` and `dispatch_mw`."""
    voltages_pu: dict[str, float] = field(default_factory=dict)
    dispatch_mw: dict[str, float] = field(default_factory=dict)
