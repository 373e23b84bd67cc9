"""How far lumping a grid into three states moves the probability of risk.

The chain here is the prior, which is what endless history at the same load would also give.
"""

import time
from datetime import UTC, datetime

import numpy as np

from adapters.cases import load_case
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.grid.snapshot import Outage, Snapshot
from models.markov import learning
from models.steps import finish

HORIZONS = "1h", "24h", "steady"
OUTAGES = {"rts79": [(), ("G1",), ("G23",), ("G23", "G12")], "rbts": [(), ("L1",)]}


def main() -> None:
    print(
        "| Grid at peak | Out | " + " | ".join(f"{x}: LOLP, chain ÷ LOLP" for x in HORIZONS) + " |"
    )
    print("|---|---|" + "---|" * len(HORIZONS))
    for case, states in OUTAGES.items():
        assessor = Assessor(load_case(case), Method(HORIZONS, seed=0), time.perf_counter)
        for out in states:
            snapshot = Snapshot(datetime.now(UTC), outages=tuple(map(Outage, out)))
            result = assessor.assess(snapshot)
            prior = learning.prior_counts(finish(assessor.transition_rates(snapshot)), 60)
            chain = learning.view(prior, np.zeros((3, 3)), 60, result.state, HORIZONS).horizons
            cells = [
                f"{risk.lolp.mean:.1e}, {chain[name]['risk'] / risk.lolp.mean:.3g}"
                for name, risk in result.horizons.items()
            ]
            print(f"| {case} | {', '.join(out) or 'nothing'} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
