"""A pypowsybl network as a draft. It works in ohms, siemens, kV and amperes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from adapters.cases.draft import Branch, Bus, Draft, Link, Load
from adapters.cases.powsybl import cgmes
from adapters.cases.powsybl.census import count_ucte, count_xiidm
from adapters.cases.powsybl.elements import Element, Elements, given_or, label, naming, own_ids
from adapters.cases.powsybl.files import open_network, the_network
from adapters.cases.powsybl.limits import End, Limits
from adapters.cases.powsybl.nodes import Nodes
from adapters.cases.powsybl.profiles import is_cgmes
from adapters.cases.powsybl.reactive import add_converters
from adapters.cases.powsybl.units import add_units
from adapters.cases.reconciliation import reconcile
from adapters.cases.topology import (
    FIXED_TAPS,
    LOSSLESS_LINKS,
    add_three_winding,
    choose_ids,
    mark_parts,
    rate_by_schedule,
    retire_loops,
)
from adapters.text.names import tidy
from models.errors import InputError, listing
from models.grid.grid import BASE_MVA

_COMPONENTS = (
    *("generators", "batteries", "lines", "2_windings_transformers", "3_windings_transformers"),
    *("boundary_lines", "tie_lines", "hvdc_lines"),
)
_DETAILED_CONVERTERS = "LINE_COMMUTATED_CONVERTER", "VOLTAGE_SOURCE_CONVERTER"
_SIDES = "ONE", "TWO", "THREE"
# In MW per Mvar. A shunt that draws more than a capacitor or reactor loses stands for a load.
_MOST_SHUNT_LOSS = 0.03


def read_powsybl(path: Path, files: dict[str, bytes]) -> Draft:
    """`files` are those that `path` holds, unpacked."""
    draft = Draft(path.resolve().stem, str(path), frequency_hz=50.0)
    profiles = {name: data for name, data in files.items() if is_cgmes(data)}
    model = cgmes.Model(profiles, draft)
    only = {} if profiles else the_network(path, files)
    elements = Elements(open_network(path, model.completed() | only, draft))
    draft.dated = model.dated(otherwise=draft.dated)
    _refuse_detailed_dc(elements, draft)
    if profiles:
        model.reconcile(elements)
    _Reader(elements, model, draft).read()
    for name, data in only.items():
        if name.lower().endswith(".uct"):
            reconcile(draft, count_ucte(data))
        elif name.lower().endswith((".xiidm", ".iidm", ".xml")):
            reconcile(draft, count_xiidm(data, path))
    retire_loops(draft)
    draft.note("the frequency is taken as 50 Hz")
    return draft


def _refuse_detailed_dc(elements: Elements, draft: Draft) -> None:
    converters = [x["id"] for x in elements["identifiables"] if x["type"] in _DETAILED_CONVERTERS]
    if converters:
        raise InputError(
            f"{draft.place}: the converters {listing(sorted(converters), 4)} belong to a detailed "
            "DC model, which is not read; export each DC link as an HVDC line"
        )


class _Reader:
    def __init__(self, elements: Elements, model: cgmes.Model, draft: Draft) -> None:
        self._elements, self._model, self._draft = elements, model, draft
        self._ids = choose_ids({x["id"]: naming(x) for kind in _COMPONENTS for x in elements[kind]})
        self._nodes = Nodes(elements, model, draft)
        self._limits = Limits(elements, model, draft)

    def read(self) -> None:
        self._add_loads()
        add_units(self._elements, self._model, self._nodes, self._ids, self._draft)
        self._add_lines()
        self._add_transformers()
        self._add_boundaries()
        self._add_links()
        mark_parts(self._draft, self._draft.switches)
        for each in self._elements["identifiables"]:
            if each["type"] == "OVERLOAD_MANAGEMENT_SYSTEM":
                self._draft.assume("automatic switching on overload is not modelled", each["id"])

    def _add_loads(self) -> None:
        loads = self._elements["loads"]
        ids = own_ids(loads)
        for each in loads:
            is_live = each["connected"] and self._nodes.is_connected(each)
            load = Load(
                id=ids[each["id"]],
                place=self._draft.place,
                name=tidy(label(each)),
                bus=self._nodes.at(each).id,
                load_mw=each["p0"] if is_live else given_or(each["p0"], 0.0),
                load_mvar=given_or(each["q0"], 0.0),
                in_service=self._nodes.is_connected(each),
            )
            if math.isnan(load.load_mw):
                raise InputError(
                    f"{load.place}: the load {load.id} has no power. If it is CGMES, "
                    "put the SSH profile with the others"
                )
            self._draft.loads.append(load)
        for shunt in filter(self._nodes.is_connected, self._elements["shunt_compensators"]):
            bus = self._nodes.at(shunt)
            g, b = (given_or(shunt[part], 0.0) * bus.base_kv**2 for part in "gb")
            bus.shunt_mvar += b
            if 0 < g < _MOST_SHUNT_LOSS * abs(b):
                self._draft.note("losses of capacitors and reactors, left out", naming(shunt)[0])
            elif shunt["connected"]:
                bus.shunt_mw += g

    def _branch(
        self,
        element: Element,
        ends: tuple[Bus, Bus],
        z_ohm: complex,
        to_ground: tuple[complex, complex],
        ratio: float = 1.0,
    ) -> Branch:
        """An ideal transformer that multiplies the voltage by `ratio`, then a π section."""
        total = sum(to_ground)
        z_base, name = ends[1].base_kv ** 2 / BASE_MVA, self._ids[element["id"]]
        if not ratio > 0:
            raise InputError(f"{self._draft.place}: {name} has no tap position, or a ratio of 0")
        return Branch(
            id=name,
            place=self._draft.place,
            name=tidy(label(element)),
            from_bus=ends[0].id,
            to_bus=ends[1].id,
            r_pu=round(z_ohm.real / z_base, 14),
            x_pu=round(z_ohm.imag / z_base, 14),
            b_pu=total.imag * z_base,
            g_pu=total.real * z_base,
            from_share=(to_ground[0] / total).real if total else 0.5,
            tap_ratio=round(ends[1].base_kv / ends[0].base_kv / ratio, 12),
        )

    def _ends(self, element: Element) -> tuple[Bus, Bus]:
        return self._nodes.at(element, 1), self._nodes.at(element, 2)

    def _add_two_ended(self, branch: Branch, element: Element) -> None:
        one, two = self._ends(element)
        branch.in_service = all(self._nodes.is_connected(element, side) for side in (1, 2))
        self._limits.rate(branch, End(element, "ONE", one), End(element, "TWO", two))
        self._draft.branches.append(branch)

    def _add_lines(self) -> None:
        for line in self._elements["lines"]:
            z_ohm, to_ground = complex(line["r"], line["x"]), (_siemens(line, 1), _siemens(line, 2))
            self._add_two_ended(self._branch(line, self._ends(line), z_ohm, to_ground), line)

    def _winding(self, element: Element, ends: tuple[Bus, Bus], side: object = "") -> Branch:
        r, x = (element[f"{part}{side}_at_current_tap"] for part in "rx")
        to_ground = _siemens(element, f"{side}_at_current_tap"), 0j
        branch = self._branch(element, ends, complex(r, x), to_ground, element[f"rho{side}"])
        branch.shift_deg = 0.0 - element[f"alpha{side}"]
        branch.transformer = True
        self._draft.note(FIXED_TAPS)
        return branch

    def _add_transformers(self) -> None:
        for each in self._elements["2_windings_transformers"]:
            self._add_two_ended(self._winding(each, self._ends(each)), each)
        for each in self._elements["3_windings_transformers"]:
            name = self._ids[each["id"]]
            star = self._inner_bus(f"{name}/star", self._nodes.at(each, 1), each)
            star.base_kv = each["rated_u0"]
            add_three_winding(self._draft, star, list(self._legs(each, star)), name)

    def _legs(self, transformer: Element, star: Bus) -> Iterator[Branch]:
        for number, side in enumerate(_SIDES, 1):
            bus = self._nodes.at(transformer, number)
            leg = self._winding(transformer, (bus, star), number)
            leg.id += f"/{number}"
            leg.in_service = self._nodes.is_connected(transformer, number)
            self._limits.rate(leg, End(transformer, side, bus))
            yield leg

    def _inner_bus(self, name: str, near: Bus, element: Element) -> Bus:
        bus = near.node(name, busbar=True)
        bus.name, bus.v_min_pu, bus.v_max_pu = tidy(label(element)), 0.9, 1.1
        return bus

    def _add_boundaries(self) -> None:
        """Two halves that meet at a border make a tie line. A lone half ends in its exchange."""
        halves = {half["id"]: half for half in self._elements["boundary_lines"]}
        for tie in self._elements["tie_lines"]:
            pair = [halves.pop(tie[f"boundary_line{side}_id"]) for side in (1, 2)]
            ends = self._nodes.at(pair[0]), self._nodes.at(pair[1])
            r, x = (pair[0][part] + pair[1][part] for part in "rx")
            line = self._branch(tie, ends, complex(r, x), (_siemens(pair[0]), _siemens(pair[1])))
            line.halves = "\n".join(self._ids[half["id"]] for half in pair)
            self._add_halves(line, pair)
        by_point = defaultdict(list)
        for half in halves.values():
            by_point[half["pairing_key"] or (half["id"],)].append(half)
        for meeting in by_point.values():
            self._add_border_point(meeting)

    def _add_border_point(self, halves: list[Element]) -> None:
        """Where several live lines meet at it, each one's exchange is what the others carry."""
        live = [half for half in halves if half["connected"] and self._nodes.is_connected(half)]
        first = (live or halves)[0]
        point = self._inner_bus(f"{self._ids[first['id']]}/border", self._nodes.at(first), first)
        self._draft.buses.append(point)
        if len(live) < 2:
            exchange = self._exchange_mva(first)
            point.border, point.load_mw, point.load_mvar = True, exchange.real, exchange.imag
        for half in halves:
            ends = self._nodes.at(half), point
            line = self._branch(half, ends, complex(half["r"], half["x"]), (_siemens(half), 0j))
            self._add_halves(line, [half])
            if point.border:
                self._draft.note("border lines, whose exchange can be cut but not raised", line.id)
            else:
                self._draft.note("lines joined at a boundary point", line.id)

    def _exchange_mva(self, half: Element) -> complex:
        stated = self._model.exchange_mva(half.get("CGMES.Terminal_Boundary", ""))
        if stated is not None:
            return stated
        generation = [
            x for x in self._elements["boundary_lines_generation"] if x["id"] == half["id"]
        ]
        output_mw = sum(given_or(each["target_p"], 0.0) for each in generation)
        return complex(given_or(half["p0"], 0.0) - output_mw, given_or(half["q0"], 0.0))

    def _add_halves(self, branch: Branch, halves: list[Element]) -> None:
        branch.in_service = all(map(self._nodes.is_connected, halves))
        self._limits.rate(branch, *(End(half, "NONE", self._nodes.at(half)) for half in halves))
        self._draft.branches.append(branch)

    def _add_links(self) -> None:
        kinds = "vsc_converter_stations", "lcc_converter_stations"
        stations = {station["id"]: station for kind in kinds for station in self._elements[kind]}
        ranges = self._elements.extension("hvdcOperatorActivePowerRange")
        droops = self._elements.extension("hvdcAngleDroopActivePowerControl")
        for line in self._elements["hvdc_lines"]:
            ends = [stations[line[f"converter_station{side}_id"]] for side in (1, 2)]
            sign = 1 if line["converters_mode"].startswith("SIDE_1_RECTIFIER") else -1
            link = Link(
                id=self._ids[line["id"]],
                place=self._draft.place,
                name=tidy(label(line)),
                from_bus=self._nodes.at(ends[0]).id,
                to_bus=self._nodes.at(ends[1]).id,
                max_mw=given_or(line["max_p"], math.inf),
                p_mw=sign * given_or(line["target_p"], 0.0),
                loss_share=_loss_share(line, ends[::sign]),
                in_service=all(map(self._nodes.is_connected, ends))
                and self._model.in_service(line["id"]),
            )
            if allowed := ranges.get(line["id"]):
                link.min_mw = -min(link.max_mw, allowed["opr_from_cs2_to_cs1"])
                link.max_mw = min(link.max_mw, allowed["opr_from_cs1_to_cs2"])
            if self._elements.network.source_format == "CGMES":
                self._rate_by_converters(link, ends)
            if (droop := droops.get(line["id"])) and droop["enabled"]:
                link.mw_per_degree, link.mw_at_no_angle = droop["droop"], droop["p0"]
                self._draft.note("DC lines that emulate AC lines, unless dispatched", link.id)
            self._draft.links.append(link)
            add_converters(link, ends, self._elements, self._nodes, self._draft)
            self._draft.remark(link, LOSSLESS_LINKS)

    def _rate_by_converters(self, link: Link, stations: list[Element]) -> None:
        """pypowsybl rates every DC line of a CGMES model by its schedule."""
        limits_mw = [self._model.value(each["id"], "ACDCConverter.maxP") for each in stations]
        if any(limits_mw):
            link.max_mw = min(filter(None, limits_mw))
        else:
            rate_by_schedule(self._draft, link)


def _siemens(element: Element, side: object = "") -> complex:
    """Its admittance to ground."""
    return complex(given_or(element[f"g{side}"], 0.0), element[f"b{side}"])


def _loss_share(line: Element, stations: list[Element]) -> float:
    """In the rectifier, the line's resistance and the inverter, at the set point."""
    rectified, inverted = (1 - given_or(each["loss_factor"], 0.0) / 100 for each in stations)
    in_line = line["r"] * rectified * given_or(line["target_p"], 0.0) / line["nominal_v"] ** 2
    return min(max(1 - rectified * (1 - in_line) * inverted, 0.0), 1.0)
