"""Publishes each export that settles in a folder, once, through any loss of the broker."""

import hashlib
import json
import re
import sys
import threading
import time

from adapters.feed.folder import Folder, Version
from adapters.feed.ledger import Ledger
from adapters.messages.exports import read_export
from adapters.messages.snapshots import Document
from adapters.mqtt.broker import Broker
from adapters.mqtt.publisher import Publisher
from models.errors import InputError
from monitor.output import printable

_RECONNECT_SECONDS = 2.0
_RETRY_SECONDS = 10, 60, 600
"""A file that cannot be read is tried again after each of these, in case the share was at fault."""
_MANY_WAITING = 10
"""With more files waiting than this, the newest goes first, so that the live result is current."""
_LAST_WORD_SECONDS = 3.0
"""How long the daemon gets to refuse the last export."""


class Feed:
    def __init__(
        self, folder: Folder, ledger: Ledger, broker: Broker, grid: str, daemon: str
    ) -> None:
        """`daemon` is the client id under which the grid's daemon gives its status."""
        self._folder, self._ledger, self._broker, self._grid = folder, ledger, broker, grid
        self._retries: dict[Version, list[float]] = {}
        self._daemon, self._daemon_known = daemon, False
        self._refusal = threading.Event()
        self._problem: str | None = None
        self.stopping = self.refused_any = False

    def keep_running(self) -> None:
        """Through any loss of the broker or the folder."""
        while not self.stopping:
            try:
                self.run()
            except InputError as error:
                if str(error) != self._problem:
                    _complain(f"{error}; trying again")
                self._problem = str(error)
                time.sleep(_RECONNECT_SECONDS)

    def run(self, once: bool = False) -> None:
        """Raises InputError when the broker or the folder is lost."""
        sent = self._daemon_known = False
        with Publisher(self._broker) as publisher:
            publisher.listen(self._grid, "rejected", self._hear_refusal)
            publisher.listen("_status", self._daemon, self._hear_status)
            while not self.stopping:
                if publisher.interrupted:
                    raise InputError(f"the connection to the broker at {self._broker} was lost")
                if version := self._next():
                    sent |= self._publish(version, publisher)
                elif once and not self._folder.unsettled:
                    self._refusal.wait(_LAST_WORD_SECONDS * sent)
                    return
                else:
                    self._folder.wait()
                if self._problem:
                    self._problem = None
                    _say("working again")

    def _next(self) -> Version | None:
        try:
            settled = self._folder.settled()
        except OSError as error:
            raise InputError(f"{self._folder.path}: {error.strerror}") from None
        now, published = time.monotonic(), self._ledger.versions
        if self._daemon_known:
            published = published - self._ledger.unheard
        self._retries = {x: self._retries[x] for x in settled if x in self._retries}
        waiting = [x for x in settled if x not in published and x not in self._retries]
        if not waiting:
            return next((x for x, times in self._retries.items() if times and times[0] < now), None)
        behind = len(waiting) > _MANY_WAITING and waiting[-1] == settled[-1]
        return waiting[-1 if behind else 0]

    def _publish(self, version: Version, publisher: Publisher) -> bool:
        """Whether it was sent. It enters the ledger only once the broker has it."""
        if not (export := self._read(version)):
            return False
        renamed = json.dumps([export["meta"]["modified"], export["timestamp"], export["network"]])
        digest = hashlib.sha256(renamed.encode()).hexdigest()[:32]
        again, heard = version in self._ledger.unheard, True
        if is_new := again or digest not in self._ledger.digests:
            known = self._daemon_known
            self._refusal.clear()
            publisher.publish(self._grid, export)
            publisher.flush()
            heard = known and not publisher.interrupted
        self._ledger.add(version, digest, heard)
        if is_new:
            _say(f"published {version.name}, of {export['timestamp']}" + ", again" * again)
            if not self._daemon_known:
                _complain(unannounced(self._grid))
        return is_new

    def _read(self, version: Version) -> Document | None:
        try:
            export, cause = read_export(self._folder.path / version.name), ""
        except InputError as error:
            export, cause = None, str(error)
        except Exception as error:  # No file may end the feed.
            export, cause = None, f"it could not be read ({type(error).__name__}: {error})"
        if self._folder.version_of(version.name) != version:
            return None
        if export:
            self._retries.pop(version, None)
        elif version in self._retries:
            del self._retries[version][0]
        else:
            self._retries[version] = [time.monotonic() + wait for wait in _RETRY_SECONDS]
            self.refused_any = True
            _complain(f"refused {version.name}, until it changes: {cause}")
        return export

    def _hear_status(self, payload: bytes) -> None:
        self._daemon_known = True

    def _hear_refusal(self, payload: bytes) -> None:
        """The topic also has the refusals of other senders."""
        try:
            notice = json.loads(payload)
            if file := re.match(r'\{"meta": \{"file": ("(?:[^"\\]|\\.)*")?', notice["excerpt"]):
                name = json.loads(file[1] or '"an export"')
                _complain(f"the daemon refused {name}: {notice['reason']}")
                self.refused_any = True
                self._refusal.set()
        except (ValueError, KeyError, TypeError):
            return


def unannounced(grid: str) -> str:
    return f"no daemon has announced the grid {grid!r} on this broker: is that its name?"


def _say(text: str) -> None:
    print(printable(text), flush=True)


def _complain(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
