"""Independent, repeatable pieces of a stability study, which may run anywhere."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from models.arrays import Bools, Floats
from models.grid.grid import BASE_MVA, Grid
from models.stability.clearing_map import ClearingMap, batch_size, clearing_map
from models.stability.conditions import Conditions
from models.stability.fault_sampler import OTHER_STATE, SAME_STATE, FaultSampler
from models.stability.fault_table import FaultTable
from models.stability.faults import TYPES, FaultModel
from models.stability.prefault import NoPowerFlow, prefault_state
from models.stability.simulator import Simulator

UNSTABLE, SEPARATED, COST, UNRESOLVED = range(4)
"""What a trial measures, each per fault on the intact grid."""
_STATES_PER_PIECE = 8


@dataclass(frozen=True, eq=False)
class TrialSums:
    """Sums over trials. A trial is one fault, or one sampled state with its faults."""

    trials: int
    simulations: int
    hits: int
    """Trials that met instability."""
    total: Floats
    squares: Floats
    by_fault: Floats
    """Totals and squares of instability, by site and type."""
    by_level: Floats
    by_outage: Floats
    """Totals of instability by load level, and over the states with each component down."""
    largest_weight: float

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.trials + other.trials,
            self.simulations + other.simulations,
            self.hits + other.hits,
            self.total + other.total,
            self.squares + other.squares,
            self.by_fault + other.by_fault,
            self.by_level + other.by_level,
            self.by_outage + other.by_outage,
            max(self.largest_weight, other.largest_weight),
        )


@dataclass(frozen=True, eq=False)
class FaultStudy:
    """A grid, a fault model and the conditions to study them under."""

    grid: Grid
    model: FaultModel
    conditions: Conditions
    fault_table: FaultTable

    def simulator(self, level: int, down: Bools) -> Simulator:
        return Simulator(prefault_state(self.grid, self.conditions.levels[level], down), self.model)

    def clearing_map(
        self, level: int, clock: Callable[[], float] = float, seconds: float = np.inf
    ) -> ClearingMap | None:
        """Of a load level with its usual outages; None if that has no power flow."""
        deadline = clock() + seconds
        try:
            simulator = self.simulator(level, self.conditions.usually_down)
        except NoPowerFlow:
            return None
        return clearing_map(simulator, self.fault_table, lambda: clock() > deadline)

    def empty_sums(self) -> TrialSums:
        by_fault = np.zeros((2, len(self.fault_table.sites), len(TYPES)))
        by_level, by_outage = 0 * self.conditions.level_probability, 0 * self.conditions.forcing
        return TrialSums(0, 0, 0, np.zeros(4), np.zeros(4), by_fault, by_level, by_outage, 0.0)

    def piece(
        self, clearing_maps: list[ClearingMap | None], earlier: TrialSums, seed: int, index: int
    ) -> TrialSums:
        """More trials, which lean to where the `earlier` ones found risk."""
        rng, conditions = np.random.default_rng([seed, index]), self.conditions
        faults = batch_size(self.grid)
        trust = OTHER_STATE if conditions.samples_outages else SAME_STATE

        @cache
        def sampler(level: int) -> FaultSampler:
            return FaultSampler(self.fault_table, clearing_maps[level], trust, earlier.by_fault[0])

        if conditions.certain:
            simulator = self.simulator(0, conditions.usually_down)
            return self._trials(simulator, sampler(0), rng, 1.0, faults, 1)
        sums = self.empty_sums()
        for _ in range(_STATES_PER_PIECE):
            level, down, weight = conditions.draw(rng, earlier.by_level, earlier.by_outage)
            try:
                state = self.simulator(level, down)
            except NoPowerFlow:
                state = None
            trial = self._trials(state, sampler(level), rng, weight, 1, faults // _STATES_PER_PIECE)
            trial.by_level[level] = trial.by_outage[down] = trial.total[UNSTABLE]
            sums += trial
        return sums

    def _trials(
        self,
        simulator: Simulator | None,
        sampler: FaultSampler,
        rng: np.random.Generator,
        state_weight: float,
        trials: int,
        faults_each: int,
    ) -> TrialSums:
        sites = self.fault_table.sites
        sums = self.empty_sums()
        measured, by_fault = np.zeros((4, trials)), sums.by_fault
        if simulator is None:
            measured[UNRESOLVED] = state_weight
        else:
            faults, weight = sampler.draw(rng, trials * faults_each)
            lost = simulator.unstable(faults) * weight * state_weight / faults_each
            price = np.array([site.instability_cost_per_mw for site in sites])[faults.site]
            load_mw = BASE_MVA * simulator.point.load.real.clip(0).sum()
            separated, action_cost = self._certain_effects(simulator)
            measured[UNSTABLE] = lost.reshape(trials, -1).sum(axis=1)
            measured[SEPARATED] = state_weight * separated
            measured[COST] = (lost * price * load_mw).reshape(trials, -1).sum(axis=1)
            measured[COST] += state_weight * action_cost
            np.add.at(by_fault[0], (faults.site, faults.type), lost)
            if trials == 1:
                by_fault[1] = by_fault[0] ** 2
            else:
                np.add.at(by_fault[1], (faults.site, faults.type), lost**2)
        return replace(
            sums,
            trials=trials,
            simulations=0 if simulator is None else trials * faults_each,
            hits=int(np.count_nonzero(measured[UNSTABLE])),
            total=measured.sum(axis=1),
            squares=(measured**2).sum(axis=1),
            largest_weight=state_weight * sampler.largest_weight,
        )

    def _certain_effects(self, simulator: Simulator) -> tuple[float, float]:
        """The share of faults that split the grid, and their mean cost in remedial actions."""
        share = self.fault_table.share.sum(axis=(1, 2)) * simulator.in_service
        separated = cost = 0.0
        for index in np.flatnonzero(share).tolist():
            separated += share[index] * simulator.separates(index)
            if (site := self.fault_table.sites[index]).trip or site.shed_mw:
                rejected_mw, shed_mw = simulator.action_mw(index)
                cost += share[index] * rejected_mw * site.rejection_cost_per_mw
                cost += share[index] * shed_mw * site.shedding_cost_per_mw
        return separated, cost
