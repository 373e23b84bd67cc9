"""One grid's messages on local disk: accepted here first, then assessed and archived from here.

It makes a message safe to acknowledge whatever the database is doing. The most recent are kept
after they are archived, to know a redelivery by and to merge a late update with. Beside them are
the schedule, and a few notes, such as the live result, that a restart picks up from.
"""

import json
import logging
import re
import sqlite3
import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from adapters.history import outlooks
from adapters.history.entry import (
    SECOND,
    Entry,
    Parts,
    Period,
    StorageError,
    instant,
    micros,
    network_of,
    with_networks,
)
from adapters.history.records import DONE, ROUGH, lack_of
from models.errors import InputError
from models.markov.counting import Observation

log = logging.getLogger(__name__)

KEPT_ENTRIES = 1000
_FIRST_SCHEMA = """
    CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        digest TEXT NOT NULL UNIQUE,
        timestamp_us INTEGER NOT NULL,
        received_us INTEGER NOT NULL,
        kind TEXT NOT NULL,
        mode TEXT NOT NULL,
        state TEXT,
        failure TEXT,
        unarchived INTEGER NOT NULL DEFAULT 1,  -- how many changes the database lacks
        payload TEXT NOT NULL,
        condition TEXT NOT NULL,
        result TEXT,
        stability TEXT
    );
    CREATE INDEX by_time ON entries (timestamp_us, received_us, mode, state);
    CREATE INDEX unassessed ON entries (timestamp_us) WHERE state IS NULL AND failure IS NULL;
    CREATE INDEX unarchived ON entries (id) WHERE unarchived > 0;
    CREATE INDEX finished ON entries (id)
        WHERE unarchived = 0 AND coalesce(state, failure) IS NOT NULL;
"""
_EXPORTS = """
    ALTER TABLE entries ADD COLUMN network TEXT;
    CREATE INDEX by_network ON entries (network) WHERE network IS NOT NULL;
    CREATE TABLE network_parts (digest TEXT PRIMARY KEY, data BLOB NOT NULL);
"""
_RECORDS = """
    ALTER TABLE entries ADD COLUMN lack INTEGER NOT NULL DEFAULT 0;
    CREATE INDEX lacking ON entries (lack, timestamp_us) WHERE lack > 0;
"""
_SCHEDULE = """
    CREATE TABLE periods (timestamp_us INTEGER PRIMARY KEY, network TEXT, document TEXT NOT NULL);
    CREATE TABLE schedule_messages (digest TEXT PRIMARY KEY, last_period_us INTEGER NOT NULL);
    CREATE INDEX by_last_period ON schedule_messages (last_period_us);
    CREATE TABLE foreseen (id INTEGER PRIMARY KEY AUTOINCREMENT, key TEXT UNIQUE, row TEXT);
"""
_UPGRADES = _FIRST_SCHEMA, _EXPORTS, _RECORDS, _SCHEDULE
"""A spool's version is how many of these it has had."""
_UNASSESSED = "state IS NULL AND failure IS NULL"
_FINISHED = "unarchived = 0 AND coalesce(state, failure) IS NOT NULL"
_BATCH_BYTES = 2**23
_NETWORKS = " UNION ".join(
    f"SELECT network FROM {table} WHERE network IS NOT NULL" for table in ("entries", "periods")
)
_SCHEDULE_BYTES = """
    SELECT (SELECT total(length(document)) FROM periods) + total(length(data))
    FROM network_parts WHERE digest IN (
        SELECT part.value FROM periods JOIN network_parts AS listing ON listing.digest = network,
        json_each(CAST(listing.data AS TEXT)) AS part
    )
"""


class Spool:
    """For any thread, but for one process at a time. Its methods raise StorageError."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.path, self.max_bytes = path, max_bytes
        self._lock = threading.Lock()
        self._db = _open(path)
        self._durably: bool | None = None
        self.used_bytes = 0
        with self._transaction() as db:
            waiting = db.execute(f"SELECT count(*) FROM entries WHERE {_UNASSESSED}")
            self.backlog: int = waiting.fetchone()[0]
            """How many entries are yet to be assessed."""
            self._measure()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def add(self, entries: Sequence[Entry], **notes: Any) -> None:
        """On disk when it returns. Only messages are held to the limit, so a full spool drains."""
        self._require_room()
        with self._lock:
            with self._committed(durably=True) as db:
                added = db.executemany(
                    "INSERT OR IGNORE INTO entries"
                    " (digest, timestamp_us, received_us, kind, mode, payload, condition, network)"
                    " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    map(_row, entries),
                ).rowcount
                for parts in {id(x.network): x.network for x in entries}.values():
                    self._put(parts)
                self._write(notes)
            self.backlog += added

    def record(
        self,
        digest: str,
        result: dict[str, Any] | None,
        failure: str | None = None,
        changes: dict[str, Any] | None = None,
    ) -> None:
        """The outcome of an assessment. It is dropped if the entry has other `changes` now."""
        with self._lock:
            with self._committed() as db:
                row = db.execute("SELECT * FROM entries WHERE digest = ?", (digest,)).fetchone()
                if not row or json.loads(row["condition"]).get("changes") != changes:
                    return
                self._set_outcome(digest, result, failure)
            self.backlog -= not (row["state"] or row["failure"])

    def amend(self, digest: str, change: Callable[[dict[str, Any]], dict[str, Any]]) -> None:
        """Changes a result, if there is one."""
        with self._transaction():
            for text in self._column("SELECT result FROM entries WHERE digest = ?", digest):
                if (result := json.loads(text or "null")) and (new := change(result)) != result:
                    self._set_outcome(digest, new, None)

    def revise(self, digest: str, condition: dict[str, Any], **notes: Any) -> None:
        """The entry is to be assessed again, in this condition."""
        with self._lock:
            with self._committed(durably=True) as db:
                assessed = self._any(f"digest = ? AND NOT ({_UNASSESSED})", digest)
                update = "UPDATE entries SET condition = ? WHERE digest = ?"
                db.execute(update, (_compact(condition), digest))
                self._set_outcome(digest, None, None)
                self._write(notes)
            self.backlog += assessed

    def record_stability(self, digest: str, risk: dict[str, Any] | None, **notes: Any) -> None:
        with self._transaction() as db:
            db.execute(
                "UPDATE entries SET stability = ?, unarchived = unarchived + 1 WHERE digest = ?",
                (json.dumps(risk), digest),
            )
            self._write(notes)

    def schedule(
        self, digest: str, periods: Mapping[int, Period], parts: Parts, lapsed_us: int
    ) -> None:
        """A message's periods are on disk when it returns, and those up to `lapsed_us` are gone.

        A schedule never drains, so it may have only half of the spool: snapshots need the rest.
        """
        self._require_room()
        rows = [(time_us, each.network, each.document) for time_us, each in periods.items()]
        with self._lock, self._committed(durably=True) as db:
            before = self._column(_NETWORKS)
            self._put(parts)
            db.executemany("REPLACE INTO periods VALUES (?, ?, ?)", rows)
            message = digest, max(periods, default=lapsed_us)
            db.execute("REPLACE INTO schedule_messages VALUES (?, ?)", message)
            db.execute("DELETE FROM periods WHERE timestamp_us <= ?", (lapsed_us,))
            db.execute("DELETE FROM schedule_messages WHERE last_period_us <= ?", (lapsed_us,))
            if parts or before:
                self._keep_networks(self._column(_NETWORKS))
            if db.execute(_SCHEDULE_BYTES).fetchone()[0] > self.max_bytes / 2:
                raise InputError("the schedule would take over half of max_spool_bytes; raise that")

    def periods(self) -> dict[int, Period]:
        with self._transaction() as db:
            rows = db.execute("SELECT timestamp_us, document, network FROM periods")
            return {time_us: Period(document, network) for time_us, document, network in rows}

    def has_scheduled(self, digest: str) -> bool:
        with self._transaction():
            return bool(self._column("SELECT 1 FROM schedule_messages WHERE digest = ?", digest))

    def foresee(self, rows: Iterable[outlooks.Row], **notes: Any) -> None:
        """Rows for history, which replace any with their keys that are still waiting."""
        keyed = [(_compact([row[x] for x in outlooks.KEY]), _compact(row)) for row in rows]
        with self._transaction() as db:
            db.executemany("REPLACE INTO foreseen (key, row) VALUES (?, ?)", keyed)
            self._write(notes)

    def foreseen(self, most: int) -> dict[int, outlooks.Row]:
        """The oldest that the database lacks, by a number to give to `archived_foreseen`."""
        with self._transaction() as db:
            rows = db.execute("SELECT id, row FROM foreseen ORDER BY id LIMIT ?", (most,))
            return {number: json.loads(row) for number, row in rows}

    def archived_foreseen(self, last: int) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM foreseen WHERE id <= ?", (last,))

    def write_notes(self, **notes: Any) -> None:
        with self._transaction():
            self._write(notes)

    def note(self, name: str) -> Any:
        with self._transaction() as db:
            row = db.execute("SELECT value FROM notes WHERE name = ?", (name,)).fetchone()
        return row and json.loads(row["value"])

    def network(self, digest: str, at_hand: Parts | None = None) -> Parts:
        with self._transaction():
            return network_of(digest, self._fetch, at_hand)

    def keep_network(self, parts: Parts) -> None:
        """For a note to refer to. An entry's is kept when the entry is added."""
        with self._transaction():
            self._put(parts)

    def holds(self, digest: str) -> bool:
        with self._transaction():
            return self._any("digest = ?", digest)

    def awaiting(self, digest: str) -> Entry | None:
        """The entry, if it is yet to be assessed."""
        return self._first(f"digest = ? AND {_UNASSESSED}", digest)

    def unfinished(self, but: str) -> Entry | None:
        """The newest whose result is rough, or else the newest whose result is unexplained."""
        return self._first("lack > 0 AND digest != ? ORDER BY lack DESC, timestamp_us DESC", but)

    def last_by(self, time: datetime, export: bool = False) -> Entry | None:
        where = "kind = 'snapshot' AND network IS NOT NULL AND " * export + "timestamp_us <= ?"
        return self._first(f"{where} ORDER BY timestamp_us DESC, received_us DESC", micros(time))

    def since(self, time_us: int, last: str) -> Iterator[Entry]:
        """In order of time. The entry whose digest is `last` ends those of its time."""
        with self._transaction() as db:
            rows = db.execute(
                "SELECT digest FROM entries WHERE timestamp_us >= ?"
                " ORDER BY timestamp_us, digest = ?, received_us",
                (time_us, last),
            ).fetchall()
        return filter(None, (self._first("digest = ?", digest) for (digest,) in rows))

    def backlog_batch(self, until: datetime, most: int) -> list[Entry]:
        """Of those yet to be assessed, the newest first."""
        with self._transaction():
            where = f"{_UNASSESSED} AND timestamp_us <= ? ORDER BY timestamp_us DESC"
            return [_entry(row) for row in self._batch(where, most, micros(until))]

    def observations(self, since_seconds: float) -> list[Observation]:
        """The states found since then, in order of time; only the newest if there are many."""
        with self._transaction() as db:
            rows = db.execute(
                "SELECT timestamp_us, mode, state FROM entries"
                " WHERE timestamp_us >= ? AND state IS NOT NULL"
                " ORDER BY timestamp_us DESC, received_us DESC LIMIT ?",
                (round(since_seconds * SECOND), KEPT_ENTRIES),
            ).fetchall()
        return [Observation(time_us / SECOND, mode, state) for time_us, mode, state in rows[::-1]]

    def unarchived(self, most: int) -> list[tuple[Entry, int]]:
        """The last to arrive that the database lacks, each with a count to give to `archived`."""
        with self._transaction():
            rows = self._batch("unarchived > 0 ORDER BY id DESC", most)[::-1]
            entries = with_networks(map(_entry, rows), self._fetch)
        return [(entry, row["unarchived"]) for entry, row in zip(entries, rows, strict=True)]

    def archived(self, batch: Sequence[tuple[Entry, int]]) -> None:
        """A change made since the batch was taken is still to be archived."""
        with self._transaction() as db:
            db.executemany(
                "UPDATE entries SET unarchived = max(unarchived - ?, 0) WHERE digest = ?",
                [(changes, entry.digest) for entry, changes in batch],
            )
            self._keep_finished(kept := KEPT_ENTRIES, rough_too=True)
            while self._measure() > self.max_bytes / 2 and kept:
                self._keep_finished(kept := kept // 2)

    def forget(self) -> None:
        """All but the work still to do."""
        with self._transaction() as db:
            db.execute("DELETE FROM notes")
            self._keep_finished(0)

    def _require_room(self) -> None:
        if self.used_bytes >= self.max_bytes:
            raise StorageError(f"the spool {self.path} is at its limit of {self.max_bytes} bytes")

    def _set_outcome(self, digest: str, result: dict[str, Any] | None, failure: str | None) -> None:
        state, lack = (result["state"], lack_of(result)) if result else (None, DONE)
        self._db.execute(
            "UPDATE entries SET state = ?, failure = ?, result = ?, lack = ?,"
            " unarchived = unarchived + 1 WHERE digest = ?",
            (state, failure, _compact(result), lack, digest),
        )

    def _keep_finished(self, count: int, rough_too: bool = False) -> None:
        """With `rough_too`, older results that have not converged stay to be worked on."""
        before = self._column(_NETWORKS)
        self._db.execute(
            "DELETE FROM entries WHERE NOT (? AND lack = ?) AND id IN"
            f" (SELECT id FROM entries WHERE {_FINISHED} ORDER BY id DESC LIMIT -1 OFFSET ?)",
            (rough_too, ROUGH, count),
        )
        if before and (needed := self._column(_NETWORKS)) != before:
            self._keep_networks(needed)

    def _keep_networks(self, needed: set[str]) -> None:
        """These, and any that a note refers to."""
        for note in self._column("SELECT value FROM notes"):
            needed.update(re.findall(r'"network": "(\w+)"', note))
        for index in self._fetch(needed).values():
            needed.update(json.loads(index).values())
        unneeded = self._column("SELECT digest FROM network_parts") - needed
        self._db.executemany("DELETE FROM network_parts WHERE digest = ?", zip(unneeded))

    def _put(self, parts: Parts) -> None:
        self._db.executemany("INSERT OR IGNORE INTO network_parts VALUES (?, ?)", parts.items())

    def _fetch(self, digests: Collection[str]) -> Parts:
        query = "SELECT data FROM network_parts WHERE digest = ?"
        return {digest: data for digest in digests for data in self._column(query, digest)}

    def _column(self, query: str, *parameters: Any) -> set[Any]:
        return {row[0] for row in self._db.execute(query, parameters)}

    def _first(self, where: str, *parameters: Any) -> Entry | None:
        with self._transaction():
            return next(map(_entry, self._batch(where, 1, *parameters)), None)

    def _batch(self, where: str, most: int, *parameters: Any) -> list[sqlite3.Row]:
        rows, size = [], 0
        query = f"SELECT * FROM entries WHERE {where} LIMIT ?"
        for row in self._db.execute(query, (*parameters, most)):
            rows.append(row)
            if (size := size + len(row["payload"]) + len(row["condition"])) > _BATCH_BYTES:
                break
        return rows

    def _any(self, where: str, digest: str) -> bool:
        return bool(self._db.execute(f"SELECT 1 FROM entries WHERE {where}", (digest,)).fetchone())

    def _write(self, notes: dict[str, Any]) -> None:
        rows = [(name, json.dumps(value)) for name, value in notes.items()]
        self._db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", rows)

    def _measure(self) -> int:
        self.used_bytes = self._db.execute(
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()[0]
        return self.used_bytes

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._committed() as db:
            yield db

    @contextmanager
    def _committed(self, durably: bool = False) -> Iterator[sqlite3.Connection]:
        """Any commit outlasts a crash. What a power cut takes of the others is only done again."""
        try:
            if durably != self._durably:
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durably else 'NORMAL'}")
                self._durably = durably
            with self._db:
                yield self._db
                if self._db.in_transaction:
                    self._measure()
        except sqlite3.Error as error:
            raise StorageError(f"the spool {self.path}: {error}") from None


def _compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _row(entry: Entry) -> tuple[Any, ...]:
    times = micros(entry.timestamp), micros(entry.received_at)
    condition, network = _compact(entry.condition), entry.condition.get("network")
    return entry.digest, *times, entry.kind, entry.mode, entry.payload, condition, network


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        digest=row["digest"],
        timestamp=instant(row["timestamp_us"]),
        received_at=instant(row["received_us"]),
        kind=row["kind"],
        payload=row["payload"],
        condition=json.loads(row["condition"]),
        mode=row["mode"],
        result=json.loads(row["result"] or "null"),
        failure=row["failure"],
        stability=json.loads(row["stability"] or "null"),
    )


def _open(path: Path) -> sqlite3.Connection:
    """A damaged spool is set aside, so that the daemon can start and someone can look at it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            return _connect(path)
        except sqlite3.OperationalError:
            raise
        except sqlite3.DatabaseError as error:
            aside = path.replace(path.with_suffix(".damaged"))
            Path(f"{path}-wal").unlink(missing_ok=True)
            log.error("the spool is damaged (%s); it has been moved to %s", error, aside)
            return _connect(path)
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
            raise InputError(f"{path}: another daemon is monitoring this grid") from None
        raise InputError(f"{path}: {error}; is state_dir writable?") from None


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(path, timeout=2, check_same_thread=False)
    try:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > len(_UPGRADES):
            raise InputError(f"{path}: it is from a newer release, and has been left untouched")
        for pragma in ("journal_mode = WAL", f"journal_size_limit = {2**24}"):
            db.execute(f"PRAGMA {pragma}")
        db.executescript("BEGIN EXCLUSIVE; COMMIT;")
        for done, script in enumerate(_UPGRADES[version:], version + 1):
            db.executescript(f"BEGIN; {script} PRAGMA user_version = {done}; COMMIT;")
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)
    except BaseException:
        db.close()
        raise
    db.row_factory = sqlite3.Row
    return db
