"""A pypowsybl network as a draft. It works in ohms, siemens, kV and amperes."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adapters.cases.draft import Branch, Bus, Draft, Generator, Link
from adapters.cases.powsybl.files import open_network
from adapters.cases.powsybl.psse import read_raw
from adapters.cases.topology import (
    add_three_winding,
    choose_ids,
    hold_to_output,
    isolate,
    merge_switched,
    retire_loops,
)
from models.grid.grid import BASE_MVA

Element = dict[str, Any]

_COMPONENTS = (
    *("generators", "batteries", "lines", "2_windings_transformers", "3_windings_transformers"),
    *("boundary_lines", "tie_lines", "hvdc_lines"),
)
_DROPPED = {
    "static_var_compensators": "static var compensators",
    "voltage_source_converters": "converters of a detailed DC model",
    "dc_lines": "lines of a detailed DC model",
}
_UUID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){4}[0-9a-f]{8}", re.IGNORECASE)
_SIDES = "ONE", "TWO", "THREE"


def read_powsybl(path: Path) -> Draft:
    raw = read_raw(path) if path.suffix.lower() in (".raw", ".rawx") else None
    draft = Draft(path.resolve().stem, str(path), frequency_hz=raw.frequency_hz if raw else 50.0)
    reader = _Reader(open_network(path, raw.text if raw else None, draft), draft)
    reader.add_loads()
    reader.add_units()
    reader.add_lines()
    reader.add_transformers()
    reader.add_boundaries()
    reader.add_links()
    reader.note_what_is_dropped()
    retire_loops(draft)
    if raw is None:
        draft.note("the frequency is taken as 50 Hz")
    else:
        isolate(draft, raw.isolated_buses)
        for section in raw.unread:
            draft.note(f"{section} are left out")
    return draft


class _Reader:
    def __init__(self, network: Any, draft: Draft) -> None:
        self._network, self._draft = network, draft
        self._is_psse = network.source_format == "PSS/E"
        self._levels = {level["id"]: level for level in self._all("voltage_levels")}
        self._ids = choose_ids(
            {each["id"]: _naming(each) for kind in _COMPONENTS for each in self._all(kind)}
        )
        self._limits: dict[str, list[Element]] = {}
        for limit in self._all("loading_limits"):
            if limit["acceptable_duration"] == -1 and 0 < limit["value"] < 1e30:
                self._limits.setdefault(limit["element_id"], []).append(limit)
        self._buses = self._add_buses()

    def _all(self, kind: str) -> list[Element]:
        frame = getattr(self._network, f"get_{kind}")(all_attributes=True)
        return frame.reset_index().to_dict("records")

    def _add_buses(self) -> dict[str, Bus]:
        """One bus for each set that closed switches join, named after a busbar if it has one."""
        nodes = {node["id"]: node for node in self._all("bus_breaker_view_buses")}
        busbars = {bar["bus_breaker_bus_id"]: bar for bar in self._all("busbar_sections")[::-1]}
        closed = [
            ends
            for switch in self._all("switches")
            if all(ends := (switch["bus_breaker_bus1_id"], switch["bus_breaker_bus2_id"]))
            and not switch["open"]
        ]
        first = merge_switched(sorted(nodes, key=lambda node: node not in busbars), closed)
        ids = choose_ids(
            {node: self._bus_naming(busbars.get(node, nodes[node])) for node in first.values()}
        )
        area_ids = choose_ids({area["id"]: _naming(area) for area in self._all("areas")})
        areas = {
            x["voltage_level_id"]: area_ids[x["id"]] for x in self._all("areas_voltage_levels")
        }
        buses = {}
        for node, name in ids.items():
            level = self._levels[nodes[node]["voltage_level_id"]]
            low, high = (
                level[f"{end}_voltage_limit"] / level["nominal_v"] for end in ("low", "high")
            )
            buses[node] = Bus(
                id=name,
                place=self._draft.place,
                area=areas.get(level["id"], "1"),
                base_kv=level["nominal_v"],
                v_min_pu=low if 0 < low < 2 else 0.9,
                v_max_pu=high if 0 < high < 2 else 1.1,
            )
        self._draft.buses += buses.values()
        if closed:
            self._draft.note("buses joined by closed switches are merged, and switches never fail")
        for node, element in nodes.items():
            buses[first[node]].load_mw += _or(element["fictitious_p0"], 0.0)
        return {node: buses[first[node]] for node in nodes}

    def _bus_naming(self, element: Element) -> tuple[str, str]:
        if self._is_psse and re.fullmatch(r"B\d+", element["id"]):
            return element["id"][1:], element["id"]
        return _naming(element)

    def _bus(self, element: Element, side: object = "") -> Bus:
        if bus := self._buses.get(element[f"bus_breaker_bus{side}_id"]):
            return bus
        # What is disconnected may be on no bus at all. Any of its voltage level will do.
        level = element[f"voltage_level{side}_id"]
        nodes = self._network.get_bus_breaker_topology(level).buses.index
        return self._buses[nodes[0]]

    def _rating_mw(self, name: str, base_kv: dict[str, float]) -> float:
        """The least permanent limit on the given sides; a current counts at nominal voltage."""
        ratings = [
            limit["value"]
            * (math.sqrt(3) * base_kv[side] / 1000 if limit["type"] == "CURRENT" else 1)
            for limit in self._limits.get(name, ())
            if (side := limit["side"]) in base_kv
        ]
        return float(f"{min(ratings, default=0):.9g}")

    def add_loads(self) -> None:
        for load in self._all("loads"):
            if load["connected"]:
                self._bus(load).load_mw += load["p0"]
                self._bus(load).load_mvar += _or(load["q0"], 0.0)
            else:
                self._draft.note("disconnected loads, left out", _naming(load)[0])
        for shunt in self._all("shunt_compensators"):
            if shunt["connected"]:
                bus = self._bus(shunt)
                bus.shunt_mw += _or(shunt["g"], 0.0) * bus.base_kv**2
                bus.shunt_mvar += _or(shunt["b"], 0.0) * bus.base_kv**2

    def add_units(self) -> None:
        for each in self._all("generators"):
            unit = self._add_unit(each)
            # These stand for a neighbouring grid, which is not bound to give more than it does.
            is_equivalent = each.get("CGMES.originalClass") == "EquivalentInjection"
            if is_equivalent or unit.p_max_mw < 0:
                hold_to_output(self._draft, unit, self._bus(each), "equivalents and consumers")
        for each in self._all("batteries"):
            unit = self._add_unit(each)
            unit.stored_mwh = 0.0
            self._draft.note("batteries, empty until stored_mwh is given", unit.id)

    def _add_unit(self, element: Element) -> Generator:
        bus = self._bus(element)
        v_set_pu = element.get("target_v", math.nan) / bus.base_kv
        unit = Generator(
            id=self._ids[element["id"]],
            place=self._draft.place,
            bus=bus.id,
            p_max_mw=_or(element["max_p"], math.inf),
            p_min_mw=_or(element["min_p"], 0.0),
            p_mw=element["target_p"],
            q_min_mvar=_or(element.get("min_q_at_target_p", math.nan), -math.inf),
            q_max_mvar=_or(element.get("max_q_at_target_p", math.nan), math.inf),
            # A set point far from 1 is for a remote bus at another voltage.
            v_set_pu=v_set_pu if 0.8 < v_set_pu < 1.2 else 1.0,
            in_service=element["connected"],
        )
        self._draft.generators.append(unit)
        return unit

    def _branch(
        self, name: str, ends: tuple[Bus, Bus], z_ohm: complex, b_siemens: float, ratio: float
    ) -> Branch:
        """An ideal transformer that multiplies the voltage by `ratio`, then an impedance."""
        z_base = ends[1].base_kv ** 2 / BASE_MVA
        return Branch(
            id=name,
            place=self._draft.place,
            from_bus=ends[0].id,
            to_bus=ends[1].id,
            r_pu=round(z_ohm.real / z_base, 14),
            x_pu=round(z_ohm.imag / z_base, 14),
            b_pu=b_siemens * z_base,
            tap_ratio=round(ends[1].base_kv / ends[0].base_kv / ratio, 12),
        )

    def _add_two_ended(self, branch: Branch, element: Element, ends: tuple[Bus, Bus]) -> None:
        base_kv = {side: bus.base_kv for side, bus in zip(_SIDES, ends, strict=False)}
        branch.rating_mw = self._rating_mw(element["id"], base_kv)
        branch.in_service = element["connected1"] and element["connected2"]
        self._draft.branches.append(branch)

    def add_lines(self) -> None:
        for line in self._all("lines"):
            ends = self._bus(line, 1), self._bus(line, 2)
            z_ohm, b_siemens, ratio = complex(line["r"], line["x"]), line["b1"] + line["b2"], 1.0
            if self._is_psse and z_ohm and (step := ends[1].base_kv / ends[0].base_kv) != 1:
                # The importer spelt this line's change of base voltage as a pair of shunts.
                series = (1 / z_ohm).imag
                b_siemens = (line["b1"] + series) / step**2 + line["b2"] + series * (1 - 2 / step)
                z_ohm, ratio = z_ohm * step, step
            branch = self._branch(self._ids[line["id"]], ends, z_ohm, b_siemens, ratio)
            self._add_two_ended(branch, line, ends)

    def _winding(self, name: str, ends: tuple[Bus, Bus], element: Element, side: object) -> Branch:
        r, x, b = (element[f"{part}{side}_at_current_tap"] for part in "rxb")
        branch = self._branch(name, ends, complex(r, x), b, element[f"rho{side}"])
        branch.shift_deg = 0.0 - element[f"alpha{side}"]
        self._draft.note("taps and phase shifts stay where they are, and iron losses are left out")
        return branch

    def add_transformers(self) -> None:
        for each in self._all("2_windings_transformers"):
            ends = self._bus(each, 1), self._bus(each, 2)
            self._add_two_ended(self._winding(self._ids[each["id"]], ends, each, ""), each, ends)
        for each in self._all("3_windings_transformers"):
            name = self._ids[each["id"]]
            star = self._inner_bus(f"{name}/star", self._bus(each, 1), each["rated_u0"])
            add_three_winding(self._draft, star, list(self._legs(each, name, star)), name)

    def _legs(self, transformer: Element, name: str, star: Bus) -> Iterator[Branch]:
        for number, side in enumerate(_SIDES, 1):
            bus = self._bus(transformer, number)
            leg = self._winding(f"{name}/{number}", (bus, star), transformer, number)
            leg.rating_mw = self._rating_mw(transformer["id"], {side: bus.base_kv})
            leg.in_service = transformer[f"connected{number}"]
            yield leg

    def _inner_bus(self, name: str, near: Bus, base_kv: float) -> Bus:
        return Bus(id=name, place=self._draft.place, area=near.area, base_kv=base_kv)

    def add_boundaries(self) -> None:
        """Two halves that meet at a border make a tie line. A lone half ends in its exchange."""
        halves = {half["id"]: half for half in self._all("boundary_lines")}
        for tie in self._all("tie_lines"):
            pair = [halves.pop(tie[f"boundary_line{side}_id"]) for side in (1, 2)]
            ends = self._bus(pair[0]), self._bus(pair[1])
            r, x, b = (pair[0][part] + pair[1][part] for part in "rxb")
            self._add_halves(self._branch(self._ids[tie["id"]], ends, complex(r, x), b, 1.0), pair)
        generation = {each["id"]: each for each in self._all("boundary_lines_generation")}
        for half in halves.values():
            name, near = self._ids[half["id"]], self._bus(half)
            far = self._inner_bus(f"{name}/border", near, near.base_kv)
            self._draft.buses.append(far)
            z_ohm = complex(half["r"], half["x"])
            self._add_halves(self._branch(name, (near, far), z_ohm, half["b"], 1.0), [half])
            if half["connected"]:
                far.load_mw, far.load_mvar = _or(half["p0"], 0.0), _or(half["q0"], 0.0)
                far.load_mw -= _or(generation.get(half["id"], {}).get("target_p", 0.0), 0.0)
            self._draft.note("border lines: an export is load, an import is at most as given", name)

    def _add_halves(self, branch: Branch, halves: list[Element]) -> None:
        ratings = (self._rating_mw(x["id"], {"NONE": self._bus(x).base_kv}) for x in halves)
        branch.rating_mw = min(filter(None, ratings), default=0.0)
        branch.in_service = all(half["connected"] for half in halves)
        self._draft.branches.append(branch)

    def add_links(self) -> None:
        kinds = "vsc_converter_stations", "lcc_converter_stations"
        stations = {station["id"]: station for kind in kinds for station in self._all(kind)}
        for line in self._all("hvdc_lines"):
            link = Link(
                id=self._ids[line["id"]],
                place=self._draft.place,
                from_bus=self._bus(stations[line["converter_station1_id"]]).id,
                to_bus=self._bus(stations[line["converter_station2_id"]]).id,
                max_mw=_or(line["max_p"], math.inf),
                in_service=line["connected1"] and line["connected2"],
            )
            self._draft.links.append(link)
            self._draft.note("DC lines, taken as lossless and reversible", link.id)

    def note_what_is_dropped(self) -> None:
        for kind, words in _DROPPED.items():
            for each in self._all(kind):
                self._draft.note(f"{words}, left out", _naming(each)[0])
        if self._limits:
            self._draft.note("ratings are the permanent limits, as MW at nominal voltage")


def _naming(element: Element) -> tuple[str, str]:
    """The id, unless it is a UUID as in CGMES, where people go by the name."""
    is_opaque = _UUID.search(element["id"]) and element["name"]
    return element["name"] if is_opaque else element["id"], element["id"]


def _or(value: float, otherwise: float) -> float:
    """NaN means that a value is not given, and the largest float that it has no limit."""
    return value if abs(value) < 1e9 else otherwise
