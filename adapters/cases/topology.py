"""What the readers of detailed network models share: ids, switches and star points."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from adapters.cases.draft import (
    Branch,
    Bus,
    Compensator,
    Draft,
    Generator,
    Group,
    Link,
    Load,
    Pumping,
    Record,
    Switch,
)
from adapters.text.names import tidy
from models.grid.islands import islands

Key = TypeVar("Key", bound=Hashable)

FIXED_TAPS = "taps and phase shifts stay where they are, and DC flows have no iron losses"
LOSSLESS_LINKS = "DC lines are taken as reversible, and as lossless in the shed"
COMPENSATORS = "static var compensators count only in AC flows at held dispatch"
UNENFORCED_SWITCH_RATINGS = "the ratings of switches are not enforced"
# What PowSyBl allows a DC line over its schedule, so that a case gives one answer in any format.
_RATING_OVER_SCHEDULE = 1.2


def first_joined(nodes: Sequence[Key], joined: Iterable[tuple[Key, Key]]) -> dict[Key, Key]:
    """For each node, the first of those that the pairs join it to."""
    position = {node: at for at, node in enumerate(nodes)}
    ends = np.array([(position[one], position[other]) for one, other in joined], np.int64)
    first = islands(len(nodes), *ends.reshape(-1, 2).T)
    return {node: nodes[at] for node, at in zip(nodes, first.tolist(), strict=True)}


def mark_parts(draft: Draft, switches: Iterable[Switch]) -> None:
    """Let the id of a bus that these switches make stand for the load at all of its nodes."""
    closed = [(switch.from_bus, switch.to_bus) for switch in switches if switch.closed]
    first = first_joined([bus.id for bus in draft.buses], closed)
    loaded = {load.bus for load in draft.loads}
    for bus in draft.buses:
        has_figures = bus.id in loaded or bus.load_mw or bus.shunt_mw or bus.shunt_mvar
        if (bus.busbar or has_figures) and first[bus.id] != bus.id:
            bus.part_of = first[bus.id]


def choose_ids(
    names: Mapping[Key, tuple[str, str]], foremost: Collection[Key] | None = None
) -> dict[Key, str]:
    """From (name, stand-in) pairs: the name wherever there is one and it is unique.

    Those that are `foremost` need be unique only among themselves.
    """
    pairs = {key: (tidy(name), tidy(other)) for key, (name, other) in names.items()}
    uses = Counter(each for pair in pairs.values() for each in set(pair))
    ids = {key: name if name and uses[name] == 1 else other for key, (name, other) in pairs.items()}
    if foremost is not None:
        chosen = choose_ids({key: names[key] for key in foremost})
        taken = set(chosen.values())
        ids = {key: f"{name}#2" if name in taken else name for key, name in ids.items()} | chosen
    return ids


def number_repeats(draft: Draft) -> list[str]:
    """Keep all that share an id, the later ones as `id#2` and so on. Gives those ids."""
    repeated = []
    kinds: list[Sequence[Record]] = [draft.components, draft.switches, draft.loads]
    for records in kinds:
        uses: Counter[str] = Counter()
        for record in records:
            uses[record.id] += 1
            if (count := uses[record.id]) > 1:
                repeated.append(record.id)
                record.id += f"#{count}"
                draft.assume("records that repeat an id are taken as further equipment", record.id)
    return repeated


def add_three_winding(draft: Draft, star: Bus, windings: Sequence[Branch], name: str) -> None:
    """Three branches to a star point, which fail only together, under the transformer's id."""
    for winding in windings:
        winding.winding, winding.failure_rate_per_year = True, 0.0
    draft.buses.append(star)
    draft.branches += windings
    draft.groups.append(
        Group(
            id=name,
            place=star.place,
            name=windings[0].name,
            members=tuple(winding.id for winding in windings),
            in_service=any(winding.in_service for winding in windings),
        )
    )
    draft.note("three-winding transformers, each as three branches that fail together", name)


def add_switch_with_impedance(
    draft: Draft, switch: Switch, start: Bus, z_pu: complex, rating_mw: float
) -> None:
    """The switch, from `start`, and after it a branch that never fails."""
    draft.buses.append(node := start.node(f"{switch.id}/node"))
    draft.branches.append(
        Branch(
            id=f"{switch.id}/impedance",
            place=switch.place,
            name=switch.name,
            from_bus=node.id,
            to_bus=switch.to_bus,
            r_pu=z_pu.real,
            x_pu=z_pu.imag,
            rating_mw=rating_mw,
            failure_rate_per_year=0.0,
        )
    )
    switch.to_bus = node.id
    draft.switches.append(switch)
    draft.note("switches with impedance, each with a branch that never fails", switch.id)


def add_compensator(draft: Draft, compensator: Compensator) -> None:
    draft.compensators.append(compensator)
    (draft.assume if compensator.in_service else draft.note)(COMPENSATORS, compensator.id)


def add_converter(draft: Draft, link: Link, end: int, **control: float) -> None:
    """What the converter at a link's from end (0) or its to end (1) does with reactive power."""
    bus = (link.from_bus, link.to_bus)[end]
    converter = Compensator(id=f"{link.id}/{end + 1}", place=link.place, bus=bus, link=link.id)
    for column, value in control.items():
        setattr(converter, column, value)
    draft.compensators.append(converter)


def plausible_pu(voltage_pu: float, otherwise: float = 1.0) -> float:
    """A set point far from 1 is missing, or is for a remote bus at another voltage."""
    return voltage_pu if 0.8 < voltage_pu < 1.2 else otherwise


def rate_by_schedule(draft: Draft, link: Link) -> None:
    link.max_mw = _RATING_OVER_SCHEDULE * abs(link.p_mw)
    draft.remark(
        link, f"DC lines with no rating are rated at {_RATING_OVER_SCHEDULE} times their schedule"
    )


def isolate(draft: Draft, buses: Collection[str]) -> None:
    """Switch off all that is at buses of type 4, as MATPOWER and PSS/E do."""
    for bus in draft.buses:
        if bus.id in buses:
            bus.load_mw = bus.load_mvar = bus.shunt_mw = bus.shunt_mvar = 0.0
            draft.note("isolated buses (type 4), left with no load and nothing in service", bus.id)
    injections: list[Generator | Load | Compensator] = [*draft.generators, *draft.loads]
    injections += draft.compensators
    for injection in injections:
        injection.in_service &= injection.bus not in buses
    for switch in draft.switches:
        switch.closed &= switch.from_bus not in buses and switch.to_bus not in buses
    connections: list[Branch | Link] = [*draft.branches, *draft.links]
    for each in connections:
        each.in_service &= each.from_bus not in buses and each.to_bus not in buses


def retire_loops(draft: Draft) -> None:
    for branch in draft.branches:
        if branch.in_service and branch.from_bus == branch.to_bus:
            branch.in_service = False
            draft.note("branches from a bus to itself, taken out of service", branch.id)


def hold_to_output(draft: Draft, unit: Generator, which: str) -> None:
    """Take a unit's present output as all it can give, or as load if it is negative."""
    if unit.p_mw < 0:
        load = Pumping(
            id=unit.id, place=unit.place, name=unit.name, bus=unit.bus, load_mw=-unit.p_mw
        )
        load.in_service = unit.in_service
        draft.loads.append(load)
    taken = "count as load" if unit.p_mw < 0 else "can give only their present output"
    draft.remark(unit, f"{which} {taken}")
    unit.p_max_mw = unit.p_mw = unit.p_mw if unit.p_mw > 0 else 0.0
    unit.p_min_mw = 0.0


def settle_consumers(draft: Draft) -> None:
    """Generation here runs from 0 up, so a unit with a negative maximum has nothing to give."""
    for unit in draft.generators:
        if unit.p_max_mw < 0:
            draft.remark(unit, "units that can only consume are left out")
            unit.p_max_mw = unit.p_min_mw = unit.p_mw = 0.0
