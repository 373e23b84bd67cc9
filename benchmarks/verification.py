"""How often `verify` finds wrong rates, and how often it finds fault with right ones.

Each trial is a made-up history of RTS-79 with known rates, as a feed would have sent it.
"""

import numpy as np

from adapters.cases import load_case
from benchmarks.tables import heading, row
from models.verification.trips import verify_trips
from tests.histories import YEAR, conditions, outages, watched

TRIALS = 200
FEEDS = {
    "Hourly, and at once when something trips": {},
    "Only every 6 hours": {"every": 6.0, "at_once": False},
    "Only when something changes": {"every": 1e9},
    "Hourly and at once, with 10 storms a year that it reports": {"storms": 10},
    "Hourly and at once, with a fifth of the weeks lost": {"lost": 0.2},
}
_STORM_HOURS, _STORM_FACTOR = 12, 50.0


def trial(grid, seed, years, times=1.0, share=0.0, storms=0, lost=0.0, **feed):
    """The checks by name, when components trip so many `times` as often as the case says."""
    rng, hours = np.random.default_rng(seed), years * YEAR
    days = rng.choice(hours // 24, storms * years, replace=False)
    weather = {
        "storms": [(24.0 * day, 24.0 * day + _STORM_HOURS) for day in days],
        "storm_factor": _STORM_FACTOR,
    }
    found = outages(grid, hours, rng, times, share, **weather)
    sent = conditions(grid, found, hours, **feed, **weather)
    heard = rng.random(hours // 168 + 1) >= lost
    seen = watched(grid, {time: each for time, each in sent.items() if heard[int(time // 168)]})
    return {check.name: check for check in verify_trips(seen, 0.0).checks}


def main():
    grid = load_case("rts79")
    branches = np.where(np.arange(len(grid.component_ids)) >= grid.branch_slice.start, 3.0, 1.0)

    def share_off(trials, years, name=None, **given):
        found = (trial(grid, seed, years, **given).values() for seed in range(trials))
        off = sum(
            any(x.verdict == "off" and name in (None, x.name) for x in each) for each in found
        )
        return f"{off} of {trials}"

    heading("Feed", "Years", "False alarms", "Found: all rates", "Found: only the branches'")
    for title, feed in FEEDS.items():
        for years in (2,) if feed else (1, 2):
            row(
                title,
                years,
                share_off(TRIALS, years, **feed),
                share_off(TRIALS // 10, years, times=3.0, **feed),
                share_off(TRIALS // 2, years, "line trips", times=branches, **feed),
            )


if __name__ == "__main__":
    main()
