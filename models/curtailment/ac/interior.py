"""A primal-dual interior-point method with Mehrotra's predictor and corrector.

See Nocedal and Wright, Numerical Optimization, chapters 14 and 19.
"""

import numpy as np
from numba.extending import register_jitable

from models.arrays import Complexes, Floats
from models.compiled import compiled
from models.curtailment.ac.blocks import Pattern, factorise
from models.curtailment.ac.newton import Limits, add_bounds, add_network, direction, residuals
from models.curtailment.ac.problem import GAP_PU, MISMATCH_PU, Controls, Ends, Point, Problem, flows

_MOST_ITERATIONS = 150
_FIRST_BARRIER = 0.1
_STATIONARY = 1e-4
_DAMPING = 1e-5
"""Stops the iterates wandering among dispatches that shed the same. Grows once the cost settles."""
_MOST_SWING_RAD = 0.5


def minimise(problem: Problem, pattern: Pattern, start: Point) -> Point | None:
    """A local optimum, searched for from the voltages of `start`."""
    x, converged = _iterate(problem, pattern, start.angle, start.voltage)
    if not converged:
        return None
    by_bus = x[: 4 * len(problem.demand)].reshape(-1, 4)
    return Point(by_bus[:, 0], by_bus[:, 1], x[by_bus.size :], by_bus[:, 2] + 1j * by_bus[:, 3])


@compiled(error_model="numpy")
def _iterate(
    problem: Problem, pattern: Pattern, angle: Floats, voltage: Floats
) -> tuple[Floats, bool]:
    x, limits = _start(problem, angle, voltage)
    buses, cost, taken, settled = len(angle), np.inf, 0.0, 0
    for _ in range(_MOST_ITERATIONS):
        power, slope = flows(problem.ends, x[0 : 4 * buses : 4], x[1 : 4 * buses : 4])
        _update_limits(problem.ends, power, slope, limits)
        residual = residuals(problem, x, power, slope)
        before = cost
        cost, mismatch, imbalance, gap = _errors(problem.controls, x, residual, limits)
        if not np.isfinite(cost + gap):
            break
        enough = GAP_PU * (1 + cost)
        if gap >= enough:
            settled = 0
        elif taken > 0.5 and abs(cost - before) < enough:
            settled += 1
        # Rounding in the prices can hide stationarity, but then Newton steps gain nothing.
        optimal = cost < GAP_PU or (gap < enough and imbalance < _STATIONARY) or settled >= 3
        if optimal and mismatch < MISMATCH_PU:
            return x, True

        matrix = np.zeros((len(pattern.row), 4, 4))
        add_network(problem.ends, pattern.rank, x, power, slope, limits, matrix)
        freedom = add_bounds(problem, limits, _DAMPING * 10.0 ** min(settled, 5), matrix)
        factorise(pattern, matrix)
        system = problem.controls, pattern, matrix, freedom, residual, limits
        target = np.zeros(len(limits.slack))
        _, d_slack, d_price = direction(*system, target)
        _aim(limits, d_slack, d_price, gap, max(min(gap, mismatch / 1000), enough / 10), target)
        step, d_slack, d_price = direction(*system, target)
        taken = _advance(problem.ends, buses, x, limits, step, d_slack, d_price)
    return x, False


@register_jitable(error_model="numpy")
def _aim(
    limits: Limits, d_slack: Floats, d_price: Floats, gap: float, least_gap: float, target: Floats
) -> None:
    """Set the corrector's target: the further the predictor got, the smaller the next gap."""
    slack, price = limits.slack, limits.price
    primal, dual = _reach(slack, d_slack), _reach(price, d_price)
    predicted = 0.0
    for k in range(len(slack)):
        predicted += (slack[k] + primal * d_slack[k]) * (price[k] + dual * d_price[k])
    centre = max(gap * min(predicted / gap, 1.0) ** 2, least_gap) / len(slack)
    for k in range(len(slack)):
        target[k] = centre - primal * dual * d_slack[k] * d_price[k]


@register_jitable(error_model="numpy")
def _advance(
    ends: Ends,
    buses: int,
    x: Floats,
    limits: Limits,
    step: Floats,
    d_slack: Floats,
    d_price: Floats,
) -> float:
    """Take as much of the step as is safe, and return that share."""
    primal, dual = _reach(limits.slack, d_slack), _reach(limits.price, d_price)
    for e in range(len(ends.near)):
        swing = abs(step[4 * ends.near[e]] - step[4 * ends.far[e]])
        primal = min(primal, _MOST_SWING_RAD / swing)
    for k in range(len(x)):
        is_price = k < 4 * buses and k % 4 >= 2
        x[k] += (dual if is_price else primal) * step[k]
    for k in range(len(d_slack)):
        limits.slack[k] += primal * d_slack[k]
        limits.price[k] += dual * d_price[k]
    return primal


@register_jitable(error_model="numpy")
def _start(problem: Problem, angle: Floats, voltage: Floats) -> tuple[Floats, Limits]:
    """Unknowns well inside their bounds, and limits with slack·price all equal."""
    ends, controls, buses = problem.ends, problem.controls, len(problem.demand)
    x = np.zeros(4 * buses + len(controls.bus))
    most = len(ends.near) + 2 * (buses + len(controls.bus))
    unknown, slope, slack = np.zeros((most, 4), np.int64), np.zeros((most, 4)), np.zeros(most)
    count = len(ends.near)
    for e in range(count):
        slack[e] = 1.0
        for k in range(2):
            unknown[e, k], unknown[e, 2 + k] = 4 * ends.near[e] + k, 4 * ends.far[e] + k
    for k in range(buses + len(controls.bus)):
        if k < buses:
            at, low, high = 4 * k + 1, problem.v_min[k], problem.v_max[k]
            x[at - 1], x[at] = angle[k], voltage[k]
        else:
            at, low, high = 3 * buses + k, controls.low[k - buses], controls.high[k - buses]
            x[at] = (low + high) / 2
            if controls.cost[k - buses] > 0:
                x[at] = min(x[at], _FIRST_BARRIER / controls.cost[k - buses])
        for sign, room in ((-1.0, x[at] - low), (1.0, high - x[at])):
            if low < high and room < np.inf:
                unknown[count, 0], slope[count, 0], slack[count] = at, sign, room
                count += 1
    price = np.zeros(count)
    for k in range(count):
        price[k] = _FIRST_BARRIER / slack[k]
    return x, Limits(unknown[:count], slope[:count], np.zeros(count), slack[:count], price)


@register_jitable(error_model="numpy")
def _update_limits(ends: Ends, power: Complexes, slope: Complexes, limits: Limits) -> None:
    """A rating reads |S|²/rating² − 1 ≤ 0. Bounds are linear, so their slacks stay exact."""
    for e in range(len(power)):
        scaled = power[e].conjugate() * (1 / ends.rating[e] ** 2)
        limits.value[e] = (scaled * power[e]).real - 1
        for k in range(4):
            limits.slope[e, k] = 2 * (scaled * slope[e, k]).real
    for k in range(len(power), len(limits.slack)):
        limits.value[k] = -limits.slack[k]


@register_jitable(error_model="numpy")
def _errors(
    controls: Controls, x: Floats, residual: Floats, limits: Limits
) -> tuple[float, float, float, float]:
    """The cost, and how far the point is from feasible, stationary and complementary."""
    first = len(x) - len(controls.bus)
    gradient = np.zeros(len(x))
    for k in range(len(x)):
        gradient[k] = residual[k]
    cost = mismatch = imbalance = gap = 0.0
    dearest = 1.0
    for k in range(len(limits.slack)):
        mismatch = max(mismatch, limits.value[k])
        gap += limits.slack[k] * limits.price[k]
        for m in range(4):
            gradient[limits.unknown[k, m]] += limits.price[k] * limits.slope[k, m]
    for k in range(first):
        if k % 4 >= 2:
            mismatch, dearest = max(mismatch, abs(residual[k])), max(dearest, abs(x[k]))
        else:
            imbalance = max(imbalance, abs(gradient[k]))
    for c in range(len(controls.bus)):
        cost += controls.cost[c] * x[first + c]
        if controls.low[c] < controls.high[c]:
            imbalance = max(imbalance, abs(gradient[first + c]))
    return cost, mismatch, imbalance / dearest, gap


@register_jitable(error_model="numpy")
def _reach(positive: Floats, step: Floats) -> float:
    """The longest share of the step, up to all of it, that keeps every entry above zero."""
    reach = 1.0
    for k in range(len(step)):
        if reach * step[k] < -0.9995 * positive[k]:
            reach = -0.9995 * positive[k] / step[k]
    return reach
