import csv
from dataclasses import fields, replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.optimize import brentq

from adapters.cases import load_case
from models.curtailment.ac import blocks, interior
from models.curtailment.ac.ac_curtailment import AcCurtailment
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot, Standby
from models.grid.tables import Links, Reliability

NOW = datetime(2026, 1, 15, tzinfo=UTC)
RTS = load_case("rts79")


def state(grid, out="", **snapshot):
    down = np.isin(grid.component_ids, out.split())
    return loading_at(grid, Snapshot(NOW, **snapshot)), down


def solve(grid, out="", **snapshot):
    return AcCurtailment(grid).solve(*state(grid, out, **snapshot))


def resized(table, ids, **columns):
    """A table of the same kind, all zeros but for the given columns."""
    blank = {f.name: None if f.metadata else np.zeros(len(ids)) for f in fields(table)}
    given = {name: np.broadcast_to(value, len(ids)).copy() for name, value in columns.items()}
    return replace(table, **blank | given | {"ids": tuple(ids)})


def feeder(lines=1, links=None, buses=None, units=None, **branch):
    """A large unit at bus 1 and 500 MW at bus 2, with lossless lines of 0.2 pu between them."""
    buses = {"load_mw": [0.0, 500.0], "v_min_pu": 0.95, "v_max_pu": 1.05} | (buses or {})
    units = {"bus": [0], "p_max_mw": 2e3, "q_min_mvar": -np.inf, "q_max_mvar": np.inf} | (
        units or {}
    )
    branch = {"from_bus": 0, "to_bus": 1, "x_pu": 0.2, "tap_ratio": 1.0} | branch
    count = len(units["bus"]) + lines + bool(links)
    return replace(
        RTS,
        buses=resized(RTS.buses, "12", **buses),
        generators=resized(
            RTS.generators, ["G1", "G2"][: len(units["bus"])], stored_mwh=np.inf, **units
        ),
        branches=resized(RTS.branches, ["L1", "L2"][:lines], **branch),
        links=resized(Links(), ["D1"], from_bus=0, to_bus=1, **links) if links else Links(),
        reliability=Reliability(np.zeros(count), np.zeros(count), np.ones(count, bool)),
    )


def deliverable_mw(sending=1.05, mvar_per_mw=0.0, shunt_pu=0.0):
    """What 0.2 pu of reactance delivers at 0.95 pu, from (V² + Qx)² + (Px)² = (EV)²."""

    def excess(p):
        q = mvar_per_mw * p - shunt_pu * 0.95**2
        return (0.95**2 + 0.2 * q) ** 2 + (0.2 * p) ** 2 - (sending * 0.95) ** 2

    return 100 * brentq(excess, 0, 10)


def test_reference_by_both_methods(test_data):
    solver = AcCurtailment(RTS)
    with (test_data / "reference/ac_curtailment.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 7
    for row in rows:
        given = state(RTS, row["out"], total_load_mw=float(row["total_load_mw"]))
        expected = float(row["ac_shed_mw"])
        assert solver.solve(*given).shed_mw == pytest.approx(expected, abs=0.01)
        stepped_mw = 100 * solver.by_stepping(*given).control[:24].sum()
        assert stepped_mw == pytest.approx(expected, abs=0.5)


def test_no_loss_is_exactly_none():
    solution = solve(RTS)
    assert solution.shed_mw == 0
    assert not solution.price.any()


@pytest.mark.parametrize(
    ("grid", "served_mw"),
    [
        (feeder(), deliverable_mw()),
        (feeder(buses={"load_mvar": [0.0, 200.0]}), deliverable_mw(mvar_per_mw=0.4)),
        (feeder(buses={"shunt_mvar": [0.0, 50.0]}), deliverable_mw(shunt_pu=0.5)),
        (feeder(buses={"shunt_mw": [0.0, 50.0]}), deliverable_mw() - 50 * 0.95**2),
        (feeder(b_pu=0.6), deliverable_mw(shunt_pu=0.3)),
        (feeder(tap_ratio=0.96), deliverable_mw(sending=1.05 / 0.96)),
        (feeder(shift_deg=30.0), deliverable_mw()),
        (feeder(x_pu=0.0), 500),
        (feeder(buses={"v_min_pu": [1.05, 0.95]}), deliverable_mw()),
        (feeder(rating_mw=100.0), 100 * np.sqrt(1 - (0.2 / 1.05**2) ** 2)),
        (feeder(links={"max_mw": 70.0}), deliverable_mw() + 70),
        (feeder(links={"min_mw": -70.0}), deliverable_mw()),
    ],
)
def test_feeder_against_closed_form(grid, served_mw):
    assert solve(grid).bus_shed_mw == pytest.approx([0, 500 - served_mw], abs=0.01)


@pytest.mark.parametrize("shift_deg", [5.0, -5.0])
def test_a_phase_shift_moves_flow_to_the_other_line(shift_deg):
    held = {"v_min_pu": 1.0, "v_max_pu": 1.0}
    units = {"bus": [0, 1], "p_max_mw": [2e3, 0.0]}
    grid = feeder(2, buses=held, units=units, shift_deg=[0.0, shift_deg], rating_mw=[100.0, 0.0])
    angle = 2 * np.arcsin(0.1)
    served_mw = 500 * (np.sin(angle) + np.sin(angle - np.radians(shift_deg)))
    assert solve(grid).shed_mw == pytest.approx(500 - served_mw, abs=0.01)


def test_reactive_load_follows_active_load():
    solution = solve(feeder(buses={"load_mvar": [0.0, 200.0]}), total_load_mw=300)
    assert solution.shed_mw == pytest.approx(300 - deliverable_mw(mvar_per_mw=0.4), abs=0.01)


def test_a_unit_on_standby_gives_no_reactive_power():
    grid = feeder(units={"bus": [0, 1], "p_max_mw": [2e3, 1.0]})
    assert solve(grid).shed_mw == 0
    waiting = solve(grid, standby=(Standby("G2", 20),))
    assert waiting.shed_mw == pytest.approx(500 - deliverable_mw(), abs=0.01)


def test_islands_balance_themselves():
    dead = solve(feeder(), "L1")
    assert dead.bus_shed_mw.tolist() == [0, 500]
    assert dead.price.tolist() == [0, 1]
    units = {"bus": [0, 1], "p_max_mw": [2e3, 120.0]}
    assert solve(feeder(units=units), "L1").shed_mw == pytest.approx(380, abs=0.01)
    linked = feeder(units=units, links={"max_mw": 70.0})
    assert solve(linked, "L1").shed_mw == pytest.approx(310, abs=0.01)
    assert solve(linked, "L1 D1").shed_mw == pytest.approx(380, abs=0.01)
    assert solve(RTS, " ".join(RTS.component_ids)).shed_mw == 2850


def test_a_negative_load_is_cut_at_no_cost():
    grid = feeder(buses={"load_mw": [-300.0, 100.0]}, units={"p_max_mw": 1.0})
    assert solve(grid).shed_mw == 0
    assert solve(grid, loads_mw={"1": -60}).shed_mw == pytest.approx(39, abs=0.01)


@pytest.mark.parametrize(("priority", "shed"), [([1.0, 2.0], [50, 0]), ([2.0, 1.0], [0, 50])])
def test_priority_breaks_ties(priority, shed):
    grid = feeder(buses={"load_mw": 100.0, "priority": priority}, units={"p_max_mw": 150.0})
    assert solve(grid).bus_shed_mw == pytest.approx(shed, abs=1)


@pytest.mark.parametrize("out", ["L10", "L10 L5"])
def test_a_bus_whose_voltage_cannot_be_held_is_lost(out):
    """Without the cable's charging, the reactor at bus 6 pulls it to 0.89 pu even with no load."""
    assert solve(RTS, out).bus_shed_mw == pytest.approx(136 * (np.arange(24) == 5), abs=1e-3)


def test_a_loss_elsewhere_adds_to_that_of_the_dead_bus():
    dead, cut_off = solve(RTS, "L10 G23 G24 G33"), solve(RTS, "L10 L5 G23 G24 G33")
    assert dead.shed_mw > 400 and dead.bus_shed_mw == pytest.approx(cut_off.bus_shed_mw)


@pytest.mark.parametrize("out", ["G23 G24", "L6 L7"])
def test_prices_are_derivatives(out):
    solver, (loading, down) = AcCurtailment(RTS), state(RTS, out)
    solution = solver.solve(loading, down)
    for bus in np.flatnonzero(loading.load_mw):
        slopes = []
        for mw in (-0.2, 0.2):
            changed = replace(loading, load_mw=loading.load_mw + mw * (np.arange(24) == bus))
            slopes.append((solver.solve(changed, down).shed_mw - solution.shed_mw) / mw)
        # Where a limit is just reached, the slopes to the left and to the right differ.
        assert min(slopes) - 0.005 < solution.price[bus] < max(slopes) + 0.005


def test_a_state_that_does_not_converge_is_stepped_to(monkeypatch):
    solver, minimise = AcCurtailment(RTS), interior.minimise
    intact = 2 * len(RTS.branches.ids) + 1

    def only_intact(problem, *rest):
        return minimise(problem, *rest) if len(problem.ends.near) == intact else None

    monkeypatch.setattr(interior, "minimise", only_intact)
    assert solver.solve(*state(RTS, "L6 L7")).shed_mw == pytest.approx(93.27, abs=0.1)
    assert solver.solve(*state(RTS, "L10")).shed_mw == pytest.approx(136, abs=0.1)


def test_random_states_resolve_within_bounds_in_any_order():
    rng, solver = np.random.default_rng(1), AcCurtailment(RTS)
    chance = np.where(np.arange(71) < 33, 0.2, 0.05)
    loadings = [state(RTS, total_load_mw=mw)[0] for mw in rng.uniform(1000, 3000, 300)]
    states = [(loading, rng.random(71) < chance) for loading in loadings]
    solutions = [solver.solve(*given) for given in states]
    for (loading, down), solution in zip(states, solutions, strict=True):
        assert solution.shed_mw >= loading.load_mw.sum() - loading.capacity_mw @ ~down[:33]
        assert (solution.bus_shed_mw >= 0).all()
        assert (solution.bus_shed_mw <= loading.load_mw + 1e-9).all()
    backwards = [solver.solve(*given).shed_mw for given in states[::-1]]
    assert backwards[::-1] == [solution.shed_mw for solution in solutions]


def test_block_elimination_against_a_dense_solve():
    rng = np.random.default_rng(2)
    near, far = rng.integers(9, size=(2, 20))
    pattern, block = blocks.analyse(9, near, far)
    dense, stored = np.zeros((9, 4, 9, 4)), np.zeros((len(pattern.row), 4, 4))
    for i, j, at in [*zip(near, far, block, strict=True), *[(k, k, k) for k in range(9)]]:
        i, j = sorted((i, j), key=lambda bus: -pattern.rank[bus])
        values = rng.normal(size=(4, 4))
        dense[i, :, j] += values
        dense[j, :, i] += values.T
        stored[at] = dense[i, :, j]
    x = rng.normal(size=36)
    expected = np.linalg.solve(dense.reshape(36, 36), x)
    blocks.factorise(pattern, stored)
    blocks.substitute(pattern, stored, x)
    assert x == pytest.approx(expected, abs=1e-7)
