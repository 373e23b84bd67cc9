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
from models.estimate import Estimate
from models.grid.grid import HOURS_PER_YEAR, Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.stability.catalogue import Catalogue
from models.stability.conditions import Conditions
from models.stability.faults import TYPES, FaultModel, faults_per_year, site_names
from models.stability.prefault import NoPowerFlow, require_machine_data
from models.stability.survey import Survey
from models.stability.trials import COST, SEPARATED, UNRESOLVED, UNSTABLE, Study, Tally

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
    started = clock()
    require_machine_data(grid)
    sites, conditions = model.sites(grid), conditions or Conditions.of(grid, snapshot)
    if plain:
        conditions = replace(conditions, forcing=0 * conditions.forcing)
    in_service = _in_service(grid, conditions)
    rates = faults_per_year(grid, snapshot, sites) * (in_service > 0)
    if not rates.any():
        raise InputError(f"{grid.name}: no branch or bus in service has a fault rate above 0")
    study = Study(grid, model, conditions, Catalogue(grid, sites, rates))
    assumptions = _assumptions(study)
    levels = range(len(conditions.levels))
    survey = partial(study.survey, clock=clock, seconds=budget_seconds / 2 / len(levels))
    surveys = [None for _ in levels] if plain else list(mapper(survey, levels))
    for tally in refine(study, surveys, seed, mapper):
        if (converged := has_converged(tally, cov)) or clock() - started > budget_seconds:
            break

    surveyed = all(each.complete for each in surveys if each)
    faults = rates.sum() * period_hours / HOURS_PER_YEAR
    up = rates @ in_service / rates.sum()
    unstable, unresolved = instability(tally), _mean(tally, UNRESOLVED)
    unstable = replace(unstable, high=unstable.high + unresolved.high)
    return StabilityRisk(
        timestamp=snapshot.timestamp,
        period_hours=period_hours,
        fault_probability=-math.expm1(-faults * up),
        instability_given_fault=_probability(unstable.scaled(1 / up)),
        instability_probability=_at_least_once(_probability(unstable, up).scaled(faults)),
        separation_probability=_at_least_once(_mean(tally, SEPARATED).scaled(faults)),
        expected_cost=_cost(study, tally, unstable).scaled(faults),
        unresolved_probability=min(unresolved.mean, 1.0),
        contributors=_contributors(study, tally, in_service),
        simulations=tally.simulations,
        converged=converged and surveyed and unresolved.mean <= cov * unstable.mean,
        assumptions=assumptions,
        compute_seconds=clock() - started,
    )


def refine(
    study: Study, surveys: list[Survey | None], seed: int | None, mapper: Mapper
) -> Iterator[Tally]:
    """Ever larger tallies, until it is clear that more would not help."""
    seed = int(np.random.default_rng(seed).integers(2**63))
    surveyed = sum(each.simulations for each in surveys if each)
    tally, start = replace(study.empty_tally(), simulations=surveyed), 0
    while True:
        # Pieces learn only from earlier rounds, so the answer is the same on any number of workers.
        piece = partial(study.piece, surveys, tally if any(surveys) else study.empty_tally(), seed)
        indices = range(start, start + max(start // 2, _FIRST_ROUND))
        start = indices.stop
        for more in mapper(piece, indices):
            yield (tally := tally + more)
            if max(tally.simulations - surveyed, tally.trials) >= min(
                _PATIENCE * (1 + tally.hits), _MOST_SIMULATIONS
            ):
                return


def has_converged(tally: Tally, cov: float) -> bool:
    enough = tally.trials >= _LEAST_TRIALS and tally.hits >= _LEAST_HITS
    return enough and instability(tally).cov <= cov


def instability(tally: Tally) -> Estimate:
    """Per fault. With few hits, the upper end allows for the weightiest that could yet come."""
    estimate = _mean(tally, UNSTABLE)
    if tally.hits >= _LEAST_HITS:
        return estimate
    return replace(estimate, high=min(estimate.high + 3 * tally.largest_weight / tally.trials, 1.0))


def _mean(tally: Tally, measure: int) -> Estimate:
    return _estimate(tally.total[measure], tally.squares[measure], tally.trials)


def _estimate(total: float, squares: float, trials: int) -> Estimate:
    mean = total / trials
    variance = squares / trials - mean**2
    # Rounding must not make a constant look uncertain.
    return Estimate.normal(mean, math.sqrt(variance / trials) if variance > 1e-12 * mean**2 else 0)


def _probability(estimate: Estimate, most: float = 1.0) -> Estimate:
    mean, low, high = (float(min(x, most)) for x in (estimate.mean, estimate.low, estimate.high))
    return Estimate(mean, float(estimate.stderr), low, high)


def _at_least_once(events: Estimate) -> Estimate:
    mean, low, high = (-math.expm1(-x) for x in (events.mean, events.low, events.high))
    return Estimate(mean, float(events.stderr * (1 - mean)), low, high)


def _cost(study: Study, tally: Tally, unstable: Estimate) -> Estimate:
    """Instability that was allowed for but not seen is priced at the dearest it could be."""
    cost, unseen = _mean(tally, COST), max(unstable.high - _mean(tally, UNSTABLE).high, 0.0)
    load_mw = max(loading_at(study.grid, s).load_mw.clip(0).sum() for s in study.conditions.levels)
    price = max(site.instability_cost_per_mw for site in study.catalogue.sites)
    return replace(cost, high=cost.high + unseen * price * load_mw)


def _in_service(grid: Grid, conditions: Conditions) -> Floats:
    """The probability that each site is."""
    up = 1 - conditions.down_probability
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        up[list(members)] *= up[group]
    return np.append(up[grid.branch_slice], np.ones(len(grid.buses.ids)))


def _assumptions(study: Study) -> tuple[str, ...]:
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


def _contributors(study: Study, tally: Tally, in_service: Floats) -> tuple[Contributor, ...]:
    totals, squares = tally.by_fault
    share = study.catalogue.share.sum(axis=2) * in_service[:, None]
    largest = np.argsort(-totals, axis=None, kind="stable")[:_CONTRIBUTORS]
    return tuple(
        Contributor(
            *site_names(study.grid, at[0]),
            type=TYPES[at[1]],
            faults_per_year=float(share[at] * study.catalogue.faults_per_year.sum()),
            instability_given_fault=_probability(
                _estimate(totals[at], squares[at], tally.trials).scaled(1 / share[at])
            ),
            share=float(totals[at] / totals.sum()),
        )
        for at in zip(*np.unravel_index(largest, totals.shape), strict=True)
        if totals[at] > 0
    )
