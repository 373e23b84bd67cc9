"""Power electronics: DC lines and FACTS devices."""

import math

from adapters.cases.draft import Branch, Bus, Compensator, Draft, Link
from adapters.cases.psse.buses import JUMPER_PU, Busbars
from adapters.cases.psse.records import Record, Tables
from adapters.cases.topology import (
    LOSSLESS_LINKS,
    add_compensator,
    add_converter,
    plausible_pu,
    rate_by_schedule,
)
from adapters.text.names import tidy

_IN_AMPERES = 2
_HOLDS_POWER = _HOLDS_POWER_FACTOR = 2
_CONVERTER_MVAR_PER_MW = 0.5
"""Usual for a line-commutated converter."""
_BYPASSED, _FIXED_IMPEDANCE, _HOLDS_FLOW = 2, 3, (1, 5, 6)


def add_facts_devices(tables: Tables, buses: Busbars, draft: Draft) -> None:
    for record in tables["facts"]:
        own = record.text("name")
        name, mode = tidy(f"FactsDevice-{own}"), record.code("mode", most=8)
        if not record.whole("jbus"):
            most_mvar = abs(record.number("shmx", 9999.0))
            statcom = Compensator(
                id=name,
                place=record.place,
                bus=buses.at(record, "ibus", "A", own).id,
                v_set_pu=plausible_pu(record.number("vset", 1.0)),
                q_min_mvar=-most_mvar,
                q_max_mvar=most_mvar,
                in_service=mode > 0,
            )
            add_compensator(draft, statcom)
            continue
        ends = buses.at(record, "ibus", "A", own), buses.at(record, "jbus", "A", own)
        if mode in _HOLDS_FLOW:
            link = _add_link(draft, record, name, ends, record.number("pdes"), in_service=True)
            link.min_mw, link.max_mw = min(link.p_mw, 0), max(link.p_mw, 0)
            draft.assume("FACTS devices that hold a flow carry from 0 up to their set point", name)
            continue
        z_pu = complex(0, JUMPER_PU if mode == _BYPASSED else record.number("linx", 0.05))
        if mode == _FIXED_IMPEDANCE:
            z_pu = complex(record.number("set1"), record.number("set2") or JUMPER_PU)
        elif mode > _FIXED_IMPEDANCE:
            draft.assume("FACTS devices that insert a voltage are taken as their reactance", name)
        draft.branches.append(
            Branch(
                id=name,
                place=record.place,
                from_bus=ends[0].id,
                to_bus=ends[1].id,
                r_pu=z_pu.real * buses.rebase,
                x_pu=z_pu.imag * buses.rebase,
                rating_mw=record.number("imx"),
                in_service=mode > 0,
            )
        )


def add_dc_lines(tables: Tables, buses: Busbars, draft: Draft) -> None:
    for record in tables["twotermdc"]:
        own, mode = record.text("name"), record.code("mdc", 0, most=2)
        ends = buses.at(record, "ipr", "D", own), buses.at(record, "ipi", "D", own)
        # The sign says only at which end the power is held.
        p_mw = abs(record.number("setvl"))
        p_mw *= record.number("vschd") / 1000 if mode == _IN_AMPERES else 1
        link = _add_link(draft, record, tidy(f"TwoTerminalDc-{own}"), ends, p_mw, mode > 0)
        rate_by_schedule(draft, link)
        draft.remark(link, LOSSLESS_LINKS)
        for end in 0, 1:
            add_converter(draft, link, end, q_set_mvar=-_CONVERTER_MVAR_PER_MW * p_mw)
        draft.note("DC lines whose converters are taken to draw half their MW in Mvar", link.id)
    for record in tables["vscdc"]:
        _add_vsc_line(record, buses, draft)
    for record in tables["ntermdc"]:
        converters = [x for x in tables["ntermdcconv"] if x.text("name") == record.text("name")]
        for pole, held_by in (("", "vconv"), ("/negative", "vconvn")):
            members = [x for x in converters if (x.number("cnvcod", 1) < 0) == bool(pole)]
            if members:
                _add_pole(record, pole, abs(record.whole(held_by)), members, buses, draft)


def _add_vsc_line(record: Record, buses: Busbars, draft: Draft) -> None:
    own = record.text("name")
    ends = buses.at(record, "ibus1", "V", own), buses.at(record, "ibus2", "V", own)
    controls = [record.code(f"type{n}", most=2) for n in (1, 2)]
    # DCSET is what the converter that holds the power feeds into its bus.
    p_mw = -record.number("dcset1") if controls[0] == _HOLDS_POWER else record.number("dcset2")
    p_mw = p_mw if _HOLDS_POWER in controls else 0.0
    name, in_service = tidy(f"VscDcTransmissionLine-{own}"), all([record.code("mdc"), *controls])
    link = _add_link(draft, record, name, ends, p_mw, in_service)
    for n in 1, 2:
        setting, q_set_mvar = record.number(f"acset{n}", 1.0), math.nan
        if record.number(f"mode{n}", 1) == _HOLDS_POWER_FACTOR:
            ratio = math.tan(math.acos(min(abs(setting), 1.0) or 1.0))
            q_set_mvar = math.copysign(p_mw * ratio, setting)
        add_converter(
            draft,
            link,
            n - 1,
            v_set_pu=plausible_pu(setting),
            q_set_mvar=q_set_mvar,
            q_min_mvar=record.number(f"minq{n}", -9999.0),
            q_max_mvar=record.number(f"maxq{n}", 9999.0),
        )
    limits_mw = [record.number(f"smax{n}") for n in (1, 2)] + [
        math.sqrt(3) * bus.base_kv * record.number(f"imax{n}") / 1000
        for n, bus in enumerate(ends, 1)
    ]
    if any(limits_mw):
        link.max_mw = min(filter(None, limits_mw))
    else:
        rate_by_schedule(draft, link)
    draft.remark(link, LOSSLESS_LINKS)


def _add_pole(
    line: Record, pole: str, slack: int, converters: list[Record], buses: Busbars, draft: Draft
) -> None:
    """One DC bus, with a link from each converter. The one that holds the voltage balances it."""
    own, mode = line.text("name"), line.code("mdc", 0, most=2)
    hub = Bus(id=tidy(f"MultiTerminalDc-{own}") + pole, place=line.place)
    draft.buses.append(hub)
    numbers = [buses.number(each, "ib") for each in converters]
    if slack not in numbers:
        raise line.error(f"no converter is at bus {slack}, which is to hold the DC voltage")
    schedule_mw = [each.number("setvl") for each in converters]
    voltage_kv, schedule_mw[numbers.index(slack)] = abs(schedule_mw[numbers.index(slack)]), 0.0
    schedule_mw = [p * voltage_kv / 1000 if mode == _IN_AMPERES else p for p in schedule_mw]
    schedule_mw[numbers.index(slack)] = -sum(schedule_mw)
    for record, number, p_mw in zip(converters, numbers, schedule_mw, strict=True):
        ends = buses.at(record, "ib", "N", own), hub
        rate_by_schedule(
            draft, _add_link(draft, record, f"{hub.id}/{number}", ends, p_mw, mode > 0)
        )
    if mode:
        draft.assume("multi-terminal DC lines are lossless, and only their converters fail", hub.id)


def _add_link(
    draft: Draft, record: Record, name: str, ends: tuple[Bus, Bus], p_mw: float, in_service: bool
) -> Link:
    link = Link(
        id=name,
        place=record.place,
        from_bus=ends[0].id,
        to_bus=ends[1].id,
        max_mw=math.inf,
        p_mw=p_mw,
        in_service=in_service,
    )
    draft.links.append(link)
    return link
