"""A stretch of one grid's history, read back to learn from it and to judge its forecasts."""

import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from adapters.history import tables as t
from adapters.history.archive import Archive
from adapters.history.entry import HOUR, SECOND, Parts, instant, network_of
from adapters.history.past_exports import EQUIPMENT, PastExports
from adapters.messages.plain import plain
from adapters.messages.snapshots import TOPOLOGY, WEATHER, Document, outages_begun
from models.arrays import Floats, Ints
from models.assessment.results import STATES
from models.errors import InputError
from models.fitting.feed import Feed
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.verification.chains import Counted

RANGE = {"from": "a time or a date", "to": "likewise, and included"}
"""The parameters that choose a stretch of history."""

_PAGE = 500
_SERVICE = *TOPOLOGY, *WEATHER, "standby"
"""The fields that say what is in service, and how likely it is to fail."""
_SWITCHING = *EQUIPMENT, "switches.closed", "reliability.in_service"


class TooLittleHistoryError(InputError):
    """There are not two snapshots to compare."""


class Past:
    """The snapshots from `start` to `end`, both included. Their rows are those of `feed`."""

    def __init__(
        self,
        archive: Archive,
        case: Grid,
        unamended: Grid | None,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> None:
        self._archive, self._parts = archive, dict[str, bytes]()
        self._exports = PastExports(case, unamended, self._network)
        self.notes = self._deleted(start)
        rows = self._timeline(start, end)
        if len(rows) < 2:
            found = f"{archive.grid} has {len(rows)} snapshots in this range, and two are needed"
            raise TooLittleHistoryError("; ".join([found, *self.notes]))
        self._ids = np.array([row.id for row in rows])
        self.modes: list[str] = [row.mode for row in rows]
        self.states = np.array([STATES.index(row.state) if row.state else -1 for row in rows])
        """−1 for a snapshot that has no result."""
        uncertain = np.array([bool(row.condition_uncertain) for row in rows])
        self.feed = Feed(np.array([row.timestamp.timestamp() for row in rows]), uncertain)
        if unsaid := sum(bool(x.state) and x.condition_uncertain is None for x in rows):
            self.notes.append(
                f"{unsaid:,} results are from a release that did not record missed updates"
            )
        if waiting := int((self.states < 0).sum()):
            self.notes.append(f"{waiting:,} snapshots have no result, so their state is not known")

    def snapshots(self, rows: Iterable[int]) -> Iterator[tuple[int, Snapshot | None]]:
        for row, condition in self._conditions([*rows]):
            yield row, self._snapshot(condition)

    def changes(self) -> Iterator[tuple[int, Snapshot | None]]:
        """The first snapshot, and each with other outages, switching or weather than the last."""
        last = None
        for row, condition in self._conditions(range(len(self._ids))):
            service = {name: condition[name] for name in _SERVICE if name in condition}
            if (standing := service | self._standing(condition)) != last:
                yield row, self._snapshot(service | {"timestamp": condition["timestamp"]})
            last = standing

    def shown_states(self, rows: Ints, horizon: str) -> Floats:
        """The probability that these rows' results gave each state. NaN where there is none."""
        c, ids, found = t.risks.c, self._ids[rows].tolist(), dict[int, Any]()
        query = sa.select(c.snapshot_id, c.p_normal, c.p_contingency, c.lolp)
        query = query.where(c.horizon == horizon, c.provisional.is_not(True))
        for page in _pages(ids):
            found |= {x[0]: x[1:] for x in self._read(query.where(c.snapshot_id.in_(page)))}
        none = (np.nan,) * len(STATES)
        return np.array([found.get(each, none) for each in ids]).reshape(-1, len(STATES))

    def transitions(self) -> dict[str, Counted]:
        """By mode, all that the Markov chains have counted, which outlasts retention."""
        step = {"grid": self._archive.grid, "step_seconds": self._archive.counting.step_seconds}
        by_mode: dict[str, dict[float, Floats]] = {}
        for row in self._read(t.transitions.select().filter_by(**step).order_by("hour_us")):
            by_hour = by_mode.setdefault(row.mode, {})
            counts = by_hour.setdefault((row.hour_us + HOUR) / SECOND, np.zeros((3, 3)))
            counts[STATES.index(row.from_state), STATES.index(row.to_state)] = row.steps
        return {
            mode: Counted(np.array([*by_hour]), np.array([*by_hour.values()]))
            for mode, by_hour in by_mode.items()
        }

    def _timeline(self, start: datetime | None, end: datetime | None) -> list[sa.Row]:
        """One row for each instant.

        An update that came before an older message was merged without it, so it is left out. With
        it, a trip that was reported late would seem to end and begin again.
        """
        s, r = t.snapshots.c, t.results.c
        query = (
            sa.select(*s["id", "timestamp", "received_at", "kind", "mode"])
            .add_columns(r.state, r.condition_uncertain)
            .outerjoin_from(t.snapshots, t.results, r.snapshot_id == s.id)
            .where(s.grid == self._archive.grid)
            .where(s.timestamp >= start if start else sa.true())
            .where(s.timestamp <= end if end else sa.true())
        )
        kept, known_at = {}, datetime.min.replace(tzinfo=UTC)
        for row in self._read(query.order_by(s.timestamp, s.received_at)):
            if row.kind == "snapshot" or row.received_at >= known_at:
                kept[row.timestamp], known_at = row, row.received_at
        return [*kept.values()]

    def _deleted(self, start: datetime | None) -> list[str]:
        last = sa.select(sa.func.max(t.hours.c.hour_us))
        ((hour_us,),) = self._read(last.filter_by(grid=self._archive.grid, pruned=True))
        if hour_us is None or (start and start >= instant(hour_us + HOUR)):
            return []
        return [f"retention has deleted the snapshots before {plain(instant(hour_us + HOUR))}"]

    def _conditions(self, rows: Sequence[int]) -> Iterator[tuple[int, Document]]:
        """Retention may delete the oldest meanwhile. They then read as snapshots of nothing."""
        s = t.snapshots.c
        for page in _pages(rows):
            ids = self._ids[page].tolist()
            texts = {
                x[0]: x[1] for x in self._read(sa.select(s.id, s.condition).where(s.id.in_(ids)))
            }
            for row, each in zip(page, ids, strict=True):
                yield row, json.loads(texts.get(each, '{"timestamp": ""}'))

    def _standing(self, condition: Document) -> Document:
        """What the fields amount to at their time. Most exports differ only in loads and flows."""
        standing: Document = {}
        if outages := outages_begun(condition):
            now = datetime.fromisoformat(condition["timestamp"])
            ends = (datetime.fromisoformat(x["until"]) for x in outages if "until" in x)
            standing["begun and ended"] = len(outages), sum(end <= now for end in ends)
        if digest := condition.get("network"):
            index = json.loads(self._archive.parts([digest]).get(digest, "{}"))
            standing["network"] = [index.get(name) for name in _SWITCHING]
        return standing

    def _snapshot(self, condition: Document) -> Snapshot | None:
        try:
            return self._exports.snapshot(self._exports.canonical(condition))
        except InputError:
            return None

    def _network(self, digest: str) -> Parts:
        self._parts = dict(network_of(digest, self._archive.parts, self._parts))
        return self._parts

    def _read(self, query: sa.Select) -> Sequence[Any]:
        with self._archive.database.reading() as connection:
            return connection.execute(query).all()


def newest_time(archive: Archive) -> datetime | None:
    query = sa.select(sa.func.max(t.snapshots.c.timestamp)).filter_by(grid=archive.grid)
    with archive.database.reading() as connection:
        return connection.scalar(query)


def _pages(items: Collection[int]) -> Iterator[list[int]]:
    every = [*items]
    return (every[at : at + _PAGE] for at in range(0, len(every), _PAGE))
