"""Every node and switch of a pypowsybl network."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from adapters.cases.draft import Bus, Draft, Switch
from adapters.cases.powsybl.cgmes import Model
from adapters.cases.powsybl.elements import Element, Elements, given_or, label, naming, own_ids
from adapters.cases.topology import UNENFORCED_SWITCH_RATINGS, choose_ids, first_joined
from adapters.text.names import tidy

_Key = tuple[str, int | str]
"""A voltage level, and the number of a node or the id of a bus in it."""

_ONE_END = (
    *("busbar_sections", "loads", "generators", "batteries", "shunt_compensators"),
    *("static_var_compensators", "boundary_lines", "grounds"),
    *("vsc_converter_stations", "lcc_converter_stations"),
)
_SIDES: dict[str, tuple[object, ...]] = dict.fromkeys(_ONE_END, ("",)) | {
    "lines": (1, 2),
    "2_windings_transformers": (1, 2),
    "3_windings_transformers": (1, 2, 3),
}


class Nodes:
    """Adds them to a draft, and finds where equipment is connected.

    A bus takes the id of its first node, so busbars come first in each voltage level.
    """

    def __init__(self, elements: Elements, model: Model, draft: Draft) -> None:
        self._elements, self._model, self._draft = elements, model, draft
        self._levels = {level["id"]: level for level in elements["voltage_levels"]}
        self._by_node = {
            name for name, level in self._levels.items() if level["topology_kind"] == "NODE_BREAKER"
        }
        self._named = self._named_nodes()
        switches = [
            (x, self._switch_end(x, 1), self._switch_end(x, 2)) for x in elements["switches"]
        ]
        wires = list(self._internal_connections())
        keys = self._in_order([*(ends for _, *ends in switches), *wires])
        same = first_joined(keys, wires)
        closed = [(one, other) for switch, one, other in switches if self._is_closed(switch)]
        first = first_joined(keys, wires + closed)
        kept = [key for key in keys if same[key] == key]
        buses = dict(zip(kept, self._new_buses(kept, set(first.values())), strict=True))
        self._buses = {key: buses[same[key]] for key in keys}
        draft.buses += buses.values()
        ids = own_ids(elements["switches"])
        draft.switches += (
            Switch(
                id=ids[switch["id"]],
                place=draft.place,
                name=tidy(label(switch)),
                from_bus=self._buses[one].id,
                to_bus=self._buses[other].id,
                closed=self._is_closed(switch),
                breaker=switch["kind"] == "BREAKER" and not switch["fictitious"],
            )
            for switch, one, other in switches
        )
        for switch in filter(self._is_rated, elements["switches"]):
            draft.assume(UNENFORCED_SWITCH_RATINGS, ids[switch["id"]])
        for bar in elements["busbar_sections"]:
            if not model.in_service(bar["id"]):
                draft.assume("busbars out of service join what is switched to them", naming(bar)[0])
        self._add_fictitious_loads()

    def at(self, element: Element, side: object = "") -> Bus:
        return self._buses[self._key(element, side)]

    def is_connected(self, element: Element, side: object = "") -> bool:
        """By its own flags. Where there are nodes, the switches decide whether it is connected."""
        by_node = element[f"voltage_level{side}_id"] in self._by_node
        return self._model.in_service(element["id"]) and (by_node or element[f"connected{side}"])

    def _is_closed(self, switch: Element) -> bool:
        return not switch["open"] and self._model.in_service(switch["id"])

    def _is_rated(self, switch: Element) -> bool:
        """As UCTE and CGMES say it."""
        in_ucte = switch.get("currentLimit") not in (None, "", "0")
        return in_ucte or bool(self._model.value(switch["id"], "Switch.ratedCurrent"))

    def _key(self, element: Element, side: object = "") -> _Key:
        level = element[f"voltage_level{side}_id"]
        if level in self._by_node:
            return level, element[f"node{side}"]
        # What is disconnected may be on no bus at all. Any of its voltage level will do.
        name = element[f"bus_breaker_bus{side}_id"]
        return (level, name) if name else next(key for key in self._named if key[0] == level)

    def _switch_end(self, switch: Element, side: int) -> _Key:
        level = switch["voltage_level_id"]
        column = f"node{side}" if level in self._by_node else f"bus_breaker_bus{side}_id"
        return level, switch[column]

    def _named_nodes(self) -> dict[_Key, Element]:
        """Busbars, and the buses of voltage levels that have no nodes."""
        named: dict[_Key, Element] = {
            (bus["voltage_level_id"], bus["id"]): bus
            for bus in self._elements["bus_breaker_view_buses"]
            if bus["voltage_level_id"] not in self._by_node
        }
        return named | {self._key(bar): bar for bar in self._elements["busbar_sections"]}

    def _internal_connections(self) -> Iterator[tuple[_Key, _Key]]:
        # The public call also builds two tables that are not needed, and takes 100 times as long.
        from pypowsybl._pypowsybl import get_node_breaker_view_internal_connections as fetch

        for level in self._by_node:
            ends = {
                series.name: series.data for series in fetch(self._elements.network._handle, level)
            }
            for one, other in zip(ends["node1"], ends["node2"], strict=True):
                yield (level, int(one)), (level, int(other))

    def _in_order(self, pairs: list[Any]) -> list[_Key]:
        found = {key for pair in pairs for key in pair}
        for kind, sides in _SIDES.items():
            found.update(self._key(each, side) for each in self._elements[kind] for side in sides)
        by_level: dict[str, list[_Key]] = defaultdict(list)
        for key in (*self._named, *sorted(found - self._named.keys())):
            by_level[key[0]].append(key)
        return [key for level in self._levels for key in by_level[level]]

    def _new_buses(self, keys: list[_Key], firsts: set[_Key]) -> Iterator[Bus]:
        taken = {each["id"] for each in self._elements["identifiables"]}

        def names(key: _Key) -> tuple[str, str]:
            if key in self._named:
                return naming(self._named[key])
            node_id, level = f"{key[0]}_{key[1]}", self._levels[key[0]]["name"]
            node_id += "#0" * (node_id in taken)
            return naming({"id": node_id, "name": level and f"{level}_{key[1]}"})

        ids, sites = choose_ids({key: names(key) for key in keys}, firsts), self._sites()
        for key in keys:
            bus = sites[key[0]].node(ids[key], busbar=key in self._named)
            if own := bus.busbar and label(self._named[key]):
                # A busbar's name, such as 1A, means something only within its substation.
                bus.name = tidy(f"{bus.name} {own}" if key[0] in self._by_node else own)
            yield bus

    def _sites(self) -> dict[str, Bus]:
        """By voltage level, what its nodes have in common."""
        elements = self._elements
        area_ids = choose_ids({area["id"]: naming(area) for area in elements["areas"]})
        areas = {x["voltage_level_id"]: area_ids[x["id"]] for x in elements["areas_voltage_levels"]}
        stations = {each["id"]: each["name"] for each in elements["substations"]}
        positions, sites = elements.extension("substationPosition") | self._model.positions(), {}
        for name, level in self._levels.items():
            base_kv, station = level["nominal_v"], level["substation_id"]
            low, high = (level[f"{end}_voltage_limit"] / base_kv for end in ("low", "high"))
            site = stations.get(station) or level["name"] or station * (name in self._by_node)
            sites[name] = Bus(
                id=name,
                place=self._draft.place,
                name=tidy(site if not site or "kV" in site else f"{site} {base_kv:g} kV"),
                area=areas.get(name, "1"),
                base_kv=base_kv,
                v_min_pu=low if 0 < low < 2 else 0.9,
                v_max_pu=high if 0 < high < 2 else 1.1,
                latitude=positions.get(station, {}).get("latitude", math.nan),
                longitude=positions.get(station, {}).get("longitude", math.nan),
                substation=tidy(station or name),
            )
        return sites

    def _add_fictitious_loads(self) -> None:
        """What a state estimator could not place. pypowsybl sums it over what is switched."""
        for bus in self._elements["bus_breaker_view_buses"]:
            if load_mw := given_or(bus["fictitious_p0"], 0.0):
                level, name = bus["voltage_level_id"], bus["id"]
                node = (
                    int(name.rpartition("_")[2].partition("#")[0])
                    if level in self._by_node
                    else name
                )
                self._buses[level, node].load_mw += load_mw
