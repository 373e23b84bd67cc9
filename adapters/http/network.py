"""A grid's layout and names, for drawing it."""

from typing import Any

from adapters.messages.plain import plain
from models.grid.grid import Grid


def describe(grid: Grid) -> dict[str, list[dict[str, Any]]]:
    def rows(table: Any, part: slice | None, *columns: str) -> list[dict[str, Any]]:
        values = {"id": table.ids} | {x: plain(getattr(table, x)) for x in ("name", *columns)}
        for name in {"bus", "from_bus", "to_bus"} & values.keys():
            values[name] = [grid.buses.ids[bus] for bus in values[name]]
        if part:
            values["in_service"] = grid.reliability.in_service[part].tolist()
        return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]

    return {
        "buses": rows(
            grid.buses, None, "area", "base_kv", "load_mw", "border", "latitude", "longitude"
        ),
        "generators": rows(grid.generators, grid.generator_slice, "bus", "p_max_mw"),
        "branches": rows(grid.branches, grid.branch_slice, "from_bus", "to_bus", "rating_mw"),
        "links": rows(grid.links, grid.link_slice, "from_bus", "to_bus", "min_mw", "max_mw"),
        "groups": [
            row | {"members": [grid.component_ids[member] for member in row["members"]]}
            for row in rows(grid.groups, slice(grid.link_slice.stop, None), "members")
        ],
    }
