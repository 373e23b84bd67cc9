import csv
import io

from adapters.text.tables import Layout, read_table
from adapters.text.writing import csv_text

NAMES = ["=1+1", "+A", "-B", "@C", " =D", '"=E', "L1;=F", "L1; @G;L2", "O'Neil", "a;'b"]


def test_no_text_is_a_formula_wherever_a_spreadsheet_splits_it():
    text = csv_text(["id", "mw"], [[name, -5.5] for name in NAMES])
    for delimiter in ",;":
        rows = csv.reader(io.StringIO(text), delimiter=delimiter)
        cells = [cell.strip('" ') for row in rows for cell in row]
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-5.5"}
    assert {row["mw"] for row in csv.DictReader(io.StringIO(text))} == {"-5.5"}


def test_what_was_guarded_is_read_back(tmp_path):
    (path := tmp_path / "names.csv").write_text(csv_text(["id", "mw"], [[x, 1] for x in NAMES]))
    rows = read_table(path, Layout(("id", "mw"), text=("id",))).rows
    assert [row.text("id") for row in rows] == NAMES
