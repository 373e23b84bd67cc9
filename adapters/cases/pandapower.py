"""A pandapower network, saved as JSON, as a draft."""

import copy
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from adapters.cases.draft import Branch, Bus, Draft, Generator, Link
from adapters.cases.topology import (
    add_three_winding,
    choose_ids,
    hold_to_output,
    merge_switched,
    retire_loops,
    settle_consumers,
)
from adapters.extras import require
from adapters.text import read_text
from models.errors import InputError
from models.grid.grid import BASE_MVA

Element = dict[str, Any]

_BRANCHES = "line", "trafo", "trafo3w", "impedance"
_UNITS = "ext_grid", "gen", "sgen", "storage"
_DROPPED = "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc"
_WINDINGS = "hv", "mv", "lv"
# What pandapower's converters write for a line with no limit.
_UNLIMITED_KA = 99_999


def read_pandapower(path: Path) -> Draft:
    text = read_text(path)
    if "pandapowerNet" not in text:
        raise InputError(f"{path}: this JSON is not a pandapower network")
    pandapower = require("pandapower", "pandapower", f"{path}: reading a pandapower network")
    try:
        with warnings.catch_warnings(action="ignore"):
            # Controllers are objects of any class, and play no part here.
            net = pandapower.from_json_string(text, convert=True, omit_tables=["controller"])
            per_unit = _per_unit_branches(pandapower, net)
    except Exception as error:  # It raises whatever its parts do.
        raise InputError(f"{path}: pandapower cannot read it: {error}") from None
    draft = Draft(path.stem, str(path), frequency_hz=float(net.f_hz))
    reader = _Reader(net, draft)
    reader.add_loads()
    reader.add_units()
    reader.add_branches(per_unit)
    reader.add_links()
    retire_loops(draft)
    settle_consumers(draft)
    return draft


def _per_unit_branches(pandapower: ModuleType, net: Any) -> list[list[float]]:
    """MATPOWER rows for all branches, so that tap changers mean what they do in pandapower.

    They are worked out on a bare copy with everything in service, which keeps them in order.
    """
    from pandapower.converter.pypower.to_ppc import to_ppc

    bare = pandapower.create_empty_network(f_hz=net.f_hz, sn_mva=BASE_MVA)
    for kind in ("bus", *_BRANCHES):
        bare[kind] = net[kind].assign(in_service=True)
    if "trafo_characteristic_table" in net:
        bare["trafo_characteristic_table"] = copy.deepcopy(net["trafo_characteristic_table"])
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    case = to_ppc(bare, trafo_model="pi", check_connectivity=False, init="flat", mode="pf")
    return case["branch"].real.tolist()


class _Reader:
    def __init__(self, net: Any, draft: Draft) -> None:
        self._net, self._draft = net, draft
        self._live = set(net.bus.index[net.bus.in_service])
        self._ids = choose_ids(
            {
                (kind, each["index"]): (_name(each), f"{kind}{each['index']}")
                for kind in (*_UNITS, *_BRANCHES, "dcline")
                for each in self._all(kind)
            }
        )
        switches = self._all("switch")
        self._open = {(x["et"], x["element"], x["bus"]) for x in switches if not x["closed"]}
        closed = [(x["bus"], x["element"]) for x in switches if x["closed"] and x["et"] == "b"]
        self._buses = self._add_buses([ends for ends in closed if self._live.issuperset(ends)])
        for kind in _DROPPED:
            for each in self._all(kind):
                draft.note(f"{kind} elements, left out", _name(each) or str(each["index"]))

    def _all(self, kind: str) -> list[Element]:
        """Rows as dictionaries, without the values that are not given."""
        if kind not in self._net:
            return []
        table = self._net[kind].astype(object)
        rows = table.where(table.notna(), None).to_dict("index")
        return [
            {key: value for key, value in row.items() if value is not None} | {"index": index}
            for index, row in rows.items()
        ]

    def _in_service(self, kind: str) -> Iterator[tuple[Element, Bus]]:
        for each in self._all(kind):
            if each["in_service"] and each["bus"] in self._live:
                yield each, self._bus(each["bus"])

    def _bus(self, index: int) -> Bus:
        if index not in self._buses:
            raise InputError(f"{self._draft.place}: an element is at bus {index}, which is missing")
        return self._buses[index]

    def _add_buses(self, closed: list[tuple[int, int]]) -> dict[int, Bus]:
        rows = {row["index"]: row for row in self._all("bus")}
        first = merge_switched(list(rows), closed)
        names = {index: _name(rows[index]) for index in first.values()}
        # Buses named by number, as from MATPOWER, would clash with their indices as stand-ins.
        prefix = "bus" if any(names.values()) else ""
        ids = choose_ids({index: (name, f"{prefix}{index}") for index, name in names.items()})
        buses = {
            index: Bus(
                id=name,
                place=self._draft.place,
                area=_name(rows[index], "zone") or "1",
                base_kv=rows[index]["vn_kv"],
                v_min_pu=rows[index].get("min_vm_pu") or 0.9,
                v_max_pu=rows[index].get("max_vm_pu") or 1.1,
            )
            for index, name in ids.items()
        }
        self._draft.buses += buses.values()
        if closed:
            self._draft.note("buses joined by closed switches are merged, and switches never fail")
        return {index: buses[first[index]] for index in rows}

    def add_loads(self) -> None:
        for load, bus in self._in_service("load"):
            bus.load_mw += load.get("p_mw", math.nan) * load["scaling"]
            bus.load_mvar += load.get("q_mvar", 0.0) * load["scaling"]
        for motor, bus in self._in_service("motor"):
            shaft_mw = motor["pn_mech_mw"] * motor["loading_percent"] * motor["scaling"]
            bus.load_mw += (load_mw := shaft_mw / motor["efficiency_percent"])
            bus.load_mvar += load_mw * math.tan(math.acos(motor["cos_phi"]))
        for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
            for each, bus in self._in_service(kind):
                bus.load_mw += sign * each["scaling"] * sum(each[f"p_{x}_mw"] for x in "abc")
                bus.load_mvar += sign * each["scaling"] * sum(each[f"q_{x}_mvar"] for x in "abc")
                self._draft.note("unbalanced elements are summed over their phases, as load")
        for ward, bus in (*self._in_service("ward"), *self._in_service("xward")):
            bus.load_mw += ward["ps_mw"]
            bus.load_mvar += ward["qs_mvar"]
            bus.shunt_mw += ward["pz_mw"]
            bus.shunt_mvar -= ward["qz_mvar"]
            self._draft.note("ward equivalents are taken as a load and a shunt")
        for shunt, bus in self._in_service("shunt"):
            scale = shunt["step"] * (bus.base_kv / shunt.get("vn_kv", bus.base_kv)) ** 2
            bus.shunt_mw += shunt["p_mw"] * scale
            bus.shunt_mvar -= shunt["q_mvar"] * scale

    def add_units(self) -> None:
        for kind in _UNITS:
            for each in self._all(kind):
                unit = Generator(
                    id=self._ids[kind, each["index"]],
                    place=self._draft.place,
                    bus=self._bus(each["bus"]).id,
                    p_max_mw=_limit(each, "max_p_mw", math.inf),
                    p_min_mw=_limit(each, "min_p_mw", 0.0),
                    p_mw=each.get("p_mw", math.nan) * each.get("scaling", 1.0),
                    q_min_mvar=_limit(each, "min_q_mvar", -math.inf),
                    q_max_mvar=_limit(each, "max_q_mvar", math.inf),
                    v_set_pu=each.get("vm_pu", 1.0),
                    in_service=each["in_service"] and each["bus"] in self._live,
                )
                self._draft.generators.append(unit)
                if kind == "storage":
                    self._make_storage(unit, each)
                elif kind != "ext_grid" and unit.p_max_mw == math.inf:
                    hold_to_output(
                        self._draft, unit, self._bus(each["bus"]), "units with no max_p_mw"
                    )
                elif kind == "sgen" and not each.get("controllable", True):
                    hold_to_output(
                        self._draft, unit, self._bus(each["bus"]), "sgens that are not controllable"
                    )

    def _make_storage(self, unit: Generator, storage: Element) -> None:
        """pandapower counts charging as positive."""
        unit.p_max_mw = -unit.p_min_mw or storage.get("sn_mva", abs(unit.p_mw))
        unit.p_min_mw, unit.p_mw = 0.0, max(-unit.p_mw, 0.0)
        held_mwh = storage.get("max_e_mwh", 0.0) * storage.get("soc_percent", 0.0) / 100
        unit.stored_mwh = max(held_mwh - storage.get("min_e_mwh", 0.0), 0.0)
        if "soc_percent" not in storage:
            self._draft.note(
                "storage with no soc_percent, empty until stored_mwh is given", unit.id
            )

    def add_branches(self, per_unit: list[list[float]]) -> None:
        rows = iter(per_unit)
        for line in self._all("line"):
            current_ka = line.get("max_i_ka", _UNLIMITED_KA)
            size_mva = math.sqrt(3) * self._bus(line["from_bus"]).base_kv * current_ka
            size_mva = size_mva if current_ka < _UNLIMITED_KA else 0.0
            self._add_branch("line", line, ("from_bus", "to_bus"), size_mva, next(rows))
        for trafo in self._all("trafo"):
            self._add_branch("trafo", trafo, ("hv_bus", "lv_bus"), trafo["sn_mva"], next(rows))
            self._draft.note(
                "taps and phase shifts stay where they are, and iron losses are left out"
            )
        transformers = self._all("trafo3w")
        by_winding = [[next(rows) for _ in transformers] for _ in _WINDINGS]
        for transformer, *windings in zip(transformers, *by_winding, strict=True):
            self._add_three_winding(transformer, windings)
        for each in self._all("impedance"):
            self._add_branch("impedance", each, ("from_bus", "to_bus"), each["sn_mva"], next(rows))
            self._draft.note("impedances are rated at sn_mva, and taken as symmetrical")

    def _add_branch(
        self, kind: str, element: Element, ends: tuple[str, str], size_mva: float, row: list[float]
    ) -> None:
        name, buses = self._ids[kind, element["index"]], [element[end] for end in ends]
        branch = self._branch(name, self._bus(buses[0]), self._bus(buses[1]), row)
        branch.rating_mw = _rating_mw(element, size_mva)
        branch.in_service = all(self._is_closed(kind[0], element, bus) for bus in buses)
        self._draft.branches.append(branch)
        if element.get("parallel", 1) > 1:
            self._draft.note("parallel circuits in one element, which fail together", name)

    def _add_three_winding(self, element: Element, rows: list[list[float]]) -> None:
        name, high = self._ids["trafo3w", element["index"]], self._bus(element["hv_bus"])
        star = Bus(id=f"{name}/star", place=high.place, area=high.area, base_kv=high.base_kv)
        windings = []
        for side, row in zip(_WINDINGS, rows, strict=True):
            ends = (high, star) if side == "hv" else (star, self._bus(element[f"{side}_bus"]))
            windings.append(winding := self._branch(f"{name}/{side}", *ends, row))
            winding.rating_mw = _rating_mw(element, element[f"sn_{side}_mva"])
            winding.in_service = self._is_closed("t3", element, element[f"{side}_bus"])
        add_three_winding(self._draft, star, windings, name)

    def _is_closed(self, switch_kind: str, element: Element, bus: int) -> bool:
        is_open = (switch_kind, element["index"], bus) in self._open
        return element["in_service"] and bus in self._live and not is_open

    def _branch(self, name: str, from_bus: Bus, to_bus: Bus, row: list[float]) -> Branch:
        return Branch(
            id=name,
            place=self._draft.place,
            from_bus=from_bus.id,
            to_bus=to_bus.id,
            r_pu=row[2],
            x_pu=row[3],
            b_pu=row[4],
            tap_ratio=round(row[8], 12),
            shift_deg=row[9],
        )

    def add_links(self) -> None:
        for line in self._all("dcline"):
            limit_mw = _limit(line, "max_p_mw", abs(line["p_mw"]))
            ends = line["from_bus"], line["to_bus"]
            link = Link(
                id=self._ids["dcline", line["index"]],
                place=self._draft.place,
                from_bus=self._bus(ends[0]).id,
                to_bus=self._bus(ends[1]).id,
                min_mw=_limit(line, "min_p_mw", -limit_mw if line["p_mw"] < 0 else 0.0),
                max_mw=limit_mw,
                in_service=line["in_service"] and self._live.issuperset(ends),
            )
            self._draft.links.append(link)
            self._draft.note("DC lines, lossless, and one-way without a negative min_p_mw", link.id)


def _name(element: Element, column: str = "name") -> str:
    name = element.get(column, "")
    return f"{name:.15g}" if isinstance(name, float) else str(name)


def _limit(element: Element, column: str, otherwise: float) -> float:
    return value if abs(value := element.get(column, math.inf)) < 1e9 else otherwise


def _rating_mw(element: Element, size_mva: float) -> float:
    share = element.get("df", 1.0) * element.get("max_loading_percent", 100.0) / 100
    return float(f"{size_mva * share * element.get('parallel', 1):.9g}")
