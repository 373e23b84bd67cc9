"""A thread that does one task over and over, and outlives any failure of it."""

import logging
import threading
from abc import ABC, abstractmethod

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.5


class Loop(ABC):
    """The base of the daemon's threads. A subclass gives the `step` to repeat."""

    def __init__(self, grid: str, task: str) -> None:
        self.grid = grid
        self.problem: str | None = None
        """What keeps it from doing its task, fit to show."""
        self._task = task
        self._awake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{grid} {task}", daemon=True)

    @abstractmethod
    def step(self) -> bool:
        """Does a piece of the work, and says whether there may be more."""

    def finish(self) -> None:  # noqa: B027
        """Called in the thread, after its last step."""

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._awake.set()

    def stop(self, patience_seconds: float = 5.0) -> None:
        self._stopping.set()
        self.wake()
        self._thread.join(patience_seconds)

    def report(self, problem: str | None) -> None:
        """Logs only changes, so that a long outage takes two lines."""
        if problem and problem != self.problem and not self._stopping.is_set():
            log.warning("%s: %s", self.grid, problem)
        elif self.problem and not problem:
            log.info("%s: %s has recovered", self.grid, self._task)
        self.problem = problem

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._awake.clear()
            try:
                if not self.step() and not self._stopping.is_set():
                    self._awake.wait(_IDLE_SECONDS)
            except Exception as error:
                problem = f"{self._task} failed: {type(error).__name__}"
                if problem != self.problem and not self._stopping.is_set():
                    log.exception("%s: %s", self.grid, problem)
                self.problem = problem
                self._stopping.wait(1)
        self.finish()
