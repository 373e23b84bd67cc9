"""A grid's admittances and islands."""

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.linalg import spsolve

from models.arrays import Complexes, Floats, Ints
from models.grid.grid import BASE_MVA, Grid

LEAST_IMPEDANCE_PU = 1e-5
"""Stands in for a branch with none, such as a bus coupler."""


def series_impedance(grid: Grid) -> Complexes:
    impedance = grid.branches.r_pu + 1j * grid.branches.x_pu
    return np.where(abs(impedance) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, impedance)


def turns_ratio(grid: Grid) -> Complexes:
    return grid.branches.tap_ratio * np.exp(1j * np.radians(grid.branches.shift_deg))


def two_ports(impedance: Complexes, charging: Complexes, ratio: Complexes) -> Complexes:
    """For each π section behind an ideal transformer, the 2×2 Y in (I_from, I_to) = Y·V."""
    series = 1 / impedance
    own = series + charging / 2
    rows = [[own / abs(ratio) ** 2, -series / ratio.conj()], [-series / ratio, own]]
    return np.moveaxis(np.array(rows), -1, 0)


def branch_admittances(grid: Grid) -> Complexes:
    return two_ports(series_impedance(grid), 1j * grid.branches.b_pu, turns_ratio(grid))


def shunt_admittances(grid: Grid) -> Complexes:
    return (grid.buses.shunt_mw + 1j * grid.buses.shunt_mvar) / BASE_MVA


def reactive_load_mvar(grid: Grid, load_mw: Floats) -> Floats:
    """Each bus keeps the case's power factor, or its reactive load if it had no active load."""
    case_mw = grid.buses.load_mw
    scale = np.divide(load_mw, case_mw, out=np.ones(len(case_mw)), where=case_mw != 0)
    return grid.buses.load_mvar * scale


def idle_voltages(grid: Grid, wanted_pu: Floats) -> Complexes:
    """Voltages near those wanted that drive little current through taps and phase shifters.

    A flat start would put thousands of MVA through a transformer of very low impedance.
    """
    ends = grid.branches.from_bus, grid.branches.to_bus
    across, weight = np.log(turns_ratio(grid)), 1 / abs(series_impedance(grid))
    magnitude = potentials(*ends, across.real, weight / 100, np.log(wanted_pu))
    angle = potentials(*ends, across.imag, np.minimum(weight * 100, 1e5), 0 * wanted_pu)
    return np.exp(magnitude + 1j * angle)


def potentials(near: Ints, far: Ints, across: Floats, weight: Floats, wanted: Floats) -> Floats:
    """The x that minimises |weight·(x[near] − x[far] − across)|² + |x − wanted|²."""
    at = np.tile(np.arange(len(near)), 2), np.append(near, far)
    drop = sparse.csc_array((np.append(weight, -weight), at), shape=(len(near), len(wanted)))
    normal = sparse.csc_array(drop.T @ drop + sparse.eye_array(len(wanted)))
    return spsolve(normal, drop.T @ (weight * across) + wanted)


@njit(cache=True)
def islands(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """For each bus, the lowest-numbered bus that the given branches join it to."""
    root = np.arange(buses)
    for branch in range(len(from_bus)):
        a, b = from_bus[branch], to_bus[branch]
        while root[a] != a:
            root[a] = root[root[a]]
            a = root[a]
        while root[b] != b:
            root[b] = root[root[b]]
            b = root[b]
        root[max(a, b)] = min(a, b)
    for bus in range(buses):
        root[bus] = root[root[bus]]
    return root
