"""The AC power flow of one island, by Newton's method with a distributed slack."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from models.arrays import Bools, Complexes, Floats

_MISMATCH_PU = 1e-9
_MOST_ITERATIONS = 30
_MOST_STEP = 0.5


@dataclass(frozen=True, eq=False)
class Island:
    """In per unit."""

    admittance: sparse.coo_array
    schedule: Complexes
    """Rows of net injections by bus, of rising total. The solution lies between two of them."""
    v_set: Floats
    """NaN where no unit holds the voltage."""
    q_min: Floats
    q_max: Floats


def between(rows: np.ndarray, position: float) -> np.ndarray:
    """The row at a fractional position."""
    row = min(int(position), len(rows) - 2)
    return rows[row] + (position - row) * (rows[row + 1] - rows[row])


def solve(island: Island, start: Complexes) -> tuple[Complexes, float] | None:
    """The voltages, and the position in the schedule that balances the island.

    A bus that runs out of reactive power gives up its voltage, until that passes its set point.
    """
    held = ~np.isnan(island.v_set)
    at_limit = np.zeros(len(start), int)
    voltage, total = start, 0.0
    for attempt in range(20):
        holding = held & (at_limit == 0)
        voltage = np.where(holding, island.v_set * voltage / abs(voltage), voltage)
        reactive = np.select([at_limit > 0, at_limit < 0], [island.q_max, island.q_min])
        if (solved := _newton(island, voltage, total, holding, reactive)) is None:
            return None
        voltage, total, position = solved
        power = voltage * (island.admittance @ voltage).conj()
        needed = (power - between(island.schedule, position)).imag
        beyond = holding * np.sign(needed - needed.clip(island.q_min - 1e-7, island.q_max + 1e-7))
        # Releases stop after a while, or two buses could take turns for ever.
        released = (at_limit * (abs(voltage) - island.v_set) > 1e-7) & (attempt < 10)
        if not (beyond.any() or released.any()):
            return voltage, position
        at_limit = np.where(released, 0, at_limit + beyond.astype(int))
    return None


def _newton(
    island: Island, voltage: Complexes, total: float, holding: Bools, reactive: Floats
) -> tuple[Complexes, float, float] | None:
    """The total net injection, which covers the losses, takes the place of the first angle."""
    buses, totals = len(voltage), island.schedule.real.sum(axis=1)
    rising = np.flatnonzero(np.diff(totals) > 1e-12)
    for _ in range(_MOST_ITERATIONS if len(rising) else 0):
        row = rising[np.searchsorted(totals[rising[1:]], total, "right")]
        width = totals[row + 1] - totals[row]
        slope = (island.schedule[row + 1] - island.schedule[row]) / width
        power = voltage * (island.admittance @ voltage).conj()
        mismatch = power - island.schedule[row] - slope * (total - totals[row]) - 1j * reactive
        mismatch = np.append(mismatch.real, mismatch.imag * ~holding)
        if abs(mismatch).max() < _MISMATCH_PU:
            share = (total - totals[row]) / width
            plausible = (
                -1e-6 < share < 1 + 1e-6
                and 0.5 < abs(voltage).min() < abs(voltage).max() + 1e-9 < 1.5
            )
            return (voltage, total, row + min(max(share, 0.0), 1.0)) if plausible else None
        try:
            step = splu(_jacobian(island.admittance, voltage, power, slope, holding)).solve(
                -mismatch
            )
        except RuntimeError:
            return None
        step *= _MOST_STEP / max(abs(step[buses:]).max(), abs(step[1:]).max() / 4, _MOST_STEP)
        total, step[0] = total + step[0], 0.0
        voltage = voltage * np.exp(step[buses:] + 1j * step[:buses])
    return None


def _jacobian(
    admittance: sparse.coo_array,
    voltage: Complexes,
    power: Complexes,
    slope: Complexes,
    holding: Bools,
) -> sparse.csc_array:
    """Of P and Q, by the total, the angles but the first, and the logarithms of the voltages."""
    buses, (i, j) = len(voltage), admittance.coords
    every = np.arange(buses)
    term = voltage[i] * (admittance.data * voltage[j]).conj()
    row = np.concatenate([i, every, i, every, every])
    column = np.concatenate([j, every, buses + j, buses + every, 0 * every])
    value = np.concatenate([-1j * term * (j > 0), 1j * power * (every > 0), term, power, -slope])
    at = (
        np.concatenate([row, buses + row, buses + every]),
        np.concatenate([column, column, buses + every]),
    )
    values = np.concatenate([value.real, value.imag * ~holding[row], holding])
    return sparse.csc_array((values, at), shape=(2 * buses, 2 * buses))
