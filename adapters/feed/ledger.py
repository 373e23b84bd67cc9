"""Which files a feed has read, and the messages that the daemon has yet to confirm.

So a restart neither loses nor repeats an export, even one whose file has since been replaced.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from adapters.feed.folder import Version
from models.errors import InputError

# `published` is the whole ledger of earlier releases. A row moves to `files` when its file is seen.
_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS files (
        modified_ns INT, name BLOB, size INT, changed_ns INT, digest TEXT,
        PRIMARY KEY (modified_ns, name, size, changed_ns)
    );
    CREATE TABLE IF NOT EXISTS outbox (digest TEXT UNIQUE, name BLOB, timestamp TEXT, payload BLOB);
    CREATE TABLE IF NOT EXISTS published (
        modified_ns INT, name BLOB, size INT, digest TEXT, heard INT,
        PRIMARY KEY (modified_ns, name, size)
    );
    COMMIT;
"""


class Message(NamedTuple):
    """An export, ready to send."""

    digest: str
    """That of its file."""
    name: str
    timestamp: str
    payload: bytes


class Ledger:
    """For one process at a time. A change that cannot be written raises, but holds in memory."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=1)
            self._db.executescript(_SCHEMA)
            files = self._rows("* FROM files")
            outbox = self._rows("* FROM outbox ORDER BY rowid")
            self._earlier = set(self._rows("modified_ns, name, size FROM published WHERE heard"))
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: another feed is publishing this folder") from None
            raise InputError(f"{path}: {error}; name another folder with --state-dir") from None
        self.files = {Version(*row[:-1]): row[-1] for row in files}
        """The digest of each that has been read."""
        self._digests = set(self.files.values())
        self.outbox = {row[0]: Message(*row) for row in outbox}

    def knows(self, version: Version, digest: str) -> bool:
        """Whether it has been read, be it under another name."""
        return digest in self._digests or version[:3] in self._earlier

    def add(self, version: Version, digest: str, message: Message | None = None) -> None:
        self.files[version] = digest
        self._digests.add(digest)
        self._earlier.discard(version[:3])
        if message:
            self.outbox[digest] = message
        key = version.modified_ns, os.fsencode(version.name), version.size
        with self._transaction() as db:
            db.execute("DELETE FROM published WHERE (modified_ns, name, size) = (?, ?, ?)", key)
            db.execute("REPLACE INTO files VALUES (?, ?, ?, ?, ?)", (*key, version[3], digest))
            if message:
                row = digest, key[1], message.timestamp, message.payload
                db.execute("REPLACE INTO outbox VALUES (?, ?, ?, ?)", row)

    def confirm(self, digest: str) -> None:
        del self.outbox[digest]
        with self._transaction() as db:
            db.execute("DELETE FROM outbox WHERE digest = ?", [digest])

    def forget(self, digest: str) -> None:
        """As if its file had never been read."""
        del self.outbox[digest]
        self.files = {version: each for version, each in self.files.items() if each != digest}
        self._digests.discard(digest)
        with self._transaction() as db:
            for table in "files", "outbox":
                db.execute(f"DELETE FROM {table} WHERE digest = ?", [digest])

    def close(self) -> None:
        self._db.close()

    def _rows(self, query: str) -> list[tuple]:
        """The second column is a file's name, which need not be Unicode."""
        rows = self._db.execute(f"SELECT {query}")
        return [(first, os.fsdecode(name), *rest) for first, name, *rest in rows]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise InputError(f"{self._path}: {error}") from None
