"""A grid's admittances."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from models.arrays import Bools, Complexes, Floats, Ints
from models.grid.grid import BASE_MVA, LEAST_IMPEDANCE_PU, Grid


def per_unit(mw: Floats, mvar: Floats) -> Complexes:
    return np.asarray(mw + 1j * mvar, complex) / BASE_MVA


def series_impedance(grid: Grid) -> Complexes:
    impedance = grid.branches.r_pu + 1j * grid.branches.x_pu
    return np.where(abs(impedance) < LEAST_IMPEDANCE_PU, 1j * LEAST_IMPEDANCE_PU, impedance)


def turns_ratio(grid: Grid) -> Complexes:
    return np.exp(np.log(grid.branches.tap_ratio) + 1j * np.radians(grid.branches.shift_deg))


def branch_admittances(grid: Grid) -> Complexes:
    """For each π section behind an ideal transformer, the 2×2 Y in (I_from, I_to) = Y·V."""
    series, ratio = 1 / series_impedance(grid), turns_ratio(grid)
    to_ground, share = grid.branches.g_pu + 1j * grid.branches.b_pu, grid.branches.from_share
    near, far = series + share * to_ground, series + (1 - share) * to_ground
    rows = [[near / abs(ratio) ** 2, -series / ratio.conj()], [-series / ratio, far]]
    return np.moveaxis(np.array(rows), -1, 0)


def at_branch_ends(grid: Grid, voltage: Complexes, closed: Bools) -> tuple[Complexes, Complexes]:
    """The current and the power into each branch, at its from end (column 0) and its to end."""
    ends = voltage[np.column_stack([grid.branches.from_bus, grid.branches.to_bus])]
    current = np.einsum("bij,bj->bi", branch_admittances(grid), ends) * closed[:, None]
    return current, ends * current.conj()


def shunt_admittances(grid: Grid) -> Complexes:
    return per_unit(grid.buses.shunt_mw, grid.buses.shunt_mvar)


def demand(grid: Grid, load_mw: Floats) -> Complexes:
    return per_unit(load_mw, reactive_load_mvar(grid, load_mw))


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
    magnitude = potentials(*ends, across.real, weight / 1000, np.log(wanted_pu))
    angle = potentials(*ends, across.imag, np.minimum(weight * 100, 1e5), 0 * wanted_pu)
    return np.exp(magnitude + 1j * angle)


def potentials(near: Ints, far: Ints, across: Floats, weight: Floats, wanted: Floats) -> Floats:
    """The x that minimises |weight·(x[near] − x[far] − across)|² + |x − wanted|²."""
    at = np.tile(np.arange(len(near)), 2), np.append(near, far)
    drop = sparse.csc_array((np.append(weight, -weight), at), shape=(len(near), len(wanted)))
    normal = sparse.csc_array(drop.T @ drop + sparse.eye_array(len(wanted)))
    return spsolve(normal, drop.T @ (weight * across) + wanted)
