"""The deterministic N-1 test of the present state."""

import numpy as np

from models.curtailment.evaluator import States, shed_after_each_mw
from models.curtailment.solution import LOSS_MW
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import down_now
from models.sampling.engine import Engine
from models.steps import Steps


def n_minus_1(
    engine: Engine, snapshot: Snapshot, threshold_mw: float
) -> Steps[tuple[bool, tuple[str, ...]]]:
    """Whether no one trip takes the shed past the threshold, and the trips that do.

    The worst come first. Redispatch is allowed, and an unresolved trip counts as the worst.
    """
    grid, evaluator = engine.grid, engine.evaluator
    loading, down = loading_at(grid, snapshot), down_now(grid, snapshot)
    trips = ~grid.with_members_down(down) & grid.trips_alone
    # Of the groups, only a three-winding transformer is a single trip.
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        is_busbar = grid.groups.busbars[group - grid.link_slice.stop]
        trips[group] &= not (is_busbar or grid.trips_alone[list(members)].all())
    running = np.flatnonzero(trips)
    now_mw = evaluator.shed_mw(loading, States.of(down))[0]
    shed_mw = yield from shed_after_each_mw(evaluator, loading, down, running)
    more_mw = np.nan_to_num(shed_mw - np.nan_to_num(now_mw), nan=np.inf)
    more_mw[shed_mw <= threshold_mw + LOSS_MW] = 0.0
    worst = np.argsort(-more_mw.round(4), kind="stable")[: np.count_nonzero(more_mw > LOSS_MW)]
    names = tuple(grid.component_ids[component] for component in running[worst])
    return bool(now_mw <= threshold_mw + LOSS_MW and not names), names
