"""What a file holds, counted apart from its import, against what the import gave."""

import math
from dataclasses import dataclass

from adapters.cases.draft import Draft, Pumping
from models.errors import InputError

_TOLERANCE_MW = 1e-3


@dataclass
class Census:
    """In service or not. A three-winding transformer is one branch, and so is a switch."""

    buses: int = 0
    branches: int = 0
    generators: int = 0
    load_mw: float = 0.0
    generation_mw: float = 0.0


def reconcile(draft: Draft, census: Census) -> None:
    """Refuse a draft that lacks anything. It may have more, such as star points."""
    branches = len(draft.branches) - 2 * len(draft.groups) + len(draft.switches)
    for what, in_file, read in (
        ("buses", census.buses, len(draft.buses)),
        ("branches and switches", census.branches, branches),
        ("generators", census.generators, len(draft.generators)),
    ):
        if read < in_file:
            raise InputError(f"{draft.place}: it holds {in_file} {what}, but {read} were read")
    load_mw = [load.load_mw for load in draft.loads if not isinstance(load, Pumping)]
    output_mw = [-load.load_mw for load in draft.loads if isinstance(load, Pumping)]
    output_mw += [unit.p_mw for unit in draft.generators]
    for what, file_mw, parts_mw in (
        ("load", census.load_mw, load_mw),
        ("generation", census.generation_mw, output_mw),
    ):
        read_mw = sum(mw for mw in parts_mw if not math.isnan(mw))
        if not math.isclose(file_mw, read_mw, rel_tol=1e-9, abs_tol=_TOLERANCE_MW):
            raise InputError(
                f"{draft.place}: it holds {file_mw:.9g} MW of {what}, but {read_mw:.9g} MW was read"
            )
