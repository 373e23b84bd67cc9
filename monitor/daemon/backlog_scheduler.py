"""Puts an idle core to work on a long backlog, in a process of low priority that ends with it."""

import threading

from adapters.cores import usable_cores
from monitor.daemon.assessment_scheduler import AssessmentScheduler, Shared
from monitor.daemon.job import Job
from monitor.daemon.scheduler import LOW_PRIORITY, LOW_PRIORITY_TIMEOUT_SECONDS

_WORTH_A_PROCESS_SECONDS = 10.0
"""Starting one takes a few."""

_spare_cores = threading.Semaphore(usable_cores() - 1)
"""Shared by all the grids, so that a burst on each does not start a process for each."""


class BacklogScheduler(AssessmentScheduler):
    """The thread that hands skipped snapshots to a spare worker."""

    def __init__(self, shared: Shared) -> None:
        super().__init__("backlog", "BacklogAssessor", shared, LOW_PRIORITY)
        self._timeout_seconds += LOW_PRIORITY_TIMEOUT_SECONDS
        self._has_core = False

    def step(self) -> bool:
        if not self._has_core and self._backlog.seconds > _WORTH_A_PROCESS_SECONDS:
            self._has_core = _spare_cores.acquire(blocking=False)
            if self._has_core and self._backlog.next_for(self) is None:
                self.finish()
        return self._has_core and super().step()

    def work(self, newest: Job | None) -> bool:
        if not (more := self._fill_in(gives_way=False)):
            self.finish()
        return more

    def finish(self) -> None:
        self.worker.discard()
        self._backlog.release(self)
        if self._has_core:
            _spare_cores.release()
        self.running = self._has_core = False
