"""Whether another program still has a file open for writing.

On a local Linux disk the kernel says so to the file's owner, or to a holder of CAP_LEASE. Anyone
else must follow the events. A network share gives neither.
"""

import os
import signal
import sys
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from watchdog.events import FileSystemEvent, FileSystemEventHandler

_LOCAL = {"ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "tmpfs", "overlay"}
"""On other file systems, such as NFS, a lease can be refused when there is no writer."""


class Writers(FileSystemEventHandler):
    """Of the files under one folder. It hears their events in the observer's thread."""

    def __init__(self, folder: Path) -> None:
        self.stirred = threading.Event()
        """Set when a file may have become complete."""
        self._can_lease = _file_system(folder) in _LOCAL
        self._opened: Counter[str] = Counter()
        self._written: set[str] = set()
        self._sizes: dict[str, int | None] = {}

    def have_open(self, path: Path) -> bool:
        if self._can_lease and (refused := _is_lease_refused(path)) is not None:
            return refused
        name, size = str(path), _size(path)
        self._sizes.setdefault(name, size)
        return name in self._written or (not size and self._opened[name] > 0)

    def on_any_event(self, event: FileSystemEvent) -> None:
        if event.is_directory:
            return
        name, kind = os.fsdecode(event.src_path), event.event_type
        if kind == "opened":
            self._opened[name] += 1
        elif kind == "created":
            self._sizes[name] = _size(name)
        elif kind == "modified":
            # A change of date counts as one too. Growth shows a writer whose opening was missed.
            size = _size(name)
            if self._opened[name] or self._sizes.get(name, size) != size:
                self._written.add(name)
            self._sizes[name] = size
        elif kind in ("closed", "closed_no_write"):
            self._close(name, by_writer=kind == "closed")
        elif kind in ("moved", "deleted"):
            self._move(name, os.fsdecode(event.dest_path))

    def _close(self, name: str, by_writer: bool) -> None:
        """The kernel merges like events, so the count of openings can be out either way."""
        if (still_open := self._opened.pop(name, 0) - 1) > 0:
            self._opened[name] = still_open
        elif by_writer:
            self._written.discard(name)
            self._sizes[name] = _size(name)
            self.stirred.set()

    def _move(self, old: str, new: str) -> None:
        """`new` is empty if it is gone."""
        opened, was_written = self._opened.pop(old, 0), old in self._written
        self._written -= {old, new}
        self._sizes.pop(old, None)
        if new:
            self._opened[new], self._sizes[new] = opened, _size(new)
            self._written |= {new} if was_written else set()
            self.stirred.set()


def _size(path: str | Path) -> int | None:
    with suppress(OSError):
        return Path(path).stat().st_size
    return None


def _file_system(folder: Path) -> str | None:
    """The type of the one that it is on. None but on Linux."""
    with suppress(OSError):
        mounts = Path("/proc/self/mounts").read_text(errors="replace").splitlines()
        kinds = {Path(at.replace("\\040", " ")): x for _, at, x, *_ in map(str.split, mounts)}
        return next((kinds[each] for each in (folder, *folder.parents) if each in kinds), None)
    return None


def _is_lease_refused(path: Path) -> bool | None:
    """A read lease is refused while there is a writer. None if this process may not ask for one."""
    assert sys.platform == "linux"
    import fcntl

    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # A writer that comes in this instant sends a signal, and the usual one would be fatal.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        finally:
            os.close(descriptor)
    except OSError as error:
        return True if isinstance(error, BlockingIOError) else None
    return False
