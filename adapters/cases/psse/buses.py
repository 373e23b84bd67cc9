"""A case's buses, with the nodes and switching devices that its substations give them."""

from collections import defaultdict

from adapters.cases.draft import Bus, Draft, Switch
from adapters.cases.psse.records import Record, Tables
from adapters.cases.topology import UNENFORCED_SWITCH_RATINGS, add_switch_with_impedance
from adapters.text.names import tidy
from models.grid.grid import BASE_MVA

_DISCONNECTOR = 3
JUMPER_PU = 1e-4
"""PSS/E's default threshold, up to which a reactance counts as none."""

_LOAD_BUS, _ISOLATED = 1, 4
_Node = tuple[int, int]


class Busbars:
    """Adds the buses and switches to a draft, and finds where equipment is connected."""

    def __init__(self, tables: Tables, draft: Draft) -> None:
        self._tables, self._draft = tables, draft
        header = tables["caseid"][0]
        self.base_mva = header.number("sbase") or BASE_MVA
        if self.base_mva < 0:
            raise header.error("SBASE is negative")
        self.rebase = BASE_MVA / self.base_mva
        """Takes an impedance from the file's base to ours."""
        self.isolated: set[str] = set()
        self.load_buses: set[int] = set()
        """The numbers of those of type 1."""
        self.solved_pu: dict[int, float] = {}
        """By number, the voltage that the file shows."""
        self._is_change = header.whole("ic") == 1
        self._numbered: dict[int, Bus] = {}
        self._nodes: dict[_Node, Bus] = {}
        self._terminals: dict[tuple[object, ...], Bus] = {}
        areas = {area.whole("iarea") for area in tables["area"]}
        for record in tables["bus"]:
            self._add_bus(record, areas)
        self._add_nodes()
        self._add_switches()

    def number(self, record: Record, field: str) -> int:
        """A minus sign marks the metered end."""
        number = abs(record.whole(field, None))
        if number not in self._numbered:
            why = "; with IC = 1 the file may be only changes to a case" * self._is_change
            raise record.error(f"{field.upper()} is bus {number}, which has no bus record{why}")
        return number

    def at(self, record: Record, field: str, kind: str, name: str, *others: int) -> Bus:
        """The node that a terminal record gives this equipment, or else its bus.

        `kind` is the letter that terminal records use, and `others` the buses at its other ends.
        """
        number = self.number(record, field)
        return self._terminals.get(_terminal(number, kind, name, *others), self._numbered[number])

    def _add_bus(self, record: Record, areas: set[int]) -> None:
        number, area = abs(record.whole("ibus", None)), record.whole("area", 1)
        if other := self._numbered.get(number):
            raise record.error(f"bus {number} is also given at {other.place}")
        low, high = record.number("nvlo", 0.9), record.number("nvhi", 1.1)
        low, high = (low, high) if 0 < low < high < 2 else (0.9, 1.1)
        self._numbered[number] = Bus(
            id=str(number),
            place=record.place,
            name=tidy(record.text("name")),
            area=f"A{area}" if area in areas else str(area),
            base_kv=record.number("baskv"),
            shunt_mw=record.number("gl"),
            shunt_mvar=record.number("bl"),
            v_min_pu=low,
            v_max_pu=high,
        )
        self.solved_pu[number] = record.number("vm", 1.0)
        if (kind := abs(record.code("ide", least=-4, most=4))) == _ISOLATED:
            self.isolated.add(str(number))
        elif kind == _LOAD_BUS:
            self.load_buses.add(number)

    def _add_nodes(self) -> None:
        """A bus whose nodes have switching devices gives way to those nodes."""
        tables = self._tables
        stations = {station.whole("isub", None): station for station in tables["sub"]}
        switched = {_node(each, end) for each in tables["subswd"] for end in ("inode", "jnode")}
        equipped = {_node(each) for each in tables["subterm"]}
        nodes: dict[int, list[Record]] = defaultdict(list)
        for record in tables["subnode"]:
            nodes[self.number(record, "ibus")].append(record)
        levels = _voltage_levels(nodes, self._numbered)
        for number, records in sorted(nodes.items()):
            bus, station = self._numbered[number], records[0].whole("isub")
            bus.substation = str(station)
            if station in stations:
                site = stations[station].number("lati"), stations[station].number("long")
                bus.latitude, bus.longitude = site if any(site) else (bus.latitude, bus.longitude)
            if switched.isdisjoint(map(_node, records)):
                nodes[number] = []
                self._nodes.update(dict.fromkeys(map(_node, records), bus))
                continue
            records.sort(key=lambda record: _node(record) in equipped)
            bare = [_node(record) not in equipped for record in records]
            for record, is_bare in zip(records, bare, strict=True):
                name = f"{levels[number]}-{'Busbar' if is_bare else 'Node'}-{record.whole('inode')}"
                self._nodes[_node(record)] = bus.node(name, is_bare or not any(bare))
                if bus.id in self.isolated or not record.code("stat"):
                    self.isolated.add(name)
            self._numbered[number] = self._nodes[_node(records[0])]
        for number, bus in self._numbered.items():
            self._draft.buses += [self._nodes[_node(each)] for each in nodes[number]] or [bus]
        for each in tables["subterm"]:
            ends = each.whole("ibus", None), each.whole("jbus"), each.whole("kbus")
            key = _terminal(ends[0], each.text("type"), each.text("eqid", "1"), *ends[1:])
            self._terminals[key] = self._find_node(each, "inode")

    def _find_node(self, record: Record, field: str) -> Bus:
        if (node := self._nodes.get(_node(record, field))) is None:
            raise record.error(f"its substation has no node {record.whole(field)}")
        return node

    def _add_switches(self) -> None:
        for record in self._tables["subswd"]:
            ends = self._find_node(record, "inode"), self._find_node(record, "jnode")
            nodes = f"{record.whole('inode')}-{record.whole('jnode')}"
            level = ends[0].id.rsplit("-", 2)[0]
            self._add_switch(record, f"{level}-Sw-{nodes}-{record.text('swdid', '1')}", ends)
        for record in self._tables["sysswd"]:
            one, other = self.number(record, "ibus"), self.number(record, "jbus")
            circuit = record.text("ckt", "1")
            ends = (
                self.at(record, "ibus", "B", circuit, other),
                self.at(record, "jbus", "B", circuit, one),
            )
            self._add_switch(record, f"Sw-{one}-{other}-{circuit}", ends)

    def _add_switch(self, record: Record, name: str, ends: tuple[Bus, Bus]) -> None:
        switch = Switch(
            id=tidy(name),
            place=record.place,
            name=tidy(record.text("name")),
            from_bus=ends[0].id,
            to_bus=ends[1].id,
            # Status 2 is stuck closed.
            closed=record.code("stat", most=2) > 0,
            breaker=_DISCONNECTOR not in (record.number("type"), record.number("stype")),
        )
        x_pu, rating_mw = record.number("xpu") * self.rebase, record.number("rate1")
        if abs(x_pu) > 10 * JUMPER_PU:
            add_switch_with_impedance(self._draft, switch, ends[0], complex(0, x_pu), rating_mw)
            return
        self._draft.switches.append(switch)
        if rating_mw or record.text("rsetnam").strip():
            self._draft.assume(UNENFORCED_SWITCH_RATINGS, switch.id)


def _voltage_levels(nodes: dict[int, list[Record]], buses: dict[int, Bus]) -> dict[int, str]:
    """By bus, PowSyBl's name for those of its substation and voltage, such as VL2-3."""
    levels: dict[tuple[int, float], list[int]] = defaultdict(list)
    for number, records in sorted(nodes.items()):
        levels[records[0].whole("isub"), buses[number].base_kv].append(number)
    return {n: "VL" + "-".join(map(str, level)) for level in levels.values() for n in level}


def _node(record: Record, field: str = "inode") -> _Node:
    return record.whole("isub", None), record.whole(field, None)


def _terminal(bus: int, kind: str, name: str, *others: int) -> tuple[object, ...]:
    return abs(bus), kind.strip().upper(), name.strip(), *sorted(abs(n) for n in others if n)
