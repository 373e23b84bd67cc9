"""A grid's layout and names, for drawing it."""

from typing import Any

import numpy as np

from adapters.messages.plain import plain
from models.arrays import Floats, Ints
from models.grid.grid import Grid
from models.grid.islands import islands

_COORDINATES = ("latitude", "longitude"), ("x", "y")


def describe(grid: Grid) -> dict[str, list[dict[str, Any]]]:
    def rows(table: Any, part: slice | None, *columns: str, **more: Any) -> list[dict[str, Any]]:
        values = {"id": table.ids} | {x: plain(getattr(table, x)) for x in ("name", *columns)}
        values |= {name: plain(column) for name, column in more.items()}
        for name in {"bus", "from_bus", "to_bus"} & values.keys():
            values[name] = [grid.buses.ids[bus] for bus in values[name]]
        if part:
            values["in_service"] = grid.reliability.in_service[part].tolist()
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    loads = grid.detailed.loads
    return {
        "buses": rows(grid.buses, None, "area", "base_kv", "load_mw", "border", **_places(grid)),
        "generators": rows(grid.generators, grid.generator_slice, "bus", "p_max_mw"),
        "branches": rows(grid.branches, grid.branch_slice, "from_bus", "to_bus", "rating_mw"),
        "links": rows(grid.links, grid.link_slice, "from_bus", "to_bus", "min_mw", "max_mw"),
        "groups": [
            row | {"members": [grid.component_ids[member] for member in row["members"]]}
            for row in rows(grid.groups, slice(grid.link_slice.stop, None), "members")
        ],
        "loads": rows(loads, None, bus=grid.bus_of_node[loads.bus]),
    }


def site_of_node(grid: Grid) -> Ints:
    """The first of the nodes that switches could join it to. No switching changes that."""
    switches = grid.detailed.switches
    return islands(len(grid.detailed.buses.ids), switches.from_bus, switches.to_bus)


def _places(grid: Grid) -> dict[str, Any]:
    """By bus, its site and its coordinates. If it has none, its site or substation gives them."""
    nodes, site = grid.detailed.buses, site_of_node(grid)
    first, station = np.unique(nodes.substation, return_index=True, return_inverse=True)[1:]
    station = np.where(np.array(nodes.substation) == "", site, first[station])
    node_of_bus = np.array([grid.detailed.bus_index[name] for name in grid.buses.ids])
    places: dict[str, Any] = {"site": [nodes.ids[node] for node in site[node_of_bus]]}
    for names in _COORDINATES:
        points = np.column_stack([getattr(nodes, name) for name in names])
        points = _shared(_shared(points, site), station)
        places |= dict(zip(names, points[node_of_bus].T, strict=True))
    return places


def _shared(points: Floats, group: Ints) -> Floats:
    """Each missing point is that of another node of its group, if any has one."""
    located, of_group = ~np.isnan(points[:, 0]), np.full_like(points, np.nan)
    of_group[group[located]] = points[located]
    return np.where(located[:, None], points, of_group[group])
