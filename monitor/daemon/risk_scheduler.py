"""Decides what the risk worker does next. The newest snapshot always comes first."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from models.errors import InputError
from monitor.daemon.assessment_scheduler import AssessmentScheduler, Shared
from monitor.daemon.job import Answer, Job
from monitor.daemon.worker import GaveWay, WorkerLostError, WorkFailedError

_EARLY_REFINEMENTS, _ALL_REFINEMENTS = 2, 6
_EARLY_EXPLANATIONS, _ALL_EXPLANATIONS = 2, 6
"""Each turn is longer than the last, and is published. The early ones precede the backlog."""
_MOST_GIVE_WAYS = 3
_FIRST_SAVE_SECONDS, _SAVE_SECONDS = 5.0, 300.0


@dataclass
class _Progress:
    """With the assessment that the worker holds."""

    job: Job
    for_history: bool
    refinable: bool
    converged: bool
    """At every horizon. It may still be refinable, for a threshold that is hard to reach."""
    refinements: int = 0
    explainable: bool = True
    explanations: int = 0
    prior_wanted: bool = True
    prior_turns: int = 0


class RiskScheduler(AssessmentScheduler):
    def __init__(self, shared: Shared) -> None:
        super().__init__("assessment", "LiveAssessor", shared)
        shown = shared.live_result.shown
        self._backlog.live = shown.job if shown else None
        self._progress: _Progress | None = None
        self._give_ways = 0
        self._save_at, self._unsaved = time.monotonic() + _FIRST_SAVE_SECONDS, False
        self._noted = self._spool.note("newest")
        self.failure: str | None = None
        """Why the newest snapshot has no result."""

    def work(self, newest: Job | None) -> bool:
        if self._unsaved and time.monotonic() > self._save_at:
            self._save()
        if newest is None:
            return False
        if not (live := self._backlog.live) or newest.digest != live.digest:
            self._assess(newest)
            return True
        converged = self._progress and self._progress.converged
        return (
            self._refine(_EARLY_REFINEMENTS)
            or self._explain(_EARLY_EXPLANATIONS)
            or self._sample_prior(most=1)
            or self._fill_in_when_idle()
            or self._refresh()
            or (not converged and self._refine(_ALL_REFINEMENTS))
            or self._explain(_ALL_EXPLANATIONS)
            or self._sample_prior()
            or self._refine(_ALL_REFINEMENTS)
        )

    def lost(self, error: WorkerLostError) -> None:
        self._progress = None
        super().lost(error)

    def finish(self) -> None:
        if self.running and self._unsaved:
            with suppress(WorkerLostError):
                self._save()

    def _assess(self, job: Job) -> None:
        self._progress, self._unsaved = None, True
        # One that was assessed before a restart, under other settings, keeps its place in history.
        again = vars(job) == self._noted and not self._spool.awaits_assessment(job.digest)
        if answer := self._attempt("assess", job):
            self._live_result.post(job, answer, for_history=not again)
            self._count(answer.result)
            self._progress = _Progress(job, not again, answer.refinable, _converged(answer))
            self._backlog.live, self.failure = job, None

    def _refine(self, most: int) -> bool:
        progress = self._progress
        if not (progress and progress.refinable and progress.refinements < most):
            return False
        budget = self._settings.budget * 2**progress.refinements
        answer: Answer | None = self._spare_call("refine", budget, seconds=budget)
        progress.refinements += 1
        progress.refinable = bool(answer and answer.refinable)
        if answer:
            progress.converged = _converged(answer)
            self._live_result.post(progress.job, answer, progress.for_history)
        return True

    def _explain(self, most: int) -> bool:
        progress = self._progress
        if not (progress and progress.explainable and progress.explanations < most):
            return False
        budget = self._settings.budget * 4 ** (progress.explanations - 1)
        explanation = self._spare_call("explain", budget, seconds=budget)
        progress.explanations += 1
        progress.explainable = bool(explanation and not explanation["complete"])
        if explanation:
            self._live_result.explain(explanation)
        return True

    def _sample_prior(self, most: float = math.inf) -> bool:
        """The worker keeps a sample that is under way, whatever snapshots come."""
        progress = self._progress
        if not (progress and progress.prior_wanted and progress.prior_turns < most):
            return False
        budget = self._settings.budget
        turn = self._spare_call("sample_prior", budget, seconds=budget)
        progress.prior_turns += 1
        progress.prior_wanted, rates_per_hour = turn or (False, None)
        if rates_per_hour is not None:
            self._unsaved = True
            self._live_result.refresh_markov(rates_per_hour)
        return True

    def _fill_in_when_idle(self) -> bool:
        """It gives way to a newer snapshot, but not so often that it is never done."""
        try:
            filled_in = self._fill_in(gives_way=self._give_ways < _MOST_GIVE_WAYS)
        except GaveWay:
            self._give_ways += 1
            raise
        self._give_ways, self._unsaved = 0, self._unsaved or filled_in
        return filled_in

    def _refresh(self) -> bool:
        self._live_result.refresh_markov()
        return False

    def _spare_call(self, method: str, *arguments: Any, seconds: float = 0.0) -> Any:
        """Work that the live result can do without. None if it fails."""
        timeout = seconds + self._settings.worker_timeout
        try:
            return self.worker.call(method, *arguments, timeout=timeout, gives_way=True)
        except (InputError, WorkFailedError) as error:
            self.log_failure(f"could not {method}", error)
            return None

    def _fail(self, job: Job, cause: str) -> None:
        super()._fail(job, cause)
        if self._newest and job.digest == self._newest.digest:
            self._backlog.live = job
            self.failure = f"the newest snapshot could not be assessed: {cause}"

    def _save(self) -> None:
        self._save_at, self._unsaved = time.monotonic() + _SAVE_SECONDS, False
        self._spare_call("save")


def _converged(answer: Answer) -> bool:
    return all(risk["converged"] for risk in answer.result["horizons"].values())
