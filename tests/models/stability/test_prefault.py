from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.cases.rts_gmlc import day_ahead_snapshots
from adapters.messages.snapshots import canonical, to_snapshot
from models.grid.loading import loading_at
from models.grid.snapshot import Outage, Snapshot, Standby
from models.stability.prefault import NoPowerFlow, prefault_state

NOW = datetime(2026, 1, 15, tzinfo=UTC)
WSCC = load_case("wscc9")


def point(grid=WSCC, out="", **snapshot):
    outages = tuple(map(Outage, out.split()))
    return prefault_state(grid, Snapshot(NOW, outages=outages, **snapshot))


def test_the_published_power_flow():
    """Anderson and Fouad, figure 2.19."""
    found = point(dispatch_mw={"G2": 163, "G3": 85})
    assert 100 * found.output == pytest.approx([71.6 + 27j, 163 + 6.7j, 85 - 10.9j], abs=0.08)
    assert abs(found.voltage[3:]) == pytest.approx(
        [1.026, 0.996, 1.013, 1.026, 1.016, 1.032], abs=5e-4
    )
    angles = np.angle(found.voltage / found.voltage[0], deg=True)
    assert angles[1:] == pytest.approx([9.3, 4.7, -2.2, -4.0, -3.7, 3.7, 0.7, 2.0], abs=0.05)
    assert found.assumptions == ()


def test_a_unit_at_its_reactive_limit_lets_its_voltage_go():
    grid = replace(WSCC, generators=replace(WSCC.generators, q_max_mvar=np.array([10.0, 300, 300])))
    found = point(grid)
    assert found.output[0].imag == pytest.approx(0.1)
    assert abs(found.voltage[0]) < 1.03
    assert abs(found.voltage[1:3]) == pytest.approx(1.025)


@pytest.mark.parametrize(
    "stopped", [{"out": "G3"}, {"dispatch_mw": {"G3": 0}}, {"standby": (Standby("G3", 10),)}]
)
def test_a_stopped_unit_has_no_inertia(stopped):
    found = point(**stopped)
    assert found.spinning.tolist() == [True, True, False]
    assert found.output[2] == 0


def test_a_dispatch_that_does_not_fit_the_load_is_owned_up_to():
    found = point(dispatch_mw={"G1": 200, "G2": 200, "G3": 200})
    assert found.output.real == pytest.approx(found.output[0].real)
    assert found.assumptions == ("dispatch_mw could not be kept for G1, G2, G3",)


def test_load_that_cannot_be_supplied_is_left_out():
    assert point(out="L4 L6").load.real.sum() == pytest.approx(1.9)
    short = point(available_mw={"G1": 50, "G2": 50, "G3": 50})
    assert short.output.real == pytest.approx(0.5)
    assert 1.45 < short.load.real.sum() < 1.5
    assert "of load is left out" in short.assumptions[-1]


def test_voltage_collapse_is_an_error():
    with pytest.raises(NoPowerFlow, match="does not converge"):
        point(out="L4", loads_mw={"5": 300})


def test_rts_gmlc_through_the_year(test_data):
    grid = load_case(test_data / "data/rts-gmlc")
    for document in islice(day_ahead_snapshots(test_data / "data/rts-gmlc"), 0, 4000, 203):
        snapshot = to_snapshot(canonical(document, grid))
        found, loading = prefault_state(grid, snapshot), loading_at(grid, snapshot)
        assert 100 * found.load.real == pytest.approx(loading.load_mw)
        assert (100 * found.output.real <= loading.capacity_mw + 1e-6).all()
        losses_mw = 100 * (found.output.real.sum() - found.load.real.sum())
        assert found.flow_mw().sum() == pytest.approx(losses_mw, abs=1e-3)
        static = (found.output.real[~found.spinning] > 1e-5).any()
        assert any("negative load" in text for text in found.assumptions) == static
