"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
from collections.abc import Iterable, Sequence


def csv_text(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        # An apostrophe keeps a spreadsheet from running a name as a formula.
        writer.writerow("'" + cell if cell.startswith(tuple("=+-@")) else cell for cell in row)
    # Without the mark, Excel garbles every name outside ASCII.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()
