from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from adapters.cases import load_case
from models.grid.snapshot import Snapshot
from models.stability.clearing import critical_clearing
from models.stability.faults import (
    FAILED,
    NOT_RECLOSED,
    SUCCESSFUL,
    THREE_PHASE,
    FaultModel,
    Faults,
    Site,
)
from models.stability.prefault import prefault_state
from models.stability.simulator import Simulator
from models.stability.swing import sin_cos

SNAPSHOT = Snapshot(datetime(2026, 1, 15, tzinfo=UTC))
WSCC = load_case("wscc9")


def simulator(grid=WSCC, model=None):
    return Simulator(prefault_state(grid, SNAPSHOT), model or FaultModel())


def amended(grid, table, **columns):
    arrays = {name: np.array(values, float) for name, values in columns.items()}
    return replace(grid, **{table: replace(getattr(grid, table), **arrays)})


def parallel(a, b):
    return a * b / (a + b)


@pytest.mark.parametrize("position", [0.0, 0.08])
@pytest.mark.parametrize("kind", range(4))
def test_one_machine_against_the_equal_area_criterion(tmp_path, kind, position):
    """135 MW goes over two lines of 0.5 pu from a machine with X′ = 0.2 and H = 4."""
    (tmp_path / "buses.csv").write_text("id,load_mw\n1,0\n2,170\n")
    (tmp_path / "branches.csv").write_text(
        "id,from_bus,to_bus,x_pu,rating_mw\nA,1,2,0.5,0\nB,1,2,0.5,0\n"
    )
    (tmp_path / "generators.csv").write_text(
        "id,bus,p_max_mw,q_min_mvar,q_max_mvar,inertia_s,xd_transient_pu\n"
        "G,1,200,-900,900,4,0.2\nGrid,2,900,-900,900,1000000,0.000001\n"
    )
    pm, z0_ratio = 1.35, 0.2
    point = prefault_state(load_case(tmp_path), replace(SNAPSHOT, dispatch_mw={"G": 100 * pm}))
    model = FaultModel(every_branch=Site(zero_sequence_ratio=z0_ratio))
    found = critical_clearing(Simulator(point, model), 1, position, kind, NOT_RECLOSED)

    terminal = np.exp(1j * np.arcsin(pm * 0.25))
    emf = terminal + 0.2 * (terminal - 1) / 0.25
    # The two lines and the fault form a triangle, which becomes a star.
    near, far = 0.5 * position, 0.5 * (1 - position)
    left, right, stem = 0.2 + 0.5 * near, 0.5 * far, near * far
    z1 = stem + parallel(left, right)
    shunt = stem + [z1 + z0_ratio * z1, z1, parallel(z1, z0_ratio * z1), 0][kind]
    during = abs(emf) * shunt / (shunt * (left + right) + left * right)
    after, first = abs(emf) / 0.7, np.angle(emf)
    last = np.pi - np.arcsin(pm / after)
    critical = np.arccos(
        (pm * (last - first) + after * np.cos(last) - during * np.cos(first)) / (after - during)
    )

    def slowness(angle):
        area = pm * (angle - first) + during * (np.cos(angle) - np.cos(first))
        return (area * 2 * np.pi * 60 / 4) ** -0.5

    assert found.cct_seconds == pytest.approx(quad(slowness, first, critical)[0], abs=2e-4)
    assert found.cct_seconds > 0.03


def plain_angles_deg(point, branch, x, ratio, stages):
    """With a node for the fault, and the network solved afresh at every instant."""
    grid, units, lines, on = point.grid, point.grid.generators, point.grid.branches, point.spinning
    at, xd = units.bus[on], 1j * units.xd_transient_pu[on]
    emf = point.voltage[at] + xd * (point.output[on] / point.voltage[at]).conj()

    def matrix(opened=(), tripped=(), kept_load=1.0):
        y, running = np.zeros((10, 10), complex), ~np.isin(np.flatnonzero(on), tripped)
        drawn = point.load * kept_load
        drawn[units.bus[~on]] -= point.output[~on]
        y[range(10), range(10)] = np.append(drawn.conj() / abs(point.voltage) ** 2, 0) + 1e-9
        y[at, at] += running / xd
        for k in set(range(9)) - set(opened):
            a, b, z = lines.from_bus[k], lines.to_bus[k], lines.r_pu[k] + 1j * lines.x_pu[k]
            t = lines.tap_ratio[k] * np.exp(1j * np.radians(lines.shift_deg[k]))
            y[[a, b], [a, b]] += 0.5j * lines.b_pu[k] * np.array([abs(t) ** -2, 1])
            parts = [(a, 9, x * z, t), (9, b, (1 - x) * z, 1)] if k == branch else [(a, b, z, t)]
            for i, j, part, turns in parts:
                tap = np.array([1 / turns, -1])
                y[np.ix_([i, j], [i, j])] += np.outer(tap.conj(), tap) / part
        return y, running

    state, now = np.append(np.angle(emf), np.zeros(len(emf))), 0.0
    for until, faulted, changes in stages:
        y, running = matrix(**changes)
        if faulted:
            y[9, 9] += 1 / (ratio * np.linalg.inv(y)[9, 9] + 1e-9j)

        def slope(_, state, y=y, running=running):
            angle, speed = np.split(state, 2)
            e, injected = abs(emf) * np.exp(1j * angle), np.zeros(10, complex)
            injected[at] = running * e / xd
            power = (e * ((e - np.linalg.solve(y, injected)[at]) / xd).conj()).real
            torque = point.output[on].real - power - units.damping_pu[on] * speed
            return np.append(
                2 * np.pi * grid.frequency_hz * speed, torque / 2 / units.inertia_s[on]
            )

        state, now = solve_ivp(slope, (now, until), state, rtol=1e-8, atol=1e-10).y[:, -1], until
    return np.degrees(state[: len(emf)])


ODD = amended(
    amended(replace(WSCC, frequency_hz=50.0), "generators", damping_pu=[20, 5, 0]),
    "branches",
    tap_ratio=[1, 1.02, 1, 1, 1, 0.97, 1, 1, 1],
    shift_deg=[0, 0, 0, 0, 0, 4, 0, 0, 0],
)
WINDY = amended(WSCC, "generators", inertia_s=[23.64, 6.4, np.nan])
OPEN = {"opened": [5]}


@pytest.mark.parametrize("grid", [WSCC, ODD, WINDY])
@pytest.mark.parametrize(
    ("kind", "ratio", "reclosing", "stages"),
    [
        (3, 0, NOT_RECLOSED, [(0.1, True, {}), (3, False, OPEN)]),
        (2, 0.5, SUCCESSFUL, [(0.1, True, {}), (0.6, False, OPEN), (3, False, {})]),
        (0, 2, FAILED, [(0.1, True, {}), (0.6, False, OPEN), (0.7, True, {}), (3, False, OPEN)]),
    ],
)
def test_angles_against_a_plain_simulation(grid, kind, ratio, reclosing, stages):
    fast = simulator(grid)
    angles = fast.angles_deg(Faults.of(5, 0.6, kind, reclosing, 0.1), np.array([3.0]))[0]
    expected = plain_angles_deg(fast.point, 5, 0.6, ratio, stages)
    assert np.ptp(angles - expected) < 0.1


def test_remedial_action_against_a_plain_simulation():
    site = Site(trip=("G3", "L3"), shed_mw={"5": 50}, action_delay_seconds=0.07)
    fast = simulator(model=FaultModel(branches={"L6": site}))
    acted = {"tripped": [2], "kept_load": np.where(np.arange(9) == 4, 0.6, 1)}
    stages = [
        (0.1, True, {}),
        (0.17, False, OPEN),
        (0.6, False, acted | {"opened": [5, 2]}),
        (2, False, acted | {"opened": [2]}),
    ]
    fault = Faults.of(5, 0.6, THREE_PHASE, SUCCESSFUL, 0.1)
    error = fast.angles_deg(fault, np.array([2.0]))[0] - plain_angles_deg(
        fast.point, 5, 0.6, 0, stages
    )
    assert np.ptp(error[:2]) < 0.1
    assert not fast.unstable(fault)[0], "the rejected machine runs away, and must not count"
    assert fast.action_mw(5) == pytest.approx((85, 50), abs=0.1)


def test_a_machine_that_is_cut_off_is_a_separation_and_is_not_reclosed():
    fast = simulator()
    assert [fast.separates(site) for site in range(5)] == [True, True, True, False, False]
    faults = Faults.of(1, 1.0, THREE_PHASE, np.arange(3), 0.1)
    angles = fast.angles_deg(faults, np.full(3, 3.0))
    assert (np.ptp(angles, axis=1) > 720).all()
    assert (angles == angles[0]).all()
    assert not fast.unstable(faults).any()


def test_a_bus_fault_is_one_at_a_line_end_with_nothing_opened():
    at_once = FaultModel(every_branch=Site(dead_seconds=0))
    fast = simulator(model=at_once)
    on_line = critical_clearing(fast, 5, 1.0, THREE_PHASE, SUCCESSFUL)
    on_bus = critical_clearing(fast, 9 + 6, 0.0, THREE_PHASE, NOT_RECLOSED)
    assert on_bus.cct_seconds == pytest.approx(on_line.cct_seconds, abs=1e-4)
    assert on_bus.cct_seconds > 0.2


@pytest.mark.parametrize("shift_deg", [30, 150, -150, 330])
def test_transformer_windings_change_nothing(shift_deg):
    wound = simulator(amended(WSCC, "branches", shift_deg=[0, shift_deg, -30] + [0] * 6))
    found = critical_clearing(wound, 5, 1.0, THREE_PHASE, NOT_RECLOSED)
    assert found.cct_seconds == pytest.approx(0.161, abs=1e-3)


@pytest.mark.parametrize(("case", "count"), [("wscc9", 10_000), ("rts-gmlc", 600)])
def test_early_stopping_changes_no_verdict(test_data, case, count):
    fast, rng = simulator(load_case(test_data / "data" / case)), np.random.default_rng(3)
    branches = len(fast.point.closed)
    sites, kinds, reclosings = rng.integers([branches, 4, 3], size=(count, 3)).T
    faults = Faults.of(sites, rng.random(count), kinds, reclosings, rng.uniform(0, 0.5, count))
    full = fast.unstable(faults, early=False)
    assert 0.03 < full.mean() < 0.5
    assert (fast.unstable(faults) == full).all()


def test_sine_and_cosine():
    angle = np.linspace(-2000, 2000, 10_001)
    assert np.array(sin_cos(angle)) == pytest.approx(
        np.array([np.sin(angle), np.cos(angle)]), abs=1e-9
    )
