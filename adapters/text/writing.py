"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
from collections.abc import Iterable, Sequence

BYTE_ORDER_MARK = "\ufeff"
"""Without it, Excel garbles every name outside ASCII."""


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """For a file that people edit."""
    text = csv_lines(header, rows, "\n")
    return text if text.isascii() else BYTE_ORDER_MARK + text


def csv_lines(header: Sequence[str], rows: Iterable[Iterable[object]], ending: str) -> str:
    """No text in the rows can be taken for a formula. Numbers stay numbers."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator=ending)
    writer.writerow(header)
    writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet runs text that starts like a formula, also after a semicolon it splits at."""
    if not isinstance(cell, str):
        return cell
    return ";".join("'" * x.lstrip('" ').startswith(tuple("=+-@")) + x for x in cell.split(";"))
