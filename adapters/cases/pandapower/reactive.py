"""What the units and compensators of a pandapower network do with reactive power."""

import math
from collections import defaultdict

from adapters.cases.draft import Compensator, CurvePoint, Draft
from adapters.cases.pandapower.buses import Buses
from adapters.cases.pandapower.files import Element, Net
from adapters.cases.pandapower.injections import UNITS
from adapters.cases.topology import add_compensator, plausible_pu

COMPENSATORS = "svc", "ssc"
_INJECTED = {"sgen": 1, "storage": -1}
"""The sign of `q_mvar`, for the units that hold it."""


def add_voltage_control(net: Net, buses: Buses, draft: Draft) -> None:
    """The draft has the units already."""
    curves = defaultdict(list)
    for row in net["q_capability_curve_table"]:
        point = CurvePoint(row["p_mw"], row["q_min_mvar"], row["q_max_mvar"])
        curves[row["id_q_capability_curve"]].append(point)
    for each, unit in zip((x for kind in UNITS for x in net[kind]), draft.generators, strict=True):
        if sign := _INJECTED.get(each.kind):
            unit.q_set_mvar = sign * each.get("q_mvar", 0.0) * each.get("scaling", 1.0)
        if each.get("reactive_capability_curve"):
            unit.curve = tuple(curves[each.get("id_q_capability_characteristic")])
    for each in (each for kind in COMPENSATORS for each in net[kind]):
        add_compensator(draft, _compensator(each, buses))


def thyristor_siemens(element: Element, firing_degrees: float) -> float:
    """The susceptance of a capacitor beside a reactor that conducts for a part of each cycle."""
    angle = math.radians(firing_degrees)
    conducting = (2 * (math.pi - angle) + math.sin(2 * angle)) / math.pi
    return -conducting / element["x_l_ohm"] - 1 / element["x_cvar_ohm"]


def _compensator(element: Element, buses: Buses) -> Compensator:
    bus, controls = buses.at(element), element.get("controllable", True)
    found = Compensator(
        id=element.text() or f"{element.kind}{element.index}",
        place=element.place,
        bus=bus.id,
        v_set_pu=plausible_pu(element.get("set_vm_pu", 1.0)),
        in_service=buses.is_live(element, "bus"),
    )
    if element.kind == "svc":
        ends = element.get("min_angle_degree", 90.0), element.get("max_angle_degree", 180.0)
        angles = ends if controls else 2 * [element["thyristor_firing_angle_degree"]]
        found.b_min_mvar, found.b_max_mvar = sorted(
            thyristor_siemens(element, angle) * bus.base_kv**2 for angle in angles
        )
    elif controls:
        found.q_min_mvar, found.q_max_mvar = -math.inf, math.inf
    else:
        found.q_set_mvar = 0.0
    return found
