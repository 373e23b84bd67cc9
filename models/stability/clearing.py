"""The critical clearing time of one fault."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats
from models.stability.faults import Faults
from models.stability.simulator import Simulator

LONGEST_SECONDS = 1.0
_SCAN_SECONDS = 0.001
_REFINEMENT = 20


@dataclass(frozen=True)
class Clearing:
    """The longest that a fault may last before synchronism is lost."""

    cct_seconds: float | None
    """Every shorter fault is survived. None if one of a second is too, and 0 if none is."""
    stable_again_seconds: tuple[tuple[float, float], ...]
    """Ranges of longer clearing times that are survived all the same."""
    monotone: bool
    separates: bool
    """Clearing leaves machines in different islands, each of which is judged by itself."""
    assumptions: tuple[str, ...]


def critical_clearing(
    simulator: Simulator, site: int, position: float, fault_type: int, reclosing: int
) -> Clearing:
    """Tries every millisecond: bisection can land on the far side of an unstable range."""

    def unstable(seconds: Floats) -> Bools:
        faults = Faults.of(site, position, fault_type, reclosing, seconds)
        return simulator.unstable(faults, early=False)

    simulator.require_in_service(site)
    seconds = np.arange(0, LONGEST_SECONDS + _SCAN_SECONDS / 2, _SCAN_SECONDS).round(6)
    lost = unstable(seconds)
    first = int(lost.argmax())
    cct = None if not lost.any() else 0.0
    if first > 0:
        finer = np.linspace(seconds[first - 1], seconds[first], _REFINEMENT + 1)
        cct = round(float(finer[np.append(unstable(finer[1:-1]), True).argmax()]), 6)
    changes = np.flatnonzero(np.diff(np.concatenate([[True], lost, [True]]))).reshape(-1, 2)
    again = tuple((float(seconds[a]), float(seconds[b - 1])) for a, b in changes if a > 0)
    return Clearing(cct, again, not again, simulator.separates(site), simulator.point.assumptions)
