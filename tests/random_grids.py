"""Small random grids, and answers for them by brute force."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from models.assessment.assessor import Assessor
from models.assessment.method import Method
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States
from models.grid.grid import Grid
from models.grid.snapshot import ForecastPoint, Outage, Snapshot
from models.grid.tables import Branches, Buses, Generators, Groups, Links, Reliability

NOW = datetime(2026, 1, 15, 18, tzinfo=UTC)


def make_grid(load_mw, units, lines, rates, repairs, links=(), groups=(), shift_deg=0.0, tap=1.0):
    """`units` are (bus, MW), `lines` (from, to, x, rating) and `links` (from, to, MW)."""

    def column(rows, k, kind=float):
        return np.array([row[k] for row in rows], kind)

    def names(prefix, rows):
        return tuple(f"{prefix}{k + 1}" for k in range(len(rows)))

    b, g, m = np.zeros(len(load_mw)), np.zeros(len(units)), np.zeros(len(lines))
    load_mw = np.array(load_mw, float)
    size = len(units) + len(lines) + len(links) + len(groups)
    return Grid(
        "small",
        Buses(names("", b), ("1",) * len(b), b + 230, load_mw, b, b, b, b + 0.9, b + 1.1, b),
        Generators(
            *(names("G", units), column(units, 0, int), column(units, 1), g, g + np.nan),
            *(g - 99, g + 99, g + 1, g + np.inf, g + np.nan, g + np.nan, g + np.nan),
        ),
        Branches(
            *(names("L", lines), column(lines, 0, int), column(lines, 1, int), m),
            *(column(lines, 2), m, m + tap, m + shift_deg, column(lines, 3)),
        ),
        Reliability(np.zeros(size) + rates, np.zeros(size) + repairs, np.ones(size, bool)),
        Links(
            *(names("D", links), column(links, 0, int), column(links, 1, int)),
            *(-column(links, 2), column(links, 2)),
        ),
        Groups(names("T", groups), tuple(groups)),
    )


def random_grid(seed, buses=4, units=4, lines=6, awkward=True):
    """Meshed and congested. If `awkward`, maybe with a link, a group, a shifter and injections."""
    rng = np.random.default_rng(seed)

    def maybe():
        return awkward and rng.random() < 0.3

    load_mw = rng.uniform(10, 100, buses).round() * (rng.random(buses) < 0.8)
    load_mw[0] = 80
    if maybe():
        load_mw[-1] = -20
    sizes = rng.uniform(0.3, 1, units)
    sizes = (sizes / sizes.sum() * load_mw.clip(0).sum() * rng.uniform(1.3, 2.5)).round(1)
    ends = [(rng.integers(bus), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(lines - len(ends))]
    ratings = rng.uniform(60, 200, lines).round() * (rng.random(lines) < 0.9)
    links = [(*rng.choice(buses, 2, replace=False), 40.0)] if maybe() else []
    groups = [tuple(rng.choice(units + lines, 2, replace=False).tolist())] if maybe() else []
    others = lines + len(links) + len(groups)
    return make_grid(
        load_mw,
        list(zip(rng.integers(buses, size=units), sizes, strict=True)),
        [(*e, rng.uniform(0.03, 0.3), r) for e, r in zip(ends, ratings, strict=True)],
        rates=np.concatenate([rng.uniform(2, 20, units), 10 ** rng.uniform(-1.5, 0.7, others)]),
        repairs=np.concatenate([rng.uniform(20, 150, units), rng.uniform(5, 50, others)]),
        links=links,
        groups=groups,
        shift_deg=np.eye(lines)[-1] * (3.0 if maybe() else 0.0),
        tap=rng.choice([1.0, 1.03], lines),
    )


def with_everything(seed):
    """A grid of 256 states with a store, a group and two areas; and an outage and a forecast."""
    rng, grid = np.random.default_rng(seed), random_grid(seed, 3, 3, 4, awkward=False)
    data, units = grid.reliability, grid.generators
    grid = replace(
        grid,
        buses=replace(grid.buses, area=("north", "south", "south")),
        generators=replace(units, stored_mwh=np.array([np.inf, np.inf, 1.5 * units.p_max_mw[2]])),
        groups=Groups(("T1",), (tuple(rng.choice(7, 2, replace=False).tolist()),)),
        reliability=Reliability(
            np.append(data.failure_rate_per_year, 0.5),
            np.append(data.mean_repair_hours, 10),
            np.ones(8, bool),
        ),
    )
    load_mw = grid.buses.load_mw.sum() * rng.uniform(0.3, 0.6)
    return grid, Snapshot(
        NOW,
        total_load_mw=load_mw,
        outages=(Outage(f"L{rng.integers(3, 5)}", rng.choice(["forced", "planned"])),),
        forecast=(ForecastPoint(NOW + timedelta(hours=3), load_mw * rng.uniform(0.8, 1.4)),),
    )


def plain_shed_mw(grid, loading, down):
    """A cold, dense LP in bus angles, written straight from the definition. NaN if infeasible."""
    down = np.array(down)
    for group, members in enumerate(grid.groups.members, grid.link_slice.stop):
        down[list(members)] |= down[group]
    n, branches = len(grid.buses.ids), grid.branches
    eye, up = np.eye(n), ~down[grid.branch_slice]
    incidence = (eye[branches.from_bus] - eye[branches.to_bus])[up]
    b = 100 / (branches.x_pu * branches.tap_ratio)[up]
    flow, offset = b[:, None] * incidence, -b * np.radians(branches.shift_deg[up])
    load = loading.load_mw + grid.buses.shunt_mw
    links = (eye[grid.links.to_bus] - eye[grid.links.from_bus]).T
    balance = np.hstack([-incidence.T @ flow, eye, eye[:, grid.generators.bus], links])
    rated = np.isfinite(loading.rating_mw[up])
    limits = np.pad(flow, ((0, 0), (0, balance.shape[1] - n)))[rated]
    rating = loading.rating_mw[up][rated]
    link_up = ~down[grid.link_slice]
    found = linprog(
        np.concatenate([np.zeros(n), load > 0, np.zeros(balance.shape[1] - 2 * n)]),
        np.vstack([limits, -limits]),
        np.concatenate([rating - offset[rated], rating + offset[rated]]),
        balance,
        load + incidence.T @ offset,
        [(None, None)] * n
        + [(min(mw, 0), max(mw, 0)) for mw in load]
        + [(0, mw) for mw in loading.capacity_mw * ~down[grid.generator_slice]]
        + list(zip(loading.link_min_mw * link_up, loading.link_max_mw * link_up, strict=True)),
    )
    return found.fun if found.success else np.nan


def every_state(grid):
    size = len(grid.component_ids)
    bits = np.arange(1 << size, dtype="<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(bits, axis=1, count=size, bitorder="little").astype(bool)


def probabilities(states, down_probability):
    weights = np.ones(len(states))
    for down, p in zip(states.T, down_probability, strict=True):
        weights *= np.where(down, p, 1 - p)
    return weights


def random_condition(grid, rng):
    """Some load level, with up to two components out."""
    out = rng.choice(grid.component_ids, rng.integers(3), replace=False).tolist()
    return Snapshot(
        NOW,
        total_load_mw=grid.buses.load_mw.sum() * rng.uniform(0.4, 1.1),
        outages=tuple(Outage(name, rng.choice(["forced", "forced", "planned"])) for name in out),
    )


class Enumeration:
    """Every outage state of a grid, solved. The solver is checked against `plain_shed_mw`."""

    def __init__(self, grid, loading):
        self.states = every_state(grid)
        shed_mw = DcEvaluator(grid).shed_mw(loading, States.of(self.states))
        self.shed_mw = np.where(shed_mw <= 1e-3, 0.0, shed_mw)
        self.resolved = not np.isnan(shed_mw).any()

    def above(self, mw, down_probability):
        return probabilities(self.states, down_probability) @ (self.shed_mw > mw + 1e-3)

    def indices(self, down_probability):
        """LOLP and EDNS."""
        weights = probabilities(self.states, down_probability)
        return weights @ (self.shed_mw > 0), weights @ self.shed_mw


def agrees(estimate, truth, truth_stderr=0.0, errors=4):
    """Of an estimate or its JSON, within so many combined standard errors."""
    found = estimate if isinstance(estimate, dict) else vars(estimate)
    allowed = errors * np.hypot(found["stderr"], truth_stderr) + 1e-9 * abs(truth)
    return abs(found["mean"] - truth) <= allowed


def holds(estimate, truth):
    return estimate.low * (1 - 1e-9) <= truth <= estimate.high * (1 + 1e-9)


def assessor(grid, *horizons, clock=time.perf_counter, **settings):
    return Assessor(grid, Method(horizons or Method.horizons, **{"seed": 1} | settings), clock, 1)


def medium_grid(seed):
    """Too large to enumerate, and meshed enough that the losses are mostly of high order."""
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(15, 40))
    grid = random_grid(seed, buses, buses // 2 + 3, int(buses * rng.uniform(1.9, 2.5)), False)
    return grid, random_condition(grid, rng)


def up_to_third_order(grid, distribution, *above_mw):
    """LOLP, EDNS and severities over states within three changes of the likeliest: lower bounds."""
    p = distribution.down_probability
    moving = np.append(np.flatnonzero(p % 1), [len(p)] * 2)
    changes = np.unique(np.array([*combinations(moving, 3), [len(p)] * 3]), axis=0)
    flips = np.zeros((len(changes), len(p) + 1), bool)
    flips[np.arange(len(changes))[:, None], changes] = True
    down = flips[:, :-1] ^ (p > 0.5)
    shed_mw = DcEvaluator(grid).shed_mw(distribution.loading, States.of(down))
    mass = probabilities(down, p) * (shed_mw > 1e-3)
    return mass.sum(), mass @ shed_mw, *(mass @ (shed_mw > mw + 1e-3) for mw in above_mw)
