"""The records of a RAW or RAWX file, in tables by kind, each knowing its line."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from adapters.cases.psse import layout
from models.errors import InputError

# A quote closes only before a separator, as names such as 'O'NEIL' are written unescaped.
_TOKEN = re.compile(r"""'.*?'(?=[\s,/]|$)(?!\s+'\s*,)|".*?"(?=[\s,/]|$)|/.*|,|[^\s,/]+""")
_HEADER = "ic", "sbase", "rev", "_", "_", "basfrq"
_BUS_RECORD = re.compile(r"""\s*\d+(\.0*)?[\s,]+(['"]).*\2[\s,]+[\d.]+[\s,]+[1-4]\b""")
_SECTION_END = re.compile(r"\s*[+-]?0+(\.0*)?(?![^\s,/])")
_FILE_END = re.compile(r"\s*[Qq]\s*([,/]|$)")
_GNE_VALUES_A_LINE = 10


@dataclass(slots=True)
class Record:
    """One record's cells by name, and its place in the file."""

    place: str
    cells: dict[str, str]

    def text(self, field: str, default: str = "") -> str:
        """Without its quotes. Blanks inside them are part of it."""
        cell = self.cells.get(field) or default
        return cell[1:-1] if cell[:1] in ("'", '"') else cell

    def number(self, field: str, default: float | None = 0.0) -> float:
        """With no `default`, the field must be given."""
        if not (cell := self.text(field).strip()):
            if default is None:
                raise self.error(f"{field.upper()} is missing")
            return default
        try:
            value = float(cell.replace("D", "E").replace("d", "e"))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self.error(f"{field.upper()} is {cell[:40]!r}, which is not a number")
        # The largest float is what some exporters write for no limit.
        return value if abs(value) < 1e30 else math.copysign(math.inf, value)

    def whole(self, field: str, default: int | None = 0) -> int:
        if not (value := float(self.number(field, default))).is_integer():
            raise self.error(f"{field.upper()} is {value:g}, which is not a whole number")
        return int(value)

    def code(self, field: str, default: int = 1, least: int = 0, most: int = 1) -> int:
        """A status or a mode. One out of range is the usual sign of a misplaced field."""
        if not least <= (value := self.whole(field, default)) <= most:
            raise self.error(
                f"{field.upper()} is {value}, and must be from {least} to {most}; "
                "is a field missing, or the version in the header wrong?"
            )
        return value

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


Tables = defaultdict[str, list[Record]]
"""By RAWX's name for the kind. The header is the one record of `caseid`."""


def read_records(path: Path, text: str, is_json: bool) -> Tables:
    return _from_json(path, text) if is_json else _Parser(path, text).read()


def split_fields(line: str, place: str) -> list[str]:
    """Commas or blanks part the fields, two commas leave one out, and a slash ends them."""
    cells: list[str] = []
    after_comma = True
    for token in _TOKEN.findall(line):
        if token == ",":
            if after_comma:
                cells.append("")
        elif token[0] == "/":
            break
        elif token[0] in "'\"" and (len(token) < 2 or token[-1] != token[0]):
            raise InputError(f"{place}: the quote before {token[1:30]!r} is never closed")
        else:
            cells.append(token)
        after_comma = token == ","
    return cells


def _from_json(path: Path, text: str) -> Tables:
    def cell(value: object) -> str:
        return "" if value is None else f"'{value}'"

    tables: Tables = defaultdict(list)
    try:
        for kind, table in json.loads(text, strict=False)["network"].items():
            names, rows = [name.lower() for name in table["fields"]], table.get("data") or []
            for number, row in enumerate([rows] if _is_one_row(rows) else rows, 1):
                cells = dict(zip(names, map(cell, row), strict=False))
                tables[kind.lower()].append(Record(f"{path}, {kind} row {number}", cells))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: not a PSS/E RAWX file ({error!r})") from None
    if not tables["caseid"]:
        raise InputError(f"{path}: not a PSS/E RAWX file, as it has no caseid")
    return tables


def _is_one_row(data: Sequence[object]) -> bool:
    return bool(data) and not isinstance(data[0], list)


class _Parser:
    def __init__(self, path: Path, text: str) -> None:
        self._path, self._at = path, 0
        numbered = enumerate(text.rstrip().split("\n"), 1)
        self._lines = [each for each in numbered if not each[1].lstrip().startswith("@!")]
        self._tables: Tables = defaultdict(list)
        self._version = self._read_header()
        self._fields = layout.fields(self._version)
        self._sections = layout.sections(self._version)

    def read(self) -> Tables:
        order = list(self._sections)
        named = [at for _, line in self._lines if (at := self._section_after(line)) is not None]
        # Exporters leave out sections that they do not know, which only their comments show.
        comments_hold = all(a < b or order[a] == order[b] == "sub" for a, b in pairwise(named))
        if self._version < 34 and self._section_after(self._peek()) == 0:
            self._at += 1  # The end of system-wide data, which this version does not have.
        at = order.index("bus") if _BUS_RECORD.match(self._peek()) else 0
        while at < len(order) and not _FILE_END.match(self._peek()):
            if not self._peek() and at > max(order.index("facts"), order.index("swshunt")):
                break
            for _ in self._until_end():
                self._read_record(order[at])
            stated = self._section_after(self._lines[self._at - 1][1]) if comments_hold else None
            at = max(at + 1, stated or 0)
        while self._peek() and not _FILE_END.match(self._peek()):
            if not _SECTION_END.match(self._peek()):
                raise InputError(
                    f"{self._place()}: a record after the last section of version {self._version}"
                )
            self._at += 1
        return self._tables

    def _read_header(self) -> int:
        line = self._peek()
        header = self._record([_HEADER]) if re.match(r"\s*([01](\.0*)?\b|,)", line) else None
        if header is None:
            raise InputError(f"{self._path}, line 1: this is not how a PSS/E RAW file begins")
        self._tables["caseid"].append(header)
        for _, title in self._lines[self._at : self._at + 2]:
            if _BUS_RECORD.match(title) or re.match(r"\s*0\s*/\s*END OF", title, re.IGNORECASE):
                break
            self._at += 1
        remark = re.search(r"(?:PSS\S*E[-\s]*|RAW\s?)(\d\d)\b", line, re.IGNORECASE)
        version = header.whole("rev") or (int(remark[1]) if remark else self._unstated_version())
        if version not in layout.VERSIONS:
            stated = f"version {version}" if version else "of no stated version"
            raise header.error(f"it is {stated}; save it as a RAW version from 29 to 36")
        return version

    def _unstated_version(self) -> int:
        """Before version 31 no header gave it, and a bus record had 11 fields for its shunt."""
        width = len(split_fields(self._peek(), self._place()))
        return {9: 33, 11: 30, 13: 33}.get(width, 0) if _BUS_RECORD.match(self._peek()) else 0

    def _section_after(self, line: str) -> int | None:
        if "/" in line and _SECTION_END.match(line):
            for at, name in enumerate(self._sections.values()):
                if re.search(rf"BEGIN\s+({name})", line, re.IGNORECASE):
                    return at
        return None

    def _peek(self) -> str:
        """The next line that holds more than a comment, or nothing at the end of the file."""
        while self._at < len(self._lines):
            if (line := self._lines[self._at][1]).strip()[:1] not in ("", "/"):
                return line
            self._at += 1
        return ""

    def _place(self) -> str:
        return f"{self._path}, line {self._lines[min(self._at, len(self._lines) - 1)][0]}"

    def _cells(self) -> list[str]:
        if self._at == len(self._lines):
            raise InputError(
                f"{self._place()}: it ends before its last section and has no Q; is it cut short?"
            )
        cells = split_fields(self._lines[self._at][1], self._place())
        self._at += 1
        return cells

    def _until_end(self) -> Iterator[None]:
        """Stops before each record of a section, and then passes the line that ends it."""
        while not _FILE_END.match(line := self._peek()):
            if _SECTION_END.match(line):
                self._at += 1
                return
            yield

    def _record(self, lines: Sequence[Sequence[str]], **known: str) -> Record:
        record = Record(self._place(), known)
        for names in lines:
            if "windv3" not in names or record.whole("kbus"):
                record.cells.update(zip(names, self._cells(), strict=False))
        return record

    def _add(self, kind: str, **known: str) -> Record:
        self._tables[kind].append(record := self._record(self._fields[kind], **known))
        return record

    def _read_record(self, kind: str) -> None:
        if kind == "impcor":
            self._read_correction_table()
        elif kind == "ntermdc":
            self._read_multi_terminal_line()
        elif kind == "gne":
            self._read_gne_device()
        elif kind == "sub":
            self._read_substation()
        elif kind in self._fields:
            self._add(kind)
        elif self._peek():
            self._at += 1
        else:
            self._cells()

    def _read_correction_table(self) -> None:
        """One row a point, as in RAWX. From version 34 factors are complex, and lines run on."""
        place, (number, *values) = self._place(), self._cells()
        names = ("tap", "refact", "imfact")[: 3 if self._version >= 34 else 2]
        while len(names) == 3 and len(split_fields(self._peek(), place)) % 3 == 0:
            values += self._cells()
        for at in range(0, len(values), len(names)):
            cells = dict(zip(names, values[at:], strict=False))
            self._tables["impcor"].append(Record(place, cells | {"itable": number}))

    def _read_multi_terminal_line(self) -> None:
        line = self._add("ntermdc")
        for _ in range(line.whole("nconv", None)):
            self._add("ntermdcconv", name=line.cells["name"])
        for _ in range(line.whole("ndcbs", None) + line.whole("ndcln", None)):
            self._cells()

    def _read_gne_device(self) -> None:
        place, cells = self._place(), self._cells()
        device = Record(place, dict(zip(("name", "model", "nterm"), cells, strict=False)))
        counts = "nreal", "nintg", "nchar"
        device.cells.update(zip(counts, cells[3 + device.whole("nterm", 1) :], strict=False))
        device.cells.update(zip(["stat"], self._cells(), strict=False))
        self._tables["gne"].append(device)
        for _ in range(sum(math.ceil(device.whole(n) / _GNE_VALUES_A_LINE) for n in counts)):
            self._cells()

    def _read_substation(self) -> None:
        number = self._add("sub").cells["isub"]
        for kind in ("subnode", "subswd"):
            for _ in self._until_end():
                self._add(kind, isub=number)
        for _ in self._until_end():
            place, cells = self._place(), self._cells()
            names = ["ibus", "inode", "type", "jbus", "kbus"][: max(len(cells) - 1, 3)]
            terminal = dict(zip([*names, "eqid"], cells, strict=False), isub=number)
            self._tables["subterm"].append(Record(place, terminal))
