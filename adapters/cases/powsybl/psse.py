"""What pypowsybl passes over in a PSS/E RAW file: the header, isolated buses, a missing end."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path

from adapters.text import read_text
from models.errors import InputError

_VERSIONS = 32, 33, 35
# By their place among the sections of version 33, the buses being 0.
_UNREAD = {10: "multi-terminal DC lines", 17: "GNE devices", 18: "induction machines"}
_UNREAD_TABLES = "ntermdc", "gne", "indmach"
_LEAST_SECTIONS = 17
_ISOLATED = "4"


@dataclass
class RawFile:
    text: str
    frequency_hz: float
    isolated_buses: set[str] = field(default_factory=set)
    unread: list[str] = field(default_factory=list)


def read_raw(path: Path) -> RawFile:
    text = read_text(path, fallback="latin-1")
    return _from_json(path, text) if path.suffix.lower() == ".rawx" else _from_records(path, text)


def _from_json(path: Path, text: str) -> RawFile:
    try:
        tables = json.loads(text)["network"]
        case = dict(zip(tables["caseid"]["fields"], tables["caseid"]["data"], strict=False))
        raw = RawFile(text, float(case.get("basfrq") or 60))
        for row in tables["bus"]["data"]:
            bus = dict(zip(tables["bus"]["fields"], row, strict=False))
            if str(bus.get("ide")) == _ISOLATED:
                raw.isolated_buses.add(str(bus["ibus"]))
        unread = zip(_UNREAD_TABLES, _UNREAD.values(), strict=True)
        raw.unread = [words for name, words in unread if tables.get(name, {}).get("data")]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not a PSS/E RAWX file ({error!r})") from None
    return raw


def _from_records(path: Path, text: str) -> RawFile:
    header, *lines = [line for line in text.split("\n") if not line.startswith("@!")] or [""]
    try:
        numbers = [float(word or 0) for word in _words(header)]
    except ValueError:
        raise InputError(f"{path}, line 1: this is not how a PSS/E RAW file begins") from None
    change, _, version, _, _, frequency_hz = (numbers + [0.0] * 6)[:6]
    if version not in _VERSIONS:
        stated = f"version {version:g}" if version else "of no stated version"
        raise InputError(f"{path}, line 1: it is {stated}; save it as RAW version 32, 33 or 35")
    if change:
        raise InputError(f"{path}, line 1: it holds changes to a case (IC = 1), not a whole case")

    raw = RawFile(text, frequency_hz or 60.0)
    # Version 35 adds a section before the buses, and one of switches after the branches.
    sections = iter([-1, *range(5), -1, *range(5, 30)] if version == 35 else range(30))
    section = next(sections)
    for words in map(_words, lines[2:]):
        if words == ["Q"]:
            return raw
        if words == ["0"]:
            section = next(sections, section)
        elif section == 0 and words[3:4] == [_ISOLATED]:
            raw.isolated_buses.add(words[0])
        elif section in _UNREAD and any(words) and _UNREAD[section] not in raw.unread:
            raw.unread.append(_UNREAD[section])
    if section < _LEAST_SECTIONS:
        raise InputError(f"{path}: it ends before its last section and has no Q; is it cut short?")
    return raw


def _words(line: str) -> list[str]:
    """The fields of a record, with each quoted name reduced to a stand-in."""
    record = re.sub(r"'[^']*'|\"[^\"]*\"", "name", line).split("/")[0]
    return re.split(r"\s*,\s*|\s+", record.strip())
