"""The probability of losing synchronism over a period: Li and Lu's first study."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from models.arrays import Floats
from models.errors import InputError
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.stability.clearing_map import ClearingMap
from models.stability.conditions import Conditions
from models.stability.fault_study import (
    COST,
    SEPARATED,
    UNRESOLVED,
    UNSTABLE,
    FaultStudy,
    TrialSums,
)
from models.stability.fault_table import FaultTable
from models.stability.faults import TYPES, FaultModel, faults_per_year, site_names
from models.stability.prefault import NoPowerFlow, require_machine_data
from models.statistics.estimate import Estimate

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_LEAST_TRIALS, _LEAST_HITS = 200, 50
"""Fewer give too rough a standard error to stop on."""
_PATIENCE, _MOST_SIMULATIONS = 20_000, 5_000_000
"""Sampling gives up when hits come further apart than the first, or after the second in all."""
_FIRST_ROUND = 8
_CONTRIBUTORS = 10


@dataclass(frozen=True)
class Contributor:
    """One type of fault on one branch or bus."""

    branch: str | None
    bus: str | None
    type: str
    faults_per_year: float
    instability_given_fault: Estimate
    share: float
    """Of the whole probability of instability."""


@dataclass(frozen=True)
class StabilityRisk:
    """How likely a fault is over a period, and how likely it is to end in instability."""

    timestamp: datetime
    period_hours: float
    fault_probability: float
    """Of at least one fault in the period."""
    instability_given_fault: Estimate
    instability_probability: Estimate
    """Of at least one loss of synchronism in the period."""
    separation_probability: Estimate
    """Of a fault whose clearing leaves machines in different islands, stable or not."""
    expected_cost: Estimate
    """Of instability and of remedial actions, over the period."""
    unresolved_probability: float
    """Of sampled states with no power flow. It is inside the upper ends of the intervals."""
    contributors: tuple[Contributor, ...]
    simulations: int
    converged: bool
    assumptions: tuple[str, ...]
    compute_seconds: float


def stability_risk(
    grid: Grid,
    snapshot: Snapshot,
    model: FaultModel,
    cov: float = 0.1,
    seed: int | None = None,
    budget_seconds: float = math.inf,
    *,
    clock: Callable[[], float] = float,
    period_hours: float = 1.0,
    conditions: Conditions | None = None,
    plain: bool = False,
    mapper: Mapper = map,
) -> StabilityRisk:
    """The risk with the snapshot held for the period, or else averaged over `conditions`.

    Faults come as a Poisson process of rate λ and each is unstable with probability p, so the
    probability of instability within t is 1 − exp(−λpt). `plain` asks for plain Monte Carlo.
    """
    started, grid = clock(), switched(grid, snapshot)
    require_machine_data(grid)
    sites, conditions = model.sites(grid), conditions or Conditions.of(grid, snapshot)
    if plain:
        conditions = replace(conditions, forcing=0 * conditions.forcing)
    in_service = _in_service(grid, conditions)
    rates = faults_per_year(grid, snapshot, sites) * (in_service > 0)
    if not rates.any():
        raise InputError(f"{grid.name}: no branch or bus in service has a fault rate above 0")
    study = FaultStudy(grid, model, conditions, FaultTable(grid, sites, rates))
    assumptions = _assumptions(study)
    levels = range(len(conditions.levels))
    clearing_map = partial(
        study.clearing_map, clock=clock, seconds=budget_seconds / 2 / len(levels)
    )
    clearing_maps = [None for _ in levels] if plain else list(mapper(clearing_map, levels))
    for sums in refine(study, clearing_maps, seed, mapper):
        if (converged := has_converged(sums, cov)) or clock() - started > budget_seconds:
            break

    mapped = all(each.complete for each in clearing_maps if each)
    faults = rates.sum() * period_hours / HOURS_PER_YEAR
    up = rates @ in_service / rates.sum()
    unstable, unresolved = instability(sums), _mean(sums, UNRESOLVED)
    unstable = replace(unstable, high=unstable.high + unresolved.high)
    return StabilityRisk(
        timestamp=snapshot.timestamp,
        period_hours=period_hours,
        fault_probability=-math.expm1(-faults * up),
        instability_given_fault=_probability(unstable.scaled(1 / up)),
        instability_probability=_at_least_once(_probability(unstable, up).scaled(faults)),
        separation_probability=_at_least_once(_mean(sums, SEPARATED).scaled(faults)),
        expected_cost=_cost(study, sums, unstable).scaled(faults),
        unresolved_probability=min(unresolved.mean, 1.0),
        contributors=_contributors(study, sums, in_service),
        simulations=sums.simulations,
        converged=converged and mapped and unresolved.mean <= cov * unstable.mean,
        assumptions=assumptions,
        compute_seconds=clock() - started,
    )


def refine(
    study: FaultStudy, clearing_maps: list[ClearingMap | None], seed: int | None, mapper: Mapper
) -> Iterator[TrialSums]:
    """Ever larger sums, until it is clear that more would not help."""
    seed = int(np.random.default_rng(seed).integers(2**63))
    mapped = sum(each.simulations for each in clearing_maps if each)
    sums, start = replace(study.empty_sums(), simulations=mapped), 0
    while True:
        # Pieces learn only from earlier rounds, so the answer is the same on any number of workers.
        piece = partial(
            study.piece, clearing_maps, sums if any(clearing_maps) else study.empty_sums(), seed
        )
        indices = range(start, start + max(start // 2, _FIRST_ROUND))
        start = indices.stop
        for more in mapper(piece, indices):
            yield (sums := sums + more)
            if max(sums.simulations - mapped, sums.trials) >= min(
                _PATIENCE * (1 + sums.hits), _MOST_SIMULATIONS
            ):
                return


def has_converged(sums: TrialSums, cov: float) -> bool:
    enough = sums.trials >= _LEAST_TRIALS and sums.hits >= _LEAST_HITS
    return enough and instability(sums).cov <= cov


def instability(sums: TrialSums) -> Estimate:
    """Per fault. With few hits, the upper end allows for the weightiest that could yet come."""
    estimate = _mean(sums, UNSTABLE)
    if sums.hits >= _LEAST_HITS:
        return estimate
    return replace(estimate, high=min(estimate.high + 3 * sums.largest_weight / sums.trials, 1.0))


def _mean(sums: TrialSums, measure: int) -> Estimate:
    return Estimate.of_sums(sums.total[measure], sums.squares[measure], sums.trials)


def _probability(estimate: Estimate, most: float = 1.0) -> Estimate:
    mean, low, high = (float(min(x, most)) for x in (estimate.mean, estimate.low, estimate.high))
    return Estimate(mean, float(estimate.stderr), low, high)


def _at_least_once(events: Estimate) -> Estimate:
    mean, low, high = (-math.expm1(-x) for x in (events.mean, events.low, events.high))
    return Estimate(mean, float(events.stderr * (1 - mean)), low, high)


def _cost(study: FaultStudy, sums: TrialSums, unstable: Estimate) -> Estimate:
    """Instability that was allowed for but not seen is priced at the dearest it could be."""
    cost, unseen = _mean(sums, COST), max(unstable.high - _mean(sums, UNSTABLE).high, 0.0)
    load_mw = max(loading_at(study.grid, s).load_mw.clip(0).sum() for s in study.conditions.levels)
    price = max(site.instability_cost_per_mw for site in study.fault_table.sites)
    return replace(cost, high=cost.high + unseen * price * load_mw)


def _in_service(grid: Grid, conditions: Conditions) -> Floats:
    """The probability that each site is."""
    up = 1 - conditions.down_probability
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        up[list(members)] *= up[group]
    return np.append(up[grid.branch_slice], np.ones(len(grid.buses.ids)))


def _assumptions(study: FaultStudy) -> tuple[str, ...]:
    """Those of the likeliest state. If that is the only state, it must have a power flow."""
    conditions, said = study.conditions, study.grid.assumptions + study.model.assumptions
    try:
        likeliest = study.simulator(
            int(conditions.level_probability.argmax()), conditions.usually_down
        )
    except NoPowerFlow:
        if conditions.certain:
            raise
        return said
    return said + likeliest.point.assumptions


def _contributors(
    study: FaultStudy, sums: TrialSums, in_service: Floats
) -> tuple[Contributor, ...]:
    totals, squares = sums.by_fault
    share = study.fault_table.share.sum(axis=2) * in_service[:, None]
    largest = np.argsort(-totals, axis=None, kind="stable")[:_CONTRIBUTORS]
    return tuple(
        Contributor(
            *site_names(study.grid, at[0]),
            type=TYPES[at[1]],
            faults_per_year=float(share[at] * study.fault_table.faults_per_year.sum()),
            instability_given_fault=_probability(
                Estimate.of_sums(totals[at], squares[at], sums.trials).scaled(1 / share[at])
            ),
            share=float(totals[at] / totals.sum()),
        )
        for at in zip(*np.unravel_index(largest, totals.shape), strict=True)
        if totals[at] > 0
    )
