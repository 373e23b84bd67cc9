"""Successive linear programming on HiGHS: redispatch guided by the power flow's sensitivities.

Far slower than the interior-point method, but it can start from any operating point and needs no
curvature, so the two seldom fail on the same state.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from models.arrays import Floats
from models.curtailment.ac.problem import GAP_PU, LOAN_PRICE, MISMATCH_PU, Point, Problem, flows

_FIRST_REACH = 0.05
"""How far an angle (rad) or a voltage (pu) may move in one step."""
_VIOLATION_PRICE = 10 * LOAN_PRICE


def descend(problem: Problem, start: Point, steps: int) -> tuple[Point, bool]:
    """The point after at most `steps` linear programmes, and whether it is a local optimum."""
    point, cost = start, np.inf
    reach, last = np.full((2, 2 * len(start.angle)), [[_FIRST_REACH], [0.0]])
    for _ in range(steps):
        moved = _step(problem, point, reach)
        if moved is None:
            break
        move = np.append(moved.angle - point.angle, moved.voltage - point.voltage)
        # A variable that turns back has passed its optimum, so its steps are shortened.
        reach = np.minimum(reach * np.where(move * last < 0, 0.4, 1.1), _FIRST_REACH)
        point, last = moved, move
        cost, before = float(problem.controls.cost @ point.control), cost
        if cost < GAP_PU or abs(cost - before) < 10 * GAP_PU * (1 + cost):
            if violation(problem, point) < MISMATCH_PU:
                return point, True
            # What remains is the error of linearising, which goes with the square of the step.
            reach = np.minimum(reach, abs(move).max() / 3)
    return point, False


def violation(problem: Problem, point: Point) -> float:
    """The largest mismatch or overload, in per unit."""
    power, _ = flows(problem.ends, point.angle, point.voltage)
    mismatch = problem.demand - _injections(problem) @ point.control
    np.add.at(mismatch, problem.ends.near, power)
    return float(np.append(abs(mismatch), abs(power) - problem.ends.rating).max())


def _injections(problem: Problem) -> sparse.csr_array:
    """What each control gives each bus."""
    bus, source, _, effect, *_ = problem.controls
    links = np.flatnonzero(source >= 0)
    at = np.append(bus, source[links]), np.append(np.arange(len(bus)), links)
    values = np.append(effect, -np.ones(len(links)))
    return sparse.csr_array((values, at), shape=(len(problem.demand), len(bus)))


def _step(problem: Problem, point: Point, reach: Floats) -> Point | None:
    """The best point of the linearised problem. Its rows may be violated, at a price."""
    ends, controls, buses = problem.ends, problem.controls, len(problem.demand)
    power, slope = flows(ends, point.angle, point.voltage)
    each = np.arange(len(power))
    columns = np.column_stack([ends.near, buses + ends.near, ends.far, buses + ends.far])
    by_end = sparse.csr_array(
        (slope.ravel(), (each.repeat(4), columns.ravel())), shape=(len(power), 2 * buses)
    )
    at_bus = sparse.csr_array((np.ones(len(power)), (ends.near, each)), shape=(buses, len(power)))
    balance = sparse.hstack([at_bus @ by_end, -_injections(problem)])
    needed = -problem.demand - at_bus @ power
    loaded = np.flatnonzero(abs(power) > ends.rating / 2)
    along = (sparse.diags_array(np.exp(-1j * np.angle(power))) @ by_end)[loaded].real

    spare, excess = sparse.eye_array(buses), sparse.eye_array(len(loaded))
    rows = sparse.block_array(
        [
            [balance.real, spare, -spare, None],
            [balance.imag, None, None, None],
            [
                sparse.hstack([along, sparse.csr_array((len(loaded), len(controls.bus)))]),
                None,
                None,
                -excess,
            ],
        ],
        format="csr",
    )
    violations = 2 * buses + len(loaded)
    turn = reach[:buses] * (problem.island != np.arange(buses))
    fall, rise = (
        np.clip(v - point.voltage, -reach[buses:], reach[buses:])
        for v in (problem.v_min, problem.v_max)
    )
    low = np.concatenate([-turn, fall, controls.low, np.zeros(violations)])
    high = np.concatenate([turn, rise, controls.high, np.full(violations, np.inf)])
    answer = linprog(
        np.concatenate([np.zeros(2 * buses), controls.cost, np.full(violations, _VIOLATION_PRICE)]),
        A_ub=rows[2 * buses :],
        b_ub=(ends.rating - abs(power))[loaded],
        A_eq=rows[: 2 * buses],
        b_eq=np.append(needed.real, needed.imag),
        bounds=np.column_stack([low, high]),
        options={"primal_feasibility_tolerance": MISMATCH_PU / 100},
    )
    if not answer.success:
        return None
    angle, voltage, control, _ = np.split(answer.x, np.cumsum([buses, buses, len(controls.bus)]))
    price = -answer.eqlin.marginals
    return Point(
        point.angle + angle, point.voltage + voltage, control, price[:buses] + 1j * price[buses:]
    )
