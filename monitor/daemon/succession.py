"""Gives each message the `changes` that the exports up to its time show, however they arrive."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from adapters.history.entry import Entry, instant, micros
from adapters.history.spool import Spool
from adapters.messages.changes import replacing_changes
from adapters.messages.exports import Exports
from adapters.messages.snapshots import Document
from models.errors import InputError
from monitor.daemon.job import Job


class Succession:
    """The newest message follows what is in memory. A late one is put in its place in the spool,
    and then the changes of those after it are worked out again."""

    def __init__(self, exports: Exports, spool: Spool) -> None:
        self._exports, self._spool = exports, spool
        noted, newest = spool.note("succession") or {}, spool.note("newest")
        self._newest = newest and Job(**newest)
        self._last_export: Document = noted.get("last_export", {})
        if not self._last_export and "network" in self._condition:
            self._last_export = self._condition
        self._late_us: list[int] = noted.get("late_us", [])
        """The first and last times of the late messages that are yet to be settled."""

    @property
    def memory(self) -> dict[str, Any]:
        return {"last_export": self._last_export, "late_us": self._late_us}

    @property
    def _condition(self) -> Document:
        return self._newest.condition if self._newest else {}

    def placed(self, entry: Entry, is_newest: bool) -> Entry:
        """For each message as it is admitted."""
        if is_newest:
            entry = self._following(entry, self._last_export, self._condition)
            self._newest = Job.of(entry)
            self._last_export = entry.condition if _is_export(entry) else self._last_export
        elif self._last_export or _is_export(entry):
            times_us = [*self._late_us, micros(entry.timestamp)]
            self._late_us = [min(times_us), max(times_us)]
        return entry

    def settle(self) -> Job | None:
        """Once the late messages are in the spool. Gives the newest, if that has changed."""
        if not (self._late_us and (newest := self._newest)):
            return None
        first_us, last_us = self._late_us
        previous = self._spool.last_by(instant(first_us - 1))
        before, last_export = previous.condition if previous else {}, self._export_before(first_us)
        is_traceable = bool(last_export)
        for stored in self._spool.since(first_us, newest.digest):
            # The first export that was here before shows whether earlier ones have left the spool.
            if not is_traceable and micros(stored.timestamp) > last_us and _is_export(stored):
                if _has_older_changes(stored):
                    break
                is_traceable = True
            entry = self._following(stored, last_export, before)
            if entry.condition != stored.condition:
                self._revise(entry)
            elif _is_export(entry) and micros(entry.timestamp) > last_us:
                break
            before = entry.condition
            last_export = before if _is_export(entry) else last_export
            if _is_export(entry) and not _is_after(self._last_export, entry.timestamp):
                self._last_export = last_export
        self._spool.write_notes(succession=self.memory | {"late_us": []})
        self._late_us = []
        return None if self._newest is newest else self._newest

    def _following(self, entry: Entry, last_export: Document, before: Document) -> Entry:
        if entry.kind == "update":
            condition = replacing_changes(entry.condition, before.get("changes", {}))
        else:
            try:
                condition = self._exports.with_changes(entry.condition, last_export, before)
            except InputError:
                # The case has been replaced, and one of the two exports is not of this grid.
                condition = entry.condition
        return replace(entry, condition=condition)

    def _export_before(self, time_us: int) -> Document:
        if self._last_export and not _is_after(self._last_export, instant(time_us - 1)):
            return self._last_export
        stored = self._spool.last_by(instant(time_us - 1), export=True)
        return stored.condition if stored else {}

    def _revise(self, entry: Entry) -> None:
        is_newest = self._newest and entry.digest == self._newest.digest
        notes = {"newest": vars(Job.of(entry))} if is_newest else {}
        self._spool.revise(entry.digest, entry.condition, **notes)
        self._newest = Job.of(entry) if is_newest else self._newest


def _is_export(entry: Entry) -> bool:
    return entry.kind == "snapshot" and "network" in entry.condition


def _has_older_changes(entry: Entry) -> bool:
    changes = entry.condition.get("changes", {})
    interrupted = changes.get("interrupted", {}).values()
    times = [*changes.get("opened", {}).values(), *(each["since"] for each in interrupted)]
    return any(datetime.fromisoformat(time) < entry.timestamp for time in times)


def _is_after(condition: Document, time: datetime) -> bool:
    return bool(condition) and datetime.fromisoformat(condition["timestamp"]) > time
