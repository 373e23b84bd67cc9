"""Decides what the risk worker does next. The newest snapshot always comes first."""

import logging
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.metrics import Counters
from models.errors import InputError
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Answer, Job
from monitor.daemon.live_result import LiveResult
from monitor.daemon.scheduler import Scheduler
from monitor.daemon.worker import GaveWay, Worker, WorkerLostError, WorkFailedError

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 3
_EARLY_REFINEMENTS, _ALL_REFINEMENTS = 2, 6
_EARLY_EXPLANATIONS, _ALL_EXPLANATIONS = 2, 6
"""Each turn is longer than the last, and is published. The early ones precede the backlog."""
_FIRST_SAVE_SECONDS, _SAVE_SECONDS = 5.0, 300.0


@dataclass
class _Progress:
    """With the assessment that the worker holds."""

    job: Job
    for_history: bool
    refinable: bool
    refinements: int = 0
    explainable: bool = True
    explanations: int = 0
    prior_checked: bool = False


class RiskScheduler(Scheduler):
    def __init__(
        self,
        setup: GridSetup,
        learned: Path,
        spool: Spool,
        live_result: LiveResult,
        counters: Counters,
    ) -> None:
        worker = Worker(
            "monitor.daemon.assessing:LiveAssessor", setup.grid, setup.settings.method, learned
        )
        super().__init__(setup.name, "assessment", worker)
        self._settings, self._spool = setup.settings, spool
        self._live_result, self._counters = live_result, counters
        self._settled = live_result.shown.job.digest if live_result.shown else None
        self._progress: _Progress | None = None
        self._at_work: Job | None = None
        self._deaths: Counter[str] = Counter()
        self._give_ways = 0
        self._save_at, self._unsaved = time.monotonic() + _FIRST_SAVE_SECONDS, False
        self._fill_in_at = 0.0
        self._noted = spool.note("newest")
        self.failure: str | None = None
        """Why the newest snapshot has no result."""

    def work(self, newest: Job | None) -> bool:
        if self._unsaved and time.monotonic() > self._save_at:
            self._save()
        if newest and newest.digest != self._settled:
            self._assess(newest)
            return True
        return newest is not None and (
            self._refine(_EARLY_REFINEMENTS)
            or self._explain(_EARLY_EXPLANATIONS)
            or self._sample_prior()
            or self._fill_in(newest)
            or self._refresh()
            or self._refine(_ALL_REFINEMENTS)
            or self._explain(_ALL_EXPLANATIONS)
        )

    def lost(self, error: WorkerLostError) -> None:
        """A snapshot that kills every worker must not hold up all the others."""
        job, self._at_work, self._progress = self._at_work, None, None
        if job:
            self._deaths[job.digest] += 1
            if self._deaths[job.digest] >= MOST_ATTEMPTS:
                log.error("%s: gave up the snapshot of %s", self.grid, job.condition["timestamp"])
                self._fail(job, f"{error}, {MOST_ATTEMPTS} times")

    def finish(self) -> None:
        if self.running and self._unsaved:
            with suppress(WorkerLostError):
                self._save()

    def _assess(self, job: Job) -> None:
        self._progress = None
        # One that was assessed before a restart, under other settings, keeps its place in history.
        again = vars(job) == self._noted and not self._spool.awaits_assessment(job.digest)
        if answer := self._attempt("assess", job):
            self._live_result.post(job, answer, for_history=not again)
            self._count(answer.result)
            self._progress = _Progress(job, not again, answer.refinable)
            self._settled, self.failure = job.digest, None

    def _refine(self, most: int) -> bool:
        progress = self._progress
        if not (progress and progress.refinable and progress.refinements < most):
            return False
        budget = self._settings.budget * 2**progress.refinements
        answer: Answer | None = self._spare_call("refine", budget, seconds=budget)
        progress.refinements += 1
        progress.refinable = bool(answer and answer.refinable)
        if answer:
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

    def _sample_prior(self) -> bool:
        if not self._progress or self._progress.prior_checked:
            return False
        self._progress.prior_checked = True
        if (seconds := self._spare_call("rates_seconds")) is not None:
            self._live_result.refresh_markov(self._spare_call("rates", seconds=10 * seconds))
        return True

    def _fill_in(self, newest: Job) -> bool:
        """It gives way to a newer snapshot, but not so often that it is never done."""
        if not self._spool.backlog or time.monotonic() < self._fill_in_at:
            return False
        if (entry := self._spool.unassessed(until=newest.timestamp)) is None:
            return False
        job = Job.of(entry)
        try:
            result = self._attempt("fill_in", job, self._give_ways < MOST_ATTEMPTS)
        except GaveWay:
            self._give_ways += 1
            raise
        self._give_ways = 0
        if result and self._record(entry.digest, self._live_result.qualified(job, result)):
            self._count(result)
        return True

    def _refresh(self) -> bool:
        self._live_result.refresh_markov()
        return False

    def _attempt(self, method: str, job: Job, gives_way: bool = False) -> Any:
        budget, self._at_work, self._unsaved = self._settings.budget, job, True
        timeout = budget + self._settings.worker_timeout
        try:
            answer = self.worker.call(
                method, job.snapshot, budget, timeout=timeout, gives_way=gives_way
            )
        except (InputError, WorkFailedError) as error:
            answer, when = None, job.condition["timestamp"]
            self._fail(job, self.complain(f"the snapshot of {when} could not be assessed", error))
        except GaveWay:
            self._at_work = None
            raise
        self._at_work = None
        self._deaths.pop(job.digest, None)
        return answer

    def _spare_call(self, method: str, *arguments: Any, seconds: float = 0.0) -> Any:
        """Work that the live result can do without. None if it fails."""
        timeout = seconds + self._settings.worker_timeout
        try:
            return self.worker.call(method, *arguments, timeout=timeout, gives_way=True)
        except (InputError, WorkFailedError) as error:
            self.complain(f"could not {method}", error)
            return None

    def _fail(self, job: Job, cause: str) -> None:
        self._deaths.pop(job.digest, None)
        self._counters.count("failed")
        if self._spool.awaits_assessment(job.digest):
            self._record(job.digest, None, cause)
        if self._newest and job.digest == self._newest.digest:
            self._settled = job.digest
            self.failure = f"the newest snapshot could not be assessed: {cause}"

    def _record(
        self, digest: str, result: dict[str, Any] | None, failure: str | None = None
    ) -> bool:
        try:
            self._spool.record(digest, result, failure)
        except StorageError:
            self._fill_in_at = time.monotonic() + 5
            return False
        return True

    def _count(self, result: dict[str, Any]) -> None:
        self._counters.count("assessed")
        self._counters.observe(result["compute_seconds"])

    def _save(self) -> None:
        self._save_at, self._unsaved = time.monotonic() + _SAVE_SECONDS, False
        self._spare_call("save")
