"""What runs inside the worker processes that assess risk."""

import json
import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from adapters.cores import assessment_threads
from adapters.history.entry import Parts
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.results import Message, has_converged, is_explained
from models.arrays import Floats
from models.assessment.assessment import Assessment
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.markov.priors import Priors
from models.operating.overloaded import overloaded_branches
from models.operating.overloads import find_overloads
from models.outlook.planning import Planning
from models.steps import Steps, finish
from monitor.daemon.job import Answer

log = logging.getLogger(__name__)

Clock = Callable[[], float]

_SHARE_FOR_A_NEW_PRIOR = 0.25
"""Of the budget. A mode's first result waits so long at most, to have a prior of its own."""


@dataclass
class _PriorSample:
    snapshot: Snapshot
    steps: Steps[Floats]
    seconds: float = 0.0


class _Work:
    """An assessment, and its explanation once that is begun."""

    def __init__(self, assessment: Assessment) -> None:
        self.assessment = assessment

    def result(self, budget_seconds: float) -> Message:
        return plain(self.assessment.run(budget_seconds)) | {"overloaded": self._overloaded}

    def explanation(self, budget_seconds: float) -> Message:
        return plain(self._explainer.run(budget_seconds))

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.assessment)

    @cached_property
    def _overloaded(self) -> Message | None:
        point, operating = self.assessment.point, self.assessment.result.operating
        return plain(overloaded_branches(point, operating)) if point and operating else None


class LiveAssessor:
    """Holds the live snapshot's assessment, and one earlier one that is being finished."""

    def __init__(self, clock: Clock, grid: Grid, method: Method, learned: Path) -> None:
        self._clock, self._learned = clock, learned
        self._assessor = Assessor(grid, method, clock, assessment_threads())
        self._priors = _restore(self._assessor, learned)
        self._sample: _PriorSample | None = None
        self._live: _Work
        self._earlier: tuple[str, _Work] | None = None
        self._snapshot = Snapshot(datetime.now(UTC))
        if not self._priors.modes:
            # Something to stand in until a mode has its own, and a measure of what that costs.
            self.sample_prior(math.inf)

    def assess(self, snapshot: Snapshot, budget_seconds: float) -> Answer:
        self._snapshot, self._live = snapshot, _Work(self._assessor.begin(snapshot))
        result = self._live.result(budget_seconds)
        spare_seconds = min(
            budget_seconds - result["compute_seconds"], _SHARE_FOR_A_NEW_PRIOR * budget_seconds
        )
        if snapshot.mode not in self._priors.modes and self._priors.cost_seconds < spare_seconds:
            self.sample_prior(spare_seconds)
        return self._answer(result)

    def refine(self, budget_seconds: float) -> Answer:
        return self._answer(self._live.result(budget_seconds))

    def explain(self, budget_seconds: float) -> dict[str, Any]:
        return self._live.explanation(budget_seconds)

    def finish(
        self, key: str, snapshot: Snapshot, needs_figures: bool, budget_seconds: float
    ) -> tuple[Message, bool]:
        """A turn at an earlier snapshot: its result so far, and whether that is the end of it."""
        if self._earlier is None or self._earlier[0] != key:
            self._earlier = key, _Work(self._assessor.what_if(snapshot))
        work = self._earlier[1]
        result = work.result(budget_seconds) | {"explanation": None}
        if work.assessment.finished or has_converged(result) or not needs_figures:
            result["explanation"] = work.explanation(budget_seconds)
        if is_explained(result):
            self._earlier = None
        return result, is_explained(result)

    def sample_prior(self, budget_seconds: float) -> tuple[bool, Floats | None]:
        """Whether there is more to do, and the present mode's rates if a sample has just ended."""
        if self._sample is None and self._priors.is_due(self._snapshot):
            steps = self._assessor.transition_rates(self._snapshot)
            self._sample = _PriorSample(self._snapshot, steps)
        if (sample := self._sample) is None:
            return False, None
        start = now = self._clock()
        try:
            while now - start < budget_seconds:
                # One that fails is dropped. Giving way, which the clock raises, keeps it.
                self._sample = None
                next(sample.steps)
                self._sample = sample
                now = self._clock()
        except StopIteration as end:
            self._priors.add(sample.snapshot, end.value, sample.seconds + now - start)
            return self._priors.is_due(self._snapshot), self._priors.rates(self._snapshot.mode)
        finally:
            sample.seconds += now - start
        return True, None

    def fill_in(self, snapshot: Snapshot, budget_seconds: float) -> dict[str, Any]:
        return _Work(self._assessor.begin(snapshot)).result(budget_seconds)

    def save(self) -> None:
        arrays: dict[str, Any] = self._assessor.learned() | self._priors.arrays()
        partial = self._learned.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self._learned)

    def _answer(self, result: Message) -> Answer:
        rates_per_hour = self._priors.rates(self._snapshot.mode)
        return Answer(result, rates_per_hour, not self._live.assessment.finished)


class BacklogAssessor:
    """Its budget is processor time: a low priority may slow it, but must not cost precision."""

    def __init__(self, clock: Clock, grid: Grid, method: Method, learned: Path) -> None:
        self._assessor = Assessor(grid, method, time.process_time, threads=1)
        _restore(self._assessor, learned)

    def fill_in(self, snapshot: Snapshot, budget_seconds: float) -> dict[str, Any]:
        return _Work(self._assessor.begin(snapshot)).result(budget_seconds)


class WhatIfAssessor:
    """Answers what-ifs with an engine of its own, started from what the live one has saved."""

    def __init__(self, clock: Clock, grid: Grid, method: Method, learned: Path) -> None:
        self._assessor = Assessor(grid, method, clock, threads=1)
        self._priors = _restore(self._assessor, learned)

    def what_if(self, snapshot: Snapshot, budget_seconds: float, explained: bool) -> Answer:
        work = _Work(self._assessor.what_if(snapshot))
        result = work.result(budget_seconds)
        result["explanation"] = work.explanation(budget_seconds) if explained else None
        if not self._priors.modes:
            self._priors.add(snapshot, finish(self._assessor.transition_rates(snapshot)), 0.0)
        return Answer(result, self._priors.rates(snapshot.mode), False)

    def overloads(self, snapshot: Snapshot) -> Message:
        assessment = self._assessor.what_if(snapshot)
        assert assessment.point
        return plain(finish(find_overloads(assessment.point, assessment.method.overload_from)))


class OutlookAssessor:
    """Works on one outlook at a time. Its budget is processor time, as for the backlog."""

    def __init__(
        self, clock: Clock, grid: Grid, unamended: Grid | None, method: Method, learned: Path
    ) -> None:
        self._grid, self._unamended = grid, unamended
        self._assessor = Assessor(grid, method, time.process_time, threads=1)
        _restore(self._assessor, learned)
        self._periods: dict[str, Snapshot] = {}
        """By document. Most are the same from one outlook to the next."""
        self._planning: Planning

    def begin(self, live: Snapshot, documents: list[str], parts: Parts) -> str | None:
        """Says which periods it leaves out, if any."""
        unfit = self._read(documents, parts)
        self._planning = Planning(self._assessor, live, [*self._periods.values()])
        return unfit

    def run(self, budget_seconds: float) -> tuple[Message, bool]:
        """The outlook so far, and whether that is the end of it."""
        return plain(self._planning.run(budget_seconds)), self._planning.finished

    def answer(
        self,
        live: Snapshot,
        documents: list[str],
        parts: Parts,
        request: tuple[str, float],
        budget_seconds: float,
    ) -> Message:
        planning = Planning(self._assessor, live, self._all(documents, parts), requests=[request])
        return plain(planning.run(budget_seconds))

    def explain(self, live: Snapshot, documents: list[str], parts: Parts) -> Message:
        """The last of these periods, with its explanation and what it has out."""
        periods = self._all(documents, parts)
        period, out = finish(Planning(self._assessor, live, periods).explained(periods[-1]))
        return plain(period) | {"out": out, "as_of": plain(live.timestamp)}

    def _all(self, documents: list[str], parts: Parts) -> list[Snapshot]:
        if unfit := self._read(documents, parts):
            raise InputError(f"the schedule has {unfit}")
        return [*self._periods.values()]

    def _read(self, documents: list[str], parts: Parts) -> str | None:
        """A period was checked when it came, but the case may have been replaced since."""
        exports, periods, unfit = Exports(self._grid, self._unamended, lambda _: parts), {}, []
        for text in documents:
            try:
                periods[text] = self._periods.get(text) or exports.snapshot(
                    exports.canonical(json.loads(text), period=True)
                )
            except InputError as error:
                unfit.append(f"{json.loads(text)['timestamp']}: {error}")
        self._periods = periods
        if unfit:
            return f"periods that do not fit the case, {len(unfit)} in all, such as {unfit[0]}"
        return None


def _restore(assessor: Assessor, learned: Path) -> Priors:
    """What is missing, stale or damaged is simply learned again."""
    try:
        with np.load(learned, allow_pickle=False) as file:
            arrays: Mapping[str, np.ndarray] = dict(file)
        priors = Priors.from_arrays(arrays)
        assessor.restore(arrays)
    except FileNotFoundError:
        return Priors()
    except Exception as error:  # A damaged archive fails in many ways.
        log.warning("%s will be rebuilt: %s", learned, error)
        return Priors()
    log.debug("restored %s", learned)
    return priors
