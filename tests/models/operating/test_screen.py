"""The screen and relief on small random grids, against dense power flows from the definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from models.grid.snapshot import Outage, Snapshot, Standby
from models.network.network import analyse
from models.operating.after_trips import Limits, every_trip
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import find_overloads
from models.operating.relief import relieve
from models.steps import finish
from tests.random_grids import NOW, make_grid, random_grid


def point_of(grid, snapshot):
    return OperatingPoint.of(grid, analyse(grid), snapshot, 10)


class Plain:
    """A state, balanced and solved one island at a time."""

    def __init__(self, grid, down, output, available, load, link):
        self.grid, self.down = grid, np.array(down)
        for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
            self.down[list(members)] |= self.down[group]
        up, self.closed = ~self.down[grid.generator_slice], ~self.down[grid.branch_slice]
        self.output, self.available, self.load = output * up, available * up, load.copy()
        self.link = link * np.tile(~self.down[grid.link_slice], 2)
        self.link_bus = np.concatenate([grid.links.from_bus, grid.links.to_bus])
        eye = np.eye(len(load))
        self.incidence = eye[grid.branches.from_bus] - eye[grid.branches.to_bus]
        joined = np.abs(self.incidence[self.closed])
        self.islands, self.island = connected_components(joined.T @ joined)
        for number in range(self.islands):
            self.balance(self.island == number)
        self.flow = self.flows(self.output)

    @classmethod
    def of(cls, grid, snapshot):
        out = [each.id for each in snapshot.outages + snapshot.standby]
        mw = np.array([snapshot.dispatch_mw.get(name, 0.0) for name in grid.component_ids])
        link = np.concatenate([-mw[grid.link_slice], mw[grid.link_slice]])
        link[link > 0] *= 1 - grid.links.loss_share
        units = mw[grid.generator_slice], grid.generators.p_max_mw
        return cls(grid, np.isin(grid.component_ids, out), *units, grid.buses.load_mw, link)

    def net(self, output):
        eye = np.eye(len(self.load))
        return output @ eye[self.grid.generators.bus] + self.link @ eye[self.link_bus] - self.load

    def balance(self, here):
        units, ends = here[self.grid.generators.bus], here[self.link_bus]
        sign = -np.sign(self.net(self.output)[here].sum())
        room = self.available - self.output if sign > 0 else self.output
        for values, way, margin in (
            (self.output, sign, room.clip(0) * units),
            (self.load, -sign, (sign * self.load).clip(0) * here),
            (self.link, sign, (-sign * self.link).clip(0) * ends),
        ):
            if margin.any():
                values += (
                    way * margin * min(abs(self.net(self.output)[here].sum()) / margin.sum(), 1)
                )

    def flows(self, output):
        branches = self.grid.branches
        b = 100 * self.closed / (branches.x_pu * branches.tap_ratio)
        shifted = b * np.radians(branches.shift_deg)
        inverse = np.linalg.pinv(self.incidence.T @ (b[:, None] * self.incidence), 1e-12)
        return (
            b * (self.incidence @ inverse @ (self.net(output) + shifted @ self.incidence)) - shifted
        )

    def after(self, trip):
        down = self.down | (np.arange(len(self.down)) == trip)
        return Plain(self.grid, down, self.output, self.available, self.load, self.link)

    def overloads(self):
        """The flow of each, by trip and branch. The trip is None for an overload now."""
        grid, found = self.grid, {}
        rating, emergency = limits(grid)
        for branch in np.flatnonzero(np.abs(self.flow) > rating + 1e-3):
            found[None, grid.branches.ids[branch]] = self.flow[branch]
        for trip in np.flatnonzero(~self.down):
            flow = self.after(trip).flow
            risen = np.abs(flow) - np.abs(self.flow) > 0.01 * emergency
            for branch in np.flatnonzero((np.abs(flow) > emergency + 1e-3) & risen):
                found[grid.component_ids[trip], grid.branches.ids[branch]] = flow[branch]
        return found


def limits(grid):
    rating = np.where(grid.branches.rating_mw > 0, grid.branches.rating_mw, np.inf)
    return rating, np.maximum(rating, grid.branches.emergency_rating_mw)


def by_pair(overloads):
    return {(getattr(each, "trip", None), each.branch): each.flow_mw for each in overloads}


def random_case(seed):
    """From trees to meshes, with a dispatch that may be far from the load, or pump."""
    rng = np.random.default_rng(seed)
    buses = int(rng.choice([3, 5, 8, 30], p=[0.3, 0.4, 0.25, 0.05]))
    grid = random_grid(seed, buses, buses + 1, int(buses * rng.uniform(1, 2.2)))
    units, rating = grid.generators, grid.branches.rating_mw * rng.uniform(0.4, 1)
    grid = replace(
        grid,
        generators=replace(units, p_min_mw=units.p_max_mw * rng.uniform(0, 0.3)),
        branches=replace(grid.branches, rating_mw=rating, emergency_rating_mw=1.2 * rating),
        links=replace(grid.links, loss_share=np.full(len(grid.links.ids), 0.05 * (seed % 2))),
    )
    mw = [*units.p_max_mw * rng.uniform(-0.1, 1.05, buses + 1), rng.uniform(-40, 40)]
    out = rng.choice(grid.component_ids[1:], rng.integers(4), replace=False).tolist()
    return grid, Snapshot(
        NOW,
        dispatch_mw=dict(zip(units.ids + grid.links.ids, mw, strict=False)),
        outages=tuple(map(Outage, out)),
        standby=(Standby("G1", 5),) * (seed % 3 == 0),
    )


def test_the_screen_equals_a_fresh_power_flow_for_every_trip():
    compared = 0
    for seed in range(300):
        grid, snapshot = random_case(seed)
        point, plain = point_of(grid, snapshot), Plain.of(grid, snapshot)
        assert point.flow_mw == pytest.approx(plain.flow, abs=1e-7), seed
        pairs = finish(every_trip(point, Limits(np.full(len(plain.flow), -1.0)))).flows
        for trip in np.flatnonzero(~plain.down):
            rows = pairs.trip == trip
            # A trip that changes nothing is not screened.
            flow_mw = 0 * plain.flow if rows.any() else plain.flow * plain.after(trip).closed
            flow_mw[pairs.branch[rows]] = pairs.flow_mw[rows]
            assert flow_mw == pytest.approx(plain.after(trip).flow, abs=1e-6), (seed, trip)
            compared += 1
    assert compared > 4000


def test_overloads_and_their_probability_follow_the_definitions():
    for seed in range(100):
        grid, snapshot = random_case(seed)
        found = finish(find_overloads(point_of(grid, snapshot)))
        expected = Plain.of(grid, snapshot).overloads()
        listed = found.overloads_now + found.overloads_after_trip
        assert by_pair(listed) == pytest.approx(expected, abs=1e-5), seed
        trips = [grid.component(trip) for trip in {trip for trip, _ in expected} - {None}]
        per_hour = grid.reliability.failure_rate_per_year[trips].sum() / 8760
        assert found.overload_probability == pytest.approx(1 - np.exp(-per_hour))

        wider = finish(find_overloads(point_of(grid, snapshot), 0.5))
        assert wider.overloads_after_trip[: len(trips)] == found.overloads_after_trip[: len(trips)]
        short = finish(find_overloads(point_of(grid, snapshot), 0.5, 1))
        assert len(short.overloads_after_trip) <= 1
        assert short.overloads_now_count + short.overloads_after_trip_count == len(expected)
        assert short.overload_probability == found.overload_probability


def least_excess_and_move(plain):
    """One dense LP with every pair in it. Also gives the excess as a function of the outputs."""
    grid, units = plain.grid, len(plain.output)
    rating, emergency = limits(grid)
    trips = [plain.after(k) for k in range(grid.branch_slice.start, grid.branch_slice.stop)]
    trips = [
        x for x, was in zip(trips, plain.closed, strict=True) if was and x.islands == plain.islands
    ]
    limit = np.concatenate([rating] + [emergency] * len(trips))

    def flows(output):
        return np.concatenate([each.flows(output) for each in [plain, *trips]])[limit < np.inf]

    now, most = flows(plain.output), np.tile(limit[limit < np.inf], 2)
    slope = np.transpose([flows(plain.output + one) - now for one in np.eye(units)])
    moves, slack = np.hstack([slope, -slope]), np.eye(len(now))
    rows, room = np.block([[moves, -slack], [-moves, -slack]]), most - np.append(now, -now)
    island = np.eye(plain.islands)[:, plain.island[grid.generators.bus]]
    balance = np.hstack([island, -island, np.zeros((plain.islands, len(now)))])
    reach = [*(plain.available - plain.output), *(plain.output - grid.generators.p_min_mw)]
    rest = balance, np.zeros(plain.islands), [(0, max(x, 0)) for x in reach + [np.inf] * len(now)]
    excess = np.arange(rows.shape[1]) >= 2 * units
    least = linprog(excess, rows, room, *rest).fun
    raised = np.arange(rows.shape[1]) < units
    moved = linprog(raised, np.vstack([rows, excess]), [*room, least + 1e-7], *rest).fun
    return least, moved, lambda output: (np.abs(flows(output)) - most[: len(now)]).clip(0).sum()


def test_a_relief_is_the_least_and_leaves_exactly_what_it_says():
    cleared = partial = 0
    for seed in range(200):
        grid, snapshot = random_case(seed)
        relief = finish(relieve(point_of(grid, snapshot)))
        applied = replace(snapshot, dispatch_mw=snapshot.dispatch_mw | relief.dispatch_mw)
        after = Plain.of(grid, applied)
        assert by_pair(relief.remaining) == pytest.approx(after.overloads(), abs=1e-4), seed
        if len(grid.buses.ids) > 10:
            continue
        least, moved_mw, excess = least_excess_and_move(Plain.of(grid, snapshot))
        assert excess(after.output) == pytest.approx(least, abs=1e-3), seed
        assert relief.moved_mw == pytest.approx(moved_mw, abs=0.01), seed
        cleared += moved_mw > 1 and least < 1e-6
        partial += moved_mw > 1 and least > 1
    assert min(cleared, partial) > 15


def test_reactances_that_cancel_and_couplers_of_none():
    lines = [(0, 1, 0.1, 0), (1, 2, -0.1, 0), (2, 3, 0.2, 0), (0, 3, 0.2, 60), (3, 4, 0, 0)]
    lines += [(0, 2, 0.3, 0), (0, 4, 0.2, 0)]
    grid = make_grid([0, 0, 0, 0, 150], [(0, 200)], lines, 1, 10)
    point = point_of(grid, Snapshot(NOW, dispatch_mw={"G1": 150}))
    assert point.flow_mw == pytest.approx([50, 50, 50, 50, 100, 0, 50], abs=0.01)
    expected = {("L3", "L4"): 75, ("L7", "L4"): 75, ("L1", "L4"): 62.5, ("L2", "L4"): 62.5}
    found = finish(find_overloads(point)).overloads_after_trip
    assert by_pair(found) == pytest.approx(expected, abs=0.01)
