"""Evaluates a sample, with the ELM standing in for most of the dear solves where that pays.

Each predicted state is still solved with a known probability π, and counts as
prediction + (exact − prediction) / π if it is, or as the prediction if not. The expectation of that
is the exact value whatever the prediction, so a poor ELM costs variance and never bias.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import Evaluator, States, sampled_shed_mw, screen, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import UNRESOLVED_MW, Catalogue
from models.failure_modes.failure_modes import FailureModes, explained_mw, greatest_mw
from models.grid.grid import Grid
from models.grid.loading import Loading
from models.sampling import elm
from models.sampling.elm import Elm
from models.statistics.loss_of_load import EDNS_TOLERANCE
from models.steps import Steps

_KEPT_STATES = 2000
_FEWEST_TO_TRAIN = 100
_KEPT_CHECKS = 500
_LEAST_CHECKED, _LEAST_PROBED = 0.05, 0.2
_ADDED_VARIANCE = 0.1
"""The relative variance that skipping solves may add to each draw."""
_WORK_PER_PREDICTION = 20.0
"""With its share of the training."""


@dataclass(frozen=True, eq=False)
class Evaluated:
    exact_mw: Floats
    """0 where the state was predicted, and NaN where it is unresolved."""
    lost: Floats
    """Unbiased for 1 in a losing or unresolved state, and 0 in any other."""
    shed_mw: Floats
    """Unbiased for the shed of resolved states."""
    unresolved: Floats


@dataclass(eq=False)
class Surrogate:
    """The ELM of one operating mode, with its training set and its record."""

    INPUTS: ClassVar = 6 + elm.PROJECTED

    x: Floats = field(default_factory=lambda: np.zeros((0, Surrogate.INPUTS)))
    y_mw: Floats = field(default_factory=lambda: np.zeros(0))
    checks: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    """Recent states solved after they were predicted: P(loss), predicted MW and exact MW."""
    model: Elm | None = None
    settled_error: float = np.nan
    """The model's error on the first states checked after its training."""
    trained_on: int = 0
    solve_work: float = 0.0
    """What solving a whole sample exactly costs for each state in it, as last seen."""
    always: bool = False
    """Whether to use the ELM even where it does not pay."""
    frozen: bool = False

    def evaluate(
        self,
        grid: Grid,
        evaluator: Evaluator,
        loading: Loading,
        modes: FailureModes,
        states: States,
        influence: Floats | None,
        rng: np.random.Generator,
    ) -> Steps[Evaluated]:
        """`influence` is each state's weight over LOLP, and over EDNS.

        With none, the states are probes for new losses, and any that might lose load is solved.
        """
        if not self.always and self.solve_work < 2 * (evaluator.screen_work + _WORK_PER_PREDICTION):
            before = evaluator.work
            exact = yield from sampled_shed_mw(evaluator, loading, states)
            self.solve_work = (evaluator.work - before) / len(states)
            return solved_exactly(exact)

        screening = yield from screen(evaluator, loading, states)
        exact, rows = screening.shed_mw, np.flatnonzero(np.isnan(screening.shed_mw))
        x = _inputs(grid, loading, modes, states[rows], screening.features[rows])
        lost, predicted_mw, chance = np.zeros(len(rows)), np.zeros(len(rows)), np.ones(len(rows))
        if self.model:
            lost, predicted_mw = self.model.predict(x)
            if influence is None:
                chance = (_LEAST_PROBED + 3 * lost).clip(max=1)
            else:
                chance = self._chance_of_check(lost, predicted_mw, influence[rows])
        checked = rng.random(len(rows)) < chance
        before = evaluator.work
        exact[rows[checked]] = yield from shed_mw(evaluator, loading, states[rows[checked]])
        per_solve = (evaluator.work - before) / max(int(checked.sum()), 1)
        self.solve_work = per_solve * len(rows) / max(len(states), 1)
        evaluator.decided["elm"] += int(np.count_nonzero(~checked))

        exact[rows[~checked]] = 0.0
        whole = solved_exactly(exact)
        # The ELM learns an unresolved state as the nominal loss that its failure mode has.
        unresolved = np.isclose(x[:, 0], UNRESOLVED_MW) * lost
        guesses = lost, predicted_mw * (1 - unresolved), unresolved
        for values, predicted in zip(
            (whole.lost, whole.shed_mw, whole.unresolved), guesses, strict=True
        ):
            values[rows] = predicted + np.where(checked, values[rows] - predicted, 0.0) / chance
        found_mw = np.nan_to_num(exact[rows], nan=UNRESOLVED_MW)
        if not self.frozen:
            self._learn(x[checked], np.column_stack([lost, predicted_mw, found_mw])[checked])
        return whole

    def screened(self, rng: np.random.Generator, known: Catalogue, probes: States) -> Steps[Floats]:
        """For a search: only a share of the probes that the ELM calls safe are solved."""
        view = known.grid, known.evaluator, known.loading, known.modes
        return (yield from self.evaluate(*view, probes, None, rng)).exact_mw

    def _chance_of_check(self, lost: Floats, predicted_mw: Floats, influence: Floats) -> Floats:
        """Higher for a state that weighs more, or is of a kind the model has got wrong."""
        said, said_mw, exact_mw = self.checks.T
        miss, miss_mw = (exact_mw > LOSS_MW) - said, (exact_mw - said_mw) / (said_mw + 1)
        variance = np.empty(len(lost))
        for losing in (False, True):
            seen, rows = (said > 0.5) == losing, (lost > 0.5) == losing
            count = np.count_nonzero(seen) + 1
            of_lolp = (miss[seen] @ miss[seen] + 1) / count * influence[rows, 0] ** 2
            spread_mw = influence[rows, 1] * (predicted_mw[rows] + 1) / EDNS_TOLERANCE
            of_edns = (miss_mw[seen] @ miss_mw[seen] + 1) / count * spread_mw**2
            variance[rows] = np.maximum(of_lolp, of_edns)
        return (variance / (variance + _ADDED_VARIANCE)).clip(_LEAST_CHECKED, 1)

    def _learn(self, x: Floats, checks: Floats) -> None:
        """Retrain when the error has drifted, or there is twice as much to learn from."""
        self.x = np.vstack([self.x, x])[-_KEPT_STATES:]
        self.y_mw = np.concatenate([self.y_mw, checks[:, 2]])[-_KEPT_STATES:]
        drifted = False
        if self.model and len(checks):
            self.checks = np.vstack([self.checks, checks])[-_KEPT_CHECKS:]
            error = 1.0 - within_5_percent(self.checks[-max(len(checks), _FEWEST_TO_TRAIN) :])
            if np.isnan(self.settled_error):
                self.settled_error = error
            drifted = error > 1.5 * self.settled_error + 0.03
        if drifted or len(self.y_mw) >= 2 * self.trained_on:
            self.train()

    def train(self) -> None:
        if len(self.y_mw) >= _FEWEST_TO_TRAIN:
            self.model, self.trained_on = Elm.trained(self.x, self.y_mw), len(self.y_mw)
            self.settled_error = np.nan


def solved_exactly(exact_mw: Floats) -> Evaluated:
    lost = ~(exact_mw <= LOSS_MW)
    return Evaluated(
        exact_mw,
        lost.astype(float),
        np.where(exact_mw > LOSS_MW, exact_mw, 0.0),
        np.isnan(exact_mw) * 1.0,
    )


def within_5_percent(checks: Floats) -> float:
    _, said_mw, exact_mw = checks.T
    return float(np.mean(np.abs(said_mw - exact_mw) <= 0.05 * exact_mw + LOSS_MW))


def _inputs(
    grid: Grid, loading: Loading, modes: FailureModes, states: States, features_mw: Floats
) -> Floats:
    bound_mw = np.maximum(greatest_mw(modes, states), features_mw[:, 0])
    running_mw = ~states.down[:, grid.generator_slice] @ loading.capacity_mw
    margin_mw = running_mw - loading.load_mw.sum() * (1 + states.load_error)
    beyond_mw = (explained_mw(modes, states) - bound_mw).clip(0)
    return elm.inputs(np.column_stack([bound_mw, beyond_mw, margin_mw, features_mw]), states.down)
