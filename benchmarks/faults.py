"""2000 snapshots through a daemon, a broker and a database that keep failing."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests import faults
from tests.feeds import recounted_transitions
from tests.services import Postgres

SNAPSHOTS = 2000
FAULTS = Counter(daemon=20, broker=5, database=5, worker=5, session=5, disk=5, cache=1)


def main() -> None:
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
    if not same or lost or rough.assessed_again or rough.shown_as_certain:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
