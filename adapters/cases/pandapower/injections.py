"""The loads, shunts and units of a pandapower network, by its own conventions."""

import math

from adapters.cases.draft import Draft, Generator, Load
from adapters.cases.pandapower.buses import Buses
from adapters.cases.pandapower.files import Element, Net
from adapters.cases.topology import choose_ids, hold_to_output
from adapters.text.names import tidy
from models.errors import InputError

LOADS = "load", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward"
UNITS = "ext_grid", "gen", "sgen", "storage"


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
    )
    draft.generators.append(unit)
    if element.kind == "storage":
        _make_storage(unit, element, draft)
    elif element.kind == "ext_grid" or element.get("slack"):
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
        remark = draft.assume if unit.in_service and unit.p_mw > 0 else draft.note
        remark("storage with no soc_percent is empty until stored_mwh is given", unit.id)
