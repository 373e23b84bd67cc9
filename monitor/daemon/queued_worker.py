"""A process of low priority that answers people's questions in turn, and ends when it is idle."""

import threading
from typing import Any

from adapters.http.api import BusyError, UnavailableError
from monitor.daemon.scheduler import LOW_PRIORITY
from monitor.daemon.worker import Worker, WorkerLostError, WorkFailedError

MOST_WAITING = 4
_IDLE_SECONDS = 900.0


class QueuedWorker:
    """For any thread. `question` is what its errors call one, such as a what-if."""

    def __init__(self, question: str, factory: str, *arguments: Any) -> None:
        self._question = question
        self._worker = Worker(
            factory, *arguments, niceness=LOW_PRIORITY, idle_seconds=_IDLE_SECONDS
        )
        self._places, self._turn = threading.Semaphore(MOST_WAITING), threading.Lock()

    def ask(self, method: str, *arguments: Any, timeout: float) -> Any:
        if not self._places.acquire(blocking=False):
            raise BusyError(
                f"{MOST_WAITING} {self._question}s are under way for this grid; try again"
            )
        try:
            with self._turn:
                if not self._worker.alive:
                    self._worker.start()
                return self._worker.call(method, *arguments, timeout=timeout)
        except (WorkerLostError, WorkFailedError) as error:
            raise UnavailableError(f"the {self._question} failed: {error.args[0]}") from None
        finally:
            self._places.release()

    def close(self) -> None:
        self._worker.close()
