"""A 3×3 table of transitions among the system states."""

from pathlib import Path

import numpy as np

from adapters.text import Layout, read_table
from adapters.text.names import field_key
from models.arrays import Floats
from models.assessment.results import STATES
from models.errors import InputError, unknown

_LAYOUT = Layout(("from", *STATES), aliases={"state": "from", "from_state": "from"}, text=("from",))
_MOST = 1e18


def read_counts(path: Path) -> Floats:
    """Rows are the state left and columns the state entered: counts, or else probabilities."""
    counts, places = np.zeros((3, 3)), {}
    for row in read_table(path, _LAYOUT).rows:
        if (name := field_key(row.text("from"))) not in STATES:
            raise InputError(f"{row.place}: {unknown('state', row.text('from'), STATES)}")
        if (index := STATES.index(name)) in places:
            raise InputError(f"{row.place}: {name} has a row already")
        places[index] = row.place
        counts[index] = [row.fraction(state) for state in STATES]
        if not ((counts[index] >= 0) & (counts[index] < _MOST)).all():
            raise InputError(f"{row.place}: a number is negative or too large")
    for index, state in enumerate(STATES):
        if index not in places:
            raise InputError(f"{path}: no row for {state}")
        if are_probabilities(counts) and abs(counts[index].sum() - 1) > 0.002:
            raise InputError(
                f"{places[index]}: the probabilities sum to {counts[index].sum():.6g}, not 1"
            )
    return counts


def are_probabilities(counts: Floats) -> bool:
    return bool((counts <= 1).all() and (counts % 1).any())
