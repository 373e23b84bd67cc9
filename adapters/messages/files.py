"""Snapshots in files: one as JSON, several as JSON Lines, or a control system's export."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, tzinfo
from pathlib import Path

from adapters.cases import NETWORK_SUFFIXES
from adapters.messages.decoding import decode_each
from adapters.messages.exports import Exports, read_export
from adapters.messages.snapshots import Document
from adapters.messages.values import at
from adapters.text import read_text
from adapters.text.archives import unpacked
from adapters.text.decoding import text_of
from models.errors import InputError
from models.grid.snapshot import Snapshot

Placed = tuple[str, Document]

_PANDAPOWER = re.compile(rb'"_class"\s*:\s*"pandapowerNet"|^\W*"bus"\s*:')


def read_documents(path: Path) -> Iterator[Placed]:
    """The place and unchecked content of each snapshot."""
    if _is_export(path):
        yield str(path), read_export(path)
        return
    if _is_packed_json(path):
        text = text_of(b"".join(unpacked(path, [path]).values()), path)
    else:
        text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: it is empty")
    line = None
    try:
        for line, document in decode_each(text):
            yield f"{path}, line {line}", document
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    if line is None:
        raise InputError(f"{path}: it holds no snapshot")


def read_schedule(path: Path) -> Iterator[Placed]:
    """A folder holds a network file for each period."""
    files = sorted(path.iterdir()) if path.is_dir() else [path]
    for each in files:
        if each is path or not each.name.startswith("."):
            yield from read_documents(each)


def to_snapshots(
    documents: Iterable[Placed], exports: Exports, zone: tzinfo | None = None
) -> list[Snapshot]:
    """In the order given. Exports follow one another by their times, as in the daemon."""
    conditions = []
    for place, document in documents:
        with at(place):
            conditions.append(exports.canonical(document, zone))
    times = [datetime.fromisoformat(each["timestamp"]) for each in conditions]
    before: Document = {}
    last_export: Document = {}
    for index in sorted(range(len(times)), key=times.__getitem__):
        # One that was copied from the daemon names its changes, from exports that are not here.
        if "changes" not in conditions[index]:
            conditions[index] = exports.with_changes(conditions[index], last_export, before)
        before = conditions[index]
        last_export = before if "network" in before else last_export
    return list(map(exports.snapshot, conditions))


def to_periods(
    documents: Iterable[Placed], exports: Exports, zone: tzinfo | None = None
) -> list[Snapshot]:
    """A schedule, in order of time. A period replaces an earlier one with its timestamp."""
    periods = {}
    for place, document in documents:
        with at(place):
            period = exports.snapshot(exports.canonical(document, zone, period=True))
        periods[period.timestamp] = period
    return [periods[time] for time in sorted(periods)]


def _is_packed_json(path: Path) -> bool:
    return bool(re.search(r"\.(nd)?jsonl?\.(gz|bz2)$", path.name.lower()))


def _is_export(path: Path) -> bool:
    if _is_packed_json(path):
        return False
    if path.suffix.lower() != ".json":
        return path.is_dir() or path.suffix.lower() in (*NETWORK_SUFFIXES, ".xlsx", ".xlsm")
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_PANDAPOWER.search(file.read(1000).replace(b"\0", b"")))
    except OSError:
        return False
