"""2000 snapshots through a daemon, a broker and a database that keep failing, and then
a folder of exports through slow writers, dropping brokers and kills."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests import faults, feed_faults
from tests.feeds import recounted_transitions
from tests.services import Postgres

SNAPSHOTS = 2000
FAULTS = Counter(daemon=20, broker=5, database=5, worker=5, session=5, disk=5, cache=1)
FEED_FAULTS = Counter(feed=8, daemon=4, broker=4) + Counter(2 * list(feed_faults.DROPPING))


def main() -> None:
    if not all([snapshots_hold(), exports_hold()]):
        raise SystemExit(1)


def exports_hold() -> bool:
    order = np.random.default_rng(0).permutation(list(FEED_FAULTS.elements())).tolist()
    with TemporaryDirectory() as folder:
        written, stored = feed_faults.run(Path(folder, "feed"), order, each=5)
    failed = ", ".join(f"{part} ×{times}" for part, times in FEED_FAULTS.items())
    print(
        f"\nThrough {failed}: of {len(written)} exports, {len(written - stored)} were lost and "
        f"{sum(times > 1 for times in stored.values())} stored twice; "
        f"{len(stored.keys() - written.keys())} were stored in part."
    )
    return stored == written


def snapshots_hold() -> bool:
    feed = faults.messages(SNAPSHOTS)
    order = np.random.default_rng(0).permutation(list(FAULTS.elements())).tolist()
    with TemporaryDirectory() as folder, Postgres(folder) as postgres:
        rough = faults.run(Path(folder, "rough"), postgres, feed, order)
        calm = faults.run(Path(folder, "calm"), postgres, rough.delivered)
    print("| Run | Delivered | Stored | Assessed | Results redone | Transitions | Recounted |")
    print("|---|---|---|---|---|---|---|")
    failed = ", ".join(f"{part} ×{times}" for part, times in FAULTS.items())
    for name, outcome in ("undisturbed", calm), (f"faults: {failed}", rough):
        recounted = recounted_transitions([row[:3] for row in outcome.history])
        print(
            f"| {name} | {len(outcome.delivered)} | {outcome.stored} | {len(outcome.history)} "
            f"| {outcome.assessed_again} | {outcome.transitions.total()} "
            f"| {'equal' if recounted == outcome.transitions else 'DIFFERENT'} |"
        )
    same = calm.history == rough.history and calm.transitions == rough.transitions
    print(f"\nMerged snapshots, states and Markov counts are {'equal' if same else 'DIFFERENT'}.")
    print(
        f"The broker dropped {SNAPSHOTS - len(rough.delivered)} messages while it had no session. "
        f"Of the {rough.uncertain} stored and published results that lacked one, "
        f"{rough.shown_as_certain} were presented as certain."
    )
    lost = len(rough.delivered) - rough.stored
    return same and not (lost or rough.assessed_again or rough.shown_as_certain)


if __name__ == "__main__":
    main()
