"""Finds the files in a folder that nobody is writing any more.

It always polls, since a network share sends no events. Those of a local disk only make it
quicker, and show that a writer who has paused still has the file open.
"""

import logging
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from watchdog.events import FileSystemEvent, FileSystemEventHandler
from watchdog.observers import Observer

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_MOST_SCANNING = 0.1
"""The share of the time that may go on looking through a large folder."""
_LONGEST_PAUSE_SECONDS = 120.0
"""A file that is open and unchanged for this long is read all the same."""
_TEMPORARY = ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".lock", "~"
_MOST_FILES_OF_AN_EXPORT = 50


class Version(NamedTuple):
    """A file as it was seen. They sort oldest first."""

    modified_ns: int
    name: str
    size: int


class Folder(FileSystemEventHandler):
    """A context manager."""

    def __init__(self, path: Path, settle_seconds: float) -> None:
        self.path, self._settle_seconds = path, settle_seconds
        self._first_seen: dict[Version, float] = {}
        self._open: set[str] = set()
        self._being_written: set[str] = set()
        self._observer, self._stirred = Observer(), threading.Event()
        self._scan_seconds = 0.0
        self.unsettled = 0
        """How many files the last look found still changing."""

    def __enter__(self) -> Self:
        try:
            self._observer.schedule(self, str(self.path))
            self._observer.start()
        except OSError as error:
            log.info("%s is only polled: %s", self.path, error)
        return self

    def __exit__(self, *_: object) -> None:
        self._observer.stop()

    def settled(self) -> list[Version]:
        """Oldest first. Raises OSError if the folder is away."""
        start = time.monotonic()
        with os.scandir(self.path) as entries:
            names = [entry.name for entry in entries]
        versions = filter(None, map(self.version_of, names))
        self._first_seen = {each: self._first_seen.get(each, time.monotonic()) for each in versions}
        self._scan_seconds = time.monotonic() - start
        found = [
            version
            for version, since in self._first_seen.items()
            if start - since >= self._quiet_seconds(version.name)
        ]
        self.unsettled = len(self._first_seen) - len(found)
        return sorted(found)

    def version_of(self, name: str) -> Version | None:
        """None for what is gone, hidden or temporary, and for a folder that is not one export."""
        if name.startswith((".", "~")) or name.lower().endswith(_TEMPORARY):
            return None
        with suppress(OSError):
            files = [path := self.path / name]
            if path.is_dir():
                files = list(path.iterdir())
                has_tables = any(each.suffix.lower() in (".csv", ".xml") for each in files)
                if not has_tables or len(files) > _MOST_FILES_OF_AN_EXPORT:
                    return None
            elif not path.is_file():
                return None
            stats = [each.stat() for each in files]
            return Version(max(x.st_mtime_ns for x in stats), name, sum(x.st_size for x in stats))
        return None

    def wait(self) -> None:
        """Until it is time to look again."""
        time.sleep(max(self._scan_seconds / _MOST_SCANNING, 0.05))
        self._stirred.wait(_POLL_SECONDS / 5 if self.unsettled else _POLL_SECONDS)
        self._stirred.clear()

    def on_any_event(self, event: FileSystemEvent) -> None:
        name, kind = Path(os.fsdecode(event.src_path)).name, event.event_type
        if kind == "opened":
            self._open.add(name)
        elif kind == "modified":
            # A change of date or owner counts as one too, but needs no open file.
            self._being_written |= {name} & self._open
        elif kind == "closed_no_write":
            self._open -= {name} - self._being_written
        elif kind != "created":
            self._open.discard(name)
            self._being_written.discard(name)
            self._stirred.set()

    def _quiet_seconds(self, name: str) -> float:
        paused = _LONGEST_PAUSE_SECONDS if name in self._being_written else 0.0
        return max(self._settle_seconds, paused)
