"""A PSS/E case as a draft."""

import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from adapters.cases.draft import Branch, Draft, Generator, Load, Machine
from adapters.cases.psse.buses import JUMPER_PU, Busbars
from adapters.cases.psse.converters import add_dc_lines, add_facts_devices
from adapters.cases.psse.records import Record, Tables, read_records
from adapters.cases.psse.transformers import add_transformers, rate
from adapters.cases.reconciliation import Census, reconcile
from adapters.cases.topology import (
    hold_to_output,
    isolate,
    mark_parts,
    number_repeats,
    plausible_pu,
    retire_loops,
)
from adapters.text.decoding import text_of
from adapters.text.names import tidy

_FIXED_POWER_FACTOR = 3
_NO_LIMIT_MW = 9999.0
_ROUNDING_MW = 0.1
_MECHANICAL = 1


def read_psse(path: Path, name: str, files: dict[str, bytes]) -> Draft:
    """`files` are those that `path` holds, unpacked, and `name` is that of the case among them."""
    text = text_of(files[name], path, "latin-1")
    tables = read_records(path, text, name.lower().endswith(".rawx"))
    header = tables["caseid"][0]
    draft = Draft(path.stem, str(path), frequency_hz=header.number("basfrq") or 60.0)
    _refuse_user_models(tables)
    buses = Busbars(tables, draft)
    _add_loads(tables, buses, draft)
    _add_induction_machines(tables, buses, draft)
    _add_shunts(tables, buses, draft)
    for record in tables["generator"]:
        _add_unit(record, buses, draft)
    for record in tables["acline"]:
        _add_line(record, buses, draft)
    add_transformers(tables, buses, draft)
    add_facts_devices(tables, buses, draft)
    add_dc_lines(tables, buses, draft)
    if tables["msline"]:
        draft.assume("each section of a multi-section line fails on its own")
    for interface in tables["interface"]:
        draft.assume("the limits of interfaces are not enforced", tidy(interface.text("name")))
    reconcile(draft, _census(tables))
    if (repeated := number_repeats(draft)) and header.whole("ic"):
        raise header.error(f"it holds changes to a case (IC = 1), and gives {repeated[0]} twice")
    isolate(draft, buses.isolated)
    _settle_machines_at_load_buses(draft, buses.load_buses)
    _own_up_to_study_files(draft, path, files)
    # The buses at a system switching device have numbers, and so loads, of their own.
    mark_parts(draft, (switch for switch in draft.switches if switch.id.startswith("VL")))
    retire_loops(draft)
    return draft


def _settle_machines_at_load_buses(draft: Draft, load_buses: set[int]) -> None:
    """PSS/E ignores a machine at a bus of type 1, but other programs write it so to run it.

    A solved case generates its load and more. So they are meant to run if the others fall short.
    """
    running = [unit for unit in draft.generators if unit.in_service]
    doubtful = [unit for unit in running if unit.machine and unit.machine.key[0] in load_buses]
    others_mw = sum(unit.p_mw for unit in running) - sum(unit.p_mw for unit in doubtful)
    load_mw = sum(load.load_mw for load in draft.loads if load.in_service)
    load_mw += sum(bus.shunt_mw for bus in draft.buses)
    are_needed = others_mw < load_mw - _ROUNDING_MW
    for unit in doubtful:
        unit.in_service = are_needed
        draft.assume(
            "machines at type 1 buses are running, since the load needs their output"
            if are_needed
            else "machines at type 1 buses are off, as in PSS/E, since the others cover the load",
            unit.id,
        )


def _own_up_to_study_files(draft: Draft, path: Path, packed: Iterable[str]) -> None:
    names = list(packed)
    with suppress(OSError):
        names += sorted(each.name for each in path.parent.iterdir())
    if beside := [name for name in names if name.lower().endswith((".con", ".mon"))]:
        draft.assume("lists of contingencies and monitored elements are not read", *beside)


def _census(tables: Tables) -> Census:
    def total(kind: str, *fields: str) -> float:
        return sum(record.number(field) for record in tables[kind] for field in fields)

    distributed_mw = sum(load.number("dgenp") for load in tables["load"] if load.whole("dgenm"))
    return Census(
        buses=len(tables["bus"]),
        branches=sum(len(tables[x]) for x in ("acline", "transformer", "sysswd", "subswd")),
        generators=len(tables["generator"]),
        load_mw=total("load", "pl", "ip", "yp") + total("indmach", "pset") - distributed_mw,
        generation_mw=total("generator", "pg"),
    )


def _refuse_user_models(tables: Tables) -> None:
    for device in tables["gne"]:
        if device.whole("stat", 1):
            raise device.error(
                f"the GNE device {tidy(device.text('name'))!r} is in service, and what it carries "
                f"is known only to its model {tidy(device.text('model'))!r}; "
                "replace it with branches and loads, or set its status to 0"
            )


def _add_loads(tables: Tables, buses: Busbars, draft: Draft) -> None:
    """The constant current and admittance parts count at 1 pu."""
    for record in tables["load"]:
        name = record.text("loadid", "1")
        bus = buses.at(record, "ibus", "L", name)
        load = Load(
            id=tidy(f"B{buses.number(record, 'ibus')}-L{name}"),
            place=record.place,
            name=tidy(record.text("name")),
            bus=bus.id,
            load_mw=record.number("pl") + record.number("ip") + record.number("yp"),
            load_mvar=record.number("ql") + record.number("iq") - record.number("yq"),
            in_service=bool(record.code("stat")),
        )
        if record.code("dgenm", 0):
            load.load_mw -= record.number("dgenp")
            load.load_mvar -= record.number("dgenq")
            if record.number("dgenp") and load.in_service:
                draft.assume(
                    "distributed generation is taken off its load, and never fails", load.id
                )
        draft.loads.append(load)


def _add_induction_machines(tables: Tables, buses: Busbars, draft: Draft) -> None:
    for record in tables["indmach"]:
        name = record.text("imid", "1")
        bus = buses.at(record, "ibus", "I", name)
        load = Load(
            id=tidy(f"B{buses.number(record, 'ibus')}-IM{name}"),
            place=record.place,
            name=tidy(record.text("name")),
            bus=bus.id,
            load_mw=record.number("pset", None),
            in_service=bool(record.code("stat")),
        )
        draft.loads.append(load)
        if load.in_service:
            power = "shaft" if record.code("pcode", 1, 1, 2) == _MECHANICAL else "scheduled"
            draft.assume(
                f"induction machines draw or give their {power} power, with no reactive power, "
                "and never fail",
                load.id,
            )


def _add_shunts(tables: Tables, buses: Busbars, draft: Draft) -> None:
    for kind, letter, susceptance in (("fixshunt", "F", "bl"), ("swshunt", "S", "binit")):
        for record in tables[kind]:
            bus = buses.at(record, "ibus", letter, record.text("shntid", "1"))
            if record.code("stat"):
                bus.shunt_mw += record.number("gl")
                bus.shunt_mvar += record.number(susceptance)


def _add_unit(record: Record, buses: Busbars, draft: Draft) -> None:
    name, number = record.text("machid", "1"), buses.number(record, "ibus")
    bus = buses.at(record, "ibus", "M", name)
    unit = Generator(
        id=tidy(f"B{number}-G{name}"),
        place=record.place,
        name=tidy(record.text("name")),
        bus=bus.id,
        p_max_mw=record.number("pt", _NO_LIMIT_MW),
        p_min_mw=record.number("pb", -_NO_LIMIT_MW),
        p_mw=record.number("pg"),
        q_min_mvar=record.number("qb", -math.inf),
        q_max_mvar=record.number("qt", math.inf),
        v_set_pu=plausible_pu(record.number("vs", 1.0)),
        in_service=bool(record.code("stat")),
        intermittent=record.number("wmod") > 0,
        machine=Machine(
            key=(number, name.strip().upper()),
            base_mva=record.number("mbase") or buses.base_mva,
            source_x_pu=record.number("zx", 1.0),
            step_up_x_pu=record.number("xt"),
        ),
    )
    if unit.p_min_mw > unit.p_max_mw and unit.in_service:
        raise record.error(f"PB (Pmin) is {unit.p_min_mw:g}, above PT (Pmax), {unit.p_max_mw:g}")
    if unit.p_min_mw <= -_NO_LIMIT_MW:
        unit.p_min_mw = 0.0
    if abs(record.number("ireg")) not in (0, number):
        unit.v_local_pu = plausible_pu(buses.solved_pu[number], unit.v_set_pu)
    if number in buses.load_buses or record.number("wmod") == _FIXED_POWER_FACTOR:
        unit.q_set_mvar = record.number("qg")
    draft.generators.append(unit)
    if unit.p_max_mw <= 0 and min(unit.p_max_mw, unit.p_mw) < 0:
        hold_to_output(draft, unit, "units that can only consume")
    elif unit.p_max_mw == 0 < unit.p_mw:
        hold_to_output(draft, unit, "units with output but no PT")


def _add_line(record: Record, buses: Busbars, draft: Draft) -> None:
    one, other = buses.number(record, "ibus"), buses.number(record, "jbus")
    circuit = record.text("ckt", "1")
    ends = (
        buses.at(record, "ibus", "B", circuit, other),
        buses.at(record, "jbus", "B", circuit, one),
    )
    z_pu = complex(record.number("rpu"), record.number("xpu", None) or JUMPER_PU)
    z_pu = complex(0, JUMPER_PU) if record.code("bp", 0) else z_pu
    line = Branch(
        id=tidy(f"L-{one}-{other}-{circuit}"),
        place=record.place,
        name=tidy(record.text("name")),
        from_bus=ends[0].id,
        to_bus=ends[1].id,
        r_pu=z_pu.real * buses.rebase,
        x_pu=z_pu.imag * buses.rebase,
        b_pu=(record.number("bpu") + record.number("bi") + record.number("bj")) / buses.rebase,
        in_service=bool(record.code("stat")),
    )
    if line.b_pu:
        line.from_share = (
            (record.number("bpu") / 2 + record.number("bi")) / buses.rebase / line.b_pu
        )
    rate(draft, line, record, "rate")
    draft.branches.append(line)
    for bus, field in zip(ends, ("gi", "gj"), strict=True):
        if line.in_service and (conductance_pu := record.number(field)):
            bus.shunt_mw += conductance_pu * buses.base_mva
            draft.assume(
                "conductances at line ends stay at their buses when the line is out", line.id
            )
