"""DC flows on every network that ships with pandapower and pypowsybl, against the library's own."""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.tables import heading, row
from models.errors import InputError
from tests import shipped

TOLERANCE_MW = 0.01
LIBRARIES = {
    "pypowsybl": (shipped.pypowsybl_networks, shipped.pypowsybl_difference_mw),
    "pandapower": (shipped.pandapower_networks, shipped.pandapower_difference_mw),
}


def main() -> int:
    warnings.simplefilter("ignore")
    counts = Counter()
    heading("Library", "Network", "Largest difference, MW")
    for library, (networks, difference_mw) in LIBRARIES.items():
        for name, make in networks().items():
            with tempfile.TemporaryDirectory() as folder:
                try:
                    worst_mw = difference_mw(make(), Path(folder))
                except InputError as error:
                    counts[library, "refused"] += 1
                    row(library, name, f"refused: {str(error).partition(': ')[2]}")
                    continue
            counts[library, "equal" if worst_mw <= TOLERANCE_MW else "different"] += 1
            row(library, name, f"{worst_mw:.1e}")
    outcomes = "equal", "refused", "different"
    heading("Library", *outcomes)
    for library in LIBRARIES:
        row(library, *(counts[library, outcome] for outcome in outcomes))
    return any(counts[library, "different"] for library in LIBRARIES)


if __name__ == "__main__":
    sys.exit(main())
