"""What a result must own up to about its AC flows."""

import numpy as np

from models.errors import listing
from models.operating.operating_point import OperatingPoint

NO_AC_SOLUTION = (
    "DC flows, with no voltages or losses: the present state has no AC solution, "
    "so it may be near voltage collapse, or its data may be wrong"
)


def ac_assumptions(point: OperatingPoint) -> tuple[str, ...]:
    if not point.ac:
        return (NO_AC_SOLUTION,) if point.lacks_solution else ()
    units, branches, said = point.grid.generators, point.grid.branches, []
    remote = point.ac.sources.controls[: len(units.ids)] & ~np.isnan(units.v_local_pu)
    if names := [units.ids[k] for k in np.flatnonzero(remote)]:
        said.append(f"their own voltage, not that of a remote bus, held by {listing(names, 5)}")
    if names := [branches.ids[k] for k in np.flatnonzero(np.abs(point.ac.dc_flow_mw) > 0.05)]:
        said.append(f"DC flows on {listing(names, 5)}: no unit controls their island's voltage")
    return tuple(said)
