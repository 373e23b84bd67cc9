"""Verifies a grid and refits it on their timers, and verifies it when someone asks."""

import logging
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from adapters.history.database import Database
from adapters.history.entry import StorageError
from adapters.history.past import RANGE
from adapters.history.records import NoRecordError
from adapters.history.refits import record_refit, write_refit
from adapters.history.trends import Query
from adapters.http.api import UnavailableError
from adapters.messages.results import Message
from models.errors import InputError, unknown
from models.fitting.refit import Refit, refitted_in
from monitor.daemon.grid_setup import GridSetup
from monitor.daemon.loop import Loop
from monitor.daemon.queued_worker import QueuedWorker

log = logging.getLogger(__name__)

_REVIEWER = "monitor.daemon.looking_back:Reviewer"
_ASKED_SECONDS, _TIMED_SECONDS = 600.0, 86_400.0
"""How long each may take."""
_RETRY_SECONDS = 300.0


class Review(Loop):
    """Its work is done in processes of low priority, which end when they are idle."""

    def __init__(self, setup: GridSetup, database: Database) -> None:
        super().__init__(setup.name, "the review of history")
        self._setup, self._database = setup, database
        self._asked, self._timed = (
            QueuedWorker("verification", _REVIEWER, setup, database.url) for _ in range(2)
        )
        self.latest: Message | None = None
        """The timer's last verification."""
        self.refitted: GridSetup | None = None
        """What the grid is to be restarted with, once a refit has changed its data."""
        self._verify_at = self._refit_at = time.monotonic()
        if setup.refit and (every := setup.settings.refit_every):
            age_seconds = (datetime.now(UTC) - setup.refit.made_at).total_seconds()
            self._refit_at += every - max(age_seconds, 0.0)

    def answer(self, parameters: Mapping[str, str]) -> Message:
        """With no range, the timer's if there is one."""
        if strange := parameters.keys() - RANGE.keys():
            raise InputError(unknown("parameter", min(strange), RANGE))
        query = Query.read(parameters, self._setup.settings.timezone)
        if (latest := self.latest) and not (query.start or query.end):
            return latest
        found = self._asked.ask("verify", query.start, query.end, timeout=_ASKED_SECONDS)
        if isinstance(found, str):
            raise NoRecordError(found)
        return found

    def step(self) -> bool:
        settings, start = self._setup.settings, time.monotonic()
        if self.refitted:
            return False
        if (every := settings.refit_every) and start >= self._refit_at:
            self._refit_at = _next_time(start, every, self._attempt(self._refit))
        elif (every := settings.verify_every) and start >= self._verify_at:
            self._verify_at = _next_time(start, every, self._attempt(self._verify))
        return False

    def stop(self, patience_seconds: float = 5.0) -> None:
        self._stopping.set()
        self._asked.close()
        self._timed.close()
        super().stop(patience_seconds)

    def _attempt(self, task: Callable[[], bool]) -> bool:
        try:
            done = task()
        except (UnavailableError, StorageError, InputError) as error:
            self.report(f"history cannot be verified or refitted: {error}")
            return False
        self.report(None)
        return done

    def _verify(self) -> bool:
        found = self._timed.ask("verify", None, None, timeout=_TIMED_SECONDS)
        before, self.latest = self.latest, None if isinstance(found, str) else found
        if self.latest and found["verdict"] == "off" != (before or {}).get("verdict"):
            log.warning("%s: %s", self.grid, found["says"])
        return self.latest is not None

    def _refit(self) -> bool:
        """It is on record before it is used."""
        refit, setup = self._timed.ask("refit", timeout=_TIMED_SECONDS), self._setup
        if not (isinstance(refit, Refit) and setup.given):
            log.debug("%s: no refit: %s", self.grid, refit)
            return False
        refitted = setup.with_refit(refit)
        record_refit(self._database, self.grid, refit, in_use := refitted_in(refitted.grid))
        write_refit(refit, setup.given.refit_path)
        kept = "nothing of it is used, since what was given stands"
        log.info("%s: a refit: %s", self.grid, "; ".join([*(in_use or [kept]), *refit.notes]))
        self.refitted = None if refitted.same_as(setup) else refitted
        return True


def _next_time(start: float, every_seconds: float, done: bool) -> float:
    """Long work is followed by as long a rest."""
    now = time.monotonic()
    return now + max(every_seconds if done else min(every_seconds, _RETRY_SECONDS), now - start)
