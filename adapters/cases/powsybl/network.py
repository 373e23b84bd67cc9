"""A pypowsybl network as a draft. It works in ohms, siemens, kV and amperes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from adapters.cases.draft import Branch, Bus, Draft, Generator, Link, Load, TemporaryLimit
from adapters.cases.powsybl import cgmes
from adapters.cases.powsybl.census import count_ucte, count_xiidm
from adapters.cases.powsybl.elements import Element, Elements, given_or, label, naming, own_ids
from adapters.cases.powsybl.files import open_network, the_network
from adapters.cases.powsybl.nodes import Nodes
from adapters.cases.reconciliation import reconcile
from adapters.cases.topology import (
    FIXED_TAPS,
    LOSSLESS_LINKS,
    add_three_winding,
    choose_ids,
    hold_to_output,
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
_PERMANENT = -1
# In MW per Mvar. A shunt that draws more than a capacitor or reactor loses stands for a load.
_MOST_SHUNT_LOSS = 0.03


def read_powsybl(path: Path, files: dict[str, bytes]) -> Draft:
    """`files` are those that `path` holds, unpacked."""
    draft = Draft(path.resolve().stem, str(path), frequency_hz=50.0)
    profiles = {name: data for name, data in files.items() if cgmes.is_cgmes(data)}
    model = cgmes.Model(profiles, draft)
    only = {} if profiles else the_network(path, files)
    elements = Elements(open_network(path, model.completed() | only, draft))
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
        self._limits: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for limit in elements["loading_limits"]:
            if 0 < limit["value"] < 1e30:
                self._limits[limit["element_id"], limit["side"]].append(limit)
        positions = elements.extension("substationPosition") | model.positions()
        self._nodes = Nodes(elements, positions, draft)

    def read(self) -> None:
        self._add_loads()
        self._add_units()
        self._add_lines()
        self._add_transformers()
        self._add_boundaries()
        self._add_links()
        mark_parts(self._draft, self._draft.switches)
        for each in self._elements["static_var_compensators"]:
            self._draft.note("static var compensators, left out", naming(each)[0])
        if any(self._limits.values()):
            self._draft.note("ratings are the permanent limits, as MW at nominal voltage")

    def _rate(self, branch: Branch, *ends: tuple[Element, str, Bus]) -> None:
        """From each end's element, side and bus. A current counts at nominal voltage."""
        permanent_mw, temporary = [], []
        for end, (element, side, bus) in enumerate(ends):
            for limit in self._limits[element["id"], side]:
                scale = math.sqrt(3) * bus.base_kv / 1000 if limit["type"] == "CURRENT" else 1
                limit_mw = float(f"{limit['value'] * scale:.9g}")
                if (seconds := limit["acceptable_duration"]) == _PERMANENT:
                    permanent_mw.append(limit_mw)
                else:
                    temporary.append(TemporaryLimit(end, seconds, limit_mw))
        branch.rating_mw = min(permanent_mw, default=0.0)
        # Where a current and a power are both limited for a time, the lesser holds.
        least = {limit[:2]: limit for limit in sorted(temporary, reverse=True)}
        branch.temporary_limits = tuple(least.values())

    def _add_loads(self) -> None:
        loads = self._elements["loads"]
        ids = own_ids(loads)
        for each in loads:
            load = Load(
                id=ids[each["id"]],
                place=self._draft.place,
                name=tidy(label(each)),
                bus=self._nodes.at(each).id,
                load_mw=each["p0"] if each["connected"] else given_or(each["p0"], 0.0),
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

    def _add_units(self) -> None:
        for each in self._elements["generators"]:
            unit, kind = self._add_unit(each), each.get("CGMES.originalClass")
            ramp = self._model.value(
                each["id"], "GeneratingUnit.raiseRampRate", of="RotatingMachine.GeneratingUnit"
            )
            unit.ramp_mw_per_minute = ramp or math.nan
            if kind == "EquivalentInjection":
                # These stand for a neighbouring grid, which is not bound to give more than it does.
                hold_to_output(self._draft, unit, "equivalent injections")
            elif unit.p_max_mw <= 0 and min(unit.p_max_mw, unit.p_mw) < 0:
                hold_to_output(self._draft, unit, "units that can only consume")
            elif unit.p_max_mw == math.inf and (kind == "SynchronousMachine" or each["condenser"]):
                hold_to_output(self._draft, unit, "machines with no limit")
        for each in self._elements["batteries"]:
            unit = self._add_unit(each)
            unit.stored_mwh = 0.0
            self._draft.note("batteries, empty until stored_mwh is given", unit.id)

    def _add_unit(self, element: Element) -> Generator:
        bus = self._nodes.at(element)
        v_set_pu = element.get("target_v", math.nan) / bus.base_kv
        unit = Generator(
            id=self._ids[element["id"]],
            place=self._draft.place,
            name=tidy(label(element)),
            bus=bus.id,
            p_max_mw=given_or(element["max_p"], math.inf),
            p_min_mw=given_or(element["min_p"], 0.0),
            p_mw=element["target_p"],
            q_min_mvar=given_or(element.get("min_q_at_target_p", math.nan), -math.inf),
            q_max_mvar=given_or(element.get("max_q_at_target_p", math.nan), math.inf),
            # A set point far from 1 is for a remote bus at another voltage.
            v_set_pu=v_set_pu if 0.8 < v_set_pu < 1.2 else 1.0,
            in_service=self._nodes.is_connected(element),
        )
        self._draft.generators.append(unit)
        return unit

    def _branch(
        self, element: Element, ends: tuple[Bus, Bus], z_ohm: complex, b: float, ratio: float = 1.0
    ) -> Branch:
        """An ideal transformer that multiplies the voltage by `ratio`, then an impedance."""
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
            b_pu=b * z_base,
            tap_ratio=round(ends[1].base_kv / ends[0].base_kv / ratio, 12),
        )

    def _ends(self, element: Element) -> tuple[Bus, Bus]:
        return self._nodes.at(element, 1), self._nodes.at(element, 2)

    def _add_two_ended(self, branch: Branch, element: Element) -> None:
        one, two = self._ends(element)
        self._rate(branch, (element, "ONE", one), (element, "TWO", two))
        branch.in_service = all(self._nodes.is_connected(element, side) for side in (1, 2))
        self._draft.branches.append(branch)

    def _add_lines(self) -> None:
        for line in self._elements["lines"]:
            z_ohm, b_siemens = complex(line["r"], line["x"]), line["b1"] + line["b2"]
            self._add_two_ended(self._branch(line, self._ends(line), z_ohm, b_siemens), line)

    def _winding(self, element: Element, ends: tuple[Bus, Bus], side: object = "") -> Branch:
        r, x, b = (element[f"{part}{side}_at_current_tap"] for part in "rxb")
        branch = self._branch(element, ends, complex(r, x), b, element[f"rho{side}"])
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
            self._rate(leg, (transformer, side, bus))
            leg.in_service = self._nodes.is_connected(transformer, number)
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
            r, x, b = (pair[0][part] + pair[1][part] for part in "rxb")
            self._add_halves(self._branch(tie, ends, complex(r, x), b), pair)
        generation = {each["id"]: each for each in self._elements["boundary_lines_generation"]}
        for half in halves.values():
            near = self._nodes.at(half)
            far = self._inner_bus(f"{self._ids[half['id']]}/border", near, half)
            far.border = True
            far.load_mw, far.load_mvar = given_or(half["p0"], 0.0), given_or(half["q0"], 0.0)
            far.load_mw -= given_or(generation.get(half["id"], {}).get("target_p", 0.0), 0.0)
            self._draft.buses.append(far)
            line = self._branch(half, (near, far), complex(half["r"], half["x"]), half["b"])
            self._add_halves(line, [half])
            self._draft.note("border lines, whose exchange can be cut but not raised", line.id)

    def _add_halves(self, branch: Branch, halves: list[Element]) -> None:
        self._rate(branch, *((half, "NONE", self._nodes.at(half)) for half in halves))
        branch.in_service = all(map(self._nodes.is_connected, halves))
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
                in_service=all(map(self._nodes.is_connected, ends)),
            )
            if allowed := ranges.get(line["id"]):
                link.min_mw = -min(link.max_mw, allowed["opr_from_cs2_to_cs1"])
                link.max_mw = min(link.max_mw, allowed["opr_from_cs1_to_cs2"])
            if self._elements.network.source_format == "CGMES":
                self._rate_by_converters(link, ends)
            if droops.get(line["id"], {}).get("enabled"):
                self._draft.assume("DC lines that emulate AC lines hold their set point", link.id)
            self._draft.links.append(link)
            self._draft.note(LOSSLESS_LINKS, link.id)

    def _rate_by_converters(self, link: Link, stations: list[Element]) -> None:
        """pypowsybl rates every DC line of a CGMES model by its schedule."""
        limits_mw = [self._model.value(each["id"], "ACDCConverter.maxP") for each in stations]
        if any(limits_mw):
            link.max_mw = min(filter(None, limits_mw))
        else:
            rate_by_schedule(self._draft, link)


def _loss_share(line: Element, stations: list[Element]) -> float:
    """In the rectifier, the line's resistance and the inverter, at the set point."""
    rectified, inverted = (1 - given_or(each["loss_factor"], 0.0) / 100 for each in stations)
    in_line = line["r"] * rectified * given_or(line["target_p"], 0.0) / line["nominal_v"] ** 2
    return min(max(1 - rectified * (1 - in_line) * inverted, 0.0), 1.0)
