"""Which components are alike, and which branches are neighbours."""

from collections.abc import Mapping

import numpy as np

from models.arrays import Floats
from models.grid.grid import BASE_MVA, Grid
from models.grid.neighbours import neighbour_pairs, transformer_of_winding

_OHMS_PER_KM = 0.4
_SHORTEST_KM = 1.0
"""A shorter line still has its terminals, which fail too."""
_UNKNOWN_KV = 100.0


def kinds_and_traits(grid: Grid, lengths_km: Mapping[str, float]) -> tuple[list[str], Floats]:
    """By component, its kind and the logs of two traits.

    They are a line's voltage and length, a transformer's voltage, and a unit's size. A line of
    unknown length is given one from its reactance.
    """
    branches, base_kv = grid.branches, np.nan_to_num(grid.buses.base_kv)
    end_kv = np.where(base_kv > 0, base_kv, _UNKNOWN_KV)[
        np.array([branches.from_bus, branches.to_bus])
    ]
    low_kv, high_kv = end_kv.min(axis=0), end_kv.max(axis=0)
    given_km = np.array([lengths_km.get(name, 0.0) for name in branches.ids])
    steps = (high_kv > 1.1 * low_kv) | (branches.tap_ratio != 1) | (branches.shift_deg != 0)
    transforms = branches.transformer | (steps & (given_km == 0))
    ohms = np.abs(branches.x_pu) * low_kv**2 / BASE_MVA
    km = np.maximum(np.where(given_km > 0, given_km, ohms / _OHMS_PER_KM), _SHORTEST_KM)

    kinds = ["unit"] * len(grid.generators.ids)
    kinds += ["transformer" if each else "line" for each in transforms]
    kinds += ["DC link"] * len(grid.links.ids)
    groups = zip(grid.groups.ids, grid.groups.busbars, strict=True)
    kinds += ["busbar" if name == busbars else "group" for name, busbars in groups]
    traits = np.ones((len(kinds), 2))
    traits[grid.generator_slice, 0] = np.maximum(grid.generators.p_max_mw, 1.0)
    traits[grid.branch_slice, 0] = np.where(transforms, high_kv, low_kv)
    traits[grid.branch_slice, 1] = np.where(transforms, 1.0, km)
    for winding, group in transformer_of_winding(grid).items():
        kinds[winding], kinds[group] = "winding", "transformer"
        traits[group, 0] = max(traits[group, 0], traits[winding, 0])
    return kinds, np.log(traits)


def neighbours_of(grid: Grid) -> dict[int, set[int]]:
    """By branch or three-winding transformer, the others that end at either of its substations."""
    whole = transformer_of_winding(grid)
    branches = range(grid.branch_slice.start, grid.branch_slice.stop)
    neighbours: dict[int, set[int]] = {whole.get(branch, branch): set() for branch in branches}
    for one, other in neighbour_pairs(grid).tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    return neighbours
