"""Puts together the evaluator and the sampler's tables for a grid."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

from models.curtailment.ac.ac_evaluator import AcEvaluator
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.curtailment.dc.dc_evaluator import DcEvaluator, default_threads
from models.curtailment.evaluator import Evaluator
from models.curtailment.solution import Solver
from models.failure_modes.coupling import Coupling
from models.failure_modes.goal import Goal
from models.grid.grid import Grid, digest
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.tables import Branches, Buses, Generators, Reliability
from models.network.network import analyse
from models.operating.operating_point import OperatingPoint
from models.operating.overloads import operating_at
from models.sampling.engine import Engine
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.steps import finish


def solver_for(grid: Grid, network: str) -> Solver:
    if network == "ac":
        # Imported late, so that only those who use it wait for it to compile.
        from models.curtailment.ac.ac_curtailment import AcCurtailment

        return AcCurtailment(grid)
    return DcCurtailment(grid)


def prepare(grid: Grid, network: str = "dc", threads: int | None = None) -> Engine:
    _start_up()
    dc = DcEvaluator(grid, threads := threads or default_threads())
    evaluator: Evaluator = dc if network == "dc" else AcEvaluator(solver_for(grid, network), dc)
    return Engine(grid, evaluator, Coupling(grid, dc.network), threads=threads)


def topology_key(grid: Grid, network: str) -> str:
    """Equal for grids that can share an engine, such as two exports that differ in their loads."""
    if network == "ac":
        return grid.fingerprint
    branches, links = grid.branches, grid.links
    ends = grid.generators.bus, branches.from_bus, branches.to_bus, links.from_bus, links.to_bus
    sizes = branches.x_pu, branches.tap_ratio, branches.shift_deg, grid.buses.shunt_mw
    return digest([*ends, *sizes, grid.reliability.in_service, grid.groups.members])


def start_up_ac() -> None:
    """As for the other kernels, but only for those who use AC flows."""
    toy, snapshot = _toy(), Snapshot(datetime.fromtimestamp(0, UTC))
    finish(operating_at(OperatingPoint.of(toy, analyse(toy), snapshot, 10, "ac")))


def _toy() -> Grid:
    one, bus = np.ones(2), np.zeros(2, np.int64)
    return Grid(
        "toy",
        Buses(("1", "2"), ("1", "1"), one, one, one, one, one, one, one, one),
        Generators(("G1", "G2"), bus, 4 * one, one, one, -one, one, one, one, one, one, one),
        Branches(("L1", "L2"), bus, bus + 1, one, one, one, one, 0 * one, 4 * one),
        Reliability(np.ones(4), np.ones(4), np.ones(4, bool)),
    )


@cache
def _start_up() -> None:
    """Load or compile every kernel now, on a toy grid, rather than within somebody's budget."""
    # The matrices here are small, and idle BLAS threads spin on the cores that the kernels need.
    threadpool_limits(1, "blas")
    toy = _toy()
    dc = DcEvaluator(toy)
    snapshot = Snapshot(datetime.fromtimestamp(0, UTC))
    finish(operating_at(OperatingPoint.of(toy, dc.network, snapshot, 10)))
    distribution = distribution_at(toy, snapshot, 0.1)
    engine = Engine(toy, dc, Coupling(toy, dc.network))
    rng = np.random.default_rng(0)
    estimation = Estimation(engine, {"": distribution}, LearnedState.blank(4), Goal(0.5), rng)
    finish(estimation.steps())
