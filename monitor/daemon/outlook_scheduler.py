"""Keeps the outlook current, in a process of low priority that runs only with a schedule."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.history.entry import SECOND, micros
from adapters.history.spool import Spool
from adapters.http.api import NoOutlookError
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.results import Message
from adapters.messages.what_if import request
from adapters.mqtt.broker import topic
from adapters.mqtt.session import Session
from models.errors import InputError
from models.grid.switching import switched
from monitor.daemon.assessment_scheduler import MOST_ATTEMPTS
from monitor.daemon.continuity import with_doubt
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Job
from monitor.daemon.live_outlook import LiveOutlook, Premises
from monitor.daemon.queued_worker import QueuedWorker
from monitor.daemon.schedule import Schedule
from monitor.daemon.scheduler import LOW_PRIORITY, LOW_PRIORITY_TIMEOUT_SECONDS, Scheduler
from monitor.daemon.worker import Worker, WorkerLostError, WorkFailedError

_RENEWALS = 3
"""With no change, it is worked out again this often in `stale_after`."""
_FIRST_TURN_SECONDS, _LONGEST_TURN_SECONDS = 0.5, 4.0
"""What is done is shown after each turn. A change is acted on between turns."""
_REQUEST_SECONDS = 60.0


class OutlookScheduler(Scheduler):
    """Also explains periods and answers outage requests, in a process of their own."""

    def __init__(
        self,
        setup: GridSetup,
        exports: Exports,
        spool: Spool,
        session: Session,
        schedule: Schedule,
        learned: Path,
        doubt: Callable[[Job], str | None],
    ) -> None:
        recipe = setup.grid, setup.unamended, setup.settings.method, learned
        factory = "monitor.daemon.assessing:OutlookAssessor"
        super().__init__(setup.name, "outlook", Worker(factory, *recipe, niceness=LOW_PRIORITY))
        self._requests = QueuedWorker("outlook request", factory, *recipe)
        self._exports, self._session, self._schedule = exports, session, schedule
        self._stale_after, self._doubt = setup.settings.stale_after, doubt
        self._outlook = LiveOutlook(setup, spool)
        self._published: Message | None = None
        self._begun: Premises | None = None
        self._turn_seconds: float | None = None
        """None when there is nothing more to do for the outlook that was last begun."""
        self._deaths = 0
        self.failure: str | None = None

    def offer(self, job: Job) -> None:
        self._newest = job
        self._schedule.lapse(job.timestamp)
        self.wake()

    def latest(self) -> Message | None:
        """The message, with its age. None without a schedule or a live snapshot."""
        if not ((present := self._present()) and present.periods):
            return None
        message, now = self._message(present), datetime.now(UTC)
        times = message["timestamp"], *(each["as_of"] for each in message["periods"])
        age_seconds = (now - min(map(datetime.fromisoformat, times))).total_seconds()
        return message | {
            "now": plain(now),
            "age_seconds": age_seconds,
            "stale": age_seconds > self._stale_after or bool(self.failure),
            "problems": [*filter(None, [self.problem, self.failure])],
        }

    def absence(self) -> NoOutlookError:
        """Why there is no outlook."""
        if self._schedule.periods:
            return NoOutlookError(f"{self.grid} has a schedule, but no live snapshot to start from")
        name = topic(self.grid, "schedule")
        mend = "send one to" if self._session.hears_schedule else "the broker has refused it"
        return NoOutlookError(f"{self.grid} has no schedule of the time to come: {mend} {name}")

    def answer(self, text: str) -> Message:
        """Ranks the starts for an outage request such as `L11 8h`."""
        present = self._required()
        live = self._exports.snapshot(present.live.condition)
        asked = request(text, switched(self._exports.case, live))
        arguments = *self._inputs(present), asked, _REQUEST_SECONDS
        found = self._requests.ask("answer", *arguments, timeout=LOW_PRIORITY_TIMEOUT_SECONDS)
        shown = "timestamp", "requests", "assumptions", "complete", "compute_seconds"
        return {"grid": self.grid} | {name: found[name] for name in shown}

    def explain(self, time: datetime) -> Message:
        """One period, worked out afresh. Explaining every one would hold the outlook up."""
        present, time_us = self._required(), micros(time)
        if time_us not in present.periods:
            raise NoOutlookError(f"the schedule has no period to come at {plain(time)}")
        until_then = {x: period for x, period in present.periods.items() if x <= time_us}
        arguments = self._inputs(Premises(present.live, until_then))
        return self._requests.ask("explain", *arguments, timeout=LOW_PRIORITY_TIMEOUT_SECONDS)

    def step(self) -> bool:
        if (present := self._present()) is None:
            return False
        self._publish(present)
        if present.periods:
            return super().step()
        self.worker.discard()
        self.running, self._begun, self.failure = False, None, None
        self.report(None)
        return False

    def work(self, newest: Job | None) -> bool:
        try:
            if (present := self._present()) and self._is_due(present):
                self._begun, self._turn_seconds = present, _FIRST_TURN_SECONDS
                unfit = self._call("begin", *self._inputs(present))
                self.failure = f"the outlook leaves out {unfit}" if unfit else None
            if not (self._begun and self._turn_seconds):
                return False
            outlook, finished = self._call("run", self._turn_seconds)
        except (InputError, WorkFailedError) as error:
            if (failure := f"no outlook: {error.args[0]}") != self.failure:
                self.log_failure("no outlook", error)
            self.failure, self._turn_seconds = failure, None
            return False
        self._outlook.post(outlook, self._begun)
        longer_seconds = min(2 * self._turn_seconds, _LONGEST_TURN_SECONDS)
        self._turn_seconds = None if finished else longer_seconds
        self._deaths = 0 if finished else self._deaths
        return True

    def lost(self, error: WorkerLostError) -> None:
        """A schedule that kills every worker waits for the next change or renewal."""
        if self._turn_seconds:
            self._deaths, self._turn_seconds = self._deaths + 1, None
            if self._deaths < MOST_ATTEMPTS:
                self._begun = None
            else:
                self.failure = f"no outlook: {error}, {self._deaths} times"

    def stop(self, patience_seconds: float = 0.0) -> None:
        self._requests.close()
        super().stop(patience_seconds)

    def _present(self) -> Premises | None:
        return Premises(self._newest, self._schedule.periods) if self._newest else None

    def _required(self) -> Premises:
        if not ((present := self._present()) and present.periods):
            raise self.absence()
        return present

    def _message(self, present: Premises) -> Message:
        """If the live condition may lack a trip, so may the outlook."""
        return with_doubt(self._outlook.message(present), self._doubt(present.live))

    def _is_due(self, present: Premises) -> bool:
        """A change does not wait. A renewal does, or a long schedule's end would never be seen."""
        if self._begun is None or present.first_change_us(self._begun) is not None:
            return True
        age_seconds = (present.now_us - self._begun.now_us) / SECOND
        return not self._turn_seconds and age_seconds >= self._stale_after / _RENEWALS

    def _inputs(self, premises: Premises) -> tuple[Any, ...]:
        live = self._exports.snapshot(premises.live.condition, premises.live.mode)
        documents = [each.document for each in premises.periods.values()]
        return live, documents, self._schedule.parts(premises.periods)

    def _call(self, method: str, *arguments: Any) -> Any:
        return self.worker.call(method, *arguments, timeout=LOW_PRIORITY_TIMEOUT_SECONDS)

    def _publish(self, present: Premises) -> None:
        """A grid that has never had a schedule publishes nothing, and needs no right to."""
        if not (present.periods or self._published or self._outlook.was_shown):
            return
        message = self._message(present)
        if message != self._published and (present.periods or not self._is_cleared):
            self._session.publish_outlook(message)
            self._published = message

    @property
    def _is_cleared(self) -> bool:
        last = self._published
        return last is not None and not (last["periods"] or last["pending"])
