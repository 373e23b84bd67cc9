"""The forecasts of the system's state, by the component model and by the Markov chains."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Floats, Ints, sum_by
from models.assessment.method import horizon_hours
from models.assessment.results import STATES, State
from models.fitting.feed import Feed
from models.verification.checks import Check, check
from models.verification.reliability import Chances, Curve, binned

Model = Literal["component", "markov"]
Forecaster = Callable[[Ints, str], Floats]
"""For these rows of the feed and a horizon, each state's probability. NaN where there is none."""

_NAMES = {"component": "the component model", "markov": "the Markov chain"}
_RISK = STATES.index("risk")
_BLOCK_HOURS = 7 * 24
_LEAST_PROBABILITY = 1e-12


@dataclass(frozen=True)
class StateScore:
    """How well one model foretold the state at one horizon. For each score, less is better."""

    model: Model
    horizon: str
    cases: int
    expected: dict[State, float]
    observed: dict[State, int]
    brier_score: float
    brier_score_of_no_change: float
    """That of saying that the state will stay as it is."""
    log_score: float


class States(NamedTuple):
    """The part of a verification that is about the three states."""

    checks: list[Check]
    scores: list[StateScore]
    curves: list[Curve]


def verify_states(
    feed: Feed, state: Ints, horizons: tuple[str, ...], forecasters: Mapping[Model, Forecaster]
) -> States:
    """`state` is by row, and −1 for one with no result. A horizon's forecasts do not overlap."""
    found = States([], [], [])
    for model, forecast in forecasters.items():
        changes = []
        for horizon in horizons:
            if np.isinf(hours := horizon_hours(horizon)):
                continue
            rows, later = feed.standing_after(feed.spaced(hours), hours)
            probability = forecast(rows, horizon)
            known = (state[rows] >= 0) & (state[later] >= 0) & ~np.isnan(probability).any(axis=1)
            if not known.any():
                continue
            start, end, probability = state[rows[known]], state[later[known]], probability[known]
            block = (feed.watched_hours[rows[known]] // _BLOCK_HOURS).astype(np.int64)
            found.scores.append(_score(model, horizon, start, end, probability))
            found.checks.append(_losses(model, horizon, start, end, probability, block))
            case, other = np.nonzero(np.arange(len(STATES)) != start[:, None])
            changes.append((probability[case, other], 1.0 * (end[case] == other), block[case]))
        if changes:
            name = f"A new state, by {_NAMES[model]}"
            found.curves.append(
                binned(name, Chances(*map(np.concatenate, zip(*changes, strict=True))))
            )
    return found


def _score(model: Model, horizon: str, start: Ints, end: Ints, probability: Floats) -> StateScore:
    came = np.eye(len(STATES), dtype=int)[end]
    return StateScore(
        model,
        horizon,
        cases=len(end),
        expected=dict(zip(STATES, probability.sum(axis=0).tolist(), strict=True)),
        observed=dict(zip(STATES, came.sum(axis=0).tolist(), strict=True)),
        brier_score=float(((probability - came) ** 2).sum(axis=1).mean()),
        brier_score_of_no_change=2 * float((start != end).mean()),
        log_score=-float(np.log(probability[came == 1].clip(_LEAST_PROBABILITY)).mean()),
    )


def _losses(
    model: Model, horizon: str, start: Ints, end: Ints, probability: Floats, block: Ints
) -> Check:
    """Only from times with no loss, so that a long loss counts once."""
    before = start != _RISK
    return check(
        f"losses at {horizon}, {model}",
        (f"at {horizon}, load is lost", f"{_NAMES[model]} said"),
        sum_by(block, before * (end == _RISK) * 1.0),
        sum_by(block, before * probability[:, _RISK]),
    )
