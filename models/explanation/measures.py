"""The figures that an action is judged by."""

from dataclasses import dataclass
from typing import Literal

from models.operating.operating import Overloads
from models.statistics.estimate import Estimate

Unit = Literal["branches", "probability", "MW"]
"""The most urgent first."""


@dataclass(frozen=True)
class Measure:
    """A figure of a result. Its name is its path in `operating`, or else in the result itself."""

    name: str
    unit: Unit


Figures = dict[Measure, Estimate]

OVERLOADS_NOW = Measure("overloads_now_count", "branches")
EXCESS = Measure("excess_mw", "MW")
OF_OVERLOADS = OVERLOADS_NOW, Measure("overload_probability", "probability"), EXCESS


def of_overloads(overloads: Overloads) -> Figures:
    return {each: Estimate.exact(getattr(overloads, each.name) or 0) for each in OF_OVERLOADS}


def of_risk(path: str, threshold_mw: float, probability: Estimate, edns_mw: Estimate) -> Figures:
    """With a threshold, the probability is that of a loss above it."""
    name = f"lolp_above.{threshold_mw:g}" if threshold_mw else "lolp"
    return {
        Measure(f"{path}.{name}", "probability"): probability,
        Measure(f"{path}.edns_mw", "MW"): edns_mw,
    }
