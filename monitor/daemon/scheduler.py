"""A loop that keeps a worker process running, and is offered a grid's newest snapshot."""

import logging
import threading
from abc import abstractmethod

from models.errors import InputError
from monitor.daemon.job import Job
from monitor.daemon.loop import Loop
from monitor.daemon.worker import GaveWay, Worker, WorkerLostError, WorkFailedError

log = logging.getLogger(__name__)

LOW_PRIORITY = 10
LOW_PRIORITY_TIMEOUT_SECONDS = 600.0
"""Such a process gets the processor last, and its first call on a machine may have to compile."""
_LONGEST_PAUSE_SECONDS = 30.0


class Scheduler(Loop):
    """The base of the threads that each feed one worker process."""

    def __init__(self, grid: str, task: str, worker: Worker) -> None:
        super().__init__(grid, task)
        self.worker = worker
        self.running = False
        self.restarts = 0
        self._newest: Job | None = None
        self._offering = threading.Lock()
        self._pause_seconds = 0.0

    @abstractmethod
    def work(self, newest: Job | None) -> bool:
        """As `step`, with the worker running."""

    def lost(self, error: WorkerLostError) -> None:
        """The worker has gone, and all it held with it."""

    def offer(self, job: Job) -> None:
        with self._offering:
            self._newest = job
            self.worker.interrupt()
        self.wake()

    def step(self) -> bool:
        try:
            if not self.running:
                self._start_worker()
                return True
            if not self.worker.alive:
                raise WorkerLostError("the worker died")
            with self._offering:
                self.worker.interrupt(self._stopping.is_set())
                newest = self._newest
            more = self.work(newest)
            self.report(None)
            return more
        except GaveWay:
            return True
        except WorkerLostError as error:
            self.running = False
            if not self._stopping.is_set():
                self.restarts += 1
                self.report(f"{error}; starting another")
                self.lost(error)
            return True

    def stop(self, patience_seconds: float = 3.0) -> None:
        self._stopping.set()
        self.worker.interrupt()
        super().stop(patience_seconds if self.running else 0.0)
        self.worker.close()
        super().stop()

    def log_failure(self, what: str, error: InputError | WorkFailedError) -> str:
        """Logs a call that raised, and gives its cause in a line."""
        cause, *trace = error.args
        log.error("%s: %s: %s", self.grid, what, cause, extra={"traceback": "".join(trace)})
        return cause

    def _start_worker(self) -> None:
        """A worker that cannot start is tried again less and less often."""
        self._stopping.wait(self._pause_seconds)
        self._pause_seconds = min(2 * self._pause_seconds + 1, _LONGEST_PAUSE_SECONDS)
        try:
            self.worker.start()
        except (InputError, WorkFailedError) as error:
            cause = self.log_failure("the worker could not start", error)
            raise WorkerLostError(f"the worker could not start: {cause}") from None
        self.running, self._pause_seconds = True, 0.0
        self.report(None)
