"""AC flows, against PowSyBl's answers and against a power flow of its own for every trip."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.text.names import tidy
from models.grid.snapshot import Outage, Snapshot
from models.grid.tables import Links, Reliability, Schemes
from models.network import admittances
from models.network.network import analyse
from models.operating.after_trips import Limits, every_trip
from models.operating.assumptions import dispatch_assumptions
from models.operating.operating import NO_AC_SOLUTION
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.steps import finish

NOW = datetime(2026, 1, 15, tzinfo=UTC)
WSCC, RTS = load_case("wscc9"), load_case("rts79")
PEAK = dict(zip(RTS.generators.ids, 0.85 * RTS.generators.p_max_mw, strict=True))


def point_of(grid, model="ac", **fields):
    return OperatingPoint.of(grid, analyse(grid), Snapshot(NOW, **fields), 10, model)


def by_bus(point):
    """What flows into the branches and shunts, in MVA, from the voltages alone."""
    grid, ac = point.grid, point.ac
    power = admittances.at_branch_ends(grid, ac.state.voltage, ac.whole.closed)[1]
    total = ac.voltage_pu**2 * admittances.shunt_admittances(grid).conj()
    np.add.at(total, np.column_stack([grid.branches.from_bus, grid.branches.to_bus]), power)
    return 100 * total


def test_the_published_power_flow():
    """Anderson and Fouad, figure 2.19."""
    point = point_of(WSCC, dispatch_mw={"G1": 71.64, "G2": 163, "G3": 85})
    assert point.ac.voltage_pu[3:] == pytest.approx(
        [1.026, 0.996, 1.013, 1.026, 1.016, 1.032], abs=5e-4
    )
    assert point.ac.losses_mw == pytest.approx(4.64, abs=0.005)
    assert by_bus(point)[:3].imag == pytest.approx([27.0, 6.7, -10.9], abs=0.06)


def test_losses_are_taken_up_by_headroom():
    given_mw = np.array([65.0, 165, 85])
    ac = point_of(WSCC, dispatch_mw=dict(zip(WSCC.generators.ids, given_mw, strict=True))).ac
    headroom_mw = WSCC.generators.p_max_mw - given_mw
    expected_mw = given_mw + ac.losses_mw * headroom_mw / headroom_mw.sum()
    assert ac.injections.output_mw == pytest.approx(expected_mw, abs=1e-5)


def test_a_unit_holds_its_voltage_or_else_is_at_the_limit_that_stops_it():
    point, units = point_of(RTS, dispatch_mw=PEAK, outages=(Outage("L27"),)), RTS.generators
    given_mvar = (by_bus(point).imag + RTS.buses.load_mvar)[units.bus]
    least, most = (
        np.bincount(units.bus, x)[units.bus] for x in (units.q_min_mvar, units.q_max_mvar)
    )
    below = point.ac.voltage_pu[units.bus] < units.v_set_pu - 1e-7
    above = point.ac.voltage_pu[units.bus] > units.v_set_pu + 1e-7
    assert (below | above).any()
    assert given_mvar[below] == pytest.approx(most[below], abs=1e-5)
    assert given_mvar[above] == pytest.approx(least[above], abs=1e-5)
    assert given_mvar == pytest.approx(given_mvar.clip(least, most), abs=1e-5)


def with_emulating_link(grid):
    link = Links(
        ("DC",), *np.array([[12], [7]]), *np.array([[-90.0], [90.0]]), mw_per_degree=np.array([4.0])
    )
    data = grid.reliability.with_rows(
        Reliability(*np.ones((2, 1)), np.ones(1, bool)), grid.link_slice.stop
    )
    return replace(grid, links=link, reliability=data)


def test_a_link_that_emulates_a_line_follows_the_ac_angle():
    point = point_of(with_emulating_link(RTS), dispatch_mw=PEAK)
    voltage = point.ac.state.voltage
    carried_mw = by_bus(point)[7].real + RTS.buses.load_mw[7]
    assert carried_mw == pytest.approx(4 * np.angle(voltage[12] / voltage[7], deg=True), abs=1e-5)
    assert 10 < carried_mw < 90


@pytest.mark.parametrize("grid", [RTS, with_emulating_link(RTS)], ids=["plain", "with a link"])
def test_the_screen_equals_a_power_flow_for_every_trip(grid):
    point = point_of(grid, dispatch_mw=PEAK, outages=(Outage("L2"),))
    limits = Limits(np.full(len(grid.branches.ids), -1.0), np.full((2, len(grid.buses.ids)), 0.0))
    found, unsolved = finish(every_trip(point, limits)), []
    for trip in np.flatnonzero(~point.dispatch.down):
        if (after := point.after(trip)).lacks_solution:
            unsolved.append(trip)
            continue
        size_mw = found.flows.size_mw[found.flows.trip == trip]
        assert size_mw == pytest.approx(after.flows.size_mw, abs=0.5), grid.component_ids[trip]
        rows = found.voltages.trip == trip
        expected_pu = after.ac.voltage_pu[found.voltages.bus[rows]]
        assert found.voltages.voltage_pu[rows] == pytest.approx(expected_pu, abs=5e-4)
    assert found.unsolved.tolist() == unsolved


def test_a_trip_that_leaves_a_reactor_unsupported_is_not_called_safe():
    found = finish(find_overloads(point_of(RTS, dispatch_mw=PEAK)))
    worst = next(each for each in found.voltage_violations if each.trip)
    assert (worst.trip, worst.bus, worst.limit_pu) == ("L27", "24", 0.95)
    assert found.unsolved_trips == ("L10",)


def test_a_state_with_no_solution_falls_back_to_dc_and_says_so():
    fields = {"dispatch_mw": {"G1": 240}, "outages": (Outage("L4"),), "loads_mw": {"5": 300}}
    point = point_of(WSCC, **fields)
    assert dispatch_assumptions(point)[0] == NO_AC_SOLUTION
    assert finish(find_overloads(point)) == finish(find_overloads(point_of(WSCC, "dc", **fields)))


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_what_a_scheme_relieves_is_no_overload(model):
    def overloaded(*rows):
        columns = [*zip(*rows, strict=True)]
        schemes = Schemes(*columns[:4], np.array(columns[4])) if rows else Schemes()
        point = point_of(
            replace(RTS, schemes=schemes), model, dispatch_mw=PEAK, ratings_mw={"L10": 90}
        )
        return {
            (x.trip, x.branch): x.flow_mw
            for x in finish(find_overloads(point)).overloads_after_trip
        }

    plain = overloaded()
    assert ("L5", "L10") in plain
    others = {pair: mw for pair, mw in plain.items() if pair[0] != "L5"}
    for scheme in ("S", "L5", "L10", "", 0.0), ("S", "L5", "", "6", 130.0):
        found = overloaded(scheme)
        assert {pair: found[pair] for pair in found if pair[0] != "L5"} == pytest.approx(
            others, abs=0.1
        )
        assert ("L5", "L10") not in found


def test_france_against_powsybl(test_data):
    known = json.loads((test_data / "reference/ac_screen.jsonl").read_text().splitlines()[1])
    point = point_of(grid := load_case(test_data / "data/france" / known["file"]))
    loadings = dict(zip(grid.branches.ids, point.flows.size_mw / point.rating_mw, strict=True))
    for name, loading in known["loadings"].items():
        assert loadings[tidy(name)] == pytest.approx(loading, abs=3e-4)
    found = finish(find_overloads(point, 0.93))
    assert list(found.unsolved_trips) == known["unsolved"]
    ours = {(x.trip, x.branch): x.loading for x in found.overloads_after_trip}
    # PowSyBl trips the three legs of this tee together.
    pairs = [row for row in known["after_trip"] if row[3] > 0.011 and "ZTONN" not in row[0]]
    assert len(pairs) > 50
    for trip, branch, loading, _ in pairs:
        assert ours[tidy(trip), tidy(branch)] == pytest.approx(loading, abs=0.008)
