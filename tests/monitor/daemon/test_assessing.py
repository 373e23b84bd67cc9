from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.cases import load_case
from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.grid.snapshot import Snapshot
from models.steps import finish
from monitor.daemon.assessing import LiveAssessor
from monitor.daemon.worker import GaveWay


class Clock:
    """Each reading takes a second, and one can be set to find a newer snapshot waiting."""

    now, interrupt_at = 0, None

    def __call__(self):
        self.now += 1
        if self.now == self.interrupt_at:
            raise GaveWay
        return self.now


def test_the_prior_is_sampled_in_the_gaps_between_snapshots(tmp_path):
    grid, method, clock = load_case("rts79"), Method(("1h",), cov=0.2), Clock()
    live = LiveAssessor(clock, grid, method, tmp_path / "learned.npz")
    first = Snapshot(datetime(2026, 1, 15, tzinfo=UTC), mode="night", total_load_mw=2000)
    stand_in = live.assess(first, 4).rates_per_hour

    for turn in range(1000):
        # No gap is long enough for more than one step.
        clock.interrupt_at = clock.now + 2
        try:
            more, rates = live.sample_prior(100)
            break
        except GaveWay:
            before, later = clock.now, Snapshot(first.timestamp, mode="night", total_load_mw=turn)
            assert np.array_equal(live.assess(later, 4).rates_per_hour, stand_in)
            assert clock.now - before < 20
    assert 1 < turn < 999 and not more
    alone = finish(Assessor(grid, method, Clock()).transition_rates(first))
    assert rates == pytest.approx(alone, rel=0.2, abs=0)
    assert rates != pytest.approx(stand_in, rel=0.2, abs=0)
