"""The generators and batteries of a pypowsybl network."""

import math
from collections import defaultdict

import numpy as np

from adapters.cases.draft import Draft, Generator
from adapters.cases.powsybl.cgmes import Model
from adapters.cases.powsybl.elements import Element, Elements, given_or, label
from adapters.cases.powsybl.nodes import Nodes
from adapters.cases.powsybl.reactive import add_voltage_control
from adapters.cases.topology import hold_to_output, plausible_pu
from adapters.text.names import tidy


def add_units(
    elements: Elements, model: Model, nodes: Nodes, ids: dict[str, str], draft: Draft
) -> None:
    """`ids` gives our id for each of pypowsybl's."""
    machines = [(x, _unit(x, ids[x["id"]], nodes, draft)) for x in elements["generators"]]
    by_generating_unit = defaultdict(list)
    for each, unit in machines:
        if whole := model[each["id"]].get("RotatingMachine.GeneratingUnit"):
            by_generating_unit[whole].append((each, unit))
            unit.ramp_mw_per_minute = model.value(whole, "GeneratingUnit.raiseRampRate") or math.nan
    for together in by_generating_unit.values():
        if len(together) > 1:
            _share(together, draft)
    for each, unit in machines:
        kind = each.get("CGMES.originalClass")
        if kind == "EquivalentInjection":
            # These stand for a neighbouring grid, which is not bound to give more than it does.
            hold_to_output(draft, unit, "equivalent injections")
        elif unit.p_max_mw <= 0 and min(unit.p_max_mw, unit.p_mw) < 0:
            hold_to_output(draft, unit, "units that can only consume")
        elif unit.p_max_mw == math.inf and (kind == "SynchronousMachine" or each["condenser"]):
            hold_to_output(draft, unit, "machines with no limit")
    for each in elements["batteries"]:
        battery = _unit(each, ids[each["id"]], nodes, draft)
        battery.stored_mwh = 0.0
        draft.remark(battery, "batteries are empty until stored_mwh is given")
    add_voltage_control(elements, nodes, draft)


def _unit(element: Element, name: str, nodes: Nodes, draft: Draft) -> Generator:
    bus = nodes.at(element)
    unit = Generator(
        id=name,
        place=draft.place,
        name=tidy(label(element)),
        bus=bus.id,
        p_max_mw=given_or(element["max_p"], math.inf),
        p_min_mw=given_or(element["min_p"], 0.0),
        p_mw=element["target_p"],
        q_min_mvar=given_or(element.get("min_q_at_target_p", math.nan), -math.inf),
        q_max_mvar=given_or(element.get("max_q_at_target_p", math.nan), math.inf),
        v_set_pu=plausible_pu(element.get("target_v", math.nan) / bus.base_kv),
        in_service=nodes.is_connected(element),
        intermittent=element.get("energy_source") in ("WIND", "SOLAR"),
    )
    draft.generators.append(unit)
    return unit


def _share(machines: list[tuple[Element, Generator]], draft: Draft) -> None:
    """pypowsybl gives each machine of a CGMES generating unit the limits of the whole.

    They are shared by rated power, but each machine keeps at least what it is giving.
    """
    size = np.array([each["rated_s"] for each, _ in machines])
    share = size / size.sum() if (size > 0).all() else np.full(len(size), 1 / len(size))
    whole_mw = machines[0][1].p_max_mw
    output_mw = np.array([given_or(x.p_mw, 0.0) * x.in_service for _, x in machines]).clip(0)
    if 0 < output_mw.sum() <= whole_mw < math.inf:
        spare_mw = (share * whole_mw - output_mw).clip(0)
        spare_mw *= (whole_mw - output_mw.sum()) / (spare_mw.sum() or 1.0)
        share = (output_mw + spare_mw) / whole_mw
    for (_, unit), part in zip(machines, share.tolist(), strict=True):
        unit.p_max_mw = round(unit.p_max_mw * part, 9)
        unit.p_min_mw *= part
        unit.ramp_mw_per_minute *= part
        draft.remark(unit, "machines of one generating unit share its capacity, and fail apart")
