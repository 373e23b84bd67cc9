"""What the readers of detailed network models share: switches, names and star points."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

from adapters.cases.draft import Branch, Bus, Draft, Generator, Link, ThreeWindingTransformer
from adapters.text.names import tidy

Key = TypeVar("Key", bound=Hashable)


def merge_switched(buses: Sequence[Key], closed: Iterable[tuple[Key, Key]]) -> dict[Key, Key]:
    """For each bus, the first of those that closed switches join it to."""
    # Importing it takes longer than reading most cases.
    from scipy.cluster.hierarchy import DisjointSet

    joined = DisjointSet(buses)
    for one, other in closed:
        joined.merge(one, other)
    first: dict[Key, Key] = {}
    return {bus: first.setdefault(joined[bus], bus) for bus in buses}


def choose_ids(names: Mapping[Key, tuple[str, str]]) -> dict[Key, str]:
    """From (name, stand-in) pairs: the name wherever there is one and it is unique."""
    pairs = {key: (tidy(name), tidy(other)) for key, (name, other) in names.items()}
    uses = Counter(each for pair in pairs.values() for each in set(pair))
    return {
        key: name if name and uses[name] == 1 else other for key, (name, other) in pairs.items()
    }


def add_three_winding(draft: Draft, star: Bus, windings: Sequence[Branch], name: str) -> None:
    """Three branches to a star point, which fail only together, under the transformer's name."""
    for winding in windings:
        winding.failure_rate_per_year = 0.0
    draft.buses.append(star)
    draft.branches += windings
    draft.groups.append(
        ThreeWindingTransformer(
            id=name,
            place=star.place,
            members=tuple(winding.id for winding in windings),
            in_service=any(winding.in_service for winding in windings),
        )
    )
    draft.note("three-winding transformers, each as three branches that fail together", name)


def isolate(draft: Draft, buses: Collection[str]) -> None:
    """Switch off all that is at buses of type 4, as MATPOWER and PSS/E do."""
    for bus in draft.buses:
        if bus.id in buses:
            bus.load_mw = bus.load_mvar = bus.shunt_mw = bus.shunt_mvar = 0.0
            draft.note("isolated buses (type 4), left with no load and nothing in service", bus.id)
    for unit in draft.generators:
        unit.in_service &= unit.bus not in buses
    connections: list[Branch | Link] = [*draft.branches, *draft.links]
    for each in connections:
        each.in_service &= each.from_bus not in buses and each.to_bus not in buses


def retire_loops(draft: Draft) -> None:
    for branch in draft.branches:
        if branch.in_service and branch.from_bus == branch.to_bus:
            branch.in_service = False
            draft.note("branches from a bus to itself, taken out of service", branch.id)


def hold_to_output(draft: Draft, unit: Generator, bus: Bus, which: str) -> None:
    """Take a unit's present output as all it can give, or as load if it is negative."""
    if unit.p_mw < 0 and unit.in_service:
        bus.load_mw -= unit.p_mw
        draft.note("units with negative output, counted as load", unit.id)
    unit.p_max_mw = unit.p_mw = unit.p_mw if unit.p_mw > 0 else 0.0
    unit.p_min_mw = 0.0
    draft.note(f"{which}, whose capacity is taken as their present output", unit.id)


def settle_consumers(draft: Draft) -> None:
    """Generation here runs from 0 up, so a unit with a negative maximum has nothing to give."""
    for unit in draft.generators:
        if unit.p_max_mw < 0:
            draft.note("units that can only consume, given no capacity", unit.id)
            unit.p_max_mw = unit.p_min_mw = unit.p_mw = 0.0
