"""Assesses stored snapshots again, as with better outage data, and keeps them under a new name."""

import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count, islice

import numpy as np

from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.entry import Entry
from adapters.history.records import first_record
from adapters.messages.exports import Exports
from adapters.messages.plain import plain
from adapters.messages.values import at
from models.assessment.assessor import Assessor
from monitor.daemon.grid_setup import GridSetup
from monitor.parallel import Mapper

PIECE = 25
"""Snapshots that share one sampler, so that each starts from what the last has learned."""
BUDGET_SECONDS = 60.0


def reassess(
    setup: GridSetup,
    source: Archive,
    target: Archive,
    span: tuple[datetime | None, datetime | None],
    mapper: Mapper,
) -> Iterator[int]:
    """Yields how many are done so far."""
    entries, done = source.between(*span), 0
    pieces = zip(count(), iter(lambda: list(islice(entries, PIECE)), []))
    for assessed in mapper(partial(_assess_piece, setup), pieces):
        target.register()
        target.store(assessed)
        yield (done := done + len(assessed))
    while roll_ups.roll_up(target):
        pass


def _assess_piece(setup: GridSetup, piece: tuple[int, list[Entry]]) -> list[Entry]:
    """Seeded from its number, so the answer does not depend on who works on which."""
    (number, entries), method = piece, setup.settings.method
    if method.seed is not None:
        seed = np.random.SeedSequence([method.seed, number]).generate_state(1, np.uint64)[0]
        method = replace(method, seed=int(seed))
    assessor, assessed = Assessor(setup.grid, method, time.perf_counter, threads=1), []
    parts = {digest: part for entry in entries for digest, part in entry.network.items()}
    exports = Exports(setup.grid, setup.unamended, lambda digest: parts)
    for entry in entries:
        with at(f"the snapshot of {entry.condition['timestamp']}"):
            snapshot = exports.snapshot(exports.canonical(entry.condition))
        mode = setup.settings.mode_of(setup.grid, snapshot)
        result = assessor.assess(replace(snapshot, mode=mode), BUDGET_SECONDS)
        record = first_record(plain(result), entry.condition, setup.provenance)
        assessed.append(replace(entry, mode=mode, result=record))
    return assessed
