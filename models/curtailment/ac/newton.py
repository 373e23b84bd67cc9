"""The Newton equations of the optimality conditions.

The unknowns are θ, V and the active and reactive price of each bus in turn, then the controls.
Limits and controls are eliminated, which leaves a matrix with the sparsity of the network.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from models.arrays import Complexes, Floats, Ints
from models.curtailment.ac.blocks import Pattern, substitute
from models.curtailment.ac.problem import Controls, Ends, Problem


class Limits(NamedTuple):
    """Constraints value ≤ 0: first the rating of each end, then bounds on single unknowns."""

    unknown: Ints
    slope: Floats
    """Of the value, by up to four unknowns."""
    value: Floats
    slack: Floats
    price: Floats


@register_jitable(error_model="numpy")
def residuals(problem: Problem, x: Floats, power: Complexes, slope: Complexes) -> Floats:
    """The gradient of the Lagrangian without its limits. By a price, that is the mismatch."""
    ends, controls, buses = problem.ends, problem.controls, len(problem.demand)
    residual = np.zeros(len(x))
    for bus in range(buses):
        residual[4 * bus + 2] = problem.demand[bus].real
        residual[4 * bus + 3] = problem.demand[bus].imag
    for e in range(len(power)):
        i, j = 4 * ends.near[e], 4 * ends.far[e]
        residual[i + 2] += power[e].real
        residual[i + 3] += power[e].imag
        for k in range(2):
            residual[i + k] += x[i + 2] * slope[e, k].real + x[i + 3] * slope[e, k].imag
            residual[j + k] += x[i + 2] * slope[e, 2 + k].real + x[i + 3] * slope[e, 2 + k].imag
    for c in range(len(controls.bus)):
        i, j, effect = 4 * controls.bus[c], 4 * controls.source[c], controls.effect[c]
        at = 4 * buses + c
        residual[i + 2] -= effect.real * x[at]
        residual[i + 3] -= effect.imag * x[at]
        residual[at] = controls.cost[c] - effect.real * x[i + 2] - effect.imag * x[i + 3]
        if j >= 0:
            residual[j + 2] += x[at]
            residual[at] += x[j + 2]
    return residual


@register_jitable(error_model="numpy")
def add_network(
    ends: Ends,
    rank: Ints,
    x: Floats,
    power: Complexes,
    slope: Complexes,
    limits: Limits,
    matrix: Floats,
) -> None:
    """Add each end's Jacobian, the curvature of its priced power, and its rating's barrier."""
    h = np.zeros((4, 4))
    for e in range(len(power)):
        i, j, block = ends.near[e], ends.far[e], ends.block[e]
        bend = 2 * limits.price[e] / ends.rating[e] ** 2
        weight = (complex(x[4 * i + 2], x[4 * i + 3]) + bend * power[e]).conjugate()
        across = weight * -1j * slope[e, 0]
        v_near, v_far = x[4 * i + 1], x[4 * j + 1]
        h[0, 0], h[2, 2], h[2, 0] = -across.real, -across.real, across.real
        h[1, 0], h[3, 0] = -across.imag / v_near, -across.imag / v_far
        h[2, 1], h[3, 2] = -h[1, 0], -h[3, 0]
        h[1, 1] = 2 * (weight * ends.own[e].conjugate()).real
        h[3, 1], h[3, 3] = across.real / (v_near * v_far), 0.0
        barrier = limits.price[e] / limits.slack[e]
        for r in range(4):
            for c in range(r + 1):
                h[r, c] += bend * (slope[e, r] * slope[e, c].conjugate()).real
                h[r, c] += barrier * limits.slope[e, r] * limits.slope[e, c]
                h[c, r] = h[r, c]
        for c in range(2):
            for r in range(2):
                by_near = slope[e, c].imag if r else slope[e, c].real
                by_far = slope[e, 2 + c].imag if r else slope[e, 2 + c].real
                matrix[i, r, c] += h[r, c]
                matrix[j, r, c] += h[2 + r, 2 + c]
                matrix[i, 2 + r, c] += by_near
                matrix[i, c, 2 + r] += by_near
                if rank[i] >= rank[j]:
                    matrix[block, r, c] += h[r, 2 + c]
                    matrix[block, 2 + r, c] += by_far
                if rank[i] <= rank[j]:
                    matrix[block, c, r] += h[r, 2 + c]
                    matrix[block, c, 2 + r] += by_far


@register_jitable(error_model="numpy")
def add_bounds(problem: Problem, limits: Limits, damping: float, matrix: Floats) -> Floats:
    """Add the barriers of bounds, and return how freely each control moves."""
    controls, buses = problem.controls, len(problem.demand)
    stiffness = np.zeros(4 * buses + len(controls.bus))
    for k in range(len(problem.ends.near), len(limits.slack)):
        stiffness[limits.unknown[k, 0]] += limits.price[k] / limits.slack[k]
    for bus in range(buses):
        matrix[bus, 0, 0] += 1.0 if problem.island[bus] == bus else damping
        matrix[bus, 1, 1] += stiffness[4 * bus + 1] + damping
        for r in range(2, 4):
            matrix[bus, r, r] -= 1e-12
    freedom = np.zeros(len(controls.bus))
    for c in range(len(freedom)):
        if controls.low[c] < controls.high[c]:
            freedom[c] = free = 1 / (stiffness[4 * buses + c] + damping)
            i, j, effect = controls.bus[c], controls.source[c], controls.effect[c]
            matrix[i, 2, 2] -= free * effect.real**2
            matrix[i, 2, 3] -= free * effect.real * effect.imag
            matrix[i, 3, 2] -= free * effect.real * effect.imag
            matrix[i, 3, 3] -= free * effect.imag**2
            if j >= 0:
                matrix[j, 2, 2] -= free
                matrix[controls.block[c], 2, 2] += 2 * free if i == j else free
    return freedom


@register_jitable(error_model="numpy")
def direction(
    controls: Controls,
    pattern: Pattern,
    factors: Floats,
    freedom: Floats,
    residual: Floats,
    limits: Limits,
    target: Floats,
) -> tuple[Floats, Floats, Floats]:
    """The changes in unknowns, slacks and limit prices that bring slack·price to `target`."""
    unknown, slope, value, slack, price = limits
    first = len(residual) - len(freedom)
    step = np.zeros(len(residual))
    for k in range(len(step)):
        step[k] = -residual[k]
    for k in range(len(slack)):
        push = (target[k] + price[k] * (value[k] + slack[k])) / slack[k]
        for m in range(4):
            step[unknown[k, m]] -= push * slope[k, m]
    for c in range(len(freedom)):
        i, j, move = 4 * controls.bus[c], 4 * controls.source[c], freedom[c] * step[first + c]
        step[i + 2] += controls.effect[c].real * move
        step[i + 3] += controls.effect[c].imag * move
        if j >= 0:
            step[j + 2] -= move
    substitute(pattern, factors, step)
    for c in range(len(freedom)):
        i, j, effect = 4 * controls.bus[c], 4 * controls.source[c], controls.effect[c]
        gain = effect.real * step[i + 2] + effect.imag * step[i + 3]
        if j >= 0:
            gain -= step[j + 2]
        step[first + c] = freedom[c] * (step[first + c] + gain)

    slack_step, price_step = np.zeros(len(slack)), np.zeros(len(slack))
    for k in range(len(slack)):
        change = -value[k] - slack[k]
        for m in range(4):
            change -= slope[k, m] * step[unknown[k, m]]
        slack_step[k] = change
        price_step[k] = (target[k] - price[k] * (slack[k] + change)) / slack[k]
    return step, slack_step, price_step
