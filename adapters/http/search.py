"""Finds a grid's equipment by any part of its name or its id."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Literal, NamedTuple, TypedDict, get_args

import numpy as np

from adapters.http.network import site_of_node
from adapters.messages.values import at, choice
from models.errors import InputError, unknown
from models.grid.busbars import busbar_ids, closed_switches
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot

Kind = Literal["bus", "generator", "branch", "link", "group", "busbar", "load", "switch", "area"]
KINDS: tuple[Kind, ...] = get_args(Kind)
"""In the order in which equally good matches are given."""
_COMPONENTS: tuple[Kind, ...] = "generator", "branch", "link", "group"
MOST_MATCHES = 50

PARAMETERS = {
    "text": "words that must all be in the id, the name, or the names of its buses",
    "kind": f"some of {', '.join(KINDS)}, with commas between; by default all",
    "active": "true for only what is in service or closed, false for only the rest",
}


class Match(TypedDict):
    """A piece of equipment, or an area."""

    kind: Kind
    id: str
    name: str
    buses: list[str]
    """Where it is, as the live result has the grid switched."""
    active: bool
    """False if it is out, on standby or open."""


class Matches(TypedDict):
    """The best matches first."""

    matches: list[Match]
    count: int
    """Of all that match."""


class _Entry(NamedTuple):
    """What can be found, with its words as they are compared."""

    kind: Kind
    id: str
    name: str
    nodes: Sequence[int]
    own_words: tuple[str, str]
    all_words: str


def search(grid: Grid, snapshot: Snapshot | None, parameters: Mapping[str, str]) -> Matches:
    """`grid` is as the snapshot has it switched."""
    text, kinds, wanted_active = _read(parameters)
    if "search entries" not in grid.cache:
        grid.cache["search entries"] = list(_entries(grid))
    words, idle = text.split(), _idle(grid, snapshot)

    def is_active(entry: _Entry) -> bool:
        return entry.id not in idle.get(entry.kind, ())

    def rank(entry: _Entry) -> tuple[bool, ...]:
        begins = any(own.startswith(text) for own in entry.own_words)
        return text not in entry.own_words, entry.kind == "switch", not begins

    found = [
        entry
        for entry in grid.cache["search entries"]
        if entry.kind in kinds
        and all(word in entry.all_words for word in words)
        and wanted_active in (None, is_active(entry))
    ]
    best = sorted(found, key=rank)[:MOST_MATCHES]
    matches = [
        Match(kind=x.kind, id=x.id, name=x.name, buses=_buses(grid, x), active=is_active(x))
        for x in best
    ]
    return {"matches": matches, "count": len(found)}


def _read(parameters: Mapping[str, str]) -> tuple[str, Sequence[str], bool | None]:
    if strange := parameters.keys() - PARAMETERS.keys():
        raise InputError(unknown("parameter", min(strange), PARAMETERS))
    with at("kind"):
        kinds = [choice(*KINDS)(x.strip()) for x in parameters.get("kind", "").split(",") if x]
    with at("active"):
        word = parameters.get("active") and choice("true", "false")(parameters["active"])
    return _folded(parameters.get("text", "")), kinds or KINDS, word == "true" if word else None


def _folded(text: str) -> str:
    """Without capitals, accents or runs of spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.casefold().split())


def _entries(grid: Grid) -> Iterator[_Entry]:
    detailed = grid.detailed
    nodes, units, loads = detailed.buses, detailed.generators, detailed.loads
    node_words = [_folded(" ".join(x)) for x in zip(nodes.name, nodes.substation, strict=True)]

    def entry(kind: Kind, identifier: str, name: str, *at_nodes: int) -> _Entry:
        own = _folded(identifier), _folded(name)
        all_words = " ".join([*own, *(node_words[node] for node in at_nodes)])
        return _Entry(kind, identifier, name, at_nodes, own, all_words)

    def of_nodes(kind: Kind, ids: Sequence[str]) -> Iterator[_Entry]:
        rows = map(detailed.bus_index.__getitem__, ids)
        return (entry(kind, nodes.ids[row], nodes.name[row], row) for row in rows)

    # The bare end of an open line is a bus too, but not one that anybody looks for.
    is_real = grid.buses.busbar | (grid.buses.load_mw != 0)
    yield from of_nodes("bus", [grid.buses.ids[bus] for bus in np.flatnonzero(is_real)])
    ends: list[Sequence[int]] = [[bus] for bus in units.bus.tolist()]
    for table in detailed.branches, detailed.links:
        ends += zip(table.from_bus.tolist(), table.to_bus.tolist(), strict=True)
    for members, busbars in zip(detailed.groups.members, detailed.groups.busbars, strict=True):
        own = [detailed.bus_index[name] for name in busbars.splitlines()]
        ends.append(own + [node for member in members for node in ends[member]])
    by_kind = units.ids, detailed.branches.ids, detailed.links.ids, detailed.groups.ids
    kinds = [kind for kind, ids in zip(_COMPONENTS, by_kind, strict=True) for _ in ids]
    columns = kinds, detailed.component_ids, detailed.component_names, ends
    for kind, identifier, name, at_nodes in zip(*columns, strict=True):
        yield entry(kind, identifier, name, *at_nodes)
    yield from of_nodes("busbar", busbar_ids(detailed))
    for identifier, name, node in zip(loads.ids, loads.name, loads.bus.tolist(), strict=True):
        yield entry("load", identifier, name, node)
    switches = detailed.switches
    for row in np.argsort(~switches.breaker, kind="stable").tolist():
        between = int(switches.from_bus[row]), int(switches.to_bus[row])
        yield entry("switch", switches.ids[row], switches.name[row], *between)
    for area in dict.fromkeys(nodes.area):
        yield entry("area", area, "")


def _idle(grid: Grid, snapshot: Snapshot | None) -> dict[str, set[str]]:
    """By kind, the ids of what is out, on standby or open."""
    out = {*compress(grid.component_ids, ~grid.reliability.in_service)}
    closed = grid.detailed.switches.closed
    if snapshot:
        out |= {x.id for x in snapshot.outages_begun} | {x.id for x in snapshot.standby}
        closed = closed_switches(grid.detailed, snapshot)
    opened = {*compress(grid.detailed.switches.ids, ~closed)}
    return dict.fromkeys((*_COMPONENTS, "busbar"), out) | {"switch": opened}


def _buses(grid: Grid, entry: _Entry) -> list[str]:
    if entry.kind == "area":
        return [
            x for x, area in zip(grid.buses.ids, grid.buses.area, strict=True) if area == entry.id
        ]
    buses = grid.bus_of_node[list(entry.nodes)]
    if (buses < 0).all():
        # A switch between two open ones is on no bus, so it is shown at those of its site.
        site = site_of_node(grid)
        buses = grid.bus_of_node[site == site[entry.nodes[0]]]
    return [grid.buses.ids[bus] for bus in dict.fromkeys(buses.tolist()) if bus >= 0]
