"""Moves what is in the spool to the database, and looks after it there."""

import logging
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import islice

from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.entry import StorageError
from adapters.history.roll_ups import Counted
from adapters.history.spool import Spool
from models.errors import InputError
from monitor.daemon.condition import Condition, seconds_of
from monitor.daemon.job import Job
from monitor.daemon.loop import Loop

log = logging.getLogger(__name__)

_BATCH = 300
_PING_SECONDS = 1.0
_SILENT_SECONDS = 10.0
_UPKEEP_SECONDS = 5.0
_UPKEEP_SLICE_SECONDS = 0.1
_LIVE_WAIT_SECONDS = 0.25


class Archiver(Loop):
    """The thread that writes one grid's history."""

    def __init__(self, archive: Archive, spool: Spool, retention_seconds: float | None) -> None:
        super().__init__(archive.grid, "storage")
        self._archive, self._spool, self._retention_seconds = archive, spool, retention_seconds
        self.counted = Counted.from_note(spool.note("counted"), archive.counting.step_seconds)
        self._registered = False
        self._waiting: list[threading.Event] = []
        self._answered_at = time.monotonic()
        self._upkeep_due = self._rest_until = 0.0
        self._counts_lag = True

    @property
    def trouble(self) -> str | None:
        """Also notices a database that neither answers nor fails."""
        silent = time.monotonic() - self._answered_at > _SILENT_SECONDS
        if not self.problem and (silent or not self._registered):
            return f"no answer from the database {self._archive.database.name}"
        return self.problem

    def flush(self) -> None:
        """Gives the database a moment to catch up, so that whoever hears of a result finds it."""
        if self.trouble is None and not self._waiting:
            self._waiting.append(done := threading.Event())
            self.wake()
            done.wait(_LIVE_WAIT_SECONDS)

    def step(self) -> bool:
        try:
            if not self._registered:
                self._archive.database.prepare()
                identity = self._archive.register()
                if identity != self._spool.note("identity"):
                    self._spool.write_notes(identity=identity)
            if not (more := self._archive_batch() or self._archive_foreseen()):
                self._keep_up()
            if not self._registered or time.monotonic() - self._answered_at > _PING_SECONDS:
                self._archive.ping()
                self._answered_at = time.monotonic()
        except (StorageError, InputError) as error:
            self._registered = False
            self.report(f"cannot store: {error}")
            self._stopping.wait(1)
            return True
        self._registered = True
        self.report(None)
        return more

    def finish(self) -> None:
        with suppress(StorageError):
            while self._registered and (self._archive_batch() or self._archive_foreseen()):
                pass
            if self._registered:
                self._roll_up(time.monotonic() + 1)

    def _archive_batch(self) -> bool:
        """Whether more is waiting."""
        waiting = self._waiting[:]
        batch = self._spool.unarchived(_BATCH)
        if batch:
            self._archive.store([entry for entry, _ in batch])
            self._answered_at, self._counts_lag = time.monotonic(), True
        for done in waiting:
            self._waiting.remove(done)
            done.set()
        if batch:
            self._spool.archived(batch)
        until = self.counted.until_seconds
        if any(entry.result and entry.timestamp.timestamp() < until for entry, _ in batch):
            self._upkeep_due = 0.0
        return len(batch) == _BATCH

    def _archive_foreseen(self) -> bool:
        """Whether more is waiting."""
        if rows := self._spool.foreseen(_BATCH):
            self._archive.store_foreseen(rows.values())
            self._spool.archived_foreseen(max(rows))
        return len(rows) == _BATCH

    def _keep_up(self) -> None:
        """Roll-ups and retention, in slices, and for no more than a fifth of the time."""
        start = time.monotonic()
        if start < max(self._upkeep_due, self._rest_until):
            return
        deadline = start + _UPKEEP_SLICE_SECONDS
        finished = self._roll_up(deadline) and self._prune(deadline)
        now = time.monotonic()
        self._rest_until = now + 4 * (now - start)
        self._upkeep_due = now + _UPKEEP_SECONDS if finished else now

    def _roll_up(self, deadline: float) -> bool:
        """Whether it finished."""
        if not self._counts_lag:
            return True
        while roll_ups.roll_up(self._archive):
            if time.monotonic() > deadline:
                return False
        if (counted := roll_ups.counted(self._archive)) != self.counted:
            self.counted = counted
            self._spool.write_notes(counted=vars(counted))
        self._counts_lag = False
        return True

    def _prune(self, deadline: float) -> bool:
        if self._retention_seconds:
            before = datetime.now(UTC) - timedelta(seconds=self._retention_seconds)
            while roll_ups.prune(self._archive, before):
                if time.monotonic() > deadline:
                    return False
        return True


def reconcile(archive: Archive, spool: Spool) -> None:
    """At a start: a spool that is new, or was another database's, takes up from this database."""
    identity, known = archive.register(), spool.note("identity")
    if known == identity:
        return
    if known is not None:
        log.warning("%s: the database is a new one, so the live state starts afresh", archive.grid)
        spool.forget()
    unassessed = archive.unassessed()
    while batch := list(islice(unassessed, _BATCH)):
        spool.add(batch)
    if spool.note("newest") is None and (newest := archive.newest()):
        condition = Condition(newest.condition, seconds_of(newest.condition))
        admission = {"condition": vars(condition), "modes": [newest.mode], "rebuilt": True}
        spool.keep_network(newest.network)
        spool.write_notes(newest=vars(Job.of(newest)), admission=admission)
    spool.write_notes(identity=identity, counted=vars(roll_ups.counted(archive)))
