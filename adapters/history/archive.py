"""Puts one grid's entries into the database, and takes them out again."""

import json
import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from adapters.history import outlooks, rows
from adapters.history import tables as t
from adapters.history.database import Database, upsert
from adapters.history.entry import HOUR, SECOND, Entry, Parts, micros, network_of, with_networks
from adapters.history.summaries import LONGEST_HOLD
from models.markov.counting import Counting

_PAGE = 500
_LEASE = timedelta(days=1)
"""A network's part is kept this far past its last use, so that its row seldom changes."""
_HAS_RESULT = sa.exists().where(t.results.c.snapshot_id == t.snapshots.c.id)


class Archive:
    """One grid's part of the database."""

    def __init__(self, database: Database, grid: str, counting: Counting) -> None:
        self.database, self.grid, self.counting = database, grid, counting

    def register(self) -> str:
        """The identity of this grid's history. A new Markov step has its transitions recounted."""
        counting = {
            "markov_step_seconds": self.counting.step_seconds,
            "markov_max_gap_seconds": self.counting.max_gap_seconds,
        }
        with self.database.writing() as connection:
            found = (
                connection.execute(t.grids.select().filter_by(grid=self.grid)).mappings().first()
            )
            row = {"grid": self.grid, "identity": secrets.token_hex(16), **(found or {})} | counting
            if row != found:
                upsert(connection, t.grids, [row])
                connection.execute(t.hours.update().filter_by(grid=self.grid).values(stale=True))
        return str(row["identity"])

    def ping(self) -> None:
        with self.database.writing() as connection:
            # It changes no row, but a database that has become read-only refuses it.
            connection.execute(t.grids.delete().where(sa.false()))

    def store(self, entries: Sequence[Entry]) -> None:
        """All or none. An entry that is stored again brings its rows up to date, and adds none."""
        with self.database.writing() as connection:
            messages = [self._message_row(entry) for entry in entries]
            upsert(connection, t.snapshots, messages, ("grid", "digest"), ["failure"])
            self._store_networks(connection, entries)
            ids = self._open_to_results(connection, [entry for entry in entries if entry.result])
            assessed = [entry for entry in entries if entry.digest in ids]
            self._store_revisions(connection, assessed, ids)
            upsert(connection, t.acceptances, rows.acceptances(self.grid, assessed))
            for table, rows_of in rows.BY_TABLE:
                own = {"grid": self.grid} if "grid" in table.c else {}
                found = [(ids[entry.digest], row) for entry in assessed for row in rows_of(entry)]
                upsert(connection, table, [{"snapshot_id": x, **own, **row} for x, row in found])
            upsert(connection, t.hours, self._hour_rows(assessed), update=["stale", "changed_at"])

    def store_foreseen(self, found: Iterable[outlooks.Row]) -> None:
        own = [{"grid": self.grid} | outlooks.with_times(row) for row in found]
        with self.database.writing() as connection:
            upsert(connection, t.outlooks, own)

    def newest(self) -> Entry | None:
        order = t.snapshots.c.timestamp.desc(), t.snapshots.c.received_at.desc()
        return next((entry for _, entry in self._read(self._messages.order_by(*order), 1)), None)

    def unassessed(self) -> Iterator[Entry]:
        return self._paged(self._messages.where(~_HAS_RESULT, t.snapshots.c.failure.is_(None)))

    def between(self, start: datetime | None, end: datetime | None) -> Iterator[Entry]:
        """The messages, without their results, in the order they were stored."""
        query = self._messages
        if start:
            query = query.where(t.snapshots.c.timestamp >= start)
        return self._paged(query.where(t.snapshots.c.timestamp <= end) if end else query)

    def network(self, digest: str) -> Parts:
        return network_of(digest, self.parts)

    def parts(self, digests: Collection[str]) -> Parts:
        c = t.network_parts.c
        query = sa.select(c.digest, c.data).where(c.grid == self.grid, c.digest.in_(digests))
        with self.database.reading() as connection:
            return {digest: data for digest, data in connection.execute(query)}  # noqa: C416

    def _store_revisions(
        self, connection: sa.Connection, assessed: Sequence[Entry], ids: dict[str, int]
    ) -> None:
        """An export that comes late alters the `changes` in the conditions that follow it."""
        c = t.snapshots.c
        for entry in (each for each in assessed if each.network):
            text = self._message_row(entry)["condition"]
            revised = t.snapshots.update().where(c.id == ids[entry.digest], c.condition != text)
            connection.execute(revised.values(condition=text))

    def _store_networks(self, connection: sa.Connection, entries: Sequence[Entry]) -> None:
        c = t.network_parts.c
        exported = sorted((x for x in entries if x.network), key=lambda x: x.timestamp)
        for entry in {x.condition["network"]: x for x in exported}.values():
            mine = c.grid == self.grid, c.digest.in_(entry.network)
            lease = {"needed_until": entry.timestamp + _LEASE}
            lapsing = t.network_parts.update().where(*mine, c.needed_until < entry.timestamp)
            connection.execute(lapsing.values(lease))
            new = entry.network.keys() - connection.scalars(sa.select(c.digest).where(*mine))
            parts = [{"grid": self.grid, "digest": x, "data": entry.network[x]} for x in new]
            upsert(connection, t.network_parts, [part | lease for part in parts])

    @property
    def _messages(self) -> sa.Select:
        return t.snapshots.select().filter_by(grid=self.grid)

    def _open_to_results(self, connection: sa.Connection, entries: list[Entry]) -> dict[str, int]:
        """Snapshot ids by digest. A message sent again long after keeps its first result."""
        if not (received := {entry.digest: entry.received_at for entry in entries}):
            return {}
        columns = t.snapshots.c
        query = sa.select(columns.digest, columns.id, columns.received_at, _HAS_RESULT)
        query = query.where(columns.grid == self.grid, columns.digest.in_(received))
        return {
            digest: number
            for digest, number, received_at, has_result in connection.execute(query)
            if received_at == received[digest] or not has_result
        }

    def _paged(self, query: sa.Select) -> Iterator[Entry]:
        last, key = 0, t.snapshots.c.id
        while page := self._read(query.where(key > last).order_by(key), _PAGE):
            last = page[-1][0]
            yield from (entry for _, entry in page)

    def _read(self, query: sa.Select, most: int) -> list[tuple[int, Entry]]:
        with self.database.reading() as connection:
            found = connection.execute(query.limit(most)).all()
        entries = with_networks(map(_entry, found), self.parts)
        return [(row.id, entry) for row, entry in zip(found, entries, strict=True)]

    def _message_row(self, entry: Entry) -> dict[str, Any]:
        return {
            "grid": self.grid,
            "timestamp": entry.timestamp,
            "received_at": entry.received_at,
            "kind": entry.kind,
            "digest": entry.digest,
            "payload": entry.payload,
            "condition": json.dumps(entry.condition, separators=(",", ":")),
            "mode": entry.mode,
            "failure": entry.failure,
        }

    def _hour_rows(self, entries: Sequence[Entry]) -> list[dict[str, Any]]:
        """A result bears on the time in state before it, and on the transitions either side."""
        before = max(LONGEST_HOLD, self.counting.max_gap_seconds * SECOND)
        after = self.counting.reach_seconds * SECOND
        touched: set[int] = set()
        for time in (micros(entry.timestamp) for entry in entries):
            touched.update(range((time - before) // HOUR, (time + after) // HOUR + 1))
        row = {"grid": self.grid, "changed_at": datetime.now(UTC), "stale": True, "pruned": False}
        return [row | {"hour_us": hour * HOUR} for hour in sorted(touched)]


def _entry(row: sa.Row) -> Entry:
    message = row.digest, row.timestamp, row.received_at, row.kind, row.payload
    return Entry(*message, json.loads(row.condition), row.mode)
