"""The loads, shunts and units of a pandapower network, by its own conventions."""

import math
import re
from collections import defaultdict

from adapters.cases.draft import Draft, Generator, Load
from adapters.cases.pandapower.buses import Buses
from adapters.cases.pandapower.files import Element, Net
from adapters.cases.topology import choose_ids, first_joined, hold_to_output
from adapters.text.names import tidy
from models.errors import InputError

LOADS = "load", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward"
UNITS = "ext_grid", "gen", "sgen", "storage"
_INTERMITTENT = re.compile(r"(?<![a-z])((pv|wp|wt)(?![a-z])|wind|solar|photovolt)")
_MOST_LOSSES = 0.1
"""Of all the power in an island. A result that is further out is of an earlier state."""


def add_loads(net: Net, buses: Buses, draft: Draft) -> None:
    loads, taken = [each for kind in LOADS for each in net[kind]], {bus.id for bus in draft.buses}
    # In loads_mw, a name that a bus has too would mean the bus.
    names = ["" if tidy(each.text()) in taken else each.text() for each in loads]
    ids = choose_ids({at: (names[at], f"{x.kind}{x.index}") for at, x in enumerate(loads)})
    for at, each in enumerate(loads):
        live = buses.is_live(each, "bus")
        power = _power_mva(each) if live or "p_mw" in each or each.kind != "load" else 0j
        draft.loads.append(
            Load(
                id=ids[at],
                place=each.place,
                name=tidy(each.text()),
                bus=buses.at(each).id,
                load_mw=power.real,
                load_mvar=power.imag,
                in_service=live,
            )
        )
        if live and each.kind.startswith("asymmetric"):
            draft.assume("unbalanced elements are summed over their phases, as load", ids[at])
        elif live and each.kind.endswith("ward"):
            buses.at(each).shunt_mw += each["pz_mw"]
            buses.at(each).shunt_mvar -= each["qz_mvar"]
            draft.note("ward equivalents are taken as a load and a shunt")


def _power_mva(load: Element) -> complex:
    if load.kind.endswith("ward"):
        return complex(load["ps_mw"], load["qs_mvar"])
    if load.kind == "motor":
        drawn_mw = load["pn_mech_mw"] * load["loading_percent"] / load["efficiency_percent"]
        power = drawn_mw * complex(1, math.tan(math.acos(load["cos_phi"])))
    elif load.kind == "load":
        power = complex(load["p_mw"], load.get("q_mvar", 0.0))
    else:
        power = sum(complex(load[f"p_{x}_mw"], load[f"q_{x}_mvar"]) for x in "abc")
    return power * load.get("scaling", 1.0) * (-1 if load.kind == "asymmetric_sgen" else 1)


def add_shunts(net: Net, buses: Buses) -> None:
    steps = {(x["id_characteristic"], x["step"]): x for x in net["shunt_characteristic_table"]}
    for shunt in net["shunt"]:
        if not buses.is_live(shunt, "bus"):
            continue
        bus, row, scale = buses.at(shunt), shunt, shunt.get("step", 1)
        if shunt.get("step_dependency_table"):
            if (step := (shunt["id_characteristic_table"], shunt["step"])) not in steps:
                raise InputError(f"{shunt.place}: shunt_characteristic_table lacks its step")
            row, scale = steps[step], 1
        if bus.base_kv and shunt.get("vn_kv"):
            scale *= (bus.base_kv / shunt["vn_kv"]) ** 2
        bus.shunt_mw += row["p_mw"] * scale
        bus.shunt_mvar -= row["q_mvar"] * scale


def add_unit(element: Element, name: str, buses: Buses, draft: Draft) -> None:
    unit = Generator(
        id=name,
        place=element.place,
        name=tidy(element.text()),
        bus=buses.at(element).id,
        p_max_mw=element.limit("max_p_mw", math.inf),
        p_min_mw=element.limit("min_p_mw", 0.0),
        p_mw=element.get("p_mw", math.nan) * element.get("scaling", 1.0),
        q_min_mvar=element.limit("min_q_mvar", -math.inf),
        q_max_mvar=element.limit("max_q_mvar", math.inf),
        v_set_pu=element.get("vm_pu", 1.0),
        in_service=buses.is_live(element, "bus"),
        intermittent=bool(_INTERMITTENT.search(element.text("type").lower())),
    )
    draft.generators.append(unit)
    if element.kind == "storage":
        _make_storage(unit, element, draft)
    elif _is_slack(element):
        # A slack gives whatever balances the grid, within any limits that it states.
        if unit.p_max_mw < 0:
            draft.assume("slacks that can only consume are given no capacity", unit.id)
            unit.p_max_mw = unit.p_min_mw = 0.0
    elif not element.get("controllable", element.kind == "gen"):
        hold_to_output(draft, unit, "units that are not controllable")
    elif unit.p_max_mw == math.inf:
        hold_to_output(draft, unit, "units with no max_p_mw")
    elif unit.p_max_mw <= 0 and min(unit.p_max_mw, unit.p_mw) < 0:
        hold_to_output(draft, unit, "units that can only consume")


def settle_slacks(net: Net, draft: Draft) -> None:
    """A slack has no set point. It gives its result, or else whatever balances its island."""
    joined = [(x.from_bus, x.to_bus) for x in draft.branches if x.in_service]
    joined += [(x.from_bus, x.to_bus) for x in draft.switches if x.closed]
    island = first_joined([bus.id for bus in draft.buses], joined)
    drawn = [(bus.id, bus.shunt_mw) for bus in draft.buses]
    drawn += [(load.bus, load.load_mw) for load in draft.loads if load.in_service]
    for link in (link for link in draft.links if link.in_service):
        drawn += (link.from_bus, link.p_mw), (link.to_bus, -link.p_mw)
    results = (row for row in (*net["res_ext_grid"], *net["res_gen"]) if net.is_solved)
    results_mw = {(row.kind, row.index): row.get("p_mw", math.nan) for row in results}
    slacks: dict[str, list[tuple[Generator, float]]] = defaultdict(list)
    for each, unit in zip((x for kind in UNITS for x in net[kind]), draft.generators, strict=True):
        if unit.in_service and _is_slack(each):
            solved_mw = results_mw.get((f"res_{each.kind}", each.index), math.nan)
            slacks[island[unit.bus]].append((unit, solved_mw))
        elif unit.in_service and not math.isnan(unit.p_mw):
            drawn.append((unit.bus, -unit.p_mw))
    lack_mw, size_mw = defaultdict[str, float](float), defaultdict[str, float](float)
    for bus, mw in drawn:
        lack_mw[island[bus]] += mw
        size_mw[island[bus]] += abs(mw)
    for where, found in slacks.items():
        unexplained_mw = abs(sum(mw for _, mw in found) - lack_mw[where])
        for unit, solved_mw in found:
            if unexplained_mw <= _MOST_LOSSES * size_mw[where]:
                unit.p_mw = solved_mw
                continue
            unit.p_mw = min(lack_mw[where] / len(found), unit.p_max_mw)
            if len(found) > 1:
                draft.assume("slacks with no result share the balance equally", unit.id)


def _is_slack(unit: Element) -> bool:
    return unit.kind == "ext_grid" or bool(unit.get("slack"))


def _make_storage(unit: Generator, storage: Element, draft: Draft) -> None:
    """pandapower counts charging as positive."""
    unit.p_mw = 0.0 - unit.p_mw
    unit.p_max_mw = max(-unit.p_min_mw or storage.get("sn_mva", abs(unit.p_mw)), 0.0)
    unit.p_min_mw = 0.0
    if not storage.get("controllable", unit.p_mw >= 0):
        hold_to_output(draft, unit, "storage units that are not controllable")
    held_mwh = storage.get("max_e_mwh", 0.0) * storage.get("soc_percent", 0.0) / 100
    unit.stored_mwh = max(held_mwh - storage.get("min_e_mwh", 0.0), 0.0)
    if "soc_percent" not in storage:
        draft.remark(unit, "storage with no soc_percent is empty until stored_mwh is given")
