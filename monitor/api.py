"""The Python interface, which `monitor` exports."""

import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.cases import load_case
from adapters.cores import assessment_threads
from adapters.messages.plain import plain
from adapters.messages.snapshots import canonical, to_snapshot
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.assessment.results import Result
from models.errors import InputError
from models.grid.grid import Grid
from models.statistics.estimate import Estimate

__all__ = ["Estimate", "InputError", "Result", "assess", "load_case"]


def assess(
    case: Grid | str | Path,
    snapshot: Mapping[str, Any] | None = None,
    *,
    horizons: Sequence[str] = Method.horizons,
    cov: float = Method.cov,
    budget_seconds: float = 60.0,
    seed: int | None = None,
    above: Sequence[float | str] = (),
) -> Result:
    """The risk of a case, or of what `load_case` gave, in the condition of a snapshot.

    The snapshot has the fields of the MQTT message; its timestamp defaults to now. `above`
    holds the thresholds in MW of `lolp_above`. Bad input raises InputError.
    """
    grid = case if isinstance(case, Grid) else load_case(case)
    document = {"timestamp": datetime.now(UTC), **(snapshot or {})}
    method = Method(tuple(horizons), cov, seed, above=tuple(map(str, above)))
    assessor = Assessor(grid, method, time.perf_counter, assessment_threads())
    return assessor.assess(to_snapshot(canonical(plain(document), grid)), budget_seconds)
