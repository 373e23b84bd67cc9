"""What the units, compensators and converters of a pypowsybl network do with reactive power."""

import math
from collections import defaultdict

from adapters.cases.draft import Compensator, CurvePoint, Draft, Link
from adapters.cases.powsybl.elements import Element, Elements, given_or, naming
from adapters.cases.powsybl.nodes import Nodes
from adapters.cases.topology import add_compensator, add_converter, plausible_pu


def add_voltage_control(elements: Elements, nodes: Nodes, draft: Draft) -> None:
    """The draft has the generators and then the batteries, in pypowsybl's order."""
    curves = defaultdict(list)
    for point in elements["reactive_capability_curve_points"]:
        curves[point["id"]].append(CurvePoint(point["p"], point["min_q"], point["max_q"]))
    for each, unit in zip(
        (*elements["generators"], *elements["batteries"]), draft.generators, strict=True
    ):
        unit.curve = tuple(curves[each["id"]])
        if not each.get("voltage_regulator_on"):
            unit.q_set_mvar = given_or(each["target_q"], 0.0)
        elif _is_remote(each):
            unit.v_local_pu = _local_pu(each, elements, nodes)
    for each in elements["static_var_compensators"]:
        bus = nodes.at(each)
        compensator = Compensator(
            id=naming(each)[0],
            place=draft.place,
            bus=bus.id,
            v_set_pu=_local_pu(each, elements, nodes),
            b_min_mvar=max(each["b_min"] * bus.base_kv**2, -1e6),
            b_max_mvar=min(each["b_max"] * bus.base_kv**2, 1e6),
            in_service=nodes.is_connected(each),
        )
        if not each["regulating"]:
            compensator.q_set_mvar = 0.0
        elif each["regulation_mode"] != "VOLTAGE":
            # Unlike a generator's, its set point is what it draws.
            compensator.q_set_mvar = 0.0 - given_or(each["target_q"], 0.0)
        add_compensator(draft, compensator)


def add_converters(
    link: Link, stations: list[Element], elements: Elements, nodes: Nodes, draft: Draft
) -> None:
    for end, station in enumerate(stations):
        if "power_factor" in station:
            angle = math.acos(min(abs(station["power_factor"]) or 1.0, 1.0))
            add_converter(draft, link, end, q_set_mvar=-abs(link.p_mw) * math.tan(angle))
            continue
        holds_voltage = station["voltage_regulator_on"]
        add_converter(
            draft,
            link,
            end,
            v_set_pu=_local_pu(station, elements, nodes),
            q_set_mvar=math.nan if holds_voltage else given_or(station["target_q"], 0.0),
            q_min_mvar=given_or(station["min_q_at_target_p"], -math.inf),
            q_max_mvar=given_or(station["max_q_at_target_p"], math.inf),
        )


def _is_remote(element: Element) -> bool:
    return bool(element["bus_id"]) and element["regulated_bus_id"] not in ("", element["bus_id"])


def _local_pu(element: Element, elements: Elements, nodes: Nodes) -> float:
    """Its set point. If that is for another bus, what the file says it takes at its own."""
    base_kv = nodes.at(element).base_kv
    if not _is_remote(element):
        return plausible_pu(element["target_v"] / base_kv)
    own, remote = (elements.by_id("buses")[element[x]] for x in ("bus_id", "regulated_bus_id"))
    remote_kv = elements.by_id("voltage_levels")[remote["voltage_level_id"]]["nominal_v"]
    solved_pu = plausible_pu(own["v_mag"] / base_kv, plausible_pu(element["target_v"] / remote_kv))
    return plausible_pu(element.get("equivalent_local_target_v", math.nan) / base_kv, solved_pu)
