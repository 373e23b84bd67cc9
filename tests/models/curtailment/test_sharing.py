from dataclasses import replace

import numpy as np
import pytest

from models.curtailment.dc.sharing import Sharing
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from tests.random_grids import NOW, make_grid, plain_shed_mw, random_grid


def shares(ratings, priority=(0, 0, 0, 0), supply_mw=120):
    """A unit at the hub of three radial loads."""
    lines = [(0, bus, 0.1, rating) for bus, rating in enumerate(ratings, 1)]
    grid = make_grid([0, 100, 60, 40], [(0, supply_mw)], lines, 1, 10)
    grid = replace(grid, buses=replace(grid.buses, priority=np.array(priority, float)))
    return Sharing(grid).solve(loading_at(grid, Snapshot(NOW)), np.zeros(4, bool)).bus_shed_mw[1:]


def test_shed_is_shared_pro_rata():
    assert shares([0, 0, 0]) == pytest.approx([40, 24, 16], abs=1e-4)


def test_a_bus_behind_a_limit_loses_more_and_the_rest_share_evenly():
    assert shares([0, 0, 10]) == pytest.approx([31.25, 18.75, 30], abs=1e-4)


def test_low_priority_goes_first():
    assert shares([0, 0, 0], priority=(0, 2, 2, 1)) == pytest.approx([25, 15, 40], abs=1e-4)
    assert shares([90, 0, 0], priority=(0, 2, 1, 1)) == pytest.approx([10, 42, 28], abs=1e-4)


@pytest.mark.parametrize("seed", range(15))
def test_the_shares_are_a_least_shed_that_the_grid_can_carry(seed):
    grid, rng = random_grid(seed, buses=7, units=5, lines=10), np.random.default_rng(seed)
    loading = loading_at(grid, Snapshot(NOW, total_load_mw=1.6 * grid.buses.load_mw.sum()))
    down = grid.with_members_down(rng.random(len(grid.component_ids)) < 0.25)
    found = Sharing(grid).solve(loading, down)
    assert found.shed_mw == pytest.approx(plain_shed_mw(grid, loading, down), abs=1e-4)
    lightened = replace(loading, load_mw=loading.load_mw - found.bus_shed_mw)
    assert plain_shed_mw(grid, lightened, down) < 1e-3


def test_sharing_among_many_buses_pauses_and_is_still_pro_rata():
    load_mw = np.append(0, np.random.default_rng(0).uniform(1, 9, 600))
    lines = [(0, bus, 0.1, 0) for bus in range(1, 601)]
    grid = make_grid(load_mw, [(0, 0.9 * load_mw.sum())], lines, 1, 10)
    state = loading_at(grid, Snapshot(NOW)), np.zeros(601, bool)
    assert len(list(Sharing(grid).steps(*state))) > 5
    assert Sharing(grid).solve(*state).bus_shed_mw == pytest.approx(0.1 * load_mw, abs=1e-4)
