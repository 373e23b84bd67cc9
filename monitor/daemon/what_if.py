"""What-ifs, in a process of low priority that shares nothing with live monitoring."""

import threading
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from adapters.http.api import BusyError, UnavailableError
from adapters.messages.snapshots import Limits, canonical, decode, merge
from monitor.daemon.admission import mode_of
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.job import Answer, Job
from monitor.daemon.live_result import LiveResult
from monitor.daemon.worker import Worker, WorkerLostError, WorkFailedError

MOST_WAITING = 4
BUDGETS = 5
"""Someone is waiting for this one answer, and it will not be refined, so it gets more time."""
_IDLE_SECONDS = 900.0


class WhatIfs:
    def __init__(self, setup: GridSetup, learned: Path, live_result: LiveResult) -> None:
        self._setup, self._live_result = setup, live_result
        arguments = "monitor.daemon.assessing:Aside", setup.grid, setup.settings.method, learned
        self._worker = Worker(*arguments, niceness=10, idle_seconds=_IDLE_SECONDS)
        self._places, self._turn = threading.Semaphore(MOST_WAITING), threading.Lock()

    def answer(self, payload: bytes, explained: bool) -> dict[str, Any]:
        """The update is merged with the snapshot behind the present result, so the two compare."""
        grid, settings, shown = self._setup.grid, self._setup.settings, self._live_result.shown
        now = shown.job.timestamp if shown else datetime.now(UTC).replace(microsecond=0)
        document = decode(payload, Limits(settings.max_message_bytes))
        update = canonical(document, grid, settings.timezone, default_time=now)
        condition = canonical(merge(shown.job.condition if shown else {}, update), grid)
        job = Job("", condition, mode_of(condition, grid, settings))
        message = self._live_result.compose(job, self._ask(job, explained))
        return message | {"snapshot": condition, "present": shown and shown.message}

    def close(self) -> None:
        self._worker.close()

    def _ask(self, job: Job, explained: bool) -> Answer:
        if not self._places.acquire(blocking=False):
            raise BusyError(f"{MOST_WAITING} what-ifs are under way for this grid; try again")
        budget = BUDGETS * self._setup.settings.budget
        timeout = 2 * budget + BUDGETS * self._setup.settings.worker_timeout
        try:
            with self._turn:
                if not self._worker.alive:
                    self._worker.start()
                return self._worker.call(
                    "what_if", job.snapshot, budget, explained, timeout=timeout
                )
        except (WorkerLostError, WorkFailedError) as error:
            raise UnavailableError(f"the what-if failed: {error.args[0]}") from None
        finally:
            self._places.release()
