"""The probability of instability against a transfer, for one fault: Li and Lu's second study."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.stability.conditions import Conditions
from models.stability.fault_study import FaultStudy
from models.stability.fault_table import FaultTable
from models.stability.faults import FaultModel
from models.stability.risk import Mapper, has_converged, instability, refine
from models.stability.transfer import Transfer
from models.statistics.estimate import Estimate

_ROWS = 15
_FINEST_COV = 0.01
"""A megawatt typically moves the probability by several per cent."""


@dataclass(frozen=True)
class Row:
    """One point of the curve of instability against transfer."""

    transfer_mw: int
    instability_given_fault: Estimate


@dataclass(frozen=True)
class TransferLimit:
    """The greatest transfer that keeps the probability of instability within a limit."""

    risk: float
    limit_mw: int | None
    """The last whole MW before the probability first rises above `risk`; None if it always is."""
    limited_by: Literal["stability", "dispatch"]
    """`dispatch` when the units or the power flow give out before stability does."""
    present_mw: float
    curve: tuple[Row, ...]
    assumptions: tuple[str, ...]


def transfer_limit(
    transfer: Transfer,
    model: FaultModel,
    site: int,
    risk: float,
    cov: float = 0.05,
    seed: int | None = None,
    mapper: Mapper = map,
) -> TransferLimit:
    """Given a fault at `site`, whose position, type, reclosing and clearing time are random."""
    grid, sites = transfer.grid, model.sites(transfer.grid)
    fault_table = FaultTable(grid, sites, 1.0 * (np.arange(len(sites)) == site))
    # The same random numbers at every transfer keep the curve smooth.
    seed = int(np.random.default_rng(seed).integers(2**63))

    def probability(transfer_mw: int) -> Estimate:
        """Sampled on until it is clear which side of the risk it lies."""
        conditions = Conditions.of(grid, transfer.snapshot_at(transfer_mw))
        study = FaultStudy(grid, model, conditions, fault_table)
        study.simulator(0, conditions.usually_down).require_in_service(site)
        for sums in refine(study, [study.clearing_map(0)], seed, mapper):
            estimate = instability(sums)
            clear = abs(estimate.mean - risk) > 3 * estimate.stderr
            if has_converged(sums, cov if clear else min(cov, _FINEST_COV)):
                break
            if estimate.cov > cov and estimate.high < risk / (100 if sums.hits else 1):
                break
        return estimate

    table = round_numbers(*transfer.range_mw)
    curve = {mw: probability(mw) for mw in table}
    safe = above = None
    for mw in table:
        if curve[mw].mean <= risk:
            safe = mw
        elif safe is not None:
            above = mw
            break
    while safe is not None and above is not None and above - safe > 1:
        middle = (safe + above) // 2
        curve[middle] = probability(middle)
        safe, above = (middle, above) if curve[middle].mean <= risk else (safe, middle)
    return TransferLimit(
        risk=risk,
        limit_mw=safe,
        limited_by="dispatch" if safe == table[-1] else "stability",
        present_mw=transfer.present_mw,
        curve=tuple(Row(mw, curve[mw]) for mw in sorted(curve) if mw in (*table, safe, above)),
        assumptions=model.assumptions + transfer.assumptions,
    )


def round_numbers(low: float, high: float) -> list[int]:
    """The whole numbers at both ends, and round ones between."""
    first, last = math.ceil(low), math.floor(high)
    steps = (digit * 10**power for power in range(10) for digit in (1, 2, 5))
    step = next(step for step in steps if step * _ROWS >= last - first)
    return sorted({first, *range(math.ceil(first / step) * step, last, step), last})
