"""The cells of a CSV file or of a workbook's sheets."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapters.extras import require
from adapters.text.archives import Allowance
from adapters.text.decoding import read_bytes, read_text
from adapters.text.names import tidy
from adapters.text.numbers import Exact
from models.errors import InputError

_DELIMITERS = ",;\t|"
_PLAIN = re.compile(r"[\w.,+-]*", re.ASCII)
_UNCALCULATED = "a formula that was never calculated"


@dataclass(frozen=True)
class Sheet:
    """The rows of one CSV file or one sheet, as text."""

    place: str
    """The file, and the sheet if it is a workbook's."""
    name: str
    lines: list[tuple[int, list[str]]]
    """The number and tidied cells of each line that is not empty."""
    usual_decimal: str | None = "."
    """None where the delimiter hints at decimal commas."""


def read_sheets(path: str | Path) -> Iterator[Sheet]:
    """Each sheet of a workbook, or a text file as split by each delimiter, likeliest first."""
    path = Path(path)
    if path.suffix.lower() in (".xls", ".ods"):
        raise InputError(f"{path}: this kind of workbook is not read; save it as .xlsx or CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        yield from _workbook(path)
        return
    text = read_text(path)
    sample = text[:100_000].split("\n")
    present = [mark for mark in _DELIMITERS if mark in text] or [","]
    # Decimal commas can outnumber the semicolons between them, but they are not on every line.
    present.sort(key=lambda mark: (-sum(mark in line for line in sample), mark == ","))
    for delimiter in present:
        yield _split(path, text, delimiter)


def _split(path: Path, text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines, start, odd_quotes = [], 1, text.count('"') % 2
    try:
        for cells in reader:
            if odd_quotes and any("\n" in cell for cell in cells):
                raise InputError(f"{path}, line {start}: a quotation mark is never closed")
            is_plain = _PLAIN.fullmatch("".join(cells))
            if any(tidied := cells if is_plain else [_unguarded(tidy(cell)) for cell in cells]):
                lines.append((start, tidied))
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}") from None
    return Sheet(str(path), path.stem, lines, None if delimiter == ";" else ".")


def _unguarded(cell: str) -> str:
    """Without the marks that keep a spreadsheet from taking text for a number or a formula."""
    if cell[:1] == "=" and (quoted := re.fullmatch(r'="(.*)"', cell)):
        return quoted[1]
    return re.sub(r"""(^|;)'(?=[" ]*[=+\-@])""", r"\1", cell) if "'" in cell else cell


def _workbook(path: Path) -> list[Sheet]:
    openpyxl = require("openpyxl", "xlsx", f"{path}: reading a workbook")
    data = read_bytes(path)
    try:
        Allowance(path).take_zip(data)
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, none of them documented.
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from None
    return [_worksheet(path, sheet, formulas[sheet.title]) for sheet in values.worksheets]


def _worksheet(path: Path, values: Any, formulas: Any) -> Sheet:
    lines = []
    for number, (row, written) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        if any(cells := list(map(_cell_text, row, written))):
            lines.append((number, cells))
    return Sheet(f"{path}, sheet {values.title}", values.title, lines)


def _cell_text(cell: Any, written: Any) -> str:
    if cell.value is None:
        return _UNCALCULATED if written.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(cell.value, bool) or not isinstance(cell.value, int | float):
        return tidy(str(cell.value))
    if re.search(r"[0#] ?%", cell.number_format):
        return Exact(f"{100 * cell.value:.15g}%")
    return Exact(repr(cell.value).removesuffix(".0"))
