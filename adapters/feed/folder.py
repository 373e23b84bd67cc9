"""Finds the exports in a folder that nobody is writing any more.

It always polls, since a network share sends no events. Those of a local disk make it quicker.
"""

import hashlib
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from watchdog.observers import Observer

from adapters.feed.writers import Writers

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_MOST_SCANNING = 0.1
"""The share of the time that may go on looking through a large folder."""
_LONGEST_PAUSE_SECONDS = 120.0
"""A file that is open and unchanged for this long is read all the same."""
_TEMPORARY = ".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".lock", "~"
_PARTS_OF_AN_EXPORT = ".csv", ".tsv", ".xlsx", ".xml", ".zip", ".xml.gz", ".xml.bz2"
_MOST_FILES_OF_AN_EXPORT = 50


class Version(NamedTuple):
    """A file or subfolder as it was seen. They sort oldest first."""

    modified_ns: int
    name: str
    size: int
    changed_ns: int
    """The time of its last change of any kind, which a writer cannot set."""


class Folder:
    """A context manager."""

    def __init__(self, path: Path, settle_seconds: float) -> None:
        self.path, self._settle_seconds = path, settle_seconds
        self._first_seen: dict[Version, float] = {}
        self._settled: set[Version] = set()
        self._observer, self._writers = Observer(), Writers(path)
        self._scan_seconds = 0.0
        self.unsettled = 0
        """How many files the last look found still changing."""
        self.passed_over: dict[str, str] = {}
        """The subfolders in which the last look found no one export, each with the reason."""

    def __enter__(self) -> Self:
        try:
            self._observer.schedule(self._writers, str(self.path), recursive=True)
            self._observer.start()
        except OSError as error:
            log.info("%s is only polled: %s", self.path, error)
        return self

    def __exit__(self, *_: object) -> None:
        self._observer.stop()

    def settled(self) -> list[Version]:
        """Oldest first. Raises OSError if the folder is away."""
        start, self.passed_over = time.monotonic(), {}
        with os.scandir(self.path) as entries:
            names = [entry.name for entry in entries]
        versions = filter(None, map(self.version_of, names))
        self._first_seen = {each: self._first_seen.get(each, time.monotonic()) for each in versions}
        self._settled = {
            version
            for version, since in self._first_seen.items()
            if version in self._settled or self._is_complete(version.name, start - since)
        }
        self._scan_seconds = time.monotonic() - start
        self.unsettled = len(self._first_seen) - len(self._settled)
        return sorted(self._settled)

    def version_of(self, name: str) -> Version | None:
        """None for what is gone, hidden or temporary, and for a folder that is not one export."""
        if name.startswith(".") or _is_temporary(name):
            return None
        with suppress(OSError):
            files = self._files(name)
            if files and (self.path / name).is_dir() and (reason := _why_no_export(files)):
                self.passed_over[name] = reason
            elif stats := [each.stat() for each in files]:
                size, changed_ns = sum(x.st_size for x in stats), max(x.st_ctime_ns for x in stats)
                return Version(max(x.st_mtime_ns for x in stats), name, size, changed_ns)
        return None

    def digest_of(self, version: Version) -> str:
        """Of its date and content, which stay the same under a new name or owner."""
        found = hashlib.sha256(str(version.modified_ns).encode())
        for path in self._files(version.name):
            with path.open("rb") as file:
                found.update(hashlib.file_digest(file, "sha256").digest())
        return found.hexdigest()[:32]

    def wait(self) -> None:
        """Until it is time to look again."""
        time.sleep(max(self._scan_seconds / _MOST_SCANNING, 0.05))
        self._writers.stirred.wait(_POLL_SECONDS / 5 if self.unsettled else _POLL_SECONDS)
        self._writers.stirred.clear()

    def _files(self, name: str) -> list[Path]:
        path = self.path / name
        return [x for x in (sorted(path.iterdir()) if path.is_dir() else [path]) if x.is_file()]

    def _is_complete(self, name: str, quiet_seconds: float) -> bool:
        if quiet_seconds < self._settle_seconds:
            return False
        with suppress(OSError):
            return quiet_seconds >= _LONGEST_PAUSE_SECONDS or not any(
                _is_temporary(file.name) or self._writers.have_open(file)
                for file in self._files(name)
            )
        return False


def _is_temporary(name: str) -> bool:
    return name.startswith("~") or name.lower().endswith(_TEMPORARY)


def _why_no_export(files: list[Path]) -> str | None:
    if len(files) > _MOST_FILES_OF_AN_EXPORT:
        return f"it has over {_MOST_FILES_OF_AN_EXPORT} files"
    if not any(
        x.name.lower().endswith(_PARTS_OF_AN_EXPORT) or _is_temporary(x.name) for x in files
    ):
        return "it has neither tables nor CGMES profiles"
    return None
