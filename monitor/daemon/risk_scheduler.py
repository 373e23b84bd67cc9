"""Decides what the risk worker does next. The newest snapshot always comes first."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from adapters.history.entry import StorageError
from adapters.messages.results import Message, has_converged, is_explained
from models.errors import InputError
from monitor.daemon.assessment_scheduler import MOST_ATTEMPTS, AssessmentScheduler, Shared
from monitor.daemon.job import Answer, Job
from monitor.daemon.worker import GaveWay, WorkerLostError, WorkFailedError

_EARLY_TURNS, _LEAST_TURNS = 2, 6
"""At refining, and at explaining. Each is longer than the last, and is published. The early ones
precede the backlog."""
_LONG_TURN_SECONDS = 30.0
"""However short the budget, turns go on until they are about this long."""
_MOST_GIVE_WAYS = 3
_FINISHING_TURNS, _FINISHING_TURN_SECONDS = 120, 1.0
"""What a result that is no longer live gets, to converge and be explained."""
_FIRST_SAVE_SECONDS, _SAVE_SECONDS = 5.0, 300.0


@dataclass
class _Progress:
    """With the assessment that the worker holds."""

    job: Job
    accepted_loads: list[str]
    refinable: bool
    converged: bool
    refinements: int = 0
    explainable: bool = True
    explanations: int = 0
    prior_wanted: bool = True
    prior_turns: int = 0


@dataclass
class _Finishing:
    """With a stored result that was overtaken before it had converged, or been explained."""

    job: Job
    needs_figures: bool
    turns: int = 0


class RiskScheduler(AssessmentScheduler):
    """Works on the live result, and when that is done on the stored ones that lack something."""

    def __init__(self, shared: Shared) -> None:
        super().__init__("assessment", "LiveAssessor", shared)
        shown = shared.live_result.shown
        self._backlog.live = shown.job if shown else None
        self._progress: _Progress | None = None
        self._give_ways = 0
        self._save_at, self._unsaved = time.monotonic() + _FIRST_SAVE_SECONDS, False
        self._finishing: _Finishing | None = None
        self._resumptions = 0
        self.failure: str | None = None
        """Why the newest snapshot has no result."""

    def work(self, newest: Job | None) -> bool:
        if self._unsaved and time.monotonic() > self._save_at:
            self._save()
        if newest is None:
            return False
        self._live_result.requalify()
        if newest != self._backlog.live or self._has_other_acceptances(newest):
            self._resumptions = 0
            self._assess(newest)
            return True
        converged = self._progress and self._progress.converged
        return (
            self._resume(newest)
            or self._refine(early=True)
            or self._explain(early=True)
            or self._sample_prior(most=1)
            or self._fill_in_when_idle()
            or self._refresh()
            or (not converged and self._refine())
            or self._explain()
            or self._sample_prior()
            or self._refine()
            or self._finish_earlier(newest)
        )

    def lost(self, error: WorkerLostError) -> None:
        self._progress = None
        if self._finishing:
            self._finishing.turns += _FINISHING_TURNS // MOST_ATTEMPTS
        super().lost(error)

    def finish(self) -> None:
        if self.running and self._unsaved:
            with suppress(WorkerLostError):
                self._save()

    def _assess(self, job: Job) -> None:
        self._progress, self._unsaved = None, True
        in_force = self._acceptances.in_force()
        if answer := self._attempt("assess", job, in_force):
            self._begin(job, answer, in_force)
            self._count(answer.result)
            self._backlog.live, self.failure = job, None

    def _has_other_acceptances(self, job: Job) -> bool:
        """Whether an interruption has been accepted since its result, or has ceased to be."""
        shown = self._live_result.shown
        accepted_loads = self._acceptances.accepted_loads(job, self._acceptances.in_force())
        return bool(shown and not self.failure and shown.accepted_loads != accepted_loads)

    def _resume(self, job: Job) -> bool:
        """A new worker takes up the live result, if the last one left that unfinished."""
        shown = self._live_result.shown
        if self._progress or self.failure or not shown or self._resumptions >= MOST_ATTEMPTS:
            return False
        if (
            has_converged(shown.message)
            and is_explained(shown.message)
            and "overloaded" in shown.message
        ):
            return False
        in_force, budget = self._acceptances.in_force(), self._settings.budget
        self._resumptions += 1
        snapshot = self._acceptances.snapshot(job, in_force)
        if answer := self._spare_call("assess", snapshot, budget, seconds=budget):
            self._begin(job, answer, in_force)
        return True

    def _begin(self, job: Job, answer: Answer, in_force: list[Message]) -> None:
        accepted_loads = self._acceptances.accepted_loads(job, in_force)
        self._live_result.post(job, answer, accepted_loads)
        shown = self._live_result.shown
        self._progress = _Progress(
            job,
            accepted_loads,
            answer.refinable,
            has_converged(answer.result),
            explainable=not (shown and is_explained(shown.message)),
        )

    def _refine(self, early: bool = False) -> bool:
        progress = self._progress
        if not (progress and progress.refinable):
            return False
        budget = self._settings.budget * 2**progress.refinements
        if not _has_turn(progress.refinements, budget, early):
            return False
        answer: Answer | None = self._spare_call("refine", budget, seconds=budget)
        progress.refinements += 1
        progress.refinable = bool(answer and answer.refinable)
        if answer:
            progress.converged = has_converged(answer.result)
            self._live_result.post(progress.job, answer, progress.accepted_loads)
        return True

    def _explain(self, early: bool = False) -> bool:
        progress = self._progress
        if not (progress and progress.explainable):
            return False
        budget = self._settings.budget * 4 ** (progress.explanations - 1)
        if not _has_turn(progress.explanations, budget, early):
            return False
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

    def _finish_earlier(self, live: Job) -> bool:
        """One turn. The worker keeps what it has done of one, whatever snapshots come."""
        try:
            if not (finishing := self._finishing or self._next_unfinished(live)):
                return False
            self._finishing, job, budget = finishing, finishing.job, _FINISHING_TURN_SECONDS
            result, is_done = None, True
            if finishing.turns < _FINISHING_TURNS:
                with suppress(InputError):
                    task = job.digest, self._acceptances.snapshot(job, []), finishing.needs_figures
                    turn = self._spare_call("finish", *task, budget, seconds=2 * budget)
                    result, is_done = turn or (None, True)
            finishing.turns += 1
            is_last = is_done or finishing.turns >= _FINISHING_TURNS
            self._spool.amend(job.digest, partial(self._amended, result, is_last))
            self._finishing = None if is_last else finishing
        except StorageError:
            return False
        return True

    def _next_unfinished(self, live: Job) -> _Finishing | None:
        if not ((entry := self._spool.unfinished(but=live.digest)) and entry.result):
            return None
        turns = 0 if self._live_result.is_own(entry.result) else _FINISHING_TURNS
        return _Finishing(Job.of(entry), not has_converged(entry.result), turns)

    def _amended(self, result: Message | None, is_last: bool, record: Message) -> Message:
        """Figures that had converged stay as they were shown."""
        if result:
            better = record | {"explanation": result["explanation"]}
            record = self._live_result.improved(better if has_converged(record) else result, record)
        return (
            record | {"finished_later": is_explained(record) and bool(result)}
            if is_last
            else record
        )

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


def _has_turn(taken: int, seconds: float, early: bool) -> bool:
    if early:
        return taken < _EARLY_TURNS
    return taken < _LEAST_TURNS or seconds < _LONG_TURN_SECONDS
