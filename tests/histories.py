"""Made-up years of a grid's life, with known odds, as the snapshots that a feed would send."""

import hashlib
import json
from bisect import bisect_right
from contextlib import closing
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from adapters.history.entry import Entry
from adapters.messages.snapshots import to_snapshot
from models.fitting.feed import Feed
from models.fitting.watch import watch
from models.markov.counting import Counting

BEGAN = datetime(2021, 1, 1, tzinfo=UTC)
YEAR = 8760


@lru_cache(100_000)
def stamp(hours):
    return (BEGAN + timedelta(seconds=round(3600 * hours))).isoformat().replace("+00:00", "Z")


def outages(grid, hours, rng, times=1.0, share=0.0, storms=(), storm_factor=1.0):
    """(start, end, component) of each forced outage, when rates are so many `times` the case's.

    Faults strike as a Poisson process, and one that finds its component out does nothing. A `share`
    of a branch's take out a neighbour that is in service too, until the first of the two is mended.
    In `storms`, each a start and an end, branches fail `storm_factor` times as often.
    """
    data, branches = grid.reliability, range(grid.branch_slice.start, grid.branch_slice.stop)
    rate = data.failure_rate_per_year * times / YEAR
    extra = rate * np.isin(range(len(rate)), branches) * (storm_factor - 1)
    faults = []
    for start, end, per_hour in (0, hours, rate), *((*storm, extra) for storm in storms):
        struck = np.arange(len(rate)).repeat(rng.poisson(per_hour * (end - start)))
        faults += zip(rng.uniform(start, end, len(struck)).tolist(), struck.tolist(), strict=True)
    ends = dict(
        zip(
            branches,
            np.transpose([grid.branches.from_bus, grid.branches.to_bus]).tolist(),
            strict=True,
        )
    )
    back, found = np.zeros(len(rate)), []
    for time, component in sorted(faults):
        if back[component] > time:
            continue
        hit = [component]
        if component in branches and rng.random() < share:
            near = [x for x in branches if x != component and {*ends[x]} & {*ends[component]}]
            hit += rng.permutation([x for x in near if back[x] <= time])[:1].tolist()
        back[hit] = time + rng.exponential(data.mean_repair_hours[hit].min())
        found += [(time, back[each], each) for each in hit]
    return found


def conditions(grid, found, hours, every=1.0, at_once=True, storms=(), storm_factor=1.0):
    """By hour, a snapshot `every` so many hours, and with `at_once` whenever something changes."""
    times = set(np.arange(0, hours + 1e-9, every).tolist())
    if at_once:
        times |= {time for each in (*found, *storms) for time in each[:2] if time < hours}
    times = sorted({stamp(time): time for time in sorted(times)}.values())
    sent = {time: {"timestamp": stamp(time), "outages": []} for time in times}

    def during(start, end):
        return times[bisect_right(times, start - 1e-9) : bisect_right(times, end - 1e-9)]

    for start, end, component in found:
        for time in during(start, end):
            sent[time]["outages"].append({"id": grid.component_ids[component]})
    for time in (time for storm in storms for time in during(*storm)):
        sent[time]["area_failure_rate_factors"] = dict.fromkeys(grid.buses.area, storm_factor)
    return sent


def feed_of(sent):
    seconds = BEGAN.timestamp() + np.round(3600 * np.array([*sent]))
    return Feed(seconds, np.zeros(len(sent), bool))


def watched(grid, sent):
    """Without a database."""
    every = [condition | {"timestamp": None} for condition in sent.values()]
    rows = [row for row in range(len(every)) if not row or every[row] != every[row - 1]]
    snapshots = [*sent.values()]
    return watch(grid, feed_of(sent), ((row, to_snapshot(snapshots[row])) for row in rows))


def store(url, name, sent, failure=None):
    """Without results. With a `failure`, a daemon will not set about assessing them."""
    entries = []
    for condition in sent:
        payload, time = json.dumps(condition), datetime.fromisoformat(condition["timestamp"])
        digest = hashlib.sha256(payload.encode()).hexdigest()
        message = digest, time, time, "snapshot", payload, condition
        entries.append(Entry(*message, "default", failure=failure))
    store_entries(url, name, entries)


def store_entries(url, name, entries):
    with closing(Database(parse_url(url))) as database:
        database.prepare()
        (archive := Archive(database, name, Counting())).register()
        archive.store(entries)
        while roll_ups.roll_up(archive):
            pass
