"""Which files a feed has published, so that a restart neither loses nor repeats one."""

import os
import sqlite3
from pathlib import Path

from adapters.feed.folder import Version
from models.errors import InputError

_SCHEMA = """
    PRAGMA locking_mode = EXCLUSIVE;
    BEGIN EXCLUSIVE;
    CREATE TABLE IF NOT EXISTS published (
        modified_ns INT, name BLOB, size INT, digest TEXT, heard INT,
        PRIMARY KEY (modified_ns, name, size)
    );
    COMMIT;
"""


class Ledger:
    """For one process at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=1)
            self._db.executescript(_SCHEMA)
            rows = self._db.execute("SELECT * FROM published").fetchall()
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: another feed is publishing this folder") from None
            raise InputError(f"{path}: {error}; name another folder with --state-dir") from None
        heard = {Version(ns, os.fsdecode(name), size): flag for ns, name, size, _, flag in rows}
        self.versions = set(heard)
        self.unheard = {version for version, flag in heard.items() if not flag}
        """Sent while the broker knew of no daemon to keep them for."""
        self.digests = {digest for *_, digest, _ in rows}
        """Of what was sent, by which a file is known under another name."""

    def add(self, version: Version, digest: str, heard: bool) -> None:
        """On disk when it returns. If it raises, it is remembered only until a restart."""
        self.versions.add(version)
        self.digests.add(digest)
        (self.unheard.discard if heard else self.unheard.add)(version)
        row = version.modified_ns, os.fsencode(version.name), version.size, digest, heard
        try:
            with self._db:
                self._db.execute("REPLACE INTO published VALUES (?, ?, ?, ?, ?)", row)
        except sqlite3.Error as error:
            raise InputError(f"{self._path}: {error}") from None

    def close(self) -> None:
        self._db.close()
