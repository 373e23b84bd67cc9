"""Evaluates a sample, with the ELM standing in for most of the dear solves where that pays.

Each predicted state is still solved with a known probability π, and counts as
prediction + (exact − prediction) / π if it is, or as the prediction if not. The expectation of that
is the exact value whatever the prediction, so a poor ELM costs variance and never bias.
"""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import States, sampled_shed_mw, screen, shed_mw
from models.curtailment.solution import LOSS_MW
from models.failure_modes.catalogue import UNRESOLVED_MW, Catalogue, counted_mw
from models.failure_modes.failure_modes import known_shed_mw
from models.sampling import elm
from models.sampling.accumulator import terms_of
from models.sampling.elm import Elm
from models.statistics.loss_of_load import EDNS_TOLERANCE, LOST, SHED, UNRESOLVED
from models.steps import Steps

_KEPT_STATES = 2000
_FEWEST_TO_TRAIN = 100
_KEPT_CHECKS = 500
_LEAST_CHECKED, _LEAST_PROBED = 0.05, 0.2
_ADDED_VARIANCE = 0.1
"""The relative variance that skipping solves may add to each draw."""
_WORK_PER_PREDICTION = 20.0
"""With its share of the training."""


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
        self, known: Catalogue, states: States, influence: Floats | None, rng: np.random.Generator
    ) -> Steps[tuple[Floats, Floats]]:
        """The shed of the states that were solved, with 0 for the rest; and the terms of all.

        `influence` is each state's weight over LOLP, and over EDNS. With none, the states are
        probes for new losses, and any that might lose load is solved.
        """
        evaluator, loading, thresholds_mw = known.evaluator, known.loading, known.levels_mw[1:]
        if not self.always and self.solve_work < 2 * (evaluator.screen_work + _WORK_PER_PREDICTION):
            before = evaluator.work
            exact = yield from sampled_shed_mw(evaluator, loading, states)
            self.solve_work = (evaluator.work - before) / len(states)
            return exact, terms_of(exact, thresholds_mw)

        screening = yield from screen(evaluator, loading, states)
        exact, rows = screening.shed_mw, np.flatnonzero(np.isnan(screening.shed_mw))
        x = _inputs(known, states[rows], screening.features[rows])
        lost, predicted_mw, chance = np.zeros(len(rows)), np.zeros(len(rows)), np.ones(len(rows))
        if self.model:
            lost, predicted_mw = self.model.predict(x)
            if influence is None:
                chance = (_LEAST_PROBED + 3 * lost).clip(max=1)
            else:
                chance = self._chance_of_check(lost, predicted_mw, influence[rows])
        # A severe loss is too rare for the model to have learned, so each likely one is solved.
        chance[np.maximum(predicted_mw, x[:, 0]) > min(thresholds_mw, default=np.inf) / 2] = 1.0
        checked = rng.random(len(rows)) < chance
        before = evaluator.work
        exact[rows[checked]] = yield from shed_mw(evaluator, loading, states[rows[checked]])
        per_solve = (evaluator.work - before) / max(int(checked.sum()), 1)
        self.solve_work = per_solve * len(rows) / max(len(states), 1)
        evaluator.decided["elm"] += int(np.count_nonzero(~checked))

        exact[rows[~checked]] = 0.0
        terms, guess = terms_of(exact, thresholds_mw), terms_of(predicted_mw, thresholds_mw)
        # The ELM learns an unresolved state as the nominal loss that its failure mode has.
        guess[LOST], guess[UNRESOLVED] = lost, np.isclose(x[:, 0], UNRESOLVED_MW) * lost
        guess[SHED] *= 1 - guess[UNRESOLVED]
        terms[:, rows] = guess + np.where(checked, terms[:, rows] - guess, 0.0) / chance
        if not self.frozen:
            checks = np.column_stack([lost, predicted_mw, counted_mw(exact[rows])])
            self._learn(x[checked], checks[checked])
        return exact, terms

    def screened(self, rng: np.random.Generator, known: Catalogue, probes: States) -> Steps[Floats]:
        """For a search: only a share of the probes that the ELM calls safe are solved."""
        return (yield from self.evaluate(known, probes, None, rng))[0]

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


def within_5_percent(checks: Floats) -> float:
    _, said_mw, exact_mw = checks.T
    return float(np.mean(np.abs(said_mw - exact_mw) <= 0.05 * exact_mw + LOSS_MW))


def _inputs(known: Catalogue, states: States, features_mw: Floats) -> Floats:
    total_mw, bound_mw = known_shed_mw(known.modes, states)
    bound_mw = np.maximum(np.minimum(bound_mw, total_mw), features_mw[:, 0])
    running_mw = ~states.down[:, known.grid.generator_slice] @ known.loading.capacity_mw
    margin_mw = running_mw - known.loading.load_mw.sum() * (1 + states.error[:, 0])
    physical_mw = bound_mw, (total_mw - bound_mw).clip(0), margin_mw, features_mw
    return elm.inputs(np.column_stack(physical_mw), states.down)
