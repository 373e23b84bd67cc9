"""What the schedulers that assess risk have in common: attempts, failures and filling in."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.messages.results import Message
from adapters.metrics import Counters
from models.errors import InputError
from monitor.daemon.acceptances import Acceptances
from monitor.daemon.backlog import Backlog
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Job
from monitor.daemon.live_result import LiveResult
from monitor.daemon.scheduler import Scheduler
from monitor.daemon.worker import GaveWay, Worker, WorkerLostError, WorkFailedError

log = logging.getLogger(__name__)

MOST_ATTEMPTS = 3


class Shared(NamedTuple):
    """What one grid's assessments work from, and where they go."""

    setup: GridSetup
    learned: Path
    spool: Spool
    backlog: Backlog
    acceptances: Acceptances
    live_result: LiveResult
    counters: Counters


class AssessmentScheduler(Scheduler):
    """Has a worker assess snapshots, and stores the results."""

    def __init__(self, task: str, assessor: str, shared: Shared, niceness: int = 0) -> None:
        """`assessor` names the class in `assessing` that the worker runs."""
        setup = shared.setup
        arguments = setup.grid, setup.settings.method, shared.learned
        worker = Worker(f"monitor.daemon.assessing:{assessor}", *arguments, niceness=niceness)
        super().__init__(setup.name, task, worker)
        self._settings, self._spool = setup.settings, shared.spool
        self._backlog, self._live_result = shared.backlog, shared.live_result
        self._counters, self._acceptances = shared.counters, shared.acceptances
        self._timeout_seconds = setup.settings.budget + setup.settings.worker_timeout
        self._at_work: Job | None = None
        self._deaths: Counter[str] = Counter()

    def lost(self, error: WorkerLostError) -> None:
        """A snapshot that kills every worker must not hold up all the others."""
        job, self._at_work = self._at_work, None
        if job:
            self._deaths[job.digest] += 1
            if self._deaths[job.digest] >= MOST_ATTEMPTS:
                log.error("%s: gave up the snapshot of %s", self.grid, job.condition["timestamp"])
                self._fail(job, f"{error}, {MOST_ATTEMPTS} times")

    def _fill_in(self, gives_way: bool) -> bool:
        """Whether there was a snapshot to fill in."""
        if (job := self._backlog.next_for(self)) is None:
            return False
        in_force = self._acceptances.in_force(job.timestamp)
        result = self._attempt("fill_in", job, in_force, gives_way)
        if result and self._record(job, self._live_result.record(job, result, in_force)):
            self._count(result)
        return True

    def _attempt(
        self, method: str, job: Job, in_force: list[Message], gives_way: bool = False
    ) -> Any:
        """None if the snapshot cannot be assessed."""
        budget, self._at_work = self._settings.budget, job
        try:
            snapshot = self._acceptances.snapshot(job, in_force)
            answer = self.worker.call(
                method, snapshot, budget, timeout=self._timeout_seconds, gives_way=gives_way
            )
        except (InputError, WorkFailedError) as error:
            answer, when = None, job.condition["timestamp"]
            self._fail(
                job, self.log_failure(f"the snapshot of {when} could not be assessed", error)
            )
        except GaveWay:
            self._at_work = None
            raise
        self._at_work = None
        self._deaths.pop(job.digest, None)
        return answer

    def _fail(self, job: Job, cause: str) -> None:
        self._deaths.pop(job.digest, None)
        self._counters.count("failed")
        if self._spool.awaiting(job.digest):
            self._record(job, None, cause)

    def _record(self, job: Job, result: Message | None, failure: str | None = None) -> bool:
        try:
            self._spool.record(job.digest, result, failure, job.changes)
        except StorageError:
            self._backlog.pause()
            return False
        return True

    def _count(self, result: Message) -> None:
        self._counters.count("assessed")
        self._counters.observe(result["compute_seconds"])
        self._backlog.seconds_each = result["compute_seconds"]
