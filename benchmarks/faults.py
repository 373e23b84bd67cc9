"""2000 snapshots through a daemon, a broker and a database that keep being killed."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests import faults
from tests.feeds import recounted_transitions
from tests.services import Postgres

SNAPSHOTS = 2000
FAULTS = Counter(daemon=20, broker=5, database=5, worker=5)


def main() -> None:
    feed = faults.messages(SNAPSHOTS)
    order = np.random.default_rng(0).permutation(list(FAULTS.elements())).tolist()
    with TemporaryDirectory() as folder, Postgres(folder) as postgres:
        calm = faults.run(Path(folder, "calm"), postgres, feed)
        rough = faults.run(Path(folder, "rough"), postgres, feed, order)
    print("| Run | Sent | Stored | Assessed | Results redone | Transitions | Recounted |")
    print("|---|---|---|---|---|---|---|")
    killed = ", ".join(f"{part} ×{times}" for part, times in FAULTS.items())
    for name, outcome in ("undisturbed", calm), (f"killed: {killed}", rough):
        recounted = recounted_transitions([row[:3] for row in outcome.history])
        print(
            f"| {name} | {SNAPSHOTS} | {outcome.stored} | {len(outcome.history)} "
            f"| {outcome.assessed_again} | {outcome.transitions.total()} "
            f"| {'equal' if recounted == outcome.transitions else 'DIFFERENT'} |"
        )
    same = calm.history == rough.history and calm.transitions == rough.transitions
    print(f"\nMerged snapshots, states and Markov counts are {'equal' if same else 'DIFFERENT'}.")
    if not same or rough.stored != SNAPSHOTS or rough.assessed_again:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
