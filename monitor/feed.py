"""Reads each export that settles in a folder, once, and hands it to the courier."""

import json
import time
from collections.abc import Callable

from adapters.feed.folder import Folder, Version
from adapters.feed.ledger import Ledger, Message
from adapters.messages.exports import read_export
from models.errors import InputError
from monitor.courier import Courier
from monitor.output import complain, say

_RETRY_SECONDS = 10, 60, 600
"""A file that cannot be read is tried again after each of these, in case the share was at fault."""
_MANY_WAITING = 10
"""With more files waiting than this, the newest goes first, so that the live result is current."""


class Feed:
    """Reading and sending take turns, and each goes on while the other cannot."""

    def __init__(
        self, folder: Folder, ledger: Ledger, courier: Courier, needs_dates: bool = False
    ) -> None:
        """With `needs_dates`, it warns of each file that states none."""
        self._needs_dates = needs_dates
        self._folder, self._ledger, self._courier = folder, ledger, courier
        self._retries: dict[Version, list[float]] = {}
        self._digests: dict[Version, str] = {}
        self._passed_over: set[str] = set()
        self._problems: dict[Callable[[], bool], str] = {}
        self.stopping = False

    def keep_running(self) -> None:
        """Through any loss of the broker or the folder."""
        while not self.stopping:
            has_read = self._despite_problems(self._read_next)
            has_sent = self._despite_problems(self._courier.step)
            if not (has_read or has_sent):
                self._folder.wait()

    def run_once(self) -> bool:
        """Whether all was stored. Raises InputError when the broker or the folder is lost."""
        courier = self._courier
        while True:
            if courier.step() or self._read_next():
                continue
            if not self._folder.unsettled and courier.has_tried_all and courier.has_room:
                left = self._ledger.outbox or courier.refused or courier.set_aside
                return not (self._retries or left)
            self._folder.wait()

    def _despite_problems(self, step: Callable[[], bool]) -> bool:
        """Each problem is reported once, and so is its end."""
        try:
            did_something = step()
        except InputError as error:
            if self._problems.get(step) != str(error):
                complain(f"{error}; trying again")
            self._problems[step] = str(error)
            return False
        if self._courier.is_connected and step in self._problems:
            del self._problems[step]
            say("working again")
        return did_something

    def _read_next(self) -> bool:
        """Whether there was anything to read."""
        if version := self._courier.has_room and self._next():
            self._read(version)
        return bool(version)

    def _next(self) -> Version | None:
        try:
            settled = self._folder.settled()
        except OSError as error:
            raise InputError(f"{self._folder.path}: {error.strerror}") from None
        for name in self._folder.passed_over.keys() - self._passed_over:
            complain(f"passed over the subfolder {name}: {self._folder.passed_over[name]}")
        self._passed_over = set(self._folder.passed_over)
        self._retries = {x: self._retries[x] for x in settled if x in self._retries}
        self._digests = {x: self._digests[x] for x in settled if x in self._digests}
        shelved = self._courier.refused | self._courier.set_aside
        unread = [x for x in settled if x not in self._ledger.files]
        waiting = [
            x for x in unread if x not in self._retries and self._digests.get(x) not in shelved
        ]
        if not waiting:
            now = time.monotonic()
            return next((x for x, times in self._retries.items() if times and times[0] < now), None)
        # Of exports with one date, the daemon keeps live the one that was modified last.
        is_behind = (
            len(waiting) > _MANY_WAITING and waiting[-1].modified_ns > settled[-2].modified_ns
        )
        return waiting[-1 if is_behind else 0]

    def _read(self, version: Version) -> None:
        digest, message, cause = "", None, None
        try:
            digest = self._digests[version] = self._folder.digest_of(version)
            if not self._ledger.knows(version, digest):
                export = read_export(self._folder.path / version.name)
                if self._needs_dates and export["timestamp"] == export["meta"]["modified"]:
                    complain(
                        f"{version.name} states no date, so it is the period of "
                        f"{export['timestamp']}, when it was modified"
                    )
                message = Message(
                    digest, version.name, export["timestamp"], json.dumps(export).encode()
                )
        except InputError as error:
            cause = str(error)
        except Exception as error:  # No file may end the feed.
            cause = f"it could not be read ({type(error).__name__}: {error})"
        if self._folder.version_of(version.name) != version:
            return
        if cause is None:
            self._retries.pop(version, None)
            self._ledger.add(version, digest, message)
        elif version in self._retries:
            del self._retries[version][0]
        else:
            self._retries[version] = [time.monotonic() + wait for wait in _RETRY_SECONDS]
            complain(f"refused {version.name}, until it changes: {cause}")
