"""The buses and switches of a pandapower network."""

import json
import math
from collections import defaultdict

from adapters.cases.draft import Bus, Draft, Switch
from adapters.cases.pandapower.files import Element, Net
from adapters.cases.topology import (
    UNENFORCED_SWITCH_RATINGS,
    add_switch_with_impedance,
    choose_ids,
    first_joined,
)
from adapters.text.names import tidy
from models.errors import InputError
from models.grid.grid import BASE_MVA

# pandapower's default, for a switch that states only the size of its impedance.
_SWITCH_R_OVER_X = 2.0
_SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}


class Buses:
    """Adds them to a draft, and finds where equipment is connected."""

    def __init__(self, net: Net, draft: Draft) -> None:
        self._draft = draft
        self._rows = {row.index: row for row in net["bus"]}
        self._ids = choose_ids({x.index: (x.text(), f"switch{x.index}") for x in net["switch"]})
        self._at_ends: dict[tuple[str, int, int], list[Element]] = defaultdict(list)
        couplers = [switch for switch in net["switch"] if switch["et"] == "b"]
        for switch in net["switch"]:
            self._at_ends[switch["et"], switch["element"], switch["bus"]].append(switch)
        joined = [
            (x["bus"], x["element"])
            for x in couplers
            if self.is_live(x, "bus", "element") and x["closed"] and not x.get("z_ohm", 0) > 0
        ]
        self._buses = self._new_buses(set(first_joined(list(self._rows), joined).values()))
        draft.buses += self._buses.values()
        for coupler in couplers:
            self._add_coupler(coupler)

    def at(self, element: Element, column: str = "bus") -> Bus:
        self.is_live(element, column)
        return self._buses[element[column]]

    def is_live(self, element: Element, *columns: str) -> bool:
        """Whether it is in service, with the buses in these columns."""
        for column in columns:
            if element[column] not in self._rows:
                raise InputError(
                    f"{element.place}: it is at bus {element[column]}, which is missing"
                )
        rows = element, *(self._rows[element[column]] for column in columns)
        return all(row.get("in_service", True) for row in rows)

    def behind_switches(self, branch: Element, column: str) -> Bus:
        """The node where this end of a branch begins, after any switches between it and its bus."""
        bus, kind = self.at(branch, column), _SWITCH_KINDS.get(branch.kind, "")
        for switch in self._at_ends.get((kind, branch.index, branch[column]), ()):
            self._draft.buses.append(node := bus.node(f"{self._ids[switch.index]}/node"))
            self._draft.switches.append(self._switch(switch, bus, node))
            bus = node
        return bus

    def _new_buses(self, firsts: set[int]) -> dict[int, Bus]:
        # Buses named by number, as from MATPOWER, would clash with their indices as stand-ins.
        prefix = "bus" if any(self._rows[index].text() for index in firsts) else ""
        ids = choose_ids({x: (row.text(), f"{prefix}{x}") for x, row in self._rows.items()}, firsts)
        buses = {
            index: Bus(
                id=ids[index],
                place=row.place,
                name=tidy(row.text()),
                area=row.text("zone") or "1",
                base_kv=row["vn_kv"],
                v_min_pu=row.get("min_vm_pu") or 0.9,
                v_max_pu=row.get("max_vm_pu") or 1.1,
            )
            for index, row in self._rows.items()
        }
        points = {index: point for index, row in self._rows.items() if (point := _point(row))}
        in_degrees = all(abs(x) <= 180 and abs(y) <= 90 for x, y in points.values())
        for index, point in points.items():
            if in_degrees:
                buses[index].longitude, buses[index].latitude = point
            else:
                buses[index].x, buses[index].y = point
        return buses

    def _add_coupler(self, element: Element) -> None:
        start = self.at(element)
        switch = self._switch(element, start, self.at(element, "element"))
        switch.closed &= self.is_live(element, "bus", "element")
        if not (z_ohm := element.get("z_ohm", 0)) > 0:
            self._draft.switches.append(switch)
            return
        z_pu = (
            z_ohm / base_ohm(start) * complex(_SWITCH_R_OVER_X, 1) / math.hypot(_SWITCH_R_OVER_X, 1)
        )
        rating_mw = math.sqrt(3) * start.base_kv * element.get("in_ka", 0.0)
        add_switch_with_impedance(self._draft, switch, start, z_pu, rating_mw)

    def _switch(self, element: Element, start: Bus, end: Bus) -> Switch:
        if element.get("in_ka") and not (element["et"] == "b" and element.get("z_ohm")):
            self._draft.assume(UNENFORCED_SWITCH_RATINGS, self._ids[element.index])
        return Switch(
            id=self._ids[element.index],
            place=element.place,
            name=tidy(element.text()),
            from_bus=start.id,
            to_bus=end.id,
            closed=bool(element["closed"]),
            breaker=element.text("type") != "DS",
        )


def base_ohm(bus: Bus) -> float:
    if not bus.base_kv > 0:
        raise InputError(f"{bus.place}: vn_kv is 0, so the ohms of what is at it mean nothing")
    return bus.base_kv**2 / BASE_MVA


def _point(bus: Element) -> tuple[float, float] | None:
    try:
        geo = bus.get("geo", "")
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return (float(x), float(y)) if math.isfinite(x + y) else None
    except (ValueError, LookupError, TypeError):
        return None
