"""The record of a snapshot: its result as it was shown, less an explanation's long lists."""

import json
import lzma
from datetime import datetime
from itertools import islice

import sqlalchemy as sa

from adapters.history import tables as t
from adapters.history.database import Database
from adapters.messages.plain import plain
from adapters.messages.results import Message, has_converged, is_explained
from adapters.messages.snapshots import outages_begun
from models.errors import InputError

DONE, UNEXPLAINED, ROUGH = range(3)
"""What a record still lacks, the worst last."""

_OMITTED = "markov", "decided", "elm"
_OMITTED_FROM_EXPLANATION = "buses", "areas", "if_tripped", "if_restored", "up_to"
_MOST_KEPT = {"binding_branches": 3, "n_minus_1_failures": 20}
"""Of an explanation's rankings. Its contributors and actions are kept whole."""
_MOST_LOADED = _LEADING_CONTRIBUTORS = 3
_COMPRESSION = {"id": lzma.FILTER_LZMA2, "dict_size": 2**16, "pb": 0, "lc": 2}
"""For short text. The default dictionary takes longer to set up than a record does to compress."""


class NoRecordError(InputError):
    """Nothing is kept for the time that was asked for."""


def first_record(result: Message, condition: Message, basis: Message) -> Message:
    outages = [outage["id"] for outage in outages_begun(condition)]
    return _trimmed(result) | {"outages": outages, "basis": basis}


def _trimmed(result: Message) -> Message:
    record = {name: part for name, part in result.items() if name not in _OMITTED}
    if operating := record.get("operating"):
        most_loaded = dict(islice(operating["loaded_branches"].items(), _MOST_LOADED))
        record["operating"] = operating | {"loaded_branches": most_loaded}
    explanation = record.get("explanation")
    return record | {"explanation": explanation and _shortened(explanation)}


def improved(record: Message, result: Message) -> Message:
    """With the figures and explanation of more work on its snapshot, where those are no worse."""
    if has_converged(result) or not has_converged(record):
        record = record | {x: result[x] for x in ("horizons", "operating", "compute_seconds")}
    if result.get("explanation") and not is_explained(record):
        record = record | {"explanation": result["explanation"]}
    return _trimmed(record)


def lack_of(record: Message) -> int:
    if "finished_later" in record or "basis" not in record:
        return DONE
    return ROUGH if not has_converged(record) else DONE if is_explained(record) else UNEXPLAINED


def row_of(record: Message) -> dict[str, object]:
    """Its leading contributors are apart, so that they can be counted without unpacking it."""
    contributors = (record.get("explanation") or {}).get("contributors", [])
    leading = [each["outages"] for each in contributors[:_LEADING_CONTRIBUTORS]]
    text = json.dumps(record, separators=(",", ":"))
    return {
        "contributors": json.dumps(leading, ensure_ascii=False),
        "data": lzma.compress(text.encode(), filters=[_COMPRESSION]),
    }


def condition_at(database: Database, grid: str, time: datetime) -> Message:
    """The snapshot, with its updates merged in, that `record_at` gives the result of."""
    return json.loads(_last_result(database, grid, time, t.snapshots.c.condition).condition)


def record_at(database: Database, grid: str, time: datetime) -> Message:
    """Of the last snapshot at or before this time, with its age then."""
    row = _last_result(database, grid, time, t.records.c.data)
    if row.data is None:
        raise NoRecordError(
            f"the result of {plain(row.timestamp)} is from an earlier release, which kept only "
            "the figures that history gives"
        )
    age = {"age_seconds": (time - row.timestamp).total_seconds()}
    return {"grid": grid, "mode": row.mode} | json.loads(lzma.decompress(row.data)) | age


def _last_result(database: Database, grid: str, time: datetime, column: sa.Column) -> sa.Row:
    """Its timestamp and mode, and this column of its record or its snapshot."""
    r = t.results.c
    last = (
        sa.select(r.timestamp, r.mode, column)
        .join_from(t.results, t.snapshots, t.snapshots.c.id == r.snapshot_id)
        .outerjoin(t.records, t.records.c.snapshot_id == r.snapshot_id)
        .where(r.grid == grid, r.timestamp <= time)
        .order_by(r.timestamp.desc(), r.received_us.desc())
    )
    with database.reading() as connection:
        row = connection.execute(last.limit(1)).first()
    if row is None:
        raise NoRecordError(f"{grid} has no result stored for {plain(time)} or before")
    return row


def _shortened(explanation: Message) -> Message:
    kept = {x: part for x, part in explanation.items() if x not in _OMITTED_FROM_EXPLANATION}
    for name, most in _MOST_KEPT.items():
        ranked = kept[name]
        kept[name] = (
            dict(islice(ranked.items(), most)) if isinstance(ranked, dict) else ranked[:most]
        )
    names = kept.pop("names")
    text = json.dumps(kept)
    mentioned = {
        kind: {key: name for key, name in by_id.items() if json.dumps(key) in text}
        for kind, by_id in names.items()
    }
    return kept | {"names": mentioned}
