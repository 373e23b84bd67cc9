"""Factors in lanes, against dense linear algebra."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from models.compiled import kernel
from models.network.elimination import eliminate, new_elimination, switch
from models.network.factors import solve
from models.network.lanes import new_lanes
from models.network.network import analyse
from tests.random_grids import make_grid, random_grid


@kernel
def angles(network, e, out, by_bus):
    for lane in range(len(out)):
        switch(network, e, lane, out[lane])
    eliminate(network, e)
    solve(network, e, by_bus)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-11), (np.float32, 1e-4)])
@pytest.mark.parametrize("seed", range(10))
def test_each_lane_has_its_own_islands_and_angles_whatever_came_before(seed, dtype, tolerance):
    rng, network = np.random.default_rng(seed), analyse(random_grid(seed, buses=25, lines=36))
    e, by_bus = new_elimination(network, dtype), new_lanes(25, dtype=dtype)
    incidence = np.eye(25)[network.from_bus] - np.eye(25)[network.to_bus]
    for share in 0.3, 0.03, 0.0, 0.6, 0.03:
        out = rng.random((by_bus.shape[1], 36)) < share
        by_bus[:] = injected = rng.standard_normal(by_bus.shape)
        angles(network, e, out, by_bus)
        for lane, open_ in enumerate(out):
            matrix = incidence.T * (network.susceptance * ~open_) @ incidence
            label = connected_components(matrix != 0)[1]
            last = np.array([np.flatnonzero(label == each)[-1] for each in label])
            free, expected = last != np.arange(25), np.zeros(25)
            expected[free] = np.linalg.solve(matrix[free][:, free], injected[free, lane])
            assert (e.island[:, lane] == last).all()
            assert by_bus[:, lane] == pytest.approx(expected, abs=tolerance)


def test_reactances_that_cancel_spoil_only_their_lane_and_only_for_so_long():
    lines = [(0, 1, 0.1, 0), (0, 1, 0.1, 0), (0, 1, -0.1, 0), (0, 2, 0.3, 0), (1, 2, -0.3, 0)]
    lines += [(0, 2, 0.3, 0), (2, 3, 0.1, 0), (0, 3, 0.1, 0), (1, 3, 0.1, 0), (1, 3, -0.1, 0)]
    network = analyse(make_grid([0] * 4, [(0, 1)], lines, 1, 10))
    e, rng, spoilt = new_elimination(network), np.random.default_rng(0), 0
    for _ in range(100):
        out, (found, alone) = rng.random((4, 10)) < 0.4, new_lanes(2, 4)
        found[:] = alone[:] = rng.standard_normal((4, 1))
        angles(network, e, out, found)
        angles(network, new_elimination(network), out[[0] * 4], alone)
        assert np.array_equal(found[:, 0], alone[:, 0], equal_nan=True)
        spoilt += np.isnan(found[:, 0]).any()
    assert 0 < spoilt < 50
