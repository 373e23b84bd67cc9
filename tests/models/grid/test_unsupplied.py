"""Stray load and exchanges. Bus 1 has the only large unit, and buses 3 and 4 are an island."""

from dataclasses import replace

import numpy as np
import pytest

from models.grid.merging import merged
from models.grid.snapshot import Outage, Snapshot
from models.grid.tables import Switches
from tests.random_grids import NOW, assessor, make_grid

LINES = [(0, 1, 0.1, 0), (2, 3, 0.1, 0)]


def assessed(grid, **fields):
    result = assessor(merged(grid), "1h", cov=0.1).assess(Snapshot(NOW, **fields))
    return result.unsupplied_mw, result.shed_mw


def exported(loads_mw=(0, 100, 10, 20), unit_mw=200):
    grid = make_grid(loads_mw, [(0, unit_mw), (2, 12)], LINES, 1, 10)
    tie = Switches(("Q",), np.array([1]), np.array([2]), np.zeros(1, bool))
    return replace(grid, from_network_file=True, switches=tie)


@pytest.mark.parametrize(
    ("fields", "expected_mw"),
    [
        ({}, (18, 0)),
        ({"outages": (Outage("G2"),)}, (18, 12)),
        ({"outages": (Outage("L1"),)}, (18, 100)),
        ({"switches": {"Q": "closed"}}, (0, 0)),
        ({"switches": {"Q": "closed"}, "outages": (Outage("L1"),)}, (0, 118)),
        ({"loads_mw": {"4": 1}}, (0, 0)),
    ],
)
def test_only_the_files_own_switching_leaves_load_unsupplied(fields, expected_mw):
    assert assessed(exported(), **fields) == pytest.approx(expected_mw)


def test_in_tables_it_is_shed():
    assert assessed(replace(exported(), from_network_file=False)) == pytest.approx((0, 18))


@pytest.mark.parametrize(("exchange_mw", "shed_mw"), [(80, 40), (-30, 10), (-500, 0)])
def test_an_export_is_cut_first_and_an_import_is_not_raised(exchange_mw, shed_mw):
    grid = exported((exchange_mw, 100, 0, 0), 60)
    grid = replace(grid, buses=replace(grid.buses, border=np.arange(4) == 0))
    assert assessed(grid) == pytest.approx((0, shed_mw))
