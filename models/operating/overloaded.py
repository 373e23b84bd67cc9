"""Each overloaded branch once, with its worst loading: what alerts are raised on."""

from itertools import islice

from models.operating.operating import Overloaded, Overloads
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.steps import finish

MOST_BRANCHES = 500
"""Of each kind, the worst. Each becomes a series in Prometheus."""


def overloaded_branches(point: OperatingPoint, listed: Overloads) -> Overloaded:
    """Where the lists were cut short, the trips are screened again for the rest."""
    counts = listed.overloads_now_count, listed.overloads_after_trip_count
    if counts[0] > len(listed.overloads_now) or counts[1] > len(listed.overloads_after_trip):
        listed = finish(find_overloads(point))
    now = {x.branch: x.loading for x in listed.overloads_now[: min(counts[0], MOST_BRANCHES)]}
    after: dict[str, float] = {}
    for pair in listed.overloads_after_trip[: counts[1]]:
        after.setdefault(pair.branch, pair.loading)
    rows = {name: point.grid.component(name) - point.grid.branch_slice.start for name in now}
    of_emergency = {
        name: round(float(point.flows.size_mw[row] / point.emergency_mw[row]), 6)
        for name, row in rows.items()
        if point.emergency_mw[row] > point.rating_mw[row]
    }
    return Overloaded(now, dict(islice(after.items(), MOST_BRANCHES)), of_emergency)
