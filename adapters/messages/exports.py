"""Snapshots that carry a control system's export, which then stands in for the case.

In a message, `network` holds the export's columns. In a canonical document it is their digest, so
that a condition stays small however often it is merged, stored and served.
"""

import hashlib
import json
import threading
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from adapters.cases import load_case
from adapters.history.entry import Parts
from adapters.messages.changes import (
    Export,
    apply_changes,
    case_as_export,
    replacing_changes,
    with_changes,
)
from adapters.messages.network import NAMES, pack, unpack
from adapters.messages.plain import plain
from adapters.messages.snapshots import Document, canonical, to_snapshot
from adapters.messages.values import at, keyed
from models.cache import Cache
from models.errors import InputError
from models.grid.export import completed
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot

_KEPT = 5
"""Enough for the newest, the one before it, the one shown, and those being filled in."""


class _Built(NamedTuple):
    grid: Grid
    parts: Parts


def read_export(path: Path) -> Document:
    """The snapshot that a network file amounts to, at its own date or else when it was written."""
    grid = load_case(path)
    files = list(path.iterdir()) if path.is_dir() else [path]
    modified = datetime.fromtimestamp(max(each.stat().st_mtime for each in files), UTC)
    return {
        # First, to be within the excerpt of a refusal.
        "meta": {"file": path.name, "modified": plain(modified)},
        "timestamp": plain(grid.dated or modified),
        "network": columns_of(grid),
    }


def columns_of(grid: Grid) -> dict[str, str]:
    return {name: b64encode(data).decode() for name, data in pack(grid.detailed).items()}


def unamended_case(case: str, case_data: Path | None) -> Grid | None:
    """As its file alone has it, which shows what `case_data` does to it. None without that."""
    try:
        return load_case(case) if case_data else None
    except InputError:
        return None


class Exports:
    """Reads the documents of one case. For any thread."""

    def __init__(
        self,
        case: Grid,
        unamended: Grid | None = None,
        stored: Callable[[str], Parts] = lambda digest: {},
    ) -> None:
        """`stored` finds the parts of an export that came earlier."""
        self.case, self._unamended, self._stored = case, unamended, stored
        self._recent = Cache[_Built](_KEPT)
        self._lock = threading.Lock()

    def canonical(
        self, document: Mapping[str, Any], zone: tzinfo | None = None, period: bool = False
    ) -> Document:
        """Of a whole snapshot, checked against its own export, or else against the case."""
        if "network" not in document:
            return canonical(document, self.case, zone, period=period)
        with at("network"):
            if not isinstance(digest := document["network"], str):
                digest = self._take(digest)
            grid = self._export(digest).grid
        return canonical(_without_network(document), grid, zone, period=period) | {
            "network": digest
        }

    def canonical_update(
        self, update: Document, base: Document, zone: tzinfo | None, now: datetime | None = None
    ) -> Document:
        """Checked against the export in `base`, which it may name again but not replace."""
        if "network" in base and update.get("network") == base["network"]:
            update = _without_network(update)
        return replacing_changes(canonical(update, self.grid_of(base), zone, now), {})

    def grid_of(self, condition: Document) -> Grid:
        return self._export(condition["network"]).grid if "network" in condition else self.case

    def parts_of(self, condition: Document) -> Parts:
        return self._export(condition["network"]).parts if "network" in condition else {}

    def snapshot(self, condition: Document, mode: str | None = None) -> Snapshot:
        snapshot = to_snapshot(_without_network(condition))
        network = self.grid_of(condition) if "network" in condition else None
        snapshot = apply_changes(snapshot, condition.get("changes", {}))
        return replace(snapshot, network=network, mode=mode or snapshot.mode)

    def with_changes(self, whole: Document, last_export: Document, before: Document) -> Document:
        """A whole snapshot that follows the condition `before`. Either of those may be empty."""
        last = case_as_export(self.case)
        if last_export:
            timestamp = datetime.fromisoformat(last_export["timestamp"])
            last = Export(self.grid_of(last_export), timestamp, last_export.get("changes", {}))
        return with_changes(whole, self.grid_of(whole), last, before)

    def with_lasting_reports(self, message: Document, before: Document) -> Document:
        """An export shows that something is open, but not why or for how long.

        So what was reported of it before holds for as long as exports go on showing it open. An
        outage that is still to begin holds too.
        """
        if "network" not in message or {"outages", "standby"} & message.keys():
            return message
        grid, now = self.grid_of(message), datetime.fromisoformat(message["timestamp"])
        out = ~grid.reliability.in_service
        for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
            out[group] |= bool(members) and out[list(members)].all()

        def lasts(report: Document) -> bool:
            if report["id"] not in grid.component_index:
                return False
            if not out[grid.component(report["id"])]:
                return "from" in report and datetime.fromisoformat(report["from"]) > now
            ahead = "until" in report and datetime.fromisoformat(report["until"]) > now
            return ahead or report.get("kind") != "planned"

        reports = {x: list(filter(lasts, before.get(x, ()))) for x in ("outages", "standby")}
        return message | {name: lasting for name, lasting in reports.items() if lasting}

    def grid_from(self, packed: Mapping[str, bytes]) -> Grid:
        return completed(unpack(packed), self.case, self._unamended)

    def _take(self, network: Any) -> str:
        parts, index = {}, {}
        for name, text in keyed(network, NAMES).items():
            try:
                data = b64decode(text, validate=True)
            except (ValueError, TypeError):
                raise InputError(f"{name}: expected base64") from None
            index[name] = _digest(data)
            parts[index[name]] = data
        listed = json.dumps(index, separators=(",", ":"), sort_keys=True).encode()
        digest = _digest(listed)
        self._export(digest, parts | {digest: listed})
        return digest

    def _export(self, digest: str, parts: Parts | None = None) -> _Built:
        with self._lock:
            return self._recent.get(
                digest, lambda: self._build(digest, parts or self._stored(digest))
            )

    def _build(self, digest: str, parts: Parts) -> _Built:
        try:
            packed = {name: parts[each] for name, each in json.loads(parts[digest]).items()}
        except KeyError:
            raise InputError(f"the export {digest[:40]!r} is not at hand") from None
        return _Built(self.grid_from(packed), parts)


def _without_network(document: Mapping[str, Any]) -> Document:
    return {name: value for name, value in document.items() if name != "network"}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
