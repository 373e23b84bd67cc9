"""The sampler's parts in which components fail independently: their draws, densities and fit."""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.compiled import inline, inner, kernel
from models.grid.outage_rows import list_down

TRUE, DEFENSIVE, TUNED = range(3)

_EXTRA_OUTAGES = 2.5
"""In the mean, in a defensive draw: enough to stumble on a cut of two or three."""
_MOST_CHANCE = 0.95
_PRIOR_LOSSES = 30
"""A fit from this many effective losses moves the tuned part half way."""


class Products(NamedTuple):
    chance: Floats
    """Part by component, of being down."""
    log_odds: Floats
    """Component by part, less the true part's. The last row is the log-density of no outage."""
    load_shift: Floats
    """By part, in standard deviations."""


@kernel
def tabulate(p: Floats, tuned_log_odds: Floats, products: Products) -> None:
    """Fill in all but the load shifts, for the true probabilities `p`."""
    random = 0
    for chance in p:
        random += 0 < chance < 1
    extra = min(0.15, _EXTRA_OUTAGES / max(random, 1))
    products.log_odds[:] = 0.0
    for component, chance in enumerate(p):
        products.chance[:, component] = chance
        if 0 < chance < 1:
            tuned = 1 / (1 + (1 - chance) / chance * math.exp(-tuned_log_odds[component]))
            tuned = max(chance, min(tuned, _MOST_CHANCE))
            for part, q in (DEFENSIVE, chance + extra * (1 - 2 * chance)), (TUNED, tuned):
                if_up = math.log1p((chance - q) / (1 - chance))
                products.chance[part, component] = q
                products.log_odds[component, part] = math.log(q / chance) - if_up
                products.log_odds[-1, part] += if_up


@inner
def draw(chance: Floats, rng: np.random.Generator, down: Bools) -> None:
    """Into states that have nothing down yet, at a random number for each outage.

    One exponential clock runs through each component's states in turn, at the rate −ln(1 − p).
    """
    left = rng.standard_exponential()
    for component in range(len(chance)):
        if chance[component] == 1:
            down[:, component] = True
            continue
        rate, state = -math.log1p(-chance[component]), 0
        while left < rate * (len(down) - state):
            state = min(state + int(left / rate), len(down) - 1)
            down[state, component] = True
            left, state = rng.standard_exponential(), state + 1
        left -= rate * (len(down) - state)


@inner
def stratify(rng: np.random.Generator, uniform: Floats) -> None:
    """One number from each equal slice of the unit interval, in random order."""
    for k in range(len(uniform)):
        other = int(rng.random() * (k + 1))
        uniform[k] = uniform[other]
        uniform[other] = (k + rng.random()) / len(uniform)


@inline
def density(products: Products, part: int, outages: Ints, z: float) -> float:
    """Of a state with those components down and that load score, relative to the true density."""
    shift = products.load_shift[part]
    exponent = products.log_odds[-1, part] + shift * (z - shift / 2)
    for component in outages:
        exponent += products.log_odds[component, part]
    return math.exp(min(exponent, 600.0))


@kernel
def fit(
    products: Products, down: Bools, z: Floats, mass: Floats, listed: Ints, log_odds: Floats
) -> float:
    """Move the tuned part towards states of this `mass`, which sums to 1.

    Fills in its new `log_odds`, and returns its new load shift.
    """
    squares, mean_z, share_down = 0.0, 0.0, log_odds
    share_down[:] = 0.0
    for state in range(len(down)):
        if mass[state]:
            squares, mean_z = squares + mass[state] ** 2, mean_z + mass[state] * z[state]
            for component in listed[: list_down(down[state], listed)]:
                share_down[component] += mass[state]
    pace = 1 / (1 + _PRIOR_LOSSES * squares)
    for component, p in enumerate(products.chance[TRUE]):
        q = pace * share_down[component] + (1 - pace) * products.chance[TUNED, component]
        # The floor keeps every outage possible, where the plain fit would rule out the unseen.
        q = min(q, _MOST_CHANCE)
        log_odds[component] = math.log(q / p * (1 - p) / (1 - q)) if q > p > 0 else 0.0
    return pace * mean_z + (1 - pace) * products.load_shift[TUNED]
